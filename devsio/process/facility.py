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
MAX_PROBED = 1000  # in one model
MAX_PROBED_TWINS = 100  # of one name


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
        "_instant",
        "_level",
        "_level_area",
        "_line",
        "_since",
    )

    def __init__(self, capacity: Any, level: Any, name: str | None) -> None:
        self._capacity = capacity
        self._level = level
        self._line = Line()
        self._instant: Any = None  # the areas reach up to this time
        self._clock = 0.0  # the same, as a float
        self._since = 0.0
        self._level_area = 0.0
        self._capacity_area = 0.0
        Owned.__init__(self, name)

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
        self._restart(self._tick())
        rosters = instance.core.services.setdefault(Facility, {})
        roster = rosters.get(instance.path)
        if roster is None or roster.stamp is not instance.probes:  # a new model under that path
            roster = rosters[instance.path] = _Roster()
        name = roster.admit(self.name)
        if name is not None:
            self.name = name
            for figure in self._figures():
                probe(f"{name}_{figure}", partial(getattr, self, figure))
            roster.stamp = instance.probes

    def _tick(self) -> float:
        """Bring the areas up to date, before the level or the capacity changes."""
        instant = self._instance.core.agenda.time()  # type: ignore[union-attr]
        if instant is not self._instant:
            try:
                now = float(instant)
            except DevsioError:
                now = nan  # an uncertain time
            span = now - self._clock
            if span:
                level, capacity = self._level, self._capacity
                self._level_area += level * span
                self._capacity_area += (capacity if capacity > level else level) * span
            self._instant = instant
            self._clock = now
        return self._clock

    def _now(self) -> float:
        if self._instance is None:
            return 0.0
        core = self._instance.core
        try:
            return float(core.agenda.time() if core.frozen is None else core.frozen)
        except DevsioError:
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


class _Roster:
    """The names of one model's facilities that have probes."""

    def __init__(self) -> None:
        self.stamp: object = None  # the model's table of probes
        self._names: set[str] = set()
        self._twins: dict[str, int] = {}

    def admit(self, name: str) -> str | None:
        """A distinct form of ``name``, or None if there are too many."""
        number = self._twins.get(name, 0) + 1
        if len(self._names) >= MAX_PROBED or number > MAX_PROBED_TWINS:
            return None
        while (distinct := name if number == 1 else f"{name}_{number}") in self._names:
            number += 1
        self._twins[name] = number
        self._names.add(distinct)
        return distinct


def whole_capacity(capacity: Any, what: str) -> Any:
    """``capacity`` as an int, or infinity."""
    if isinstance(capacity, Integral) and int(capacity) >= 0:
        return int(capacity)
    if isinstance(capacity, float) and capacity == inf:
        return inf
    raise UsageError(f"{what} is a whole number of at least 0, or math.inf, not {capacity!r:.80}")
