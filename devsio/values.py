"""Python values as JSON data and back, with their types kept.

``None``, booleans, integers, finite floats, strings, lists, and dicts with plain string keys stand
for themselves. Anything else is an object with one key, a tag that starts with ``$``.

Decoding treats the data as untrusted. A class is looked for among those already defined, must be a
record or an enum, and is filled in without calling its constructor.
"""

from __future__ import annotations

import contextlib
import dataclasses
import datetime
import enum
import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from fractions import Fraction
from typing import Any

import attrs

from devsio.errors import DevsioError
from devsio.extras import require
from devsio.time.rational import Time

__all__ = ["EncodingError", "Opaque", "decode", "encode"]

MAX_DEPTH = 64
_MAX_JSON_BITS = 4096  # Python refuses to print or parse very long integers in decimal.
_NUMPY_KINDS = "biuf"


class EncodingError(DevsioError, ValueError):
    """A value cannot be stored, or stored data does not describe a value."""


@attrs.frozen(repr=False)
class Opaque:
    """What is left of a value that was stored or read leniently: its ``repr``."""

    text: str

    def __repr__(self) -> str:
        return self.text


def encode(value: object, *, lenient: bool = False) -> Any:
    """``value`` as data for ``json.dumps``, equal for equal values in every process.

    A part that cannot be stored is an `EncodingError`, or if ``lenient`` is kept as its ``repr``.
    """
    return _encode(value, lenient, set())


def decode(data: Any, *, types: Iterable[type] = (), lenient: bool = False) -> Any:
    """The value that `encode` turned into ``data``. See `Decoder` for the options."""
    return Decoder(types=types, lenient=lenient)(data)


_LEAVES: dict[type, Callable[[Any], Any]] = {
    int: lambda v: v if v.bit_length() <= _MAX_JSON_BITS else {"$int": hex(v)},
    float: lambda v: v if math.isfinite(v) else {"$float": repr(v)},
    bytes: lambda v: {"$bytes": v.hex()},
    bytearray: lambda v: {"$bytearray": v.hex()},
    complex: lambda v: {"$complex": repr(v)},
    Fraction: lambda v: {"$fraction": encode([v.numerator, v.denominator])},
    Decimal: lambda v: {"$decimal": str(v)},
    Time: lambda v: {"$time": str(v)},
    datetime.datetime: lambda v: {"$datetime": v.isoformat()},
    datetime.date: lambda v: {"$date": v.isoformat()},
    datetime.timedelta: lambda v: {"$timedelta": [v.days, v.seconds, v.microseconds]},
    Opaque: lambda v: {"$repr": v.text},
}


def _encode(value: Any, lenient: bool, enclosing: set[int]) -> Any:
    kind = type(value)
    if value is None or kind is str or kind is bool:
        return value
    if kind in _LEAVES:
        return _LEAVES[kind](value)
    try:
        if id(value) in enclosing:
            raise EncodingError(f"cannot store a {kind.__name__} that contains itself")
        if len(enclosing) >= MAX_DEPTH:
            raise EncodingError(f"cannot store a value nested more than {MAX_DEPTH} deep")
        enclosing.add(id(value))
        try:
            return _encode_compound(value, lambda part: _encode(part, lenient, enclosing))
        finally:
            enclosing.remove(id(value))
    except EncodingError:
        if not lenient:
            raise
    try:
        return {"$repr": repr(value)}
    except Exception:
        return {"$repr": f"<{kind.__qualname__}>"}


def _encode_compound(value: Any, part: Callable[[Any], Any]) -> Any:
    kind = type(value)
    if kind is list:
        return [part(item) for item in value]
    if kind is tuple:
        return {"$tuple": [part(item) for item in value]}
    if kind is set or kind is frozenset:
        return {f"${kind.__name__}": sorted(map(part, value), key=json.dumps)}
    if kind is dict:
        if all(type(key) is str and not key.startswith("$") for key in value):
            return {key: part(item) for key, item in value.items()}
        return {"$dict": [[part(key), part(item)] for key, item in value.items()]}
    name = f"{kind.__module__}:{kind.__qualname__}"
    if isinstance(value, enum.Enum):
        return {"$enum": [name, value.value if isinstance(value, enum.Flag) else value.name]}
    if (fields := _fields(kind)) is not None:
        present = [field for field in fields if hasattr(value, field)]
        return {"$object": [name, {field: part(getattr(value, field)) for field in present}]}
    numpy = sys.modules.get("numpy")
    is_numpy = numpy and (kind is numpy.ndarray or isinstance(value, numpy.generic))
    if is_numpy and value.dtype.kind in _NUMPY_KINDS and value.dtype.itemsize <= 8:
        shape = list(value.shape) if isinstance(value, numpy.ndarray) else None  # type: ignore[union-attr]
        return {"$numpy": [value.dtype.name, shape, part(value.ravel().tolist())]}
    if isinstance(value, float):  # such as a QSS state, which is a float with a slope
        return part(float(value))
    raise EncodingError(
        f"cannot store a value of type {kind.__qualname__}. Use numbers, text, bytes, times, "
        "lists, tuples, sets, dicts, enums, named tuples, dataclasses or attrs classes"
    )


def _fields(kind: type) -> list[str] | None:
    """The field names of a record class, or None if it is not one."""
    if attrs.has(kind):
        return [field.name for field in attrs.fields(kind)]
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    if issubclass(kind, tuple) and hasattr(kind, "_fields"):
        return list(kind._fields)
    return None


def _defined_classes() -> Iterator[type]:
    seen: set[int] = set()
    classes: list[type] = [object]
    for kind in classes:
        children: list[type] = type.__subclasses__(kind)
        for child in children:
            if id(child) not in seen:
                seen.add(id(child))
                classes.append(child)
                yield child


class Decoder:
    """A callable that decodes many values, and finds each class only once.

    A class is taken from ``types`` if one has its name, then from its module if that is loaded, and
    otherwise from wherever a class of that name is defined: a script's class is in ``__main__``
    only while that script runs. If ``lenient``, an instance of a class not found is an `Opaque`.
    """

    def __init__(self, *, types: Iterable[type] = (), lenient: bool = False) -> None:
        self._given = {kind.__qualname__: kind for kind in types}
        self._found: dict[str, list[type]] = {}
        self._lenient = lenient

    def __call__(self, data: Any) -> Any:
        try:
            return self._decode(data, 0)
        except DevsioError as error:
            raise EncodingError(str(error)) from None
        except (ValueError, TypeError, LookupError, ArithmeticError, AttributeError) as error:
            raise EncodingError(f"malformed stored value: {error!r:.200}") from None

    def _decode(self, data: Any, depth: int) -> Any:
        def part(item: Any) -> Any:
            return self._decode(item, depth + 1)

        if not isinstance(data, list | dict):
            return data
        if depth > MAX_DEPTH + 2:  # a leaf may have parts of its own
            raise EncodingError(f"a stored value is nested more than {MAX_DEPTH} deep")
        if isinstance(data, list):
            return [part(item) for item in data]
        if not any(key.startswith("$") for key in data):
            return {key: part(item) for key, item in data.items()}
        match list(data.items()):
            case [("$tuple", list(items))]:
                return tuple(map(part, items))
            case [("$set", list(items))]:
                return set(map(part, items))
            case [("$frozenset", list(items))]:
                return frozenset(map(part, items))
            case [("$dict", list(pairs))]:
                return {part(key): part(item) for key, item in pairs}
            case [("$fraction", [numerator, denominator])]:
                return Fraction(part(numerator), part(denominator))
            case [("$timedelta", [int(days), int(seconds), int(micro)])]:
                return datetime.timedelta(days, seconds, micro)
            case [("$numpy", [str(dtype), shape, list(items)])]:
                return _array(dtype, shape, part(items))
            case [("$enum", [str(name), str(member) | int(member)])]:
                return self._member(name, member)
            case [("$object", [str(name), dict(fields)])]:
                return self._record(name, {key: part(item) for key, item in fields.items()})
            case [(tag, str(text))] if tag in _FROM_TEXT:
                return _FROM_TEXT[tag](text)
        raise EncodingError(f"unknown or malformed stored value with keys {list(data)!r:.200}")

    def _member(self, name: str, member: str | int) -> Any:
        kind = self._class(name, lambda kind: issubclass(kind, enum.Enum))
        if kind is None:
            return Opaque(f"{name.partition(':')[2]}.{member}")
        if isinstance(member, int) and issubclass(kind, enum.Flag):
            return kind(member)
        if member not in kind.__members__:
            raise EncodingError(f"the enum {name!r} has no member {member!r}")
        return kind.__members__[member]

    def _record(self, name: str, values: dict[str, Any]) -> Any:
        kind = self._class(name, lambda kind: _fields(kind) is not None)
        if kind is None or (self._lenient and set(values) != set(_fields(kind) or ())):
            shown = ", ".join(f"{field}={value!r}" for field, value in values.items())
            return Opaque(f"{name.partition(':')[2]}({shown})")
        fields = _fields(kind) or []
        if not _required_fields(kind) <= set(values) <= set(fields):
            raise EncodingError(
                f"{name!r} was stored with the fields {list(values)}, but now has {fields}"
            )
        if issubclass(kind, tuple):
            return tuple.__new__(kind, [values[field] for field in fields])
        record = object.__new__(kind)
        for field, value in values.items():
            object.__setattr__(record, field, value)
        with contextlib.suppress(AttributeError):  # what attrs' __init__ does for cache_hash=True
            if attrs.has(kind) and "_attrs_cached_hash" in kind.__init__.__code__.co_consts:
                object.__setattr__(record, "_attrs_cached_hash", None)
        return record

    def _class(self, name: str, fits: Callable[[type], bool]) -> Any:
        if name not in self._found:
            self._found[name] = self._candidates(name)
        found = [kind for kind in self._found[name] if fits(kind)]
        if len({kind.__module__ for kind in found}) == 1:
            return found[-1]  # a class defined again replaces the earlier one
        if self._lenient:
            return None
        if found:
            modules = sorted({kind.__module__ for kind in found})
            raise EncodingError(f"{name!r} could be the class of that name in any of {modules}")
        raise EncodingError(
            f"no enum, named tuple, dataclass or attrs class {name!r} is defined. "
            "Import the module that defines it first"
        )

    def _candidates(self, name: str) -> list[type]:
        module, _, qualname = name.partition(":")
        if qualname in self._given:
            return [self._given[qualname]]
        # Not getattr: a module's __getattr__ may import.
        holder: Any = sys.modules.get(module)
        for word in qualname.split("."):
            holder = getattr(holder, "__dict__", {}).get(word)
        if isinstance(holder, type):
            return [holder]
        named = [kind for kind in _defined_classes() if kind.__qualname__ == qualname]
        return [kind for kind in named if kind.__module__ == module] or named


def _required_fields(kind: type) -> set[str]:
    """The fields that every instance has: one left out of ``__init__`` may never be set."""
    if attrs.has(kind):
        return {field.name for field in attrs.fields(kind) if field.init}
    if dataclasses.is_dataclass(kind):
        return {field.name for field in dataclasses.fields(kind) if field.init}
    return set(_fields(kind) or ())


def _array(dtype: str, shape: list[int] | None, items: list[Any]) -> Any:
    numpy = require("numpy", "numpy")
    if not dtype.isalnum() or numpy.dtype(dtype).kind not in _NUMPY_KINDS:
        raise EncodingError(f"arrays of {dtype!r:.50} cannot be stored")
    array = numpy.array(items, dtype)
    return array[0] if shape is None else array.reshape(shape)


_FROM_TEXT: dict[str, Callable[[str], Any]] = {
    "$int": lambda text: int(text, 16),
    "$float": float,
    "$bytes": bytes.fromhex,
    "$bytearray": bytearray.fromhex,
    "$complex": complex,
    "$decimal": Decimal,
    "$time": Time,
    "$datetime": datetime.datetime.fromisoformat,
    "$date": datetime.date.fromisoformat,
    "$repr": Opaque,
}
