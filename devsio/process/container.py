"""``Container``: a quantity, such as fuel, that tasks add to and draw from."""

from __future__ import annotations

from collections.abc import Awaitable
from decimal import Decimal
from fractions import Fraction
from math import inf
from numbers import Integral, Real
from typing import Any, TypeAlias

from devsio.errors import UsageError, WouldBlock
from devsio.kernel.signals import UNAWAITED, at_once
from devsio.kernel.tasks import Task, Waitable
from devsio.process.facility import Buffer, is_doomed
from devsio.process.line import Line, check_priority
from devsio.time.rational import Time

__all__ = ["Container"]

Amount: TypeAlias = int | float | Fraction | Decimal | Time

# Of the highest level so far. Without it, ten puts of 0.1 would never satisfy a get of 1.
_FLOAT_SLACK = 1e-12


class _Transfer(Waitable):
    """A put or a get that waits."""

    __slots__ = ("amount", "container", "line", "priority", "task")

    def __init__(
        self, container: Container, line: Line, task: Task, amount: Any, priority: Any
    ) -> None:
        self.container = container
        self.line = line
        self.task = task
        self.amount = amount
        self.priority = priority

    def withdraw(self, task: Task) -> None:
        self.line.leave(self, self.priority, self.container._tick(), False)
        self.container._serve()

    def describe(self) -> str:
        container = self.container
        if self.line is container._line:
            return f"{self.amount} of {container.name}"
        return f"room for {self.amount} in {container.name}"


class Container(Buffer):
    """A ``level`` between 0 and ``capacity``. A put or get happens whole or not at all.

    Puts and gets each queue by priority and then in order of arrival, with no overtaking.
    """

    __slots__ = ("_highest",)

    def __init__(
        self, capacity: Amount = inf, level: Amount = 0, *, name: str | None = None
    ) -> None:
        capacity = inf if capacity == inf else _quantity(capacity, "the capacity of a Container")
        self._highest = _quantity(level, "the level of a Container")
        if self._highest > capacity:
            raise UsageError(f"a level of {level} does not fit in a capacity of {capacity}")
        Buffer.__init__(self, capacity, self._highest, name)

    def put(self, amount: Amount, priority: Any = 0) -> Awaitable[None]:
        """Add ``amount``, waiting until all of it fits."""
        return self._transfer(self._waiter("put()"), self._putters, amount, priority)

    def get(self, amount: Amount, priority: Any = 0) -> Awaitable[None]:
        """Take ``amount``, waiting until all of it is there."""
        return self._transfer(self._waiter("get()"), self._line, amount, priority)

    def put_nowait(self, amount: Amount, priority: Any = 0) -> None:
        """Like ``put``, but raises ``WouldBlock`` instead of waiting."""
        self._caller("put_nowait()")
        if not self._attempt(self._putters, self._checked(amount, priority), priority):
            raise WouldBlock(f"{self!r} cannot take {amount} now. To wait, await put()")

    def get_nowait(self, amount: Amount, priority: Any = 0) -> None:
        """Like ``get``, but raises ``WouldBlock`` instead of waiting."""
        self._caller("get_nowait()")
        if not self._attempt(self._line, self._checked(amount, priority), priority):
            raise WouldBlock(f"{self!r} cannot give {amount} now. To wait, await get()")

    def _checked(self, amount: Any, priority: Any) -> Any:
        if type(priority) is not int:
            check_priority(priority)
        amount = _quantity(amount, "an amount")
        if self._overflows(amount):
            raise UsageError(
                f"an amount of {amount} would wait for ever: the capacity of {self.name} is "
                f"{self._capacity}. Move it in parts"
            )
        return amount

    def _transfer(self, task: Task, line: Line, amount: Any, priority: Any) -> Awaitable[None]:
        amount = self._checked(amount, priority)
        if self._attempt(line, amount, priority):
            task.state = UNAWAITED
            return at_once(task, None)
        transfer = _Transfer(self, line, task, amount, priority)
        line.join(transfer, priority, self._clock)
        return task.park(transfer)

    def _attempt(self, line: Line, amount: Any, priority: Any) -> bool:
        self._tick()
        if amount and not (line.lets_pass(priority) and self._move(line, amount)):
            return False
        line.served += 1
        self._serve()
        return True

    def _move(self, line: Line, amount: Any) -> bool:
        """Change the level as an entry of ``line`` would, if that is possible."""
        if line is self._putters:
            level = self._level + amount
            if self._overflows(level):
                return False
            self._level = min(level, self._capacity)
            self._highest = max(self._highest, self._level)
            return True
        level = self._level - amount
        slack = _FLOAT_SLACK * self._highest if type(level) is float else 0
        if level < -slack:
            return False
        self._level = level if level > slack else 0
        return True

    def _overflows(self, level: Any) -> bool:
        excess = level - self._capacity
        return bool(excess > (_FLOAT_SLACK * level if type(excess) is float else 0))

    def _serve(self) -> None:
        moved = True
        while moved:
            moved = False
            for line in (self._line, self._putters):
                while line.length:
                    transfer = line.head()
                    if is_doomed(transfer.task) or not self._move(line, transfer.amount):
                        break
                    line.leave(transfer, transfer.priority, self._clock, True)
                    transfer.task.wake(None)
                    moved = True


def _quantity(value: Any, what: str) -> Any:
    """``value`` as an int, a Fraction or a float."""
    number = value
    if type(value) not in (int, float, Fraction):
        if isinstance(value, Integral):
            number = int(value)
        elif isinstance(value, Decimal) and value.is_finite():
            number = Fraction(value)
        else:
            number = float(value) if isinstance(value, Real) else -1
    if not 0 <= number < inf:
        raise UsageError(f"{what} is a finite number of at least 0, not {value!r:.80}")
    return number
