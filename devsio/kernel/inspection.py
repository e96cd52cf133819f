"""Says what a task waits for, and where. Nothing here changes a run."""

from __future__ import annotations

import gc
import os
from types import FrameType
from typing import Any

import trio

from devsio.kernel.cycle import Kernel
from devsio.kernel.machine import Machine
from devsio.kernel.network import Network
from devsio.kernel.ports import In
from devsio.kernel.scopes import tasks_under
from devsio.kernel.signals import DONE, SLEEPING
from devsio.kernel.tasks import Task
from devsio.time.rational import Time

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_KERNEL = os.path.dirname(__file__) + os.sep
_TRIO = os.path.dirname(trio.__file__) + os.sep


def waits_for(task: Task) -> str | None:
    """The ports, resource or the like that the task waits for; None if only time can wake it."""
    if isinstance(task, Machine):
        names = [name for name, port in task.instance.ports.items() if type(port) is In]
        return " or ".join(names) or None
    return None if task.waitable is None else task.waitable.describe() or None


def describe(task: Task) -> str:
    """A phrase such as "sleeps 5", "waits for jobs, at most 5" or "done"."""
    if task.state == DONE:
        return "done" if task.nursery is None else "a task is done"
    what = waits_for(task)
    if task.bucket is None:
        deadline = _next_deadline(task)
        if deadline is not None:
            return f"{'sleeps' if what is None else f'waits for {what}'} until {deadline}"
        if what is not None:
            return f"waits for {what}"
        return "sleeps for ever" if task.state == SLEEPING else "passive"
    delay = f"{task.delay:.6g}" if isinstance(task.delay, float) else task.delay
    return f"sleeps {delay}" if what is None else f"waits for {what}, at most {delay}"


def _next_deadline(task: Task) -> str | None:
    deadlines, scope = [], task.scope
    while scope is not None:
        if scope.bucket is not None:
            deadlines.append(scope.deadline)
        scope = None if scope.shield else scope._parent
    # Comparing uncertain times would fork the run.
    if not deadlines or not all(type(deadline) is Time for deadline in deadlines):
        return None
    first = min(deadlines)
    return str(first) if len(str(first)) <= 10 else f"{first:.6g}"


def leftover_messages(network: Network) -> tuple[dict[str, int], dict[str, int]]:
    """By port path: how many messages were never taken, and how many came after the model's end."""
    unread: dict[str, int] = {}
    discarded: dict[str, int] = {}
    live = [port for model in network.kernel.instances.values() for port in model.ports.values()]
    for port in live + network.removed_ports:
        if type(port) is In and (port._queue or port._unread or port._discarded):
            assert port._instance is not None
            path = f"{port._instance.path}.{port.name}"
            for counts, count in (unread, len(port) + port._unread), (discarded, port._discarded):
                if count:
                    counts[path] = counts.get(path, 0) + count
    return unread, discarded


def blocked_models(kernel: Kernel) -> dict[str, str]:
    """What each model with no timer set is waiting for."""
    return {
        path: waits
        for path, instance in kernel.instances.items()
        if instance.host is not None and (waits := _blocked_on(instance.task))
    }


def _blocked_on(first_task: Task) -> str:
    """What the tasks of a model wait for, unless one of them has a timer set."""
    if first_task.scope is None:
        return "" if first_task.bucket is not None else waits_for(first_task) or ""
    waits: dict[str, None] = {}
    for task in tasks_under(first_task):
        scope = task.scope
        while scope is not None and scope.bucket is None:
            scope = scope._parent
        if task.bucket is not None or scope is not None:
            return ""
        if task.state != DONE and (what := waits_for(task)):
            waits[what] = None
    return ", ".join(waits)


def frames(task: Task) -> list[FrameType]:
    """The frames in which the task is suspended, outermost first, without the kernel's own."""
    found = []
    awaited: Any = task.coro
    while awaited is not None:
        if type(awaited).__name__.startswith("async_generator_a"):  # it hides its generator
            awaited = next(
                filter(lambda it: hasattr(it, "ag_frame"), gc.get_referents(awaited)), None
            )
        prefix = next((it for it in ("cr", "ag") if hasattr(awaited, f"{it}_frame")), None)
        if prefix is None:
            break
        frame = getattr(awaited, f"{prefix}_frame")
        if frame is not None and not is_kernel_file(frame.f_code.co_filename):
            found.append(frame)
        awaited = getattr(awaited, f"{prefix}_await")
    return found


def user_frame(task: Task) -> FrameType | None:
    """The innermost frame that the user wrote, or else that of the library model."""
    found = frames(task)
    own = [frame for frame in found if not frame.f_code.co_filename.startswith(_PACKAGE)]
    return own[-1] if own else found[0] if found else None


def is_kernel_file(filename: str) -> bool:
    """Whether the file is the kernel's or trio's. Compiled modules give relative names."""
    return filename.startswith((_KERNEL, _TRIO, "devsio/", "devsio\\"))
