"""Runs an async function to its end from code that cannot await."""

from __future__ import annotations

import contextlib
import contextvars
import ctypes
import sys
import threading
import traceback
from collections.abc import Awaitable, Callable
from typing import TypeVar

import outcome
import trio

from devsio.kernel.coordinator import Coordinator

T = TypeVar("T")
_PATIENCE = 0.5  # seconds that a cancelled run has to reach a checkpoint


def run_blocking(function: Callable[[], Awaitable[T]]) -> T:
    """Like ``trio.run``, but it also works where a trio or asyncio loop is running (Jupyter)."""
    if not _loop_is_running():
        return trio.run(function)

    scope = trio.CancelScope()
    tokens: list[trio.lowlevel.TrioToken] = []
    results: list[outcome.Outcome[T]] = []
    started, finished = threading.Event(), threading.Event()

    async def cancellable() -> T:
        tokens.append(trio.lowlevel.current_trio_token())
        started.set()
        with scope:
            return await function()
        raise KeyboardInterrupt

    def work() -> None:
        results.append(outcome.capture(trio.run, cancellable))
        started.set()
        finished.set()

    context = contextvars.copy_context()
    thread = threading.Thread(target=context.run, args=[work], name="devsio", daemon=True)
    thread.start()
    try:
        while not finished.wait(0.1):  # an endless wait would not see Ctrl-C on Windows
            pass
    except BaseException:
        started.wait()
        with contextlib.suppress(trio.RunFinishedError, IndexError):
            tokens[0].run_sync_soon(scope.cancel)
        while not finished.wait(_PATIENCE):
            _interrupt_users_code(thread)
        raise
    return results[0].unwrap()


def _interrupt_users_code(thread: threading.Thread) -> None:
    """Ctrl-C reaches only the main thread, so pass it on to a model that is stuck in a loop."""
    frame = sys._current_frames().get(thread.ident or 0)
    if frame is None or frame.f_globals.get("__package__") in ("devsio.kernel", "trio._core"):
        return
    if any(it.f_code is Coordinator._drive.__code__ for it, _ in traceback.walk_stack(frame)):
        ctypes.pythonapi.PyThreadState_SetAsyncExc(
            ctypes.c_ulong(thread.ident or 0), ctypes.py_object(KeyboardInterrupt)
        )


def _loop_is_running() -> bool:
    probes: list[Callable[[], object]] = [trio.lowlevel.current_trio_token]
    if "asyncio" in sys.modules:
        probes.append(sys.modules["asyncio"].get_running_loop)
    for probe in probes:
        with contextlib.suppress(RuntimeError):
            probe()
            return True
    return False
