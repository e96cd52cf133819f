"""``Coupled``: models and the couplings between their ports."""

from __future__ import annotations

import inspect
import weakref
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, TypeAlias, TypeVar

from devsio.errors import CouplingError
from devsio.model.function import AtomicFunction
from devsio.model.ports import (
    Model,
    Port,
    PortNames,
    PortSpec,
    check_name,
    declare_ports,
    fits,
    port_names,
    type_clash,
)

M = TypeVar("M", bound=Model)
Translate: TypeAlias = Callable[[Any], Any]
End: TypeAlias = tuple[str, str]  # a component's name, or OWN, and a port's name
OWN = ""


class Coupling(NamedTuple):
    source: Port
    target: Port
    translate: Translate | None


class Coupled(Model):
    """A network of models. It behaves exactly as its flattened form.

    ``inputs`` and ``outputs`` are port names, or mappings of name to message type.
    """

    def __init__(self, name: str, inputs: PortNames = (), outputs: PortNames = ()) -> None:
        self.name = self._own_name = check_name(name, "a model")
        self._specs = declare_ports(name, inputs, outputs)
        self._models: dict[str, Model] = {}
        self._links: dict[End, dict[End, Translate | None]] = {}
        self._names: dict[int, str] = {id(self): OWN}
        self._twins: dict[str, int] = {}
        self._retired: set[str] = set()  # names whose random streams a run has used up
        # Loops need an input wired straight to an output, so only then are they searched for.
        self._has_pass_through = False
        self._parents: list[weakref.ref[Coupled]] = []

    @property
    def inputs(self) -> tuple[str, ...]:
        return port_names(self, "in")

    @property
    def outputs(self) -> tuple[str, ...]:
        return port_names(self, "out")

    @property
    def models(self) -> Mapping[str, Model]:
        """The components by name, in the order they were added."""
        return MappingProxyType(self._models)

    @property
    def couplings(self) -> list[Coupling]:
        return [
            Coupling(self._port_at(source), self._port_at(target), translate)
            for source, targets in self._links.items()
            for target, translate in targets.items()
        ]

    def add(self, model: M, name: str | None = None) -> M:
        """Add a component and return it. Unnamed twins become ``server``, ``server_2``, ..."""
        if not isinstance(model, Model):
            raise not_a_model(model)
        if id(model) in self._names:
            if model is self:
                raise CouplingError(f"{self.name!r} cannot contain itself")
            raise CouplingError(
                f"this model is in {self.name!r} already, as {self._names[id(model)]!r}. "
                "For a second one, make a new model"
            )
        model._port_specs()  # a class's faulty port names are reported here, not in the run
        if name is None:
            name = self._free_name(model._default_name())
        elif check_name(name, "a model") in self._models:
            raise CouplingError(
                f"{self.name!r} has a model called {name!r} already. Give this one another name"
            )
        self._models[name] = model
        self._names[id(model)] = name
        model._added_as(name)
        if isinstance(model, Coupled):
            model._parents = [ref for ref in model._parents if ref()] + [weakref.ref(self)]
            if model._has_pass_through:
                self._note_pass_through()
        return model

    def connect(self, source: Port, target: Port, translate: Translate | None = None) -> None:
        """Send every message of ``source`` to ``target``, through ``translate`` if given.

        A source is a component's output or this model's input. A target is a component's input
        or this model's output. Making the same coupling again changes nothing.
        """
        start, end = self._end(source, "out"), self._end(target, "in")
        if start[0] == end[0] != OWN:
            raise CouplingError(
                f"{self._label(start)} cannot be coupled to {self._label(end)}: a model may not "
                "be coupled directly to itself. Keep the value in a variable instead"
            )
        if translate is None:
            if source.type is not target.type and not fits(source.type, target.type):
                raise type_clash(self._label(start), source.type, self._label(end), target.type)
        elif not callable(translate) or inspect.iscoroutinefunction(translate):
            raise CouplingError(f"translate must be a plain function, not {translate!r}")
        targets = self._links.setdefault(start, {})
        if targets.setdefault(end, translate) != translate:
            raise CouplingError(
                f"{self._label(start)} is coupled to {self._label(end)} already, "
                "with another translation"
            )
        if start[0] == end[0]:
            self._note_pass_through()
        if self._has_pass_through and self._closes_loop(start, end):
            del targets[end]
            raise CouplingError(
                f"coupling {self._label(start)} to {self._label(end)} closes a loop of "
                "pass-through ports, which a message would never leave. Put an atomic model in it"
            )

    def _free_name(self, base: str) -> str:
        name = base
        while name in self._models or name in self._retired:
            self._twins[base] = self._twins.get(base, 1) + 1
            name = f"{base}_{self._twins[base]}"
        return name

    def _end(self, port: Port, component_direction: str) -> End:
        if not isinstance(port, Port):
            raise CouplingError(
                f"connect takes two ports, such as source.out and server['jobs'], not {port!r:.80}"
            )
        owner = self._names.get(id(port.model))
        if owner is None:
            raise CouplingError(
                f"{port!r} belongs to a model that is not in {self.name!r}. Add that model first, "
                "or pass the message through the ports of the coupled model that holds it"
            )
        if (port.direction == component_direction) == (owner == OWN):
            raise CouplingError(
                f"{self._label((owner, port.name))} is an {port.direction}put, so it cannot be "
                f"the {'source' if component_direction == 'out' else 'target'}. The order is "
                "connect(source, target): from a component's output or the coupled model's "
                "input, to a component's input or the coupled model's output"
            )
        return owner, port.name

    def _label(self, end: End) -> str:
        return f"{end[0] or self.name}.{end[1]}"

    def _port_at(self, end: End) -> Port:
        return (self._models[end[0]] if end[0] else self)[end[1]]

    def _holders(self) -> list[Coupled]:
        parents = (ref() for ref in self._parents)
        return [parent for parent in parents if parent is not None and id(self) in parent._names]

    def _note_pass_through(self) -> None:
        pending = [self]
        while pending:
            model = pending.pop()
            if not model._has_pass_through:
                model._has_pass_through = True
                pending += model._holders()

    def _closes_loop(self, start: End, end: End) -> bool:
        if OWN not in (start[0], end[0]):
            return self._leads_back(start)
        # The coupling crosses this model's edge, so a loop would be closed further out.
        pending, seen = [self], set()
        while pending:
            model = pending.pop()
            for holder in model._holders():
                name = holder._names[id(model)]
                if any(holder._leads_back((name, port)) for port in model.outputs):
                    return True
                if id(holder) not in seen:
                    seen.add(id(holder))
                    pending.append(holder)
        return False

    def _leads_back(self, start: End) -> bool:
        """Whether a message from ``start`` can return to it without meeting an atomic model."""
        # A frame is one visit to a coupled model: the model, its name, and the enclosing frame.
        frames: list[tuple[Coupled, str, int]] = [(self, OWN, -1)]
        frame_of: dict[tuple[int, str], int] = {}
        pending, seen = [(0, start)], set()
        while pending:
            frame, source = pending.pop()
            model, model_name, outer = frames[frame]
            for name, port in model._links.get(source, ()):
                inner = model._models.get(name)
                if name == OWN and frame:
                    step = outer, (model_name, port)
                elif isinstance(inner, Coupled) and inner._has_pass_through:
                    if frame_of.setdefault((frame, name), len(frames)) == len(frames):
                        frames.append((inner, name, frame))
                    step = frame_of[frame, name], (OWN, port)
                else:
                    continue
                if step == (0, start):
                    return True
                if step not in seen:
                    seen.add(step)
                    pending.append(step)
        return False

    def _port_specs(self) -> Mapping[str, PortSpec]:
        return self._specs

    def _default_name(self) -> str:
        return self._own_name

    def _added_as(self, name: str) -> None:
        self.name = name

    def __getattr__(self, name: str) -> Port:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_parents": []}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._names = {id(self): OWN} | {id(model): name for name, model in self._models.items()}
        for model in self._models.values():
            if isinstance(model, Coupled):
                model._parents.append(weakref.ref(self))

    def __repr__(self) -> str:
        return f"<Coupled {self.name!r} of {len(self._models)} models>"


def not_a_model(thing: object) -> CouplingError:
    """The error for something given where a model belongs, with a guess at the slip."""
    name = getattr(thing, "__name__", None)
    if inspect.iscoroutine(thing) or inspect.iscoroutinefunction(thing):
        if inspect.iscoroutine(thing):
            thing.close()
        return CouplingError(f"{name} is a plain async function. Put @ds.atomic above it")
    if isinstance(thing, AtomicFunction) or (callable(thing) and name):
        return CouplingError(f"{name} is not a model until it is called: write {name}()")
    hint = " Does the function that builds it end with `return top`?" if thing is None else ""
    return CouplingError(
        f"{thing!r:.80} is not a model. Give a ds.Coupled, a ds.Atomic, "
        f"or the result of calling an @ds.atomic function.{hint}"
    )
