"""Chooses and sets up the driver that a run's options ask for."""

from __future__ import annotations

import contextlib
import os
from collections.abc import AsyncIterator
from typing import Any

from devsio.errors import UsageError
from devsio.kernel.coordinator import Coordinator
from devsio.realtime.attachment import attached, check_devices
from devsio.realtime.clock import RealTime
from devsio.realtime.gateway import Gateway
from devsio.realtime.pacing import RealTimeDriver
from devsio.realtime.recording import check_path, open_recorder
from devsio.realtime.replay import Replay, open_replay


@contextlib.asynccontextmanager
async def open_driver(
    coordinator: Coordinator,
    *,
    realtime: object,
    devices: object,
    record: object,
    replay: object,
    seed: int | None,
) -> AsyncIterator[Any]:
    if not isinstance(realtime, bool | RealTime | None):
        raise UsageError(f"realtime takes True or a ds.RealTime(speed=...), not {realtime!r}")
    functions = check_devices(devices or ())
    paced = bool(realtime or functions)
    driver: Any = Gateway(coordinator)
    gateway = driver
    async with contextlib.AsyncExitStack() as stack:
        if replay is not None:
            if paced:
                raise UsageError("a replay runs in virtual time: leave out realtime and devices")
            source = replay if isinstance(replay, Replay) else Replay(check_path("replay", replay))
            driver = stack.enter_context(open_replay(gateway, source, seed))
            if record is not None and _same_file(check_path("record", record), source.path):
                raise UsageError("record and replay name the same file, which would erase it")
        elif paced:
            settings = realtime if isinstance(realtime, RealTime) else RealTime()
            coordinator.kernel.services["realtime"] = settings
            driver = stack.enter_context(contextlib.closing(RealTimeDriver(gateway, settings)))
        if record is not None:
            path = check_path("record", record)
            gateway.recorder = stack.enter_context(open_recorder(path, coordinator))
        if functions:
            await stack.enter_async_context(attached(driver.exchange, functions, gateway.now))
        yield driver


def _same_file(first: str, second: str) -> bool:
    return os.path.exists(first) and os.path.samefile(first, second)
