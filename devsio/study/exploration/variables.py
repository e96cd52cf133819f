"""The times of a run that is being explored: linear expressions of its measurements."""

from __future__ import annotations

import contextlib
import copy
import sys
from collections.abc import Iterator
from typing import Any, NoReturn

import attrs

from devsio.study.exploration.errors import UncertainTimeError
from devsio.study.exploration.region import Region
from devsio.study.exploration.search import Case, Question, Settled
from devsio.time.combination import ABOVE, BELOW, TIED, Combination, Terms, added, sum_as_text
from devsio.time.interval import Interval, Ranged
from devsio.time.rational import SymbolicTime, Time
from devsio.time.running import calling_line, running_task
from devsio.time.uncertain import Between


class Variable:
    """A measurement. One that is a delay after the variable ``origin`` stands for their sum.

    Instants are then single variables however many delays led to them, so comparing two is quick.
    ``least`` and ``most`` are rough outer bounds, whatever the branch.
    """

    __slots__ = ("interval", "least", "most", "name", "origin")

    def __init__(self, name: str, interval: Interval, origin: int | None = None) -> None:
        self.name = name
        self.interval = interval
        self.origin = origin
        self.least, self.most = float(interval.low), float(interval.high)


class Space:
    """The variables of one branch, and whoever answers questions about them."""

    __slots__ = ("judge", "misuse", "region", "running", "variables")

    def __init__(self, variables: list[Variable], region: Region) -> None:
        self.variables = variables
        self.region = region  # of the whole branch, once it has ended
        self.judge: Any = Settled(region)
        self.running = False
        self.misuse: UncertainTimeError | None = None

    @contextlib.contextmanager
    def judged_by(self, judge: Any, running: bool) -> Iterator[None]:
        before = self.judge, self.running
        self.judge, self.running = judge, running
        try:
            yield
        finally:
            self.judge, self.running = before

    def measured(self, variable: int) -> Terms:
        """The terms of the measurement itself."""
        origin = self.variables[variable].origin
        return ((variable, 1),) if origin is None else ((origin, -1), (variable, 1))

    def by_measurement(self, terms: Terms) -> Terms:
        """The same sum with each variable standing for its measurement alone."""
        total: Terms = ()
        for variable, weight in terms:
            chain = []
            while variable is not None:
                chain.append((variable, weight))
                variable = self.variables[variable].origin
            total = added(total, tuple(chain[::-1]))
        return total

    def within(self, region: Region, value: Any) -> Any:
        """A copy of ``value`` in which this branch's times range over ``region`` instead."""
        try:
            return copy.deepcopy(value, {id(self): Space(self.variables, region)})
        except Exception:
            return value


def comparison_cases(region: Region, question: Question) -> Iterator[Case]:
    _, terms, constant, true = question
    possible = region.signs(terms, constant)
    if not possible & true or not possible & ~true:
        yield Case(bool(possible & true), region, ())
        return
    # "Not equal" is two regions, one on each side.
    low = true if true & BELOW else (BELOW | TIED | ABOVE) & ~true
    for signs in (BELOW, TIED, ABOVE) if true == TIED else (low, (BELOW | TIED | ABOVE) & ~low):
        if signs & possible:
            condition = terms, constant, signs & possible
            yield Case(bool(signs & true), region.narrowed(*condition), (condition,))


def _floor_cases(region: Region, question: Question) -> Iterator[Case]:
    _, terms, constant = question
    span = region.interval(terms, constant)
    first = span.low.__floor__()
    last = span.high.__ceil__() - 1 if span.high_open else span.high.__floor__()
    for whole in range(first, last + 1):
        conditions = [(terms, constant - whole, TIED | ABOVE)] if whole > first else []
        conditions += [(terms, constant - whole - 1, BELOW)] if whole < last else []
        part = region
        for condition in conditions:
            part = part.narrowed(*condition)
        yield Case(whole, part, tuple(conditions))


class UncertainTime(Combination, Ranged):
    """A time that depends on measurements. Once its branch has ended, it has an ``interval``.

    Sums and differences of one branch's times keep their correlation, so those are tight too.
    """

    __slots__ = ("_space",)

    def __init__(self, space: Space, constant: Time, terms: Terms) -> None:
        self._space = space
        self._constant = constant
        self._terms = terms

    @property
    def interval(self) -> Interval:
        """Every value that it takes in its branch, and no other."""
        if self._space.running:
            self._refuse("reads the bounds of", "They are known once the branch has ended")
        return self._space.region.interval(self._terms, self._constant)

    @property
    def expression(self) -> str:
        """How it follows from the measurements, such as ``button[0] + 5``."""
        variables, terms = self._space.variables, self._space.by_measurement(self._terms)
        return sum_as_text([(variables[it].name, weight) for it, weight in terms], self._constant)

    def _like(self, constant: Time, terms: Terms) -> UncertainTime:
        return UncertainTime(self._space, constant, terms)

    def _made(self, constant: Time, terms: Terms) -> Any:
        # A result keeps its .low and .high even where the uncertainty cancels.
        if constant._den and (terms or not self._space.running):
            return UncertainTime(self._space, constant, terms)
        return constant

    def _foreign(self, other: Combination) -> bool:
        if type(other) is not UncertainTime:
            return True
        if other._space is not self._space and other._terms:
            raise UncertainTimeError(
                "these two times belong to different branches or runs, so they cannot be combined. "
                "Compare their .low and .high. A model may keep nothing from one run to the next"
            )
        return False

    def _holds(self, constant: Time, terms: Terms, signs: int) -> bool:
        question = "a comparison of times", terms, constant, signs
        return self._space.judge.ask(question, comparison_cases)  # type: ignore[no-any-return]

    def __eq__(self, other: object) -> bool:
        """Outside a run or a property: equal throughout the branch, or of the same interval."""
        space = self._space
        if not space.running:
            apart = type(other) is UncertainTime and other._space is not space
            if apart or isinstance(other, Between | Interval):
                return self.interval == getattr(other, "interval", other)
            if isinstance(space.judge, Settled):
                with contextlib.suppress(UncertainTimeError):
                    return super().__eq__(other)
                return False
        return super().__eq__(other)

    def __floor__(self) -> int:
        question = "a rounding of a time", self._terms, self._constant
        return self._space.judge.ask(question, _floor_cases)  # type: ignore[no-any-return]

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, UncertainTime) and not (self._terms and other._terms):
            return other * self._constant if other._terms else self * other._constant
        if isinstance(other, SymbolicTime):
            self._refuse(f"multiplies {other} by", _LINEAR)
        return super().__mul__(other)

    def __truediv__(self, other: Any) -> Any:
        if isinstance(other, UncertainTime) and not other._terms:
            other = other._constant
        if isinstance(other, SymbolicTime):
            self._refuse(f"divides by {other}", _LINEAR)
        return super().__truediv__(other)

    def __rtruediv__(self, other: Any) -> Any:
        return other / self._only_value("divides by", _LINEAR)

    def __rfloordiv__(self, other: Any) -> Any:
        return other // self._only_value("divides by", _LINEAR)

    def __rmod__(self, other: Any) -> Any:
        return other % self._only_value("divides by", _LINEAR)

    def __pow__(self, other: Any) -> Any:
        return self._only_value("takes a power of", _LINEAR) ** other

    def __rpow__(self, other: Any) -> Any:
        return other ** self._only_value("raises a number to", _LINEAR)

    def __float__(self) -> float:
        return float(self._only_value("takes float() of", _KEEP))

    def as_fraction(self) -> Any:
        return self._only_value("takes a Fraction of", _KEEP).as_fraction()

    def as_integer_ratio(self) -> tuple[int, int]:
        return self._only_value("takes a ratio of", _KEEP).as_integer_ratio()

    def __hash__(self) -> int:
        if self._space.running:
            self._refuse("makes a key or a set member of", "Keep such times in a list")
        interval = self.interval
        return hash(interval.low if interval.low == interval.high else interval)

    def __str__(self) -> str:
        return self.expression if self._space.running else str(self.interval)

    def __format__(self, spec: str) -> str:
        return self.expression if self._space.running else format(self.interval, spec)

    def __repr__(self) -> str:
        return f"<time {self}>"

    def __deepcopy__(self, memo: dict[int, Any]) -> UncertainTime:
        space = memo.get(id(self._space))  # see Space.within
        return self if space is None else UncertainTime(space, self._constant, self._terms)

    def __reduce__(self) -> tuple[Any, ...]:
        """Its branch stays behind, so another process gets the interval alone."""
        return Interval, attrs.astuple(self.interval, recurse=False)

    def _only_value(self, deed: str, advice: str) -> Time:
        if not self._space.running:
            if (interval := self.interval).low == interval.high:
                return interval.low
            advice = "Read its .low and .high"
        self._refuse(deed, advice)

    def _refuse(self, deed: str, advice: str) -> NoReturn:
        file, line = calling_line()
        error = UncertainTimeError(
            f"{file}, line {line} {deed} the uncertain time {self}. {advice}", file, line
        )
        frame: Any = sys._getframe(1)
        while frame.f_globals.get("__name__") in _OWN_MODULES:
            frame = frame.f_back
        # A plain run would not raise, so a model that catches this has left its true behaviour.
        # Library code does catch it, where only a statistic is at stake.
        if frame.f_code.co_filename == file and running_task() is not None:
            self._space.misuse = self._space.misuse or error
        raise error


_OWN_MODULES = (__name__, Combination.__module__, Ranged.__module__)
_LINEAR = "Uncertain times can be added, subtracted, compared, and scaled by a plain number"
_KEEP = f"Leave it a time, which has no one value here. {_LINEAR}"
