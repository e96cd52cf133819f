"""Exact linear programming over a bounded region: the dual simplex method, in integers.

A strict inequality ``a·x < b`` is taken as ``a·x <= b - ε`` for an ε too small to matter. The
optimum is then ``value - k·ε``, and the region attains ``value`` just when ``k`` is zero.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

Sparse: TypeAlias = Sequence[tuple[int, int]]  # (variable, weight)
Inequality: TypeAlias = tuple[Sparse, int, bool]  # left side, bound, strict


def maximum(
    objective: Sparse, box: Sequence[tuple[Inequality, Inequality]], others: Sequence[Inequality]
) -> tuple[int, int, bool]:
    """(numerator, denominator, never attained) of the objective's least upper bound.

    ``box[i]`` bounds variable ``i`` and then its negative. The region must not be empty.
    """
    weights = dict(objective)
    size = len(box)
    # Each variable, and last the objective, as [constant, ε, one slack per tight inequality],
    # over `unit`. The corner of the box that the objective prefers is where we start.
    rows: list[list[int]] = []
    goal = [0] * (size + 2)
    tight = []
    for variable, sides in enumerate(box):
        weight = weights.get(variable, 0)
        sign = -1 if weight < 0 else 1
        _, bound, strict = sides[weight < 0]
        row = [0] * (size + 2)
        row[0], row[1], row[2 + variable] = sign * bound, -sign * strict, -sign
        rows.append(row)
        tight.append(2 * variable + (weight < 0))
        for column in (0, 1, 2 + variable):
            goal[column] += weight * row[column]
    rows.append(goal)
    inequalities = [side for sides in box for side in sides] + list(others)
    unit = 1

    # Taking the first candidate each time (Bland's rule) rules out going round in circles.
    while (broken := _first_broken(inequalities, rows, unit)) is not None:
        left, bound, strict = inequalities[broken]
        slack = [bound * unit, -strict * unit] + [0] * size
        for variable, weight in left:
            slack = [have - weight * take for have, take in zip(slack, rows[variable], strict=True)]
        column = _leaving(slack, rows[-1], tight)
        pivot = slack[column]
        for index, row in enumerate(rows):
            factor = row[column]
            if factor or pivot != unit:
                # The division is exact (Bareiss), which keeps the numbers small without any gcd.
                row = [(a * pivot - factor * b) // unit for a, b in zip(row, slack, strict=True)]
                row[column] = factor
                rows[index] = row
        tight[column - 2], unit = broken, pivot
    return rows[-1][0], unit, rows[-1][1] != 0


def _first_broken(inequalities: list[Inequality], rows: list[list[int]], unit: int) -> int | None:
    for index, (left, bound, strict) in enumerate(inequalities):
        room = bound * unit
        for variable, weight in left:
            room -= weight * rows[variable][0]
        if room < 0:
            return index
        if not room and strict * unit + sum([weight * rows[it][1] for it, weight in left]) > 0:
            return index
    return None


def _leaving(slack: list[int], goal: list[int], tight: list[int]) -> int:
    """The column whose inequality is cheapest to let go of."""
    best = 0
    for column in range(2, len(slack)):
        if slack[column] > 0:
            gain = goal[column] * slack[best] - goal[best] * slack[column]
            if not best or gain > 0 or (not gain and tight[column - 2] < tight[best - 2]):
                best = column
    assert best, "the region is empty"
    return best
