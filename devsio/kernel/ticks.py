"""The agenda of rational times: whole ticks of one common scale."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Iterator
from functools import cache
from heapq import heappop, heappush
from math import floor, gcd
from typing import Any

from devsio.kernel.ordered import OrderedAgenda
from devsio.kernel.timer import FINEST_DIGITS, Agenda, Timer, negative_delay, sweep
from devsio.time.rational import ZERO, SymbolicTime, Time, as_time, from_ratio

# A float in [_DECADES[i - 1], _DECADES[i]) has 15 whole digits when multiplied by _SHIFTS[i].
# The range ends where powers of ten stop being exact floats.
_DECADES = [float(f"1e{exponent}") for exponent in range(-8, 16)]
_SHIFTS = [0.0, *(float(10**places) for places in range(22, -1, -1)), 0.0]
_MAX_SCALE_BITS = 4096  # past this, separate fractions are cheaper than a common scale


class TickAgenda(Agenda):
    """A heap of distinct tick counts, each with a bucket of timers."""

    __slots__ = (
        "buckets",
        "finest",
        "heap",
        "last",
        "now",
        "now_time",
        "scale",
        "slack",
        "units",
    )

    def __init__(self, start: Time = ZERO) -> None:
        Agenda.__init__(self)
        self.now, self.scale = start.as_integer_ratio()  # ticks, and ticks in a unit of time
        self.now_time: Time | None = None
        self.last: int | None = None  # the horizon, in ticks
        self.heap: list[int] = []
        self.buckets: dict[int, list[Timer | None]] = {}
        self.slack = 64  # cancellations left before the next sweep
        self.units: list[int] = []  # ticks in the 15th digit of a float, by decade
        self.finest = 0
        self._refine(10**22 // gcd(self.scale, 10**22))  # enough for every float in _DECADES

    def time(self) -> Any:
        if self.now_time is None:
            self.now_time = from_ratio(self.now, self.scale)
        return self.now_time

    def as_float(self) -> float:
        return self.now / self.scale

    def after(self, delay: Any, timer: Timer) -> bool:
        ticks = 0
        if type(delay) is float:
            if delay >= 0.1 and delay < 10.0:
                decade = 8 if delay < 1.0 else 9
                half_up = delay * _SHIFTS[decade] + 0.5
            else:
                decade = bisect(_DECADES, delay)
                half_up = delay * _SHIFTS[decade] + 0.5 if _SHIFTS[decade] else 0.5
            # The product was rounded, which can mislead only if it landed on a half.
            if half_up.is_integer():
                ticks = _exact_digits(delay, decade) * self.units[decade]
            else:
                ticks = floor(half_up) * self.units[decade]
        elif type(delay) is int and delay >= 0:
            if not delay:
                self.add_soon(timer)
                return True
            ticks = delay * self.scale
        if not ticks:
            exact = as_time(delay)
            if isinstance(exact, SymbolicTime):
                return False
            if exact._num < 0:
                raise negative_delay(exact)
            if not exact._num:
                self.add_soon(timer)
            if not exact._num or not exact._den:
                return True
            ticks = self._ticks(exact)
            if ticks < 0:
                return False
        due = self.now + ticks
        alone: list[Timer | None] = [timer]
        timer.bucket = bucket = self.buckets.setdefault(due, alone)
        if bucket is alone:
            timer.slot = 0
            heappush(self.heap, due)
        else:
            timer.slot = len(bucket)
            bucket.append(timer)
        return True

    def cancel(self, timer: Timer) -> None:
        timer.bucket[timer.slot] = None  # type: ignore[index]
        timer.bucket = None
        self.slack -= 1
        if not self.slack:
            self.slack = 64 + sweep(self.buckets.values())
            self.buckets = {due: bucket for due, bucket in self.buckets.items() if bucket}
            self.heap = sorted(self.buckets)

    def limit(self, horizon: Any) -> bool:
        if isinstance(horizon, SymbolicTime):
            return False
        ticks = None if horizon is None else self._ticks(horizon)
        if ticks == -1:
            return False
        self.horizon, self.last = horizon, ticks
        return True

    def peek(self) -> Any:
        while self.heap and not any(self.buckets[self.heap[0]]):
            del self.buckets[heappop(self.heap)]
        return from_ratio(self.heap[0], self.scale) if self.heap else None

    def advance(self) -> list[Timer | None] | None:
        while self.heap:
            due = heappop(self.heap)
            if self.last is not None and due > self.last:
                heappush(self.heap, due)
                break
            bucket = self.buckets.pop(due)
            if bucket[0] is not None or any(bucket):
                if self.finest:
                    self.crowded = self.crowded + 1 if due - self.now < self.finest else 0
                self.now = due
                self.now_time = None
                return bucket
        return None

    def skip_to_limit(self) -> None:
        assert self.last is not None
        self.now = self.last
        self.now_time = None

    def entries(self) -> Iterator[tuple[Any, Timer]]:
        for due in sorted(self.buckets):
            for timer in filter(None, self.buckets[due]):
                yield from_ratio(due, self.scale), timer

    def widened(self) -> Agenda:
        return self.move_into(OrderedAgenda(self.time()))

    def _ticks(self, time: Time) -> int:
        """``time`` in ticks, refining the scale if need be; -1 if that would be too fine."""
        if self.scale % time._den:
            denominator = time.as_integer_ratio()[1]
            factor = denominator // gcd(denominator, self.scale)
            if (self.scale * factor).bit_length() > _MAX_SCALE_BITS:
                return -1
            if factor > 1:
                self._refine(factor)
        return time._num * self.scale // time._den

    def _refine(self, factor: int) -> None:
        self.scale *= factor
        self.now *= factor
        if self.last is not None:
            self.last *= factor
        self.heap = [due * factor for due in self.heap]
        self.buckets = {due * factor: bucket for due, bucket in self.buckets.items()}
        self.units = [self.scale // int(shift) if shift else 0 for shift in _SHIFTS]
        self.finest = self.scale // 10**FINEST_DIGITS


def new_agenda() -> Agenda:
    """The quickest agenda there is. It widens itself when it meets a time it cannot hold."""
    return _quickest_kind()()


@cache  # an import that fails searches the disk again each time
def _quickest_kind() -> type[Agenda]:
    try:
        from devsio.kernel.native_ticks import NativeAgenda
    except ImportError:
        return TickAgenda
    return NativeAgenda


def _exact_digits(delay: float, decade: int) -> int:
    """``delay * _SHIFTS[decade]``, rounded to a whole number with no float on the way."""
    numerator, denominator = delay.as_integer_ratio()
    digits, rest = divmod(2 * numerator * floor(_SHIFTS[decade]) + denominator, 2 * denominator)
    return digits if rest else digits & ~1  # a true tie goes to the even neighbour
