"""Writes a ratio of integers as people write times."""

from __future__ import annotations

import re
from decimal import ROUND_HALF_EVEN, Context, Decimal, localcontext
from fractions import Fraction
from math import gcd, inf

_SPEC = re.compile(
    r"(?:(?P<fill>.)?(?P<align>[<>=^]))?(?P<sign>[-+ ]?)(?P<z>z?)(?P<point>#?)(?P<zero>0?)"
    r"(?P<width>\d*)(?P<group>[,_]?)(?:\.(?P<precision>\d+))?(?P<kind>[eEfFgGns%]?)",
    re.DOTALL,
)


def ratio_as_text(numerator: int, denominator: int) -> str:
    """A decimal where one is exact, otherwise a fraction. The text reads back as the same time."""
    if not denominator:
        return "inf" if numerator > 0 else "-inf"
    places = denominator.bit_length()  # more than the twos or the fives in it
    scaled, rest = divmod(abs(numerator) * 10**places, denominator)
    if rest:
        common = gcd(numerator, denominator)
        return f"{Decimal(numerator // common)}/{Decimal(denominator // common)}"
    digits = str(Decimal(scaled)).zfill(places + 1)  # str(int) refuses very long numbers
    whole, decimals = digits[:-places], digits[-places:].rstrip("0")
    return ("-" if numerator < 0 else "") + whole + ("." + decimals if decimals else "")


def shortened(time: object) -> str:
    """A time for a message: exact, unless that would take more than a few words."""
    text = str(time)
    return text if len(text) < 40 or not hasattr(time, "as_fraction") else f"{time:.15g}"


def format_ratio(numerator: int, denominator: int, spec: str) -> str:
    """Apply a float's format spec. Fixed point is exact, and so is a spec with no precision."""
    if not spec:
        return ratio_as_text(numerator, denominator)
    parts = _SPEC.fullmatch(spec)
    if parts is None:
        raise ValueError(f"{spec!r} is not a format for a time. Use one of a float's, like '8.3f'")
    kind, precision = parts["kind"], parts["precision"]
    if not denominator:
        return format(inf * numerator, spec.removesuffix("s"))
    if kind in ("f", "F", "%"):
        places = int(precision or 6)
        scaled = round(Fraction(abs(numerator), denominator) * 10 ** (places + 2 * (kind == "%")))
        digits = str(Decimal(scaled)).zfill(places + 1)
        whole, decimals = digits[: len(digits) - places], digits[len(digits) - places :]
        tail = ("." if places or parts["point"] else "") + decimals + "%" * (kind == "%")
        return _laid_out(numerator < 0 and not (parts["z"] and not scaled), whole, tail, parts)
    if kind in ("", "s") and precision is None:
        text = ratio_as_text(abs(numerator), denominator)
        whole = re.split("[./]", text)[0]
        return _laid_out(numerator < 0, whole, text[len(whole) :], parts)
    if abs(numerator.bit_length() - denominator.bit_length()) > 1000:  # beyond a float's range
        with localcontext(Context(rounding=ROUND_HALF_EVEN, traps=[])):
            return format(Decimal(numerator) / denominator, spec)
    return format(numerator / denominator, spec)


def _laid_out(negative: bool, whole: str, tail: str, parts: re.Match[str]) -> str:
    sign = "-" if negative else parts["sign"].strip("-")
    fill = parts["fill"] or ("0" if parts["zero"] else " ")
    align = parts["align"] or ("=" if parts["zero"] else ">")
    width, group = int(parts["width"] or 0), parts["group"]
    if align == "=":
        room = max(width - len(sign) - len(tail), 1)
        return f"{sign}{int(whole):{fill}={room}{group}}{tail}"
    text = sign + (format(int(whole), group) if group else whole) + tail
    return format(text, f"{fill}{align}{max(width, 1)}")
