"""``Interval``: a range of times, with open or closed ends."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import attrs

from devsio.time.rational import Time, as_time


@attrs.frozen(repr=False)
class Interval:
    """The times from ``low`` to ``high``. An open end is approached but never reached."""

    low: Time = attrs.field(converter=Time)
    high: Time = attrs.field(converter=Time)
    low_open: bool = False
    high_open: bool = False

    def __contains__(self, time: Any) -> bool:
        time = as_time(time)
        if time <= self.low if self.low_open else time < self.low:
            return False
        return bool(time < self.high if self.high_open else time <= self.high)

    def __str__(self) -> str:
        return format(self, "")

    def __format__(self, spec: str) -> str:
        """A float's spec applies to each end. Any other pads the whole."""
        if spec and spec[-1] not in "eEfFgGn%":
            return format(str(self), spec)
        if self.low == self.high:
            return format(self.low, spec)
        left, right = "[("[self.low_open], "])"[self.high_open]
        return f"{left}{self.low:{spec}}, {self.high:{spec}}{right}"

    def __repr__(self) -> str:
        return f"<Interval {self}>"


class Ranged:
    """Gives a time that has an ``interval`` the fields of that interval."""

    __slots__ = ()

    @property
    def interval(self) -> Interval:
        raise NotImplementedError

    @property
    def low(self) -> Time:
        return self.interval.low

    @property
    def high(self) -> Time:
        return self.interval.high

    @property
    def low_open(self) -> bool:
        return self.interval.low_open

    @property
    def high_open(self) -> bool:
        return self.interval.high_open

    def __contains__(self, time: Any) -> bool:
        return time in self.interval


def is_empty(interval: Interval) -> bool:
    if interval.low == interval.high:
        return interval.low_open or interval.high_open
    return interval.low > interval.high


def plain_point(interval: Interval) -> Time:
    """A time in the middle half of ``interval`` that is short to write."""
    if interval.low == interval.high:
        return interval.low
    middle, reach = (interval.low + interval.high) / 2, (interval.high - interval.low) / 4
    numerator, denominator = reach.as_integer_ratio()
    places = max((denominator.bit_length() - numerator.bit_length()) * 3 // 10 - 1, 0)
    while abs((point := round(middle, places)) - middle) > reach:
        places += 1
    return point  # type: ignore[no-any-return]


def union(intervals: Iterable[Interval]) -> list[Interval]:
    """The same times as the fewest intervals, in order."""
    merged: list[Interval] = []
    for interval in sorted(intervals, key=lambda it: (it.low, it.low_open)):
        last = merged[-1] if merged else None
        if last is None or _gap_between(last, interval):
            merged.append(interval)
        elif (last.high, not last.high_open) < (interval.high, not interval.high_open):
            merged[-1] = Interval(last.low, interval.high, last.low_open, interval.high_open)
    return merged


def _gap_between(first: Interval, second: Interval) -> bool:
    if first.high == second.low:
        return first.high_open and second.low_open
    return first.high < second.low


def without(interval: Interval, holes: Iterable[Interval]) -> list[Interval]:
    """What is left of ``interval`` outside ``holes``, all of which lie in it."""
    pieces = []
    low, low_open = interval.low, interval.low_open
    for hole in union(holes):
        pieces.append(Interval(low, hole.low, low_open, not hole.low_open))
        low, low_open = hole.high, not hole.high_open
    pieces.append(Interval(low, interval.high, low_open, interval.high_open))
    return [piece for piece in pieces if not is_empty(piece)]
