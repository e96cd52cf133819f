"""What a study runs, and how one run of it is made. This much goes to the workers."""

from __future__ import annotations

import copy
import hashlib
import numbers
import sys
import traceback
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any, NamedTuple, TypeAlias, cast

import attrs

from devsio.errors import DevsioError, TimeError, UsageError
from devsio.model.ports import Model, port_names
from devsio.result import Result
from devsio.simulation import run
from devsio.time.rational import Time
from devsio.values import EncodingError, encode

Job: TypeAlias = tuple[int, int]  # the index of a scenario, and the number of a replication
Measure: TypeAlias = Callable[[Result], Any]

OWN_COLUMNS = ("replication", "seed", "error")


class StudyError(DevsioError):
    """A study cannot go on, or cannot answer what was asked of it."""


class Outcome(NamedTuple):
    """What is kept of a run: its measures as JSON data, or its error."""

    measures: dict[str, Any]
    error: str = ""
    traceback: str = ""


def run_seed(seed: int, replication: int) -> int:
    """The seed of that replication, in every scenario of a study with this ``seed``."""
    # 48 bits survive a spreadsheet's 15 digits, and a million runs are unlikely to repeat one.
    digest = hashlib.sha256(f"{seed}/{replication}".encode()).digest()
    return int.from_bytes(digest[:6], "big")


def label(value: Any) -> str:
    """A parameter's value as a table shows it."""
    return getattr(value, "__name__", None) or str(value) if callable(value) else str(value)


def describe(parameters: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={label(value)}" for name, value in parameters.items())


@attrs.frozen(kw_only=True)
class Plan:
    model: Model | Callable[..., Model]
    scenarios: list[dict[str, Any]]
    seed: int
    until: Any
    warmup: Any
    measure: Measure | None
    options: dict[str, Any]  # for ds.run

    @property
    def name(self) -> str:
        if isinstance(self.model, Model):
            return self.model._default_name()
        return str(getattr(getattr(self.model, "func", self.model), "__name__", "model"))

    def build(self, scenario: int) -> Model:
        if isinstance(self.model, Model):
            return self.model
        model = self.model(**self.scenarios[scenario])
        if not isinstance(model, Model):
            raise UsageError(f"{self.name}() must return a model, but returned {model!r:.80}")
        return model

    def simulate(self, model: Model, replication: int, **overrides: Any) -> Result:
        options = {"until": self.until, **self.options, **overrides}
        result = run(model, seed=run_seed(self.seed, replication), **options)
        return _after_warmup(result, self.warmup) if self.warmup else result

    def attempt(self, job: Job) -> Outcome:
        """Make one run and measure it. A failure is an outcome too."""
        scenario, replication = job
        try:
            model = self.build(scenario)
            result = self.simulate(model, replication)
            measured = self._usual(model, result) if self.measure is None else self.measure(result)
            known = {**self.scenarios[scenario], "replication": replication, "seed": result.seed}
            return Outcome(_stored(measured, known))
        except (Exception, SystemExit) as error:
            text = "".join(traceback.format_exception(error))
            return Outcome({}, f"{type(error).__name__}: {error}", text)

    def _usual(self, model: Model, result: Result) -> dict[str, Any]:
        """The measures of a study that names none."""
        measures: dict[str, Any] = {} if self.until is not None else {"end_time": result.time}
        if self.options.get("keep_outputs", True):
            sent: dict[str, list[Any]] = {port: [] for port in port_names(model, "out")}
            for event in result.outputs:
                sent[event.port].append(_plain(event.value))
            for port, values in sent.items():
                measures[f"{port}.count"] = len(values)
                if values and all(isinstance(value, int | float) for value in values):
                    measures[f"{port}.mean"] = sum(values) / len(values)
        for path, series in result.observed.items():
            if series.is_numeric:
                measures[path] = series.mean()
        return measures or {"transitions": result.transitions}


def _after_warmup(result: Result, warmup: Any) -> Result:
    if result.time < warmup:
        raise TimeError(f"the run ended at t={result.time}, before its warm-up of {warmup} did")
    observed = copy.copy(cast("dict[str, Any]", result.observed))  # its class gives hints
    observed.update({path: series.after(warmup) for path, series in observed.items()})
    return attrs.evolve(
        result,
        outputs=[event for event in result.outputs if event.time > warmup],
        observed=observed,
    )


def _plain(value: Any) -> Any:
    """Any kind of number as a bool, an int or a float. Other values stay as they are."""
    if type(value) in (float, int, bool):
        return value
    numpy = sys.modules.get("numpy")
    if numpy is not None and isinstance(value, numpy.bool_ | numpy.str_):
        return value.item()
    if isinstance(value, numbers.Integral):
        return int(value)
    return float(value) if isinstance(value, numbers.Real | Time | Decimal) else value


def _stored(measured: Any, known: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(measured, Mapping):
        if not isinstance(_plain(measured), int | float):
            raise UsageError(
                f"measure must return a number or a dict, such as {{'wait': 1.5}}, "
                f"not {measured!r:.80}"
            )
        measured = {"value": measured}
    stored = {}
    for name, value in measured.items():
        if not isinstance(name, str):
            raise UsageError(f"a measure's name must be text, not {name!r:.80}")
        if name in known or name in OWN_COLUMNS:
            if name in known and (known[name] == value) is True:
                continue
            raise UsageError(f"each row has a column {name!r} already. Rename that measure")
        try:
            stored[str(name)] = encode(_plain(value))
        except EncodingError as error:
            raise EncodingError(f"the measure {name!r}: {error}") from None
    return stored
