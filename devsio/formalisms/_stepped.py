"""What the formalisms that keep an event list of their own have in common."""

from __future__ import annotations

import abc
import heapq
from collections import deque
from collections.abc import Iterable
from typing import Any, Generic, TypeVar

import attrs

import devsio as ds
from devsio.formalisms._checks import NEVER, ZERO, Bag, Message

Core = TypeVar("Core")


class Calendar:
    """At most one coming time for each name."""

    def __init__(self) -> None:
        self._slots: dict[ds.Time, dict[str, None]] = {}
        self._times: list[ds.Time] = []
        self._booked: dict[str, dict[str, None]] = {}
        self._ranks: dict[str, int] = {}

    def book(self, name: str, time: ds.Time) -> None:
        """Move ``name`` to ``time``. Infinity takes it off the calendar."""
        self._ranks.setdefault(name, len(self._ranks))
        if old := self._booked.pop(name, None):
            del old[name]
        if time != NEVER:
            if time not in self._slots:
                self._slots[time] = {}
                heapq.heappush(self._times, time)
            self._booked[name] = slot = self._slots[time]
            slot[name] = None

    def next_time(self) -> ds.Time:
        while self._times and not self._slots[self._times[0]]:
            del self._slots[heapq.heappop(self._times)]
        return self._times[0] if self._times else NEVER

    def earliest(self) -> list[str]:
        """The names booked for ``next_time()``, in the order they were first seen."""
        return sorted(self._slots.get(self.next_time(), ()), key=self._ranks.__getitem__)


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


@attrs.define(eq=False, repr=False)
class Parts:
    """Named components: their states, when each last changed, and when each is next due."""

    states: dict[str, Any] = attrs.Factory(dict)
    last: dict[str, ds.Time] = attrs.Factory(dict)
    now: ds.Time = ZERO
    calendar: Calendar = attrs.Factory(Calendar)

    def __repr__(self) -> str:
        return repr(self.states)


Timed = TypeVar("Timed", bound=Parts)


class Scheduled(Stepped[Timed]):
    """A ``Stepped`` model whose components' events are on a calendar."""

    def _time_left(self, core: Timed) -> ds.Time:
        return core.calendar.next_time() - core.now

    def _pass_time(self, core: Timed, elapsed: ds.Time) -> None:
        core.now += elapsed
