"""Turns the kernel's steps into one record for each transition."""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import attrs

from devsio.kernel import inspection
from devsio.kernel.coordinator import Coordinator
from devsio.kernel.machine import Machine
from devsio.kernel.monitor import Monitor
from devsio.kernel.ports import In, Out
from devsio.kernel.scopes import CancelScope
from devsio.kernel.tasks import Instance, Task
from devsio.kernel.timer import Timer
from devsio.time.rational import Time

_short = reprlib.Repr()
_short.maxstring = _short.maxother = 200


@attrs.define
class Transition:
    """What one model did in one round.

    ``kind`` is "start", "internal", "external" or "confluent"; or "input" or "output" for messages
    on the top model's own ports. ``inputs`` are the (port, message) pairs that it took, and
    ``outputs`` those it sent. ``state`` is the text of a textbook model's new state, or what a
    function now waits for, at ``line`` of ``file``.
    """

    time: Time
    round: int
    path: str
    kind: str
    inputs: list[tuple[str, Any]] = attrs.Factory(list)
    outputs: list[tuple[str, Any]] = attrs.Factory(list)
    logs: list[str] = attrs.Factory(list)
    state: str = ""
    file: str = ""
    line: int = 0


Tracer: TypeAlias = Callable[[Transition], object]


class Tracing(Monitor):
    """Calls each tracer with the transitions of a round, when that round is over."""

    def __init__(self, coordinator: Coordinator, tracers: Sequence[Tracer]) -> None:
        self._kernel = coordinator.kernel
        self._tracers = tracers
        self._in_round = False
        self._timed: set[Instance] = set()
        self._mailed: set[Instance | None] = set()
        self._records: list[Transition] = []
        self._by_model: dict[Instance, Transition] = {}
        self._last_task: dict[Instance, Task] = {}
        self._sent_before = 0
        self._running: Task | None = None
        self._leaving: list[tuple[str, Any]] = []
        coordinator.network.listeners.append(lambda *output: self._leaving.append(output))

    def round_started(self, due: list[Timer]) -> None:
        self._in_round = True
        for timer in due:
            task = timer._task if isinstance(timer, CancelScope) else timer
            if isinstance(task, Task):
                self._timed.add(task.instance)

    def resuming(self, task: Task) -> None:
        self._record(task.instance)
        self._running = self._last_task[task.instance] = task
        self._sent_before = len(self._kernel.mail)

    def suspended(self, task: Task) -> None:
        self._running = None
        sent = self._kernel.mail[self._sent_before :]
        self._record(task.instance).outputs += [(port.name, value) for port, value in sent]

    def delivered(self, mail: list[tuple[Out[Any], Any]]) -> None:
        self._mailed = {port._instance for source, _ in mail for port in source._targets}
        top = self._kernel.top.path
        if entering := [(port.name, value) for port, value in mail if port._instance is None]:
            self._open(top, "input").inputs = entering
        if self._leaving:
            self._open(top, "output").outputs, self._leaving = self._leaving, []

    def taken(self, port: In[Any], messages: list[Any]) -> None:
        assert port._instance is not None
        self._record(port._instance).inputs += [(port.name, message) for message in messages]

    def logged(self, instance: Instance, text: str) -> None:
        self._record(instance).logs.append(text)

    def round_ended(self) -> None:
        failed = self._running
        if failed is not None:
            self.suspended(failed)
        for instance, record in self._by_model.items():
            if not self._in_round:
                record.kind = "start"
            elif instance in self._timed:
                collided = record.inputs and instance in self._mailed
                record.kind = "confluent" if collided else "internal"
            task = self._last_task.get(instance, instance.task)
            if task is failed:
                record.state = "failed"
            elif isinstance(task, Machine):
                record.state = _short.repr(task.model_state)
            else:
                record.state = inspection.describe(task)
                if (frame := inspection.user_frame(task)) is not None:
                    record.file, record.line = frame.f_code.co_filename, frame.f_lineno
        records, self._records = self._records, []
        self._in_round = False
        self._by_model, self._last_task, self._timed, self._mailed = {}, {}, set(), set()
        for record in records:
            for tracer in self._tracers:
                tracer(record)

    def _record(self, instance: Instance) -> Transition:
        record = self._by_model.get(instance)
        if record is None:
            record = self._by_model[instance] = self._open(instance.path, "external")
        return record

    def _open(self, path: str, kind: str) -> Transition:
        kernel = self._kernel
        self._records.append(Transition(kernel.agenda.time(), max(kernel.round, 0), path, kind))
        return self._records[-1]
