"""The states of a task, and the awaitables through which it hands control to the kernel.

A wait is set up by a plain call, such as ``ds.sleep(1)``, and awaiting the result only suspends.
That is quick, and lets the next call notice a forgotten ``await``.
"""

from __future__ import annotations

import types
from collections.abc import Generator
from typing import Any

RUNNING = 1
READY = 2  # queued, to be resumed with its value
FAILING = 3  # queued, to have its value thrown into it
STEPPING = 4  # queued, for `Task.step`: an output function, or a textbook transition
EXPIRED = 5  # its output is sent, and it resumes in this round's transition phase
SLEEPING = 6
RECEIVING = 7
RECEIVING_ALL = 8
WAITING = 9
PARKED = 10
JOINING = 11  # at the end of a nursery, which no cancellation cuts short
AWAY = 12  # inside ds.outside()
COMPUTING = 13  # inside a function that may not wait
UNAWAITED = 14  # holds the result of a call that did not need to wait
DONE = 15

# What a coroutine yields to the kernel. Anything else was meant for another event loop.
SUSPENDED = object()
FINISHED = object()
LEAVING = object()


@types.coroutine
def result(signal: object = SUSPENDED) -> Generator[Any, Any, Any]:
    """Suspend, and return what the task is resumed with."""
    return (yield signal)


@types.coroutine
def at_once(task: Any, value: Any) -> Generator[Any, Any, Any]:
    """Return ``value`` without suspending ``task``."""
    task.state = RUNNING
    return value
    yield
