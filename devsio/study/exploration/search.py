"""Runs a deterministic function once for each combination of answers to the questions it asks.

A coroutine cannot be copied. So each run after the first is told the answers that led to an earlier
fork, from a log, and then takes the next case of that fork.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

from devsio.study.exploration.errors import NotDeterministicError, UncertainTimeError
from devsio.study.exploration.region import Region
from devsio.time.combination import Terms
from devsio.time.rational import Time

Condition: TypeAlias = tuple[Terms, Time, int]  # constant + terms has one of these signs
Question: TypeAlias = tuple[Any, ...]  # its first item says what kind, in words


class Case(NamedTuple):
    """An answer, the part of the region that gives it, and the conditions that mark that off."""

    answer: Any
    region: Region
    conditions: tuple[Condition, ...]


Cases: TypeAlias = Callable[[Region, Question], Iterator[Case]]


class Cut(BaseException):
    """Unwinds a run that has reached a limit."""


class Arm:
    """A stretch of a run: from one case of a fork to the next fork, or to a ``leaf``."""

    __slots__ = ("conditions", "depth", "fork", "leaf", "source")

    def __init__(self, source: Junction | None, conditions: tuple[Condition, ...]) -> None:
        self.source = source
        self.conditions = conditions
        self.depth: int = 0 if source is None else source.arm.depth + 1
        self.fork: Junction | None = None
        self.leaf: Any = None
        if source is not None:
            source.arms.append(self)

    def from_root(self) -> list[Arm]:
        """The arms that lead here, this one included, without the root."""
        arms, arm = [], self
        while arm.source is not None:
            arms.append(arm)
            arm = arm.source.arm
        return arms[::-1]


class Junction:
    """A question with several answers. ``upcoming`` is the first that has not been followed."""

    def __init__(self, path: Path, question: Question, upcoming: Case, rest: Iterator[Case]):
        self.arm, self.region, self.mark = path.arm, path.region, path.mark(question)
        self.log, self.length = path.log, len(path.log)
        self.question = question
        self.arms: list[Arm] = []
        self.upcoming: Case | None = upcoming
        self.rest = rest


class Settled:
    """Answers only what has one answer throughout a region."""

    def __init__(self, region: Region) -> None:
        self.region = region

    def ask(self, question: Question, cases: Cases) -> Any:
        found = cases(self.region, question)
        answer = next(found).answer
        if next(found, None) is not None:
            raise UncertainTimeError(
                f"{question[0]} has more than one answer within this branch. Read .low and .high, "
                "or ask it through tree.check() or tree.possible(), which try every answer"
            )
        return answer


class Path:
    """One run's way through the forks. While it replays, ``region`` is where the log ends."""

    def __init__(
        self, log: list[tuple[Question, Any]], region: Region, arm: Arm, search: Search | None
    ) -> None:
        self.log = log
        self.region = region
        self.arm = arm
        self.cut: str | None = None  # the limit that ended it
        self.divergence: NotDeterministicError | None = None
        self.mark: Callable[[Question], Any] = lambda question: None  # what to keep at a fork
        self.whereabouts: Callable[[], str] = str
        self._search = search
        self._cursor = 0

    @property
    def is_replaying(self) -> bool:
        return self._cursor < len(self.log)

    def ask(self, question: Question, cases: Cases | None = None) -> Any:
        """The answer on this path. With no ``cases``, it is a fact that a replay must repeat."""
        if self.cut is not None:
            raise Cut
        if self._cursor < len(self.log):
            asked, answer = self.log[self._cursor]
            if asked != question:
                before = "a different one" if asked[0] == question[0] else asked[0]
                raise self._diverged(f"there was {question[0]}, where before there was {before}")
        else:
            answer = None if cases is None else self._decide(question, cases(self.region, question))
            self.log.append((question, answer))
        self._cursor += 1
        return answer

    def stop(self, limit: str) -> Cut:
        self.cut = self.cut or limit
        return Cut()

    def finish(self) -> None:
        """Raise if the run, now over, did not repeat itself. It may have swallowed the error."""
        if self.divergence is None and self.cut is None and self.is_replaying:
            self._diverged(f"it ended, where before there was {self.log[self._cursor][0][0]}")
        if self.divergence is not None:
            raise self.divergence from None

    def _decide(self, question: Question, cases: Iterator[Case]) -> Any:
        case, second = next(cases), next(cases, None)
        if second is not None:
            if self._search is None or self.arm.depth >= self._search.max_depth:
                raise self.stop("max_depth")
            self.arm.fork = junction = Junction(self, question, second, cases)
            self._search.open_forks.append(junction)
            self.arm, self.region = Arm(junction, case.conditions), case.region
        return case.answer

    def _diverged(self, what: str) -> Cut:
        self.divergence = NotDeterministicError(
            f"a second run with the same timings went another way{self.whereabouts()}: {what}. "
            "Use ds.rng() for random numbers, and keep nothing from run to run: no global "
            "counters, no changes to parameters or to input messages, no files or wall clock"
        )
        return self.stop("divergence")


class Search:
    """Gives the paths depth first. Run each to its end before taking the next."""

    def __init__(self, region: Region, max_depth: int) -> None:
        self.root = Arm(None, ())
        self.max_depth = max_depth
        self.open_forks: list[Junction] = []
        self._region = region

    def __iter__(self) -> Iterator[Path]:
        yield Path([], self._region, self.root, self)
        while self.open_forks:
            junction = self.open_forks[-1]
            case, junction.upcoming = junction.upcoming, next(junction.rest, None)
            if junction.upcoming is None:
                self.open_forks.pop()
            assert case is not None
            log = [*junction.log[: junction.length], (junction.question, case.answer)]
            yield Path(log, case.region, Arm(junction, case.conditions), self)
