"""``Store``: a buffer of items between the tasks of one model."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Iterable
from math import inf
from typing import Any, Generic, TypeVar

from devsio.errors import UsageError, WouldBlock
from devsio.kernel.signals import UNAWAITED, at_once
from devsio.kernel.tasks import Task, Waitable
from devsio.process.facility import Buffer, whole_capacity
from devsio.process.line import Line, check_priority

__all__ = ["Store"]

T = TypeVar("T")


class _Entry(Waitable):
    """A stored item, a waiting put with its item, or a waiting get with its filter."""

    __slots__ = ("line", "priority", "store", "task", "value")

    def __init__(self, value: Any, priority: Any) -> None:
        self.value = value
        self.priority = priority

    def wait_in(self, store: Store[Any], line: Line, task: Task) -> Awaitable[Any]:
        self.store, self.line, self.task = store, line, task
        line.join(self, self.priority, store._clock)
        return task.park(self)

    def finish(self, value: Any) -> None:
        self.line.leave(self, self.priority, self.store._clock, True)
        self.task.wake(value)

    def withdraw(self, task: Task) -> None:
        self.line.leave(self, self.priority, self.store._tick(), False)

    def describe(self) -> str:
        return f"{'an item of' if self.line is self.store._line else 'room in'} {self.store.name}"


class Store(Buffer, Generic[T]):
    """Holds up to ``capacity`` items, which leave by priority and then oldest first.

    An item that a waiting ``get`` accepts needs no room, so a capacity of 0 is a rendezvous.
    """

    __slots__ = ("_items",)

    def __init__(
        self, capacity: int | float = inf, items: Iterable[T] = (), *, name: str | None = None
    ) -> None:
        capacity = whole_capacity(capacity, "the capacity of a Store")
        items = list(items)
        if len(items) > capacity:
            raise UsageError(f"{len(items)} items do not fit in a Store of capacity {capacity}")
        self._items = Line()
        Buffer.__init__(self, capacity, len(items), name)
        for item in items:
            self._items.join(_Entry(item, 0), 0, self._clock)

    def put(self, item: T, priority: Any = 0) -> Awaitable[None]:
        """Add ``item``, waiting for room if need be. If cancelled, it was not added."""
        task = self._waiter("put()")
        if not self._offer(item, priority):
            return _Entry(item, priority).wait_in(self, self._putters, task)
        task.state = UNAWAITED
        return at_once(task, None)

    def put_nowait(self, item: T, priority: Any = 0) -> None:
        """Add ``item``, or raise ``WouldBlock`` if there is no room."""
        self._caller("put_nowait()")
        if not self._offer(item, priority):
            raise WouldBlock(f"{self.name} is full. To wait for room, await put()")

    def get(self, where: Callable[[T], object] | None = None, priority: Any = 0) -> Awaitable[T]:
        """Take the first item for which ``where`` is true, waiting for one if need be.

        ``priority`` is this call's place among the gets that wait. If cancelled, it took nothing.
        """
        task = self._waiter("get()")
        if type(priority) is not int:
            check_priority(priority)
        found = self._take(where)
        if found is None:
            return _Entry(where, priority).wait_in(self, self._line, task)
        task.state = UNAWAITED
        return at_once(task, found.value)

    def get_nowait(self, where: Callable[[T], object] | None = None) -> T:
        """Like ``get``, but raises ``WouldBlock`` if there is no such item."""
        self._caller("get_nowait()")
        found = self._take(where)
        if found is None:
            raise WouldBlock(f"{self.name} has no such item. To wait for one, await get()")
        return found.value  # type: ignore[no-any-return]

    @property
    def items(self) -> tuple[T, ...]:
        """The stored items, in the order they would leave."""
        return tuple([entry.value for entry in self._items])

    @property
    def mean_stay(self) -> float:
        """The average time in the store of the items that were taken."""
        return self._items.total_wait / self.served if self.served else 0.0

    def __len__(self) -> int:
        return self._items.length

    def __aiter__(self) -> Store[T]:
        return self

    def __anext__(self) -> Awaitable[T]:
        return self.get()

    def _figures(self) -> tuple[str, ...]:
        return (*Buffer._figures(self), "mean_stay")

    def _restart(self, now: float) -> None:
        Buffer._restart(self, now)
        self._items.reset(now)

    def _offer(self, item: T, priority: Any) -> bool:
        """Give ``item`` to a waiting get, or else store it. False if there is no room."""
        if type(priority) is not int:
            check_priority(priority)
        now = self._tick()
        getter = self._taker_of(item) if self._line.length else None
        if getter is not None:
            getter.finish(item)
        elif self._level < self._capacity:
            self._items.join(_Entry(item, priority), priority, now)
            self._level += 1
        else:
            return False
        self._putters.served += 1
        return True

    def _taker_of(self, item: T) -> _Entry | None:
        taker, failures = None, []
        for getter in self._line:
            try:
                if getter.value is None or getter.value(item):
                    taker = getter
                    break
            except Exception as error:
                failures.append((getter.task, error))
        for task, failure in failures:  # a filter's error is for the task that gave the filter
            task.withdraw()
            task.throw(failure)
        return taker

    def _take(self, where: Any) -> _Entry | None:
        """Remove the first match: from the store, or else from the puts that wait."""
        if where is not None and not callable(where):
            raise UsageError(
                f"a filter is a function of an item, not {where!r:.80}: "
                "write get(lambda item: item == ...)"
            )
        now = self._tick()
        found = _find(self._items, where)
        if found is not None:
            self._items.leave(found, found.priority, now, True)
            if self._putters.length:
                putter = self._putters.head()
                self._items.join(_Entry(putter.value, putter.priority), putter.priority, now)
                putter.finish(None)
            else:
                self._level -= 1
        else:
            found = _find(self._putters, where)
            if found is None:
                return None
            found.finish(None)
        self._line.served += 1
        return found


def _find(line: Line, where: Any) -> _Entry | None:
    if not line.length:
        return None
    if where is None:
        return line.head()  # type: ignore[no-any-return]
    for entry in line:  # not a generator expression, which would mangle a filter's StopIteration
        if where(entry.value):
            return entry  # type: ignore[no-any-return]
    return None
