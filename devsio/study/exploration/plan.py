"""What is to be explored: the model, and its inputs as expressions of variables."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import Any

import attrs

from devsio.errors import TimeError, UsageError
from devsio.model.ports import Model
from devsio.simulation import checked_inputs
from devsio.study.exploration.region import Region
from devsio.study.exploration.variables import Variable
from devsio.time.combination import ABOVE, BELOW, TIED, Terms, added, sign_of
from devsio.time.drawing import Unknown
from devsio.time.interval import Interval
from devsio.time.rational import ZERO, SymbolicTime, Time, as_time
from devsio.time.uncertain import Between, signs_within


@attrs.frozen
class Input:
    """It comes at ``constant + terms``. The constant is irrational only if there are no terms."""

    constant: Any
    terms: Terms
    port: str
    value: Any


@attrs.frozen(kw_only=True)
class Plan:
    """Everything that the branches have in common. ``region`` is where the inputs can lie."""

    model: Model
    until: Any
    seed: int
    inputs: list[Input]
    variables: list[Variable]
    region: Region
    max_branches: int
    max_depth: int
    max_instants: int
    max_rounds: int


def declared(entries: Iterable[Any], jitter: Any) -> tuple[list[Input], list[Variable]]:
    """The inputs, and a variable for each range among their times."""
    if jitter is not None and not ((jitter := Time(jitter)).is_finite and jitter >= 0):
        raise TimeError(f"jitter is a finite time that is not negative, not {jitter}")
    inputs: list[Input] = []
    variables: list[Variable] = []
    numbers: dict[Unknown, int] = {}
    on_port: Counter[str] = Counter()
    for number, (time, port, value) in enumerate(checked_inputs(entries)):
        try:
            time = _checked(time, jitter)
        except TimeError as error:
            raise TimeError(f"inputs[{number}]: {error}") from None
        name = f"{port}[{on_port[str(port)]}]"
        on_port[str(port)] += 1
        if not isinstance(time, Between):
            inputs.append(Input(time, (), port, value))
            continue
        for rank, unknown in enumerate(it for it in time._unknowns if it not in numbers):
            numbers[unknown] = len(variables)
            variables.append(Variable(unknown.name or name + "'" * rank, unknown.interval))
        terms = tuple(sorted((numbers[unknown], weight) for unknown, weight in time._terms))
        inputs.append(Input(time._constant, terms, port, value))
    for name, count in Counter(variable.name for variable in variables).items():
        if count > 1:
            raise UsageError(
                f"{count} ranges are named {name!r}. Give each its own name, or, if they are one "
                "measurement, call ds.between once and use the result for all"
            )
    return inputs, variables


def _checked(time: Any, jitter: Time | None) -> Any:
    time = as_time(time)
    if (
        isinstance(time, SymbolicTime)
        and not isinstance(time, Between)
        and not hasattr(time, "low")
    ):
        if jitter:
            raise TimeError(f"the irrational time {time} cannot take jitter")
        return time
    if not isinstance(time, Time | Between):
        raise TimeError(f"{time} belongs to an earlier exploration. Use ds.between(low, high)")
    span = time.interval if isinstance(time, Between) else Interval(time, time)
    if signs_within(span) & BELOW:
        raise TimeError(f"an input at {time} can come before the start, at t=0")
    if not jitter or not span.high.is_finite:
        return time
    if isinstance(time, Between) and len(time._terms) > 1:
        raise TimeError("a sum of ranges cannot take jitter: add a range of its own to it")
    name = time._unknowns[0].name if isinstance(time, Between) and time._terms else None
    low = span.low - jitter
    wider = Interval(max(low, ZERO), span.high + jitter, span.low_open and low >= 0, span.high_open)
    return Between(ZERO, ((Unknown(wider, name), 1),))


def starting_region(inputs: list[Input], variables: list[Variable], in_order: bool) -> Region:
    """With ``in_order``, no input comes before the one listed before it on the same port."""
    region = Region().with_variables(variable.interval for variable in variables)
    latest: dict[str, Input] = {}
    for number, entry in enumerate(inputs if in_order else ()):
        before, latest[entry.port] = latest.get(entry.port, entry), entry
        if before is entry or not (isinstance(before.constant, Time) and entry.constant.is_finite):
            continue
        terms, constant = added(before.terms, entry.terms, -1), before.constant - entry.constant
        if not isinstance(constant, Time):
            continue
        known = terms and constant.is_finite
        possible = region.signs(terms, constant) if known else sign_of(constant._num)
        if possible == ABOVE:
            raise TimeError(
                f"inputs[{number}] cannot come after the one before it on {entry.port!r}, "
                "as in_order asks"
            )
        if possible & ABOVE:
            region = region.narrowed(terms, constant, BELOW | TIED)
    return region
