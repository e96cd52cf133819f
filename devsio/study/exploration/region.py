"""The values that a branch's variables can still take: a convex region, decided exactly.

Nearly every comparison of two instants bounds a difference of two variables. Those are kept as a
closed matrix of bounds, which answers at once. Any other needs linear programming.
"""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from math import gcd, lcm

from devsio.study.exploration.simplex import Inequality, maximum
from devsio.time.combination import ABOVE, BELOW, TIED, Terms, scaled
from devsio.time.interval import Interval, plain_point
from devsio.time.rational import ZERO, Time, from_ratio

# A bound of the matrix is (ticks << _SHIFT) - 1 if strict. Sums along a path then stay in order.
_SHIFT = 32
_STRICT = (1 << _SHIFT) - 1

Bound = tuple[int, int, bool]  # numerator, denominator, never attained


class Region:
    """Never empty and never changed: narrowing it or adding a variable gives another."""

    __slots__ = ("_boxes", "_general", "_places", "_rows", "_scale", "_solved", "_stated")

    def __init__(self) -> None:
        self._scale = 1  # ticks in a unit of time
        self._boxes: list[tuple[int, int]] = []  # as declared: bounds on x and on -x
        # Only variables that are constrained have a place in the matrix, whose place 0 is zero.
        self._places: dict[int, int] = {}
        self._rows: list[list[int]] = [[0]]  # [i][j] bounds x_i - x_j
        self._stated: tuple[tuple[Terms, Time, bool], ...] = ()  # each of several variables
        self._general = False  # whether any of them is not in the matrix
        self._solved: dict[Terms, Bound] = {}

    def __len__(self) -> int:
        return len(self._boxes)

    def with_variables(self, intervals: Iterable[Interval]) -> Region:
        """The region with a further, independent variable for each interval."""
        intervals = list(intervals)
        region = self._copy(*[end for it in intervals for end in (it.low, it.high)])
        region._boxes = region._boxes + [
            (region._encoded(it.high, it.high_open), region._encoded(-it.low, it.low_open))
            for it in intervals
        ]
        return region

    def with_later_variable(self, origin: int, delay: Interval) -> Region:
        """The region with a further variable, which is ``delay`` more than ``origin``."""
        region = self._copy(delay.low, delay.high)
        most = region._encoded(delay.high, delay.high_open)
        least = region._encoded(-delay.low, delay.low_open)
        new, place = len(self._boxes), region._place(origin)
        region._link(new, place, most, least)
        region._boxes = [*region._boxes, (region._rows[-1][0], region._rows[0][-1])]
        region._stated += (
            (((origin, -1), (new, 1)), -delay.high, delay.high_open),
            (((origin, 1), (new, -1)), delay.low, delay.low_open),
        )
        return region

    def signs(self, terms: Terms, constant: Time) -> int:
        """The signs that ``constant + terms`` takes somewhere in the region, as bits."""
        negated = _negated(terms)
        # The matrix alone describes a larger region, which is often enough to go by.
        high, low = self._by_matrix(terms), self._by_matrix(negated)
        if high is not None and low is not None:
            signs = _signs(high, low, constant)
            if not self._general or not signs & (signs - 1):
                return signs
        return _signs(self._solve(terms), self._solve(negated), constant)

    def interval(self, terms: Terms, constant: Time = ZERO) -> Interval:
        """The values that ``constant + terms`` takes."""
        if not terms:
            return Interval(constant, constant)
        high, low = self._upper(terms), self._upper(_negated(terms))
        lowest, highest = from_ratio(-low[0], low[1]), from_ratio(high[0], high[1])
        return Interval(constant + lowest, constant + highest, low[2], high[2])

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
        values: list[Time] = []
        region = self
        for variable in range(len(self._boxes)):
            if self._general:
                values.append(plain_point(region.interval(((variable, 1),))))
                region = region.narrowed(((variable, 1),), -values[-1], TIED)
            else:
                values.append(plain_point(region._left_for(variable, values)))
                if region._scale % values[-1]._den:
                    region = region._copy(values[-1])
        return values

    def _left_for(self, variable: int, earlier: list[Time]) -> Interval:
        """A closed matrix has a solution for any values that satisfy it pair by pair."""
        high, low = self._difference(variable, None), self._difference(None, variable)
        if (place := self._places.get(variable)) is not None:
            for other, column in self._places.items():
                if other < variable:
                    value = self._encoded(earlier[other], False)
                    high = min(high, self._rows[place][column] + value)
                    low = min(low, self._rows[column][place] - value)
        lowest, highest = -_ticks(low), _ticks(high)
        ends = from_ratio(lowest, self._scale), from_ratio(highest, self._scale)
        return Interval(*ends, bool(low & _STRICT), bool(high & _STRICT))

    def _copy(self, *times: Time) -> Region:
        """A copy to change, with ticks fine enough for ``times``. It shares the rows."""
        region = Region.__new__(Region)
        region._scale, region._boxes, region._rows = self._scale, self._boxes, self._rows
        region._places, region._stated, region._general = self._places, self._stated, self._general
        region._solved = {}
        for time in times:
            if region._scale % time._den:
                region._scale = lcm(region._scale, time._den // gcd(time._num, time._den))
        if (factor := region._scale // self._scale) > 1:
            region._rows = [[_finer(bound, factor) for bound in row] for row in self._rows]
            region._boxes = [(_finer(up, factor), _finer(down, factor)) for up, down in self._boxes]
        return region

    def _encoded(self, time: Time, strict: bool) -> int:
        return (time._num * self._scale // time._den << _SHIFT) - strict

    def _place(self, variable: int | None) -> int:
        if variable is None:
            return 0
        if variable not in self._places:
            self._link(variable, 0, *self._boxes[variable])
        return self._places[variable]

    def _link(self, variable: int, origin: int, most: int, least: int) -> None:
        """Give a place to a variable of which only its distance from ``origin`` is known."""
        rows = [[*row, row[origin] + least] for row in self._rows]
        rows.append([*[bound + most for bound in self._rows[origin]], 0])
        self._places, self._rows = {**self._places, variable: len(self._rows)}, rows

    def _require(self, terms: Terms, constant: Time, strict: bool) -> None:
        """Add ``constant + terms <= 0``."""
        if len(terms) > 1:
            self._stated += ((terms, constant, strict),)
        pair = _as_difference(terms)
        if pair is None:
            self._general = True
            return
        first, second = self._place(pair[0]), self._place(pair[1])
        bound, onward = self._encoded(-constant, strict), self._rows[second]
        rows = self._rows = self._rows.copy()
        for index, row in enumerate(rows):
            via = row[first] + bound
            if via < row[second]:
                pairs = zip(row, onward, strict=True)
                rows[index] = [old if old <= via + step else via + step for old, step in pairs]

    def _difference(self, first: int | None, second: int | None) -> int:
        bound = row = column = 0
        if first is not None and not (row := self._places.get(first, 0)):
            bound = self._boxes[first][0]
        if second is not None and not (column := self._places.get(second, 0)):
            bound += self._boxes[second][1]
        return bound + self._rows[row][column]

    def _by_matrix(self, terms: Terms) -> Bound | None:
        pair = _as_difference(terms)
        if pair is None:
            return None
        bound = self._difference(*pair)
        return _ticks(bound), self._scale, bool(bound & _STRICT)

    def _upper(self, terms: Terms) -> Bound:
        return (None if self._general else self._by_matrix(terms)) or self._solve(terms)

    def _solve(self, terms: Terms) -> Bound:
        if terms not in self._solved:
            variables, stated = self._connected_to(terms)
            box = []
            for variable, index in variables.items():
                up, down = self._difference(variable, None), self._difference(None, variable)
                upper: Inequality = (((index, 1),), _ticks(up), bool(up & _STRICT))
                box.append((upper, (((index, -1),), _ticks(down), bool(down & _STRICT))))
            others = []
            for left, constant, strict in stated:
                weights, unit = _whole(left, variables)
                others.append((weights, -_ticks(self._encoded(constant, False)) * unit, strict))
            objective, unit = _whole(terms, variables)
            numerator, denominator, strict = maximum(objective, box, others)
            self._solved[terms] = numerator, denominator * unit * self._scale, strict
        return self._solved[terms]

    def _connected_to(self, terms: Terms) -> tuple[dict[int, int], list[tuple[Terms, Time, bool]]]:
        """The variables that bear on ``terms``, numbered afresh, and their constraints."""
        variables = {variable: index for index, (variable, _) in enumerate(terms)}
        stated: list[tuple[Terms, Time, bool]] = []
        rest, found = list(self._stated), -1
        while found != len(stated):
            found, apart = len(stated), []
            for constraint in reversed(rest):
                if any(variable in variables for variable, _ in constraint[0]):
                    stated.append(constraint)
                    for variable, _ in constraint[0]:
                        variables.setdefault(variable, len(variables))
                else:
                    apart.append(constraint)
            rest = apart
        return variables, stated


def _ticks(bound: int) -> int:
    return -(-bound >> _SHIFT)


def _finer(bound: int, factor: int) -> int:
    return bound + (_ticks(bound) * (factor - 1) << _SHIFT)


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


def _whole(terms: Terms, numbers: dict[int, int]) -> tuple[list[tuple[int, int]], int]:
    unit = lcm(*[weight.denominator for _, weight in terms])
    return [(numbers[variable], int(weight * unit)) for variable, weight in terms], unit


def _signs(high: Bound, negated_low: Bound, constant: Time) -> int:
    most = high[0] * constant._den + constant._num * high[1]
    least = constant._num * negated_low[1] - negated_low[0] * constant._den
    if most < 0 or (not most and high[2]):
        return BELOW
    if least > 0 or (not least and negated_low[2]):
        return ABOVE
    return TIED | (BELOW if least else 0) | (ABOVE if most else 0)
