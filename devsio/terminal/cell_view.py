"""Draws a cell space in the terminal as it runs."""

from __future__ import annotations

import threading
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from rich.color import Color, ColorParseError
from rich.console import Console, ConsoleOptions, RenderResult
from rich.live import Live
from rich.segment import Segment
from rich.style import Style
from rich.text import Text

import devsio as ds
from devsio.errors import UsageError
from devsio.formalisms.cells.space import Space

PALETTE = ("bright_green", "bright_red", "bright_blue", "yellow", "magenta", "cyan", "white")
MARKS = "#*o+x%@"
FRAMES_PER_SECOND = 12
MAX_LISTED_STATES = 64


class Picture:
    """A window on a space, as dots that each cover a square of cells.

    The model updates it and rich's refresh thread draws it, so drawing never slows each event.
    """

    def __init__(
        self,
        space: Space,
        colours: Mapping[Hashable, str],
        window: Sequence[Sequence[int]] | None,
        console: Console,
    ) -> None:
        self._default = space.default
        self._in_colour = console.color_system is not None and not console.no_color
        self._in_colour &= console.encoding.startswith("utf")
        self._background = colours.get(space.default)
        self._colours = [colour for state, colour in colours.items() if state != space.default]
        self._ranks = {s: i for i, s in enumerate(s for s in colours if s != space.default)}
        # In colour a character holds two dots, one above the other.
        self._room = console.width, max(1, console.height - 3) * (2 if self._in_colour else 1)
        self._lock = threading.Lock()
        self._cells: dict[tuple[int, int], int] = {}
        self._totals: dict[int, int] = {}
        self._dots: dict[tuple[int, int], dict[int, int]] = {}
        self._time = ds.Time(0)
        self._framed = False
        self._frame((0, 0), (0, 0))
        if window is not None or space.shape is not None:
            self._frame(*(window or ((0, 0), [size - 1 for size in space.shape or ()])))
            self._framed = True

    def update(self, time: ds.Time, changes: Mapping[tuple[int, int], Any]) -> None:
        with self._lock:
            self._time = time
            if not self._framed and changes:
                self._frame_around(list(changes))
            for position, state in changes.items():
                if position in self._cells:
                    self._count(position, self._cells.pop(position), -1)
                if state != self._default:
                    self._cells[position] = rank = self._rank(state)
                    self._count(position, rank, 1)

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        with self._lock:
            shown = {dot: max(ranks) for dot, ranks in self._dots.items()}
            caption, columns, rows = self._caption(), self._columns, self._rows
        for y in range(0, rows, 2 if self._in_colour else 1):
            line = (self._character(shown, x, y, rows) for x in range(columns))
            yield from Segment.simplify(line)
            yield Segment.line()
        yield caption

    def _frame(self, first: Sequence[int], last: Sequence[int]) -> None:
        self._left, self._top = first
        self._width, self._height = last[0] - first[0] + 1, last[1] - first[1] + 1
        self._scale = max(-(-self._width // self._room[0]), -(-self._height // self._room[1]))
        self._columns, self._rows = -(-self._width // self._scale), -(-self._height // self._scale)

    def _frame_around(self, positions: list[tuple[int, int]]) -> None:
        """An endless space is shown around its first cells, filling the terminal."""
        first, last = [], []
        for coordinates, room in zip(zip(*positions, strict=True), self._room, strict=True):
            low, high = min(coordinates), max(coordinates)
            spare = max(0, room - (high - low + 1))
            first.append(low - spare // 2)
            last.append(high + spare - spare // 2)
        self._frame(first, last)
        self._framed = True

    def _rank(self, state: Hashable) -> int:
        if state not in self._ranks:
            if len(self._ranks) >= MAX_LISTED_STATES + len(self._colours):
                return len(self._ranks)
            self._ranks[state] = len(self._ranks)
        return self._ranks[state]

    def _count(self, position: tuple[int, int], rank: int, change: int) -> None:
        self._totals[rank] = self._totals.get(rank, 0) + change
        x, y = position[0] - self._left, position[1] - self._top
        if 0 <= x < self._width and 0 <= y < self._height:
            dot = x // self._scale, y // self._scale
            ranks = self._dots.setdefault(dot, {})
            if total := ranks.pop(rank, 0) + change:
                ranks[rank] = total
            elif not ranks:
                del self._dots[dot]

    def _colour(self, rank: int | None) -> str | None:
        if rank is None:
            return self._background
        return self._colours[rank] if rank < len(self._colours) else PALETTE[rank % len(PALETTE)]

    def _character(self, shown: dict[tuple[int, int], int], x: int, y: int, rows: int) -> Segment:
        if not self._in_colour:
            return Segment(MARKS[shown[x, y] % len(MARKS)] if (x, y) in shown else ".")
        upper = self._colour(shown.get((x, y)))
        lower = self._colour(shown.get((x, y + 1))) if y + 1 < rows else None
        if upper is None:
            return Segment(" ") if lower is None else Segment("▄", Style.parse(lower))
        return Segment("▀", Style.parse(upper if lower is None else f"{upper} on {lower}"))

    def _caption(self) -> Text:
        caption = Text(f"t = {self._time:.6g}", no_wrap=True, overflow="crop")
        for state, rank in self._ranks.items():
            if self._totals.get(rank):
                mark = "■" if self._in_colour else MARKS[rank % len(MARKS)]
                label = state if isinstance(state, str) and state.isprintable() else ascii(state)
                caption.append(f"   {mark}", self._colour(rank))
                caption.append(f" {label if label.isprintable() else ascii(label):.24}")
                caption.append(f": {self._totals[rank]:,}")
        if self._scale > 1:
            caption.append(f"   (a dot is {self._scale} by {self._scale} cells)", "dim")
        return caption


@ds.atomic(name="view")
async def _view(
    changed: ds.In[Any],
    *,
    space: Space,
    colours: Mapping[Hashable, str],
    window: Sequence[Sequence[int]] | None,
    console: Console | None,
) -> None:
    console = console or Console()
    picture = Picture(space, colours, window, console)
    try:
        with Live(picture, console=console, refresh_per_second=FRAMES_PER_SECOND):
            async for changes in changed:
                picture.update(ds.now(), changes)
    finally:
        if not console.is_terminal:
            console.line()  # rich ends the last line only on a terminal


def cell_view(
    space: Space,
    colours: Mapping[Hashable, str] | None,
    window: Sequence[Sequence[int]] | None,
    console: Console | None,
) -> ds.Model:
    """The model behind ``ds.cells.view``."""
    if not isinstance(space, Space) or space.dimensions != 2:
        raise UsageError("the view draws a cells.Space of two dimensions")
    if window is not None:
        try:
            (left, top), (right, bottom) = window
            upright = bool(range(left, right + 1) and range(top, bottom + 1))
        except (TypeError, ValueError):
            upright = False
        if not upright:
            raise UsageError(f"a window is ((left, top), (right, bottom)), not {window!r}")
    for state, colour in (colours or {}).items():
        try:
            Color.parse(colour)
        except (ColorParseError, AttributeError):
            raise UsageError(
                f"{colour!r}, for the state {state!r}, is not a colour such as 'red' or '#ff8800'"
            ) from None
    return _view(space=space, colours=dict(colours or {}), window=window, console=console)
