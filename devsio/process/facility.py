"""What resources, stores, containers and signals share: one owner, and for most, their figures."""

from __future__ import annotations

from functools import partial
from math import inf, nan
from numbers import Integral
from typing import Any

from devsio.errors import DevsioError, UsageError
from devsio.kernel.tasks import CORE, Instance, Task, current_task
from devsio.kernel.waits import probe
from devsio.model.ports import check_name
from devsio.process.line import Line

# A probe keeps its facility alive, and a model may make millions that it soon drops.
_MAX_PROBES = 10_000  # in one model
_MAX_TWINS = 100  # facilities of one name


class Owned:
    """Belongs to the atomic model that made it, or else to the first that uses it."""

    __slots__ = ("_instance", "name")

    def __init__(self, name: str | None) -> None:
        kind = type(self).__name__.lower()
        self.name = kind if name is None else check_name(name, f"a {kind}")
        self._instance: Instance | None = None
        core = CORE.get(None)
        if core is not None and core.task is not None:
            self._adopt(core.task.instance)

    def _adopt(self, instance: Instance) -> None:
        self._instance = instance

    def _caller(self, method: str) -> Task:
        """The running task, which must be one of the owner's."""
        owner = self._instance
        task = None if owner is None else owner.core.task
        if task is not None and task.instance is owner:
            return task
        kind = type(self).__name__
        task = current_task(f"{kind}.{method}")
        if owner is None:
            self._adopt(task.instance)
            return task
        if owner.core is not task.core:
            raise UsageError(
                f"the {kind} {self.name!r} belongs to another run. "
                "Make it inside the model's function, so that each run has its own"
            )
        raise UsageError(
            f"{task.instance.path} cannot use the {kind} {self.name!r}, which belongs to "
            f"{owner.path}. Models interact through ports alone: send that one a message, or "
            "make both activities tasks of one model with ds.open_nursery()"
        )

    def _waiter(self, method: str) -> Task:
        """Like ``_caller``, at the start of a wait."""
        task = self._caller(method)
        task.check(method)
        return task


class Facility(Owned):
    """Has a level within a capacity, and a line of tasks that want some of it.

    Figures are floats. Reading one changes nothing, so observers cannot alter how they round.
    """

    __slots__ = (
        "_capacity",
        "_capacity_area",
        "_clock",
        "_level",
        "_level_area",
        "_line",
        "_since",
    )

    def __init__(self, capacity: Any, level: Any, name: str | None) -> None:
        self._capacity = capacity
        self._level = level
        self._line = Line()
        self._clock = 0.0  # the areas reach up to this time
        self._since = 0.0
        self._level_area = 0.0
        self._capacity_area = 0.0
        Owned.__init__(self, name)
        if self._instance is not None:  # one made outside a model counts from the run's start
            self._restart(self._tick())

    @property
    def queue_length(self) -> int:
        """How many requests or gets are waiting."""
        return self._line.length

    @property
    def mean_queue_length(self) -> float:
        """The average of ``queue_length`` over time."""
        return self._line.mean_length(self._since, self._now())

    @property
    def max_queue_length(self) -> int:
        return self._line.max_length

    @property
    def served(self) -> int:
        """How many requests or gets have succeeded."""
        return self._line.served

    @property
    def abandoned(self) -> int:
        """How many were cancelled while they waited."""
        return self._line.abandoned

    @property
    def mean_wait(self) -> float:
        """The average wait of those served, including those served at once."""
        return self._line.mean_wait()

    @property
    def max_wait(self) -> float:
        return self._line.max_wait

    @property
    def mean_level(self) -> float:
        """The average over time of the units in use, the items stored, or the level."""
        now = self._now()
        return self._level_area_at(now) / (now - self._since) if now != self._since else 0.0

    @property
    def utilisation(self) -> float:
        """The share of the capacity that was taken up, over time, from 0 to 1."""
        now = self._now()
        offered = self._capacity_area
        if now != self._clock:
            offered += max(self._capacity, self._level) * (now - self._clock)
        return self._level_area_at(now) / offered if offered else 0.0

    def reset_statistics(self) -> None:
        """Start the figures afresh, as after a warm-up."""
        self._caller("reset_statistics()")
        self._restart(self._tick())

    def _figures(self) -> tuple[str, ...]:
        """The attributes that are probes."""
        return (
            "utilisation",
            "queue_length",
            "mean_queue_length",
            "mean_wait",
            "served",
            "abandoned",
        )

    def _restart(self, now: float) -> None:
        self._since = now
        self._level_area = self._capacity_area = 0.0
        self._line.reset(now)

    def _adopt(self, instance: Instance) -> None:
        self._instance = instance
        taken = instance.probes or {}
        if len(taken) >= _MAX_PROBES or f"{self.name}_{_MAX_TWINS}_utilisation" in taken:
            return
        stem, number = self.name, 1
        while f"{self.name}_utilisation" in taken:
            number += 1
            self.name = f"{stem}_{number}"
        for figure in self._figures():
            probe(f"{self.name}_{figure}", partial(getattr, self, figure))

    def _tick(self) -> float:
        """Bring the areas up to date, before the level or the capacity changes."""
        now: float = self._instance.core.agenda.as_float()  # type: ignore[union-attr]
        span = now - self._clock
        if span:
            level, capacity = self._level, self._capacity
            self._level_area += level * span
            self._capacity_area += (capacity if capacity > level else level) * span
            self._clock = now
        return now

    def _now(self) -> float:
        if self._instance is None:
            return 0.0
        core = self._instance.core
        if core.frozen is None:
            return core.agenda.as_float()
        try:
            return float(core.frozen)
        except DevsioError:  # an uncertain time
            return nan

    def _level_area_at(self, now: float) -> float:
        return self._level_area + float(self._level) * (now - self._clock)


class Buffer(Facility):
    """A facility that is filled as well as drawn on, so it has a second line."""

    __slots__ = ("_putters",)

    def __init__(self, capacity: Any, level: Any, name: str | None) -> None:
        self._putters = Line()
        Facility.__init__(self, capacity, level, name)

    @property
    def capacity(self) -> Any:
        return self._capacity

    @property
    def level(self) -> Any:
        """How much it holds."""
        return self._level

    @property
    def put_queue_length(self) -> int:
        """How many puts are waiting for room."""
        return self._putters.length

    @property
    def mean_put_queue_length(self) -> float:
        return self._putters.mean_length(self._since, self._now())

    @property
    def mean_put_wait(self) -> float:
        """The average wait of the puts that succeeded."""
        return self._putters.mean_wait()

    def _figures(self) -> tuple[str, ...]:
        own = "level", "mean_level", "put_queue_length", "mean_put_wait"
        return Facility._figures(self) + own

    def _restart(self, now: float) -> None:
        Facility._restart(self, now)
        self._putters.reset(now)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}: holds {self._level} of {self._capacity}>"


def is_doomed(task: Task) -> bool:
    """Whether the cancellation that is spreading now will reach ``task``, which still waits."""
    scope = task.scope
    while scope is not None and not scope.cancel_called and not scope.shield:
        scope = scope._parent
    return task.instance.ending or (scope is not None and scope.cancel_called)


def whole_capacity(capacity: Any, what: str) -> Any:
    """``capacity`` as an int, or infinity."""
    if isinstance(capacity, Integral) and int(capacity) >= 0:
        return int(capacity)
    if isinstance(capacity, float) and capacity == inf:
        return inf
    raise UsageError(f"{what} is a whole number of at least 0, or math.inf, not {capacity!r:.80}")
