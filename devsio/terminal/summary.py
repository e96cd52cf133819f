"""The lines that end a run."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from rich.console import Console

from devsio.errors import DevsioError
from devsio.result import Result
from devsio.terminal.console import IN_STYLE, MODEL_STYLE, OUT_STYLE
from devsio.terminal.paths import short_name
from devsio.terminal.rows import Row, aligned, flowed, print_rows, row_width, wall_time
from devsio.terminal.text import brief, brief_time, count, safe

MAX_LISTED, MAX_SERIES = 6, 30
_LABEL = 12  # columns


class Summary:
    """Tallies the top model's outputs as they come, so that a run of any length keeps none."""

    def __init__(self, bounded: bool) -> None:
        self.seconds = 0.0
        self.running: dict[str, Any] = {}  # final values, where a mean would be a mean of means
        self._bounded = bounded  # by --until, or by the end of a recording
        self._counts: dict[str, int] = {}
        self._last: dict[str, Any] = {}

    def note_output(self, port: str, value: Any) -> None:
        self._counts[port] = self._counts.get(port, 0) + 1
        self._last[port] = value

    def print(
        self,
        console: Console,
        name: str,
        result: Result,
        ending: str,
        written: list[str],
        checked: str | None,
    ) -> None:
        """``ending`` is "failed", "interrupted", "stopped", or empty if the run took its course."""
        width = console.width
        rows = list(flowed(self._headline(name, result, ending), width, " · "))
        sections: dict[str, Iterable[Row]] = {
            "outputs": _listed(self._counts, OUT_STYLE, self._output_text),
            "unread": _listed(result.unread, IN_STYLE, lambda _, number: count(number, "message")),
            "discarded": _listed(result.discarded, IN_STYLE, _discarded_text),
            "blocked": _listed(result.blocked, MODEL_STYLE, lambda _, what: f"waits for {what}"),
            "observed": _observed(result.observed, self.running, width - _LABEL),
            "lateness": [] if result.lateness is None else [lateness_row(result.lateness)],
            "devices": map(device_row, result.devices),
            "checked": [[(f"the outputs are those in {safe(checked)}", "green")]]
            if checked
            else [],
            "saved": [[(safe(file), "")] for file in written],
        }
        for label, section in sections.items():
            for index, row in enumerate(section):
                rows.append([(f"  {'' if index else label}".ljust(_LABEL), "dim"), *row])
        print_rows(console, rows, wrap_to=_LABEL)

    def _headline(self, name: str, result: Result, ending: str) -> list[Row]:
        if ending:
            verb = f"{'was ' * (ending != 'failed')}{ending} at"
        elif result.stopped:
            verb = "stopped at"
        else:
            verb = "reached" if self._bounded else "ran out of events at"
        mark = {"": ("✓ ", "bold green"), "failed": ("✗ ", "bold red")}.get(ending)
        what = [
            (safe(name), "bold"),
            (f" {verb} ", ""),
            (f"t={safe(brief_time(result.time))}", "bold"),
        ]
        effort = f"{count(result.transitions, 'transition')} in {wall_time(self.seconds)}"
        return [
            [mark or ("● ", "bold yellow"), *what],
            [(effort, "")],
            [(f"seed {result.seed}", "")],
        ]

    def _output_text(self, port: str, number: int) -> str:
        last = brief(self._last[port])
        return last if number == 1 else f"{count(number, 'message')}, the last {last}"


def lateness_row(lateness: Any) -> Row:
    figures, _, misses = str(lateness).partition("; ")
    return [(figures, ""), ("; ", ""), (misses, "bold red" if lateness.misses else "green")]


def device_row(status: Any) -> Row:
    faulty = status.state == "down" or status.malformed or status.dropped or status.disconnects
    colour = "red" if status.state == "down" else "yellow" if faulty else "green"
    problem = f" ({safe(status.problem)})" if status.problem else ""
    return [
        ("● ", "dim" if status.state == "closed" and not faulty else colour),
        (safe(status), ""),
        (problem, "dim"),
    ]


def _discarded_text(_: str, number: int) -> str:
    return f"{count(number, 'message')} came after the model had returned"


def _listed(entries: Mapping[str, Any], style: str, describe: Any) -> list[Row]:
    shown = len(entries) if len(entries) <= MAX_LISTED + 1 else MAX_LISTED
    rows = aligned(
        [[(safe(short_name(path)), style)], [(safe(describe(path, value)), "")]]
        for path, value in itertools.islice(entries.items(), shown)
    )
    return rows + _and_more(len(entries) - shown)


def _observed(observed: Mapping[str, Any], running: Mapping[str, Any], width: int) -> Iterator[Row]:
    """Time-weighted statistics, without the columns for which the window has no room."""
    if not observed:
        return
    table = [["", "mean", "std", "min", "max", "last"]]
    others = []
    for path, series in itertools.islice(observed.items(), MAX_SERIES):
        name = safe(short_name(path))
        try:
            figures = [series.mean(), series.std(), series.min(), series.max(), series.last]
            if path in running:
                table.append([name, "", "", "", "", _figure(running[path])])
            else:
                table.append([name, *map(_figure, figures)])
        except DevsioError:
            others.append([[(name, MODEL_STYLE)], [(_shares(series), "")]])
    if len(table) > 1:
        last = [5] if running else []
        for columns in ([0, 1, 2, 3, 4, 5], [0, 1, 3, 4, *last], [0, 1, *last]):
            cells = (
                [[(line[at], "dim" if not number else "" if at else MODEL_STYLE)] for at in columns]
                for number, line in enumerate(table)
            )
            rows = aligned(cells, right=range(1, 6))
            if max(map(row_width, rows)) <= width:
                break
        yield from rows
    yield from aligned(others)
    yield from _and_more(len(observed) - MAX_SERIES)


def _figure(value: Any) -> str:
    if value is None or isinstance(value, int):
        return brief(value)
    return f"{float(value):,.0f}" if 1e4 <= abs(value) < 1e9 else f"{float(value):.4g}"


def _shares(series: Any) -> str:
    """Where a series that is not of numbers spent most of its time."""
    try:
        shares = sorted(series.shares().items(), key=lambda item: -item[1])
    except DevsioError:  # its values cannot be counted, or went to a file
        shares = []
    texts = [f"{brief(value, 24)} {share:.0%}" for value, share in shares[:5]]
    return ", ".join(texts + ["…"] * (len(shares) > 5)) or f"last {brief(series.last, 60)}"


def _and_more(hidden: int) -> list[Row]:
    return [[(f"… and {hidden:,} more", "dim")]] if hidden > 0 else []
