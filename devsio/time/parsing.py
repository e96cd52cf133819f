"""Turns whatever people write for a time into a ratio of integers."""

from __future__ import annotations

import math
import numbers
import re
from datetime import timedelta
from decimal import Decimal
from typing import Any

from devsio.errors import TimeError

# Beyond these, building the integers would take long enough to look like a hang.
MAX_TEXT_LENGTH = 4000
MAX_EXPONENT = 1000

UNITS = {
    "": (1, 1),
    "ps": (1, 10**12),
    "ns": (1, 10**9),
    "us": (1, 10**6),
    "µs": (1, 10**6),
    "μs": (1, 10**6),
    "ms": (1, 1000),
    "s": (1, 1),
    "sec": (1, 1),
    "min": (60, 1),
    "h": (3600, 1),
    "d": (86400, 1),
}
_NUMPY_UNITS = {**UNITS, "m": (60, 1), "D": (86400, 1), "W": (604800, 1)}
_TEXT = re.compile(
    r"(?P<number>[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,9})?)"
    r"(?:\s*/\s*(?P<divisor>\d+))?\s*(?P<unit>[a-zµμ]*)"
)


def ratio_of(value: Any) -> tuple[int, int]:
    """``value`` as (numerator, denominator), not reduced. Infinity has the denominator 0."""
    if isinstance(value, float):
        return ratio_of_float(value)
    if isinstance(value, str):
        return _ratio_of_text(value)
    if isinstance(value, Decimal):
        return _ratio_of_decimal(value)
    if isinstance(value, timedelta):
        microseconds = (value.days * 86400 + value.seconds) * 10**6 + value.microseconds
        return microseconds * 1000 + getattr(value, "nanoseconds", 0), 10**9  # pandas adds these
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    if kind == "m" and isinstance(value, numbers.Integral):
        return _ratio_of_timedelta64(value)
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        return int(value.numerator), int(value.denominator)
    if kind == "f" and isinstance(value, numbers.Real):
        # Through its shortest text, so that float32(0.1) is one tenth too.
        return ratio_of_float(float(str(value)))
    raise TimeError(
        f"{value!r:.80} is not a time. Give a number, a timedelta, or text such as '250ms' or '1/3'"
    )


def ratio_of_float(value: float) -> tuple[int, int]:
    """The nearest decimal of 15 significant digits, over a power of ten."""
    if not math.isfinite(value):
        if value != value:
            raise TimeError("NaN is not a time")
        return (1 if value > 0 else -1), 0
    mantissa, _, exponent = f"{value:.14e}".partition("e")
    whole, _, decimals = mantissa.rstrip("0").partition(".")
    places = len(decimals) - int(exponent)
    digits = int(whole + decimals)
    return (digits, 10**places) if places >= 0 else (digits * 10**-places, 1)


def _ratio_of_decimal(value: Decimal) -> tuple[int, int]:
    if not value.is_finite():
        return ratio_of_float(math.nan if value.is_nan() else float(value))
    if value and abs(value.adjusted()) > MAX_EXPONENT:
        raise TimeError(f"{value:.3e} is out of range: exponents go up to ±{MAX_EXPONENT}")
    return value.as_integer_ratio()


def _ratio_of_text(text: str) -> tuple[int, int]:
    if len(text) > MAX_TEXT_LENGTH:
        raise TimeError(f"a time has at most {MAX_TEXT_LENGTH} characters, not {len(text)}")
    text = text.strip()
    if text.lower().lstrip("+-") in ("inf", "infinity", "∞"):
        return (-1 if text[0] == "-" else 1), 0
    match = _TEXT.fullmatch(text)
    if match is None or match["unit"] not in UNITS or int(match["divisor"] or 1) == 0:
        raise TimeError(
            f"{text[:80]!r} is not a time. Write it like '0.1', '1/3', '250ms' or '1.5h' "
            "(the units are ps, ns, us, ms, s, min, h and d)"
        )
    numerator, denominator = _ratio_of_decimal(Decimal(match["number"]))
    times, over = UNITS[match["unit"]]
    return numerator * times, denominator * over * int(match["divisor"] or 1)


def _ratio_of_timedelta64(value: Any) -> tuple[int, int]:
    match = re.fullmatch(r"timedelta64\[(\d*)(\w+)\]", str(value.dtype))
    if match is None or match[2] not in _NUMPY_UNITS or value != value:
        raise TimeError(f"{value!r} is not a fixed number of seconds")
    times, over = _NUMPY_UNITS[match[2]]
    return int(value.astype("int64")) * int(match[1] or 1) * times, over
