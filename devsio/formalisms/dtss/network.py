"""Networks of discrete-time blocks."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import devsio as ds
from devsio.errors import CouplingError
from devsio.formalisms.dtss.blocks import Block, Memoryless
from devsio.formalisms.dtss.schedule import (
    OUTSIDE,
    AlgebraicLoopError,
    Part,
    Stepped,
    Wire,
    in_order,
)
from devsio.formalisms.qss.conditions import period_of

S = TypeVar("S", bound=Stepped)


class Network(Stepped):
    """Blocks and networks wired together, which run as one atomic model.

    Members without a ``step`` of their own take this network's. Each holds its outputs between
    its steps. Members that step at one instant see each other's outputs for that instant.
    """

    def __init__(
        self,
        name: str,
        inputs: Iterable[str] = (),
        outputs: Iterable[str] = (),
        *,
        step: Any = None,
    ) -> None:
        self._checked = ds.Coupled(name, inputs, outputs)  # names members, and vets couplings
        self.inputs, self.outputs = self._checked.inputs, self._checked.outputs
        self._step = None if step is None else period_of(step, "step")
        self._members: dict[str, Block | Network] = {}
        self._names = {id(self): OUTSIDE}
        self._sources: dict[Wire, Wire] = {}
        self._feeds: dict[str, list[str]] = {}

    def add(self, model: S, name: str | None = None) -> S:
        """Add a block or a network, and return it."""
        if not isinstance(model, Block | Network):
            raise CouplingError(
                f"a discrete-time network holds Moore, Mealy and Memoryless blocks and networks, "
                f"not {model!r:.80}. Put the network and that model together in a ds.Coupled."
            )
        if isinstance(model, Network) and model._holds(self):
            raise CouplingError(f"{self._checked.name!r} cannot contain itself")
        self._checked.add(model, name)
        name = next(reversed(self._checked.models))  # type: ignore[arg-type]
        self._members[name], self._names[id(model)] = model, name
        return model

    def connect(self, source: ds.Port, target: ds.Port) -> None:
        """Wire ``source`` to ``target``, unless that would close an algebraic loop."""
        self._checked.connect(self._inner(source), self._inner(target))
        start, end = ((self._names[id(port.model)], port.name) for port in (source, target))
        if self._sources.setdefault(end, start) != start:
            raise CouplingError(
                f"{self._label(end)} has a source already, {self._label(self._sources[end])}. "
                "Combine the two with a Memoryless block."
            )
        if self._may_lead(end[0], start[0]):
            try:
                in_order(self._lay_out()[0])
            except AlgebraicLoopError:
                del self._sources[end]
                raise
        self._feeds.setdefault(start[0], []).append(end[0])

    def _inner(self, port: ds.Port) -> ds.Port:
        return self._checked[port.name] if getattr(port, "model", None) is self else port

    def _label(self, wire: Wire) -> str:
        return f"{wire[0] or self._checked.name}.{wire[1]}"

    def _holds(self, other: Network) -> bool:
        inner = (member for member in self._members.values() if isinstance(member, Network))
        return self is other or any(member._holds(other) for member in inner)

    def _may_lead(self, first: str, last: str) -> bool:
        """A quick test for a direct path, which takes every inner network to have one."""
        pending, seen = [first], {OUTSIDE}
        while pending:
            name = pending.pop()
            if name in seen:
                continue
            seen.add(name)
            member = self._members[name]
            if isinstance(member, Network) or member._rule.direct:
                if name == last:
                    return True
                pending += self._feeds.get(name, ())
        return False

    def _lay_out(self) -> tuple[list[Part], Mapping[str, Wire]]:
        parts: list[Part] = []
        links: dict[Wire, Wire] = {}
        self._collect(OUTSIDE, self._step, parts, links)

        def origin(wire: Wire) -> Wire:
            passed: dict[Wire, bool] = {}
            while wire in links:
                if wire in passed:
                    raise AlgebraicLoopError(tuple(dict.fromkeys(path for path, _ in passed)))
                passed[wire] = True
                wire = links[wire]
            return wire

        for part in parts:
            wires = [(part.path, name) for name in part.rule.defaults]
            part.sources = {wire[1]: origin(wire) for wire in wires if wire in links}
        outputs = {name: origin((OUTSIDE, name)) for name in self.outputs}
        for name, wire in outputs.items():
            if wire[0] == OUTSIDE and wire[1] != name:  # straight from an input: sample it
                path = f"{wire[1]}->{name}"
                parts.append(Memoryless(lambda u: u)._part(path, self._step, {"u": wire}))
                outputs[name] = path, "y"
        return parts, outputs

    def _collect(
        self, path: str, step: ds.Time | None, parts: list[Part], links: dict[Wire, Wire]
    ) -> None:
        paths = {name: f"{path}.{name}" if path else name for name in self._members}
        paths[OUTSIDE] = path
        for (target, port), (source, source_port) in self._sources.items():
            links[paths[target], port] = paths[source], source_port
        for name, member in self._members.items():
            if isinstance(member, Network):
                member._collect(paths[name], member._step or step, parts, links)
            else:
                parts.append(member._part(paths[name], step, {}))

    def _default_name(self) -> str:
        return self._checked.name

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._names = {id(self): OUTSIDE} | {id(m): name for name, m in self._members.items()}
