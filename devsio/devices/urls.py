"""Devices described by a line of text, for the command line."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Callable
from typing import Any
from urllib.parse import unquote

import attrs

from devsio.devices.base import Device
from devsio.devices.can import Can
from devsio.devices.framing import Cobs, Framing, JsonLines, LengthPrefix, Lines, Raw, Struct
from devsio.devices.keyboard import Keyboard
from devsio.devices.modbus import ModbusClient, ModbusServer
from devsio.devices.mqtt import Mqtt
from devsio.devices.process import Subprocess
from devsio.devices.serial import Serial
from devsio.devices.tcp import TcpClient, TcpServer
from devsio.devices.udp import Udp
from devsio.errors import UsageError, suggest

__all__ = ["from_url"]

_Options = dict[str, Any]
_ADDRESS = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([^:/@\[\]]*))(?::([0-9]{1,5}))?/?")


def _address(text: str) -> _Options:
    if text.isascii() and text.isdigit():
        return {"port": int(text)}
    if not (found := _ADDRESS.fullmatch(text)):
        raise UsageError("the address in a device URL is written host:port, or [ipv6]:port")
    host = found[1] or found[2]
    return ({"host": host} if host else {}) | ({"port": int(found[3])} if found[3] else {})


def _broker(text: str) -> _Options:
    credentials, at, address = text.rpartition("@")
    username, colon, password = credentials.partition(":")
    options = _address(address) | ({"username": unquote(username)} if at else {})
    return options | ({"password": unquote(password)} if colon else {})


def _named(field: str, **fixed: Any) -> Callable[[str], _Options]:
    return lambda text: ({field: unquote(text)} if text else {}) | fixed


_SCHEMES: dict[str, tuple[type[Device], Callable[[str], _Options], str]] = {
    "serial": (Serial, _named("url"), "serial:///dev/ttyUSB0?baud=9600"),
    "tcp": (TcpClient, _address, "tcp://127.0.0.1:5000"),
    "tcp-server": (TcpServer, _address, "tcp-server://:5000"),
    "udp": (Udp, _address, "udp://:5000?send_to=127.0.0.1:5001"),
    "exec": (Subprocess, _named("command"), "exec:python controller.py"),
    "keyboard": (Keyboard, _named("to_port"), "keyboard:?to_port=space=button"),
    "mqtt": (Mqtt, _broker, "mqtt://localhost?to_port=plant/power=power"),
    "mqtts": (Mqtt, lambda text: _broker(text) | {"tls": True}, "mqtts://user@localhost"),
    "can": (Can, _named("channel"), "can://can0?to_port=0x123=speed"),
    "modbus": (ModbusClient, _address, "modbus://127.0.0.1:502?to_port=holding:0=level"),
    "modbus-rtu": (ModbusClient, _named("host", baud=9600), "modbus-rtu:///dev/ttyUSB0"),
    "modbus-server": (ModbusServer, _address, "modbus-server://:5020?from_port=level=input:0"),
}
_FRAMINGS: dict[str, Callable[..., Framing]] = {
    "lines": Lines,
    "crlf": lambda **options: Lines("\r\n", **options),
    "cr": lambda **options: Lines("\r", **options),
    "json": JsonLines,
    "struct": Struct,
    "length": lambda width="2", **options: LengthPrefix(int(width), **options),
    "cobs": Cobs,
    "raw": Raw,
}
_FRAMING_OPTIONS: dict[str, Callable[[str], Any]] = {
    "max_size": int,
    "sync": bytes.fromhex,
    "byteorder": str,
    "encoding": str,
}
_BOOLEANS = {"": True, "true": True, "yes": True, "false": False, "no": False}
_PARSERS: dict[str, Callable[[Any], Any]] = {"int": int, "float": float, "json": json.loads}


def from_url(text: str) -> Device:
    """The device that ``text`` describes, as ``scheme://target?option=value&option=value``.

    The options are the device's keyword arguments. ``#`` and ``+`` stand for themselves.
    """
    target, _, query = text.partition("?")
    if re.fullmatch(r"/.*|COM[0-9]+", target):
        target = f"serial://{target}"
    scheme, _, target = target.partition(":")
    if scheme not in _SCHEMES:
        raise UsageError(f"no device has the URL scheme {scheme!r}. {suggest(scheme, _SCHEMES)}")
    kind, read_target, example = _SCHEMES[scheme]
    fields = {field.name: field for field in attrs.fields(kind) if field.init}
    options = read_target(target.removeprefix("//"))
    given: dict[str, list[str]] = {}
    for pair in filter(None, query.split("&")):
        name, _, value = pair.partition("=")
        given.setdefault(name, []).append(value)

    if "framing" in fields:
        options["framing"] = _framing(given)
    for name in sorted(given, key=lambda name: name.startswith("safe_state")):
        try:
            _set_option(kind, fields, options, name, given[name])
        except ValueError as error:
            raise UsageError(f"the device option {name!r} has a bad value: {error}") from None
    for name, field in fields.items():
        if field.default is attrs.NOTHING and name not in options:
            raise UsageError(f"the device URL gives no {name}. An example: {example}")
    return kind(**options)


def _framing(given: dict[str, list[str]]) -> Framing:
    name, *argument = unquote(given.pop("framing", ["lines"])[-1]).split(":", 1)
    if name not in _FRAMINGS:
        raise UsageError(f"there is no framing {name!r}. {suggest(name, _FRAMINGS)}")
    texts = {option: given.pop(option)[-1] for option in _FRAMING_OPTIONS if option in given}
    try:
        return _FRAMINGS[name](*argument, **{k: _FRAMING_OPTIONS[k](v) for k, v in texts.items()})
    except UsageError:
        raise
    except (TypeError, ValueError):
        raise UsageError(
            f"the framing {name!r} cannot be made from {[*argument, *texts.items()]}. "
            "Examples: framing=struct:<Hf&sync=aa55, framing=length:4&max_size=1000"
        ) from None


def _set_option(
    kind: type[Device], fields: dict[str, Any], options: _Options, name: str, raw: list[str]
) -> None:
    text = unquote(raw[-1])
    stem, dot, port = name.partition(".")
    if name == "safe_state":
        options[name] = [_message(kind, options, unquote(each)) for each in raw]
    elif stem in ("safe_state", "parse") and dot:
        table = options.setdefault(stem, {})
        if not isinstance(table, dict):
            raise ValueError(f"give either {stem} or {stem}.PORT, not both")
        table[port] = _parser(text) if stem == "parse" else _message(kind, options, text)
    elif name in ("to_port", "from_port") and name in fields:
        options[name] = _ports(kind, options, name == "to_port", ",".join(raw))
    elif len(raw) > 1:
        raise ValueError("it is given twice")
    elif name == "parse":
        options[name] = _parser(text)
    elif name == "send_to" and kind is Udp:
        address = _address(text)
        options[name] = address.get("host", "127.0.0.1"), address.get("port")
    elif name == "password_env" and kind is Mqtt:
        if text not in os.environ:
            raise ValueError(f"the environment has no variable {text!r}")
        options["password"] = os.environ[text]
    elif stem == "options" and dot and kind is Can:
        options.setdefault(stem, {})[port] = _literal(text)
    elif name in fields and name not in ("format", "env", "options"):
        options[name] = _typed(str(fields[name].type), name, text)
    else:
        usable = [field for field in fields if field not in ("format", "env", "options")]
        raise UsageError(f"{kind.__name__} has no URL option {name!r}. {suggest(name, usable)}")


def _typed(annotation: str, name: str, text: str) -> Any:
    if annotation.startswith("bool"):
        if text not in (*_BOOLEANS, "1", "0"):
            raise ValueError(f"write true or false, not {text!r}")
        return _BOOLEANS.get(text, text == "1")
    if annotation.startswith("int"):
        return int(text)
    if name == "reconnect":
        return _BOOLEANS.get(text, text)
    return float(text) if name == "stopbits" else text


def _parser(text: str) -> Callable[[Any], Any]:
    if text not in _PARSERS:
        raise ValueError(suggest(text, _PARSERS))
    return _PARSERS[text]


def _literal(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def _message(kind: type[Device], options: _Options, text: str) -> Any:
    """A safe-state message, in the form that the device carries."""
    framing, payload = options.get("framing"), options.get("payload", "text")
    if kind is Can or payload == "bytes" or isinstance(framing, Cobs | LengthPrefix | Raw):
        return bytes.fromhex(text)
    is_text = type(framing) is Lines or (kind is Mqtt and payload == "text")
    return text if is_text else _literal(text)


def _ports(kind: type[Device], options: _Options, inbound: bool, raw: str) -> Any:
    items = [[unquote(part) for part in item.split("=")] for item in raw.split(",") if item]
    if all(len(item) == 1 for item in items):
        names = [name for [name] in items]
        return names[0] if len(names) == 1 else names or None
    if any(len(item) != 2 for item in items):
        raise ValueError(f"write every one as {'tag=port' if inbound else 'port=tag'}")
    framing = options.get("framing")
    numbered = kind is Can or (framing is not None and not framing.named_ports)

    def tag(text: str) -> Any:
        return int(text, 0) if numbered else text

    return {tag(a): b for a, b in items} if inbound else {a: tag(b) for a, b in items}
