"""attrs validators and converters for settings, which fail with the setting's name."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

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


def seconds(name: str, *, zero: bool = False) -> Callable[[Any], float]:
    """A converter from any form of time to float seconds, above 0 unless ``zero`` is allowed."""

    def convert(value: Any) -> float:
        try:
            result = float(Time(value))
        except (TimeError, TypeError, OverflowError):
            result = -1.0
        if isinstance(value, bool) or result < 0 or (result == 0 and not zero):
            least = "0 or more" if zero else "above 0"
            raise UsageError(f"{name} must be a time, {least}, such as 0.5 or '20ms': {value!r}")
        return result

    return convert
