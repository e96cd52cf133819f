"""A run that can go back, by starting again and repeating what was done."""

from __future__ import annotations

import contextlib
import copy
import zlib
from array import array
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from devsio.kernel.monitor import Monitor
from devsio.kernel.ports import Out
from devsio.model.ports import Model
from devsio.simulation import Simulation, open_simulation
from devsio.tracing import Transition

MAX_KEPT = 1000  # transitions
_COMPARABLE = (int, float, str, bytes, bool, type(None))  # other reprs may hold addresses


class Action(NamedTuple):
    """What the user did after ``position`` rounds: moved the clock to ``time``, or injected."""

    position: int
    time: Any
    injection: tuple[str, Any, Any] | None = None  # port, value, at


class _Arrivals(Monitor):
    """The trace tells when a message is taken. This tells when it lands."""

    def __init__(self) -> None:
        self.ports: list[Any] = []

    def delivered(self, mail: list[tuple[Out[Any], Any]]) -> None:
        self.ports += [port for source, _ in mail for port in source._targets]


class Rewindable:
    """``position`` counts the rounds that have run. Open, use and close it in one task."""

    def __init__(self, build: Callable[[], Model], seed: int | None, **options: Any) -> None:
        self.simulation: Simulation
        self.history: deque[Transition] = deque(maxlen=MAX_KEPT)
        self.latest: list[Transition] = []  # of the last round
        self.total = 0  # of transitions
        self.diverged_at: int | None = None  # the first round that a replay did otherwise
        self._build, self._seed, self._options = build, seed, options
        self._actions: list[Action] = []
        self._arrivals = _Arrivals()
        self._digests = array("L")  # of the run up to each round
        self._digest = 0
        self._stack = contextlib.AsyncExitStack()

    @property
    def position(self) -> int:
        return self.simulation._coordinator.kernel.serial

    @property
    def is_replay(self) -> bool:
        """Then inputs come from a recording, and the agenda does not tell of them."""
        return self._options.get("replay") is not None

    @property
    def arrivals(self) -> list[Any]:
        """The input ports that got a message in the last round."""
        return self._arrivals.ports

    async def open(self) -> None:
        """Start from the beginning, with a model built anew."""
        await self.close()
        self.history.clear()
        self.latest, self.total, self._digest = [], 0, 0
        self._arrivals.ports = []
        options = copy.deepcopy(self._options)  # a model may change the messages that it gets
        self.simulation = await self._stack.enter_async_context(
            open_simulation(
                self._build(), self._seed, trace=self._note, keep_outputs=False, **options
            )
        )
        self._seed = self.simulation.seed
        self._arrivals.attach(self.simulation._coordinator.kernel)
        self._compare()

    async def close(self) -> None:
        await self._stack.aclose()

    async def step(self) -> bool:
        """Run one round. False if nothing was due."""
        before = self.latest, self._arrivals.ports
        self.latest, self._arrivals.ports = [], []
        if not await self.simulation.step():
            self.latest, self._arrivals.ports = before
            return False
        self._compare()
        return True

    async def move_clock(self, time: Any) -> None:
        """Let the clock read ``time``. Nothing is due on the way."""
        if self.simulation.time < time:
            await self.simulation.run(time)
            self._actions.append(Action(self.position, self.simulation.time))

    def inject(self, port: str, value: Any, at: Any = None) -> None:
        self.simulation.inject(port, copy.deepcopy(value), at)
        self._actions.append(Action(self.position, self.simulation.time, (port, value, at)))
        del self._digests[self.position + 1 :]  # what follows will rightly differ

    async def rewind(self, position: int, time: Any = None) -> int:
        """Go back to ``position``, or to ``time`` if that is sooner. Returns the injections lost.

        What was done at the place where it stops is kept, and all that came later is forgotten.
        """
        pending, self._actions = deque(self._actions), []
        self.diverged_at = None
        await self.open()
        while True:
            while pending and pending[0].position == self.position:
                if time is not None and time < pending[0].time:
                    break
                action = pending.popleft()
                if action.injection is None:
                    await self.move_clock(action.time)
                else:
                    self.simulation.inject(*copy.deepcopy(action.injection))
                    self._actions.append(action)
            if self.position >= position or self.is_past(time) or not await self.step():
                break
            if time is not None and time < self.simulation.time:  # a recorded input came later
                return await self.rewind(self.position - 1, time)
        if time is not None:
            await self.move_clock(time)
        if pending:
            del self._digests[self.position + 1 :]
        return sum(action.injection is not None for action in pending)

    def is_past(self, time: Any) -> bool:
        """Whether the next round is known to come later than ``time``."""
        if time is None or self.is_replay:
            return False
        due = self.simulation.next_time
        return due is None or time < due

    def _note(self, transition: Transition) -> None:
        self.history.append(transition)
        self.latest.append(transition)
        self.total += 1
        messages = [
            (port, value if type(value) in _COMPARABLE else None)
            for port, value in (*transition.inputs, *transition.outputs)
        ]
        facts = ascii((str(transition.time), transition.path, transition.kind, messages))
        self._digest = zlib.crc32(facts.encode(), self._digest)

    def _compare(self) -> None:
        position = self.position
        if position < len(self._digests) and self._digests[position] != self._digest:
            self.diverged_at = position
            del self._digests[position:]
        if position == len(self._digests):
            self._digests.append(self._digest)
