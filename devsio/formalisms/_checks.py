"""Checks of what users give to a formalism, and of what their functions return."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import attrs

import devsio as ds
from devsio.errors import TimeError, UsageError, suggest
from devsio.process.durations import needs_no_argument

Message = tuple[str, Any]
Bag = dict[str, list[Any]]
Select = Callable[[list[str]], str] | Sequence[str] | None

ZERO = ds.Time(0)
NEVER = ds.Time(math.inf)


def duration(value: Any, what: str, *, positive: bool = False) -> ds.Time:
    """``value`` as a time that is not negative. ``what`` names it in the error."""
    try:
        time: ds.Time = ZERO + value  # unlike ds.Time(value), this lets an irrational time through
    except TypeError:
        raise TimeError(f"{what} must be a time, not {value!r:.80}") from None
    except ValueError as error:
        raise TimeError(f"{what} must be a time: {error}") from None
    if time < ZERO:
        raise TimeError(f"{what} is {time}, but cannot be negative")
    if positive and time in (ZERO, NEVER):
        raise TimeError(f"{what} is {time}, but must be finite and more than 0")
    return time


def as_duration(value: Any) -> ds.Time:
    return duration(value, "a time")


def time_or_function(delay: Any) -> Any:
    return delay if callable(delay) else duration(delay, "delay")


def delay_given(delay: Any, what: str = "delay") -> Any:
    """A time, or a function that may be passed arguments even if ``delay`` wants none."""
    if not callable(delay):
        return duration(delay, what)
    if not needs_no_argument(delay):
        return delay
    kinds = [parameter.kind for parameter in inspect.signature(delay).parameters.values()]
    return delay if inspect.Parameter.VAR_POSITIONAL in kinds else _WithoutArguments(delay)


@attrs.frozen
class _WithoutArguments:
    function: Callable[[], Any]

    def __call__(self, *unwanted: object) -> Any:
        return self.function()


def names(values: Iterable[str], what: str) -> tuple[str, ...]:
    """``values`` as a tuple. One string is refused, as it would be read letter by letter."""
    if isinstance(values, str):
        raise UsageError(f"{what} takes a list of names: write [{values!r}]")
    return tuple(values)


def check_mapping(given: Any, what: str, form: str) -> None:
    if not isinstance(given, Mapping):
        raise UsageError(f"{what} must be written {form}, not {given!r:.80}")


def check_known(name: Any, valid: Iterable[Any], kind: str, where: str) -> None:
    """Refuse a ``name`` that is not among the ``valid`` ones, offering the nearest."""
    if name not in valid:
        raise UsageError(f"{where}: there is no {kind} {name!r}. {suggest(name, map(str, valid))}")


def messages(returned: Any, ports: Iterable[str], sender: str) -> list[Message]:
    """What a user's output function ``returned``, checked."""
    if isinstance(returned, dict):
        returned = returned.items()
    is_list = isinstance(returned, Iterable | None) and not isinstance(returned, str)
    sent: list[Any] = list(returned or ()) if is_list else [returned]
    for message in sent:
        if not (isinstance(message, tuple | list) and len(message) == 2):
            raise UsageError(
                f"{sender} must give (port, value) pairs, such as [('out', 1)], not {returned!r}"
            )
        check_known(message[0], ports, "output port", sender)
    return sent


def choose(select: Select, due: list[str]) -> str:
    """The one of the ``due`` components that ``select`` lets go first."""
    if select is None or len(due) == 1:
        return due[0]
    if not callable(select):
        return next((name for name in select if name in due), due[0])
    chosen = select(list(due))
    if chosen not in due:
        raise UsageError(f"select returned {chosen!r}, but must return one of the names {due}")
    return chosen


def check_select(select: Select, components: Iterable[str]) -> None:
    if select is not None and not callable(select):
        for name in names(select, "select"):
            check_known(name, components, "component", "select")
