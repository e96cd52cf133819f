"""Exact linear programming over a bounded region: the simplex method, in integers.

A strict inequality ``a·x < b`` is taken as ``a·x <= b - ε`` for an ε too small to matter. The
optimum is then ``value - k·ε``, and the region attains ``value`` just when ``k`` is zero.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import TypeAlias

Sparse: TypeAlias = Sequence[tuple[int, int]]  # (variable, weight)
Inequality: TypeAlias = tuple[Sparse, int, bool]  # left side, bound, strict


class Simplex:
    """A vertex of a region that is not empty. Each question starts where the last one ended.

    Ties always go to the inequality that was added first (Bland's rule), which rules out cycles.
    """

    __slots__ = ("_inequalities", "_tight", "_unit", "rows")

    def __init__(self) -> None:
        # Each variable as [constant, ε, the slack of each tight inequality], over `_unit`.
        self.rows: dict[int, list[int]] = {}
        self._unit = 1
        self._inequalities: list[Inequality] = []
        self._tight: list[int] = []

    def copy(self, factor: int) -> Simplex:
        """Another, in which all lengths are ``factor`` times as great."""
        other = Simplex()
        other._unit, other._tight = self._unit, self._tight.copy()
        other.rows, other._inequalities = self.rows.copy(), self._inequalities.copy()
        if factor != 1:
            other.rows = {it: [row[0] * factor, *row[1:]] for it, row in self.rows.items()}
            other._inequalities = [(a, b * factor, strict) for a, b, strict in self._inequalities]
        return other

    def add_variable(self, variable: int, above: tuple[int, bool], below: tuple[int, bool]) -> None:
        """``above`` is a bound on it and whether that is strict, and ``below`` on its negative."""
        unit = self._unit
        self.rows = {it: [*row, 0] for it, row in self.rows.items()}
        self.rows[variable] = [above[0] * unit, -above[1] * unit, *[0] * len(self._tight), -unit]
        self._tight.append(len(self._inequalities))
        self._inequalities += [(((variable, 1),), *above), (((variable, -1),), *below)]

    def require(self, inequality: Inequality) -> None:
        """Add it, and walk along edges until it holds."""
        index = len(self._inequalities)
        while (slack := self._slack(inequality))[:2] < [0, 0]:
            column = self._improving(slack)
            assert column, "the region is empty"
            blocking, room, rate = self._first_met(column)
            # Stop on the new inequality if that comes no later than the other.
            if [-it * rate for it in slack[:2]] <= [it * slack[column] for it in room]:
                self._pivot(column, index, slack)
            else:
                self._pivot(column, blocking, self._slack(self._inequalities[blocking]))
        self._inequalities.append(inequality)

    def maximum(self, objective: Sparse) -> tuple[int, int, bool]:
        """(numerator, denominator, never attained) of the objective's least upper bound."""
        gain = [(variable, -weight) for variable, weight in objective], 0, False
        while column := self._improving(goal := self._slack(gain)):
            blocking = self._first_met(column)[0]
            self._pivot(column, blocking, self._slack(self._inequalities[blocking]))
        return goal[0], self._unit, goal[1] != 0

    def vertex(self) -> dict[int, Fraction]:
        """Where the last question ended, with a power of ten for ε."""
        rows, parts = self.rows, 10
        for left, bound, strict in self._inequalities:
            room = bound * self._unit - sum([weight * rows[it][0] for it, weight in left])
            used = strict * self._unit + sum([weight * rows[it][1] for it, weight in left])
            while room * parts < used:
                parts *= 10
        return {
            it: Fraction(row[0] * parts + row[1], self._unit * parts) for it, row in rows.items()
        }

    def _slack(self, inequality: Inequality) -> list[int]:
        """The bound less the left side, as a row."""
        left, bound, strict = inequality
        slack = [bound * self._unit, -strict * self._unit, *[0] * len(self._tight)]
        for variable, weight in left:
            slack = [a - weight * b for a, b in zip(slack, self.rows[variable], strict=True)]
        return slack

    def _improving(self, row: list[int]) -> int:
        """A column whose edge makes the row greater, or 0."""
        edges = [(it, column) for column, it in enumerate(self._tight, 2) if row[column] > 0]
        return min(edges)[1] if edges else 0

    def _first_met(self, column: int) -> tuple[int, list[int], int]:
        """The inequality that ends this edge, with its slack and the rate at which that is used."""
        rows, unit = self.rows, self._unit
        moving = {variable: row[column] for variable, row in rows.items()}
        first, least, least_small, its_rate = -1, 0, 0, 0
        for index, (left, bound, strict) in enumerate(self._inequalities):
            rate = 0
            for variable, weight in left:
                rate += weight * moving[variable]
            if rate > 0:
                room, small = bound * unit, -strict * unit
                for variable, weight in left:
                    room -= weight * rows[variable][0]
                    small -= weight * rows[variable][1]
                sooner = (room * its_rate, small * its_rate) < (least * rate, least_small * rate)
                if sooner or first < 0:
                    first, least, least_small, its_rate = index, room, small, rate
        return first, [least, least_small], its_rate

    def _pivot(self, column: int, index: int, slack: list[int]) -> None:
        """Make that inequality tight in place of the column's."""
        sign = 1 if slack[column] > 0 else -1
        pivot, unit = sign * slack[column], self._unit
        for variable, row in self.rows.items():
            factor = sign * row[column]
            if factor or pivot != unit:
                # The division is exact (Bareiss), which keeps the numbers small without any gcd.
                row = [(a * pivot - factor * b) // unit for a, b in zip(row, slack, strict=True)]
                row[column] = factor
                self.rows[variable] = row
        self._tight[column - 2], self._unit = index, pivot
