"""Runs a statechart, one microstep to a round."""

from __future__ import annotations

import copy
import itertools
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import attrs

import devsio as ds
from devsio.errors import UsageError
from devsio.formalisms._checks import NEVER, ZERO, Bag, Message, check_known, duration, names
from devsio.formalisms._stepped import Progress, Stepped
from devsio.formalisms.statechart.states import Go, Parallel, State

_Taken = list[tuple[str, Go]]


@attrs.define(repr=False)
class _Configuration:
    data: SimpleNamespace
    active: set[str] = attrs.Factory(set)
    leaves: tuple[str, ...] = ()
    timers: dict[tuple[str, int], ds.Time] = attrs.Factory(dict)  # the time left of each timeout
    history: dict[str, frozenset[str]] = attrs.Factory(dict)
    events: deque[Message] = attrs.Factory(deque)
    ready: _Taken = attrs.Factory(list)  # the `always` arrows whose guards hold
    ignored: int = attrs.field(default=0, eq=False)

    def __repr__(self) -> str:
        return " | ".join(self.leaves)


class Context:
    """What guards and actions are given. ``data`` holds the variables, ``value`` the event's."""

    def __init__(self, chart: Chart, core: _Configuration, value: Any = None) -> None:
        self.data = core.data
        self.value = value
        self._chart = chart
        self._core = core
        self._sent: list[Message] = []

    def send(self, port: str, value: Any = None) -> None:
        """Send a message from the chart."""
        check_known(port, self._chart.outputs, "output port", "send")
        self._sent.append((port, value))

    def broadcast(self, event: str, value: Any = None) -> None:
        """Raise an event in the whole chart, after this step and before any input or timeout."""
        check_known(event, self._chart._events, "event", "broadcast")
        self._core.events.append((event, value))

    def is_in(self, state: str) -> bool:
        """Whether the named state is active."""
        check_known(state, self._chart._states, "state", "is_in")
        return state in self._core.active


class Chart(Stepped[_Configuration]):
    """A statechart as an atomic model. A message is the event named after its port.

    ``events`` declares those that are only broadcast. An event takes at most one arrow in each
    region, an inner state's before an outer's. The probes are ``state`` (the innermost active
    states), ``ignored`` (how many inputs took no arrow) and each variable in ``data``.
    """

    _splits_bags = True
    _holds_clock = False

    def __init__(
        self,
        root: State,
        *,
        inputs: Iterable[str] = (),
        outputs: Iterable[str] = (),
        events: Iterable[str] = (),
        data: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(root, State):
            raise UsageError(f"a chart is made from one outermost State, not {root!r}")
        self.name = root.name
        self.inputs = names(inputs, "inputs")
        self.outputs = names(outputs, "outputs")
        self._events = self.inputs + names(events, "events")
        self._data = dict(data or {})
        if taken := sorted({"state", "ignored"} & self._data.keys()):
            raise UsageError(f"{taken[0]!r} is a probe of every chart: rename that variable")
        self._root = root
        self._states: dict[str, State] = {}
        self._lineage: dict[str, tuple[str, ...]] = {}  # a state and its ancestors, inner first
        self._entry_order: dict[str, int] = {}
        self._inner_first: dict[str, int] = {}
        self._index(root, ())
        for name, state in self._states.items():
            for event in state.on:
                if not self._events:
                    raise UsageError(
                        f"the state {name!r} waits for {event!r}, but the chart has no input or "
                        f"event: write Chart(..., inputs=[{event!r}])"
                    )
                check_known(event, self._events, "input or event", f"the state {name!r}")
            for arrows in (*state.on.values(), *(a for _, a in state.after), state.always):
                for go in arrows:
                    if go.target is not None:
                        check_known(go.target, self._states, "state", f"an arrow from {name!r}")

    def observe(self, state: Progress[_Configuration], elapsed: Any) -> dict[str, Any]:
        core = state.core
        return {"state": repr(core), "ignored": core.ignored, **vars(core.data)}

    def _index(self, state: State, ancestors: tuple[str, ...]) -> None:
        if state.name in self._states:
            raise UsageError(f"two states are called {state.name!r}: each needs a name of its own")
        self._states[state.name] = state
        self._lineage[state.name] = (state.name, *ancestors)
        self._entry_order[state.name] = len(self._entry_order)
        for child in state.children:
            self._index(child, self._lineage[state.name])
        self._inner_first[state.name] = len(self._inner_first)

    def _start(self, outbox: list[Message]) -> _Configuration:
        core = _Configuration(SimpleNamespace(**copy.deepcopy(self._data)))
        context = Context(self, core)
        self._enter(context, self._root, frozenset())
        outbox += self._step(context, [])
        return core

    def _time_left(self, core: _Configuration) -> ds.Time:
        return ZERO if core.ready or core.events else min(core.timers.values(), default=NEVER)

    def _pass_time(self, core: _Configuration, elapsed: ds.Time) -> None:
        core.timers = {key: left - elapsed for key, left in core.timers.items()}

    def _fire(self, core: _Configuration) -> list[Message]:
        context = Context(self, core)
        if core.ready:
            return self._step(context, core.ready)
        if core.events:
            event, context.value = core.events.popleft()
            return self._step(context, self._select(context, lambda s: s.on.get(event, ())))
        due = (key for key, left in core.timers.items() if left == ZERO)
        name, index = min(due, key=lambda key: (self._inner_first[key[0]], key[1]))
        del core.timers[name, index]
        go = self._first(context, self._states[name].after[index][1])
        return self._step(context, [(name, go)] if go else [])

    def _take(self, core: _Configuration, bag: Bag) -> list[Message]:
        [(event, [value])] = bag.items()
        context = Context(self, core, value)
        taken = self._select(context, lambda state: state.on.get(event, ()))
        core.ignored += not taken
        return self._step(context, taken)

    @staticmethod
    def _first(context: Context, arrows: Sequence[Go]) -> Go | None:
        return next((go for go in arrows if go.when is None or go.when(context)), None)

    def _select(self, context: Context, arrows: Callable[[State], Sequence[Go]]) -> _Taken:
        """The enabled arrows that can be taken together."""
        taken: _Taken = []
        overruled: set[str] = set()
        leaving: set[str] = set()
        for name in sorted(context._core.active, key=self._inner_first.__getitem__):
            if name not in overruled and (go := self._first(context, arrows(self._states[name]))):
                overruled.update(self._lineage[name])
                left = self._left_by(context._core, name, go)
                if leaving.isdisjoint(left):
                    leaving.update(left)
                    taken.append((name, go))
        return taken

    def _scope(self, source: str, target: str) -> str:
        """The outermost state that an arrow enters: the child of the innermost state around both.

        Regions cannot be left one by one, so a parallel state never counts as around.
        """
        lineage = self._lineage[target]
        for inner, outer in itertools.pairwise(lineage):
            if outer in self._lineage[source][1:] and not isinstance(self._states[outer], Parallel):
                return inner
        return self._root.name

    def _left_by(self, core: _Configuration, source: str, go: Go) -> list[str]:
        """The states that an arrow leaves, inner ones first."""
        if go.target is None:
            return []
        around = self._lineage[self._scope(source, go.target)][1:2]
        inside = (n for n in core.active if not around or around[0] in self._lineage[n][1:])
        return sorted(inside, key=self._entry_order.__getitem__, reverse=True)

    def _step(self, context: Context, taken: _Taken) -> list[Message]:
        core = context._core
        leaving = [name for source, go in taken for name in self._left_by(core, source, go)]
        self._leave(context, sorted(leaving, key=self._entry_order.__getitem__, reverse=True))
        for _, go in taken:
            if go.do is not None:
                go.do(context)
        for source, go in taken:
            if go.target is not None:
                outermost = self._states[self._scope(source, go.target)]
                self._enter(context, outermost, frozenset(self._lineage[go.target]))
        if len(vars(core.data)) != len(self._data):
            for name in vars(core.data):
                check_known(name, self._data, "variable", "data")
        leaves = (name for name in core.active if not self._states[name].children)
        core.leaves = tuple(sorted(leaves, key=self._entry_order.__getitem__))
        context.value = None
        core.ready = self._select(context, lambda state: state.always)
        return context._sent

    def _leave(self, context: Context, leaving: list[str]) -> None:
        core = context._core
        for name in leaving:
            if kind := self._states[name].history:
                reach = None if kind == "deep" else 2
                core.history[name] = frozenset(
                    inner for inner in core.active if name in self._lineage[inner][1:reach]
                )
        for name in leaving:
            state = self._states[name]
            if state.exit is not None:
                state.exit(context)
            core.active.remove(name)
            for index in range(len(state.after)):
                core.timers.pop((name, index), None)

    def _enter(self, context: Context, state: State, wanted: frozenset[str]) -> None:
        """Enter ``state`` and its children: the ``wanted`` ones, else the remembered or first."""
        core = context._core
        core.active.add(state.name)
        if state.entry is not None:
            state.entry(context)
        for index, (delay, _) in enumerate(state.after):
            if callable(delay):
                delay = duration(delay(context), f"a timeout of {state.name!r}")
            core.timers[state.name, index] = delay
        children = state.children
        remembered = core.history.pop(state.name, frozenset())
        if not any(child.name in wanted for child in children):
            wanted = remembered
        if not isinstance(state, Parallel):
            children = tuple(child for child in children if child.name in wanted) or children[:1]
        for child in children:
            self._enter(context, child, wanted)
