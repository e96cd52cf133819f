"""``Atomic``: an atomic model in the textbook form."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping
from contextvars import ContextVar
from typing import Any

from devsio.model.ports import Model, Port, PortNames, PortSpec, declare_ports
from devsio.time.rational import ZERO, Time, TimeLike

_declare_cached = functools.lru_cache(maxsize=256)(declare_ports)
_LOOKING_UP: ContextVar[object] = ContextVar("the model whose port is sought", default=None)


class Atomic(Model):
    """A Parallel DEVS model given by its functions. The kernel holds the state.

    Keep parameters on ``self`` and everything that changes in the state, so that the model can
    be run again. ``inputs`` and ``outputs`` are port names, or mappings of name to message type.
    It is named after its class, or after its ``name`` attribute if it has one.
    """

    inputs: PortNames = ()
    outputs: PortNames = ()

    def initial(self) -> Any:
        """The state at the start."""
        return None

    def time_advance(self, state: Any) -> TimeLike:
        """How long ``state`` lasts if no input comes."""
        return math.inf

    def output(self, state: Any) -> Iterable[tuple[str, Any]]:
        """The (port name, value) pairs to send when ``state`` runs out."""
        return ()

    def internal(self, state: Any) -> Any:
        """The state that follows when ``state`` runs out."""
        return state

    def external(self, state: Any, elapsed: Time, bag: dict[str, list[Any]]) -> Any:
        """The state that follows when ``bag`` arrives, ``elapsed`` into ``state``."""
        return state

    def confluent(self, state: Any, bag: dict[str, list[Any]]) -> Any:
        """The state that follows when ``bag`` arrives just as ``state`` runs out."""
        return self.external(self.internal(state), ZERO, bag)

    def observe(self, state: Any, elapsed: Time) -> Mapping[str, Any]:
        """Probe names and their values, ``elapsed`` into ``state``. Must change nothing."""
        return {}

    def _port_specs(self) -> Mapping[str, PortSpec]:
        inputs, outputs = self.inputs, self.outputs
        if type(inputs) is tuple and type(outputs) is tuple:
            return _declare_cached(type(self).__name__, inputs, outputs)
        return declare_ports(type(self).__name__, inputs, outputs)

    def _default_name(self) -> str:
        try:
            name = object.__getattribute__(self, "name")
        except AttributeError:
            name = None
        usable = isinstance(name, str) and name and name.isprintable() and "." not in name
        return name if usable else type(self).__name__

    def __getattr__(self, name: str) -> Port:
        if name.startswith("_") or hasattr(type(self), name):
            # Not a port: let the failed lookup, or the property behind it, speak for itself.
            return object.__getattribute__(self, name)  # type: ignore[no-any-return]
        if not isinstance(type(self).inputs, property) and not isinstance(
            type(self).outputs, property
        ):
            return self[name]
        if _LOOKING_UP.get() is self:  # the property itself asks for `name`
            return object.__getattribute__(self, name)  # type: ignore[no-any-return]
        token = _LOOKING_UP.set(self)
        try:
            return self[name]
        finally:
            _LOOKING_UP.reset(token)
