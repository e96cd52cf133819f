"""What the cycle needs of an agenda, and of the things on it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from math import nan
from typing import Any

from devsio.errors import DevsioError, TimeError

# Instants less than 10**-FINEST_DIGITS apart count as piling up (see zeno.py).
FINEST_DIGITS = 30


class Timer:
    """Something that can be due. It is on the agenda while ``bucket`` is not None."""

    __slots__ = ("bucket", "slot", "state")

    def __init__(self) -> None:
        self.bucket: list[Timer | None] | None = None
        self.slot = 0
        self.state = 0

    def expire(self) -> None:
        """Called at the start of the round in which it is due."""
        raise NotImplementedError


class Agenda:
    """The clock, and the timers that are set. Timers of one instant keep the order they were set.

    ``soon`` holds those due in the next round of the present instant, with None in place of any
    that were cancelled. ``crowded`` counts how many instants in a row have piled up.
    """

    __slots__ = ("crowded", "horizon", "soon")

    def __init__(self) -> None:
        self.soon: list[Timer | None] = []
        self.crowded = 0
        self.horizon: Any = None  # as last given to `limit`

    def time(self) -> Any:
        """The present instant."""
        raise NotImplementedError

    def as_float(self) -> float:
        """The present instant as the nearest float, for statistics. NaN if it is uncertain."""
        try:
            return float(self.time())
        except DevsioError:
            return nan

    def after(self, delay: Any, timer: Timer) -> bool:
        """Set ``timer``, unless ``delay`` is infinite. False if this kind of agenda cannot."""
        raise NotImplementedError

    def cancel(self, timer: Timer) -> None:
        """Take a timer that is set off the agenda."""
        raise NotImplementedError

    def limit(self, horizon: Any) -> bool:
        """Let ``advance`` go as far as ``horizon`` (None: no limit). False as for ``after``."""
        raise NotImplementedError

    def peek(self) -> Any:
        """The next later instant that has a timer, whatever the limit, or None."""
        raise NotImplementedError

    def advance(self) -> list[Timer | None] | None:
        """Move to the next instant within the limit and give up its timers, or return None."""
        raise NotImplementedError

    def skip_to_limit(self) -> None:
        """Move the clock to the limit. No timer is due on the way."""
        raise NotImplementedError

    def entries(self) -> Iterator[tuple[Any, Timer]]:
        """The timers of later instants with their times, in the order they will expire."""
        raise NotImplementedError

    def widened(self) -> Agenda:
        """An agenda with the same clock and timers that takes more kinds of time."""
        raise NotImplementedError

    def peek_within_limit(self) -> Any:
        """The instant that ``advance`` would move to, or None."""
        due = self.peek()
        return None if due is None or (self.horizon is not None and self.horizon < due) else due

    def add_soon(self, timer: Timer) -> None:
        timer.bucket = self.soon
        timer.slot = len(self.soon)
        self.soon.append(timer)

    def move_into(self, other: Agenda) -> Agenda:
        """Hand everything to ``other``, whose clock reads the same."""
        other.soon, other.crowded = self.soon, self.crowded
        now = self.time()
        for time, timer in list(self.entries()):
            while not other.after(time - now, timer):
                other = other.widened()
        while not other.limit(self.horizon):
            other = other.widened()
        return other


def negative_delay(delay: Any) -> TimeError:
    return TimeError(f"a delay of {delay} is negative, and the clock never goes back")


def sweep(buckets: Iterable[list[Timer | None]]) -> int:
    """Close the gaps that cancelled timers left. Returns how many timers remain."""
    remaining = 0
    for bucket in buckets:
        live = [timer for timer in bucket if timer is not None]
        for slot, timer in enumerate(live):
            timer.slot = slot
        bucket[:] = live
        remaining += len(live)
    return remaining
