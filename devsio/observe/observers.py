"""``every``, ``on_change`` and ``at_end``: which probes to read, and when."""

from __future__ import annotations

import os
from typing import Any, Literal

import attrs

from devsio.errors import TimeError, UsageError
from devsio.observe.files import FilePath
from devsio.time.rational import INFINITY, TimeLike, as_time


class ObserverWarning(UserWarning):
    """An observer's glob matched no probe during the whole run."""


@attrs.frozen
class Observer:
    """An item of ``observe=``. It holds no results, so it can serve any number of runs."""

    when: Literal["every", "on_change", "at_end"]
    globs: tuple[str, ...]
    period: Any = None
    start: Any = None
    to: str | None = None


def every(
    period: TimeLike, *globs: str, start: TimeLike | None = None, to: FilePath | None = None
) -> Observer:
    """Read the probes at ``start`` (or 0) and each ``period`` after it, the end included.

    With ``to``, the samples go to that file (.csv, .jsonl or .vcd) instead of memory.
    """
    checked = _checked("every(0.5, ", globs)
    step = as_time(period)
    if not 0 < step < INFINITY:
        raise TimeError(f"every() needs a finite period above 0, not {step}")
    return Observer("every", checked, step, _start(start), _file(to))


def on_change(*globs: str, start: TimeLike | None = None, to: FilePath | None = None) -> Observer:
    """Keep each probe's first value from ``start`` on, and then each that differs from the last.

    A probe is read after every instant in which its model ran or was sent a message.
    """
    return Observer("on_change", _checked("on_change(", globs), None, _start(start), _file(to))


def at_end(*globs: str, to: FilePath | None = None) -> Observer:
    """Read the probes once, when the run is over and before its models are ended."""
    return Observer("at_end", _checked("at_end(", globs), None, None, _file(to))


def _checked(call: str, globs: tuple[Any, ...]) -> tuple[str, ...]:
    if len(globs) == 1 and isinstance(globs[0], list | tuple):
        globs = tuple(globs[0])
    if not globs or not all(isinstance(glob, str) and glob for glob in globs):
        raise UsageError(
            f"an observer takes the paths of probes, or globs, not {globs!r:.80}: "
            f'write ds.{call}"shop.till.queue"), or "*" for all'
        )
    return globs


def _start(start: TimeLike | None) -> Any:
    if start is None:
        return None
    time = as_time(start)
    if not 0 <= time < INFINITY:
        raise TimeError(f"an observer's start must be finite and not negative, not {time}")
    return time


def _file(to: FilePath | None) -> str | None:
    if to is not None and not isinstance(to, str | os.PathLike):
        raise UsageError(f"to= takes the path of a file, not {to!r:.80}")
    return None if to is None else os.fspath(to)
