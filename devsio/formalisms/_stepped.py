"""What the formalisms that keep an event list of their own have in common."""

from __future__ import annotations

import abc
import heapq
import math
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, Generic, TypeVar

import attrs

import devsio as ds
from devsio.errors import TimeError, UsageError, suggest

Message = tuple[str, Any]
Bag = dict[str, list[Any]]
Select = Callable[[list[str]], str] | Sequence[str] | None
Core = TypeVar("Core")
Key = TypeVar("Key", bound=Hashable)

ZERO = ds.Time(0)
NEVER = ds.Time(math.inf)


def duration(value: Any, what: str, *, positive: bool = False) -> ds.Time:
    """``value`` as a time that is not negative. ``what`` names it in the error."""
    try:
        time: ds.Time = ZERO + value  # unlike ds.Time(value), this lets an irrational time through
    except TypeError:
        raise TimeError(f"{what} must be a time, not {value!r:.80}") from None
    except ValueError as error:
        raise TimeError(f"{what} must be a time: {error}") from None
    if time < ZERO:
        raise TimeError(f"{what} is {time}, but cannot be negative")
    if positive and time in (ZERO, NEVER):
        raise TimeError(f"{what} is {time}, but must be finite and more than 0")
    return time


def as_duration(value: Any) -> ds.Time:
    return duration(value, "a time")


def time_or_function(delay: Any) -> Any:
    return delay if callable(delay) else duration(delay, "delay")


def names(values: Iterable[str], what: str) -> tuple[str, ...]:
    """``values`` as a tuple. One string is refused, as it would be read letter by letter."""
    if isinstance(values, str):
        raise UsageError(f"{what} takes a list of names: write [{values!r}]")
    return tuple(values)


def check_known(name: Any, valid: Iterable[Any], kind: str, where: str) -> None:
    """Refuse a ``name`` that is not among the ``valid`` ones, offering the nearest."""
    if name not in valid:
        raise UsageError(f"{where}: there is no {kind} {name!r}. {suggest(name, map(str, valid))}")


def messages(returned: Any, ports: Iterable[str], sender: str) -> list[Message]:
    """What a user's output function ``returned``, checked."""
    is_list = isinstance(returned, Iterable | None) and not isinstance(returned, str | dict)
    sent: list[Any] = list(returned or ()) if is_list else [returned]
    for message in sent:
        if not (isinstance(message, tuple | list) and len(message) == 2):
            raise UsageError(
                f"{sender} must give (port, value) pairs, such as [('out', 1)], not {returned!r}"
            )
        check_known(message[0], ports, "output port", sender)
    return sent


def choose(select: Select, due: list[str]) -> str:
    """The one of the ``due`` components that ``select`` lets go first."""
    if select is None or len(due) == 1:
        return due[0]
    if not callable(select):
        return next((name for name in select if name in due), due[0])
    chosen = select(list(due))
    if chosen not in due:
        raise UsageError(f"select returned {chosen!r}, but must return one of the names {due}")
    return chosen


def check_select(select: Select, components: Iterable[str]) -> None:
    if select is not None and not callable(select):
        for name in names(select, "select"):
            check_known(name, components, "component", "select")


class Calendar(Generic[Key]):
    """At most one coming time for each key."""

    def __init__(self) -> None:
        self._slots: dict[ds.Time, dict[Key, None]] = {}
        self._times: list[ds.Time] = []
        self._booked: dict[Key, dict[Key, None]] = {}

    def book(self, key: Key, time: ds.Time) -> None:
        """Move ``key`` to ``time``. Infinity takes it off the calendar."""
        if old := self._booked.pop(key, None):
            del old[key]
        if time != NEVER:
            if time not in self._slots:
                self._slots[time] = {}
                heapq.heappush(self._times, time)
            self._booked[key] = slot = self._slots[time]
            slot[key] = None

    def next_time(self) -> ds.Time:
        while self._times and not self._slots[self._times[0]]:
            del self._slots[heapq.heappop(self._times)]
        return self._times[0] if self._times else NEVER

    def earliest(self) -> list[Key]:
        """The keys booked for ``next_time()``."""
        return list(self._slots.get(self.next_time(), ()))


@attrs.define(repr=False)
class Progress(Generic[Core]):
    """The state of a ``Stepped`` model."""

    core: Core
    outbox: list[Message]
    waiting: deque[Bag] = attrs.Factory(deque)
    fired: bool = False

    def __repr__(self) -> str:
        return repr(self.core)


class Stepped(ds.Atomic, Generic[Core], abc.ABC):
    """An atomic model whose own events run one to a round, and all before an input of that instant.

    An event is computed once, when its output is asked for, so that it may draw random numbers
    and still send on time. The hooks change ``core`` in place and return the messages to send.
    """

    _splits_bags = False
    _holds_clock = True  # so no state ever recurs, and the model cannot be analysed

    @abc.abstractmethod
    def _start(self, outbox: list[Message]) -> Core:
        """A new run's state."""

    @abc.abstractmethod
    def _time_left(self, core: Core) -> ds.Time:
        """The time until the next event."""

    @abc.abstractmethod
    def _pass_time(self, core: Core, elapsed: ds.Time) -> None:
        """Let up to ``_time_left`` go by."""

    @abc.abstractmethod
    def _fire(self, core: Core) -> Iterable[Message]:
        """Run the event that is due."""

    @abc.abstractmethod
    def _take(self, core: Core, bag: Bag) -> Iterable[Message]:
        """Handle input."""

    def initial(self) -> Progress[Core]:
        outbox: list[Message] = []
        return Progress(self._start(outbox), outbox)

    def time_advance(self, state: Progress[Core]) -> ds.Time:
        return ZERO if state.outbox else self._time_left(state.core)

    def output(self, state: Progress[Core]) -> list[Message]:
        if not state.fired:
            left = self._time_left(state.core)
            if not state.outbox or left == ZERO:
                self._pass_time(state.core, left)
                state.outbox += self._fire(state.core)
            state.fired = True
        return state.outbox

    def internal(self, state: Progress[Core]) -> Progress[Core]:
        self.output(state)
        state.outbox, state.fired = [], False
        return self._take_waiting(state)

    def external(self, state: Progress[Core], elapsed: Any, bag: Bag) -> Progress[Core]:
        self._pass_time(state.core, elapsed)
        if self._splits_bags:
            state.waiting += ({port: [value]} for port, values in bag.items() for value in values)
        else:
            state.waiting.append(bag)
        return self._take_waiting(state)

    def _take_waiting(self, state: Progress[Core]) -> Progress[Core]:
        while state.waiting and self._time_left(state.core) != ZERO:
            state.outbox += self._take(state.core, state.waiting.popleft())
        return state


@attrs.define(eq=False)
class Clocked(Generic[Key]):
    """The part of a state that ``Scheduled`` keeps."""

    now: ds.Time = attrs.field(default=ZERO, init=False, repr=False)
    calendar: Calendar[Key] = attrs.field(factory=Calendar, init=False, repr=False)


Timed = TypeVar("Timed", bound=Clocked[Any])


class Scheduled(Stepped[Timed]):
    """A ``Stepped`` model whose events are on a calendar."""

    def _time_left(self, core: Timed) -> ds.Time:
        return core.calendar.next_time() - core.now

    def _pass_time(self, core: Timed, elapsed: ds.Time) -> None:
        core.now += elapsed
