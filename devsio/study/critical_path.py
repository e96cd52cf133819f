"""The heaviest chain of transitions that depend on one another, found as a run goes."""

from __future__ import annotations

import math
from collections import deque
from typing import Any, NamedTuple

import attrs

from devsio.errors import UsageError
from devsio.time.rational import Time


class Stretch(NamedTuple):
    """A part of the critical path that stays in one model, from ``start`` to ``end``."""

    path: str
    start: Time
    end: Time
    cost: float


@attrs.frozen
class Parallelism:
    """How much of a run could be done at once, by one measure of cost.

    ``sequential`` is the cost of all the transitions. ``lockstep`` is the cost if the models
    that are active in a round work side by side, and rounds follow one another (the Parallel DEVS
    protocol). ``critical`` is the cost of the critical ``path``, which no simulator can beat.
    """

    sequential: float
    lockstep: float
    critical: float
    path: list[Stretch] = attrs.field(repr=lambda path: f"<{len(path)} stretches>")

    @property
    def speedup(self) -> float:
        """The most that any number of processors could gain."""
        return self.sequential / self.critical if self.critical else 1.0

    @property
    def lockstep_speedup(self) -> float:
        return self.sequential / self.lockstep if self.lockstep else 1.0

    @property
    def shares(self) -> dict[str, float]:
        """Each model's share of the critical path, the largest first."""
        costs: dict[str, float] = {}
        for stretch in self.path:
            costs[stretch.path] = costs.get(stretch.path, 0) + stretch.cost
        ranked = sorted(costs.items(), key=lambda item: -item[1])
        return {path: cost / self.critical for path, cost in ranked}

    def speedup_on(self, processors: int, overhead: float = 0) -> float:
        """The gain on that many processors, if each adds ``overhead`` to the cost of the run."""
        if processors < 1 or not overhead >= 0:
            raise UsageError("there is at least 1 processor, and overhead is not negative")
        cost = max(self.sequential / processors, self.critical) + overhead * processors
        return self.sequential / cost if cost else 1.0

    def best_processors(self, overhead: float = 0) -> int:
        """The fewest processors for which ``speedup_on`` is greatest."""
        best = self.speedup
        if overhead > 0:
            best = min(best, math.sqrt(self.sequential / overhead))
        nearest = max(1, math.floor(best)), max(1, math.ceil(best))
        return max(nearest, key=lambda processors: self.speedup_on(processors, overhead))


# The heaviest chain that ends in some state: its cost, then the path, start and end of its last
# stretch, and the chain before that. A chain that nothing can extend is simply garbage, so memory
# goes with the chains that are still alive, not with the length of the run.
_Chain = tuple[float, str, Any, Any, Any]
_EMPTY: _Chain = (0, "", None, None, None)


class Chains:
    """For each model's state and each message on its way, the heaviest chain that leads to it."""

    def __init__(self) -> None:
        self.sequential: float = 0
        self.lockstep: float = 0
        self._states: dict[str, _Chain] = {}
        self._mail: list[_Chain] = []  # in step with the kernel's
        self._mailboxes: dict[Any, deque[_Chain]] = {}

    def charge(self, path: str, cost: float, time: Any) -> None:
        if cost:
            self.sequential += cost
            chain = self._states.get(path, _EMPTY)
            if chain[1] == path:
                self._states[path] = chain[0] + cost, path, chain[2], time, chain[4]
            else:
                self._states[path] = chain[0] + cost, path, time, time, chain

    def note_sent(self, mail: list[tuple[Any, Any]], *, again: bool = False) -> None:
        """The messages that are new in ``mail`` (or all, ``again``) follow from present states."""
        if again:
            self._mail.clear()
        for port, _ in mail[len(self._mail) :]:
            sender = port._instance
            self._mail.append(_EMPTY if sender is None else self._states.get(sender.path, _EMPTY))

    def deliver(self, mail: list[tuple[Any, Any]]) -> None:
        self.note_sent(mail)
        for (source, _), chain in zip(mail, self._mail, strict=False):
            for port in source._targets:
                mailbox = self._mailboxes.get(port)
                if mailbox is None:
                    mailbox = self._mailboxes[port] = deque()
                mailbox.append(chain)
                if len(mailbox) > len(port):  # the port threw messages away
                    mailbox.popleft()
        self._mail.clear()

    def take(self, path: str, port: Any, count: int) -> None:
        mailbox = self._mailboxes.get(port, deque())
        heaviest = self._states.get(path, _EMPTY)
        for _ in range(min(count, len(mailbox))):
            if (chain := mailbox.popleft())[0] > heaviest[0]:
                heaviest = chain
        self._states[path] = heaviest

    def result(self) -> Parallelism:
        last = chain = max(self._states.values(), key=lambda chain: chain[0], default=_EMPTY)
        path = []
        while chain is not _EMPTY:
            cost, model, start, end, chain = chain
            path.append(Stretch(model, start, end, cost - chain[0]))
        return Parallelism(self.sequential, self.lockstep, last[0], path[::-1])
