"""Time-weighted statistics of a step function, kept in constant memory."""

from __future__ import annotations

import math
import numbers
from decimal import Decimal
from typing import Any

import attrs


def is_number(value: Any) -> bool:
    """Whether ``value`` is a real number or a truth value, Python's or NumPy's."""
    if type(value) in (int, float, bool) or isinstance(value, numbers.Real | Decimal):
        return True
    return getattr(value, "shape", None) == () and value.dtype.kind in "biuf"


@attrs.define
class Moments:
    """Each value added holds until the next. None is a gap, which counts for nothing."""

    count: int = 0
    time: Any = None  # of the latest value
    value: Any = None
    weight: float = 0.0  # the time covered so far
    mean: float = 0.0
    squares: float = 0.0  # the weighted sum of squared deviations from the mean
    low: Any = None
    high: Any = None
    stray: Any = None  # the first value that was not a number

    def add(self, time: Any, value: Any) -> None:
        self.hold_until(time)
        self.count += 1
        self.value = value
        if value is None or self.stray is not None:
            return
        if not is_number(value):
            self.stray = value
        elif self.low is None or value != value:  # NaN spreads to every figure
            self.low = self.high = value
        elif value < self.low:
            self.low = value
        elif value > self.high:
            self.high = value

    def hold_until(self, time: Any) -> None:
        # A running mean, since a sum of squares loses small changes of a large value.
        if self.value is not None and self.stray is None and (span := float(time - self.time)):
            value = float(self.value)
            self.weight += span
            offset = value - self.mean
            if math.isfinite(offset):
                self.mean += offset * (span / self.weight)
                self.squares += span * offset * (value - self.mean)
            else:
                self.mean += value
                self.squares = math.nan
        self.time = time
