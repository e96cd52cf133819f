"""The geometry of a cell space: neighbourhoods and borders."""

from __future__ import annotations

import itertools
import math
import operator
import textwrap
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

from devsio.errors import UsageError
from devsio.formalisms._checks import check_known

Position = tuple[int, ...]
BORDERS = ("fixed", "wrap", "reflect")
MAX_NEIGHBOURS = 1_000_000


def moore(radius: int = 1, dimensions: int = 2) -> list[Position]:
    """The offsets of the square around a cell, in sorted order, without the cell itself."""
    if radius < 1 or dimensions < 1 or (2 * radius + 1) ** min(dimensions, 20) > MAX_NEIGHBOURS:
        raise UsageError(
            f"a neighbourhood needs a radius and dimensions of 1 or more, and must fit in a box of "
            f"{MAX_NEIGHBOURS:,} cells; got radius={radius}, dimensions={dimensions}"
        )
    box = itertools.product(range(-radius, radius + 1), repeat=dimensions)
    return [offset for offset in box if any(offset)]


def von_neumann(radius: int = 1, dimensions: int = 2) -> list[Position]:
    """The offsets within ``radius`` steps along the axes, in sorted order."""
    return [offset for offset in moore(radius, dimensions) if sum(map(abs, offset)) <= radius]


def from_text(
    picture: str, states: Mapping[str, Hashable] | None = None, *, at: Sequence[int] = (0, 0)
) -> dict[Position, Any]:
    """Cells from a drawing whose top left corner is ``at``. By default ``#`` is the state 1.

    Dots and spaces stand for the default state, unless they are in ``states``.
    """
    legend = {"#": 1} if states is None else states
    cells: dict[Position, Any] = {}
    for y, line in enumerate(textwrap.dedent(picture).strip("\n").splitlines()):
        for x, character in enumerate(line):
            if character in legend or character not in ". ":
                check_known(character, legend, "state drawn as", f"line {y + 1} of the picture")
                cells[at[0] + x, at[1] + y] = legend[character]
    return cells


def _integers(given: Any, what: str) -> Position:
    try:
        return tuple(map(operator.index, given))
    except TypeError:
        raise UsageError(f"{what} is a tuple of whole numbers, not {given!r}") from None


class Grid:
    """Which cells there are, and which are next to which."""

    def __init__(
        self, shape: Sequence[int] | None, offsets: Sequence[Sequence[int]] | None, border: str
    ) -> None:
        check_known(border, BORDERS, "border", "a cell space")
        self.shape = None if shape is None else _integers(shape, "a shape")
        if self.shape is None and border != "fixed":
            raise UsageError(f"border={border!r} needs a shape, such as shape=(40, 20)")
        if self.shape is not None and min(self.shape, default=0) < 1:
            raise UsageError(f"the shape {shape!r} has no cells")
        if offsets is None:
            offsets = moore(1, len(self.shape) if self.shape else 2)
        self.offsets = [_integers(offset, "a neighbour's offset") for offset in offsets]
        self.dimensions = len(self.shape or next(iter(self.offsets), (0, 0)))
        if any(len(offset) != self.dimensions for offset in self.offsets):
            raise UsageError(f"every neighbour's offset must have {self.dimensions} coordinates")
        self.border = border
        self._opposite = [tuple(-step for step in offset) for offset in self.offsets]
        self._reach = max((abs(step) for offset in self.offsets for step in offset), default=0)

    def checked(self, given: Any) -> Position:
        position = _integers(given, "a position")
        if len(position) != self.dimensions:
            raise UsageError(f"the position {given!r} must have {self.dimensions} coordinates")
        if not self.holds(position):
            raise UsageError(f"the position {given!r} is outside the shape {self.shape}")
        return position

    def holds(self, position: Position, margin: int = 0) -> bool:
        """Whether ``position`` is in the space, with ``margin`` cells between it and the border."""
        if self.shape is None:
            return True
        if self.dimensions == 2:
            (x, y), (width, height) = position, self.shape
            return margin <= x < width - margin and margin <= y < height - margin
        return all(margin <= x < n - margin for x, n in zip(position, self.shape, strict=True))

    def is_inner(self, position: Position) -> bool:
        """Whether all the cell's neighbours are found without crossing the border."""
        return self.holds(position, self._reach)

    def around(self, position: Position) -> list[Position]:
        """The cells that ``position`` reads. Past a fixed border, these are outside the space."""
        cells = self._shifted(position, self.offsets)
        if self.border == "fixed" or self.is_inner(position):
            return cells
        return [self._folded(cell) for cell in cells]

    def readers(self, position: Position) -> list[Position]:
        """The cells that read ``position``."""
        cells = self._shifted(position, self._opposite)
        if self.is_inner(position):
            return cells
        if self.border == "wrap":
            return [self._folded(cell) for cell in cells]
        if self.border == "fixed":
            return [cell for cell in cells if self.holds(cell)]
        # A mirror never carries a cell further away, so whatever reads this one is within reach.
        near = itertools.product(*(range(x - self._reach, x + self._reach + 1) for x in position))
        return [cell for cell in near if self.holds(cell) and position in self.around(cell)]

    def everywhere(self) -> Iterator[Position]:
        assert self.shape is not None
        return itertools.product(*map(range, self.shape))

    def first(self, count: int) -> Iterator[Position]:
        """At least ``count`` cells, if there are so many, however large the space is."""
        sizes = self.shape or (count,) * self.dimensions
        return itertools.product(*(range(min(size, count)) for size in sizes))

    def count_edges(self) -> int:
        assert self.shape is not None
        inner = math.prod(max(0, size - 2 * self._reach) for size in self.shape)
        return math.prod(self.shape) - inner

    def edges(self) -> Iterator[Position]:
        """The cells that are not inner ones, some more than once."""
        assert self.shape is not None
        for axis, size in enumerate(self.shape):
            spans: list[Sequence[int]] = list(map(range, self.shape))
            depth = min(self._reach, size)
            spans[axis] = [*range(depth), *range(size - depth, size)]
            yield from itertools.product(*spans)

    def _shifted(self, position: Position, offsets: list[Position]) -> list[Position]:
        if self.dimensions == 2:
            x, y = position
            return [(x + dx, y + dy) for dx, dy in offsets]
        return [tuple(map(operator.add, position, offset)) for offset in offsets]

    def _folded(self, position: Position) -> Position:
        assert self.shape is not None
        pairs = zip(position, self.shape, strict=True)
        if self.border == "wrap":
            return tuple(x % size for x, size in pairs)
        return tuple(min(x % (2 * size), (-1 - x) % (2 * size)) for x, size in pairs)
