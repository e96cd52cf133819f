"""Checks a study's arguments, so that a slip is reported once and not by every run."""

from __future__ import annotations

import inspect
import itertools
import math
import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from devsio import observe
from devsio.errors import TimeError, UsageError, suggest
from devsio.model.coupled import not_a_model
from devsio.model.ports import Model
from devsio.study.plan import OWN_COLUMNS, describe
from devsio.time.rational import INFINITY, as_time

MAX_SCENARIOS = 100_000
_RUN_OPTIONS = ("inputs", "observe", "keep_outputs", "max_rounds", "check_floats")


def whole(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
        raise UsageError(f"{name} must be a whole number of at least {least}, not {value!r:.80}")
    return int(value)


def scenarios_of(over: Any) -> list[dict[str, Any]]:
    """Every combination of a grid, the last name varying fastest; or a list of dicts as it is."""
    if isinstance(over, Mapping):
        axes = [_axis(name, values) for name, values in over.items()]
        if math.prod(map(len, axes)) > MAX_SCENARIOS:
            raise _too_many()
        scenarios = [dict(zip(over, values, strict=True)) for values in itertools.product(*axes)]
    else:
        scenarios = _bounded(over) if isinstance(over, Iterable) else []
        if not scenarios or not all(isinstance(scenario, Mapping) for scenario in scenarios):
            raise UsageError(
                "a sweep is over a grid, {'servers': [1, 2]}, or a list of scenarios, "
                f"[{{'servers': 1}}, {{'servers': 2}}], not {over!r:.80}"
            )
    seen = set()
    for scenario in scenarios:
        for name in scenario:
            if not isinstance(name, str) or name in OWN_COLUMNS:
                raise UsageError(
                    f"{name!r} cannot name a parameter: use text other than "
                    f"{', '.join(OWN_COLUMNS)}, which are columns of every study"
                )
        key = frozenset((name, _key(value)) for name, value in scenario.items())
        if key in seen:
            raise UsageError(f"the scenario {describe(scenario):.200} is listed twice")
        seen.add(key)
    return [dict(scenario) for scenario in scenarios]


def _key(value: Any) -> Any:
    try:
        hash(value)
    except TypeError:
        return list, id(value)
    return value


def _axis(name: str, values: Any) -> list[Any]:
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        return [values]
    listed = _bounded(values)
    if not listed:
        raise UsageError(f"there are no values of {name!r} to sweep over")
    if isinstance(values, set | frozenset):  # whose own order differs from process to process
        numeric = all(isinstance(value, numbers.Real) for value in listed)
        listed.sort(key=float if numeric else repr)
    # A NumPy array gives NumPy scalars, which a model and a table are better off without.
    return values.tolist() if getattr(values, "ndim", None) == 1 else listed  # type: ignore[attr-defined]


def _bounded(items: Iterable[Any]) -> list[Any]:
    listed = list(itertools.islice(items, MAX_SCENARIOS + 1))
    if len(listed) > MAX_SCENARIOS:
        raise _too_many()
    return listed


def _too_many() -> UsageError:
    return UsageError(f"a sweep may have at most {MAX_SCENARIOS:,} scenarios")


def check_model(model: Any, scenarios: list[dict[str, Any]]) -> None:
    if isinstance(model, Model):
        if any(scenarios):
            raise UsageError(
                "this model is built already, so its parameters cannot be set. "
                "Pass the function that builds it: shop, not shop()"
            )
        return
    if not callable(model) or inspect.iscoroutinefunction(model):
        raise not_a_model(model)
    try:
        signature = inspect.signature(model)
    except ValueError:
        return
    for names in dict.fromkeys(tuple(scenario) for scenario in scenarios):
        try:
            signature.bind_partial(**dict.fromkeys(names))
            signature.bind(**dict.fromkeys(names))
        except TypeError as error:
            unknown = [name for name in names if name not in signature.parameters]
            hint = suggest(unknown[0], signature.parameters) if unknown else "Give it a value."
            name = getattr(model, "__name__", "the model")
            raise UsageError(f"{name}(): {error}. {hint}") from None


def horizon_of(until: Any, warmup: Any) -> tuple[Any, Any]:
    until = None if until is None or as_time(until) == INFINITY else as_time(until)
    warmup = as_time(warmup)
    if until is not None and until < 0:
        raise TimeError(f"until={until} is before the start, at t=0")
    if warmup != 0 and not 0 < warmup < (INFINITY if until is None else until):
        raise TimeError(f"warmup={warmup} must be after the start and before until={until}")
    return until, warmup


def run_options(
    options: Mapping[str, Any], others: Iterable[str], build: Callable[[], Model]
) -> dict[str, Any]:
    """The options for ``ds.run``, in a form that serves any number of runs."""
    checked = dict(options)
    for name, value in options.items():
        if name == "trace":
            raise UsageError("a study is not traced. Trace one run: study.rerun(0, trace=True)")
        if name not in _RUN_OPTIONS:
            raise UsageError(
                f"a study has no option {name!r}. {suggest(name, [*_RUN_OPTIONS, *others])} "
                f"A parameter of the model goes in parameters={{{name!r}: ...}}, or in the grid"
            )
        if name == "inputs" and isinstance(value, str | os.PathLike):
            value = observe.read_inputs(value, build())  # here: a worker may not have the file
        if name in ("inputs", "observe"):
            checked[name] = list(value) if isinstance(value, Iterable) else [value]
            if not checked[name]:
                del checked[name]
    for observer in checked.get("observe", ()):
        if getattr(observer, "to", None) is not None:
            raise UsageError(f"every run would overwrite {observer.to}: leave out to= in a study")
    return checked
