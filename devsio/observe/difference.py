"""Finds where two traces part."""

from __future__ import annotations

import json
import os
import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import zip_longest
from typing import Any

import attrs

from devsio.errors import UsageError, suggest
from devsio.observe.csv_text import pairs_as_text
from devsio.observe.files import FilePath
from devsio.observe.globs import matcher
from devsio.observe.trace_files import read_trace
from devsio.tracing import Transition
from devsio.values import encode

FIELDS = ("time", "round", "path", "kind", "inputs", "outputs", "logs", "state")
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_CONTEXT = 3


@attrs.frozen
class Difference:
    """The transitions at ``index`` differ in ``fields``. A side is None if its trace has ended.

    ``before`` holds the last few transitions that the traces share.
    """

    index: int
    left: Transition | None
    right: Transition | None
    fields: tuple[str, ...]
    before: tuple[Transition, ...]

    def __str__(self) -> str:
        cause = f"differs in {', '.join(self.fields)}" if self.fields else "is in only one trace"
        lines = [f"transition {self.index + 1} {cause}:"]
        lines += [f"  left:  {_summary(self.left)}", f"  right: {_summary(self.right)}"]
        return "\n".join(lines)


def first_difference(
    left: FilePath | Iterable[Transition],
    right: FilePath | Iterable[Transition],
    *,
    only: str | Iterable[str] = (),
    ignore: str | Iterable[str] = (),
) -> Difference | None:
    """Compare two traces, or just the models that match ``only``. None if they are the same.

    ``ignore`` names fields to leave out. Source lines and memory addresses never count.
    """
    ignored = [ignore] if isinstance(ignore, str) else list(ignore)
    for name in ignored:
        if name not in FIELDS:
            raise UsageError(f"{name!r} is not a field that is compared. {suggest(name, FIELDS)}")
    compared = [name for name in FIELDS if name not in ignored]
    globs = [only] if isinstance(only, str) else list(only or ())
    before: deque[Transition] = deque(maxlen=_CONTEXT)
    for index, (a, b) in enumerate(zip_longest(_chosen(left, globs), _chosen(right, globs))):
        if a is None or b is None:
            return Difference(index, a, b, (), tuple(before))
        if fields := [it for it in compared if _comparable(a, it) != _comparable(b, it)]:
            return Difference(index, a, b, tuple(fields), tuple(before))
        before.append(a)
    if globs and not before:
        raise UsageError(f"no model in either trace matches {', '.join(map(repr, globs))}")
    return None


def _chosen(trace: FilePath | Iterable[Transition], globs: list[str]) -> Iterator[Transition]:
    transitions = read_trace(trace) if isinstance(trace, str | os.PathLike) else trace
    if not globs:
        return iter(transitions)
    matches = matcher([*globs, *(f"{glob}.*" for glob in globs)])
    return (transition for transition in transitions if matches(transition.path))


def _comparable(transition: Transition, field: str) -> Any:
    value = getattr(transition, field)
    if field == "time":
        return str(value)  # comparing uncertain times would fork a run
    if field in ("inputs", "outputs", "logs") and value:
        # As stored: NaN then equals itself, arrays compare whole, and 1 is not 1.0 or True.
        value = json.dumps(encode(value, lenient=True), sort_keys=True)
    return _ADDRESS.sub("", value) if isinstance(value, str) else value


def _summary(it: Transition | None) -> str:
    if it is None:
        return "(the trace has ended)"
    parts = [f"t={it.time} round {it.round} {it.path} {it.kind}"]
    parts += [f"took {pairs_as_text(it.inputs)}"] * bool(it.inputs)
    parts += [f"sent {pairs_as_text(it.outputs)}"] * bool(it.outputs)
    parts += [f"logged {text!r}" for text in it.logs]
    text = ", ".join(filter(None, [*parts, it.state]))
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
