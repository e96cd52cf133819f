"""The agenda of any times that have ``+``, ``-``, ``<`` and ``==``."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator
from typing import Any

from devsio.kernel.timer import FINEST_DIGITS, Agenda, Timer, negative_delay, sweep
from devsio.time.checking import check_scale
from devsio.time.rational import INFINITY, ZERO, SymbolicTime, as_time, from_ratio

_FINEST = from_ratio(1, 10**FINEST_DIGITS)


class OrderedAgenda(Agenda):
    """A sorted list of distinct times, each with a bucket of timers."""

    def __init__(self, start: Any = ZERO) -> None:
        super().__init__()
        self.now = start
        self.times: list[Any] = []
        self.buckets: list[list[Timer | None]] = []
        self.slack = 64  # cancellations left before the next sweep

    def time(self) -> Any:
        return self.now

    def after(self, delay: Any, timer: Timer) -> bool:
        delay = as_time(delay)
        if isinstance(delay, SymbolicTime) and not delay.is_settled:
            return False
        if delay < ZERO:
            raise negative_delay(delay)
        if delay == ZERO:
            self.add_soon(timer)
        elif delay != INFINITY:
            due = self.now + delay
            check_scale(due)
            index = bisect_left(self.times, due)
            if index == len(self.times) or self.times[index] != due:
                self.times.insert(index, due)
                self.buckets.insert(index, [])
            timer.bucket = self.buckets[index]
            timer.slot = len(timer.bucket)
            timer.bucket.append(timer)
        return True

    def cancel(self, timer: Timer) -> None:
        assert timer.bucket is not None
        timer.bucket[timer.slot] = None
        timer.bucket = None
        self.slack -= 1
        if not self.slack:
            self.slack = 64 + sweep(self.buckets)
            self.times = [due for due, live in zip(self.times, self.buckets, strict=True) if live]
            self.buckets = [bucket for bucket in self.buckets if bucket]

    def limit(self, horizon: Any) -> bool:
        self.horizon = horizon
        return True

    def peek(self) -> Any:
        while self.times and not any(self.buckets[0]):
            del self.times[0], self.buckets[0]
        return self.times[0] if self.times else None

    def advance(self) -> list[Timer | None] | None:
        due = self.peek_within_limit()
        if due is None:
            return None
        self.crowded = self.crowded + 1 if due - self.now < _FINEST else 0
        self.now = self.times.pop(0)
        return self.buckets.pop(0)

    def skip_to_limit(self) -> None:
        self.now = self.horizon

    def entries(self) -> Iterator[tuple[Any, Timer]]:
        for due, bucket in zip(self.times, self.buckets, strict=True):
            for timer in filter(None, bucket):
                yield due, timer
