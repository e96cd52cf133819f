"""The root coordinator: the nursery that holds the models, and the task that drives the cycle."""

from __future__ import annotations

import contextvars
import sys
from collections.abc import Awaitable, Callable
from typing import Any

import trio
from trio.lowlevel import disable_ki_protection, enable_ki_protection

from devsio.errors import Cancelled, TimeError, UsageError
from devsio.kernel import hosting
from devsio.kernel.cycle import IDLE, INTERRUPTED, Kernel
from devsio.kernel.interrupts import protect_bookkeeping
from devsio.kernel.mistakes import awaited_twice, foreign_wait, model_error
from devsio.kernel.network import Network
from devsio.kernel.outside import Outside
from devsio.kernel.rewiring import Rewiring
from devsio.kernel.scopes import tasks_under
from devsio.kernel.signals import AWAY, DONE, JOINING, LEAVING, RUNNING, SUSPENDED
from devsio.kernel.tasks import AWAY_TASK, CORE, Instance, Task
from devsio.kernel.trio_private import innermost_scope_of
from devsio.model.function import FunctionModel
from devsio.model.ports import Model

_MAX_CANCELLATIONS = 2000  # of one model, before it counts as refusing to end

protect_bookkeeping()


class Coordinator:
    """Use as ``start``, ``advance`` any number of times, then ``end_models``."""

    @disable_ki_protection  # building can take long
    def __init__(self, kernel: Kernel, model: Model) -> None:
        self.kernel = kernel
        self.network = Network(kernel, model)
        self.nursery: trio.Nursery
        # What happens when a task enters ds.outside(). It must see to `block.resume()`, then or
        # in a later round. With None, the run waits for the block and carries on where it was.
        self.on_outside: Callable[[Outside], Awaitable[None]] | None = None
        kernel.services[Rewiring] = Rewiring(self)
        self._block: Outside | None = None
        self._starting = False  # some new models have yet to reach their first wait
        self._context = contextvars.copy_context()
        self._context.run(CORE.set, kernel)
        self._context.run(AWAY_TASK.set, None)

    @enable_ki_protection
    async def start(self, instances: list[Instance]) -> None:
        """Give each model its trio task, and run it to its first wait."""
        kernel = self.kernel
        await self._spawn(instances)
        kernel.ready += [instance.task for instance in instances]
        self._starting = True
        await self._finish_starting()

    async def _finish_starting(self) -> None:
        kernel = self.kernel
        while not self._drive(kernel.run_ready):
            await self._attend()
        self._starting = False
        if kernel.monitor is not None:
            kernel.monitor.round_ended()

    @enable_ki_protection
    async def advance(self, until: Any = None, *, one_round: bool = False) -> bool:
        """Run the rounds up to and at ``until``, or just the first. True if there was any."""
        kernel = self.kernel
        now = kernel.agenda.time()
        if until is not None and until < now:
            raise TimeError(f"cannot run until t={until}: the clock reads {now} already")
        kernel.limit(now if kernel.stopped else until)
        serial = kernel.serial
        if self._block is not None:  # the last call was cancelled while it waited for this
            serial -= 1
            await self._await_block()
            if self._starting:
                await self._finish_starting()
                await self._apply_changes()
        else:
            await self._apply_changes()
        kernel.pause = one_round or bool(kernel.changes)
        while (reason := self._drive(kernel.cycle)) is not IDLE:
            if reason is INTERRUPTED:
                await self._attend()
                continue
            await self._apply_changes()
            if one_round:
                return True
            kernel.pause = False
            await trio.lowlevel.checkpoint()
        if until is not None and not kernel.stopped and kernel.agenda.time() < until:
            self._drive(kernel.end_instant, until)
            kernel.agenda.skip_to_limit()
            kernel.round = -1
        return kernel.serial != serial

    def next_time(self) -> Any:
        """The instant of the next round, or None if nothing is due."""
        kernel = self.kernel
        if kernel.mail or kernel.agenda.soon or kernel.changes or self._block is not None:
            return kernel.agenda.time()
        return None if kernel.stopped else kernel.agenda.peek()

    def sample(self, read: Callable[[], Any], at: Any = None) -> Any:
        """Call a probe between rounds, with ``ds.now()`` reading ``at``."""
        self.kernel.frozen = at
        try:
            return read() if CORE.get(None) is self.kernel else self._context.run(read)
        finally:
            self.kernel.frozen = None

    @enable_ki_protection
    async def end_models(
        self, instances: list[Instance], *, cut_short: bool = False
    ) -> list[BaseException]:
        """Cancel the models and see their ``finally`` blocks out. Returns what those raised."""
        kernel = self.kernel
        kernel.ready = []
        self._block = kernel.interruption = None
        for instance in instances:
            instance.ending = True
            instance.stamp = kernel.serial
        for attempt in range(_MAX_CANCELLATIONS + 1):
            instances = [instance for instance in instances if instance.host is not None]
            if not instances:
                break
            if attempt == _MAX_CANCELLATIONS:
                for instance in instances:
                    self._give_up_on(instance)
                break
            for block in _cancel_all(instances, cut_short):
                await self._see_out(block)
            await self._finish_cleanup()
        errors, kernel.cleanup_errors = kernel.cleanup_errors, []
        return errors

    @disable_ki_protection
    def _drive(self, function: Callable[..., Any], *args: Any) -> Any:
        """Run users' code, where Ctrl-C can reach it."""
        return self._call(function, *args)

    def _call(self, function: Callable[..., Any], *args: Any) -> Any:
        kernel = self.kernel
        kernel.host = trio.lowlevel.current_task()
        kernel.host_scope = innermost_scope_of(kernel.host)
        # trio would close an abandoned async generator later, in no model and at no fixed time.
        hooks = sys.get_asyncgen_hooks()
        try:
            sys.set_asyncgen_hooks(None, None)
            return self._context.run(function, *args)
        finally:
            sys.set_asyncgen_hooks(*hooks)
            kernel.task = None

    @enable_ki_protection
    async def _spawn(self, instances: list[Instance]) -> None:
        def spawn_all() -> None:
            for instance in instances:
                model = instance.node.model
                host = (
                    hosting.host_function if type(model) is FunctionModel else hosting.host_machine
                )
                self.nursery.start_soon(host, instance, model, name=instance.path)

        self._context.run(spawn_all)
        for instance in instances:
            while instance.host is None:
                await trio.lowlevel.cancel_shielded_checkpoint()

    async def _apply_changes(self) -> None:
        kernel, waves = self.kernel, 0
        while kernel.changes:
            if waves:  # models that were just added or removed have made changes of their own
                await trio.lowlevel.checkpoint_if_cancelled()
                if waves > kernel.max_rounds:
                    raise kernel.zeno.endless_changes(kernel)
            waves += 1
            await kernel.changes.pop(0)()

    async def _attend(self) -> None:
        """Deal with a task that entered ds.outside(), or used trio without doing so."""
        (task, signal), self.kernel.interruption = self.kernel.interruption, None
        if signal is not LEAVING:
            error = foreign_wait(signal)
            task.instance.ending = True
            self.kernel.ready = []
            await hosting.repel(task, signal, error)
            await self._finish_cleanup()
            self.kernel.cleanup_errors.clear()  # echoes of `error`
            raise model_error(task, error)
        block = self._let_out(task)
        if self.on_outside is None:
            self._block = block
            await self._await_block()
        else:
            await self.on_outside(block)

    def _let_out(self, task: Task) -> Outside:
        block = task.waitable
        assert isinstance(block, Outside)
        block.hand_to_trio(self.nursery)
        return block

    async def _await_block(self) -> None:
        assert self._block is not None
        await self._block.finished.wait()
        self._block.resume()
        self._block = None
        self.kernel.ready.insert(0, self.kernel.ready.pop())

    async def _see_out(self, block: Outside) -> None:
        if not block.with_trio:  # the run was cut short just as the block was entered
            block.hand_to_trio(self.nursery)
        while not block.finished.is_set():
            try:
                with trio.CancelScope(shield=True):
                    await block.finished.wait()
            except KeyboardInterrupt as interrupt:
                block.scope.cancel()
                self.kernel.cleanup_errors.append(interrupt)
        block.resume()

    async def _finish_cleanup(self) -> None:
        """Run the ready tasks of ending models, whatever they await."""
        kernel = self.kernel
        repelled = 0
        while True:
            if kernel.interruption is not None:
                (task, signal), kernel.interruption = kernel.interruption, None
                if signal is LEAVING:
                    await self._see_out(self._let_out(task))
                elif signal is not SUSPENDED and repelled < _MAX_CANCELLATIONS:
                    repelled += 1
                    await hosting.repel(task, signal, foreign_wait(signal))
            if self._call(kernel.run_ready):
                return

    def _give_up_on(self, instance: Instance) -> None:
        hosting.abandon(instance, tasks_under(instance.task))
        error = UsageError(
            "it catches ds.Cancelled and carries on, so it cannot be ended. "
            "Write `except Exception:` instead of a bare `except:`"
        )
        self.kernel.cleanup_errors.append(model_error(instance.task, error))


def _cancel_all(instances: list[Instance], cut_short: bool) -> list[Outside]:
    """Queue every task to be cancelled. Returns the blocks of those that are with trio."""
    away = []
    for instance in instances:
        first = instance.task
        if first.coro is None:
            hosting.release_machine(instance)
            continue
        for task in (first,) if first.scope is None else tasks_under(first):
            task.cancelled = True
            if task.state == AWAY:
                assert isinstance(task.waitable, Outside)
                task.waitable.scope.cancel()
                away.append(task.waitable)
            elif task.state == RUNNING and not cut_short:  # suspended, with no wait set up
                task.throw(awaited_twice())
            elif task.state != JOINING and task.state != DONE:
                task.withdraw()
                task.throw(Cancelled())
    return away
