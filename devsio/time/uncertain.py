"""``between``: a time that is known only to lie in a range."""

from __future__ import annotations

import re
from typing import Any, NoReturn

from devsio.errors import TimeError, UsageError
from devsio.time.combination import ABOVE, BELOW, TIED, Combination, Terms, sign_of
from devsio.time.drawing import Unknown, Witness, draws_of
from devsio.time.interval import Interval, Ranged, is_empty
from devsio.time.parsing import MAX_TEXT_LENGTH
from devsio.time.rational import ZERO, SymbolicTime, Time, TimeLike
from devsio.time.running import running_task

__all__ = ["Between", "Interval", "Witness", "between"]

_BRACKETED = re.compile(r"([\[(])([^,]*),([^,]*)([\])])")
_PLUS_MINUS = re.compile(r"±|\+/?-")


def between(
    low: TimeLike,
    high: TimeLike | None = None,
    *,
    error: TimeLike | None = None,
    ends: str = "[]",
    name: str | None = None,
) -> Any:
    """A time from ``low`` to ``high``, or ``low`` ± ``error``, or as text: "(1, 3]" or "5 ± 0.1".

    ``ends`` is "[]", "[)", "(]" or "()", a round bracket being an open end. ``name`` is what
    constraints call it. ``ds.explore`` follows every value; a plain run draws one, uniformly.

    Called in a model, it gives one value, as a random draw would. Called anywhere else it gives a
    ``Between``, which is one value as the time of inputs, and a new one each time a model uses it.
    """
    if name is not None and not (isinstance(name, str) and name.isidentifier()):
        raise UsageError(f"the name of an uncertain time is one word, not {name!r:.80}")
    unknown = Unknown(_interval(low, high, error, ends), name)
    task = running_task()
    if unknown.interval.low == unknown.interval.high:
        return Between(unknown.interval.low, ()) if task is None else unknown.interval.low
    if task is None:
        return Between(ZERO, ((unknown, 1),))
    return draws_of(task.core).for_model(unknown, task.instance.path)


def _interval(low: Any, high: Any, error: Any, ends: str) -> Interval:
    if high is None and error is None and isinstance(low, str) and len(low) < MAX_TEXT_LENGTH:
        if bracketed := _BRACKETED.fullmatch(low.strip()):
            low, high, ends = bracketed[2], bracketed[3], bracketed[1] + bracketed[4]
        elif len(sides := _PLUS_MINUS.split(low)) == 2:
            low, error = sides
    if (high is None) == (error is None):
        raise TimeError(
            "a range has two ends, or a value and its error: write ds.between(1, 3), "
            "ds.between(2, error=1), ds.between('[1, 3)') or ds.between('2 ± 1')"
        )
    if ends not in ("[]", "[)", "(]", "()"):
        raise TimeError(f"ends is '[]', '[)', '(]' or '()', not {ends!r:.80}")
    if any(isinstance(it, SymbolicTime) for it in (low, high, error)):
        raise TimeError(
            "the ends of a range are rational. To shift one, add to it: ds.now() + ds.between(1, 2)"
        )
    low, other = Time(low), Time(error if high is None else high)
    if not (low.is_finite and other.is_finite):
        raise TimeError("a range has finite ends. For 'perhaps never', let it reach past `until`")
    if high is None and other < 0:
        raise TimeError(f"an error of {other} is negative")
    low, high = (low - other, low + other) if high is None else (low, other)
    interval = Interval(low, high, ends[0] == "(", ends[1] == ")")
    if is_empty(interval):
        raise TimeError(f"no time lies in {ends[0]}{low}, {high}{ends[1]}. Give the low end first")
    return interval


def signs_within(interval: Interval) -> int:
    """The signs that the numbers in ``interval`` have, as bits."""
    signs = TIED if ZERO in interval else 0
    return signs | (BELOW & sign_of(interval.low._num)) | (ABOVE & sign_of(interval.high._num))


class Between(Combination, Ranged):
    """A range that has not been given a value yet, or a sum of multiples of such ranges."""

    __slots__ = ("_unknowns",)

    is_settled = False

    def __init__(self, constant: Time, terms: Terms, unknowns: tuple[Unknown, ...] = ()) -> None:
        self._constant = constant
        self._terms = terms
        # In the order they were written, which is the order in which they are drawn.
        self._unknowns = unknowns or tuple(unknown for unknown, _ in terms)

    @property
    def interval(self) -> Interval:
        """Every value that it can take."""
        low = high = self._constant
        low_open = high_open = False
        for unknown, weight in self._terms:
            it = unknown.interval
            first, last = [(it.low, it.low_open), (it.high, it.high_open)][
                :: 1 if weight > 0 else -1
            ]
            low, low_open = low + first[0] * weight, low_open or first[1]
            high, high_open = high + last[0] * weight, high_open or last[1]
        return Interval(low, high, low_open, high_open)

    def draw(self) -> Any:
        """In a model: one new value, to keep and compute with."""
        task = running_task()
        if task is None:
            raise UsageError("draw() works only inside a running model")
        draws, path = draws_of(task.core), task.instance.path
        return self._summed({it: draws.for_model(it, path) for it in self._unknowns})

    def settled(self, kernel: Any) -> Any:
        draws = draws_of(kernel)
        if kernel.task is None:
            return self._summed({it: draws.for_input(it) for it in self._unknowns})
        value = self.draw()
        draws.note_wait(kernel.task, self, value)
        return value

    def _summed(self, values: dict[Unknown, Any]) -> Any:
        total = self._constant
        for unknown, weight in self._terms:
            total = total + (values[unknown] if weight == 1 else values[unknown] * weight)
        return total

    def _like(self, constant: Time, terms: Terms) -> Between:
        return Between(constant, terms, self._unknowns)

    def _joined(self, result: Any, other: Any) -> Any:
        if isinstance(result, Between) and isinstance(other, Between):
            left = dict(result._terms)
            written = dict.fromkeys(self._unknowns + other._unknowns)
            result._unknowns = tuple(unknown for unknown in written if unknown in left)
        return result

    def _waited_for(self, elapsed: Any) -> Any:
        """In ``sigma - elapsed``, a range stands for the value that the wait drew from it."""
        task = running_task()
        if task is None or not isinstance(elapsed, Time | SymbolicTime):
            return None
        if isinstance(elapsed, Between):
            return None
        return draws_of(task.core).waited_for(task, self, elapsed)

    def __add__(self, other: Any) -> Any:
        if running_task() is not None:
            return self.draw() + other
        return self._joined(super().__add__(other), other)

    def __sub__(self, other: Any) -> Any:
        if running_task() is None:
            return self._joined(super().__sub__(other), other)
        value = self._waited_for(other)
        return (self.draw() if value is None else value) - other

    def __mul__(self, other: Any) -> Any:
        if running_task() is not None:
            return self.draw() * other
        if isinstance(other, Combination):
            raise TimeError(f"the range {self} can be multiplied by a rational number alone")
        return super().__mul__(other)

    def _compare(self, other: Any, signs: int) -> Any:
        if (value := self._waited_for(other)) is not None:
            left = value - other
            return bool(signs & (BELOW if left < ZERO else ABOVE if left > ZERO else TIED))
        if signs == TIED and isinstance(other, Between | Interval):
            return self.interval == getattr(other, "interval", other)
        if running_task() is not None and isinstance(other, Combination):
            self._not_one_value("a comparison")
        return super()._compare(other, signs)

    def _holds(self, constant: Time, terms: Terms, signs: int) -> bool:
        possible = signs_within(Between(constant, terms).interval)
        if possible & signs and possible & ~signs:
            self._not_one_value("this comparison")
        return bool(possible & signs)

    def _not_one_value(self, what: str) -> NoReturn:
        raise TimeError(
            f"{what} needs one value, but {self!r} is a range. Read its .low and .high, or, in a "
            "model, take a value from it with .draw()"
        )

    def __floor__(self) -> int:
        self._not_one_value("rounding")

    def __float__(self) -> float:
        self._not_one_value("float()")

    def __hash__(self) -> int:
        interval = self.interval
        return hash(interval if self._terms else interval.low)

    def __str__(self) -> str:
        return str(self.interval)

    def __format__(self, spec: str) -> str:
        return format(self.interval, spec)

    def __repr__(self) -> str:
        it = self.interval
        return f"between('{'[('[it.low_open]}{it.low}, {it.high}{'])'[it.high_open]}')"

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self._constant, self._terms, self._unknowns)


def _restored(constant: Time, terms: Terms, unknowns: tuple[Unknown, ...]) -> Between:
    return Between(constant, tuple(sorted(terms)), unknowns)
