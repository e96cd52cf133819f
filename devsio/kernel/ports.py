"""Ports while a model runs."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Awaitable
from types import FunctionType, GenericAlias
from typing import TYPE_CHECKING, Any, TypeVar

from devsio.errors import UsageError, WouldBlock
from devsio.kernel.signals import RECEIVING, RECEIVING_ALL, RUNNING, UNAWAITED, at_once, result
from devsio.kernel.tasks import AWAY_TASK, Core, Instance, Task, Waitable, current_task

T = TypeVar("T")
_SHORT = 64  # up to here, shifting a list is the quickest way to take its first item

if TYPE_CHECKING:
    from typing import Generic
else:
    # A compiled class cannot derive from Generic[T], and at run time In[int] needs only this.
    Generic = {
        T: type("Typed", (), {"__slots__": (), "__class_getitem__": classmethod(GenericAlias)})
    }


class LivePort(Waitable):
    __slots__ = ("_core", "_instance", "name")

    def __init__(self, core: Core, instance: Instance | None, name: str) -> None:
        self._core = core
        self._instance = instance  # None for an input of the top model
        self.name = name

    def _caller(self, call: str) -> Task:
        task = current_task(call)
        if task.instance is not self._instance:
            raise UsageError(
                f"{task.instance.path} cannot use {self!r}, which belongs to another model or "
                "run. Give it a port of its own, and couple the two"
            )
        return task

    def __repr__(self) -> str:
        owner = "" if self._instance is None else self._instance.path + "."
        return f"<port {owner}{self.name}>"


class In(LivePort, Generic[T]):
    """An input port: a mailbox in which each message waits until it is taken."""

    __slots__ = ("_discarded", "_head", "_others", "_queue", "_unread", "_waiter")
    _port_direction = "in"

    def __init__(self, core: Core, instance: Instance, name: str) -> None:
        self._core = core
        self._instance = instance
        self.name = name
        # A list, since an empty deque alone is a seventh of an idle model. In a long one, taken
        # messages linger before `_head`; it is empty whenever no message waits.
        self._queue: list[T] = []
        self._head = 0
        self._waiter: Task | None = None  # first in line
        self._others: OrderedDict[Task, None] | None = None
        self._unread = 0  # left in it when the model returned
        self._discarded = 0  # sent to it after that

    def receive(self) -> Awaitable[T]:
        """Take the oldest message, waiting for one if need be."""
        task = self._core.task
        if (
            task is None
            or task.state != RUNNING
            or task.cancelled
            or task.instance is not self._instance
        ):
            task = self._caller("receive()")
            task.check("receive()")
        if self._queue:
            task.state = UNAWAITED
            if self._core.monitor is None and not self._head and len(self._queue) < _SHORT:
                return at_once(task, self._queue.pop(0))
            return at_once(task, self._take())
        task.state = RECEIVING
        task.waitable = self
        if self._waiter is None:
            self._waiter = task
        else:
            self._enlist(task)
        return result()

    def __anext__(self) -> Awaitable[T]:
        return In.receive(self)

    def __aiter__(self) -> In[T]:
        return self

    def receive_all(self) -> Awaitable[list[T]]:
        """Take every message that waits, oldest first. Waits until there is at least one."""
        task = self._core.task
        if task is None or task.state != RUNNING or task.instance is not self._instance:
            task = self._caller("receive_all()")
            task.check("receive_all()")
        elif task.cancelled:
            task.check("receive_all()")
        if self._queue:
            task.state = UNAWAITED
            return at_once(task, self._take_all())
        task.state = RECEIVING_ALL
        task.waitable = self
        if self._waiter is None:
            self._waiter = task
        else:
            self._enlist(task)
        return result()

    def receive_nowait(self) -> T:
        """Take the oldest message, or raise ``WouldBlock`` if there is none."""
        self._caller("receive_nowait()")
        if not self._queue:
            raise WouldBlock(f"{self!r} is empty. Check len(port) first, or await port.receive()")
        return self._take()

    def __len__(self) -> int:
        return len(self._queue) - self._head

    def __iter__(self) -> Any:
        raise UsageError(f"a port waits for its messages: write `async for x in {self.name}`")

    def __await__(self) -> Any:
        raise UsageError(f"to wait for a message, write `await {self.name}.receive()`")

    def _waiting(self) -> list[T]:
        """A copy of the messages that wait, for inspection."""
        return self._queue[self._head :]

    def describe(self) -> str:
        return self.name

    def withdraw(self, task: Task) -> None:
        if self._waiter is task:
            self._waiter = self._others.popitem(False)[0] if self._others else None
        elif self._others:
            self._others.pop(task, None)

    def _enlist(self, task: Task) -> None:
        if self._waiter is None:
            self._waiter = task
        elif self._waiter is not task:
            if self._others is None:
                self._others = OrderedDict()
            self._others[task] = None

    def _take(self) -> T:
        message = self._queue[self._head]
        self._head += 1
        if 2 * self._head >= len(self._queue):
            del self._queue[: self._head]
            self._head = 0
        if self._core.monitor is not None:
            self._core.monitor.taken(self, [message])
        return message

    def _take_all(self) -> list[T]:
        messages = self._queue
        self._queue = []
        if self._head:
            del messages[: self._head]
            self._head = 0
        if self._core.monitor is not None:
            self._core.monitor.taken(self, messages)
        return messages

    def _serve(self) -> None:
        """Hand the messages to the waiting tasks, first come first served."""
        while self._waiter is not None and self._queue:
            task = self._waiter
            if task.state == RECEIVING:
                self.withdraw(task)
                task.wake(self._take())
            elif task.state == RECEIVING_ALL:
                self.withdraw(task)
                task.wake(self._take_all())
            else:
                task.offer(self)

    def _retire(self, task: Task) -> None:
        """The model returned: from now on its ``task`` counts what arrives, and keeps nothing."""
        self._unread += len(self)
        self._queue = []
        self._head = 0
        self._waiter = task

    def _discard(self) -> None:
        self._discarded += len(self._queue)
        self._queue.clear()


if isinstance(In.__anext__, FunctionType):  # interpreted, where the extra call would show
    In.__anext__ = vars(In)["receive"]  # type: ignore[method-assign]


class Out(LivePort, Generic[T]):
    """An output port."""

    __slots__ = ("_routes", "_targets")
    _port_direction = "out"

    def __init__(self, core: Core, instance: Instance | None, name: str) -> None:
        self._core = core
        self._instance = instance
        self.name = name
        self._targets: list[In[Any]] = []
        self._routes: Any = None  # a Routes, if messages do more than land in the targets

    def send(self, value: T) -> None:
        """Send ``value`` along every coupling. This never waits, so it takes no ``await``."""
        task = self._core.task
        if task is None or task.instance is not self._instance:
            away = AWAY_TASK.get()
            if away is not None and away.instance is self._instance:
                away.waitable.outbox.append((self, value))  # type: ignore[union-attr]
                return
            self._caller("send()")
        self._core.mail.append((self, value))
