"""A waiting line: smallest priority first, then first come first served. It keeps its figures."""

from __future__ import annotations

from bisect import bisect_left, insort
from collections import OrderedDict
from collections.abc import Iterator
from numbers import Real
from typing import Any

from devsio.errors import UsageError


class Line:
    """Entries are hashed by identity. Each ``now`` is the clock as a float."""

    __slots__ = (
        "abandoned",
        "area",
        "changed",
        "lanes",
        "length",
        "max_length",
        "max_wait",
        "priorities",
        "served",
        "total_wait",
    )

    def __init__(self) -> None:
        # By priority: each entry, and when it joined. Only a sole lane may be empty.
        self.lanes: dict[Any, OrderedDict[Any, float]] = {}
        self.priorities: list[Any] = []  # sorted
        self.length = 0
        self.reset(0.0)

    def reset(self, now: float) -> None:
        self.changed = now
        self.area = 0.0  # under the length, up to `changed`
        self.max_length = self.length
        self.served = 0  # its owner also counts those who never had to join
        self.abandoned = 0
        self.total_wait = 0.0
        self.max_wait = 0.0

    def join(self, entry: Any, priority: Any, now: float) -> None:
        lane = self.lanes.get(priority)
        if lane is None:
            if not self.length:
                self.lanes.clear()
                self.priorities.clear()
            insort(self.priorities, priority)
            lane = self.lanes[priority] = OrderedDict()
        lane[entry] = now
        self.area += self.length * (now - self.changed)
        self.changed = now
        self.length += 1
        if self.length > self.max_length:
            self.max_length = self.length

    def leave(self, entry: Any, priority: Any, now: float, served: bool) -> None:
        lane = self.lanes[priority]
        wait = now - lane.pop(entry)
        self.area += self.length * (now - self.changed)
        self.changed = now
        self.length -= 1
        if self.length and not lane:
            del self.lanes[priority]
            del self.priorities[bisect_left(self.priorities, priority)]
        if served:
            self.served += 1
            self.total_wait += wait
            if wait > self.max_wait:
                self.max_wait = wait
        else:
            self.abandoned += 1

    def head(self) -> Any:
        """The first entry of a line that is not empty."""
        return next(iter(self.lanes[self.priorities[0]]))

    def lets_pass(self, priority: Any) -> bool:
        """Whether a newcomer would be first."""
        return not self.length or bool(priority < self.priorities[0])

    def __iter__(self) -> Iterator[Any]:
        for priority in self.priorities:
            yield from self.lanes[priority]

    def mean_length(self, since: float, now: float) -> float:
        if now == since:
            return 0.0
        return (self.area + self.length * (now - self.changed)) / (now - since)

    def mean_wait(self) -> float:
        return self.total_wait / self.served if self.served else 0.0


def check_priority(priority: Any) -> None:
    for part in priority if isinstance(priority, tuple) else (priority,):
        if not isinstance(part, Real) or part != part:
            raise UsageError(
                f"a priority is a number or a tuple of numbers, not {priority!r:.80}. "
                "The smallest goes first"
            )
