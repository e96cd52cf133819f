"""How late a real-time run was, in bounded memory."""

from __future__ import annotations

import math

import attrs

_STEP = math.log(1.01)
_FLOOR = 1e-9


@attrs.frozen
class Lateness:
    """How long after their deadlines a run's instants began, in seconds of wall time.

    ``median`` and ``p99`` are at most 1% above the true figures; the rest are exact.
    ``misses`` counts the instants later than the tolerance, of ``count`` in all.
    """

    median: float
    p99: float
    max: float
    misses: int
    count: int
    mean: float
    slipped: float

    def __str__(self) -> str:
        text = (
            f"median {brief(self.median)}, p99 {brief(self.p99)}, max {brief(self.max)}; "
            f"{self.misses:,} of {self.count:,} deadlines missed"
        )
        return f"{text}; slipped {brief(self.slipped)}" if self.slipped else text


def brief(seconds: float) -> str:
    """A wall-clock duration to three digits, in a unit that suits it."""
    if seconds >= 0.9995:
        return f"{seconds:.3g} s" if seconds < 999 else f"{seconds:,.0f} s"
    return f"{seconds * 1e3:.3g} ms" if seconds >= 0.0009995 else f"{seconds * 1e6:.3g} µs"


class Histogram:
    """Counts lateness in bins 1% wide: a nanosecond to a year takes under 4,000."""

    def __init__(self) -> None:
        self.misses = 0
        self.slipped = 0.0
        self._bins: dict[int, int] = {}
        self._total = 0.0
        self._max = 0.0

    def add(self, late: float) -> None:
        index = math.ceil(math.log(late / _FLOOR) / _STEP) if late > _FLOOR else 0
        self._bins[index] = self._bins.get(index, 0) + 1
        self._total += late
        if late > self._max:
            self._max = late

    def summary(self) -> Lateness:
        bins = sorted(self._bins.items())
        count = sum(number for _, number in bins)

        def quantile(percent: int) -> float:
            left = count * percent
            for index, number in bins:
                left -= number * 100
                if left <= 0:
                    return min(self._max, _FLOOR * math.exp(index * _STEP)) if index else 0.0
            return 0.0

        mean = self._total / count if count else 0.0
        return Lateness(
            quantile(50), quantile(99), self._max, self.misses, count, mean, self.slipped
        )
