"""The agenda of uncertain times. It asks only which timers are due next, and only when it must.

Keeping the timers in order would fork over ones that are later cancelled, or that lie past the
horizon.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from heapq import heappop, heappush
from math import inf, nan
from typing import Any, TypeAlias

from devsio.kernel.timer import FINEST_DIGITS, Agenda, Timer, negative_delay
from devsio.study.exploration.region import Region
from devsio.study.exploration.search import Case, Condition, Path, Question
from devsio.study.exploration.variables import UncertainTime
from devsio.time.checking import check_scale
from devsio.time.combination import ABOVE, BELOW, TIED, Terms, added, sign_of
from devsio.time.rational import ZERO, SymbolicTime, Time, as_time, from_ratio

NEXT_EVENT = "a choice of the next event"

# A float below its time, its number, a float above, its time, and a list of the timer or None.
Entry: TypeAlias = tuple[float, int, float, Any, list[Timer | None]]
Form: TypeAlias = tuple[Terms, int, int]  # the terms, and the constant's ratio

_FINEST = from_ratio(1, 10**FINEST_DIGITS)
_ROUNDING = 1e-9  # far more than the relative error of any sum of floats here


class ForkingAgenda(Agenda):
    """``instants`` lists those that are over. ``on_instant_over`` is called as each is added."""

    def __init__(self, path: Path, until: Any, max_instants: int) -> None:
        super().__init__()
        self.now: Any = ZERO
        self.instants: list[Any] = []
        self.on_instant_over: Callable[[], None] | None = None
        self._path = path
        self._until = until
        self._last = inf if until is None else _float_bounds(until)[1]
        self._max_instants = max_instants
        self._heap: list[Entry] = []
        self._count = 0
        self._chosen: list[Entry] | None = None

    def time(self) -> Any:
        return self.now

    def as_float(self) -> float:
        return nan if type(self.now) is UncertainTime else float(self.now)

    def after(self, delay: Any, timer: Timer) -> bool:
        delay = as_time(delay)
        if isinstance(delay, SymbolicTime) and not delay.is_settled:
            return False
        if not delay > ZERO:
            if delay < ZERO:
                raise negative_delay(delay)
            self.add_soon(timer)
        elif delay.is_finite:
            due = self.now + delay
            check_scale(due)
            low, high = _float_bounds(due)
            timer.bucket, timer.slot = [timer], 0
            self._count += 1
            heappush(self._heap, (low, self._count, high, due, timer.bucket))
        return True

    def cancel(self, timer: Timer) -> None:
        assert timer.bucket is not None
        timer.bucket[timer.slot] = None
        timer.bucket = None

    def limit(self, horizon: Any) -> bool:
        """Only ``ds.stop()`` sets one: reaching ``until`` exactly must not be a case of its own."""
        self.horizon = horizon
        return True

    def peek(self) -> Any:
        if self._chosen is None:
            self._chosen = self._choose() if self.horizon is None else []
        times = [entry[3] for entry in self._chosen]
        return min(times, key=_complexity, default=None)

    def peek_within_limit(self) -> Any:
        return self.peek()

    def advance(self) -> list[Timer | None] | None:
        self.instants.append(self.now)
        if self.on_instant_over is not None:
            self.on_instant_over()
        due = self.peek()
        chosen, self._chosen = self._chosen or [], None
        if due is None:
            return None
        if len(self.instants) > self._max_instants:
            raise self._path.stop("max_instants")
        step = due - self.now if _terms(due) == _terms(self.now) else _FINEST
        self.crowded = self.crowded + 1 if step < _FINEST else 0
        self.now = due
        timers = [entry[4][0] for entry in chosen]
        for slot, timer in enumerate(timers):
            assert timer is not None
            timer.bucket, timer.slot = timers, slot
        return timers

    def entries(self) -> Iterator[tuple[Any, Timer]]:
        """In the order of their earliest times, for to sort them would fork."""
        for *_, due, (timer,) in sorted(self._heap):
            if timer is not None:
                yield due, timer

    def _choose(self) -> list[Entry]:
        """Take the timers of the next instant off the heap, in the order they were set."""
        heap, reach, near = self._heap, self._last, []
        while heap and heap[0][0] <= reach:
            entry = heappop(heap)
            if entry[4][0] is not None:
                near.append(entry)
                reach = min(reach, entry[2])
        near.sort(key=lambda entry: entry[1])
        times = [entry[3] for entry in near]
        if UncertainTime in map(type, times):
            uncertain = next(time for time in times if type(time) is UncertainTime)
            forms = [_form(uncertain, time) for time in times]
            until = None if self._until is None else _form(uncertain, self._until)
            first = self._path.ask((NEXT_EVENT, tuple(dict.fromkeys(forms)), until), _next_cases)
            due = [form in first for form in forms]
        else:
            soonest = min(times if self._until is None else [*times, self._until], default=None)
            self._path.ask(("an event", soonest))
            due = [time == soonest for time in times]
        for entry, is_due in zip(near, due, strict=True):
            if not is_due:
                heappush(heap, entry)
        return [entry for entry, is_due in zip(near, due, strict=True) if is_due]


def _terms(time: Any) -> Terms:
    return () if type(time) is Time else time._terms


def _complexity(time: Any) -> tuple[int, int]:
    terms = _terms(time)
    return len(terms), terms[0][0] if terms else 0


def _form(uncertain: UncertainTime, time: Any) -> Form:
    parts = uncertain._parts(time)  # which refuses an irrational time
    assert parts is not None
    return (parts[1], *parts[0].as_integer_ratio())


def _float_bounds(time: Any) -> tuple[float, float]:
    uncertain = type(time) is UncertainTime
    low = high = float(time._constant if uncertain else time)
    size = abs(low)
    for index, weight in time._terms if uncertain else ():
        variable = time._space.variables[index]
        least, most = weight * variable.least, weight * variable.most
        low, high = (low + least, high + most) if weight > 0 else (low + most, high + least)
        size += abs(least) + abs(most)
    slack = size * _ROUNDING + 1e-300
    return (low - slack, high + slack) if size < inf else (-inf, inf)


def _gap(left: Form, right: Form) -> tuple[Terms, Time]:
    constant = from_ratio(left[1] * right[2] - right[1] * left[2], left[2] * right[2])
    return added(left[0], right[0], -1), constant


def _signs(region: Region, gap: tuple[Terms, Time]) -> int:
    return region.signs(*gap) if gap[0] else sign_of(gap[1]._num)


def _part(region: Region, wanted: list[Condition]) -> Case | None:
    """Where all of ``wanted`` hold, with those of them that had to be required."""
    conditions = []
    for terms, constant, signs in wanted:
        possible = _signs(region, (terms, constant))
        if not possible & signs:
            return None
        if possible & ~signs:
            conditions.append((terms, constant, signs & possible))
            region = region.narrowed(*conditions[-1])
    return Case(None, region, tuple(conditions))


def _next_cases(region: Region, question: Question) -> Iterator[Case]:
    """Each set of times that can be the soonest, and then the case that all are past ``until``."""
    _, forms, until = question
    rivals: list[Form] = []
    for form in forms:
        signs = [_signs(region, _gap(rival, form)) for rival in rivals]
        if BELOW not in signs:
            rivals = [rival for rival, it in zip(rivals, signs, strict=True) if it != ABOVE]
            rivals.append(form)

    for index, leader in enumerate(rivals):  # the first one listed of those that are due
        wanted = [(*_gap(leader, earlier), BELOW) for earlier in rivals[:index]]
        if until is not None:
            wanted.append((*_gap(leader, until), BELOW | TIED))
        later = rivals[index + 1 :]
        gaps = [_gap(leader, other) for other in later]
        leads = _part(region, wanted + [(*gap, BELOW | TIED) for gap in gaps])
        for signs in () if leads is None else _ties(leads.region, gaps):
            case = _part(region, [(*gap, it) for gap, it in zip(gaps, signs, strict=True)] + wanted)
            assert case is not None
            tied = [other for other, it in zip(later, signs, strict=True) if it == TIED]
            yield case._replace(answer=frozenset([leader, *tied]))

    if until is not None and (case := _part(region, [(*_gap(it, until), ABOVE) for it in rivals])):
        yield case._replace(answer=frozenset())


def _ties(region: Region, gaps: list[tuple[Terms, Time]]) -> Iterator[list[int]]:
    """Each way in which the gaps, none of which is positive, can be negative or zero."""
    pending: list[tuple[Region, list[int]]] = [(region, [])]
    while pending:
        region, signs = pending.pop()
        for gap in gaps[len(signs) :]:
            possible = _signs(region, gap)
            if possible == BELOW | TIED:
                if gap is gaps[-1]:  # nothing is left to ask of either part
                    pending.append((region, [*signs, TIED]))
                else:
                    pending.append((region.narrowed(*gap, TIED), [*signs, TIED]))
                    region = region.narrowed(*gap, BELOW)
                possible = BELOW
            signs.append(possible)
        yield signs
