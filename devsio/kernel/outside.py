"""``ds.outside()``: hands a task's coroutine to trio for the length of a block."""

from __future__ import annotations

from collections.abc import Callable
from types import TracebackType
from typing import Any

import trio
from trio.lowlevel import (
    Abort,
    enable_ki_protection,
    reattach_detached_coroutine_object,
    temporarily_detach_coroutine_object,
)

from devsio.errors import Cancelled, UsageError
from devsio.kernel.mistakes import foreign_wait
from devsio.kernel.signals import AWAY, LEAVING, SUSPENDED, result
from devsio.kernel.tasks import AWAY_TASK, Task, Waitable, current_task


def never_abort(raise_cancel: object) -> Abort:
    """The kernel, not trio, decides when a lent coroutine is cancelled."""
    return Abort.FAILED


class Outside(Waitable):
    """One ``async with ds.outside():`` block."""

    def __init__(self) -> None:
        self.task: Task | None = None
        self.outbox: list[tuple[Any, Any]] = []  # sent in the block, and posted when it ends
        self.with_trio = False
        self.finished = trio.Event()
        self.on_finished: Callable[[], None] | None = None
        # Shielded: an outer cancellation ends the run, which then cancels this in good order.
        self.scope = trio.CancelScope(shield=True)

    @enable_ki_protection
    async def __aenter__(self) -> None:
        if AWAY_TASK.get() is not None:
            return  # nested in another block
        task = current_task("ds.outside()")
        task.check("ds.outside()")
        kernel: Any = task.core
        if kernel.host not in kernel.host_scope:
            raise foreign_wait(SUSPENDED)
        if self.task is not None:
            raise UsageError("call ds.outside() anew for each `async with` block")
        self.task = task
        task.state = AWAY
        task.waitable = self
        AWAY_TASK.set(task)
        await result(LEAVING)  # the coordinator goes on with `hand_to_trio`
        if task.nursery is None:
            await reattach_detached_coroutine_object(task.instance.host, None)
        self.scope.__enter__()

    @enable_ki_protection
    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if self.task is None:
            return
        try:
            self.scope.__exit__(kind, error, traceback)
        finally:
            AWAY_TASK.set(None)
            self.finished.set()
            if self.on_finished is not None:
                self.on_finished()
            if self.task.nursery is None:
                await temporarily_detach_coroutine_object(never_abort)
            else:
                await result()
            self.task.core.mail += self.outbox
        if self.scope.cancelled_caught:
            raise Cancelled from None

    def __enter__(self) -> None:
        raise UsageError("write `async with ds.outside():`")

    def __exit__(self, *details: object) -> None: ...

    @enable_ki_protection
    def hand_to_trio(self, nursery: trio.Nursery) -> None:
        assert self.task is not None
        self.with_trio = True
        if self.task.nursery is None:
            self.task.context.run(self.task.coro.send, None)
        else:
            nursery.start_soon(self._escort, name=self.task.instance.path)

    @enable_ki_protection
    async def _escort(self) -> None:
        """Run the block of a nursery's task, which has no trio task of its own."""
        assert self.task is not None
        run, coro = self.task.context.run, self.task.coro
        signal = run(coro.send, None)
        while signal is not SUSPENDED:
            try:
                answer = await result(signal)
            except TypeError as error:  # trio's answer to an asyncio await
                signal = run(coro.throw, error)
            else:
                signal = run(coro.send, answer)

    def resume(self) -> None:
        """Queue the task, once the block has finished."""
        if self.task is not None and self.task.waitable is self:
            self.task.wake(None)

    def withdraw(self, task: Task) -> None:
        self.scope.cancel()

    def describe(self) -> str:
        return "trio code in ds.outside()"


def outside() -> Outside:
    """An ``async with`` block in which any trio code runs.

    In virtual time the whole run waits for it. In real time the other models go on.
    """
    return Outside()
