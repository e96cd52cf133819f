"""What is alive during a run: its shared queues, the running models, and their tasks."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from contextvars import ContextVar
from random import Random
from typing import Any

from devsio.errors import Cancelled, UsageError
from devsio.kernel.mistakes import forgotten_await, not_in_a_model
from devsio.kernel.signals import (
    AWAY,
    COMPUTING,
    DONE,
    EXPIRED,
    FAILING,
    JOINING,
    PARKED,
    READY,
    RUNNING,
    SLEEPING,
    STEPPING,
    result,
)
from devsio.kernel.timer import Agenda, Timer
from devsio.model.flatten import Node
from devsio.time.rational import SymbolicTime
from devsio.time.running import CORE as CORE

_running_core = CORE.get
AWAY_TASK: ContextVar[Task | None] = ContextVar("devsio task inside outside()", default=None)


class Core:
    """The queues that tasks and the cycle share."""

    __slots__ = (
        "agenda",
        "deadlines",
        "expired",
        "frozen",
        "mail",
        "monitor",
        "on_probe",
        "ready",
        "scanners",
        "seed",
        "services",
        "stopped",
        "task",
    )

    def __init__(self, agenda: Agenda, seed: int) -> None:
        self.agenda = agenda
        self.seed = seed
        self.task: Task | None = None  # the one that is running
        self.ready: list[Task] = []
        self.mail: list[tuple[Any, Any]] = []  # (output port, message), not yet delivered
        self.expired: list[Task] = []
        self.deadlines: list[Any] = []  # the cancel scopes that expire in this round
        self.stopped = False
        self.monitor: Any = None  # a Monitor, if anything follows the run step by step
        self.frozen: Any = None  # what ds.now() reads while a probe is sampled
        self.on_probe: list[Callable[[Instance, str], None]] = []
        self.scanners = 0  # how many models have a `scan`
        self.services: dict[Any, Any] = {}  # per-run state of the layers above

    def schedule(self, delay: Any, timer: Timer) -> None:
        """Set ``timer`` for any kind of ``delay``."""
        if isinstance(delay, SymbolicTime):
            delay = delay.settled(self)
        while not self.agenda.after(delay, timer):
            self.agenda = self.agenda.widened()

    def limit(self, horizon: Any) -> None:
        """Let the clock go as far as ``horizon``, or without limit if that is None."""
        while not self.agenda.limit(horizon):
            self.agenda = self.agenda.widened()


class Instance:
    """An atomic model while it runs."""

    __slots__ = (
        "core",
        "ending",
        "host",
        "node",
        "path",
        "ports",
        "probes",
        "random",
        "scan",
        "stamp",
        "task",
    )

    def __init__(self, core: Core, node: Node, stamp: int) -> None:
        self.core = core
        self.node = node
        self.path = node.path
        self.ports: dict[str, Any] = {}
        self.task: Task  # the first task; the rest hang from its nurseries
        self.host: Any = None  # its trio task
        self.random: Random | None = None
        self.probes: dict[str, Callable[[], Any]] | None = None
        self.scan: Callable[[], None] | None = None  # called after each step, and after mail
        self.stamp = stamp  # the serial number of the last round in which it ran
        self.ending = False


class Waitable:
    """Something that tasks park on."""

    __slots__ = ()

    def withdraw(self, task: Task) -> None:
        """Forget ``task``: its wait was cancelled."""

    def finish(self, task: Task) -> None:
        """For ``ds.wait`` alone: resume ``task``, which expired or has mail."""

    def describe(self) -> str:
        """What a task parked here waits for."""
        return "a wake-up"


class Task(Timer):
    """One thread of control in a model. It is its own timer."""

    __slots__ = (
        "cancelled",
        "context",
        "core",
        "coro",
        "delay",
        "instance",
        "nursery",
        "scope",
        "send",
        "value",
        "waitable",
    )

    def __init__(self, instance: Instance, coro: Any, context: Any) -> None:
        self.bucket = None
        self.slot = 0
        self.state = READY
        self.instance = instance
        self.core = instance.core
        self.coro = coro
        self.send: Any = None if coro is None else coro.send
        self.context = context
        self.value: Any = None
        self.delay: Any = None  # of its latest sleep or timeout
        self.waitable: Waitable | None = None
        self.scope: Any = None  # the innermost cancel scope
        self.nursery: Any = None  # the one that started it
        self.cancelled = False

    def check(self, call: str) -> None:
        """Raise unless this task may begin a wait now. Every wait starts here."""
        if self.state != RUNNING:
            if self.state == COMPUTING:
                raise UsageError(f"{call} needs an async model: this function may not wait")
            error = forgotten_await(self)
            self.withdraw()
            self.state = RUNNING
            raise error
        # An ending model is told only once it has suspended, so that one which swallows
        # Cancelled in a loop cannot keep the coordinator from giving up on it.
        if self.cancelled and not self.instance.ending:
            raise Cancelled

    def park(self, waitable: Waitable) -> Awaitable[Any]:
        """Wait, after ``check``, until ``wake`` is called or the task is cancelled."""
        self.state = PARKED
        self.waitable = waitable
        return result()

    def wake(self, value: Any) -> None:
        """Resume with ``value`` later in this phase. Cancellation can no longer undo that."""
        self.state = READY
        self.value = value
        self.waitable = None
        self.core.ready.append(self)

    def throw(self, error: BaseException) -> None:
        """Like ``wake``, but the wait raises ``error``."""
        self.wake(error)
        self.state = FAILING

    def throw_in(self) -> object:
        """Resume a task that was queued by ``throw``. Returns what it yields."""
        assert self.state == FAILING
        self.state = RUNNING
        error, self.value = self.value, None
        return self.context.run(self.coro.throw, error)

    def withdraw(self) -> None:
        """Undo whatever the present wait set up."""
        if self.bucket is not None:
            self.core.agenda.cancel(self)
        waitable, self.waitable = self.waitable, None
        if waitable is not None:
            waitable.withdraw(self)

    def cancel(self) -> None:
        """Cut the present wait short, unless it is over already."""
        self.cancelled = True
        if SLEEPING <= self.state < JOINING:
            self.withdraw()
            self.throw(Cancelled())
        elif self.state == AWAY and self.waitable is not None:
            self.waitable.withdraw(self)  # an outside() block, which ends in its own time

    def expire(self) -> None:
        self.state = STEPPING
        self.core.ready.append(self)

    def step(self) -> None:
        """Run the output function of a ``ds.wait`` that expired."""
        self.state = COMPUTING
        self.context.run(self.waitable.emit_outputs)  # type: ignore[union-attr]
        self.state = EXPIRED
        self.core.expired.append(self)

    def transition(self) -> None:
        """Queue a task whose ``ds.wait`` expired or has mail."""
        # Through a local: a compiled call holds no reference, and `finish` drops this one.
        waitable = self.waitable
        assert waitable is not None
        waitable.finish(self)

    def offer(self, port: Any) -> None:
        """Take the messages in ``port``, on which this task is first in line."""
        if self.state == DONE:
            port._discard()
        else:
            self.transition()


def current_task(call: str) -> Task:
    """The running task, for a call that only model code may make."""
    core: Core | None = _running_core(None)
    task = None if core is None else core.task
    if task is None:
        raise not_in_a_model(call, core is not None, AWAY_TASK.get() is not None)
    return task


def calling_task(call: str) -> Task:
    """Like ``current_task``, for a call that also works inside ``ds.outside()``."""
    task = AWAY_TASK.get()
    return current_task(call) if task is None else task
