"""Waiting for a reading of trio's clock, more precisely than trio does, and never early."""

from __future__ import annotations

import ctypes
import math
import os
import sys
import threading
import time

import trio
import trio.testing

SPIN = 0.0002
"""How early a real timer aims to wake, as waking can take this long. The rest is spent spinning."""

_TRIO_ERROR = 0.020 if sys.platform == "win32" else 0.002
_LONGEST_SLEEP = 86_400.0


def open_timer(*, busy: bool) -> Timer:
    """The best timer for this system and this trio run's clock."""
    clock = trio.lowlevel.current_clock()
    if isinstance(clock, trio.testing.MockClock) or not type(clock).__module__.startswith("trio."):
        return Timer()
    if busy:
        return BusyTimer()
    try:
        return DescriptorTimer()
    except OSError:
        return NappingTimer()


class Timer:
    """Sleeps on trio's clock alone, which is exact when that clock is a mock."""

    lead = 0.0  # how long before its deadline `wait` may return

    def __init__(self) -> None:
        self.now = trio.lowlevel.current_clock().current_time
        self.woken = False  # set by wake(); the waiter clears it before it looks for news
        self._token = trio.lowlevel.current_trio_token()
        self._thread = threading.get_ident()
        self._sleeping = trio.CancelScope()

    async def wait(self, deadline: float) -> None:
        """Let other tasks run, and return when woken or, at the latest, near ``deadline``."""
        await self._sleep(deadline)
        await trio.lowlevel.checkpoint()  # so a device due at the same moment always goes first

    def spin(self, deadline: float) -> float:
        """See out the last moments, with nothing else running. Returns how late it then is."""
        now = self.now
        while (wall := now()) < deadline:
            pass
        return wall - deadline

    def wake(self) -> None:
        """End the present or the next wait. Safe from any thread."""
        self.woken = True
        if threading.get_ident() == self._thread:
            self._interrupt()
        else:
            try:
                self._token.run_sync_soon(self._interrupt, idempotent=True)
            except trio.RunFinishedError:
                return

    def close(self) -> None:
        """Give back what the timer holds. A later `wake` does nothing."""

    def _interrupt(self) -> None:
        self._sleeping.cancel()

    async def _sleep(self, deadline: float) -> None:
        while not self.woken and self.now() < deadline:
            with trio.CancelScope(deadline=deadline) as self._sleeping:
                await trio.sleep_forever()


class BusyTimer(Timer):
    """Never gives up the processor, so never waits to get it back."""

    lead = SPIN

    async def wait(self, deadline: float) -> None:
        await trio.lowlevel.checkpoint()
        while not self.woken and self.now() < deadline - SPIN:
            await trio.lowlevel.checkpoint()

    def wake(self) -> None:
        self.woken = True


class NappingTimer(Timer):
    """For any system: trio's sleep as far as it can be trusted, then short naps."""

    lead = SPIN

    async def wait(self, deadline: float) -> None:
        await self._sleep(deadline - _TRIO_ERROR)
        await trio.lowlevel.checkpoint()
        while not self.woken and (left := deadline - SPIN - self.now()) > 0:
            time.sleep(min(left, SPIN))
            await trio.lowlevel.checkpoint()


class DescriptorTimer(Timer):
    """Linux's timerfd, which ends trio's epoll wait without rounding to milliseconds."""

    lead = SPIN
    _Setting = ctypes.c_long * 4  # struct itimerspec: the interval, then the delay

    def __init__(self) -> None:
        super().__init__()
        if sys.platform != "linux":
            raise OSError("timerfd is Linux's")
        # PyDLL keeps the GIL: these calls do not block, and getting it back could take 5 ms.
        libc = ctypes.PyDLL(None, use_errno=True)
        self._set = libc.timerfd_settime
        self._lock = threading.RLock()
        self._fd: int = libc.timerfd_create(time.CLOCK_MONOTONIC, os.O_NONBLOCK | os.O_CLOEXEC)
        if self._fd < 0:
            raise OSError(ctypes.get_errno(), "timerfd_create failed")

    async def wait(self, deadline: float) -> None:
        if (left := deadline - SPIN - self.now()) > 0:
            self._arm(min(left, _LONGEST_SLEEP))
            if not self.woken:  # checked after arming, which would undo another thread's ring
                return await trio.lowlevel.wait_readable(self._fd)
        await trio.lowlevel.checkpoint()

    def wake(self) -> None:
        if not self.woken:
            self.woken = True
            self._arm(1e-9)

    def close(self) -> None:
        with self._lock:
            os.close(self._fd)
            self._fd = -1

    def _arm(self, delay: float) -> None:
        setting = self._Setting(0, 0, *divmod(math.ceil(delay * 1e9), 10**9))
        with self._lock:
            if self._fd >= 0 and self._set(self._fd, 0, setting, None) < 0:
                raise OSError(ctypes.get_errno(), "timerfd_settime failed")
