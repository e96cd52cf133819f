"""What ``--live`` draws: the clock, the models, their probes and the latest messages."""

from __future__ import annotations

import itertools
import math
import numbers
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

from devsio.kernel.monitor import Monitor
from devsio.kernel.ports import Out
from devsio.kernel.tasks import Instance
from devsio.model.flatten import Node
from devsio.terminal.console import IN_STYLE, MODEL_STYLE, OUT_STYLE
from devsio.terminal.glance import has_probes, outline, read_probes, tree_rows
from devsio.terminal.paths import Selection, short_name
from devsio.terminal.progress import Progress
from devsio.terminal.rows import Row, as_many_as_fit, rule, sparkline
from devsio.terminal.summary import device_row, lateness_row
from devsio.terminal.text import brief, brief_time, count, cut_start, pad, safe, width_of
from devsio.time.rational import Time

MAX_PROBES = 24
_HISTORY = 100  # frames in a sparkline
_RECENT = 64  # messages kept
_KEPT_ON_SCREEN = 6  # messages in the last frame, which has no keys


class Recent(Monitor):
    """The latest messages, logs and printed lines, as (time, who, what). Drawn only if seen."""

    def __init__(self, kernel: Any, only: Selection | None) -> None:
        self.entries: deque[tuple[Any, Out[Any] | Instance | None, Any]] = deque(maxlen=_RECENT)
        self._kernel, self._only = kernel, only
        self._unfinished = ""

    def delivered(self, mail: list[tuple[Out[Any], Any]]) -> None:
        if self._only is not None:
            mail = [entry for entry in mail if self.path_of(entry[0]) in self._only]
        now = self._kernel.agenda.time()
        for port, value in mail[-_RECENT:]:
            self.entries.append((now, port, value))

    def logged(self, instance: Instance, text: str) -> None:
        if self._only is None or instance.path in self._only:
            self.entries.append((self._kernel.agenda.time(), instance, text))

    def printed(self, text: str) -> None:
        *lines, rest = (self._unfinished + text).split("\n")
        self._unfinished = rest[:500]
        self.entries.extend((self._kernel.agenda.time(), None, line[:500]) for line in lines)

    def path_of(self, port: Out[Any]) -> str:
        return f"{(port._instance or self._kernel.top).path}.{port.name}"


class Dashboard:
    """Draws frames. ``only`` narrows the models and messages, and ``probes`` the probes."""

    def __init__(self, progress: Progress, only: Sequence[str], probes: Sequence[str]) -> None:
        self.progress = progress
        self.scroll = 0
        self.page = 1  # how many models the last frame had room for
        self.paused = False
        self._coordinator = progress.simulation._coordinator
        self._kernel = kernel = self._coordinator.kernel
        self._only = Selection(only) if only else None
        self._wanted = Selection(probes or only)
        self.recent = Recent(kernel, self._only)
        self.recent.attach(kernel)
        self._probed: dict[Instance, None] = {}
        self._history: dict[str, deque[float]] = {}
        for instance in kernel.instances.values():
            if len(self._probed) < MAX_PROBES and has_probes(instance):
                for name in read_probes(self._coordinator, instance):
                    self._found_probe(instance, name)
        kernel.on_probe.append(self._found_probe)

    def frame(self, width: int, height: int, keys: str = "") -> Iterator[Row | None]:
        """At most ``height`` rows. The run may go on between items; None is just such a pause."""
        top = []
        for row in self._head(width):
            top.append(row)
            yield None
        probes: dict[str, Any] = {}
        for instance in list(self._probed):
            self._sample(instance, probes)
            yield None
        self._history = {path: self._history[path] for path in probes}
        foot = [[], [(keys, "dim")]] if keys and height >= 16 else []
        sections = 3 if probes else 2
        spaced = height >= 24
        room = height - len(top) - len(foot) - sections * (2 if spaced else 1)
        entries = self._entries(max(1, room))
        yield None
        for_models, for_probes, for_messages = _share(room, len(entries), len(probes))
        self.page = max(1, for_models)
        for_messages = for_messages if keys else min(for_messages, _KEPT_ON_SCREEN)
        messages = list(self.recent.entries)[-for_messages:] if for_messages else []
        hidden = self.scroll or len(entries) > for_models
        size = count(len(self._kernel.instances), "atomic model")
        gap: list[Row] = [[]] if spaced else []
        rows = itertools.chain(
            top,
            [*gap, rule("models", width, f"{size}, not all in view" if hidden else "")],
            tree_rows(entries[:for_models], width),
            [*gap, rule("probes", width, _more(len(probes) - for_probes))] if probes else [],
            self._probe_rows(dict(itertools.islice(probes.items(), for_probes)), width),
            [*gap, rule("messages", width)],
            self._message_rows(messages, width),
            [[]] * (for_messages - len(messages)) + foot if foot else [],
        )
        yield from itertools.islice(rows, height)

    def _head(self, width: int) -> Iterator[Row]:
        progress = self.progress
        speed = progress.speed
        mode = "virtual time" if speed is None else "real time" + f" ×{speed:g}" * (speed != 1)
        title = [[(safe(self._kernel.top.name), f"bold {MODEL_STYLE}")]]
        title += [[(" paused ", "bold reverse yellow")]] if self.paused else []
        title += [[(mode, "")], [(f"seed {self._kernel.seed}", "dim")]]
        yield as_many_as_fit(title, width)
        yield progress.clock(width)
        yield as_many_as_fit(progress.figures(), width)
        if speed is not None:
            figures, gap, misses = lateness_row(progress.driver.lateness)
            yield [("lateness  ", "dim"), misses, gap, figures]  # a narrow window cuts the end
        for status in progress.driver.devices:
            yield [("device    ", "dim"), *device_row(status)]

    def _entries(self, room: int) -> list[tuple[str, Node]]:
        """The part of the tree from the scroll position on, with one row more than fits."""
        only = self._only
        entries = outline(self._kernel.top)
        if only is not None:
            entries = (it for it in entries if it[1].instance is None or it[1].path in only)
        seen = list(itertools.islice(entries, max(0, self.scroll) + room + 1))
        self.scroll = max(0, min(self.scroll, len(seen) - self.page))
        return seen[self.scroll :]

    def _found_probe(self, instance: Instance, name: str) -> None:
        if len(self._probed) < MAX_PROBES and f"{instance.path}.{name}" in self._wanted:
            self._probed[instance] = None

    def _sample(self, instance: Instance, probes: dict[str, Any]) -> None:
        if self._kernel.instances.get(instance.path) is not instance:  # it was removed
            del self._probed[instance]
            return
        for name, value in read_probes(self._coordinator, instance, self.progress.now()).items():
            path = f"{instance.path}.{name}"
            if len(probes) < MAX_PROBES and path in self._wanted:
                probes[path] = value
                history = self._history.setdefault(path, deque(maxlen=_HISTORY))
                if not self.paused:
                    history.append(_number(value))

    def _probe_rows(self, probes: dict[str, Any], width: int) -> Iterator[Row]:
        names = [cut_start(safe(short_name(path)), max(12, width // 2 - 4)) for path in probes]
        column = max(map(width_of, names), default=0) + 2
        room = width - column - 13
        for name, (path, value) in zip(names, probes.items(), strict=True):
            row = [(pad(name, column), MODEL_STYLE)]
            if math.isnan(_number(value)):
                yield [*row, (brief(value), "red" if isinstance(value, Exception) else "bold")]
                continue
            length = min(_HISTORY, room - 22 if room >= 36 else room)
            values = list(self._history.get(path, ()))[-length:] if length > 0 else []
            shown = brief(value) if isinstance(value, int) else f"{_number(value):.6g}"
            values = values if len(values) > 1 else []
            row += [(f"{shown:>11}  ", "bold"), (sparkline(values).ljust(length), "blue")]
            if room >= 36 and (finite := [it for it in values if math.isfinite(it)]):
                row.append((f"  {min(finite):.4g} to {max(finite):.4g}", "dim"))
            yield row

    def _message_rows(self, messages: list[tuple[Any, Any, Any]], width: int) -> Iterator[Row]:
        places = 6 if width >= 96 else 3
        labels = [self._label(who, max(12, width // 3)) for _, who, _ in messages]
        column = max(map(width_of, labels), default=0) + 1
        time_width = len(f"{float(messages[-1][0]):.0f}") + places + 2 if messages else 0
        for label, (time, who, what) in zip(labels, messages, strict=True):
            row = [(f"{safe(brief_time(time, places)):>{time_width}}  ", "dim")]
            if who is None:
                row.append((safe(what), "italic"))
            elif isinstance(who, Instance):
                row += [(pad(label, column), MODEL_STYLE), (f"» {safe(what[:500])}", "italic")]
            else:
                arrow = ("→ ", OUT_STYLE) if who._instance else ("← ", IN_STYLE)
                row += [(pad(label, column), MODEL_STYLE), arrow, (brief(what), "")]
            yield row

    def _label(self, who: Out[Any] | Instance | None, width: int) -> str:
        if who is None:
            return ""
        path = who.path if isinstance(who, Instance) else self.recent.path_of(who)
        return cut_start(safe(short_name(path)), width)


def _share(room: int, models: int, probes: int) -> tuple[int, int, int]:
    """Rows for the models, probes and messages. Each may use what the others do not need."""
    room = max(room, 1)
    messages = room // 4
    probes = min(probes, max(room // 4, room - messages - models, 1))
    models = max(1, min(models, room - messages - probes))
    return models, probes, max(0, min(_RECENT, room - models - probes))


def _more(hidden: int) -> str:
    return f"{hidden} not in view" if hidden > 0 else ""


def _number(value: Any) -> float:
    try:
        return float(value) if isinstance(value, numbers.Real | Time) else math.nan
    except OverflowError:
        return math.nan
