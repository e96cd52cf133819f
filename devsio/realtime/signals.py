"""Keeps Ctrl-C and SIGTERM from cutting off the devices that must send a safe state."""

from __future__ import annotations

import contextlib
import contextvars
import signal
import threading
from collections.abc import Iterator
from types import FrameType

import trio

in_device = contextvars.ContextVar("in_device", default=False)

_FATAL = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextlib.contextmanager
def orderly_signals() -> Iterator[trio.CancelScope]:
    """Turn a fatal signal into the cancellation of the scope given, and then SystemExit.

    Handlers of the application's own are left alone. A second signal acts at once.
    """
    scope = trio.CancelScope()
    if threading.current_thread() is not threading.main_thread():
        yield scope
        return
    token = trio.lowlevel.current_trio_token()
    owner = trio.lowlevel.current_task()
    interrupt = signal.getsignal(signal.SIGINT)
    received: list[int] = []
    interrupted = False

    def in_owner() -> bool:
        return trio.lowlevel.in_trio_task() and trio.lowlevel.current_task() is owner

    def on_interrupt(number: int, frame: FrameType | None) -> None:
        nonlocal interrupted
        first, interrupted = not interrupted, True
        if first and in_device.get():
            # From there trio passes it to the main task, not to whichever task is running.
            token.run_sync_soon(signal.raise_signal, number)
        elif callable(interrupt):
            interrupt(number, frame)

    def on_fatal(number: int, frame: FrameType | None) -> None:
        signal.signal(number, signal.SIG_DFL)
        received.append(number)
        token.run_sync_soon(scope.cancel)
        if in_owner() and not trio.lowlevel.currently_ki_protected():
            raise SystemExit(128 + number)  # a model that loops for ever would not see the cancel

    handlers = {number: on_fatal for number in _FATAL if signal.getsignal(number) is signal.SIG_DFL}
    if callable(interrupt):
        handlers[signal.SIGINT] = on_interrupt
    previous = {number: signal.signal(number, handler) for number, handler in handlers.items()}
    try:
        yield scope
    finally:
        for number, handler in handlers.items():
            if signal.getsignal(number) is handler:
                signal.signal(number, previous[number])
        if received:
            raise SystemExit(128 + received[0])
