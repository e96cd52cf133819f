"""The settings of real time, and the map between wall time and simulated time."""

from __future__ import annotations

import math
import numbers
import threading
from collections.abc import Callable
from typing import Any, Literal, get_args

import attrs

from devsio.errors import DevsioError, UsageError
from devsio.realtime.checks import duration, one_of, seconds
from devsio.time.rational import Time, from_ratio

OnLate = Literal["warn", "raise", "catch_up", "slip"]
STAMPS_PER_UNIT = 10**9


class LateError(DevsioError):
    """What was due at ``time`` began ``lateness`` seconds late, beyond the tolerance."""

    def __init__(self, message: str, time: Time, lateness: float) -> None:
        super().__init__(message)
        self.time = time
        self.lateness = lateness


def _speed(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < value < 1e100:  # type: ignore[operator]
        raise UsageError(
            f"speed must be a finite number above 0, not {value!r}. "
            "To run as fast as possible, leave realtime out"
        )
    return float(value)


@attrs.frozen
class RealTime:
    """Keep pace with the wall clock, at ``speed`` units of simulated time a second.

    An instant that begins more than ``tolerance`` wall seconds late is a miss. Then ``on_late``
    logs and hurries (``"warn"``), just hurries (``"catch_up"``), ends the run (``"raise"``), or
    moves every later deadline back by as much (``"slip"``). ``busy`` polls instead of sleeping.
    """

    speed: float = attrs.field(default=1.0, converter=_speed)
    tolerance: float = attrs.field(default=0.01, converter=seconds, validator=duration)
    on_late: OnLate = attrs.field(default="warn", validator=one_of(*get_args(OnLate)))
    busy: bool = attrs.field(default=False, validator=one_of(False, True))


class WallClock:
    """Where simulated time ought to stand. It starts held, at 0. Safe from any thread."""

    def __init__(self, now: Callable[[], float], speed: float) -> None:
        self.lock = threading.RLock()
        self._now = now
        self._speed = speed
        self._origin = 0.0
        self._held_at: float | None = 0.0
        self._least_stamp = 0

    def deadline(self, time: float) -> float:
        """The reading of trio's clock at which ``time`` is due."""
        if self._held_at is not None:
            return math.inf
        return self._origin + time / self._speed

    def stamp(self) -> int:
        """The present, in billionths of a unit. Stamps never decrease."""
        with self.lock:
            self._least_stamp = max(self._least_stamp, round(self._position() * STAMPS_PER_UNIT))
            return self._least_stamp

    def time(self) -> Time:
        return time_of(self.stamp())

    def hold(self) -> None:
        with self.lock:
            self._held_at = self._position()

    def release(self) -> None:
        with self.lock:
            if self._held_at is not None:
                self.move_to(self._held_at)

    def move_to(self, time: float) -> None:
        """Run on from ``time``, as of now."""
        with self.lock:
            self._origin = self._now() - time / self._speed
            self._held_at = None
            self._least_stamp = 0

    def _position(self) -> float:
        if self._held_at is not None:
            return self._held_at
        return (self._now() - self._origin) * self._speed


def time_of(stamp: int) -> Time:
    return from_ratio(stamp, STAMPS_PER_UNIT)
