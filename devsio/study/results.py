"""``Study``: the runs that were made, and what can be learnt from them."""

from __future__ import annotations

import contextlib
import functools
import math
import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import attrs

from devsio.errors import UsageError, suggest
from devsio.extras import require
from devsio.observe.files import FilePath
from devsio.result import Result
from devsio.study.estimates import Estimate, estimate
from devsio.study.plan import Job, Outcome, Plan, StudyError, describe, run_seed
from devsio.study.tables import write_csv
from devsio.values import Decoder

_STATISTICS = ("n", "mean", "half_width", "low", "high", "stdev")


@attrs.frozen(repr=False)
class Failure:
    """A run that raised an error. ``row`` is its place in ``rows``."""

    row: int
    parameters: Mapping[str, Any]
    replication: int
    seed: int
    error: str
    traceback: str

    def __repr__(self) -> str:
        where = describe({**self.parameters, "replication": self.replication, "seed": self.seed})
        return f"<Failure of {where}: {self.error!r:.300}>"


class Study:
    """What ``replicate`` and ``sweep`` return.

    A method that takes parameters, as in ``study.estimate("wait", servers=2)``, needs just enough
    of them to pick out one scenario. ``precise`` says whether the precision asked for was reached.
    """

    def __init__(
        self,
        name: str,
        scenarios: list[dict[str, Any]],
        seed: int,
        confidence: float,
        plan: Plan | None = None,
    ) -> None:
        self.name = name
        self.scenarios = scenarios
        self.seed = seed
        self.confidence = confidence
        self.precise: bool | None = None
        self._plan = plan
        self._runs: list[dict[int, Outcome]] = [{} for _ in scenarios]  # by replication
        self._decode = Decoder(lenient=True)

    @functools.cached_property
    def rows(self) -> list[dict[str, Any]]:
        """For each run its parameters, ``replication``, ``seed``, and measures or ``error``.

        They are in order of scenario and then of replication, whenever each finished.
        """
        return [self._row(job, outcome) for job, outcome in self._in_order()]

    @functools.cached_property
    def failures(self) -> list[Failure]:
        """The runs that failed. No estimate counts them."""
        return [
            Failure(row, self.scenarios[index], number, run_seed(self.seed, number), *outcome[1:])
            for row, ((index, number), outcome) in enumerate(self._in_order())
            if outcome.error
        ]

    @functools.cached_property
    def measures(self) -> list[str]:
        """The names of the measures that are numbers."""
        return self._numeric_names()

    def values(self, measure: str, /, **parameters: Any) -> list[float]:
        """The measure in each run of one scenario. A run with None, NaN or no value is left out."""
        return list(self._sample(measure, self._find(parameters)).values())

    def estimate(self, measure: str, /, **parameters: Any) -> Estimate:
        """The mean of the measure in one scenario, with its interval."""
        return estimate(self.values(measure, **parameters), self.confidence)

    def compare(
        self, measure: str, first: Mapping[str, Any], second: Mapping[str, Any]
    ) -> Estimate:
        """The mean of ``first`` less ``second``, over the replications that both scenarios have.

        Each pair of runs shares a seed, so their common noise cancels.
        """
        samples = [self._sample(measure, self._find(scenario)) for scenario in (first, second)]
        if (difference := self._paired(*samples)) is None:
            raise StudyError(f"no replication has a value of {measure!r} in both scenarios")
        return difference

    def summary(self) -> list[dict[str, Any]]:
        """For each scenario and measure: the parameters, ``measure``, and its statistics."""
        own = ("measure", *_STATISTICS)
        return [
            {f"parameter.{name}" if name in own else name: scenario[name] for name in scenario}
            | {"measure": measure}
            | {name: getattr(found, name) for name in _STATISTICS}
            for index, scenario in enumerate(self.scenarios)
            for measure, found in self._estimates(index).items()
        ]

    def rerun(self, row: int | Mapping[str, Any], **options: Any) -> Result:
        """Make one run again, here. ``row`` is one of ``rows``, or its index.

        ``options``, such as ``trace=True``, go to ``ds.run``. The result is what ``measure`` saw.
        """
        if self._plan is None:
            raise StudyError(
                "a study's file holds no code, so a loaded study cannot make a run. "
                "Pass the row's seed to ds.run"
            )
        if "seed" in options:
            raise UsageError("a rerun keeps its seed. For another, use ds.run")
        if isinstance(row, Mapping) and isinstance(row.get("replication"), int):
            names = self._parameter_names()
            job = self._find({key: row[key] for key in names if key in row}), row["replication"]
        elif isinstance(row, int) and -len(self) <= row < len(self):
            job = [job for job, _ in self._in_order()][row]
        else:
            raise UsageError(f"rerun takes a row, or its index below {len(self)}, not {row!r:.80}")
        plan = self._plan
        if options.get("until") is not None:  # a look at the start may end within the warm-up
            plan = attrs.evolve(plan, warmup=0)
        return plan.simulate(plan.build(job[0]), job[1], **options)

    def to_csv(self, path: FilePath, *, summary: bool = False) -> None:
        """Write ``rows``, or the ``summary``. No text in it can act as a spreadsheet's formula."""
        write_csv(path, *self._records(summary))

    def to_pandas(self, *, summary: bool = False) -> Any:
        """``rows``, or the ``summary``, as a ``pandas.DataFrame``."""
        columns, records = self._records(summary)
        return require("pandas", "pandas").DataFrame(list(records), columns=columns)

    def plot(self, path: FilePath | None = None, *measures: str, x: str | None = None) -> Any:
        """Draw the means and intervals against the parameter ``x``. Returns the figure.

        With one scenario, it shows how they settle as the runs add up.
        """
        from devsio.study.plotting import plot_study

        return plot_study(self, path, measures, x)

    def __len__(self) -> int:
        return sum(map(len, self._runs))

    def __repr__(self) -> str:
        failed = f", {len(self.failures)} failed" if self.failures else ""
        return f"<Study of {self.name}: {len(self)} runs{failed}, seed {self.seed}>"

    def __rich__(self) -> Any:
        from devsio.terminal.sweep_view import report

        return report(self)

    def __str__(self) -> str:
        from devsio.terminal.sweep_view import as_text

        return as_text(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:  # for notebooks
        printer.text(str(self))

    def _add(self, job: Job, outcome: Outcome) -> None:
        # Interned, or each run read from a file would hold the names afresh.
        measures = {
            sys.intern(name): self._decode(value) for name, value in outcome.measures.items()
        }
        self._runs[job[0]].setdefault(job[1], Outcome(measures, *outcome[1:]))

    def _has(self, job: Job) -> bool:
        return job[1] in self._runs[job[0]]

    def _finish(self, goals: list[int], precise: bool | None) -> None:
        """Forget the runs of a file that go beyond what was asked for."""
        self.precise = precise
        for runs, goal in zip(self._runs, goals, strict=True):
            for number in [number for number in runs if number >= goal]:
                del runs[number]

    def _in_order(self) -> Iterator[tuple[Job, Outcome]]:
        for index, runs in enumerate(self._runs):
            for number in sorted(runs):
                yield (index, number), runs[number]

    def _row(self, job: Job, outcome: Outcome) -> dict[str, Any]:
        index, number = job
        rest = {"error": outcome.error} if outcome.error else outcome.measures
        seed = run_seed(self.seed, number)
        return {**self.scenarios[index], "replication": number, "seed": seed, **rest}

    def _records(self, summary: bool) -> tuple[list[str], Iterable[dict[str, Any]]]:
        if summary:
            records = self.summary()
            named = dict.fromkeys(name for record in records for name in record)
            last = ["measure", *_STATISTICS]
            return [name for name in named if name not in last] + last, records
        names = dict.fromkeys([*self._parameter_names(), "replication", "seed"])
        for _, outcome in self._in_order():
            names.update(outcome.measures)
        columns = [*names, "error"] if self.failures else list(names)
        return columns, (self._row(job, outcome) for job, outcome in self._in_order())

    def _parameter_names(self) -> list[str]:
        return list(dict.fromkeys(name for scenario in self.scenarios for name in scenario))

    def _varied(self) -> list[str]:
        """The parameters that differ between scenarios."""
        first, absent = self.scenarios[0], object()
        return [
            name
            for name in self._parameter_names()
            if not all(same(other.get(name, absent), first.get(name)) for other in self.scenarios)
        ]

    def _numeric_names(self) -> list[str]:
        return list(
            dict.fromkeys(
                name
                for _, outcome in self._in_order()
                for name, value in outcome.measures.items()
                if isinstance(value, int | float)
            )
        )

    def _samples(self, index: int, limit: float = math.inf) -> dict[str, dict[int, float]]:
        """By measure and then by replication, the numbers from the runs below ``limit``."""
        samples: dict[str, dict[int, float]] = {}
        runs = self._runs[index]
        for number in sorted(number for number in runs if number < limit):
            for name, value in runs[number].measures.items():
                if isinstance(value, int | float) and value == value:
                    samples.setdefault(name, {})[number] = value
        return samples

    def _estimates(self, index: int, limit: float = math.inf) -> dict[str, Estimate]:
        samples = self._samples(index, limit)
        return {name: estimate(found.values(), self.confidence) for name, found in samples.items()}

    def _paired(self, first: dict[int, float], second: dict[int, float]) -> Estimate | None:
        differences = [value - second[key] for key, value in first.items() if key in second]
        return estimate(differences, self.confidence) if differences else None

    def _sample(self, measure: str, index: int) -> dict[int, float]:
        if sample := self._samples(index).get(measure):
            return sample
        scenario = self.scenarios[index]
        failures = [failure for failure in self.failures if failure.parameters is scenario]
        if failures and len(failures) == len(self._runs[index]):
            raise StudyError(f"every run failed. The first: {failures[0]!r}")
        self._check_measure(measure)
        raise StudyError(f"no run of {describe(scenario) or self.name} has a value of {measure!r}")

    def _check_measure(self, measure: str) -> None:
        if measure not in self.measures:
            raise UsageError(
                f"no run has a number called {measure!r}. {suggest(measure, self.measures)}"
            )

    def _find(self, parameters: Mapping[str, Any]) -> int:
        if not isinstance(parameters, Mapping):
            raise UsageError(f"a scenario is a dict, like {{'servers': 2}}, not {parameters!r:.80}")
        names = self._parameter_names()
        for name in parameters:
            if name not in names:
                raise UsageError(f"the study has no parameter {name!r}. {suggest(name, names)}")
        found = [
            index
            for index, scenario in enumerate(self.scenarios)
            if all(key in scenario and same(scenario[key], parameters[key]) for key in parameters)
        ]
        exact = [index for index in found if len(self.scenarios[index]) == len(parameters)]
        if len(exact or found) == 1:
            return (exact or found)[0]
        example = describe(self.scenarios[found[0] if found else 0])
        if found:
            raise UsageError(f"{len(found)} scenarios fit. Name one, such as {example:.200}")
        raise UsageError(f"no scenario has {describe(parameters):.200}. One has {example:.200}")


def same(first: Any, second: Any) -> bool:
    """Equality that also suits arrays, and floats such as 0.1 * 3."""
    if first is second:
        return True
    if isinstance(first, float) and isinstance(second, float):
        return f"{first:.15g}" == f"{second:.15g}"
    with contextlib.suppress(ValueError):
        return bool(first == second)
    return False
