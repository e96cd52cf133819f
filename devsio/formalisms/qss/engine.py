"""What every integration method shares: an agenda in float time, conditions and handlers.

An engine knows nothing of the kernel. Its model asks when it is next due, advances it, hands it
messages and sends its mail.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from heapq import heapify, heappop
from math import inf
from numbers import Number
from typing import Any

from devsio.errors import UsageError, suggest
from devsio.formalisms.qss.conditions import Condition, finite
from devsio.formalisms.qss.errors import text_for_number
from devsio.formalisms.qss.problem import CLOCK, Problem
from devsio.formalisms.qss.segment import Segment
from devsio.formalisms.qss.variables import Variable
from devsio.formalisms.qss.watchers import CurveWatcher, Watcher


class Values:
    """What a handler gets: ``s["x"]`` reads any variable and sets a state or a mode."""

    __slots__ = ("_engine",)

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def __getitem__(self, name: str) -> Any:
        return self._engine.value(name, self._engine.t)

    def __setitem__(self, name: str, value: Any) -> None:
        self._engine.assign(name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        if name != "_engine":
            raise UsageError(f"set a variable by its name in brackets: s[{name!r}] = ...")
        object.__setattr__(self, name, value)

    def send(self, port: str, message: Any = None) -> None:
        """Send ``message`` on one of the ports listed in ``sends``."""
        sends = self._engine.sends
        if port not in sends:
            raise UsageError(f"{port!r} is not listed in sends=[...]. {suggest(port, sends)}")
        self._engine.mail.append((port, message))


class Engine:
    """A method adds its states to ``variables``, and its own items to ``agenda``.

    An item has a ``due`` time, a ``rank`` that breaks ties, and ``act(t)``. Watchers have negative
    ranks and go first. An entry whose time is no longer its item's ``due`` is stale.
    """

    def __init__(self, problem: Problem, t: float) -> None:
        self.problem = problem
        self.t = t
        self.sends = dict.fromkeys(problem.sends)
        self.clock = Variable(CLOCK, Segment(0.0, 1.0), 0.0)
        held = copy.deepcopy({**problem.inputs, **problem.modes})
        self.variables = {name: Variable(name, value, t) for name, value in held.items()}
        self.variables[CLOCK] = self.clock
        self.agenda: list[tuple[float, int, Any]] = []
        self.mail: list[tuple[str, Any]] = [(name, held[name]) for name in problem.modes]
        self.fired: Condition | None = None
        self.last_landed: CurveWatcher | None = None
        self.bags = 0  # how many have been received
        self._values = Values(self)
        self._watchers: list[Watcher] = []
        self._changed: dict[Variable, None] = {}
        self._stamp = self._lowest_rank = 0
        self._crowded = 64

    def react(self, changed: Iterable[Variable], switched: bool) -> None:
        """Carry on after variables changed: ``switched`` by the model itself, or else inputs."""
        raise NotImplementedError

    def new_watcher(self, condition: Condition, rank: int) -> Watcher:
        return CurveWatcher(condition, self, rank)

    def watch(self, conditions: Iterable[Condition]) -> None:
        """Watch these conditions from now on, in place of any others."""
        for watcher in self._watchers:
            watcher.due = inf
            for variable in watcher.reads:
                variable.watchers.clear()
        listed = list(conditions)
        self._lowest_rank -= len(listed)  # never reused: stale entries may still hold the old ones
        self._watchers = [self.new_watcher(c, i) for i, c in enumerate(listed, self._lowest_rank)]
        for watcher in self._watchers:
            for variable in watcher.reads:
                variable.watchers.append(watcher)
            watcher.predict(self.t)

    def predict(self, variables: Iterable[Variable], t: float) -> None:
        """Ask each watcher of ``variables`` once when it is due."""
        stamp = self._stamp = self._stamp + 1
        for variable in variables:
            for watcher in variable.watchers:
                if watcher.stamp != stamp:
                    watcher.stamp = stamp
                    watcher.predict(t)

    def next_time(self) -> float:
        agenda = self.agenda
        while agenda:
            due, _, item = agenda[0]
            if item.due == due:
                return due
            heappop(agenda)
        return inf

    def advance(self, until: float) -> None:
        """Do what is due by ``until``. A condition with no handler stops it: see ``fired``."""
        agenda = self.agenda
        while agenda and agenda[0][0] <= until:
            t, rank, item = heappop(agenda)
            if item.due != t:
                continue
            self.t = t
            if rank >= 0:
                item.act(t)
            elif self.cross(item, t):
                return
            if len(agenda) > self._crowded:
                agenda[:] = {entry for entry in agenda if entry[2].due == entry[0]}
                heapify(agenda)
                self._crowded = 64 + 3 * len(agenda)
        if until > self.t:
            self.t = until

    def cross(self, first: Watcher, t: float) -> bool:
        """Act on the watchers that are due, and tell whether to stop."""
        # All that cross at one time do so before any handler can move what they watch.
        crossed = [first]
        firing = [first.condition] if first.cross(t, self.bags) else []
        agenda = self.agenda
        while agenda and agenda[0][0] == t and agenda[0][1] < 0:
            watcher = heappop(agenda)[2]
            if watcher.due == t:
                crossed.append(watcher)
                if watcher.cross(t, self.bags):
                    firing.append(watcher.condition)
        stopped = False
        for condition in firing:
            then = condition.then
            if isinstance(then, dict):
                for name, value in then.items():
                    self.assign(name, value)
            elif callable(then):
                then(self._values)
            elif not stopped:
                self.fired, stopped = condition, True
        stamp = self._stamp
        self.commit()
        for watcher in crossed:
            if watcher.stamp <= stamp:
                watcher.predict(t)
        return stopped

    def assign(self, name: str, value: Any) -> None:
        """Set a state or a mode now. It takes effect at the next ``commit``."""
        if name in self.problem.modes:
            variable = self.variables[name]
            if isinstance(value, Segment):
                value = float(value)
            if type(value) in _PLAIN and type(variable.z0) in _PLAIN and value == variable.z0:
                return
            variable.z0 = variable.q0 = value
            self.mail.append((name, value))
        elif name in self.problem.initial:
            variable = self.variables[name]
            variable.move_to(finite(value, f"the new value of {name!r}"), self.t)
        else:
            raise self.problem.cannot_set(name)
        self._changed[variable] = None

    def commit(self) -> None:
        if changed := self._changed:
            self._changed = {}
            self.react(changed, True)

    def receive(self, bag: Mapping[str, list[Any]]) -> None:
        """Take inputs, and then run the handlers of other messages, at the engine's time."""
        self.bags += 1
        changed = []
        for name, messages in bag.items():
            if name in self.problem.inputs:
                last = messages[-1]
                # Not left to the formula: the text "0" would count as true, and "1" * 2 is "11".
                if isinstance(last, _TEXT) and isinstance(self.problem.inputs[name], Number):
                    raise text_for_number(f"the input {name!r}", last)
                changed.append(self.variables[name])
                changed[-1].hold(last, self.t)
        if changed:
            self.react(changed, False)
        for name, messages in bag.items():
            if handler := self.problem.receives.get(name):
                for message in messages:
                    handler(self._values, message)
        self.commit()

    def value(self, name: str, t: float) -> Any:
        """A variable or an output at ``t``, which lies before the next thing due."""
        if variable := self.variables.get(name):
            return variable.at(t)
        if output := self.problem.outputs.get(name):
            return output.function(*[self.variables[read].at(t) for read in output.reads])
        hint = suggest(name, [*self.variables, *self.problem.outputs])
        raise UsageError(f"there is no variable {name!r}. {hint}")


_PLAIN = frozenset({bool, int, float, str})
_TEXT = (str, bytes)
