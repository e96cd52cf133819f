"""The Parallel DEVS cycle. It knows nothing of trio's scheduler or of the wall clock's pacing."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from time import perf_counter
from typing import Any

from devsio.errors import Cancelled
from devsio.kernel.mistakes import forgotten_await, model_error
from devsio.kernel.ports import In, Out
from devsio.kernel.scopes import CancelScope
from devsio.kernel.signals import (
    DONE,
    EXPIRED,
    FAILING,
    FINISHED,
    READY,
    RECEIVING,
    RUNNING,
    SLEEPING,
    STEPPING,
    SUSPENDED,
)
from devsio.kernel.tasks import Core, Instance, Task
from devsio.kernel.timer import Agenda
from devsio.kernel.trio_private import cancel_status_of
from devsio.kernel.zeno import ZenoGuard

# Why `Kernel.cycle` yields.
IDLE = "nothing is due within the limit"
BETWEEN_ROUNDS = "a round is over"
INTERRUPTED = "a task needs the coordinator"

_SLICE = 0.004  # seconds of wall time between checkpoints
_MAX_STRIDE = 32  # rounds between looks at the wall clock


class Kernel(Core):
    """One run's models, and the cycle that drives them."""

    __slots__ = (
        "changes",
        "cleanup_errors",
        "host",
        "host_status",
        "inputs",
        "instances",
        "interruption",
        "round",
        "serial",
        "single_step",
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
        self.serial = 0  # the rounds so far, at all instants
        self.transitions = 0
        self.inputs: list[tuple[Any, Any]] = []  # from outside, due in this round
        # Told the next instant when the present one is over, before the clock moves.
        self.watchers: list[Callable[[Any], None]] = []
        self.changes: list[Any] = []  # async functions that the coordinator runs between rounds
        self.cleanup_errors: list[BaseException] = []  # from models that were being ended
        self.single_step = False
        self.host: Any = None  # the trio task that drives the cycle
        self.host_status: Any = None
        self.interruption: Any = None  # (task, what it yielded)
        self.zeno = ZenoGuard(max_rounds)
        self.zeno_from = self.zeno.first_round_watched

    def cycle(self) -> Iterator[str]:
        """Run rounds for ever, yielding whenever the coordinator has something to do."""
        stride = countdown = 1
        looked = resumed = perf_counter()
        while True:
            # 0. The next round is at this instant, or else at the next one that has a timer.
            agenda = self.agenda
            due: list[Any] | None
            if self.mail or agenda.soon:
                if self.round >= self.zeno_from and not self.zeno.allows_round(self):
                    yield IDLE
                    continue
                due = agenda.soon
                agenda.soon = []
                self.round += 1
            else:
                if self.watchers:
                    self.end_instant(agenda.peek_within_limit())
                due = agenda.advance()
                if due is None:
                    yield IDLE
                    looked = resumed = perf_counter()
                    continue
                self.round = 0
                if agenda.crowded:
                    self.zeno.check_pile_up(self)
            self.serial += 1

            # 1. Output: sleeps resume, and waits that expire give up their output.
            self._expire(due)
            while self.ready and not self.run_ready():
                yield INTERRUPTED

            # 2. Transition: the mail is delivered, and whoever got some, or expired, resumes.
            if self.mail or self.inputs or self.expired:
                self._deliver()
                while self.ready and not self.run_ready():
                    yield INTERRUPTED

            # 3. Deadlines strike last, so that everything in their round is on time.
            if self.deadlines:
                self._strike_deadlines()
                while self.ready and not self.run_ready():
                    yield INTERRUPTED

            if self.monitor is not None:
                self.monitor.round_ended()
            countdown -= 1
            if self.single_step or self.changes:
                yield BETWEEN_ROUNDS
            elif countdown <= 0:
                clock = perf_counter()
                stride = min(2 * stride, _MAX_STRIDE) if clock - looked < _SLICE / 4 else 1
                countdown, looked = stride, clock
                if clock - resumed > _SLICE:
                    yield BETWEEN_ROUNDS
                    looked = resumed = perf_counter()

    def end_instant(self, following: Any) -> None:
        """Tell the watchers that the clock will move to ``following``, unless that is None."""
        if following is not None:
            self.task = None
            for watcher in self.watchers:
                watcher(following)

    def _expire(self, due: list[Any]) -> None:
        if self.monitor is not None:
            self.monitor.round_started([timer for timer in due if timer is not None])
        for timer in due:
            if timer is not None:
                timer.bucket = None
                if timer.state == SLEEPING:
                    timer.state = READY
                    self.ready.append(timer)
                else:
                    timer.expire()

    def _deliver(self) -> None:
        self.task = None
        mail, self.mail = self.mail, []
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
            if task.state == RECEIVING and port._others is None and self.monitor is None:
                port._waiter = task.waitable = None  # the common case of `_serve`, spelt out
                task.value = port._queue.popleft()
                task.state = READY
                self.ready.append(task)
            else:
                port._serve()
        if self.expired:
            expired, self.expired = self.expired, []
            for task in expired:
                if task.state == EXPIRED:
                    task.time_out()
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
        monitor = self.monitor
        waves = 0
        while self.ready:
            wave, self.ready = self.ready, []
            for task in wave:
                self.task = task
                instance = task.instance
                if instance.stamp != self.serial:
                    instance.stamp = self.serial
                    self.transitions += 1
                if monitor is not None:
                    monitor.resuming(task)
                try:
                    value, task.value = task.value, None
                    if task.state == READY:
                        task.state = RUNNING
                        signal = task.context.run(task.send, value)
                    elif task.state == STEPPING:
                        task.context.run(task.step)
                        signal = SUSPENDED
                    else:
                        assert task.state == FAILING
                        task.state = RUNNING
                        signal = task.context.run(task.coro.throw, value)
                except BaseException as error:
                    signal = self._raised(task, error)
                if signal is FINISHED:
                    self._model_ended(task)
                    signal = SUSPENDED
                if instance.scan is not None:
                    instance.scan()
                if monitor is not None:
                    monitor.suspended(task)
                if signal is not SUSPENDED or cancel_status_of(self.host) is not self.host_status:
                    self.ready = wave[wave.index(task) + 1 :] + self.ready
                    self.interruption = (task, signal)
                    self.task = None
                    return False
            waves += 1
            if waves > self.zeno.max_rounds:
                raise self.zeno.endless_round(self)
        return True

    def _raised(self, task: Task, error: BaseException) -> object:
        """A nursery's task ended, or an output or transition function failed."""
        if task.nursery is None or task.coro.cr_frame is not None:
            raise model_error(task, error)
        failure = None if type(error) is StopIteration else error
        if task.state != RUNNING:
            failure = failure or forgotten_await(task)
            task.withdraw()
        task.state = DONE
        task.nursery._task_ended(task, failure)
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
