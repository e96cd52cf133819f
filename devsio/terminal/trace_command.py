"""Read a trace that `devsio run --trace FILE.jsonl` saved, whole or filtered.

examples:
  devsio trace run.jsonl --only till --from 10 --until 20
  devsio trace run.jsonl --timeline
"""

from __future__ import annotations

import argparse
import itertools
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, cast

from devsio.errors import UsageError, suggest
from devsio.observe import read_trace
from devsio.observe.globs import matcher
from devsio.terminal.console import KIND_STYLES, make_console, warn
from devsio.terminal.loading import count_argument, time_argument
from devsio.terminal.paths import Selection
from devsio.terminal.rows import Row, flowed, print_rows
from devsio.terminal.text import brief_time, count, safe
from devsio.terminal.timeline import timeline
from devsio.terminal.trace import TraceView, add_view_arguments
from devsio.tracing import Transition
from devsio.values import Opaque

_LOOK_AHEAD = 2000  # transitions that decide the width of the columns


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE.jsonl")
    add("--timeline", action="store_true", help="a lane for each model, in place of the rows")
    add_view_arguments(parser)
    add("--from", dest="start", type=time_argument, metavar="TIME", help="nothing before this time")
    add("--until", type=time_argument, metavar="TIME", help="nothing after this time")
    add(
        "--kind",
        action="append",
        choices=list(KIND_STYLES),
        metavar="KIND",
        help=f"one of {', '.join(KIND_STYLES)}; may be repeated",
    )
    add(
        "--port",
        action="append",
        metavar="GLOB",
        help="with a message on such a port; may be repeated",
    )
    add("--grep", metavar="TEXT", help="with this text in a message, a log or the state")
    ends = parser.add_mutually_exclusive_group().add_argument
    ends("--head", type=count_argument, metavar="N", help="the first N of those")
    ends("--tail", type=count_argument, metavar="N", help="the last N of those")


def execute(args: argparse.Namespace) -> int:
    if None not in (args.start, args.until) and args.start > args.until:
        raise UsageError(f"--from {args.start} is after --until {args.until}")
    trace, console = read_trace(args.file), make_console()
    chosen = _Chosen(trace, args)
    if args.timeline:
        width = console.width if console.is_terminal else min(console.width, 100)
        print_rows(console, timeline(chosen, width - 1, args.start, args.until))
    else:
        transitions = iter(chosen)
        first: list[Transition] = []
        try:
            first.extend(itertools.islice(transitions, _LOOK_AHEAD))
        finally:  # what comes before a damaged line is still worth seeing
            view = TraceView(
                console, console.file.write, {it.path for it in first}, exact=args.exact
            )
            for transition in first:
                view(transition)
        for transition in transitions:
            view(transition)
    print_rows(console, [[]] * bool(chosen.count))
    print_rows(console, flowed(_footer(trace, chosen.count), console.width, " · "))
    print_rows(console, [[(safe(line), "red")] for line in (trace.error or "").splitlines()], 0)
    if not chosen.count and chosen.paths:
        for complaint in Selection(args.only).complaints(chosen.paths):
            warn(f"--only {complaint}")
        for glob in args.port or ():
            if not any(map(matcher([glob]), chosen.ports)):
                warn(f"--port {glob!r} matches no port in use. {suggest(glob, chosen.ports)}")
    return 0


class _Chosen:
    """The transitions that pass the filters. It can be read again, in constant memory."""

    def __init__(self, trace: Iterable[Transition], args: argparse.Namespace) -> None:
        self.count = 0
        self.paths: dict[str, None] = {}
        self.ports: dict[str, None] = {}
        self._trace, self._args = trace, args
        self._only = Selection(args.only)
        self._is_port = matcher(args.port or ())

    def __iter__(self) -> Iterator[Transition]:
        args, self.count = self._args, 0
        timely = itertools.takewhile(
            lambda it: args.until is None or it.time <= args.until, self._read()
        )
        passed: Iterable[Transition] = filter(self._passes, timely)
        passed = deque(passed, args.tail) if args.tail else itertools.islice(passed, args.head)
        for transition in passed:
            self.count += 1
            yield transition

    def _read(self) -> Iterator[Transition]:
        args = self._args
        needs_times = args.timeline or args.start is not None or args.until is not None
        for transition in self._trace:
            if needs_times and isinstance(time := cast(object, transition.time), Opaque):
                raise UsageError(
                    f"{args.file} has the time {time.text!r:.60}, which is not a number: "
                    "leave out --from, --until and --timeline"
                )
            yield transition

    def _passes(self, it: Transition) -> bool:
        args, messages = self._args, [*it.inputs, *it.outputs]
        self.paths[it.path] = None
        if args.port:
            self.ports.update((port, None) for port, _ in messages)
        return (
            it.path in self._only
            and (args.start is None or args.start <= it.time)
            and (not args.kind or it.kind in args.kind)
            and (not args.port or any(self._is_port(port) for port, _ in messages))
            and (
                args.grep is None
                or any(args.grep in text for text in (it.state, *it.logs))
                or any(args.grep in repr(value) for _, value in messages)
            )
        )


def _footer(trace: Any, shown: int) -> list[Row]:
    ending = {"finished": "finished"}.get(
        trace.ending, trace.ending if trace.ending == "failed" else f"was {trace.ending}"
    )
    when = "" if trace.end_time is None else f" at t={brief_time(trace.end_time)}"
    style = {"finished": "", "failed": "red"}.get(trace.ending, "yellow")
    return [
        [(safe(trace.model), "bold"), (safe(f" {ending}{when}"), style)],
        [(f"{count(shown, 'row')} shown", "")],
        [(f"seed {safe(trace.seed)}", "")],
    ]
