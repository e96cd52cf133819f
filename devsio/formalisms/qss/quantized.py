"""The QSS engine: states that step one by one, and wake only the equations that read them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

from devsio.errors import UsageError, suggest
from devsio.formalisms.qss.conditions import Condition, finite, positive
from devsio.formalisms.qss.engine import Engine
from devsio.formalisms.qss.problem import CLOCK, Problem
from devsio.formalisms.qss.states import Computed, Field, ImplicitState, Output, State, sampler
from devsio.formalisms.qss.variables import Variable
from devsio.formalisms.qss.watchers import LevelWatcher, Watcher

METHODS = {
    "qss1": (State, 1),
    "qss2": (State, 2),
    "qss3": (State, 3),
    "liqss1": (ImplicitState, 1),
    "liqss2": (ImplicitState, 2),
}
DEFAULT_QUANTUM = 1e-3
Quanta = float | Mapping[str, float]


class Settings:
    """A method, and the absolute and relative quantum of each state and output."""

    def __init__(self, problem: Problem, method: str, quantum: Quanta, relative: Quanta) -> None:
        if not isinstance(method, str) or method.lower() not in METHODS:
            raise UsageError(f"there is no QSS method {method!r}. {suggest(method, METHODS)}")
        self.state_class, self.order = METHODS[method.lower()]
        names = [*problem.initial, *problem.outputs]
        absolute = spread(quantum, names, "quantum", DEFAULT_QUANTUM)
        self.quanta = {}
        for name, share in spread(relative, names, "relative", 0.0).items():
            if not 0 <= finite(share, f"the relative quantum of {name!r}") < 1:
                raise UsageError(f"the relative quantum of {name!r} must be in [0, 1), not {share}")
            self.quanta[name] = positive(absolute[name], f"the quantum of {name!r}"), float(share)


def spread(setting: Any, names: list[str], what: str, default: float) -> dict[str, Any]:
    """A setting given once for all, or for some by name, as a value for each of ``names``."""
    if not isinstance(setting, Mapping):
        return dict.fromkeys(names, setting)
    values = dict.fromkeys(names, default)
    for name in setting:
        if name not in values:
            raise UsageError(f"{what} is given for {name!r}, not a state. {suggest(name, names)}")
    return values | dict(setting)


class Quantized(Engine):
    def __init__(self, problem: Problem, settings: Settings, t: float) -> None:
        super().__init__(problem, t)
        self.order = settings.order
        self.implicit = settings.state_class is ImplicitState
        self.watching = False
        limit = problem.max_step
        self.longest = limit if limit == math.inf else 2.0 ** math.floor(math.log2(limit))
        self.known: dict[float, list[float]] = {}

        states = [
            settings.state_class(name, value, self, rank, *settings.quanta[name])
            for rank, (name, value) in enumerate(problem.initial.items())
        ]
        outputs = [
            Output(name, 0.0, self, rank, *settings.quanta[name])
            for rank, name in enumerate(problem.outputs, len(states))
        ]
        held = [self.variables[name] for name in (*problem.inputs, *problem.modes)]
        self.variables.update((state.name, state) for state in states)
        if problem.field is not None:
            field = Field(problem.field, states, held, problem.field_reads_clock)
            self.known = field.known
            reads = [*states, *held, *([self.clock] if field.timed else [])]
            for index, state in enumerate(states):
                state.reads, state.sample = reads, field.component(index)
        formulas = problem.rates | problem.outputs
        computed: list[Computed] = [*states, *outputs]
        for item in computed:
            if formula := formulas.get(item.name):
                item.reads = [self.variables[name] for name in formula.reads]
                item.sample = sampler(formula.function, item.reads, t)
            # A state's own step also renews its derivatives, which keeps their error in order.
            for variable in dict.fromkeys([*item.reads, item]):
                variable.readers.append(item)

        for state in states:
            state.start(t)
        self.known.clear()
        for state in states:
            state.update(t)
        for output in outputs:
            output.update(t)
        self.watch(problem.events)

    def watch(self, conditions: Iterable[Condition]) -> None:
        super().watch(conditions)
        self.watching = bool(self._watchers)

    def new_watcher(self, condition: Condition, rank: int) -> Watcher:
        subject, level, problem = condition.subject, condition.level, self.problem
        fixed = not isinstance(level, str) or level in problem.modes
        if subject in problem.initial or subject in problem.inputs or (subject == CLOCK and fixed):
            return LevelWatcher(condition, self, rank)
        return super().new_watcher(condition, rank)

    def cross(self, first: Watcher, t: float) -> bool:
        if self.implicit and first.smooth:
            strayed = [v for v in first.reads if isinstance(v, ImplicitState) and v.has_strayed(t)]
            if strayed:  # the crossing may be the method's own doing: put them back and look again
                self.react(strayed, True)
                return False
        return super().cross(first, t)

    def react(self, changed: Iterable[Variable], switched: bool) -> None:
        t = self.t
        touched: dict[Any, None] = {}
        restarted: dict[State, None] = {}
        for variable in changed:
            if isinstance(variable, State):
                variable.suppose(variable.at(t), 0.0, t)
                restarted[variable] = None
                continue
            for reader in variable.readers:
                # An input must not restart a state: in a feedback loop that would never end.
                if switched and isinstance(reader, State):
                    restarted[reader] = None
                else:
                    touched[reader] = None
        for state in restarted:
            state.restart(t)
            for reader in state.readers:
                touched[reader] = None
        self.known.clear()
        for reader in touched:
            reader.update(t)
        self.predict([*touched, *changed], t)
