"""What irrational and uncertain times share: a rational part plus rational multiples of symbols."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from typing import Any, Self, TypeAlias

from devsio.errors import TimeError
from devsio.time.rational import ZERO, SymbolicTime, Time

Coefficient: TypeAlias = int | Fraction
Terms: TypeAlias = tuple[tuple[Any, Coefficient], ...]  # by symbol, and none is zero

# The signs of `left - right` for which a comparison is true, as bits.
BELOW, TIED, ABOVE = 1, 2, 4


def added(left: Terms, right: Terms, sign: int = 1) -> Terms:
    """``left + sign * right``."""
    if not right:
        return left
    if not left:
        return right if sign == 1 else scaled(right, sign)
    if len(left) == 1 == len(right):  # most times hang on one symbol
        (first, weight), (second, other) = left[0], right[0]
        if first == second:
            weight += sign * other
            return ((first, weight),) if weight else ()
        term = (second, sign * other)
        return (left[0], term) if first < second else (term, left[0])
    total = dict(left)
    for symbol, weight in right:
        total[symbol] = total.get(symbol, 0) + sign * weight
    return tuple(sorted([term for term in total.items() if term[1]]))


def scaled(terms: Terms, factor: Coefficient) -> Terms:
    if not factor:
        return ()
    products = [(symbol, weight * factor) for symbol, weight in terms]
    return tuple([(symbol, it.numerator if it.denominator == 1 else it) for symbol, it in products])


def sum_as_text(parts: Iterable[tuple[str, Coefficient]], constant: Time) -> str:
    """Such as ``2*a - b/3 + 0.5``."""
    signed = []
    for name, weight in sorted(parts, key=lambda part: part[1] < 0):
        times = "" if abs(weight.numerator) == 1 else f"{Time(abs(weight.numerator))}*"
        over = "" if weight.denominator == 1 else f"/{Time(weight.denominator)}"
        signed.append((weight < 0, times + name + over))
    if constant or not signed:
        leads = constant > 0 and all(negative for negative, _ in signed)
        signed.insert(0 if leads else len(signed), (constant < 0, str(abs(constant))))
    text = "".join((" - " if negative else " + ") + part for negative, part in signed)
    return text[3:] if text[1] == "+" else "-" + text[3:]


def rational_or_none(value: Any) -> Time | None:
    """``value`` as a ``Time``, if it is anything that ``Time`` does arithmetic with."""
    if type(value) is Time:
        return value
    if type(value) is int or type(value) is float:
        return Time(value)
    time = ZERO.__add__(value)
    return None if time is NotImplemented else time


class Combination(SymbolicTime):
    """``_constant + sum(weight * symbol)``. A subclass says what the symbols are and are worth."""

    __slots__ = ("_constant", "_terms")

    _constant: Time
    _terms: Terms

    def _like(self, constant: Time, terms: Terms) -> Self:
        """Another time of this kind."""
        raise NotImplementedError

    def _holds(self, constant: Time, terms: Terms, signs: int) -> bool:
        """Whether a combination of this kind's symbols has one of the ``signs``."""
        raise NotImplementedError

    def _foreign(self, other: Combination) -> bool:
        """Whether the symbols of ``other`` are of another kind."""
        return type(other) is not type(self)

    def _parts(self, other: Any) -> tuple[Time, Terms] | None:
        if isinstance(other, Combination):
            if not self._foreign(other):
                return other._constant, other._terms
            if not other.is_settled:
                return None  # a range takes a value, and then tries again
            raise TimeError(
                f"{self} and {other} cannot be combined: irrational and uncertain times do not "
                "mix. Put the irrational one between two decimals, with ds.between"
            )
        time = rational_or_none(other)
        return None if time is None else (time, ())

    def _made(self, constant: Time, terms: Terms) -> Any:
        return self._like(constant, terms) if terms and constant._den else constant

    @property
    def is_finite(self) -> bool:
        return True

    def __add__(self, other: Any) -> Any:
        parts = self._parts(other)
        if parts is None:
            return NotImplemented
        return self._made(self._constant + parts[0], added(self._terms, parts[1]))

    def __radd__(self, other: Any) -> Any:
        return self.__add__(other)

    def __sub__(self, other: Any) -> Any:
        parts = self._parts(other)
        if parts is None:
            return NotImplemented
        return self._made(self._constant - parts[0], added(self._terms, parts[1], -1))

    def __rsub__(self, other: Any) -> Any:
        difference = self.__sub__(other)
        return NotImplemented if difference is NotImplemented else -difference

    def __neg__(self) -> Any:
        return self._made(-self._constant, scaled(self._terms, -1))

    def __pos__(self) -> Any:
        return self

    def __abs__(self) -> Any:
        return -self if self < ZERO else self

    def __mul__(self, other: Any) -> Any:
        factor = rational_or_none(other)
        if factor is None:
            return NotImplemented
        if not factor._den:
            return factor * (1 if self > ZERO else -1 if self < ZERO else 0)
        return self._made(self._constant * factor, scaled(self._terms, factor.as_fraction()))

    def __rmul__(self, other: Any) -> Any:
        return self.__mul__(other)

    def __truediv__(self, other: Any) -> Any:
        divisor = rational_or_none(other)
        return NotImplemented if divisor is None else self * (Time(1) / divisor)

    def __floor__(self) -> int:
        raise NotImplementedError

    def __floordiv__(self, other: Any) -> int:
        return (self / other).__floor__()  # type: ignore[no-any-return]

    def __mod__(self, other: Any) -> Any:
        return self.__divmod__(other)[1]

    def __divmod__(self, other: Any) -> tuple[int, Any]:
        whole = self // other
        return whole, self - (ZERO + other) * whole

    def __ceil__(self) -> int:
        return -(-self).__floor__()  # type: ignore[no-any-return]

    def __trunc__(self) -> int:
        return self.__ceil__() if self < ZERO else self.__floor__()

    def __int__(self) -> int:
        return self.__trunc__()

    def __round__(self, places: int | None = None) -> Any:
        """As for any number: halves go to the even neighbour."""
        if places is not None:
            unit = Time(Fraction(10) ** -places)
            return unit * round(self / unit)
        raised = self + Fraction(1, 2)
        whole = raised.__floor__()
        return whole - 1 if whole % 2 and raised == whole else whole

    def _compare(self, other: Any, signs: int) -> Any:
        parts = self._parts(other)
        if parts is None:
            return NotImplemented
        constant, terms = self._constant - parts[0], added(self._terms, parts[1], -1)
        if terms and constant._den:
            return self._holds(constant, terms, signs)
        return bool(signs & sign_of(constant._num))

    def __lt__(self, other: Any) -> bool:
        return self._compare(other, BELOW)  # type: ignore[no-any-return]

    def __le__(self, other: Any) -> bool:
        return self._compare(other, BELOW | TIED)  # type: ignore[no-any-return]

    def __gt__(self, other: Any) -> bool:
        return self._compare(other, ABOVE)  # type: ignore[no-any-return]

    def __ge__(self, other: Any) -> bool:
        return self._compare(other, ABOVE | TIED)  # type: ignore[no-any-return]

    def __eq__(self, other: object) -> bool:
        if isinstance(other, str) or (isinstance(other, float) and other != other):
            return False
        return self._compare(other, TIED)  # type: ignore[no-any-return]

    def __bool__(self) -> bool:
        return self != ZERO

    def __format__(self, spec: str) -> str:
        return format(str(self), spec)

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


def sign_of(number: int) -> int:
    return BELOW if number < 0 else ABOVE if number else TIED
