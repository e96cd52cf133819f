"""Writes a ratio of integers as people write times."""

from __future__ import annotations

from decimal import Decimal, localcontext
from math import gcd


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
    """Apply a format spec: one of a float's, or alignment and width for the exact text."""
    if spec.endswith(("f", "F", "%")) and "." in spec and denominator:
        with localcontext(prec=100 + numerator.bit_length() // 3):
            return format(Decimal(numerator) / denominator, spec)
    text = ratio_as_text(numerator, denominator)
    if not spec:
        return text
    if spec[-1] in "eEfFgGn%" or any(mark in spec[-3:] for mark in ".,_+"):
        if not denominator:
            return format(float(text), spec)
        if abs(numerator.bit_length() - denominator.bit_length()) > 1000:  # beyond a float's range
            return format(Decimal(numerator) / denominator, spec)
        return format(numerator / denominator, spec)
    return format(text, spec if any(mark in spec[:2] for mark in "<>^") else ">" + spec)
