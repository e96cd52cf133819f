"""``Time``: an exact rational number, or infinity."""

from __future__ import annotations

import numbers
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction
from math import gcd, inf
from typing import Any, Protocol, TypeAlias

from devsio.errors import TimeError
from devsio.time.checking import check_float
from devsio.time.formatting import format_ratio, ratio_as_text
from devsio.time.parsing import ratio_of, ratio_of_float


class SymbolicTime:
    """The base of times that are not rational. The cycle needs only ``+ - < ==`` of them."""

    __slots__ = ()
    is_settled = True  # False for a range that stands for a value yet to be chosen

    def settled(self, kernel: Any) -> Any:
        """The time that stands for this one when it is put on ``kernel``'s agenda."""
        return self


class Time:
    """An exact number of seconds (or of the model's own unit), or infinity.

    Takes a number, a ``timedelta`` or text such as ``"1/3"`` or ``"250ms"``. A float means the
    nearest decimal of 15 significant digits; after that, nothing rounds.
    """

    # The ratio is not kept reduced: times from one run share a denominator, and add without a gcd.
    __slots__ = ("_den", "_num")
    # NumPy's scalars, but not its arrays, leave operators to Time. They would lose their unit.
    __array_priority__ = -1.0

    def __init__(self, value: TimeLike = 0) -> None:
        self._num: int
        self._den: int
        if type(value) is int:
            self._num, self._den = value, 1
        elif isinstance(value, Time):
            self._num, self._den = value._num, value._den
        else:
            self._num, self._den = ratio_of(value)

    def as_integer_ratio(self) -> tuple[int, int]:
        """The reduced numerator and denominator."""
        if not self._den:
            raise TimeError("infinity is not a fraction")
        common = gcd(self._num, self._den)
        return self._num // common, self._den // common

    def as_fraction(self) -> Fraction:
        """The same value as a ``Fraction``."""
        return Fraction(*self.as_integer_ratio())

    @property
    def is_finite(self) -> bool:
        return self._den != 0

    @property
    def real(self) -> Time:
        return self

    @property
    def imag(self) -> int:
        return 0

    def conjugate(self) -> Time:
        return self

    def __add__(self, other: TimeLike) -> Time:
        that = _term(other)
        return NotImplemented if that is None else _sum(self, that._num, that._den)

    def __radd__(self, other: TimeLike) -> Time:
        return self.__add__(other)

    def __sub__(self, other: TimeLike) -> Time:
        that = _term(other)
        return NotImplemented if that is None else _sum(self, -that._num, that._den)

    def __rsub__(self, other: TimeLike) -> Time:
        that = _term(other)
        return NotImplemented if that is None else _sum(that, -self._num, self._den)

    def __mul__(self, other: Number) -> Time:
        that = _operand(other)
        if that is None:
            return NotImplemented
        return _reduced(self._num * that._num, self._den * that._den)

    def __rmul__(self, other: Number) -> Time:
        return self.__mul__(other)

    def __truediv__(self, other: TimeLike) -> Time:
        that = _operand(other)
        if that is None:
            return NotImplemented
        if not that._num:
            raise ZeroDivisionError("a time divided by zero")
        sign = -1 if that._num < 0 else 1
        return _reduced(self._num * that._den * sign, self._den * that._num * sign)

    def __rtruediv__(self, other: Number) -> float:
        """A number over a time is a rate, not a time, so it is a float."""
        that = _operand(other)
        return NotImplemented if that is None else float(that / self)

    def __floordiv__(self, other: TimeLike) -> int:
        that = _operand(other)
        return NotImplemented if that is None else (self / that).__floor__()

    def __rfloordiv__(self, other: TimeLike) -> int:
        that = _operand(other)
        return NotImplemented if that is None else that // self

    def __mod__(self, other: TimeLike) -> Time:
        that = _operand(other)
        if that is None:
            return NotImplemented
        if self._den and not that._den:  # as with floats
            return self if self._num * that._num >= 0 else that
        return self - that * (self // that)

    def __rmod__(self, other: TimeLike) -> Time:
        that = _operand(other)
        return NotImplemented if that is None else that % self

    def __divmod__(self, other: TimeLike) -> tuple[int, Time]:
        return self // other, self % other

    def __rdivmod__(self, other: TimeLike) -> tuple[int, Time]:
        return divmod(Time(other), self)

    def __pow__(self, other: float, modulo: None = None) -> Any:
        return pow(_as_float(self), other)

    def __rpow__(self, other: float, modulo: None = None) -> Any:
        return pow(other, _as_float(self))

    def __neg__(self) -> Time:
        return from_ratio(-self._num, self._den)

    def __pos__(self) -> Time:
        return self

    def __abs__(self) -> Time:
        return from_ratio(abs(self._num), self._den)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Time):
            return _difference(self, other) == 0
        if isinstance(other, str):
            return False
        try:
            that = _operand(other)
        except TimeError:  # NaN
            return False
        return NotImplemented if that is None else _difference(self, that) == 0

    def __lt__(self, other: TimeLike) -> bool:
        that = _operand(other)
        return NotImplemented if that is None else _difference(self, that) < 0

    def __le__(self, other: TimeLike) -> bool:
        that = _operand(other)
        return NotImplemented if that is None else _difference(self, that) <= 0

    def __gt__(self, other: TimeLike) -> bool:
        that = _operand(other)
        return NotImplemented if that is None else _difference(self, that) > 0

    def __ge__(self, other: TimeLike) -> bool:
        that = _operand(other)
        return NotImplemented if that is None else _difference(self, that) >= 0

    def __hash__(self) -> int:
        """The hash of the int, or else the float, or else the Fraction that equals this time."""
        if self._den and not self._num % self._den:
            return hash(self._num // self._den)
        nearest = _as_float(self)
        return hash(nearest if self == nearest else self.as_fraction())

    def __bool__(self) -> bool:
        return self._num != 0

    def __float__(self) -> float:
        return _as_float(self)

    def __int__(self) -> int:
        return int(self.as_fraction())

    def __trunc__(self) -> int:
        return int(self)

    def __floor__(self) -> int:
        numerator, denominator = self.as_integer_ratio()
        return numerator // denominator

    def __ceil__(self) -> int:
        return -(-self).__floor__()

    def __round__(self, places: int | None = None) -> Any:
        if places is not None and not self._den:
            return self
        exact = self.as_fraction()
        return round(exact) if places is None else Time(round(exact, places))

    def __str__(self) -> str:
        return ratio_as_text(self._num, self._den)

    def __repr__(self) -> str:
        return f"Time('{self}')"

    def __format__(self, spec: str) -> str:
        return format_ratio(self._num, self._den, spec)

    def __reduce__(self) -> tuple[Any, ...]:
        return from_ratio, (self._num, self._den)


def from_ratio(numerator: int, denominator: int) -> Time:
    """A time made with no check: the denominator is positive, or 0 for infinity."""
    time = Time.__new__(Time)
    time._num = numerator
    time._den = denominator
    return time


def as_time(value: Any) -> Any:
    """``value`` as a ``Time``, unless it is an irrational or uncertain time already."""
    if isinstance(value, (Time, SymbolicTime)):
        return value
    if isinstance(value, float):
        check_float(value)
    return Time(value)


def _operand(value: Any) -> Time | None:
    if isinstance(value, Time):
        return value
    if type(value) is int:
        return from_ratio(value, 1)
    if type(value) is float:
        numerator, denominator = ratio_of_float(value)
        return from_ratio(numerator, denominator)
    if isinstance(value, bool):
        return from_ratio(int(value), 1)
    if isinstance(value, SymbolicTime):
        return None
    return Time(value) if isinstance(value, _CONVERTIBLE) else None  # type: ignore[arg-type]


def _term(value: Any) -> Time | None:
    if isinstance(value, Time):
        return value
    if isinstance(value, float):
        check_float(value)
    return _operand(value)


def _sum(time: Time, numerator: int, denominator: int) -> Time:
    if not time._den or not denominator:
        if not time._den and not denominator and time._num != numerator:
            raise TimeError("infinity minus infinity is not a time")
        return from_ratio(numerator, 0) if time._den else time
    if time._den == denominator:
        return from_ratio(time._num + numerator, denominator)
    common = gcd(time._den, denominator)
    factor = denominator // common
    return from_ratio(time._num * factor + numerator * (time._den // common), time._den * factor)


def _reduced(numerator: int, denominator: int) -> Time:
    common = gcd(numerator, denominator)
    if not common:
        raise TimeError("zero times infinity, or infinity over infinity, is not a time")
    return from_ratio(numerator // common, denominator // common)


def _difference(left: Time, right: Time) -> int:
    """A number with the sign of ``left - right``."""
    if left._den == right._den:
        return left._num - right._num
    return left._num * right._den - right._num * left._den


def _as_float(time: Time) -> float:
    try:
        return time._num / time._den
    except (ZeroDivisionError, OverflowError):
        return inf if time._num > 0 else -inf


class NumPyScalar(Protocol):
    """Stands for NumPy's numbers in annotations, without importing it."""

    @property
    def dtype(self) -> Any: ...
    @property
    def shape(self) -> tuple[()]: ...


Number: TypeAlias = Time | int | float | Fraction | Decimal | NumPyScalar
TimeLike: TypeAlias = Number | timedelta | str | SymbolicTime

_CONVERTIBLE = (numbers.Real, Decimal, timedelta, str)
numbers.Real.register(Time)

ZERO = from_ratio(0, 1)
INFINITY = from_ratio(1, 0)
