"""The trio task behind each atomic model: lending its coroutine, and getting it back."""

from __future__ import annotations

import ctypes
from typing import Any, NoReturn

import outcome
import trio
from trio.lowlevel import (
    Abort,
    enable_ki_protection,
    reattach_detached_coroutine_object,
    temporarily_detach_coroutine_object,
    wait_task_rescheduled,
)

from devsio.kernel.machine import Machine
from devsio.kernel.outside import never_abort
from devsio.kernel.signals import DONE, FINISHED, SUSPENDED, result
from devsio.kernel.tasks import Instance, Task
from devsio.kernel.trio_private import abort_function_of, replace_coroutine


@enable_ki_protection
async def host_function(instance: Instance, model: Any) -> None:
    host = instance.host = trio.lowlevel.current_task()
    task = instance.task = Task(instance, host.coro, host.context)
    try:
        await temporarily_detach_coroutine_object(never_abort)
        function = model._call(instance.ports)
        # The kernel resumes the function itself, sparing this frame. If it ends that way, this
        # await fails as a reuse, and the kernel puts the true outcome in `task.value`.
        task.send = function.send
        await function
    except BaseException as error:
        task.value = error
    instance.host = None
    await reattach_detached_coroutine_object(host, FINISHED)


@enable_ki_protection
async def host_machine(instance: Instance, model: Any) -> None:
    host = instance.host = trio.lowlevel.current_task()
    instance.task = Machine(instance, None, host.context)
    await wait_task_rescheduled(never_abort)


def release_machine(instance: Instance) -> None:
    instance.task.withdraw()
    instance.task.state = DONE
    host, instance.host = instance.host, None
    trio.lowlevel.reschedule(host)


def abandon(instance: Instance, tasks: list[Task]) -> None:
    """Let the trio task end without its coroutine, which will not."""
    for task in tasks:
        task.withdraw()
        task.state = DONE
        # Collecting it would resume it, and it would loop for ever.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(task.coro))
    stand_in = _stand_in()
    stand_in.send(None)
    replace_coroutine(instance.host, stand_in)
    host, instance.host = instance.host, None
    trio.lowlevel.reschedule(host)


async def _stand_in() -> None:
    await result()


async def repel(task: Task, signal: object, error: Exception) -> None:
    """Undo a foreign wait that ``task`` began on the coordinator's behalf, and queue it."""

    def raise_error() -> NoReturn:
        raise error

    abort = abort_function_of(signal)
    if signal is SUSPENDED:
        task.withdraw()
    if abort is None or abort(raise_error) is Abort.SUCCEEDED:
        task.throw(error)
    else:  # a thread or a nursery, which must be seen out
        task.wake(await outcome.acapture(wait_task_rescheduled, never_abort))
