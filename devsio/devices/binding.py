"""Which of the top model's ports a device serves, and how it tells them apart."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from devsio.errors import CouplingError, UsageError, suggest
from devsio.realtime.link import Link, describe

if TYPE_CHECKING:
    from devsio.devices.base import Device

PortSpec = str | Sequence[str] | Mapping[Any, Any] | None
Converters = Callable[[Any], Any] | Mapping[str, Callable[[Any], Any]] | None


class Usual(str):
    """A default port name: it is used only if the model has such a port."""

    __slots__ = ()


class Binding:
    """``inbound`` maps tags to ports and ``outbound`` ports to tags. A lone port's tag is None."""

    def __init__(self, device: Device, link: Link) -> None:
        self._link = link
        to_port, from_port = device.to_port, device.from_port
        self.inbound: dict[Any, str] = (
            dict(to_port)
            if isinstance(to_port, Mapping)
            else {tag: port for port, tag in _tags(device, to_port, link.input_ports).items()}
        )
        self.outbound: dict[str, Any] = (
            dict(from_port)
            if isinstance(from_port, Mapping)
            else _tags(device, from_port, link.output_ports)
        )
        for port in self.inbound.values():
            _check_port("to_port", port, "input", link.input_ports)
        for port in self.outbound:
            _check_port("from_port", port, "output", link.output_ports)
        if device.status_port is not None:
            _check_port("status_port", device.status_port, "input", link.input_ports)
        elif not self.inbound and not self.outbound:
            raise CouplingError(
                "it is bound to no port. Give it to_port= one of the model's inputs, "
                f"{list(link.input_ports)}, or from_port= one of its outputs, "
                f"{list(link.output_ports)}"
            )
        self._parse = _converters("parse", device.parse, list(self.inbound.values()))
        self._format = _converters("format", device.format, list(self.outbound))

    @property
    def tagged(self) -> bool:
        """Whether what arrives says which port it is for."""
        return bool(self.inbound) and None not in self.inbound

    def route(self, tag: Any, value: Any) -> tuple[str, Any] | None:
        """The port and value for something that arrived. What has none is reported."""
        if self._link.ended:
            return None
        if not self.inbound:
            self._link.report_dropped("input arrived, and the device has no to_port")
            return None
        try:
            port = self.inbound[tag]
        except (KeyError, TypeError):
            self._link.report_malformed(f"no port has the tag {tag!r:.60}")
            return None
        if port not in self._parse:
            return port, value
        try:
            return port, self._parse[port](value)
        except Exception as error:  # whatever arrives, it must not bring the run down
            self._link.report_malformed(f"parse refused {value!r:.60}: {describe(error)}")
            return None

    def outgoing(self, port: str, value: Any) -> tuple[Any, Any]:
        if port in self._format:
            value = self._format[port](value)
        # A subclass of float, such as a QSS state, may print as more than its number.
        return self.outbound[port], float(value) if isinstance(value, float) else value

    def safe_state(self, given: Any) -> list[tuple[str, Any]]:
        if isinstance(given, Mapping):
            for port in given:
                if port not in self.outbound:
                    raise CouplingError(
                        f"safe_state names {port!r}, which is not a from_port of this device. "
                        f"{suggest(port, self.outbound)}"
                    )
            return list(given.items())
        values = given if isinstance(given, list | tuple) else [] if given is None else [given]
        if values and len(self.outbound) != 1:
            raise UsageError(
                "a safe_state list needs exactly one from_port. "
                "For several, write safe_state={port: value, ...}"
            )
        return [(port, value) for port in self.outbound for value in values]


def _tags(device: Device, spec: Any, existing: Sequence[str]) -> dict[str, Any]:
    if spec is None or (isinstance(spec, Usual) and spec not in existing):
        return {}
    if isinstance(spec, str):
        return {str(spec): None}
    if isinstance(spec, Sequence) and all(isinstance(port, str) for port in spec):
        return {port: device._default_tag(position, port) for position, port in enumerate(spec)}
    raise UsageError(f"ports are given as a name, a list of names or a dict, not {spec!r}")


def _check_port(option: str, port: object, kind: str, existing: Sequence[str]) -> None:
    if port not in existing:
        raise CouplingError(
            f"{option} names {port!r}, but the top model has no such {kind} port. "
            f"{suggest(port, existing)}"
        )


def _converters(option: str, given: Converters, ports: list[str]) -> dict[str, Any]:
    if given is None:
        return {}
    table = dict(given) if isinstance(given, Mapping) else dict.fromkeys(ports, given)
    for port, converter in table.items():
        if port not in ports:
            raise CouplingError(f"{option} names the unbound port {port!r}. {suggest(port, ports)}")
        if not callable(converter):
            raise UsageError(f"{option} takes a function, such as float, not {converter!r}")
    return table
