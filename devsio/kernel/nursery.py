"""Nurseries: concurrent activities inside one atomic model, by trio's rules."""

from __future__ import annotations

import inspect
from collections.abc import Awaitable, Callable
from contextvars import copy_context
from types import FunctionType, MethodType, TracebackType
from typing import Any

from devsio.errors import Cancelled, UsageError
from devsio.kernel.scopes import CancelScope, refresh
from devsio.kernel.signals import JOINING, RUNNING, result
from devsio.kernel.tasks import Task, Waitable, current_task


class Nursery(Waitable):
    """The block of ``open_nursery``. It ends when all its tasks have; an error cancels the rest."""

    __slots__ = ("_cancelled", "_errors", "_owner", "_starting", "_tasks", "cancel_scope")

    def __init__(self) -> None:
        self.cancel_scope = CancelScope()
        self._owner: Task | None = None  # while the block is open
        self._tasks: dict[Task, None] = {}
        self._starting = 0
        self._errors: list[BaseException] = []
        self._cancelled: BaseException | None = None  # one stands for all
        self.cancel_scope._children = self._tasks

    async def __aenter__(self) -> Nursery:
        self._owner = current_task("ds.open_nursery()")
        self.cancel_scope.__enter__()
        return self

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> bool:
        owner = self._owner
        if owner is None or isinstance(error, GeneratorExit):
            return False
        if owner.state != RUNNING:
            try:
                owner.check("the end of a nursery")
            except UsageError as forgotten:
                error = error or forgotten
        if error is not None:
            self._note(error)
        while self._tasks or self._starting:
            owner.state = JOINING
            owner.waitable = self
            try:
                await result()
            except Cancelled as ending:  # only when the whole model is being ended
                self._note(ending)
        self._owner = None
        errors, self._errors = self._errors, []
        outcome, self._cancelled = self._cancelled, None
        if errors:
            outcome = BaseExceptionGroup(
                "errors in a devsio nursery", errors if outcome is None else [*errors, outcome]
            )
        outcome = self.cancel_scope._close(outcome)
        if outcome is None or outcome is error:
            return outcome is None
        raise outcome from None

    def __enter__(self) -> None:
        raise UsageError("write `async with ds.open_nursery() as nursery:`")

    def __exit__(self, *details: object) -> None: ...

    def start_soon(
        self, function: Callable[..., Awaitable[Any]], *args: Any, name: object = None
    ) -> None:
        """Run ``function(*args)`` as a task, starting later in the present phase.

        ``name`` is accepted, as in trio; traces name a task by its function.
        """
        self._spawn(function, args)

    async def start(
        self, function: Callable[..., Awaitable[Any]], *args: Any, name: object = None
    ) -> Any:
        """Start a task, and wait for what it passes to ``task_status.started()``.

        Until then it runs under the caller's cancel scopes, and its errors are the caller's.
        """
        caller = self._caller("nursery.start()")
        if caller.state != RUNNING:  # a cancelled caller still starts the task, as in trio
            caller.check("nursery.start()")
        self._starting += 1
        try:
            async with Nursery() as cradle:
                status = TaskStatus(cradle, self)
                status._task = cradle._spawn(_call, (function, args, {"task_status": status}))
        except BaseExceptionGroup as group:
            raise group.exceptions[0] from group.exceptions[0].__cause__
        finally:
            self._starting -= 1
            self._release_owner()
        if not status._started:
            raise UsageError(f"{function!r} ended without calling task_status.started()")
        return status._value

    def __len__(self) -> int:
        """How many of its tasks have not ended."""
        return len(self._tasks)

    def __bool__(self) -> bool:
        return True

    def describe(self) -> str:
        return "its nursery's tasks"

    def _caller(self, call: str) -> Task:
        caller = current_task(call)
        if self._owner is None:
            raise UsageError("this nursery is not open. Start tasks inside its `async with` block")
        if caller.instance is not self._owner.instance:
            raise UsageError(
                f"this nursery belongs to {self._owner.instance.path}. "
                "Models interact through ports alone: send it a message"
            )
        return caller

    def _spawn(self, function: Any, args: tuple[Any, ...]) -> Task:
        caller = self._caller("nursery.start_soon()")
        plain = function.__func__ if type(function) is MethodType else function
        if type(plain) is FunctionType and plain.__code__.co_flags & _CO_COROUTINE:
            coro = function(*args)
        elif callable(function):
            coro = _call(function, args, {})  # ds.sleep, say, must be called by the new task
        else:
            if inspect.iscoroutine(function):
                function.close()
            raise UsageError(
                "pass the function and its arguments without calling it: "
                "nursery.start_soon(customer, 3), not nursery.start_soon(customer(3))"
            )
        task = Task(caller.instance, coro, copy_context())
        task.scope = self.cancel_scope
        task.nursery = self
        self._tasks[task] = None
        if caller.scope is self.cancel_scope:
            task.cancelled = caller.cancelled
        else:
            refresh(task, None)
        caller.core.ready.append(task)
        return task

    def _task_ended(self, task: Task, error: BaseException | None) -> None:
        del self._tasks[task]
        if error is not None:
            self._note(error)
        if not self._tasks:
            self._release_owner()

    def _note(self, error: BaseException) -> None:
        if isinstance(error, Cancelled):
            self._cancelled = error
        else:
            self._errors.append(error)
        self.cancel_scope.cancel()

    def _release_owner(self) -> None:
        owner = self._owner
        if owner is not None and owner.waitable is self and not (self._tasks or self._starting):
            owner.wake(None)


class TaskStatus:
    """Given to a task that ``Nursery.start`` started."""

    def __init__(self, cradle: Nursery | None, home: Nursery | None) -> None:
        self._cradle, self._home = cradle, home
        self._task: Any = None
        self._started = False
        self._value: Any = None

    def started(self, value: Any = None) -> None:
        """Let ``start`` return ``value``, and move this task into the nursery."""
        if self._cradle is None or self._home is None:
            return
        if self._started:
            raise UsageError("task_status.started() was called twice")
        self._started, self._value = True, value
        cradle, home, task = self._cradle, self._home, self._task
        if cradle._owner is None or cradle._owner.cancelled:
            return  # a Cancelled may be under way, which only the caller's scopes can catch
        if task.scope is cradle.cancel_scope:
            task.scope = home.cancel_scope
        else:
            outermost = task.scope
            while outermost._parent is not cradle.cancel_scope:
                outermost = outermost._parent
            outermost._parent = home.cancel_scope
        task.nursery = home
        home._tasks[task] = None
        cradle._task_ended(task, None)
        refresh(task, None)


TASK_STATUS_IGNORED = TaskStatus(None, None)
_CO_COROUTINE = inspect.CO_COROUTINE


def open_nursery() -> Nursery:
    """A nursery for ``async with``, whose tasks run concurrently inside this model."""
    return Nursery()


async def _call(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
    awaitable = function(*args, **kwargs)
    if not inspect.isawaitable(awaitable):
        raise UsageError(f"a task must be an async function, and {function!r} is not: add `async`")
    await awaitable
