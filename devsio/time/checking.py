"""Guards on exactness: floats that are not what they were meant to be, and runaway scales."""

from __future__ import annotations

import math
import warnings
from fractions import Fraction
from typing import Any

from devsio.errors import TimeError, UsageError
from devsio.time.running import CORE, calling_line

SHORT_DIGITS = 12  # a float with more significant digits, out of 15, was probably not typed
MAX_SCALE_BITS = 32_768
_MAX_DENOMINATOR = 10_000


class InexactFloatWarning(UserWarning):
    """A float that is not a short decimal was used as a time."""


class FloatCheck:
    """One run's check of the floats that become times. It warns once for each line."""

    def __init__(self, mode: str) -> None:
        if mode not in ("warn", "raise"):
            raise UsageError(f"check_floats is 'warn', 'raise' or None, not {mode!r:.80}")
        self._mode = mode
        self._warned: set[tuple[str, int]] = set()

    def __call__(self, value: float, path: str | None = None) -> None:
        """Complain unless ``value`` is a short decimal. ``path`` is the model that used it."""
        if not math.isfinite(value) or float(f"{value:.{SHORT_DIGITS}g}") == float(f"{value:.15g}"):
            return
        place = ("outside any model", 0) if path is None else calling_line()
        if place in self._warned:
            return
        message = f"the float {value!r} is not a short decimal, so it was rounded to {value:.15g}"
        if path is not None:
            message += f" in {path} ({place[0]}, line {place[1]})"
        message += f". {_advice(value)}"
        if self._mode == "raise":
            raise TimeError(message)
        self._warned.add(place)
        warnings.warn_explicit(message, InexactFloatWarning, *place)


def check_float(value: float) -> None:
    """Apply the present run's check, if it has one, to a float that is becoming a time."""
    core = CORE.get(None)
    if core is not None and (check := core.services.get(FloatCheck)) is not None:
        check(float(value), None if core.task is None else core.task.instance.path)


def check_scale(time: Any) -> None:
    """Refuse an instant that takes an unreasonably fine tick to write down."""
    rational = getattr(time, "_constant", time)
    if rational._den.bit_length() > MAX_SCALE_BITS:
        raise TimeError(
            f"the clock's tick would need a denominator of more than {MAX_SCALE_BITS:,} bits. "
            "Each delay with a new denominator makes it finer: round such delays, as in "
            "round(delay, 12)"
        )


def _advice(value: float) -> str:
    if ratio := _simple_ratio(value):
        return f"Write '{ratio}' or Fraction({ratio.numerator}, {ratio.denominator})"
    for name, constant in (("pi", math.pi), ("e_pi", math.exp(math.pi))):
        if ratio := _simple_ratio(value / constant):
            times = "" if ratio.numerator == 1 else f"{ratio.numerator} * "
            over = "" if ratio.denominator == 1 else f" / {ratio.denominator}"
            return f"Write {times}ds.exact.{name}{over}"
    if value > 0 and (ratio := _simple_ratio(value * value)):
        return f"Write ds.exact.sqrt({ratio.numerator if ratio.denominator == 1 else str(ratio)!r})"
    return "If that is meant, as with a random number, write ds.Time(value)"


def _simple_ratio(value: float) -> Fraction | None:
    if not 1e-12 < abs(value) < 1e9:
        return None
    # Periods such as 1/44100 have a large denominator, but then a small numerator.
    ratio = Fraction(value).limit_denominator(int(_MAX_DENOMINATOR / min(abs(value), 1)))
    simple = abs(ratio.numerator) * min(ratio.denominator, _MAX_DENOMINATOR) < 10**9
    return ratio if simple and math.isclose(ratio, value, rel_tol=1e-15) else None
