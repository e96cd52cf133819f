"""``@atomic``: an atomic model written as an async function."""

from __future__ import annotations

import functools
import inspect
import re
import sys
import types
import typing
from collections.abc import Callable, Coroutine, Mapping
from typing import Any, Literal, NamedTuple, TypeAlias, overload

import trio

from devsio.errors import CouplingError, UsageError, suggest
from devsio.model.ports import Model, PortSpec, add_port, check_name, port_names

Behaviour: TypeAlias = Callable[..., Coroutine[Any, Any, Any]]

_PORT_TEXT = re.compile(r"(?:(list|dict)\[(?:str, *)?)?(?:\w+\.)*(In|Out)\b")


class PortParameter(NamedTuple):
    spec: PortSpec
    group: type | None  # list or dict, for a variable number of ports


class FunctionModel(Model):
    """An ``@atomic`` function with values for its parameters."""

    # Every attribute is private, so that `model.port` works whatever the port is called.
    __slots__ = ("_arguments", "_factory", "_groups", "_name", "_specs")

    def __init__(self, factory: AtomicFunction, arguments: dict[str, Any]) -> None:
        self._factory = factory
        self._arguments = arguments
        self._name = factory.name
        self._specs = factory.single_ports
        self._groups: Mapping[str, tuple[str, ...]] = _NO_GROUPS
        if factory.port_groups:
            self._declare_groups()

    def _declare_groups(self) -> None:
        self._specs, self._groups = dict(self._specs), {}
        for parameter, (spec, group) in self._factory.port_groups.items():
            given = self._arguments.pop(parameter)
            if group is list and hasattr(given, "__index__") and given >= 0:
                names = tuple(f"{parameter}[{index}]" for index in range(given))
            elif group is dict and hasattr(given, "__iter__") and not isinstance(given, str):
                names = tuple(given)
            else:
                example = "3" if group is list else "['a', 'b']"
                raise CouplingError(
                    f"{parameter!r} is a group of ports of {self._name!r}, so it takes "
                    f"{'a count' if group is list else 'names'}: {parameter}={example}"
                )
            for name in names:
                add_port(self._specs, self._name, name, spec)
            self._groups[parameter] = names

    def _port_specs(self) -> Mapping[str, PortSpec]:
        return self._specs

    def _default_name(self) -> str:
        return self._factory.name

    def _added_as(self, name: str) -> None:
        self._name = name

    def _group(self, parameter: str, ports: Any) -> Any:
        names = self._groups[parameter]
        if self._factory.port_groups[parameter].group is list:
            return [ports[name] for name in names]
        return {name: ports[name] for name in names}

    def _call(self, ports: dict[str, Any]) -> Coroutine[Any, Any, Any]:
        """Start the function with a run's live ``ports``."""
        if self._groups:
            groups = {parameter: self._group(parameter, ports) for parameter in self._groups}
            ports = {name: ports[name] for name in self._factory.single_ports} | groups
        return self._factory.function(**ports, **self._arguments)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name in FunctionModel.__slots__:
            raise AttributeError(name)
        if name not in self._specs:
            if name in self._groups:
                return self._group(name, self)
            if name == "name":
                return self._name
            if name in ("inputs", "outputs"):
                return port_names(self, "in" if name == "inputs" else "out")
        return self[name]

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r:.40}" for name, value in self._arguments.items())
        return f"{self._factory.name}({arguments})"


_NO_GROUPS: dict[str, tuple[str, ...]] = {}


class AtomicFunction:
    """What ``@atomic`` returns. Call it with the model's parameters to get a model."""

    __name__: str
    __qualname__: str

    def __init__(self, function: Behaviour, name: str | None = None) -> None:
        _check_is_async(function)
        functools.update_wrapper(self, function)
        self.function = function
        plain = _plain(function)
        self.name = check_name(name or getattr(plain, "__name__", "model"), "a model")
        if inspect.isfunction(plain):
            # So that Ctrl-C reaches a model stuck in a loop, although its host is protected.
            trio.lowlevel.disable_ki_protection(plain)
        self.single_ports: dict[str, PortSpec] = {}
        self.port_groups: dict[str, PortParameter] = {}
        parameters = []
        for parameter in inspect.signature(function).parameters.values():
            if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.VAR_POSITIONAL):
                raise UsageError(
                    f"model {self.name!r} cannot take {parameter} by position alone. "
                    "For a variable number of ports, annotate one parameter list[ds.In]"
                )
            port = _port_parameter(parameter.annotation, function)
            if port is not None and parameter.kind is parameter.VAR_KEYWORD:
                raise UsageError(
                    f"model {self.name!r} cannot take its ports as **{parameter.name}. "
                    f"Write `{parameter.name}: dict[str, ds.In]`, and pass their names"
                )
            if port is not None and port.group is None:
                self.single_ports[parameter.name] = port.spec
                continue
            if port is not None:
                self.port_groups[parameter.name] = port
            parameters.append(parameter)
        self.__signature__ = inspect.Signature(parameters)
        self._names = [parameter.name for parameter in parameters]
        self._group_defaults = {
            name: self.__signature__.parameters[name].default for name in self.port_groups
        }
        self._checked_calls: set[tuple[object, ...]] = set()

    def __call__(self, /, *args: Any, **kwargs: Any) -> FunctionModel:
        shape = (len(args), *kwargs)
        if shape not in self._checked_calls:  # binding is slow, and networks repeat one call
            self._check_call(args, kwargs)
            self._checked_calls.add(shape)
        if args:
            kwargs.update(zip(self._names, args, strict=False))
        if self.port_groups:
            kwargs = self._group_defaults | kwargs
        return FunctionModel(self, kwargs)

    def __get__(self, instance: object, owner: type | None = None) -> AtomicFunction:
        """In a class body it is a method, unless its first parameter is not ``self``."""
        if instance is None or self._names[:1] != ["self"]:
            return self
        return AtomicFunction(types.MethodType(self.function, instance), self.name)

    def _check_call(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        for name in kwargs.keys() & self.single_ports.keys():
            raise UsageError(
                f"{name!r} is a port of {self.name!r}, not a parameter. "
                f"Wire it with top.connect(...) and model.{name}"
            )
        try:
            self.__signature__.bind(*args, **kwargs)
        except TypeError as error:
            unknown = [name for name in kwargs if name not in self._names]
            if "name" in unknown:
                hint = f"To name the model, write top.add({self.name}(), name=...)"
            elif unknown:
                hint = f"It has no parameter {unknown[0]!r}. {suggest(unknown[0], self._names)}"
            elif "missing" in str(error):
                hint = "If that is a port, annotate it with ds.In or ds.Out"
            else:
                hint = f"Ports are not passed; the parameters are {self.__signature__}"
            raise UsageError(f"{self.name}(): {error}. {hint}") from None

    def __reduce__(self) -> str | tuple[Any, ...]:
        name = getattr(self, "__qualname__", "")  # a partial has none
        found: Any = sys.modules.get(self.__module__)
        for part in name.split("."):
            found = getattr(found, part, None)
        if found is self:
            if self.__module__ != "__main__":
                return name
            # Plain pickle looks the function up by name, and would find this object instead.
            self.function.__qualname__ = f"{name}.function"
        elif isinstance(found, AtomicFunction) and isinstance(self.function, types.MethodType):
            return found.__get__, (self.function.__self__,)
        return AtomicFunction, (self.function, self.name)  # by value, for cloudpickle

    def __repr__(self) -> str:
        return f"<atomic model function {self.name}>"


@overload
def atomic(function: Behaviour, /, *, name: str | None = None) -> AtomicFunction: ...
@overload
def atomic(*, name: str | None = None) -> Callable[[Behaviour], AtomicFunction]: ...
def atomic(function: Behaviour | None = None, /, *, name: str | None = None) -> Any:
    """Turn an async function into a maker of atomic models, called ``name`` by default.

    Parameters annotated ``In`` or ``Out`` are ports, and the others are the model's parameters.
    ``list[In]`` is a group of ports given a count, and ``dict[str, In]`` one given names.
    """
    if function is None:
        return functools.partial(AtomicFunction, name=name)
    return AtomicFunction(function, name)


def _plain(function: Any) -> Any:
    """The function behind a partial or a bound method."""
    while isinstance(function, functools.partial | types.MethodType):
        function = function.func if isinstance(function, functools.partial) else function.__func__
    return function


def _check_is_async(function: Any) -> None:
    if inspect.iscoroutinefunction(function):
        return
    name = getattr(_plain(function), "__name__", "model")
    if isinstance(function, str):
        raise UsageError(f"to name a model, write @ds.atomic(name={function!r})")
    if not inspect.isclass(function) and inspect.iscoroutinefunction(type(function).__call__):
        raise UsageError("give the object's method, as in ds.atomic(thing.__call__, name='thing')")
    if inspect.isgeneratorfunction(function) or inspect.isasyncgenfunction(function):
        raise UsageError(
            f"{name} is a generator, but a model awaits instead of yielding: "
            f"write `async def {name}(...)` and `await ds.sleep(delay)`"
        )
    if inspect.isclass(function):
        raise UsageError(f"@ds.atomic is for async functions. Write `class {name}(ds.Atomic)`")
    raise UsageError(f"a model must be an async function: write `async def {name}(...)`")


def _port_parameter(annotation: Any, function: Behaviour) -> PortParameter | None:
    if isinstance(annotation, str):
        holder = types.SimpleNamespace(__annotations__={"port": annotation})
        namespace = getattr(inspect.unwrap(_plain(function)), "__globals__", {})
        try:
            annotation = typing.get_type_hints(holder, namespace)["port"]
        except Exception:  # it uses local names, or names imported for type checkers alone
            return _port_parameter_from_text(annotation)
    if typing.get_origin(annotation) is typing.Annotated:
        annotation = typing.get_args(annotation)[0]
    group = typing.get_origin(annotation)
    if group in (list, dict) and typing.get_args(annotation):
        annotation = typing.get_args(annotation)[-1]
    else:
        group = None
    direction = getattr(typing.get_origin(annotation) or annotation, "_port_direction", None)
    if direction not in ("in", "out"):
        return None
    return PortParameter(PortSpec(direction, (*typing.get_args(annotation), Any)[0]), group)


def _port_parameter_from_text(annotation: str) -> PortParameter | None:
    match = _PORT_TEXT.match(annotation.strip("'\""))
    if match is None:
        return None
    direction: Literal["in", "out"] = "in" if match[2] == "In" else "out"
    return PortParameter(PortSpec(direction, Any), {"list": list, "dict": dict}.get(match[1]))
