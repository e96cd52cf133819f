"""Waiting for something to happen: ``Signal``, ``first`` and ``wait_until``."""

from __future__ import annotations

import inspect
import types
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Coroutine, Generator
from typing import Any, TypeVar

from devsio.errors import Cancelled, UsageError
from devsio.kernel.nursery import Nursery
from devsio.kernel.signals import PARKED, RUNNING, UNAWAITED, at_once
from devsio.kernel.tasks import Instance, Task, Waitable, current_task
from devsio.process.facility import Owned

__all__ = ["Signal", "first", "wait_until"]

T = TypeVar("T")
Branch = Callable[[], Awaitable[Any]]


class _Listeners(Waitable):
    __slots__ = ("name", "tasks")

    def __init__(self, name: str) -> None:
        self.name = name
        self.tasks: dict[Task, None] = {}

    def withdraw(self, task: Task) -> None:
        del self.tasks[task]

    def describe(self) -> str:
        return self.name


class Signal(Owned):
    """Wakes every task that waits for it, in the order they began to wait."""

    __slots__ = ("_is_set", "_listeners", "_value")

    def __init__(self, *, name: str | None = None) -> None:
        Owned.__init__(self, name)
        self._listeners = _Listeners(self.name)
        self._is_set = False
        self._value: Any = None

    def wait(self) -> Awaitable[Any]:
        """Wait for the next ``fire`` or ``set``, and return its value. If set, return at once."""
        task = self._waiter("wait()")
        if self._is_set:
            task.state = UNAWAITED
            return at_once(task, self._value)
        self._listeners.tasks[task] = None
        return task.park(self._listeners)

    def fire(self, value: Any = None) -> int:
        """Wake the tasks that wait now, and no later ones. Returns how many there were."""
        self._caller("fire()")
        tasks, self._listeners.tasks = self._listeners.tasks, {}
        for task in tasks:
            task.wake(value)
        return len(tasks)

    def set(self, value: Any = None) -> None:
        """Fire, and let every later ``wait`` return ``value`` at once, until ``clear``."""
        self._caller("set()")
        self._is_set, self._value = True, value
        self.fire(value)

    def clear(self) -> None:
        """Undo ``set``."""
        self._caller("clear()")
        self._is_set, self._value = False, None

    def is_set(self) -> bool:
        return self._is_set

    def __await__(self) -> Any:
        raise UsageError(f"to wait for a signal, write `await {self.name}.wait()`")

    def __repr__(self) -> str:
        state = "set" if self._is_set else f"{len(self._listeners.tasks)} waiting"
        return f"<Signal {self.name}: {state}>"


def first(*branches: Branch, **named: Branch) -> Awaitable[dict[Any, Any]]:
    """Call the functions concurrently. When one finishes, cancel the rest.

    Returns the result of each that finished, by position or name, in the order they were given.
    There may be several: a branch that was handed its message before the cancellation keeps it.
    """
    task = current_task("ds.first()")
    everything: dict[Any, Any] = {**dict(enumerate(branches)), **named}
    if not everything or not all(map(callable, everything.values())):
        task.withdraw()  # of a wait that was called, not passed
        task.state = RUNNING
        for branch in filter(inspect.iscoroutine, everything.values()):
            branch.close()
        raise UsageError(
            "ds.first takes one or more functions, not yet called: "
            "write ds.first(job=jobs.receive, late=lambda: ds.sleep(5))"
        )
    task.check("ds.first()")
    task.state = UNAWAITED
    return _once_awaited(task, _race, everything)


@types.coroutine
def _once_awaited(
    task: Task, function: Callable[[Task, Any], Coroutine[Any, Any, T]], argument: Any
) -> Generator[Any, Any, T]:
    task.state = RUNNING
    return (yield from function(task, argument).__await__())


async def _race(task: Task, branches: dict[Any, Branch]) -> dict[Any, Any]:
    results: dict[Any, Any] = {}
    failure = None
    try:
        async with Nursery() as nursery:
            for key, branch in branches.items():
                nursery.start_soon(_run_branch, nursery, results, key, branch)
    except Cancelled:
        # What a branch took must reach the caller, whose next wait is cancelled instead.
        if not results or task.instance.ending:
            raise
    except BaseExceptionGroup as group:
        errors = [error for error in group.exceptions if not isinstance(error, Cancelled)]
        failure = errors[0] if len(errors) == 1 else group
    if failure is not None:
        if results:
            failure.add_note(f"Other branches of ds.first had finished: {results!r:.200}")
        raise failure
    return {key: results[key] for key in branches if key in results}


async def _run_branch(nursery: Nursery, results: dict[Any, Any], key: Any, branch: Branch) -> None:
    if results:
        return
    awaitable = branch()
    if not inspect.isawaitable(awaitable):
        raise UsageError(
            f"branch {key!r} of ds.first gave {awaitable!r:.80}, which cannot be awaited. "
            "For a condition, write lambda: ds.wait_until(lambda: ...)"
        )
    results[key] = await awaitable
    nursery.cancel_scope.cancel()


def wait_until(condition: Callable[[], T]) -> Awaitable[T]:
    """Wait until ``condition()`` is true, and return its value. It still holds on return.

    It is tested after each step of this model and each delivery to it, and must change nothing.
    The mere passing of time does not test it.
    """
    task = current_task("ds.wait_until()")
    task.check("ds.wait_until()")
    if not callable(condition) or inspect.iscoroutinefunction(condition):
        raise UsageError(
            f"ds.wait_until takes a plain function, not {condition!r:.80}: "
            "write ds.wait_until(lambda: level > 3)"
        )
    task.state = UNAWAITED
    return _once_awaited(task, _until, condition)


async def _until(task: Task, condition: Callable[[], T]) -> T:
    instance = task.instance
    scanner = instance.scan
    # With others waiting, it takes its turn: they may have a prior claim on what it tests.
    if scanner is None and (value := _test(instance, condition)):
        return value
    if not isinstance(scanner, _Scanner):
        scanner = instance.scan = _Scanner(instance)
        instance.core.scanners += 1
    scanner.conditions[task] = condition
    try:
        while True:
            task.check("ds.wait_until()")
            try:
                await task.park(scanner)
            finally:
                if scanner.woken is task:
                    scanner.woken = None
            if value := _test(instance, condition):  # another task may have run in between
                return value
    finally:
        del scanner.conditions[task]
        if not scanner.conditions:
            instance.scan = None
            instance.core.scanners -= 1


def _test(instance: Instance, condition: Callable[[], T]) -> T | None:
    """The condition's value if true. With no task running, it cannot send, draw or wait."""
    core = instance.core
    running, core.task = core.task, None
    try:
        return condition() or None
    finally:
        core.task = running


class _Scanner(Waitable):
    """A model's ``scan``, for as long as any of its tasks is in ``wait_until``."""

    __slots__ = ("conditions", "instance", "woken")

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.conditions: OrderedDict[Task, Callable[[], Any]] = OrderedDict()
        self.woken: Task | None = None  # one at a time, as each may make the others false

    def __call__(self) -> None:
        if self.woken is not None:
            return
        for task, condition in self.conditions.items():
            if task.state != PARKED:
                continue
            try:
                if task.context.run(_test, self.instance, condition) is not None:
                    self.woken = task
                    task.wake(None)
                    return
            except Exception as error:
                task.throw(error)

    def describe(self) -> str:
        return "a condition"
