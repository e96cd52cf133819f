"""The values that a branch's variables can still take: a convex region, decided exactly.

Nearly every comparison of two instants bounds a difference of two variables, which a ``Zone``
answers at once. Any other needs linear programming.
"""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from math import lcm

from devsio.study.exploration.simplex import Simplex
from devsio.study.exploration.zone import SHIFT, STRICT, Zone, ticks
from devsio.time.combination import ABOVE, BELOW, TIED, Terms, scaled
from devsio.time.interval import Interval, plain_point
from devsio.time.rational import ZERO, Time, from_ratio

Bound = tuple[int, int, bool]  # numerator, denominator, never attained


class Region:
    """Never empty and never changed: narrowing it or adding a variable gives another."""

    __slots__ = ("_general", "_scale", "_solved", "_stated", "_vertices", "_zone")

    def __init__(self) -> None:
        self._scale = 1  # ticks in a unit of time
        self._zone = Zone()
        self._stated: tuple[tuple[Terms, Time, bool], ...] = ()  # all: constant + terms <= 0
        self._general = False  # whether any of them is not in the zone
        self._solved: dict[Terms, Bound] = {}
        # A simplex, its scale, how many of `_stated` it has, and whether it is this region's own.
        self._vertices: list[tuple[Simplex, int, int, bool]] = [(Simplex(), 1, 0, False)] * 2

    def with_variables(self, intervals: Iterable[Interval]) -> Region:
        """The region with a further, independent variable for each interval."""
        intervals = list(intervals)
        region = self._copy(*[end for it in intervals for end in (it.low, it.high)])
        for it in intervals:
            region._zone.add_variable(None, *region._ends(it))
        return region

    def with_later_variable(self, origin: int, delay: Interval) -> Region:
        """The region with a further variable, which is ``delay`` more than ``origin``."""
        region = self._copy(delay.low, delay.high)
        new = len(self._zone)
        region._zone.add_variable(origin, *region._ends(delay))
        region._stated += (
            (((origin, -1), (new, 1)), -delay.high, delay.high_open),
            (((origin, 1), (new, -1)), delay.low, delay.low_open),
        )
        return region

    def signs(self, terms: Terms, constant: Time) -> int:
        """The signs that ``constant + terms`` takes somewhere in the region, as bits."""
        negated = _negated(terms)
        # The zone alone describes a larger region, which is often enough to go by.
        high, low = self._by_zone(terms), self._by_zone(negated)
        if high is not None and low is not None:
            signs = _signs(high, low, constant)
            if not self._general or not signs & (signs - 1):
                return signs
        high = self._solve(terms)
        if _is_below(high, constant):
            return BELOW
        return _signs(high, self._solve(negated), constant)

    def interval(self, terms: Terms, constant: Time = ZERO) -> Interval:
        """The values that ``constant + terms`` takes."""
        if not terms:
            return Interval(constant, constant)
        negated = _negated(terms)
        high, low = self._by_zone(terms), self._by_zone(negated)
        if high is None or low is None or (self._general and high[0] != -low[0]):
            high, low = self._solve(terms), self._solve(negated)
        return _interval(high, low, constant)

    def narrowed(self, terms: Terms, constant: Time, signs: int) -> Region:
        """The part, not empty nor split, where ``constant + terms`` has one of ``signs``."""
        size = max(terms[0][1], -terms[0][1])
        if size != 1:
            terms, constant = scaled(terms, 1 / Fraction(size)), constant / size
        region = self._copy(constant)
        if not signs & ABOVE:
            region._require(terms, constant, not signs & TIED)
        if not signs & BELOW:
            region._require(_negated(terms), -constant, not signs & TIED)
        return region

    def point(self) -> list[Time]:
        """A value for each variable, away from the edges where there is room."""
        values = self._between_vertices() if self._general else {}
        region = self._copy(*values.values())
        chosen = {it: region._encoded(value, False) for it, value in values.items()}
        for variable in range(len(self._zone)):
            if variable not in values:
                high, low = map(region._decoded, region._zone.room(variable, chosen))
                value = values[variable] = plain_point(_interval(high, low, ZERO))
                if region._scale % value.as_integer_ratio()[1]:
                    region = region._copy(value)
                    chosen = {it: region._encoded(value, False) for it, value in values.items()}
                chosen[variable] = region._encoded(value, False)
        return [values[variable] for variable in range(len(self._zone))]

    def _between_vertices(self) -> dict[int, Time]:
        """Halfway from earliest to latest, for each variable that is in some constraint."""
        variables = sorted({variable for terms, _, _ in self._stated for variable, _ in terms})
        ends = []
        for side, sign in enumerate((-1, 1)):
            simplex = self._simplex(side)
            simplex.maximum([(variable, sign) for variable in variables])
            ends.append(simplex.vertex())
        return {it: Time((ends[0][it] + ends[1][it]) / (2 * self._scale)) for it in variables}

    def _copy(self, *times: Time) -> Region:
        """A copy to change, with ticks fine enough for ``times``."""
        region = Region.__new__(Region)
        region._scale, region._stated, region._general = self._scale, self._stated, self._general
        region._solved = {}
        region._vertices = [(it, scale, known, False) for it, scale, known, _ in self._vertices]
        for time in times:
            if region._scale % time._den:
                region._scale = lcm(region._scale, time.as_integer_ratio()[1])
        region._zone = self._zone.copy(region._scale // self._scale)
        return region

    def _encoded(self, time: Time, strict: bool) -> int:
        return (time._num * self._scale // time._den << SHIFT) - strict

    def _decoded(self, bound: int) -> Bound:
        return ticks(bound), self._scale, bool(bound & STRICT)

    def _ends(self, it: Interval) -> tuple[int, int]:
        return self._encoded(it.high, it.high_open), self._encoded(-it.low, it.low_open)

    def _require(self, terms: Terms, constant: Time, strict: bool) -> None:
        """Add ``constant + terms <= 0``."""
        self._stated += ((terms, constant, strict),)
        if (pair := _as_difference(terms)) is None:
            self._general = True
        else:
            self._zone.require(*pair, self._encoded(-constant, strict))

    def _by_zone(self, terms: Terms) -> Bound | None:
        pair = _as_difference(terms)
        return None if pair is None else self._decoded(self._zone.bound(*pair))

    def _solve(self, terms: Terms) -> Bound:
        if terms not in self._solved:
            # Like questions have nearby answers, so latest and earliest each keep a vertex.
            simplex = self._simplex(terms[-1][1] > 0)
            objective, unit = self._whole(terms, simplex)
            numerator, denominator, strict = simplex.maximum(objective)
            self._solved[terms] = numerator, denominator * unit * self._scale, strict
        return self._solved[terms]

    def _simplex(self, side: int) -> Simplex:
        """This region's, brought up to date from the one it inherited."""
        simplex, scale, known, is_own = self._vertices[side]
        if not is_own:
            simplex = simplex.copy(self._scale // scale)
            for terms, constant, strict in self._stated[known:]:
                weights, unit = self._whole(terms, simplex)
                simplex.require((weights, -ticks(self._encoded(constant, False)) * unit, strict))
            self._vertices[side] = simplex, self._scale, len(self._stated), True
        return simplex

    def _whole(self, terms: Terms, simplex: Simplex) -> tuple[list[tuple[int, int]], int]:
        """The terms times the number that makes them whole, which ``simplex`` can now take."""
        for variable, _ in terms:
            if variable not in simplex.rows:
                above, below = self._zone.bound(variable, None), self._zone.bound(None, variable)
                simplex.add_variable(variable, self._decoded(above)[::2], self._decoded(below)[::2])
        unit = lcm(*[weight.denominator for _, weight in terms])
        return [(variable, int(weight * unit)) for variable, weight in terms], unit


def _interval(high: Bound, negated_low: Bound, constant: Time) -> Interval:
    lowest, highest = from_ratio(-negated_low[0], negated_low[1]), from_ratio(high[0], high[1])
    return Interval(constant + lowest, constant + highest, negated_low[2], high[2])


def _negated(terms: Terms) -> Terms:
    return tuple([(variable, -weight) for variable, weight in terms])


def _as_difference(terms: Terms) -> tuple[int | None, int | None] | None:
    """(x, y) if the terms are ``x - y``, where None stands for zero."""
    first, weight = terms[0]
    if len(terms) == 1:
        second = None
    elif len(terms) == 2 and terms[1][1] == -weight:
        second = terms[1][0]
    else:
        return None
    return (first, second) if weight == 1 else (second, first) if weight == -1 else None


def _is_below(high: Bound, constant: Time) -> bool:
    most = high[0] * constant._den + constant._num * high[1]
    return bool(most < 0 or (not most and high[2]))


def _signs(high: Bound, negated_low: Bound, constant: Time) -> int:
    most = high[0] * constant._den + constant._num * high[1]
    least = constant._num * negated_low[1] - negated_low[0] * constant._den
    if most < 0 or (not most and high[2]):
        return BELOW
    if least > 0 or (not least and negated_low[2]):
        return ABOVE
    return TIED | (BELOW if least else 0) | (ABOVE if most else 0)
