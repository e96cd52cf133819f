"""Lines of styled text that are cheap enough to draw between two real-time deadlines."""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Container, Iterable, Iterator, Sequence
from typing import TypeAlias

from rich.console import Console

from devsio.terminal.console import Paint, painter
from devsio.terminal.text import cut, width_of

Row: TypeAlias = list[tuple[str, str]]  # safe texts, each with its style
BLOCKS = "▁▂▃▄▅▆▇█"
_WIDEST = 48  # a longer cell pushes its own row along, not the whole column


def render(row: Row, width: int, paint: Paint) -> str:
    """The row as one line of at most ``width`` cells."""
    parts = []
    for text, style in row:
        size = width_of(text)
        if size > width:
            parts.append(paint(cut(text, width), style))
            break
        parts.append(paint(text, style))
        width -= size
    return "".join(parts)


def row_width(row: Row) -> int:
    return sum(width_of(text) for text, _ in row)


def as_many_as_fit(groups: Iterable[Row], width: int, gap: str = "   ") -> Row:
    """The groups side by side, without those for which there is no room."""
    row: Row = []
    for group in groups:
        if not row:
            row = list(group)
        elif row_width(row) + len(gap) + row_width(group) <= width:
            row += [(gap, "dim"), *group]
    return row


def rule(title: str, width: int, note: str = "") -> Row:
    note = f" {note} ──" if note and width_of(title + note) + 10 <= width else ""
    fill = "─" * (width - width_of(title + note) - 4)
    return [("── ", "dim"), (title, "bold"), (f" {fill}{note}", "dim")]


def bar(fraction: float, width: int) -> Row:
    done = round(min(1.0, max(0.0, fraction)) * width)
    return [("━" * done, "green"), ("─" * (width - done), "dim")]


def sparkline(values: Sequence[float]) -> str:
    """A block for each value, from the least to the greatest; a space if it is not finite."""
    finite = [value for value in values if math.isfinite(value)]
    low = min(finite, default=0.0) / 2  # halved, so that the span cannot overflow
    span = max(finite, default=0.0) / 2 - low or 1.0
    return "".join(
        [BLOCKS[round((it / 2 - low) / span * 7)] if math.isfinite(it) else " " for it in values]
    )


def wall_time(seconds: float) -> str:
    """Such as "12 ms", "3.4 s" or "1:02:03"."""
    if seconds < 0.9995:
        return f"{seconds * 1e3:.{1 if seconds < 0.01 else 0}f} ms"
    if seconds < 59.95:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


def flowed(groups: Iterable[Row], width: int, gap: str) -> Iterator[Row]:
    """The groups side by side, going on in an indented row when one is full."""
    row: Row = []
    for group in groups:
        if row and row_width(row) + len(gap) + row_width(group) > width:
            yield row
            row = [("  ", ""), *group]
        else:
            row += [(gap, "dim"), *group] if row else group
    yield row


def print_rows(console: Console, rows: Iterable[Row], wrap_to: int | None = None) -> None:
    """A terminal cuts a long row, or continues it at the column ``wrap_to``. A pipe does not."""
    paint, width = painter(console), console.width if console.is_terminal else sys.maxsize
    for whole in rows:
        for row in [whole] if wrap_to is None else _wrapped(whole, width, min(wrap_to, width // 3)):
            console.file.write(render(row, width, paint).rstrip() + "\n")


def _wrapped(whole: Row, width: int, indent: int) -> Iterator[Row]:
    if row_width(whole) <= width:
        yield whole
        return
    row: Row = []
    for text, style in whole:
        for word in re.findall(r" *[^ ]+| +", text):
            if row_width(row) + width_of(word) > width and row_width(row) > indent:
                yield row
                row, word = [(" " * indent, "")], word.lstrip()
            row.append((word, style))
    yield row


def aligned(table: Iterable[Sequence[Row]], gap: int = 2, right: Container[int] = ()) -> list[Row]:
    """Rows of cells, set in columns. A row's last cell does not widen its column."""
    lines = list(table)
    widths: dict[int, int] = {}
    for cells in lines:
        for column, cell in enumerate(cells):
            if column in right or column < len(cells) - 1:
                widths[column] = max(widths.get(column, 0), min(row_width(cell), _WIDEST))
    rows = []
    for cells in lines:
        row: Row = []
        for column, cell in enumerate(cells):
            fill = (" " * (widths.get(column, 0) - row_width(cell)), "")
            row += [*([fill, *cell] if column in right else [*cell, fill]), (" " * gap, "")]
        rows.append(row[:-1])
    return rows
