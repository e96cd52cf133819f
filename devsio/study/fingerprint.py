"""A digest of a model's code and data, the same in every process, to tell when they change."""

from __future__ import annotations

import bisect
import dis
import enum
import functools
import hashlib
import os
import random
import sys
import sysconfig
import types
from collections.abc import Iterator
from typing import Any

from devsio.model.coupled import Coupled
from devsio.model.function import AtomicFunction

_ATOMS = (type(None), bool, float, complex, str)
_MAX_DEPTH = 100
_PADDING = ("NOP", "PUSH_NULL", "EXTENDED_ARG")
_LIBRARIES = (
    os.path.dirname(os.path.dirname(__file__)) + os.sep,
    sysconfig.get_path("stdlib") + os.sep,
)


def fingerprint(thing: Any, *, code: bool = True) -> str:
    """Follows the functions, classes and globals that ``thing`` uses, but not into libraries.

    Comments, layout and file names play no part. Without ``code``, a function is just its name.
    """
    return hashlib.sha256(_Walk(code).digest(thing, 0).encode()).hexdigest()[:16]


class _Walk:
    def __init__(self, code: bool) -> None:
        self._code = code
        self._seen: dict[int, tuple[Any, str]] = {}  # holds each thing, so no id is used twice

    def digest(self, thing: Any, depth: int) -> str:
        kind = type(thing)
        if kind in _ATOMS:
            return ascii(thing)
        if kind is int:
            return hex(thing)
        if kind in (bytes, bytearray):
            return hashlib.sha256(thing).hexdigest()
        if depth > _MAX_DEPTH:
            return "deep"
        if id(thing) not in self._seen:
            self._seen[id(thing)] = thing, "cycle"
            parts = [self.digest(part, depth + 1) for part in self._parts(thing)]
            if kind in (set, frozenset, dict):
                parts.sort()
            text = ascii([kind.__name__, parts])
            self._seen[id(thing)] = thing, hashlib.sha256(text.encode()).hexdigest()
        return self._seen[id(thing)][1]

    def _parts(self, thing: Any) -> Any:
        if type(thing) in (list, tuple, set, frozenset):
            return thing
        if type(thing) in (dict, types.MappingProxyType):
            return list(thing.items())
        if isinstance(thing, AtomicFunction):
            return thing.function, thing.name
        if isinstance(thing, Coupled):
            state = {**vars(thing), "_names": None, "_parents": None}  # these hold addresses
            return type(thing), state, list(thing.models)
        if isinstance(thing, types.FunctionType):
            return _function_parts(thing) if self._code else [thing.__name__]
        if isinstance(thing, types.CodeType):
            return _instructions(thing), thing.co_consts, thing.co_names
        if isinstance(thing, type):
            if self._code and not _is_library(thing.__module__):
                return _class_parts(thing)
            return [thing.__name__]
        if isinstance(thing, types.ModuleType):
            return [thing.__name__]
        if isinstance(thing, enum.Enum):
            return thing.name, thing.value
        if isinstance(thing, random.Random):  # its state differs from process to process
            return ()
        if isinstance(thing, property):
            return [thing.fget]
        if isinstance(thing, functools.cached_property):
            return [thing.func]
        if isinstance(thing, staticmethod | classmethod | functools._lru_cache_wrapper):
            return [thing.__wrapped__]
        return _pickled_parts(thing)


def _function_parts(function: types.FunctionType) -> Iterator[Any]:
    yield function.__defaults__, function.__kwdefaults__
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # not assigned yet
            yield None
    if _is_library(function.__module__):
        yield function.__module__, function.__qualname__
        return
    yield function.__code__
    names = list(dict.fromkeys(_names_in(function.__code__)))
    namespaces = [function.__globals__]
    for namespace in namespaces:  # grows: `config.RATE` is as much a setting as `RATE`
        for name in names:
            if name in namespace and not name.startswith("__"):
                value = namespace[name]
                yield name, value
                is_own = isinstance(value, types.ModuleType) and not _is_library(value.__name__)
                if is_own and all(vars(value) is not other for other in namespaces):
                    namespaces.append(vars(value))


def _instructions(code: types.CodeType) -> str:
    """The bytecode, less what depends on line breaks and on how its source reached the compiler.

    ``ds.sleep()`` compiles one way in a file that imports ``ds``, and another at a prompt.
    """
    bytecode: Any = dis.Bytecode(code)
    kept = [it for it in bytecode if it.opname not in _PADDING]
    position = functools.partial(bisect.bisect_left, [it.offset for it in kept])

    def argument(it: dis.Instruction) -> Any:
        if it.opcode in dis.hasjrel:
            return position(it.argval)
        return it.argval if it.opcode in dis.hasname else it.arg

    steps = [(it.opname.replace("LOAD_METHOD", "LOAD_ATTR"), argument(it)) for it in kept]
    handlers = [(*map(position, entry[:3]), *entry[3:]) for entry in bytecode.exception_entries]
    return ascii([steps, handlers])


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)


def _class_parts(kind: type) -> Iterator[Any]:
    yield kind.__name__, kind.__bases__
    for name, value in sorted(vars(kind).items()):
        if name.startswith("__") and name != "__init__":
            # Bookkeeping, or a method that attrs or dataclasses wrote, with a salted hash in it.
            code = getattr(value, "__code__", None)
            if code is None or code.co_filename.startswith("<"):
                continue
        yield name, value


def _pickled_parts(thing: Any) -> list[Any]:
    try:
        recipe = thing.__reduce_ex__(4)
        if isinstance(recipe, str):
            return [recipe]
        contents = [list(items or ()) for items in recipe[3:5]]
        return [type(thing), *recipe[1:3], *contents]
    except Exception:  # a file, a lock, a connection: not a setting
        return [type(thing).__name__]


def _is_library(module: str | None) -> bool:
    name = module or ""
    if name == "__main__":
        return False
    path = getattr(sys.modules.get(name), "__file__", None)
    if path is None:
        return name.partition(".")[0] in sys.stdlib_module_names
    return path.startswith(_LIBRARIES) or "site-packages" in path or "dist-packages" in path
