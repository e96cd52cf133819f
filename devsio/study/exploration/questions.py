"""Questions about all branches at once.

A question can have several answers within one branch: is an output before t=12, say. It is then
explored in its turn, by the same search, so each answer comes with the exact timings that give it.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from copy import copy
from functools import partial
from typing import Any

import attrs

from devsio.errors import TimeError, UsageError, suggest
from devsio.observe.probes import same
from devsio.study.exploration.branch import Branch
from devsio.study.exploration.constraints import Constraint, constraint_of
from devsio.study.exploration.fingerprint import fingerprint
from devsio.study.exploration.search import Cut, Path, Search
from devsio.study.exploration.variables import UncertainTime
from devsio.time.drawing import Witness
from devsio.time.interval import Interval, union, without
from devsio.time.rational import ZERO, Time, TimeLike

_MAX_PIECES = 10_000  # of one branch, for one question


@attrs.frozen
class Verdict:
    """True only if the property holds on every branch. ``holds`` is None if that is not known.

    If it fails, ``counterexample`` is a witness for ``ds.run``, in ``branch``, and it fails for all
    timings that meet ``constraints``.
    """

    holds: bool | None
    counterexample: Witness | None = None
    branch: Branch | None = None
    constraints: Sequence[Constraint] = ()

    def __bool__(self) -> bool:
        return self.holds is True

    def __str__(self) -> str:
        if self.holds is None:
            return "holds as far as was explored, but the tree is partial"
        if self.holds:
            return "holds on every branch"
        assert self.branch is not None
        when = "if " + " and ".join(map(str, self.constraints)) if self.constraints else "always"
        return f"fails {when}" + (f": {self.branch.error}" if self.branch.error else "")


class Possibilities(list[Any]):
    """The distinct values, with a witness for each. Uncertain times are merged into intervals.

    If not ``complete``, the tree is partial and there may be more.
    """

    def __init__(self, complete: bool) -> None:
        super().__init__()
        self.witnesses: list[Witness] = []
        self.complete = complete


@attrs.frozen
class Accuracy:
    """There is one outcome if ``measurement`` is known to within ``error`` of ``around``.

    If ``strict``, the error must be smaller than that. ``error`` is None if even the exact value
    leaves several outcomes. ``unique`` lists the stretches of its range that each have just one.
    """

    measurement: str
    around: Time
    error: Time | None
    strict: bool
    unique: Sequence[Interval]

    def __str__(self) -> str:
        if self.error is None:
            return f"even {self.measurement} = {self.around} exactly leaves more than one outcome"
        if not self.error:
            return f"the outcome is unique only if {self.measurement} = {self.around} exactly"
        limit = f"less than {self.error}" if self.strict else self.error
        return f"the outcome is unique if {self.measurement} = {self.around} ± {limit}"


def pieces(branch: Branch, question: Callable[[Branch], Any]) -> Iterator[tuple[Any, Path]]:
    """Each answer to ``question`` in ``branch``, with the path whose region gives that answer."""
    space = branch._space
    for count, path in enumerate(Search(space.region, _MAX_PIECES)):
        answer = None
        try:
            with space.judged_by(path, running=False):
                answer = question(branch)
        except Cut:
            pass
        path.finish()
        if path.cut is not None or count >= _MAX_PIECES:
            raise UsageError(f"this question splits one branch into over {_MAX_PIECES:,} cases")
        yield answer, path


def check(branches: Sequence[Branch], complete: bool, holds: Callable[[Branch], Any]) -> Verdict:
    for branch in branches:
        if branch.error is not None:
            return Verdict(False, branch.witness, branch, branch.constraints)
        for answer, path in () if branch.cut else pieces(branch, lambda it: _truth(holds(it))):
            if not answer:
                conditions = [it for arm in path.arm.from_root() for it in arm.conditions]
                further = [constraint_of(condition, branch._space) for condition in conditions]
                witness = branch._witness_in(path.region)
                return Verdict(False, witness, branch, [*branch.constraints, *further])
    return Verdict(True if complete else None)


def _truth(answer: Any) -> bool:
    if answer is None or isinstance(answer, Iterator):
        raise UsageError(f"a property returns True or False, not {answer!r:.80}")
    return bool(answer)


def possible(
    branches: Sequence[Branch], complete: bool, name: str, time: TimeLike, default: Any
) -> Possibilities:
    def value_in(branch: Branch) -> tuple[Any, ...]:
        return () if branch.cut and branch.time <= time else (branch.at(name, time, default),)

    found = Possibilities(complete)
    spans: list[tuple[Interval, Callable[[], Witness]]] = []
    for branch in branches:
        for values, path in pieces(branch, value_in):
            for value in values:
                value = branch._space.within(path.region, value) if _has_times(value) else value
                if isinstance(value, UncertainTime):
                    spans.append((value.interval, partial(branch._witness_in, path.region)))
                elif not any(_alike(value, known) for known in found):
                    found.append(value)
                    found.witnesses.append(branch._witness_in(path.region))
    if spans:
        _add_intervals(found, spans)
    return found


def _add_intervals(
    found: Possibilities, spans: list[tuple[Interval, Callable[[], Witness]]]
) -> None:
    """Exact times that were found join the intervals that they touch."""
    for index in reversed(range(len(found))):
        if isinstance(time := found[index], Time):
            del found[index]
            spans.append((Interval(time, time), partial(copy, found.witnesses.pop(index))))
    for merged in union(span for span, _ in spans):
        found.append(merged)
        found.witnesses.append(
            next(make() for it, make in spans if union([merged, it]) == [merged])
        )


def _has_times(value: Any) -> bool:
    times: list[Any] = []
    fingerprint(value, times.append)
    return any(isinstance(time, UncertainTime) for time in times)


def _alike(left: Any, right: Any) -> bool:
    """Objects without an ``==`` of their own are made anew on each branch."""
    if not any("__eq__" in vars(kind) for kind in type(left).__mro__[:-1]):
        return fingerprint(left, _interval_of) == fingerprint(right, _interval_of)
    return same(left, right)


def _interval_of(time: Any) -> Hashable:
    return Interval(time, time) if isinstance(time, Time) else getattr(time, "interval", time)


def outcome_of(branch: Branch) -> Hashable:
    """The outputs in order and the kind of failure, whatever the times of them or in them."""
    sent = [(event.port, fingerprint(event.value, lambda time: Time)) for event in branch.outputs]
    failure = None if branch.error is None else repr(type(branch.error.__cause__ or branch.error))
    return tuple(sent), failure


def accuracy(
    branches: Sequence[Branch],
    name: str,
    around: TimeLike | None,
    outcome: Callable[[Branch], Any] | None,
) -> Accuracy:
    variables = {it.name: it for branch in branches for it in branch._space.variables}
    if name not in variables:
        raise UsageError(f"there is no measurement {name!r}. {suggest(name, variables)}")
    stated = variables[name].interval
    centre = (stated.low + stated.high) / 2 if around is None else Time(around)
    if centre not in stated:
        raise TimeError(f"{name} was explored over {stated}, and {centre} is not in that")

    def question(branch: Branch) -> Hashable:
        return outcome_of(branch) if outcome is None else fingerprint(outcome(branch), _interval_of)

    by_outcome: dict[Hashable, list[Interval]] = {}
    for branch in branches:
        measured = branch.measurements.get(name)
        for answer, path in pieces(branch, question):
            span = stated if measured is None else path.region.interval(measured._terms)
            by_outcome.setdefault(answer, []).append(span)
    spans = [union(it) for it in by_outcome.values()]

    unique = []
    for own in spans:
        free = without(stated, [span for other in spans if other is not own for span in other])
        unique += [it for span in own for hole in free for it in _common(span, hole, stated)]
    unique.sort(key=lambda span: (span.low, span.low_open))
    home = next((span for span in unique if centre in span), None)
    if home is None:
        return Accuracy(name, centre, None, False, unique)
    # An end of the stated range is no obstacle: nothing lies beyond it.
    reaches = [(max(centre - stated.low, stated.high - centre, ZERO), True)]
    if (home.low, home.low_open) != (stated.low, stated.low_open):
        reaches.append((centre - home.low, not home.low_open))
    if (home.high, home.high_open) != (stated.high, stated.high_open):
        reaches.append((home.high - centre, not home.high_open))
    error, reachable = min(reaches)
    return Accuracy(name, centre, error, not reachable, unique)


def _common(first: Interval, second: Interval, whole: Interval) -> list[Interval]:
    return without(whole, without(whole, [first]) + without(whole, [second]))
