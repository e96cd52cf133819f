"""attrs validators and converters for settings, which fail with the setting's name."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, cast

import attrs

from devsio.errors import TimeError, UsageError, suggest
from devsio.time.rational import Time


def one_of(*choices: object) -> Callable[[object, attrs.Attribute[Any], object], None]:
    def check(_: object, field: attrs.Attribute[Any], value: object) -> None:
        check_choice(field.name, value, choices)

    return check


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        raise UsageError(f"{name} cannot be {value!r}. {suggest(value, map(str, choices))}")


def counting(_: object, field: attrs.Attribute[Any], value: object) -> None:
    check_count(field.name, value)


def check_count(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, int) or value < 1:
        raise UsageError(f"{name} must be a whole number above 0, not {value!r}")


def port_number(_: object, field: attrs.Attribute[Any], value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, int) or not 0 <= value <= 65535:
        raise UsageError(f"{field.name} must be a port number, 0 to 65535, not {value!r}")


def seconds(value: Any) -> float:
    """Any form of time as float seconds. Anything else is left for the validator to refuse."""
    try:
        return value if isinstance(value, bool) else float(Time(value))
    except (TimeError, TypeError):
        return cast(float, value)


def optional_seconds(value: Any) -> float | None:
    return None if value is None else seconds(value)


def duration(_: object, field: attrs.Attribute[Any], value: object) -> None:
    if type(value) is not float or not value >= 0:
        raise UsageError(f"{field.name} must be a time, such as 0.5 or '20ms', not {value!r}")


def interval(owner: object, field: attrs.Attribute[Any], value: object) -> None:
    duration(owner, field, value)
    if not value:
        raise UsageError(f"{field.name} must be above 0")
