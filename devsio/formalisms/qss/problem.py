"""A system of equations as declared, checked once and shared by every run and solver."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from devsio.errors import UsageError, suggest
from devsio.formalisms.qss.conditions import (
    Condition,
    Equation,
    Formula,
    as_equation,
    finite,
    names_in,
    period_of,
    required_parameters,
)

CLOCK = "t"
Equations = Callable[..., Any] | Mapping[str, Formula]
Receiver = Callable[[Any, Any], object]


class Problem:
    """Exactly one of ``field`` (all derivatives at once) and ``rates`` (one by one) is set."""

    def __init__(
        self,
        equations: Equations,
        initial: Mapping[str, float],
        inputs: Mapping[str, Any] | None = None,
        modes: Mapping[str, Any] | None = None,
        outputs: Mapping[str, Formula] | None = None,
        events: Iterable[Condition] | Condition = (),
        receives: Mapping[str, Receiver] | None = None,
        sends: Iterable[str] = (),
        max_step: Any = None,
    ) -> None:
        self.initial = {
            name: finite(value, f"the initial value of {name!r}")
            for name, value in _mapping(initial, "initial").items()
        }
        self.inputs = _mapping(inputs, "inputs")
        self.modes = _mapping(modes, "modes")
        self.outputs = {name: as_equation(f) for name, f in _mapping(outputs, "outputs").items()}
        self.events = (events,) if isinstance(events, Condition) else tuple(events)
        self.receives: dict[str, Receiver] = _mapping(receives, "receives")
        self.sends = names_in(sends)
        self.max_step = math.inf if max_step is None else float(period_of(max_step, "max_step"))

        self.variables = dict.fromkeys([*self.initial, *self.inputs, *self.modes, CLOCK])
        self.in_ports = (*self.inputs, *self.receives)
        self.out_ports = (*self.initial, *self.modes, *self.outputs, *self.sends)
        self._check_names()

        self.field: Callable[..., Any] | None = None
        self.field_reads_clock = False
        self.rates: dict[str, Equation] = {}
        if isinstance(equations, Mapping):
            self._take_rates(equations)
        else:
            self._take_field(equations)
        for name, output in self.outputs.items():
            self._check_equation(output, f"the output {name!r}")
        for condition in self.events:
            self.check_condition(condition)
        for name, handler in self.receives.items():
            if not callable(handler) or inspect.iscoroutinefunction(handler):
                raise UsageError(f"receives[{name!r}] must be a plain function (values, message)")

    def check_condition(self, condition: Condition) -> None:
        if not isinstance(condition, Condition):
            raise UsageError(
                f'expected a condition such as ds.qss.rises("x", 1.0), not {condition!r}'
            )
        self._check_reads(condition.reads, repr(condition))
        if isinstance(condition.subject, Equation):
            self._check_equation(condition.subject, repr(condition))
        if isinstance(condition.then, Mapping):
            for name in condition.then:
                if name not in self.initial and name not in self.modes:
                    raise self.cannot_set(name)

    def cannot_set(self, name: str) -> UsageError:
        hint = suggest(name, [*self.initial, *self.modes])
        return UsageError(f"cannot set {name!r}: it is not a state or a mode. {hint}")

    def _check_names(self) -> None:
        seen = set()
        for name in (*self.in_ports, *self.out_ports):
            if not isinstance(name, str) or not name:
                raise UsageError(f"variables and ports are named by strings, not by {name!r}")
            if name == CLOCK:
                raise UsageError(f"the name {CLOCK!r} stands for the time. Choose another.")
            if name in seen:
                raise UsageError(f"{name!r} is declared twice: each variable and port needs a name")
            seen.add(name)

    def _check_equation(self, equation: Equation, what: str) -> None:
        self._check_reads(equation.reads, what)
        for name in equation._defaulted:
            if name in self.variables:
                raise UsageError(
                    f"{what} would not read the variable {name!r}, as that parameter has a default "
                    "or is keyword-only. Make it a plain parameter, or rename it."
                )

    def _check_reads(self, reads: Iterable[str], what: str) -> None:
        for name in reads:
            if name not in self.variables:
                raise UsageError(
                    f"{what} reads {name!r}, which is not a state, an input, a mode or the time. "
                    + suggest(name, self.variables)
                )

    def _take_rates(self, equations: Mapping[str, Formula]) -> None:
        for name in equations:
            if name not in self.initial:
                hint = suggest(name, self.initial)
                raise UsageError(f"{name!r} has an equation but no initial value. {hint}")
        for name in self.initial:
            if name not in equations:
                raise UsageError(f"{name!r} has no equation. If it only jumps, make it a mode.")
            self.rates[name] = as_equation(equations[name])
            self._check_equation(self.rates[name], f"the equation of {name!r}")

    def _take_field(self, field: Callable[..., Any]) -> None:
        arguments = required_parameters(field) if callable(field) else ()
        if len(arguments) not in (2, 3) or arguments[0] == CLOCK:
            raise UsageError(
                "give the derivatives as `lambda z, u: [...]`, as `lambda z, u, t: [...]`, "
                'or one by one: {"x": lambda v: v, "v": lambda x: -x}'
            )
        self.field = field
        self.field_reads_clock = len(arguments) == 3


def _mapping(given: Any, what: str) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise UsageError(f'{what}= takes a dict by name, such as {{"x": ...}}, not {given!r}')
    return dict(given)
