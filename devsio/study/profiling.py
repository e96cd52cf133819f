"""``profile``: what each model does in a run, and how much of that could be done at once."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Mapping
from time import thread_time
from typing import Any, TypeAlias, Unpack

import attrs

from devsio.blocking import run_blocking
from devsio.errors import UsageError
from devsio.kernel.cycle import Kernel
from devsio.kernel.monitor import Monitor
from devsio.kernel.ports import In, Out
from devsio.kernel.scopes import CancelScope
from devsio.kernel.tasks import Instance, Task
from devsio.kernel.timer import Timer
from devsio.model.ports import Model
from devsio.result import Result
from devsio.simulation import FilePath, Inputs, Options, open_simulation
from devsio.study.critical_path import Chains, Parallelism
from devsio.time.rational import TimeLike

Weight: TypeAlias = Callable[[str, str], float]


@attrs.define
class Activity:
    """What one model did. ``cpu`` is in seconds, and ``received`` counts messages taken."""

    path: str
    internal: int = 0
    external: int = 0
    confluent: int = 0
    sent: int = 0
    received: int = 0
    cpu: float = 0.0
    weight: float = 0
    rate: float = math.nan  # weight per unit of simulated time

    @property
    def transitions(self) -> int:
        return self.internal + self.external + self.confluent


@attrs.frozen(kw_only=True)
class Profile:
    """Every model's ``Activity`` by path, and the run's parallelism by two measures of cost."""

    name: str
    result: Result
    models: Mapping[str, Activity] = attrs.field(repr=lambda models: f"<{len(models)} models>")
    by_transitions: Parallelism
    by_cpu: Parallelism
    interrupted: bool = False

    @property
    def active(self) -> list[str]:
        """The paths of the models that made any transition."""
        return [path for path, activity in self.models.items() if activity.transitions]

    @property
    def rows(self) -> list[dict[str, Any]]:
        """A dict for each model, with its shares of the two critical paths."""
        counted, timed = self.by_transitions.shares, self.by_cpu.shares
        return [
            {"path": path, "transitions": activity.transitions}
            | attrs.asdict(activity)
            | {"critical_transitions": counted.get(path, 0.0), "critical_cpu": timed.get(path, 0.0)}
            for path, activity in self.models.items()
        ]

    def __rich__(self) -> Any:
        from devsio.terminal.profile_view import report

        return report(self)

    def __str__(self) -> str:
        from devsio.terminal.sweep_view import as_text

        return as_text(self)


def profile(
    model: Model,
    until: TimeLike | None = None,
    seed: int | None = None,
    inputs: Inputs | FilePath = (),
    *,
    weight: Weight | None = None,
    on_interrupt: Callable[[Profile], object] | None = None,
    **options: Unpack[Options],
) -> Profile:
    """Run ``model`` as ``ds.run`` would, and account for every transition after the start.

    Outputs are not kept unless ``keep_outputs`` is given.
    Each transition counts as ``weight(path, kind)``, or 1. On Ctrl-C, ``on_interrupt`` is given
    the profile so far, before the ``KeyboardInterrupt`` goes on its way.
    """
    if weight is not None and not callable(weight):
        raise UsageError("weight is a function: write weight=lambda path, kind: 1")

    options.setdefault("keep_outputs", False)

    async def whole_run() -> Profile:
        async with open_simulation(model, seed, inputs, **options) as simulation:
            profiler = _Profiler(simulation._kernel, weight)
            profiler.attach(simulation._kernel)
            try:
                return profiler.profile(await simulation.run(until))
            except KeyboardInterrupt:
                if on_interrupt is not None:
                    on_interrupt(profiler.profile(simulation.result(), interrupted=True))
                raise

    return run_blocking(whole_run)


class _Profiler(Monitor):
    """A message that is sent in the output phase follows from the sender's state before its
    transition, as in Parallel DEVS. One that is sent later follows from the transition itself."""

    def __init__(self, kernel: Kernel, weight: Weight | None) -> None:
        self._kernel, self._weight = kernel, weight
        self._models: dict[str, Activity] = {}
        self._counted, self._timed = Chains(), Chains()
        self._in_round = False
        self._now: Any = None
        self._due: set[Instance] = set()
        self._mailed: set[Instance | None] = set()
        self._took: set[Instance] = set()
        self._ran: dict[Instance, None] = {}
        self._phase: dict[str, float] = {}  # each model's CPU time in the present phase
        self._running: Task | None = None
        self._since = 0.0

    def round_started(self, due: list[Timer]) -> None:
        self._in_round = True
        self._now = self._kernel.agenda.time()
        for timer in due:
            task = timer._task if isinstance(timer, CancelScope) else timer
            if isinstance(task, Task):
                self._due.add(task.instance)

    def resuming(self, task: Task) -> None:
        if self._in_round:
            self._ran[task.instance] = None
            self._running = task
            self._since = thread_time()  # last, so that the profiler's own work is left out

    def suspended(self, task: Task) -> None:
        self._charge_cpu(thread_time())
        self._running = None

    def delivered(self, mail: list[tuple[Out[Any], Any]]) -> None:
        self._end_phase()
        self._count_sent(mail)
        self._mailed = {port._instance for source, _ in mail for port in source._targets}
        self._counted.deliver(mail)
        self._timed.deliver(mail)

    def taken(self, port: In[Any], messages: list[Any]) -> None:
        self._charge_cpu(thread_time())  # what it did and sent so far did not need these
        instance = port._instance
        assert instance is not None
        self._took.add(instance)
        self._activity(instance.path).received += len(messages)
        self._counted.take(instance.path, port, len(messages))
        self._timed.take(instance.path, port, len(messages))
        self._since = thread_time()

    def round_ended(self) -> None:
        self._end_phase()
        ran, self._ran, self._in_round = self._ran, {}, False
        dearest: float = 0
        for instance in ran:
            activity = self._activity(instance.path)
            if instance not in self._due:
                kind = "external"
                activity.external += 1
            elif instance in self._took and instance in self._mailed:
                kind = "confluent"
                activity.confluent += 1
            else:
                kind = "internal"
                activity.internal += 1
            cost = self._cost(instance.path, kind)
            activity.weight += cost
            dearest = max(dearest, cost)
            self._counted.charge(instance.path, cost, self._now)
        self._counted.lockstep += dearest
        self._counted.note_sent(self._kernel.mail, again=True)
        self._due, self._mailed, self._took = set(), set(), set()

    def profile(self, result: Result, interrupted: bool = False) -> Profile:
        self._count_sent(self._kernel.mail)
        # Those present, in their own order, and then any that were removed during the run.
        models = {path: self._activity(path) for path in self._kernel.instances} | self._models
        if result.time > 0:
            for activity in models.values():
                activity.rate = activity.weight / float(result.time)
        return Profile(
            name=self._kernel.top.path,
            result=result,
            models=models,
            by_transitions=self._counted.result(),
            by_cpu=self._timed.result(),
            interrupted=interrupted,
        )

    def _activity(self, path: str) -> Activity:
        activity = self._models.get(path)
        if activity is None:
            activity = self._models[path] = Activity(path)
        return activity

    def _count_sent(self, mail: list[tuple[Any, Any]]) -> None:
        for port, _ in mail:
            if port._instance is not None:
                self._activity(port._instance.path).sent += 1

    def _charge_cpu(self, clock: float) -> None:
        if self._running is not None:
            path, spent = self._running.instance.path, clock - self._since
            self._activity(path).cpu += spent
            self._phase[path] = self._phase.get(path, 0) + spent
            self._timed.charge(path, spent, self._now)
            self._timed.note_sent(self._kernel.mail)
            self._counted.note_sent(self._kernel.mail)

    def _end_phase(self) -> None:
        if self._phase:
            self._timed.lockstep += max(self._phase.values())
            self._phase = {}

    def _cost(self, path: str, kind: str) -> float:
        if self._weight is None:
            return 1
        cost = self._weight(path, kind)
        if not isinstance(cost, numbers.Real) or not 0 <= cost < math.inf:
            raise UsageError(
                f"weight({path!r}, {kind!r}) gave {cost!r:.80}, not a cost of 0 or more"
            )
        return cost
