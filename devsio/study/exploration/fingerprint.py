"""Reduces a message to something hashable that is equal for equal messages of different runs."""

from __future__ import annotations

import enum
import re
from collections import deque
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import attrs

from devsio.time.combination import Combination
from devsio.time.rational import Time

_PLAIN = frozenset({int, bool, str, bytes, type(None)})
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_MAX_DEPTH = 12


def fingerprint(value: Any, of_time: Callable[[Any], Hashable]) -> Hashable:
    """``of_time`` says what stands for each time in ``value``."""
    return value if type(value) in _PLAIN else _reduced(value, of_time, 0, {})


def _reduced(
    value: Any, of_time: Callable[[Any], Hashable], depth: int, seen: dict[int, Any]
) -> Hashable:
    kind = type(value)
    if kind in _PLAIN:
        return value  # type: ignore[no-any-return]
    if isinstance(value, Time | Combination):
        return of_time(value)
    if isinstance(value, enum.Enum | float | int | str | type):
        return kind.__qualname__, repr(value)
    if depth > _MAX_DEPTH or id(value) in seen:
        return kind.__qualname__
    if isinstance(value, tuple | list | deque | set | frozenset):
        items = list(value)
    elif isinstance(value, Mapping):
        items = list(value.items())
    elif attrs.has(kind):
        items = [getattr(value, field.name, None) for field in attrs.fields(kind)]
    elif fields := getattr(value, "__dataclass_fields__", None) or getattr(value, "__dict__", None):
        items = [getattr(value, name, None) for name in fields]
    else:
        return _ADDRESS.sub("", repr(value))
    if not isinstance(value, tuple):
        seen[id(value)] = value  # a web of objects is walked once
    parts = [_reduced(item, of_time, depth + 1, seen) for item in items]
    return kind.__qualname__, (frozenset if isinstance(value, set | frozenset) else tuple)(parts)
