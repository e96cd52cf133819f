"""Calls into blocking libraries, made so that a dead device can hold up nothing."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import AsyncIterator, Callable
from typing import TypeVar

import trio

T = TypeVar("T")
CLOSE_TIMEOUT = 1.0


async def in_thread(call: Callable[[], T]) -> T:
    """Run ``call`` in a thread, which is left behind if we are cancelled."""
    # A limiter of its own, or threads stuck on a dead device would starve the models' threads.
    limiter = trio.CapacityLimiter(1)
    return await trio.to_thread.run_sync(call, abandon_on_cancel=True, limiter=limiter)


@contextlib.asynccontextmanager
async def opened_in_thread(
    open_: Callable[[], T], close: Callable[[T], object]
) -> AsyncIterator[T]:
    """Open and close something that blocks. It is closed even if it opens after we gave up."""
    lock, opened, wanted = threading.Lock(), list[T](), True

    def close_all() -> None:
        with lock:
            handles, opened[:] = opened[:], []
        for handle in handles:
            with contextlib.suppress(Exception):  # closing a dead link often fails
                close(handle)

    def open_and_keep() -> T:
        handle = open_()
        with lock:
            opened.append(handle)
        if not wanted:
            close_all()
        return handle

    try:
        yield await in_thread(open_and_keep)
    finally:
        wanted = False
        with trio.CancelScope(deadline=trio.current_time() + CLOSE_TIMEOUT, shield=True):
            await in_thread(close_all)
