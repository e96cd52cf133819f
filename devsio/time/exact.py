"""Irrational times: sums of rational multiples of π, e^π and square roots.

These constants are linearly independent over the rationals (π and e^π by Nesterenko's theorem), so
two times are equal just when their coefficients are. Order is found by ever finer enclosures.
"""

from __future__ import annotations

import operator
from collections.abc import Iterator
from fractions import Fraction
from math import gcd, lcm
from typing import Any

from devsio.errors import TimeError
from devsio.time import combination
from devsio.time.combination import ABOVE, BELOW, TIED, Combination, Terms, rational_or_none
from devsio.time.constants import E_PI, PI, approximation, split_square
from devsio.time.rational import ZERO, Time, TimeLike, from_ratio

__all__ = ["Irrational", "e_pi", "multibase", "pi", "scaled", "sqrt"]

_MAX_BITS = 16_384  # of the enclosures that decide order
_MAX_POWER_BITS = 1 << 21
_MAX_POWER = 1000
_NAMES = {PI: "pi", E_PI: "e_pi"}


class Irrational(Combination):
    """An exact irrational time. Arithmetic whose result is rational gives a ``Time``."""

    __slots__ = ()

    def __init__(self, constant: Time, terms: Terms) -> None:
        self._constant = constant
        self._terms = terms

    def _like(self, constant: Time, terms: Terms) -> Irrational:
        return Irrational(constant, terms)

    def _holds(self, constant: Time, terms: Terms, signs: int) -> bool:
        if signs == TIED:
            return False
        bounds = _enclosures(constant, terms)
        return bool(signs & next(ABOVE if lo > 0 else BELOW for lo, hi, _ in bounds if lo * hi > 0))

    def __mul__(self, other: Any) -> Any:
        if not isinstance(other, Irrational):
            if isinstance(other, Combination):
                self._parts(other)
            return super().__mul__(other)
        if not (self._is_algebraic and other._is_algebraic):
            raise _no_exact_form(f"({self}) * ({other})")
        product = self * other._constant
        for radicand, weight in other._terms:
            product += _root(radicand) * (self._constant * weight)
            for own, own_weight in self._terms:
                common = gcd(own, radicand)
                product += _root(own * radicand // common**2) * (own_weight * weight * common)
        return product

    def __truediv__(self, other: Any) -> Any:
        if not isinstance(other, Irrational):
            return super().__truediv__(other)
        ratio = Fraction(self._terms[0][1]) / other._terms[0][1]
        if other * ratio == self:
            return Time(ratio)
        if not (self._is_algebraic and other._is_algebraic):
            raise _no_exact_form(f"({self}) / ({other})")
        return self * other._inverse()

    def __rtruediv__(self, other: Any) -> Any:
        """Exact for square roots. Otherwise it is a rate, and a float, as for ``Time``."""
        number = rational_or_none(other)
        if number is None:
            return NotImplemented
        return self._inverse() * number if self._is_algebraic else float(number) / float(self)

    def __pow__(self, exponent: Any) -> Any:
        """Exact for whole powers of square roots. Otherwise a float, as for ``Time``."""
        if type(exponent) is not int or abs(exponent) > _MAX_POWER or not self._is_algebraic:
            return float(self) ** exponent
        base, power = self._inverse() if exponent < 0 else self, Time(1)
        for _ in range(abs(exponent)):
            power = base * power
        return power

    def __rpow__(self, base: Any) -> Any:
        return base ** float(self)

    def __floor__(self) -> int:
        bounds = _enclosures(self._constant, self._terms)
        return next(low // unit for low, high, unit in bounds if low // unit == high // unit)

    def __floordiv__(self, other: Any) -> int:
        if isinstance(other, Irrational):
            return _floor_of_ratio(self, other)
        return super().__floordiv__(other)

    def __rfloordiv__(self, other: TimeLike) -> int:
        return _floor_of_ratio(Time(other), self)

    def __rmod__(self, other: TimeLike) -> Any:
        return Time(other) - self * (other // self)

    def __float__(self) -> float:
        return float(self._within(64))

    def __hash__(self) -> int:
        return hash((self._constant, self._terms))

    def __str__(self) -> str:
        names = [(_NAMES.get(it) or f"sqrt({it})", weight) for it, weight in self._terms]
        return combination.sum_as_text(names, self._constant)

    def __repr__(self) -> str:
        return f"<Irrational {self}>"

    def __format__(self, spec: str) -> str:
        """A float's spec gives digits, up to 100 right ones; any other pads the exact text."""
        if spec and spec[-1] in "eEfFgGn%":
            return format(self._within(400), spec)
        return format(str(self), spec if any(it in spec[:2] for it in "<>^") else ">" + spec)

    def __reduce__(self) -> tuple[Any, ...]:
        return Irrational, (self._constant, self._terms)

    @property
    def _is_algebraic(self) -> bool:
        return bool(self._terms[0][0] > 0)

    def _within(self, bits: int) -> Time:
        """A rational with a relative error under ``2**-bits``."""
        for low, high, unit in _enclosures(self._constant, self._terms):
            if (high - low) << bits < abs(low):
                return from_ratio(low, unit)
        raise AssertionError("the enclosures end with an error")

    def _inverse(self) -> Any:
        """Multiply by conjugates, each of which rids the denominator of one factor's root."""
        above: Any = Time(1)
        below: Any = self
        while isinstance(below, Irrational):
            factor = below._terms[0][0]
            for radicand, _ in below._terms:
                if gcd(factor, radicand) > 1:
                    factor = gcd(factor, radicand)
            flipped = [(it, weight if it % factor else -weight) for it, weight in below._terms]
            conjugate = Irrational(below._constant, tuple(flipped))
            above, below = conjugate * above, conjugate * below
        return above / below


def _enclosures(constant: Time, terms: Terms) -> Iterator[tuple[int, int, int]]:
    """Ever tighter (low, high, unit) with ``low / unit < value < high / unit``."""
    unit = lcm(constant._den, *[weight.denominator for _, weight in terms])
    weights = [(it, weight.numerator * (unit // weight.denominator)) for it, weight in terms]
    error = 2 * sum([abs(weight) for _, weight in weights])
    bits = 128
    while bits <= _MAX_BITS:
        middle = constant._num * (unit // constant._den) << bits
        for symbol, weight in weights:
            middle += weight * approximation(symbol, bits)
        yield middle - error, middle + error, unit << bits
        bits *= 2
    raise TimeError(
        f"two irrational times differ, but by too little to order them with {_MAX_BITS:,} bits"
    )


def _floor_of_ratio(above: Any, below: Irrational) -> int:
    if below < ZERO:
        above, below = -above, -below
    whole = 0
    # Each estimate of what is left is right to 60 bits, so this ends within one of the answer.
    while True:
        rest = above - below * whole
        estimate = (rest._within(64) if isinstance(rest, Irrational) else rest) // below._within(64)
        whole += estimate
        if abs(estimate) < 2**32:
            break
    if above < below * whole:
        return whole - 1
    return whole + 1 if above >= below * (whole + 1) else whole


def _root(radicand: int) -> Any:
    return Time(1) if radicand == 1 else Irrational(ZERO, ((radicand, 1),))


def _no_exact_form(expression: str) -> TimeError:
    return TimeError(
        f"{expression} is not a sum of rational multiples of pi, e_pi and square roots. "
        "Take float() of each side if a rounded value will do"
    )


def sqrt(value: TimeLike) -> Any:
    """The square root of a rational number: an ``Irrational``, or a ``Time`` if it is rational."""
    if isinstance(value, Combination):
        raise TimeError(f"sqrt takes a rational number, which {value} is not")
    number = Time(value)
    if number < 0 or not number.is_finite:
        raise TimeError(f"sqrt takes a finite number that is not negative, not {number}")
    (above, top), (below, bottom) = map(split_square, number.as_integer_ratio())
    return _root(top * bottom) * Fraction(above, below * bottom)


def multibase(mantissa: int, base: int, exponent: int) -> Time:
    """``mantissa * base**exponent``: the triple of multi-base floating point."""
    mantissa, base, exponent = _whole(mantissa), _whole(base), _whole(exponent)
    if base < 1:
        raise TimeError(f"a base is at least 1, not {base}")
    if (base - 1).bit_length() * abs(exponent) > _MAX_POWER_BITS:
        raise TimeError(f"this power is out of range: it may have up to {_MAX_POWER_BITS:,} bits")
    return from_ratio(mantissa * base ** max(exponent, 0), base ** max(-exponent, 0))


def scaled(magnitude: int, factor: TimeLike, exponent: int) -> Time:
    """``magnitude * factor * 2**exponent``: the triple of rational-scaled floating point."""
    return multibase(magnitude, 2, exponent) * Time(factor)


def _whole(value: Any) -> int:
    try:
        return operator.index(value)
    except TypeError:
        raise TimeError(f"this part of a triple is a whole number, not {value!r:.80}") from None


pi = Irrational(ZERO, ((PI, 1),))
e_pi = Irrational(ZERO, ((E_PI, 1),))
