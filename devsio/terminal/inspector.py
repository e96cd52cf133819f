"""What the stepper prints about a run that stands still."""

from __future__ import annotations

import itertools
from typing import Any

from rich.console import Console

from devsio.errors import UsageError
from devsio.kernel import inspection
from devsio.kernel.coordinator import Coordinator
from devsio.kernel.machine import Machine
from devsio.kernel.ports import In
from devsio.kernel.scopes import CancelScope, tasks_under
from devsio.kernel.tasks import Instance, Task
from devsio.model.flatten import Router
from devsio.terminal.breakpoints import variables
from devsio.terminal.console import IN_STYLE, MODEL_STYLE, OUT_STYLE
from devsio.terminal.failures import show_source
from devsio.terminal.glance import activity, outline, read_probes, tree_rows
from devsio.terminal.paths import Selection, short_name
from devsio.terminal.rows import Row, aligned, print_rows
from devsio.terminal.text import brief, brief_time, count, safe

MAX_ROWS, MAX_MODELS, MAX_TASKS = 60, 8, 8


class Inspector:
    def __init__(self, console: Console, coordinator: Coordinator) -> None:
        self._console = console
        self._coordinator = coordinator
        self._kernel = coordinator.kernel

    def models(self, glob: str) -> None:
        """The tree, or the models that match."""
        if glob:
            rows = aligned([_name(it.path), activity(it)] for it in self._matching(glob))
        else:
            entries = list(itertools.islice(outline(self._kernel.top), MAX_ROWS + 1))
            rows = list(tree_rows(entries, self._console.width))
        self._print_some(rows, "name a glob to see the others")

    def state(self, glob: str) -> None:
        """Where each model's tasks stand, with their variables, and the model's probes."""
        instances = self._matching(glob)
        for instance in instances[:MAX_MODELS]:
            print_rows(self._console, [[*_name(instance.path), ("  ", ""), *activity(instance)]])
            self._task(instance.task, is_child=False)
            self._values(read_probes(self._coordinator, instance), "probe ")
            children = tasks_under(instance.task)[1:]
            for task in children[:MAX_TASKS]:
                self._task(task, is_child=True)
            self._print_more(len(children) - MAX_TASKS, "task")
        self._print_more(len(instances) - MAX_MODELS, "model")

    def ports(self, glob: str) -> None:
        """The messages that wait in each input port, and those on their way."""
        held: dict[Any, list[Any]] = {}
        for port, value in self._kernel.mail:
            held.setdefault(port, []).append(value)
        table = []
        for instance in self._matching(glob):
            for name, port in instance.ports.items():
                if type(port) is In:
                    arrow, what = (
                        ("← ", IN_STYLE),
                        _messages(list(port._waiting()), "waiting", "empty"),
                    )
                else:
                    route = self._route(port)
                    arrow, what = ("→ ", OUT_STYLE), _messages(held.get(port, []), "sent", route)
                table.append([[arrow, *_name(f"{instance.path}.{name}")], what])
        self._print_some(aligned(table) or [[("There are no ports.", "dim")]], "name a model")

    def agenda(self, limit: int) -> None:
        """What is due, in the order in which it will happen."""
        kernel = self._kernel
        soon = f"{brief_time(kernel.agenda.time())} +{kernel.round + 1}".removesuffix(" +0")
        mail = ([_name(_port_path(port)), [(f"sends {brief(it)}", "")]] for port, it in kernel.mail)
        entries = itertools.chain(
            ((soon, self._timer(timer)) for timer in kernel.agenda.soon if timer is not None),
            ((soon, columns) for columns in mail),
            ((brief_time(time), self._timer(timer)) for time, timer in kernel.agenda.entries()),
        )
        table = [
            [[(safe(time), "bold")], *columns]
            for time, columns in itertools.islice(entries, limit + 1)
        ]
        rows = aligned(table[:limit]) or [[("Nothing is due.", "dim")]]
        print_rows(self._console, rows + [[("…", "dim")]] * (len(table) > limit))

    def _route(self, port: Any) -> str:
        routes = Router().from_output(port._instance.node, port.name)[:5]
        top = self._kernel.top.name
        names = [f"{short_name(node.path) if node else top}.{name}" for node, name, _ in routes]
        return safe(f"to {', '.join(names[:4]) or 'nowhere'}{', …' * (len(names) > 4)}")

    def _timer(self, timer: Any) -> list[Row]:
        if isinstance(timer, CancelScope) and timer._task is not None:
            return [_name(timer._task.instance.path), [("reaches a deadline", "")]]
        if not isinstance(timer, Task):
            return [_name(self._kernel.top.path), [("gets an input", IN_STYLE)]]
        what = "wakes" if timer.waitable is None else "times out"
        what = "makes an internal transition" if isinstance(timer, Machine) else what
        return [_name(timer.instance.path), [(what, "")]]

    def _task(self, task: Task, *, is_child: bool) -> None:
        if is_child:
            print_rows(
                self._console, [[("a task  ", "blue"), (safe(inspection.describe(task)), "")]]
            )
        if (frame := inspection.user_frame(task)) is not None:
            code = frame.f_code
            show_source(
                self._console, code.co_filename, frame.f_lineno, code.co_name, 0 if is_child else 2
            )
        values = variables(task)
        if isinstance(task, Machine):
            values["elapsed"] = self._kernel.agenda.time() - task.last
        self._values(values)

    def _values(self, values: dict[str, Any], note: str = "") -> None:
        table = (
            [[(f"  {note}", "dim"), (safe(name), "bold")], [("= ", "dim"), (brief(value), "")]]
            for name, value in values.items()
        )
        self._print_some(aligned(table, gap=1), "use `print`")

    def _matching(self, glob: str) -> list[Instance]:
        instances, selection = self._kernel.instances, Selection([glob] if glob else [])
        for complaint in selection.complaints(instances):
            raise UsageError(complaint)
        return [instance for path, instance in instances.items() if path in selection]

    def _print_some(self, rows: list[Row], advice: str) -> None:
        more = [[(f"… and more: {advice}", "dim")]] * (len(rows) > MAX_ROWS)
        print_rows(self._console, rows[:MAX_ROWS] + more)

    def _print_more(self, hidden: int, noun: str) -> None:
        if hidden > 0:
            print_rows(self._console, [[(f"… and {count(hidden, f'more {noun}')}", "dim")]])


def _name(path: str) -> Row:
    return [(safe(short_name(path)), MODEL_STYLE)]


def _port_path(port: Any) -> str:
    return f"{port._instance.path}.{port.name}"


def _messages(messages: list[Any], verb: str, otherwise: str) -> Row:
    if not messages:
        return [(otherwise, "dim")]
    return [(f"{len(messages):,} {verb}  ", "bold"), (brief(messages), "")]
