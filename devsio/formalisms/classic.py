"""Classic DEVS: one event at a time, with a ``select`` function to settle ties."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, TypeVar, cast

import attrs

import devsio as ds
from devsio.errors import CouplingError, UsageError
from devsio.formalisms._checks import (
    ZERO,
    Bag,
    Message,
    Select,
    check_select,
    choose,
    duration,
    messages,
)
from devsio.formalisms._stepped import Parts, Progress, Scheduled

__all__ = ["Atomic", "Coupled"]

_Component = TypeVar("_Component", bound=ds.Atomic)
_End = tuple[str | None, str]  # a component's name (None for the network itself) and a port's
_Translate = Callable[[Any], Any] | None


class Atomic(ds.Atomic):
    """A ``ds.Atomic`` that defines ``receive``, for one message, in place of ``external``."""

    def receive(self, state: Any, elapsed: ds.Time, port: str, value: Any) -> Any:
        """The state after one message. Later messages of one instant come with ``elapsed`` 0."""
        raise UsageError(
            f"{type(self).__name__} got a message on {port!r}, "
            "so it needs a method receive(self, state, elapsed, port, value)"
        )

    def external(self, state: Any, elapsed: Any, bag: Bag) -> Any:
        for port, values in bag.items():
            for value in values:
                state, elapsed = self.receive(state, elapsed, port, value), ZERO
        return state


@attrs.define(eq=False, repr=False)
class _Network(Parts):
    routes: dict[_End, list[tuple[_End, _Translate]]] = attrs.Factory(dict)


class Coupled(Scheduled[_Network]):
    """A Classic DEVS network, wired like ``ds.Coupled``. From outside it is one atomic model.

    Of the components due at one instant, ``select`` picks the one that goes; its messages arrive
    before the next is picked. ``select`` is a function of the list of their names, or a list of
    names in order of preference. By default the first added goes first. An input from a parallel
    model waits until no component is due.
    """

    _splits_bags = True

    def __init__(
        self,
        name: str,
        *,
        inputs: Iterable[str] = (),
        outputs: Iterable[str] = (),
        select: Select = None,
    ) -> None:
        self._wiring = ds.Coupled(name, inputs=inputs, outputs=outputs)
        self._select = select
        self._models: dict[str, ds.Atomic] = {}
        self.name = name
        self.inputs = tuple(self._wiring.inputs)
        self.outputs = tuple(self._wiring.outputs)

    def add(self, model: _Component, name: str | None = None) -> _Component:
        """Add a ``classic.Atomic``, a ``classic.Coupled`` or any ``ds.Atomic``, and return it."""
        if not isinstance(model, ds.Atomic):
            raise CouplingError(
                f"{self.name}: a Classic network holds instances of classic.Atomic, "
                f"classic.Coupled and ds.Atomic, not {model!r}. Put async models and ds.Coupled "
                "beside the network, in a ds.Coupled."
            )
        if isinstance(model, Coupled) and model._holds(self):
            raise CouplingError(f"{self.name} cannot be a component of itself")
        added = self._wiring.add(model, name=name)
        self._models[next(reversed(cast("dict[str, Any]", self._wiring.models)))] = added
        return added

    def connect(self, source: ds.Port, target: ds.Port, translate: _Translate = None) -> None:
        """Couple two ports, as ``ds.Coupled.connect`` does."""
        self._wiring.connect(self._inner(source), self._inner(target), translate=translate)

    def observe(self, state: Progress[_Network], elapsed: Any) -> dict[str, Any]:
        core = state.core
        return {
            f"{name}.{probe}": value
            for name, model in self._models.items()
            for probe, value in model.observe(
                core.states[name], core.now + elapsed - core.last[name]
            ).items()
        }

    def _holds(self, other: Coupled) -> bool:
        inner = (model for model in self._models.values() if isinstance(model, Coupled))
        return other is self or any(model._holds(other) for model in inner)

    def _inner(self, port: ds.Port) -> ds.Port:
        return self._wiring[port.name] if getattr(port, "model", None) is self else port

    def _start(self, outbox: list[Message]) -> _Network:
        check_select(self._select, self._models)
        core = _Network()
        owners = {id(model): name for name, model in self._models.items()}
        for coupling in self._wiring.couplings:
            source, target = (
                (owners.get(id(port.model)), port.name)
                for port in (coupling.source, coupling.target)
            )
            core.routes.setdefault(source, []).append((target, coupling.translate))
        for name, model in self._models.items():
            self._enter(core, name, model.initial())
        return core

    def _fire(self, core: _Network) -> list[Message]:
        name = choose(self._select, core.calendar.due())
        model, state = self._models[name], core.states[name]
        try:
            sent = messages(model.output(state), model.outputs, f"{name}.output")
            self._enter(core, name, model.internal(state))
        except Exception as error:
            error.add_note(f"in the component {name!r} of {self.name!r}")
            raise
        return self._route(core, name, sent)

    def _take(self, core: _Network, bag: Bag) -> list[Message]:
        return self._route(core, None, [(port, value) for port in bag for value in bag[port]])

    def _route(self, core: _Network, sender: str | None, sent: list[Message]) -> list[Message]:
        leaving = []
        for source, value in sent:
            for (name, port), translate in core.routes.get((sender, source), ()):
                delivered = value if translate is None else translate(value)
                if name is None:
                    leaving.append((port, delivered))
                else:
                    self._deliver(core, name, {port: [delivered]})
        return leaving

    def _deliver(self, core: _Network, name: str, bag: Bag) -> None:
        model, state = self._models[name], core.states[name]
        elapsed = core.now - core.last[name]
        try:
            if isinstance(model, Coupled):
                # This level's select let the sender go first, so the message must not wait.
                model._pass_time(state.core, elapsed)
                state.outbox += model._take(state.core, bag)
            else:
                state = model.external(state, elapsed, bag)
            self._enter(core, name, state)
        except Exception as error:
            error.add_note(f"in the component {name!r} of {self.name!r}")
            raise

    def _enter(self, core: _Network, name: str, state: Any) -> None:
        core.states[name], core.last[name] = state, core.now
        delay = duration(self._models[name].time_advance(state), f"the time advance of {name!r}")
        core.calendar.book(name, core.now + delay)
