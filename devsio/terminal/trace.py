"""The streamed trace: a row for each transition."""

from __future__ import annotations

import contextlib
import itertools
import os
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from rich.console import Console

from devsio.terminal.console import (
    IN_STYLE,
    KIND_STYLES,
    MODEL_STYLE,
    OUT_STYLE,
    make_console,
    painter,
)
from devsio.terminal.outlet import open_writer
from devsio.terminal.paths import Selection, short_name
from devsio.terminal.text import brief, brief_time, count, cut, cut_start, pad, safe, width_of

if TYPE_CHECKING:
    from devsio.kernel.coordinator import Coordinator
    from devsio.tracing import Tracer, Transition

MAX_MESSAGES = 8  # shown for one port, and ports shown for one direction
_NARROW, _ROOMY = 72, 96  # columns
_STATE_WIDTH, _WIDEST_NAME = 29, 40
_LONG_DELAY = re.compile(r"^((?:sleeps|waits for .*, at most) \d+\.0*\d{6})\d{2,}$")
_ENDLESS = 1 << 30


class TraceView:
    """A tracer that lays transitions out in columns.

    In a terminal, what does not fit goes on further lines. In a pipe a transition is one line,
    however long, so that grep finds all of it. ``exact`` shows times and values in full.
    """

    def __init__(
        self,
        console: Console,
        write: Callable[[str], object],
        paths: Collection[str],
        *,
        only: Sequence[str] = (),
        exact: bool = False,
        margin: int = 0,
    ) -> None:
        self._write = write
        self._paint = painter(console)
        self._only = Selection(only) if only else None
        self._exact = exact
        self._margin = " " * margin
        self._width = width = console.width - margin if console.is_terminal else _ENDLESS
        self._narrow = width < _NARROW
        self._places = 6 if width >= _ROOMY else 3
        self._time_width = 6 if self._narrow else self._places + 5
        self._round_width = 3
        self._longest_name = max(8, width // 4)
        names = (short_name(path) for path in paths if self._only is None or path in self._only)
        self._name_width = min(
            max(map(width_of, names), default=0), self._longest_name, _WIDEST_NAME
        )
        self._name_width = max(self._name_width, len("model"))
        self._column = -1  # of the state, from the messages; 0 if there is no room for one
        self._last_time: Any = None
        self._time_text = ""

    def __call__(self, transition: Transition) -> None:
        if self._only is None or transition.path in self._only:
            self._write(self.format(transition))

    def format(self, transition: Transition, label: str = "") -> str:
        """The transition's lines, after the header if they are the first.

        ``label`` goes in the margin.
        """
        paint = self._paint
        fresh = self._last_time is None or transition.time != self._last_time
        if fresh:
            self._last_time = time = transition.time
            text = safe(time if self._exact else brief_time(time, self._places))
            self._time_text = text if self._exact else cut(text, self._width // 3)
            self._time_width = max(self._time_width, len(self._time_text))
        round_text = f"+{transition.round}" if transition.round else ""
        self._round_width = max(self._round_width, len(round_text) + 1)
        name = cut_start(safe(short_name(transition.path)), self._longest_name)
        if width_of(name) <= _WIDEST_NAME:
            self._name_width = max(self._name_width, width_of(name))
        header = self._header() if self._column < 0 else ""
        round_text = round_text.ljust(self._round_width)
        kind = safe(transition.kind)
        lead = (
            f"{paint(self._time_text.rjust(self._time_width), 'bold' if fresh else 'dim')}"
            f" {paint(round_text, 'dim')}{paint(pad(name, self._name_width), MODEL_STYLE)}  "
            f"{paint(self._kind(kind), KIND_STYLES.get(kind, ''))}"
        )
        indent = self._indent() + max(0, width_of(name) - self._name_width)
        if self._width - indent < 20:  # no room beside the name, so the rest goes under it
            indent, lead = 4, f"{lead.rstrip()}\n{self._margin}    "
        lines = self._details(transition, _ENDLESS if self._exact else self._width - indent)
        details = f"\n{self._margin}{' ' * indent}".join(lines)
        return f"{header}{label or self._margin}{lead}{details}\n"

    def _kind(self, kind: str) -> str:
        if self._narrow:
            return {"start": "new ", "input": "in  "}.get(kind) or f"{kind[:3]:<4}"
        return f"{kind:<9} "

    def _indent(self) -> int:
        return self._time_width + self._round_width + self._name_width + 3 + len(self._kind(""))

    def _header(self) -> str:
        room = self._width - self._indent()
        self._column = 0 if room < 44 else min(38, max(min(26, room - 27), room - 50))
        rest = f"{'messages':<{self._column}}state" if self._column else "messages, state"
        names = f"{'time':>{self._time_width}}    {'model':<{self._name_width}}  "
        line = cut(
            f"{names}{'' if self._narrow else 'event':<{len(self._kind(''))}}{rest}", self._width
        )
        return self._margin + self._paint(line, "dim") + "\n"

    def _details(self, transition: Transition, room: int) -> list[str]:
        """The messages, then the state and its line, flowed into lines of ``room`` cells."""
        paint = self._paint
        lines, line, used, column = [], "", 0, self._column
        # In a terminal, messages stack up rather than push the state out of its column.
        limit = column - 2 if column and room < _ENDLESS // 2 else room
        pieces = self._messages("←", transition.inputs, IN_STYLE)
        pieces += self._messages("→", transition.outputs, OUT_STYLE)
        pieces += [("»", "italic", " " + safe(text)) for text in transition.logs]
        for label, style, value in pieces:
            size = width_of(label) + width_of(value)
            if used and used + 2 + size > limit:
                lines.append(line)
                line, used = "", 0
            if size > room:
                label = cut(label, room)
                value, size = cut(value, room - width_of(label)), room
            gap = "  " if used else ""
            line += f"{gap}{paint(label, style)}{paint(value, style if label == '»' else '')}"
            used += len(gap) + size

        if state := cut(safe(self._state(transition.state)), room):
            size = width_of(state)
            start = max(used + 2 if used else 0, min(column, room - size))
            if start + size > room:
                lines.append(line)
                line, used, start = "", 0, min(column, room - size)
            line += " " * (start - used) + paint(state, "bold red" if state == "failed" else "")
            if transition.line:
                line += paint(self._place(transition, start + size, room), "dim")
        return [*lines, line]

    def _state(self, state: str) -> str:
        """A delay that was worked out from drawn times has twenty digits or so."""
        return state if self._exact or len(state) < 17 else _LONG_DELAY.sub(r"\1…", state)

    def _place(self, transition: Transition, used: int, room: int) -> str:
        """As much of the file and line as fits, in a column if that can be."""
        line = transition.line
        gap = " " * max(2, min(self._column + _STATE_WIDTH, room - 4) - used)
        whole = f"{safe(os.path.basename(transition.file))}:{line}"
        for place in (gap + whole, f"{gap}line {line}", f"{gap}:{line}", f" :{line}"):
            if used + width_of(place) <= room:
                return place
        return ""

    def _messages(
        self, arrow: str, messages: list[tuple[str, Any]], style: str
    ) -> list[tuple[str, str, str]]:
        """A piece for each port: its label, the label's style, and the messages."""
        by_port: dict[str, list[Any]] = {}
        for port, message in messages:
            by_port.setdefault(port, []).append(message)
        most = _ENDLESS if self._exact else MAX_MESSAGES
        pieces = []
        for port, values in itertools.islice(by_port.items(), most):
            more = f" and {len(values) - most:,} more" if len(values) > most else ""
            text = ", ".join(map(self._value, values[:most]))
            pieces.append((f"{arrow} {safe(port)}", style, f" {text}{more}"))
        if len(by_port) > most:
            pieces.append((f"{arrow} {count(len(by_port) - most, 'more port')}", "dim", ""))
        return pieces

    def _value(self, value: Any) -> str:
        if self._exact:
            with contextlib.suppress(Exception):
                return safe(repr(value))
        return brief(value)


@contextlib.contextmanager
def open_trace_view(
    paths: Collection[str], *, paced: bool = False, only: Sequence[str] = (), exact: bool = False
) -> Iterator[TraceView]:
    """A view on standard output. If the run is ``paced`` it never waits for the terminal."""
    console = make_console()
    with open_writer(console.file, paced=paced) as write:
        yield TraceView(console, write, paths, only=only, exact=exact)


def open_terminal_trace(coordinator: Coordinator) -> contextlib.AbstractContextManager[Tracer]:
    """The tracer behind ``trace=True``."""
    kernel = coordinator.kernel
    paced = bool(kernel.services.get("realtime"))
    return open_trace_view([kernel.top.path, *kernel.instances], paced=paced)


def add_view_arguments(options: Any) -> None:
    """Add ``--only`` and ``--exact`` to a parser, or to a group of its options."""
    options.add_argument(
        "--only",
        action="append",
        default=[],
        metavar="GLOB",
        help="just these models, such as till or 'line.*'; may be repeated",
    )
    options.add_argument("--exact", action="store_true", help="never shorten a time or a value")
