"""Ports as blueprints see them, and the base class of every model."""

from __future__ import annotations

import types
import typing
from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple, TypeAlias

from devsio.errors import CouplingError, suggest

PortNames: TypeAlias = Iterable[str] | Mapping[str, Any]


class UnknownPort(CouplingError, AttributeError):
    """A model has no port of that name."""


class PortSpec(NamedTuple):
    direction: Literal["in", "out"]
    type: Any


class Port:
    """One end of a coupling: ``model["name"]``, or ``model.name`` for short."""

    __slots__ = ("direction", "model", "name", "type")

    def __init__(self, model: Model, name: str, spec: PortSpec) -> None:
        self.model = model
        self.name = name
        self.direction, self.type = spec

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Port) and self.model is other.model and self.name == other.name

    def __hash__(self) -> int:
        return hash((id(self.model), self.name))

    def __repr__(self) -> str:
        return f"<{self.direction}put port {self.model._default_name()}.{self.name}>"


class Model:
    """A blueprint, atomic or coupled. Running it does not change it."""

    # Models are told apart by id() throughout: an attrs subclass may be unhashable, or equal
    # to its twin.
    __slots__ = ()
    __iter__ = None  # or __getitem__ would make models look like sequences

    def _port_specs(self) -> Mapping[str, PortSpec]:
        raise NotImplementedError

    def _default_name(self) -> str:
        raise NotImplementedError

    def _added_as(self, name: str) -> None:
        """Told the name that ``Coupled.add`` gave it."""

    def __getitem__(self, name: str) -> Port:
        specs = self._port_specs()
        if name not in specs:
            owner = self._default_name()
            raise UnknownPort(f"{owner!r} has no port {name!r}. {suggest(name, specs)}")
        return Port(self, name, specs[name])


def port_names(model: Model, direction: Literal["in", "out"]) -> tuple[str, ...]:
    """The names of a model's input or output ports, in the order they were declared."""
    return tuple(name for name, spec in model._port_specs().items() if spec.direction == direction)


def check_name(name: object, what: str) -> str:
    if not isinstance(name, str) or not name or "." in name or not name.isprintable():
        raise CouplingError(
            f"{name!r} cannot name {what}: use printable text without dots, which separate "
            "the parts of a path"
        )
    return name


def add_port(specs: dict[str, PortSpec], owner: str, name: str, spec: PortSpec) -> None:
    if check_name(name, f"a port of {owner!r}") in specs:
        raise CouplingError(f"{owner!r} has two ports called {name!r}. Rename one")
    specs[name] = spec


def declare_ports(owner: str, inputs: PortNames, outputs: PortNames) -> dict[str, PortSpec]:
    """Port specs from names, or from mappings of name to message type."""
    specs: dict[str, PortSpec] = {}
    sides: list[tuple[Literal["in", "out"], PortNames]] = [("in", inputs), ("out", outputs)]
    for direction, names in sides:
        if isinstance(names, str):
            raise CouplingError(
                f"the {direction}puts of {owner!r} must be a list of names: write [{names!r}]"
            )
        for name in names:
            kind = names[name] if isinstance(names, Mapping) else Any
            add_port(specs, owner, name, PortSpec(direction, kind))
    return specs


def fits(sent: Any, accepted: Any) -> bool:
    """False if a ``sent`` is known not to be an ``accepted``. What cannot be judged fits."""
    if sent is accepted or sent in (Any, object) or accepted is Any:
        return True
    sent_origin, accepted_origin = typing.get_origin(sent), typing.get_origin(accepted)
    sent_args, accepted_args = typing.get_args(sent), typing.get_args(accepted)
    if sent_origin in (typing.Union, types.UnionType):
        return all(fits(member, accepted) for member in sent_args)
    if accepted_origin in (typing.Union, types.UnionType):
        return any(fits(sent, member) for member in accepted_args)
    sent_class, accepted_class = (
        type(None) if kind is None else kind
        for kind in (sent_origin or sent, accepted_origin or accepted)
    )
    if typing.Annotated in (sent_class, accepted_class):
        return True
    try:
        promoted = {float: (int,), complex: (int, float)}.get(accepted_class, ())
        if not issubclass(sent_class, (accepted_class, *promoted)):
            return False
    except TypeError:  # protocols, literals, type variables
        return True
    if sent_class is accepted_class and len(sent_args) == len(accepted_args):
        return all(map(fits, sent_args, accepted_args))
    return True


def type_clash(source: str, sent: Any, target: str, accepted: Any) -> CouplingError:
    sent, accepted = (kind.__name__ if type(kind) is type else kind for kind in (sent, accepted))
    return CouplingError(
        f"{source} sends {sent}, but {target} takes {accepted}. "
        "Change a type, or convert the messages with connect(..., translate=fn)"
    )
