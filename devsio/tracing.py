"""Turns the kernel's steps into one record for each transition."""

from __future__ import annotations

import reprlib
import sys
from collections.abc import Callable, Sequence
from types import CoroutineType, GeneratorType
from typing import Any, TypeAlias

import attrs

from devsio.kernel import inspection
from devsio.kernel.coordinator import Coordinator
from devsio.kernel.machine import Machine
from devsio.kernel.monitor import Monitor
from devsio.kernel.ports import In, Out
from devsio.kernel.scopes import CancelScope
from devsio.kernel.signals import READY, RECEIVING, SLEEPING
from devsio.kernel.tasks import Core, Instance, Task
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


class Lane:
    """One model's part in the present round. It is used again in the next, to spare allocations."""

    __slots__ = (
        "file",
        "inputs",
        "instance",
        "kind",
        "line",
        "logs",
        "memo",
        "opened",
        "outputs",
        "path",
        "state",
        "task",
        "timed",
    )

    def __init__(self, instance: Any, path: str, kind: str) -> None:
        self.instance = instance  # None for the top model's own ports
        self.path = path
        self.kind = kind
        self.inputs: Any = None  # these three are lists, or None while empty
        self.outputs: Any = None
        self.logs: Any = None
        self.state = ""
        self.file = ""
        self.line = 0
        self.task: Any = None  # the one that ran last
        self.opened = -1  # the latest round in which the model did anything
        self.timed = -1  # and in which one of its timers expired
        self.memo: Any = None  # for the LaneWriter


class LaneWriter:
    """A tracer that has no use for ``Transition`` objects. It must not keep a lane."""

    __slots__ = ()

    def __call__(self, transition: Transition) -> None:
        lane = Lane(None, transition.path, transition.kind)
        lane.inputs, lane.outputs = transition.inputs or None, transition.outputs or None
        lane.logs, lane.state = transition.logs or None, transition.state
        lane.file, lane.line = transition.file, transition.line
        self.write_round(transition.time, transition.round, [lane])

    def write_round(self, time: Any, round: int, lanes: list[Lane]) -> None:
        raise NotImplementedError


class Tracing:
    """Calls each tracer with the transitions of a round, when that round is over.

    It has the hooks of a ``Monitor``, from which a compiled class cannot derive.
    """

    def __init__(self, coordinator: Coordinator, tracers: Sequence[Tracer]) -> None:
        self._kernel = coordinator.kernel
        # A lane has one memo, so any further writer is served like the other tracers.
        writers = [tracer for tracer in tracers if isinstance(tracer, LaneWriter)]
        self._writer = writers[0] if writers else None
        self._tracers = [tracer for tracer in tracers if tracer is not self._writer]
        self._lanes: dict[Instance, Lane] = {}
        self._lanes_limit = 1000
        self._open: list[Lane] = []
        self._round = 0
        self._in_round = False
        self._mail: Any = None
        self._mailed: Any = None  # the models that `_mail` went to, once that is needed
        self._sent_before = 0
        self._running: Any = None  # a Lane
        self._leaving: list[tuple[str, Any]] = []
        self._is_users: dict[str, bool] = {}  # by the name of a source file
        coordinator.network.listeners.append(self._left)

    def attach(self, core: Core) -> None:
        Monitor.attach(self, core)  # type: ignore[arg-type]

    def round_started(self, due: list[Timer]) -> None:
        self._in_round = True
        for timer in due:
            owner = timer._task if isinstance(timer, CancelScope) else timer
            if isinstance(owner, Task):
                task = owner
                lane = self._lanes.get(task.instance) or self._new_lane(task.instance)
                lane.timed = self._round

    def resuming(self, task: Task) -> None:
        self._running = lane = self._lane(task.instance)
        lane.task = task
        self._sent_before = len(self._kernel.mail)

    def suspended(self, task: Task) -> None:
        lane, self._running = self._running, None
        mail = self._kernel.mail
        if len(mail) > self._sent_before:
            if lane.outputs is None:
                lane.outputs = []
            for index in range(self._sent_before, len(mail)):
                port, value = mail[index]
                lane.outputs.append((port.name, value))

    def delivered(self, mail: list[tuple[Out[Any], Any]]) -> None:
        self._mail = mail
        port = mail[-1][0] if mail else None
        if port is not None and port._instance is None:  # inputs from outside come last
            lane = Lane(None, self._kernel.top.path, "input")
            lane.inputs = [(it.name, value) for it, value in mail if it._instance is None]
            self._open.append(lane)
        if self._leaving:
            lane = Lane(None, self._kernel.top.path, "output")
            lane.outputs, self._leaving = self._leaving, []
            self._open.append(lane)

    def taken(self, port: In[Any], messages: list[Any]) -> None:
        lane = self._lane(port._instance)
        if lane.inputs is None:
            lane.inputs = []
        for message in messages:
            lane.inputs.append((port.name, message))

    def logged(self, instance: Instance, text: str) -> None:
        lane = self._lane(instance)
        if lane.logs is None:
            lane.logs = []
        lane.logs.append(text)

    def round_ended(self) -> None:
        failed = self._running
        if failed is not None:
            self.suspended(failed.task)
        lanes, self._open = self._open, []
        for lane in lanes:
            if lane.instance is not None:
                self._complete(lane, lane is failed)
        self._round += 1
        self._in_round = False
        self._mail = self._mailed = None
        if not lanes:
            return
        time, round = self._kernel.agenda.time(), self._kernel.round
        if round < 0:
            round = 0
        if self._writer is not None:
            self._writer.write_round(time, round, lanes)
        if self._tracers:
            for lane in lanes:
                record = Transition(
                    time, round, lane.path, lane.kind,
                    lane.inputs or [], lane.outputs or [], lane.logs or [],
                    lane.state, lane.file, lane.line,
                )  # fmt: skip
                for tracer in self._tracers:
                    tracer(record)

    def _left(self, port: str, value: Any) -> None:
        self._leaving.append((port, value))

    def _lane(self, instance: Any) -> Lane:
        lane = self._lanes.get(instance) or self._new_lane(instance)
        if lane.opened != self._round:
            lane.opened = self._round
            lane.inputs = lane.outputs = lane.logs = lane.task = None
            self._open.append(lane)
        return lane

    def _new_lane(self, instance: Instance) -> Lane:
        if len(self._lanes) > self._lanes_limit:  # let go of models that were removed
            for lane in list(self._lanes.values()):
                if lane.instance.ending and lane.opened != self._round:
                    del self._lanes[lane.instance]
            self._lanes_limit = 2 * len(self._lanes) + 1000
        lane = self._lanes[instance] = Lane(instance, instance.path, "start")
        return lane

    def _complete(self, lane: Lane, failed: bool) -> None:
        if not self._in_round:
            lane.kind = "start"
        elif lane.timed != self._round:
            lane.kind = "external"
        elif lane.inputs and self._was_mailed(lane.instance):
            lane.kind = "confluent"
        else:
            lane.kind = "internal"
        task = lane.instance.task if lane.task is None else lane.task
        lane.file, lane.line = "", 0
        if failed:
            lane.state = "interrupted" if type(sys.exception()) is KeyboardInterrupt else "failed"
            return
        # The first two are the common cases of `inspection.describe`, spelt out.
        if task.state == SLEEPING and type(task.delay) is float and task.bucket is not None:
            lane.state = f"sleeps {task.delay:.6g}"
        elif task.state == RECEIVING and task.scope is None:
            lane.state = "waits for " + task.waitable.name
        elif isinstance(task, Machine):
            lane.state = _short.repr(task.model_state)
            return
        elif task.state == READY:  # the run ended in the middle of this round
            lane.state = "about to resume"
        else:
            lane.state = inspection.describe(task)
        frame = self._user_frame(task)
        if frame is not None:
            lane.file, lane.line = frame.f_code.co_filename, frame.f_lineno

    def _was_mailed(self, instance: Instance) -> bool:
        if not self._mail:
            return False
        if self._mailed is None:
            self._mailed = set()
            for source, _ in self._mail:
                for port in source._targets:
                    self._mailed.add(port._instance)
        return instance in self._mailed

    def _user_frame(self, task: Task) -> Any:
        """As ``inspection.user_frame``, but quick for a plain chain of coroutines."""
        innermost = None
        awaited = task.coro
        while type(awaited) is CoroutineType:
            file = awaited.cr_code.co_filename
            is_users = self._is_users.get(file)
            if is_users is None:
                is_users = self._is_users[file] = not (
                    inspection.is_kernel_file(file) or file.startswith(inspection._PACKAGE)
                )
            if is_users:
                innermost = awaited
            awaited = awaited.cr_await
        if innermost is not None and type(awaited) in (_SUSPENSION, GeneratorType):
            return innermost.cr_frame
        return inspection.user_frame(task)


_SUSPENSION = type(iter(()))  # what a sleep is suspended in
