"""What users write: formulas of named variables, and conditions on them."""

from __future__ import annotations

import inspect
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import attrs

import devsio as ds
from devsio.errors import UsageError


class Equation:
    """A function, and the names of the variables to call it with, in order.

    Without ``reads``, these are the names of its parameters that have no default.
    """

    __slots__ = ("_defaulted", "function", "reads")

    def __init__(self, function: Callable[..., Any], reads: Iterable[str] | None = None) -> None:
        if not callable(function):
            raise UsageError(f"expected a function such as `lambda x, v: -x - v`, got {function!r}")
        self.function = function
        self.reads = required_parameters(function) if reads is None else names_in(reads)
        parameters = inspect.signature(function).parameters if reads is None else ()
        self._defaulted = [name for name in parameters if name not in self.reads]

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", type(self.function).__name__)
        return f"{name}({', '.join(self.reads)})"


Formula = str | float | Callable[..., Any] | Equation
Action = Callable[[Any], object] | Mapping[str, Any] | None


def names_in(names: Iterable[str]) -> tuple[str, ...]:
    """``names`` as a tuple, taking a lone string as one name."""
    return (names,) if isinstance(names, str) else tuple(names)


def required_parameters(function: Callable[..., Any]) -> tuple[str, ...]:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        raise UsageError(
            f"cannot tell what {function!r} reads. Wrap it in a lambda that names its arguments."
        ) from None
    return tuple(
        p.name
        for p in parameters
        if p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
    )


def as_equation(formula: Formula) -> Equation:
    if isinstance(formula, Equation):
        return formula
    if isinstance(formula, str):
        return Equation(float, [formula])
    if isinstance(formula, numbers.Real):
        return Equation(lambda: formula, [])
    return Equation(formula)  # type: ignore[arg-type]


def finite(value: Any, what: str) -> float:
    """``value`` as a float, or an error about ``what``."""
    try:
        if not isinstance(value, str | bytes) and math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise UsageError(f"{what} must be a finite number, not {value!r}")


def positive(value: Any, what: str) -> float:
    if (number := finite(value, what)) <= 0:
        raise UsageError(f"{what} must be above zero, not {value!r}")
    return number


def period_of(value: Any, what: str) -> ds.Time:
    """``value`` as an exact time that is finite and above zero."""
    period = ds.Time(value)
    if not 0 < period < math.inf:
        raise UsageError(f"{what} must be a finite time above zero, not {value!r}")
    return period


@attrs.frozen(eq=False, repr=False)
class Condition:
    """A crossing to watch: see ``rises``, ``falls``, ``crosses``, ``above`` and ``below``."""

    verb: str
    subject: str | Equation
    level: str | float
    then: Action
    direction: int
    at_start: bool

    @property
    def reads(self) -> tuple[str, ...]:
        own = (self.subject,) if isinstance(self.subject, str) else self.subject.reads
        return (*own, self.level) if isinstance(self.level, str) else own

    def __repr__(self) -> str:
        return f"{self.verb}({self.subject!r}, {self.level!r})"


def _condition(
    verb: str, direction: int, subject: Formula, level: str | float, then: Action
) -> Condition:
    if isinstance(subject, numbers.Real):
        raise UsageError(
            f"{verb}() takes a variable's name or a function, not the value {subject!r}: "
            f'{verb}("x", 1.0) or {verb}(lambda x, y: x - y)'
        )
    if inspect.iscoroutinefunction(then):
        raise UsageError(f"the handler of {verb}() takes no time, so it cannot be async")
    if not (then is None or callable(then) or isinstance(then, Mapping)):
        raise UsageError(f"then= takes a function of the values, or a dict of them, not {then!r}")
    return Condition(
        verb,
        subject if isinstance(subject, str) else as_equation(subject),
        level if isinstance(level, str) else finite(level, f"the level of {verb}()"),
        dict(then) if isinstance(then, Mapping) else then,
        direction,
        at_start=verb in ("above", "below"),
    )


def rises(subject: Formula, level: str | float = 0.0, then: Action = None) -> Condition:
    """Fires each time ``subject`` reaches ``level`` from below, smoothly or by a jump."""
    return _condition("rises", 1, subject, level, then)


def falls(subject: Formula, level: str | float = 0.0, then: Action = None) -> Condition:
    """Fires each time ``subject`` reaches ``level`` from above, smoothly or by a jump."""
    return _condition("falls", -1, subject, level, then)


def crosses(subject: Formula, level: str | float = 0.0, then: Action = None) -> Condition:
    """Fires each time ``subject`` reaches ``level``, from either side."""
    return _condition("crosses", 0, subject, level, then)


def above(subject: Formula, level: str | float = 0.0, then: Action = None) -> Condition:
    """Like ``rises``, but also fires at the start if ``subject`` is already there."""
    return _condition("above", 1, subject, level, then)


def below(subject: Formula, level: str | float = 0.0, then: Action = None) -> Condition:
    """Like ``falls``, but also fires at the start if ``subject`` is already there."""
    return _condition("below", -1, subject, level, then)
