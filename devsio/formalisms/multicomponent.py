"""Multi-component models, whose parts read and write each other's states."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import attrs

import devsio as ds
from devsio.errors import UsageError
from devsio.formalisms._checks import (
    NEVER,
    ZERO,
    Bag,
    Message,
    Select,
    as_duration,
    check_known,
    check_mapping,
    check_select,
    choose,
    duration,
    messages,
    names,
)
from devsio.formalisms._stepped import Parts, Progress, Scheduled

__all__ = ["Component", "Model", "Total", "View"]


@attrs.frozen
class Total:
    """A state to write together with the time already spent in it. A plain state starts at 0."""

    state: Any
    elapsed: ds.Time = attrs.field(converter=as_duration)


class View(Mapping[str, Any]):
    """The states that the component ``name`` may read, by name. ``state`` is its own."""

    def __init__(self, name: str, readable: Mapping[str, None], parts: Parts) -> None:
        self.name = name
        self._readable = readable
        self._parts = parts

    @property
    def state(self) -> Any:
        return self._parts.states[self.name]

    def elapsed(self, name: str | None = None) -> ds.Time:
        """How long a component, by default this one, has been in its state."""
        return self._parts.now - self._parts.last[self._checked(name or self.name)]

    def __getitem__(self, name: str) -> Any:
        return self._parts.states[self._checked(name)]

    def __contains__(self, name: object) -> bool:
        return name in self._readable

    def __iter__(self) -> Iterator[str]:
        return iter(self._readable)

    def __len__(self) -> int:
        return len(self._readable)

    def _checked(self, name: str) -> str:
        if name not in self._readable:
            raise UsageError(f"{self.name!r} read the state of {name!r}: add that to its `reads`")
        return name


class Component:
    """One part of a ``Model``. It may always read and write its own state.

    Transitions return ``{component name: new state}`` and must not change a state in place.
    """

    reads: Sequence[str] = ()
    writes: Sequence[str] = ()
    inputs: Sequence[str] = ()
    outputs: Sequence[str] = ()

    def initial(self) -> Any:
        return None

    def time_advance(self, view: View) -> Any:
        """The time from this component's last transition, or the last write to it, to its event."""
        return math.inf

    def guard(self, view: View) -> bool:
        """While false, the event is held back. It is tested when a state it reads changes."""
        return True

    def output(self, view: View) -> Iterable[Message]:
        return ()

    def internal(self, view: View) -> Mapping[str, Any] | None:
        return None

    def external(self, view: View, bag: Bag) -> Mapping[str, Any] | None:
        raise UsageError(
            f"{view.name!r} has inputs, so it needs a method external(self, view, bag)"
        )

    def react(self, view: View, proposals: Mapping[str, Any]) -> Any:
        """In a parallel model: one state from those proposed for this component, by proposer."""
        first, *others = proposals.values()
        if any(other != first for other in others):
            raise UsageError(
                f"{view.name!r} was given different states at once: {dict(proposals)!r}. "
                "Give it a method react(self, view, proposals) that makes one of them."
            )
        return first


class Model(Scheduled[Parts]):
    """Components that share their states. Its ports are theirs, and each state is a probe.

    Those due at one instant go one at a time, in the order of ``select`` (see ``classic.Coupled``).
    With ``parallel=True`` they all read the old states and propose new ones, which ``react`` joins.
    """

    def __init__(
        self, components: Mapping[str, Component], *, select: Select = None, parallel: bool = False
    ) -> None:
        if parallel and select is not None:
            raise UsageError("a parallel model has no order to select: drop `select` or `parallel`")
        check_mapping(components, "components", "{name: component}")
        check_select(select, components)
        self._components = dict(components)
        self._select = select
        self._parallel = parallel
        self._ranks = {name: rank for rank, name in enumerate(components)}
        self._readable: dict[str, dict[str, None]] = {}
        self._readers: dict[str, list[str]] = {name: [] for name in components}
        self._listeners: dict[str, list[str]] = {}
        outputs: list[str] = []
        for name, part in components.items():
            if not isinstance(part, Component):
                raise UsageError(f"{name!r} must be an instance of a Component, not {part!r}")
            for other in names(part.reads, "reads") + names(part.writes, "writes"):
                check_known(other, components, "component", f"the component {name!r}")
            self._readable[name] = dict.fromkeys([name, *part.reads])
            for other in self._readable[name]:
                self._readers[other].append(name)
            for port in names(part.inputs, "inputs"):
                self._listeners.setdefault(port, []).append(name)
            outputs += names(part.outputs, "outputs")
        self.inputs = tuple(self._listeners)
        self.outputs = tuple(dict.fromkeys(outputs))

    def observe(self, state: Progress[Parts], elapsed: Any) -> dict[str, Any]:
        return dict(state.core.states)

    def _start(self, outbox: list[Message]) -> Parts:
        states = {name: part.initial() for name, part in self._components.items()}
        core = Parts(states, dict.fromkeys(states, ZERO))
        self._reschedule(core, states)
        return core

    def _fire(self, core: Parts) -> list[Message]:
        due = core.calendar.due()
        sent, writes = [], {}
        for name in due if self._parallel else [choose(self._select, due)]:
            part, view = self._components[name], self._view(core, name)
            sent += messages(part.output(view), part.outputs, f"{name}.output")
            writes[name] = part.internal(view)
        self._commit(core, writes)
        return sent

    def _take(self, core: Parts, bag: Bag) -> list[Message]:
        listeners = {name for port in bag for name in self._listeners[port]}
        writes = {}
        for name in sorted(listeners, key=self._ranks.__getitem__):
            part = self._components[name]
            own = {port: list(values) for port, values in bag.items() if port in part.inputs}
            writes[name] = part.external(self._view(core, name), own)
            if not self._parallel:
                self._commit(core, {name: writes.pop(name)}, restart=False)
        self._commit(core, writes, restart=False)
        return []

    def _commit(self, core: Parts, writes: Mapping[str, Any], restart: bool = True) -> None:
        proposals: dict[str, dict[str, Any]] = {}
        for writer, written in writes.items():
            if not isinstance(written, Mapping | None):
                raise UsageError(
                    f"{writer!r} returned {written!r}, but a transition returns the states to "
                    "write, by name: {view.name: state}"
                )
            for target, state in (written or {}).items():
                if target != writer and target not in self._components[writer].writes:
                    raise UsageError(f"{writer!r} wrote to {target!r}: add that to its `writes`")
                proposals.setdefault(target, {})[writer] = state
        settled = {
            target: self._components[target].react(self._view(core, target), offered)
            if self._parallel
            else next(iter(offered.values()))
            for target, offered in proposals.items()
        }
        if restart:
            settled = {writer: core.states[writer] for writer in writes} | settled
        for name, state in settled.items():
            total = state if isinstance(state, Total) else Total(state, ZERO)
            core.states[name], core.last[name] = total.state, core.now - total.elapsed
        self._reschedule(core, dict.fromkeys(r for name in settled for r in self._readers[name]))

    def _reschedule(self, core: Parts, affected: Iterable[str]) -> None:
        for name in affected:
            part, view = self._components[name], self._view(core, name)
            time = NEVER
            if part.guard(view):
                delay = duration(part.time_advance(view), f"the time advance of {name!r}")
                time = max(core.now, core.last[name] + delay)
            core.calendar.book(name, time)

    def _view(self, core: Parts, name: str) -> View:
        return View(name, self._readable[name], core)
