"""Find the first difference between two saved traces. Exits with 0 if there is none, or else 1.

examples:
  devsio diff before.jsonl after.jsonl
  devsio diff before.jsonl after.jsonl --only 'line.*' --ignore state
"""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterator, Sequence

from rich.console import Console

from devsio.errors import UsageError
from devsio.observe import Difference, TraceFile, first_difference, read_trace
from devsio.observe.difference import FIELDS
from devsio.terminal.console import make_console, painter
from devsio.terminal.paths import Selection
from devsio.terminal.rows import Row, aligned, print_rows
from devsio.terminal.text import brief_time, count, safe
from devsio.terminal.trace import TraceView, add_view_arguments
from devsio.tracing import Transition

_SIDES = (("A", "bold red"), ("B", "bold green"))
_LEAD, _SHOWN = 40, 160  # characters of a field before its first difference, and in all


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("first", metavar="A.jsonl")
    parser.add_argument("second", metavar="B.jsonl")
    add_view_arguments(parser)
    parser.add_argument(
        "--ignore",
        action="append",
        default=[],
        choices=FIELDS,
        metavar="FIELD",
        help=f"leave out one of {', '.join(FIELDS)}; may be repeated",
    )


def execute(args: argparse.Namespace) -> int:
    traces, only = [read_trace(args.first), read_trace(args.second)], Selection(args.only)
    console, compared = make_console(), 0
    paths: dict[str, None] = {}

    def chosen(trace: TraceFile) -> Iterator[Transition]:
        nonlocal compared
        for transition in trace:
            paths[transition.path] = None
            if transition.path in only:
                compared += trace is traces[0]
                yield transition

    difference = first_difference(chosen(traces[0]), chosen(traces[1]), ignore=args.ignore)
    if difference is None:
        for complaint in only.complaints(paths):
            raise UsageError(f"--only {complaint}")
        same = f"The traces agree in all {count(compared, 'row')}."
        print_rows(console, [[("✓ ", "bold green"), (same, "")], *_endings(traces)], 2)
        return 0
    _show(console, difference, traces, exact=args.exact)
    return 1


def _show(console: Console, difference: Difference, traces: list[TraceFile], exact: bool) -> None:
    sides = (difference.left, difference.right)
    present = [side for side in sides if side is not None]
    place = f"row {difference.index + 1:,}, t={safe(brief_time(present[0].time))}"
    cause = f"in {' and '.join(difference.fields)}" if difference.fields else "where one has ended"
    heading = [
        ("✗ ", "bold red"),
        ("The traces part at ", ""),
        (place, "bold"),
        (f", {cause}.", ""),
    ]
    print_rows(console, [heading, *_files(traces), []], 2)

    paint, paths = painter(console), [it.path for it in (*difference.before, *present)]
    view = TraceView(console, console.file.write, paths, exact=exact, margin=2)
    for transition in difference.before:
        view(transition)
    for (name, style), side in zip(_SIDES, sides, strict=True):
        label = paint(f"{name} ", style)
        ended = f"{label}{paint('has ended', 'dim')}\n"
        console.file.write(ended if side is None else view.format(side, label))
    for field in difference.fields:
        print_rows(console, [[], *_contrast(field, [_text(side, field) for side in present])], 4)


def _text(transition: Transition, field: str) -> str:
    value = getattr(transition, field)
    if field in ("inputs", "outputs"):
        return safe(", ".join(f"{port} {message!r}" for port, message in value) or "none")
    return safe(value)


def _contrast(field: str, texts: Sequence[str]) -> Iterator[Row]:
    """Both values in full, or around the first character that differs."""
    shared = len(os.path.commonprefix(texts))  # noqa: RUF071
    start = max(0, shared - _LEAD)
    for (name, style), text, label in zip(_SIDES, texts, (field, ""), strict=True):
        rest = text[shared : start + _SHOWN] + "…" * (len(text) > start + _SHOWN)
        head = "…" * bool(start) + text[start:shared]
        yield [(f"  {label:<8}", "dim"), (f"{name} ", style), (head, ""), (rest, style)]


def _files(traces: list[TraceFile]) -> list[Row]:
    rows = aligned(
        [
            [(f"  {name}", style)],
            [(safe(it.path), "")],
            [(safe(f"seed {it.seed}, {it.ending}"), "dim")],
        ]
        for (name, style), it in zip(_SIDES, traces, strict=True)
    )
    if traces[0].seed != traces[1].seed:
        rows.append(
            [("  Their seeds differ. To compare random runs, give both one --seed.", "yellow")]
        )
    return rows


def _endings(traces: list[TraceFile]) -> list[Row]:
    return [
        [(safe(f"  {trace.path} is of a run that did not finish: {trace.ending}."), "yellow")]
        for trace in traces
        if trace.ending != "finished"
    ]
