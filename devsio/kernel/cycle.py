"""The Parallel DEVS cycle. It knows nothing of trio's scheduler or of the wall clock's pacing."""

from __future__ import annotations

from collections.abc import Callable
from contextvars import Context
from time import perf_counter
from typing import Any

from devsio.errors import Cancelled
from devsio.kernel.mistakes import forgotten_await, model_error
from devsio.kernel.nursery import Nursery
from devsio.kernel.ports import In, Out
from devsio.kernel.scopes import CancelScope
from devsio.kernel.signals import (
    DONE,
    EXPIRED,
    FINISHED,
    READY,
    RECEIVING,
    RECEIVING_ALL,
    RUNNING,
    SLEEPING,
    STEPPING,
    SUSPENDED,
)
from devsio.kernel.tasks import Core, Instance, Task
from devsio.kernel.timer import Agenda
from devsio.kernel.zeno import ZenoGuard

# Why `Kernel.cycle` returns.
IDLE = "nothing is due within the limit"
BETWEEN_ROUNDS = "a round is over"
INTERRUPTED = "a task needs the coordinator"

_BETWEEN, _ONLY_SLEEPS, _OUTPUT, _TRANSITION = 0, 1, 2, 3  # how far the round has got

_SLICE = 0.004  # seconds of wall time between checkpoints
_MAX_STRIDE = 64  # rounds between looks at the wall clock, while those come briskly
_BRISK = 0.001

# Bound where the compiler cannot see it, because cycle.pxd gives it this function in C.
globals()["run_in_context"] = Context.run


class Kernel(Core):
    """One run's models, and the cycle that drives them."""

    __slots__ = (
        "changes",
        "cleanup_errors",
        "host",
        "host_scope",
        "inputs",
        "instances",
        "interruption",
        "max_rounds",
        "pause",
        "phase",
        "round",
        "serial",
        "top",
        "transitions",
        "watchers",
        "zeno",
        "zeno_from",
    )

    def __init__(self, agenda: Agenda, seed: int, max_rounds: int) -> None:
        Core.__init__(self, agenda, seed)
        self.top: Any = None  # the root Node
        self.instances: dict[str, Instance] = {}  # by path
        self.round = -1  # the latest round of this instant
        self.phase = _BETWEEN
        self.serial = 0  # the rounds so far, at all instants
        self.transitions = 0
        self.inputs: list[tuple[Any, Any]] = []  # from outside, due in this round
        # Told the next instant when the present one is over, before the clock moves.
        self.watchers: list[Callable[[Any], None]] = []
        self.changes: list[Any] = []  # async functions that the coordinator runs between rounds
        self.cleanup_errors: list[BaseException] = []  # from models that were being ended
        self.pause = False  # return after every round
        self.host: Any = None  # the trio task that drives the cycle
        self.host_scope: set[Any] = set()  # it leaves this if a model opens a trio scope
        self.interruption: Any = None  # (task, what it yielded)
        self.max_rounds = max_rounds = min(max_rounds, 2**62)
        self.zeno = ZenoGuard(max_rounds)
        self.zeno_from = self.zeno.first_round_watched

    def cycle(self) -> str:
        """Run rounds until the coordinator has something to do, and say what."""
        stride = countdown = 1
        looked = began = perf_counter()
        due: Any
        while True:
            if self.phase == _BETWEEN:
                # 0. The next round is at this instant, or else at the next one with a timer.
                agenda = self.agenda
                if self.mail or agenda.soon:
                    if self.round >= self.zeno_from and not self.zeno.allows_round(self):
                        return IDLE
                    due = agenda.soon
                    agenda.soon = []
                    self.round += 1
                else:
                    if self.watchers:
                        self.end_instant(agenda.peek_within_limit())
                    due = agenda.advance()
                    if due is None:
                        return IDLE
                    self.round = 0
                    if agenda.crowded:
                        self.zeno.check_pile_up(self)
                self.serial += 1
                if self.monitor is not None:
                    self.monitor.round_started([it for it in due if it is not None])

                # 1. Output: sleeps resume, and waits that expire give up their output.
                self.phase = _ONLY_SLEEPS
                timer = due[0] if len(due) == 1 else None
                if timer is not None and timer.state == SLEEPING:  # the commonest round by far
                    timer.bucket = None
                    timer.state = READY
                    if not self._resume(timer):
                        return INTERRUPTED
                else:
                    self._expire(due)
            if self.ready and not self.run_ready():
                return INTERRUPTED  # `phase` says where to take the round up again

            if self.phase != _ONLY_SLEEPS or self.mail:
                # 2. Transition: the mail is delivered, and whoever got some, or expired, resumes.
                if self.phase != _TRANSITION:
                    self.phase = _TRANSITION
                    self._deliver()
                    if self.ready and not self.run_ready():
                        return INTERRUPTED

                # 3. Deadlines strike last, so that everything in their round is on time.
                if self.deadlines:
                    self._strike_deadlines()
                    continue

            self.phase = _BETWEEN
            if self.monitor is not None:
                self.monitor.round_ended()
            if self.pause:
                return BETWEEN_ROUNDS
            countdown -= 1
            if not countdown:
                clock = perf_counter()
                if clock - began > _SLICE:
                    return BETWEEN_ROUNDS
                countdown = stride = min(2 * stride, _MAX_STRIDE) if clock - looked < _BRISK else 1
                looked = clock

    def between_rounds(self, change: Any) -> None:
        """Have the coordinator await ``change()`` once this round is over."""
        self.changes.append(change)
        self.pause = True

    def end_instant(self, following: Any) -> None:
        """Tell the watchers that the clock will move to ``following``, unless that is None."""
        if following is not None:
            self.task = None
            for watcher in self.watchers:
                watcher(following)

    def _expire(self, due: list[Any]) -> None:
        for timer in due:
            if timer is not None:
                timer.bucket = None
                if timer.state == SLEEPING:
                    timer.state = READY
                    self.ready.append(timer)
                else:
                    self.phase = _OUTPUT
                    timer.expire()

    def _deliver(self) -> None:
        self.task = None
        mail = self.mail
        self.mail = []
        if self.inputs:
            mail += self.inputs
            self.inputs = []
        awaited: list[In[Any]] = []
        source: Out[Any]
        for source, message in mail:
            if source._routes is not None:
                source._routes.deliver(message, awaited)
                continue
            for port in source._targets:
                port._queue.append(message)
                if port._waiter is not None:
                    awaited.append(port)
        if self.monitor is not None:
            self.monitor.delivered(mail)

        for port in awaited:
            task = port._waiter
            if task is None:
                continue
            if port._others is not None or self.monitor is not None:
                port._serve()
                continue
            # The common cases of `_serve`, spelt out.
            if task.state == RECEIVING:
                task.value = port._queue.pop(0)  # it was empty when the round began
            elif task.state == RECEIVING_ALL:
                task.value = port._queue
                port._queue = []
            else:
                if port._queue:
                    task.offer(port)
                continue
            port._waiter = task.waitable = None
            task.state = READY
            self.ready.append(task)
        if self.expired:
            expired, self.expired = self.expired, []
            for task in expired:
                if task.state == EXPIRED:
                    task.transition()
        if self.scanners:
            self._scan_receivers(mail)

    def _scan_receivers(self, mail: list[tuple[Any, Any]]) -> None:
        receivers = {port._instance: None for source, _ in mail for port in source._targets}
        for instance in receivers:
            if instance.scan is not None:
                instance.scan()

    def _strike_deadlines(self) -> None:
        self.task = None
        scope: CancelScope
        deadlines, self.deadlines = self.deadlines, []
        for scope in deadlines:
            if scope.state:  # not left or moved in the meantime
                scope.cancel()

    def run_ready(self) -> bool:
        """Run the ready tasks, and those they wake. False if one needs the coordinator first."""
        done = wave_end = waves = 0
        for task in self.ready:
            if done == wave_end:
                wave_end = len(self.ready)
                waves += 1
                if waves > self.max_rounds + 1:
                    raise self.zeno.endless_round(self)
            done += 1  # noqa: SIM113 (enumerate is slower)
            if not self._resume(task):
                del self.ready[:done]
                return False
        self.ready = []
        return True

    def _resume(self, task: Task) -> bool:
        """Run ``task`` to its next wait. False if it needs the coordinator."""
        self.task = task
        instance = task.instance
        if instance.stamp != self.serial:
            instance.stamp = self.serial
            self.transitions += 1
        if self.monitor is not None:
            self.monitor.resuming(task)
        try:
            if task.state == READY:
                task.state = RUNNING
                value = task.value
                task.value = None
                signal = run_in_context(task.context, task.send, value)  # type: ignore[name-defined]  # noqa: F821
            elif task.state == STEPPING:
                task.step()
                signal = SUSPENDED
            else:
                signal = task.throw_in()
        except BaseException as error:
            signal = self._raised(task, error)
        if instance.scan is not None:
            instance.scan()
        if signal is FINISHED:
            self._model_ended(task)
            signal = SUSPENDED
        if self.monitor is not None:
            self.monitor.suspended(task)
        if signal is SUSPENDED and self.host in self.host_scope:
            return True
        self.interruption = (task, signal)
        return False

    def _raised(self, task: Task, error: BaseException) -> object:
        """A task's function ended, or an output or transition function failed."""
        if task.coro is None or task.send.__self__.cr_frame is not None:
            raise model_error(task, error)
        failure = None if type(error) is StopIteration else error
        if task.nursery is None:
            if task.instance.host is None:  # Ctrl-C, just after its host went back
                raise error
            signal = task.context.run(task.coro.send, None)  # its host goes back to trio
            task.value = failure
            return signal
        if task.state != RUNNING:
            failure = failure or forgotten_await(task)
            task.withdraw()
        task.state = DONE
        nursery: Nursery = task.nursery
        nursery._task_ended(task, failure)
        return SUSPENDED

    def _model_ended(self, task: Task) -> None:
        """The model's function is over, and its trio task has the coroutine back."""
        error, task.value = task.value, None
        if error is None and task.state != RUNNING:
            error = forgotten_await(task)
        failure = None
        if error is not None and not (task.instance.ending and type(error) is Cancelled):
            failure = model_error(task, error)
            task.withdraw()
        task.state = DONE
        if task.instance.ending:
            if failure is not None:
                self.cleanup_errors.append(failure)
        elif failure is not None:
            raise failure
        else:
            for port in task.instance.ports.values():
                if type(port) is In:
                    port._retire(task)
