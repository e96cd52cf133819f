"""``replicate`` and ``sweep``: many runs of a model, on any number of workers."""

from __future__ import annotations

import contextlib
import logging
import numbers
import os
import secrets
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict, Unpack

import attrs

from devsio.errors import UsageError, suggest
from devsio.model.ports import Model
from devsio.simulation import FilePath, Inputs
from devsio.study import arguments
from devsio.study.dispatch import Dispatcher
from devsio.study.engines import check_engine, cores, open_engine
from devsio.study.estimates import check_confidence
from devsio.study.journal import MAX_RUNS, Journal, Reader, open_file
from devsio.study.plan import Job, Measure, Outcome, Plan, StudyError, describe
from devsio.study.precision import Precision, Targets, next_stage
from devsio.study.results import Study
from devsio.time.rational import TimeLike
from devsio.values import Decoder, EncodingError

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from distributed import Client

__all__ = ["load", "replicate", "sweep"]

Progress: TypeAlias = Callable[[int, int], object]

log = logging.getLogger(__name__)


class Options(TypedDict, total=False):
    """The arguments that ``replicate`` and ``sweep`` share."""

    measure: Measure | None
    warmup: TimeLike
    confidence: float
    precision: Precision | None
    max_n: int
    workers: int | None
    engine: Executor | Client | str | None
    save: FilePath | None
    check_code: bool
    progress: bool | Progress | None
    inputs: Inputs | FilePath
    observe: Iterable[Any]
    keep_outputs: bool
    max_rounds: int
    check_floats: Literal["warn", "raise"] | None


def replicate(
    model: Model | Callable[..., Model],
    n: int = 10,
    until: TimeLike | None = None,
    seed: int | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    **options: Unpack[Options],
) -> Study:
    """Run ``model`` ``n`` times, each with a seed of its own, and measure every run.

    ``model`` is a model, or a function that builds one from ``parameters``. The other arguments
    are those of ``sweep``.
    """
    if parameters is not None and not isinstance(parameters, Mapping):
        raise UsageError(f"parameters is a dict, such as {{'rate': 2}}, not {parameters!r:.80}")
    return sweep(model, [parameters or {}], n, until, seed, **options)


def sweep(
    model: Model | Callable[..., Model],
    over: Mapping[str, Any] | Iterable[Mapping[str, Any]],
    n: int = 10,
    until: TimeLike | None = None,
    seed: int | None = None,
    *,
    measure: Measure | None = None,
    warmup: TimeLike = 0,
    confidence: float = 0.95,
    precision: Precision | None = None,
    max_n: int = 10_000,
    workers: int | None = None,
    engine: Executor | Client | str | None = None,
    save: FilePath | None = None,
    check_code: bool = True,
    progress: bool | Progress | None = None,
    **options: Any,
) -> Study:
    """Make ``n`` runs of ``model(**scenario)`` for each scenario of a grid or a list.

    Replication k has the same seed in every scenario, and results do not depend on ``workers``
    or ``engine``. ``measure`` turns a run's result, less its ``warmup``, into a number or a dict.
    With ``precision``, each scenario goes on from ``n`` runs until its intervals are that narrow,
    or to ``max_n``. With ``save``, runs are written to that file as they finish, and those that it
    holds already are not made again. A run that fails is recorded, and the rest go on.
    ``inputs``, ``observe``, ``keep_outputs``, ``max_rounds`` and ``check_floats`` go to ``ds.run``.
    """
    scenarios = arguments.scenarios_of(over)
    arguments.check_model(model, scenarios)
    options = arguments.run_options(
        options,
        [*Options.__annotations__, "n", "until", "seed"],
        lambda: model if isinstance(model, Model) else model(**scenarios[0]),
    )
    until, warmup = arguments.horizon_of(until, warmup)
    n, confidence = arguments.whole("n", n), check_confidence(confidence)
    targets = None if precision is None else Targets(precision)
    most = n if targets is None else arguments.whole("max_n", max_n, least=n)
    if n * len(scenarios) > MAX_RUNS:
        raise UsageError(f"a study may have at most {MAX_RUNS:,} runs, not {n * len(scenarios):,}")
    if seed is not None and not isinstance(seed, numbers.Integral):
        raise UsageError(f"seed must be a whole number, not {seed!r:.80}")
    if measure is not None and not callable(measure):
        raise UsageError("measure is a function of a run's result: measure=lambda result: {...}")
    if save is not None and not isinstance(save, str | os.PathLike):
        raise UsageError(f"save is the path of a file, such as 'study.jsonl', not {save!r:.80}")
    workers = None if workers is None else arguments.whole("workers", workers)
    check_engine(engine)

    with contextlib.ExitStack() as stack:
        journal = None
        if save is not None:
            journal = stack.enter_context(contextlib.closing(Journal(os.fspath(save))))
            if seed is None and journal.reader.settings is not None:
                seed = journal.reader.settings["seed"]
        plan = Plan(
            model=model,
            scenarios=scenarios,
            seed=secrets.randbits(32) if seed is None else int(seed),
            until=until,
            warmup=warmup,
            measure=measure,
            options=options,
        )
        work = _Work(plan, confidence, stack, engine, workers)
        if journal is not None:
            work.resume(journal, check_code)
        work.report = _open_progress(progress, plan.name, stack)
        study = work.complete(n, min(most, MAX_RUNS // len(scenarios)), targets)
    if study.failures:
        log.warning(
            "%d of %d runs failed. The first: %r",
            len(study.failures),
            len(study),
            study.failures[0],
        )
    return study


def load(path: FilePath, confidence: float = 0.95) -> Study:
    """The runs in a study's file, finished or not. No code is needed, and none is run."""
    path = os.fspath(path)
    with open_file(path, "rb") as file:
        reader = Reader(file, path)
        if (settings := reader.settings) is None:
            raise StudyError(f"{path} holds no study yet")
        decode = Decoder(lenient=True)
        try:
            scenarios = [
                {name: decode(value) for name, value in scenario.items()}
                for scenario in settings["scenarios"]
            ]
        except EncodingError:
            raise reader.damaged() from None
        study = Study(settings["model"], scenarios, settings["seed"], check_confidence(confidence))
        _read_runs(reader, study)
    return study


def _read_runs(reader: Reader, study: Study) -> None:
    for job, outcome in reader.runs():
        try:
            study._add(job, outcome)
        except EncodingError:
            raise reader.damaged() from None


@attrs.define
class _Work:
    """A study while its runs are made."""

    plan: Plan
    confidence: float
    stack: contextlib.ExitStack
    engine: Any
    workers: int | None
    report: Progress | None = None
    journal: Journal | None = None
    dispatcher: Dispatcher | None = None
    study: Study = attrs.field(init=False)
    done: int = 0
    wanted: int = 0

    def __attrs_post_init__(self) -> None:
        plan = self.plan
        self.study = Study(plan.name, plan.scenarios, plan.seed, self.confidence, plan)

    def resume(self, journal: Journal, check_code: bool) -> None:
        saved = journal.reader.settings
        # With another number of scenarios the runs would not fit, and `begin` refuses.
        if saved is not None and len(saved["scenarios"]) == len(self.plan.scenarios):
            _read_runs(journal.reader, self.study)
        journal.begin(self.plan, check_code)
        self.journal = journal

    def complete(self, n: int, most: int, targets: Targets | None) -> Study:
        goals = [n] * len(self.plan.scenarios)
        stage = dict.fromkeys(range(len(goals)), range(n))
        short = []
        while stage:
            self._make(stage, last=targets is None)
            if targets is None:
                break
            estimates = {index: self.study._estimates(index, goals[index]) for index in stage}
            self._check_names(targets)
            stage = {}
            for index, found in estimates.items():
                if (excess := targets.excess(found)) <= 1:
                    continue
                if goals[index] >= most or not found:  # with nothing measured, more is no use
                    short.append(index)
                    continue
                stage[index] = range(goals[index], min(next_stage(goals[index], excess), most))
                goals[index] = stage[index].stop
        self.study._finish(goals, None if targets is None else not short)
        if short:
            where = "; ".join(describe(self.plan.scenarios[index]) for index in sorted(short)[:5])
            log.warning("the precision was not reached in %d runs: %r", goals[short[0]], where)
        return self.study

    def _check_names(self, targets: Targets) -> None:
        measured = self.study._numeric_names()
        for name in targets.names:
            if measured and name not in measured:
                raise UsageError(
                    f"precision names {name!r}, which no run measured. {suggest(name, measured)}"
                )

    def _make(self, stage: dict[int, range], last: bool) -> None:
        """Make the runs of ``stage`` that were not read from the file."""

        def missing() -> Iterator[Job]:
            # Replication by replication, so that an interrupted sweep has some of every scenario.
            spans = stage.values()
            for number in range(min(s.start for s in spans), max(s.stop for s in spans)):
                for index, span in stage.items():
                    if number in span and not self.study._has((index, number)):
                        yield index, number

        size, count = sum(map(len, stage.values())), sum(1 for _ in missing())
        self.wanted += size
        self.done += size - count
        if self.report is not None:
            self.report(self.done, self.wanted)
        if count == 0:
            return
        workers = self.workers or (cores() if self.engine is None else None)
        if self.engine is None and workers == 1:
            for job in missing():
                self._keep([(job, self.plan.attempt(job))])
            return
        if self.dispatcher is None:
            if self.engine is None and workers is not None and last:
                workers = min(workers, count)
            engine = self.stack.enter_context(open_engine(self.engine, self.plan, workers))
            self.dispatcher = Dispatcher(engine, self._keep)
            self.stack.callback(self._stop, self.dispatcher)
        self.dispatcher.run(missing(), count)

    def _stop(self, dispatcher: Dispatcher) -> None:
        self.report = None  # it may be what interrupted the study
        dispatcher.close()

    def _keep(self, finished: list[tuple[Job, Outcome]]) -> None:
        if self.journal is not None:
            self.journal.write(finished)
        for job, outcome in finished:
            self.study._add(job, outcome)
        self.done += len(finished)
        if self.report is not None:
            self.report(self.done, self.wanted)


def _open_progress(progress: Any, name: str, stack: contextlib.ExitStack) -> Progress | None:
    if callable(progress):
        return progress  # type: ignore[no-any-return]
    if progress is None:
        progress = sys.stderr is not None and sys.stderr.isatty()
    if not progress:
        return None
    from devsio.terminal.sweep_view import open_progress_bar

    return stack.enter_context(open_progress_bar(name))
