"""What the formalisms that keep an event list of their own have in common."""

from __future__ import annotations

import abc
import heapq
import itertools
from collections import deque
from collections.abc import Iterable
from typing import Any, Generic, TypeVar

import attrs

import devsio as ds
from devsio.formalisms._checks import NEVER, ZERO, Bag, Message

Core = TypeVar("Core")


class Calendar:
    """At most one coming time for each name. It only compares times, so they may be uncertain."""

    def __init__(self) -> None:
        self._heap: list[tuple[ds.Time, int, str]] = []
        self._serials = itertools.count()
        self._booked: dict[str, int] = {}  # the serial of each name's one live entry in the heap
        self._ranks: dict[str, int] = {}
        self._due: set[str] = set()
        self._now = ZERO

    def book(self, name: str, time: ds.Time) -> None:
        """Move ``name`` to ``time``. Infinity takes it off the calendar."""
        self._ranks.setdefault(name, len(self._ranks))
        self._booked.pop(name, None)
        self._due.discard(name)
        if time != NEVER:
            self._booked[name] = serial = next(self._serials)
            heapq.heappush(self._heap, (time, serial, name))
        if len(self._heap) > 2 * len(self._booked) + 64:
            self._heap = [entry for entry in self._heap if self._booked.get(entry[2]) == entry[1]]
            heapq.heapify(self._heap)

    def next_time(self) -> ds.Time:
        return self._now if self._due else self._first()

    def due(self) -> list[str]:
        """The names booked for ``next_time()``, which has come, in the order first seen."""
        self._now = self.next_time()
        while self._first() == self._now:
            self._due.add(name := heapq.heappop(self._heap)[2])
            del self._booked[name]
        return sorted(self._due, key=self._ranks.__getitem__)

    def _first(self) -> ds.Time:
        while self._heap:
            time, serial, name = self._heap[0]
            if self._booked.get(name) == serial:
                return time
            heapq.heappop(self._heap)
        return NEVER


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
