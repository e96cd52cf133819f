"""Running blocks step by step, as one atomic model.

A step at time t: blocks take the state that their last step led to, Moore blocks give their
outputs, and the others follow in the order of their wiring. Working out the next state waits for
the next step, so it sees every input that arrived at t, in whichever round.
"""

from __future__ import annotations

import copy
import graphlib
from collections.abc import Callable, Iterable, Mapping
from math import inf
from typing import Any

import attrs

import devsio as ds
from devsio.errors import CouplingError, UsageError
from devsio.formalisms.qss.segment import sampled

Wire = tuple[str, str]  # a block's path, or OUTSIDE, and a port's name
OUTSIDE = ""


class AlgebraicLoopError(CouplingError):
    """The outputs of ``members`` each need the one before, within the same step."""

    def __init__(self, members: tuple[str, ...]) -> None:
        super().__init__(
            f"algebraic loop: {' -> '.join((*members, members[0]))}. Each needs the output before "
            "it in the same step. Put a Moore block, such as ds.dtss.delay(), in the loop."
        )
        self.members = members


@attrs.frozen
class Rule:
    """What a block does. Its output is ``direct`` if it reads the inputs."""

    next_state: Callable[..., Any] | None
    output: Callable[..., Any]
    direct: bool
    initial: Any
    defaults: Mapping[str, Any]
    outputs: tuple[str, ...]


@attrs.define(eq=False)
class Part:
    """A block in its place in a flattened network."""

    path: str
    rule: Rule
    step: ds.Time | None
    offset: ds.Time
    sources: dict[str, Wire]


def in_order(parts: list[Part]) -> list[Part]:
    """The Moore parts, and then the others, each after those whose outputs it reads."""
    direct = {part.path: part for part in parts if part.rule.direct}
    needs = {
        path: [source for source, _ in part.sources.values() if source in direct]
        for path, part in direct.items()
    }
    try:
        order = [direct[path] for path in graphlib.TopologicalSorter(needs).static_order()]
    except graphlib.CycleError as error:
        raise AlgebraicLoopError(tuple(error.args[1][:-1])) from None
    return [part for part in parts if not part.rule.direct] + order


class Run:
    """The state of some parts during one simulation."""

    def __init__(self, parts: list[Part], outputs: Mapping[str, Wire]) -> None:
        self.parts, self.outputs = in_order(parts), outputs
        self.states = {part: copy.deepcopy(part.rule.initial) for part in parts}
        self.due = {part: ds.now() + part.offset for part in parts}
        self.next_step = min(self.due.values(), default=ds.Time(inf))
        self.step_time: ds.Time | None = None
        self.unfinished = False
        self.active: list[Part] = []
        self.values: dict[Wire, Any] = {}
        self.held: dict[str, tuple[Any, ds.Time]] = {}
        self.read: dict[Part, list[Any]] = {}
        self.sent: dict[str, Any] = {}
        self.outbox: dict[str, Any] = {}
        # Outputs that need this step's inputs from outside wait a round, for those to arrive.
        self.fed = {OUTSIDE}
        for part in self.parts:
            if part.rule.direct and any(path in self.fed for path, _ in part.sources.values()):
                self.fed.add(part.path)

    def __repr__(self) -> str:
        kept = (part for part in self.parts if part.rule.next_state is not None)
        return ", ".join(f"{part.path}={self.states[part]!r}" for part in kept)

    def begin_step(self) -> None:
        """Start the step that is due now, unless that is done."""
        now = ds.now()
        if now != self.next_step:
            return
        self.step_time, self.sent, self.unfinished = now, {}, True
        self.active = [part for part in self.parts if self.due[part] == now]
        for part in self.active:
            assert part.step is not None
            self.due[part] += part.step
            if part in self.read and part.rule.next_state is not None:
                self.states[part] = self._call(part, part.rule.next_state, self.read[part])
        self.next_step = min(self.due.values())
        self._evaluate([part for part in self.active if part.path not in self.fed])

    def take_inputs(self, bag: Mapping[str, list[Any]]) -> None:
        """Hold ``bag``. If a step is under way, finish it with the inputs as they now are."""
        now = ds.now()
        self.held.update((name, (messages[-1], now)) for name, messages in bag.items())
        if self.step_time is None or now != self.step_time:
            return
        self.unfinished = False
        for name, (message, since) in self.held.items():
            self.values[OUTSIDE, name] = sampled(message, now - since)
        self._evaluate([part for part in self.active if part.path in self.fed])
        for part in self.active:
            self.read[part] = self._inputs(part)

    def _inputs(self, part: Part) -> list[Any]:
        values, sources = self.values, part.sources
        return [
            values.get(sources[name], default) if name in sources else default
            for name, default in part.rule.defaults.items()
        ]

    def _evaluate(self, parts: list[Part]) -> None:
        for part in parts:
            rule = part.rule
            result = self._call(part, rule.output, self._inputs(part) if rule.direct else [])
            results = (result,) if len(rule.outputs) == 1 else result
            if not isinstance(results, tuple | list) or len(results) != len(rule.outputs):
                raise UsageError(
                    f"{part.path!r} has the outputs {', '.join(rule.outputs)}, so it must return "
                    f"a tuple of {len(rule.outputs)} values, not {result!r:.80}"
                )
            for name, value in zip(rule.outputs, results, strict=True):
                self.values[part.path, name] = value
        paths = {part.path for part in parts}
        for name, wire in self.outputs.items():
            if wire[0] in paths:
                value = self.values[wire]
                if name in self.sent and _same(value, self.sent[name]):
                    self.outbox.pop(name, None)
                else:
                    self.outbox[name] = value

    def _call(self, part: Part, function: Callable[..., Any], inputs: list[Any]) -> Any:
        try:
            if part.rule.next_state is None:
                return function(*inputs)
            return function(self.states[part], *inputs)
        except Exception as error:
            error.add_note(f"in the discrete-time block {part.path!r}")
            raise


def _same(new: Any, old: Any) -> bool:
    try:
        return new is old or bool(new == old)
    except ValueError:  # arrays
        return bool(getattr(new, "shape", 0) == getattr(old, "shape", 1) and (new == old).all())


class Stepped(ds.Atomic):
    """The base of blocks and networks, which are atomic models by themselves too."""

    def _lay_out(self) -> tuple[list[Part], Mapping[str, Wire]]:
        """The parts, and the wire behind each output port."""
        raise NotImplementedError

    def initial(self) -> Run:
        parts, outputs = self._lay_out()
        for part in parts:
            if part.step is None:
                raise UsageError(f"{part.path!r} has no step. Give it, or its network, step=...")
        return Run(parts, outputs)

    def time_advance(self, state: Run) -> Any:
        return 0 if state.outbox else state.next_step - ds.now()

    def output(self, state: Run) -> Iterable[tuple[str, Any]]:
        state.begin_step()
        return list(state.outbox.items())

    def internal(self, state: Run) -> Run:
        return self.confluent(state, {})

    def external(self, state: Run, elapsed: ds.Time, bag: dict[str, list[Any]]) -> Run:
        state.take_inputs(bag)
        return state

    def confluent(self, state: Run, bag: dict[str, list[Any]]) -> Run:
        state.sent.update(state.outbox)
        state.outbox = {}
        if bag or state.unfinished:
            state.take_inputs(bag)
        return state

    def observe(self, state: Run, elapsed: ds.Time) -> Mapping[str, Any]:
        probes = {name: state.values.get(wire) for name, wire in state.outputs.items()}
        for part, value in state.states.items():
            if part.rule.next_state is not None:
                probes.setdefault(self._state_probe(part), value)
        return probes

    def _state_probe(self, part: Part) -> str:
        return f"{part.path.replace('.', '_')}_state"
