"""Bounds on variables and on their differences, kept so tight that each can be read at once.

This is the difference bound matrix of timed automata, made sparse: a bound on ``x - y`` is stored
only if it says more than those on ``x`` and on ``y`` do. Inputs far apart then cost nothing.
"""

from __future__ import annotations

from typing import TypeAlias

# A bound is (ticks << SHIFT), less 1 if it is strict. Sums along a path then stay in order.
SHIFT = 32
STRICT = (1 << SHIFT) - 1

Place: TypeAlias = int | None  # a variable, or None for zero
Pairs: TypeAlias = dict[int, dict[int, int]]  # by the later variable, then by the earlier


def ticks(bound: int) -> int:
    return -(-bound >> SHIFT)


class Zone:
    """Change only a fresh ``copy``: copies share the innermost dictionaries."""

    __slots__ = ("_ahead", "_behind", "_downs", "_ups")

    def __init__(self) -> None:
        self._ups: list[int] = []  # on x
        self._downs: list[int] = []  # on -x
        self._ahead: Pairs = {}  # on later - earlier
        self._behind: Pairs = {}  # on earlier - later

    def __len__(self) -> int:
        return len(self._ups)

    def copy(self, factor: int) -> Zone:
        """Another, with ticks ``factor`` times as fine."""
        zone = Zone()
        zone._ups, zone._downs = self._ups.copy(), self._downs.copy()
        zone._ahead, zone._behind = self._ahead.copy(), self._behind.copy()
        if factor != 1:
            for bounds in (zone._ups, zone._downs):
                bounds[:] = [_finer(bound, factor) for bound in bounds]
            for pairs in (zone._ahead, zone._behind):
                for later, row in pairs.items():
                    pairs[later] = {it: _finer(bound, factor) for it, bound in row.items()}
        return zone

    def add_variable(self, origin: Place, most: int, least: int) -> None:
        """``most`` bounds the new variable less ``origin``, and ``least`` the opposite."""
        if origin is not None:
            new = len(self._ups)
            onward, inward = self._linked(origin, True), self._linked(origin, False)
            self._ahead[new] = {it: most + bound for it, bound in onward}
            self._behind[new] = {it: bound + least for it, bound in inward}
        self._ups.append(most + self.bound(origin, None))
        self._downs.append(least + self.bound(None, origin))

    def bound(self, first: Place, second: Place) -> int:
        """The least bound on ``first - second``."""
        if first is None:
            return 0 if second is None else self._downs[second]
        if second is None:
            return self._ups[first]
        apart = self._ups[first] + self._downs[second]
        row = self._ahead.get(first) if first > second else self._behind.get(second)
        return apart if row is None else min(apart, row.get(min(first, second), apart))

    def require(self, first: Place, second: Place, bound: int) -> None:
        """Add a bound on ``first - second``, which must leave some solution."""
        if bound >= self.bound(first, second):
            return
        # Whatever improves does so by a path that leads to `first`, and on from `second`.
        starts = [
            (it, before + bound)
            for it, before in self._linked(first, False)
            if it != second and before + bound < self.bound(it, second)
        ]
        ends = [
            (it, after)
            for it, after in self._linked(second, True)
            if it != first and bound + after < self.bound(first, it)
        ]
        up, down = self.bound(second, None), self.bound(None, first) + bound
        for start, via in starts:
            self._ups[start] = min(self._ups[start], via + up)
        for end, after in ends:
            self._downs[end] = min(self._downs[end], down + after)
        copied: set[int] = set()
        for start, via in starts:
            for end, after in ends:
                if start != end and via + after < self.bound(start, end):
                    pairs = self._ahead if start > end else self._behind
                    later = max(start, end)
                    if id(pairs.get(later)) not in copied:
                        pairs[later] = dict(pairs.get(later, ()))
                        copied.add(id(pairs[later]))
                    pairs[later][min(start, end)] = via + after

    def room(self, variable: int, chosen: dict[int, int]) -> tuple[int, int]:
        """The bounds on it and on its negative, given the values (as bounds) of some others.

        Values that satisfy the bounds pair by pair can always be completed to a solution.
        """
        ups = [bound + chosen[it] for it, bound in self._linked(variable, True) if it in chosen]
        downs = [bound - chosen[it] for it, bound in self._linked(variable, False) if it in chosen]
        return min([self._ups[variable], *ups]), min([self._downs[variable], *downs])

    def _linked(self, place: Place, is_first: bool) -> list[tuple[int, int]]:
        """Each stored bound on ``place - other``, or on ``other - place``. It is its own other."""
        if place is None:
            return []
        own, others = (self._ahead, self._behind) if is_first else (self._behind, self._ahead)
        later = [(it, row[place]) for it, row in others.items() if place in row]
        return [(place, 0), *own.get(place, {}).items(), *later]


def _finer(bound: int, factor: int) -> int:
    return bound + (ticks(bound) * (factor - 1) << SHIFT)
