"""A trace as lanes: one for each model, with time running to the right."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

from devsio.terminal.console import KIND_STYLES, MODEL_STYLE
from devsio.terminal.paths import short_name
from devsio.terminal.rows import BLOCKS, Row, flowed
from devsio.terminal.text import count, cut_start, pad, safe, width_of
from devsio.tracing import Transition

MAX_LANES = 200
_CROWDED = 4  # transitions in an average used cell, above which cells show counts instead
# In rising order of interest: a cell shows the last of these that fell in it.
_MARKS = {
    "start": "▸",
    "output": "→",
    "input": "←",
    "external": "○",
    "internal": "●",
    "confluent": "◆",
}
_RANKS = {kind: rank for rank, kind in enumerate(_MARKS)}


class _Lane:
    def __init__(self, columns: int) -> None:
        self.counts = [0] * columns
        self.kinds = [""] * columns
        self.timed = [False] * columns
        self._latest = 0

    def add(self, column: int, transition: Transition) -> None:
        kind = transition.kind
        if kind in ("internal", "confluent"):  # so it had been waiting for this moment
            self.timed[self._latest : column] = [True] * (column - self._latest)
        self._latest = column
        self.counts[column] += 1
        if _RANKS.get(kind, -1) > _RANKS.get(self.kinds[column], -1):
            self.kinds[column] = kind

    def marks(self) -> Row:
        return [
            (_MARKS[kind], KIND_STYLES[kind]) if kind else ("━", "blue") if timed else ("·", "dim")
            for kind, timed in zip(self.kinds, self.timed, strict=True)
        ]

    def heights(self, most: int) -> Row:
        blocks = (BLOCKS[math.ceil(n / most * 8) - 1] if n else " " for n in self.counts)
        return [("".join(blocks), "blue")]


def timeline(
    transitions: Iterable[Transition], width: int, start: Any = None, end: Any = None
) -> Iterator[Row]:
    """The lanes, an axis and a key. ``transitions`` is read twice."""
    totals: dict[str, int] = {}
    low, high = math.inf, -math.inf
    for transition in transitions:
        totals[transition.path] = totals.get(transition.path, 0) + 1
        time = float(transition.time)
        low, high = min(low, time), max(high, time)
    if not totals:
        return
    low = low if start is None else float(start)
    high = high if end is None or not end.is_finite else float(end)
    paths = list(itertools.islice(totals, MAX_LANES))
    names = [cut_start(safe(short_name(path)), max(8, width // 4)) for path in paths]
    margin = max(map(width_of, names)) + 2
    columns = max(2, width - margin - len(f" {max(totals.values()):,}") - 1)
    scale = (columns - 1) / (high - low) if high > low else 0.0
    lanes = {path: _Lane(columns) for path in paths}
    for transition in transitions:
        if (lane := lanes.get(transition.path)) is not None:
            lane.add(min(columns - 1, round((float(transition.time) - low) * scale)), transition)

    used = [n for lane in lanes.values() for n in lane.counts if n]
    crowded, most = sum(used) > _CROWDED * len(used), max(used)
    for name, (path, lane) in zip(names, lanes.items(), strict=True):
        cells = lane.heights(most) if crowded else lane.marks()
        yield [(pad(name, margin), MODEL_STYLE), *cells, (f"  {totals[path]:,}", "dim")]
    if len(totals) > MAX_LANES:
        yield [(f"… and {count(len(totals) - MAX_LANES, 'more model')}: choose with --only", "dim")]
    for line, style in zip(_axis(low, high, columns), ("dim", ""), strict=True):
        yield [(" " * margin + line, style)]
    if crowded:
        key = [
            [("█", "blue"), (f" {count(most, 'transition')}", "dim")],
            [("zoom in with --from and --until", "dim")],
        ]
    else:
        kinds = [kind for kind in _MARKS if any(kind in lane.kinds for lane in lanes.values())]
        key = [[(_MARKS[kind], KIND_STYLES[kind]), (f" {kind}", "dim")] for kind in kinds]
        key.append([("━", "blue"), (" a delay that ran out", "dim")])
    yield from flowed(key, width, "   ")


def _axis(low: float, high: float, columns: int) -> tuple[str, str]:
    """A line with ticks at round times, and their labels."""
    ticks = [(0, f"{low:.12g}")]
    if high > low:
        rough = (high - low) / max(1, columns // 12)
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(it * power for it in (1, 2, 5, 10) if it * power >= rough * 0.99)
        numbers = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
        scale = (columns - 1) / (high - low)
        ticks = [(round((n * step - low) * scale), f"{n * step:.12g}") for n in numbers] or ticks
    line, labels = ["─"] * columns, ""
    for column, label in ticks:
        place = max(0, min(column, columns + 2 - len(label)))
        if not labels or place > len(labels):
            line[max(0, min(column, columns - 1))] = "┬"
            labels = labels.ljust(place) + label
    return "".join(line), labels
