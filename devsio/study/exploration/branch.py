"""``Branch``: one behaviour, and all the timings that give it."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

from devsio.errors import ModelError, TimeError, UsageError, ZenoError, suggest
from devsio.model.ports import port_names
from devsio.result import Event, Result
from devsio.simulation import run as run_plainly
from devsio.study.exploration import states
from devsio.study.exploration.constraints import Constraint, Fork, fork_of, ranged
from devsio.study.exploration.region import Region
from devsio.study.exploration.running import Run
from devsio.study.exploration.variables import UncertainTime
from devsio.time.combination import TIED, Terms
from devsio.time.drawing import Witness
from devsio.time.interval import Interval
from devsio.time.rational import ZERO, Time, TimeLike, as_time


class Branch:
    """Every run whose measurements meet ``constraints`` does the same things in the same order.

    Its times have ``.low`` and ``.high``, and so have their sums and differences. ``error`` is the
    failure that ended it, if any. ``cut`` names the limit that ended it early, if any.
    """

    def __init__(self, run: Run, number: int) -> None:
        self._run = run
        self._space = run.space
        self.number = number  # its place in tree.branches
        self.error: ModelError | ZenoError | None = run.error
        self.cut: str | None = run.path.cut

    @cached_property
    def outputs(self) -> list[Event]:
        space = self._space
        return [Event(ranged(time, space), port, value) for time, port, value in self._run.outputs]

    @cached_property
    def states(self) -> dict[str, list[tuple[UncertainTime, Any]]]:
        """By the path of each probe, and of each textbook model's ``state``: (time, new value)."""
        return states.trajectories(self._run)

    @property
    def time(self) -> UncertainTime:
        """What the clock read at the end."""
        return ranged(self._run.agenda.now, self._space)  # type: ignore[no-any-return]

    @property
    def blocked(self) -> Mapping[str, str]:
        """What each model with no timer set was waiting for at the end."""
        return {} if self._run.result is None else self._run.result.blocked

    @cached_property
    def forks(self) -> list[Fork]:
        return [fork_of(arm) for arm in self._run.path.arm.from_root()]

    @property
    def constraints(self) -> list[Constraint]:
        """What sets this branch apart, beyond the ranges that were given."""
        return [constraint for fork in self.forks for constraint in fork.constraints]

    @cached_property
    def measurements(self) -> dict[str, UncertainTime]:
        """Each uncertain input time and duration, by name, with the range it has in this branch."""
        space = self._space
        return {
            variable.name: UncertainTime(space, ZERO, space.measured(index))
            for index, variable in enumerate(space.variables)
        }

    @cached_property
    def witness(self) -> Witness:
        """Inputs with which ``ds.run`` goes down this branch."""
        return self._witness_in(self._space.region)

    def replay(self, **options: Any) -> Result:
        """Run the witness as an ordinary run. It takes ``ds.run``'s options, like ``trace``."""
        plan = self._run.plan
        options = {"until": plan.until, "max_rounds": plan.max_rounds, **options}
        return run_plainly(plan.model, inputs=self.witness, **options)

    def interval(self, time: Any) -> Interval:
        """The range of any time of this branch, such as one in a message, even if it is exact."""
        return time.interval if isinstance(time, UncertainTime) else Interval(time, time)

    def at(self, name: str, time: TimeLike, default: Any = None) -> Any:
        """The last value sent on an output port, or the value of a probe, once ``time`` is over.

        Where that varies within the branch, it can be asked only in ``tree.check``.
        """
        plan, time = self._run.plan, as_time(time)
        last = time if plan.until is None else plan.until
        if not isinstance(time, UncertainTime) and not 0 <= time <= last:
            raise TimeError(
                f"t={time} is outside the exploration, which runs from 0 to {plan.until}"
            )
        ports = port_names(plan.model, "out")
        if name in ports:
            events = [event for event in self._run.outputs if event.port == name]
            sent = bisect_right(events, time, key=lambda event: event.time)
            return events[sent - 1].value if sent else default
        instants = self._run.agenda.instants
        if "." in name and (over := bisect_right(instants, time)):
            if over == len(instants) and time > self._run.agenda.now and self._ended_early:
                time = instants[-1]
            found = states.probes_at(self._run, over - 1, time, name)
            if name in found:
                return found[name]
        if name not in self.states and instants:
            hint = suggest(name, [*ports, *self.states])
            raise UsageError(f"{name!r} is neither an output port nor a probe. {hint}")
        return default

    def allows(self, given: Mapping[str, TimeLike] | Iterable[tuple[TimeLike, str, Any]]) -> bool:
        """Whether this branch has a run with these measurements, by name, or these concrete inputs.

        Whatever is not given may have any value.
        """
        region = self._space.region
        for terms, constant in self._equations(given):
            if not (region.signs(terms, constant) & TIED if terms else constant == 0):
                return False
            region = region.narrowed(terms, constant, TIED) if terms else region
        return True

    def __repr__(self) -> str:
        ending = ", failed" if self.error else f", cut by {self.cut}" if self.cut else ""
        return (
            f"<Branch {self.number}: {', '.join(map(str, self.constraints)) or 'always'}{ending}>"
        )

    @property
    def _ended_early(self) -> bool:
        result = self._run.result
        return bool(self.error or self.cut or (result is not None and result.stopped))

    def _equations(self, given: Any) -> list[tuple[Terms, Any]]:
        inputs, equations = self._run.plan.inputs, []
        if not isinstance(given, Mapping):
            times = [as_time(time) for time, _, _ in given]
            if len(times) != len(inputs):
                raise UsageError(f"there are {len(inputs)} inputs, not {len(times)}")
            for it, time in zip(inputs, times, strict=True):
                if it.terms or it.constant != time:
                    equations.append((it.terms, it.constant - time))
            given = getattr(given, "values", {})
        for name, value in given.items():
            if name in self.measurements:
                equations.append((self.measurements[name]._terms, -Time(value)))
            elif "." not in name:  # a duration may well belong to other branches alone
                hint = suggest(name, self.measurements)
                raise UsageError(f"there is no measurement {name!r}. {hint}")
        return equations

    def _witness_in(self, region: Region) -> Witness:
        plan, point = self._run.plan, region.point()

        def worth(terms: Terms, total: Any = ZERO) -> Any:
            for variable, weight in terms:
                total = total + (point[variable] if weight == 1 else point[variable] * weight)
            return total

        return Witness(
            [(worth(it.terms, it.constant), it.port, it.value) for it in plan.inputs],
            {name: worth(time._terms) for name, time in self.measurements.items()},
            plan.seed,
        )
