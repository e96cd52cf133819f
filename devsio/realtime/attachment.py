"""Starting devices before the clock, and giving them the last word however a run ends."""

from __future__ import annotations

import contextlib
import functools
import inspect
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from typing import Any

import trio

from devsio.errors import UsageError
from devsio.realtime.exchange import Exchange
from devsio.realtime.link import Link, Outputs, printable
from devsio.realtime.signals import in_device, orderly_signals
from devsio.time.rational import Time

DeviceFunction = Callable[[Link], Awaitable[object]]

FLUSH_TIME = 2.0
"""For the outputs still queued. What is left then is dropped, to make way for the safe state."""
SAFE_STATE_TIME = 2.0
LINGER_TIME = 0.25
"""For whatever a device does after its last output. One that says when it is open gets longer."""


def first_leaf(error: BaseException) -> BaseException:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    return error


def check_devices(devices: object) -> list[DeviceFunction]:
    if isinstance(devices, str) or not isinstance(devices, Iterable):
        raise UsageError(f"devices must be a list, as in devices=[device], not {devices!r}")
    listed = list(devices)
    for device in listed:
        if inspect.iscoroutine(device):
            device.close()
            raise UsageError(f"pass the device {device.__name__} itself, without calling it")
        if isinstance(device, type):
            raise UsageError(f"pass an instance, {device.__name__}(...), not the class")
        if not callable(device):
            hint = " For a URL, use ds.devices.from_url." if isinstance(device, str) else ""
            raise UsageError(f"a device is an async function of a link, not {device!r}.{hint}")
    return listed


@contextlib.asynccontextmanager
async def attached(
    exchange: Exchange, devices: list[DeviceFunction], now: Callable[[], Time]
) -> AsyncIterator[None]:
    """Run ``devices`` around the block. It starts when they are open, and raises if one fails."""
    runners = [_Runner(exchange, device) for device in devices]
    error: BaseException | None = None
    with orderly_signals() as body:
        try:
            async with trio.open_nursery() as nursery:
                for runner in runners:
                    nursery.start_soon(runner.run, name=runner.link.status.name)
                try:
                    with body:
                        await exchange.wait_until(
                            lambda: exchange.failure is not None or all(r.open for r in runners)
                        )
                        exchange.raise_failure()
                        yield
                except BaseException as raised:  # held back, or the nursery would wrap it
                    error = raised
                await _shut_down(exchange, runners, now())
        except BaseExceptionGroup as group:  # a second Ctrl-C, or a device's SystemExit
            error = first_leaf(group)
        if error is None:
            exchange.raise_failure()
            return
        if exchange.failure is not None and exchange.failure is not error:
            error.add_note(f"Also, {exchange.failure}")
        raise error


async def _shut_down(exchange: Exchange, runners: list[_Runner], time: Time) -> None:
    try:
        with trio.CancelScope(shield=True):
            subscribers = exchange.subscribers()
            exchange.end(time)
            async with trio.open_nursery() as nursery:
                for runner in runners:
                    mine = [outputs for outputs in subscribers if outputs.link is runner.link]
                    nursery.start_soon(runner.wind_down, mine)
    finally:
        for runner in runners:
            runner.scope.cancel()


class _Runner:
    def __init__(self, exchange: Exchange, device: DeviceFunction) -> None:
        self._exchange = exchange
        self._device: Callable[..., Any] = device
        self._announces = _takes_task_status(device)
        self._done = False
        self.open = False
        self.scope = trio.CancelScope(shield=True)
        self.link = Link(exchange, _name(device, {link.status.name for link in exchange.links}))
        exchange.links.append(self.link)

    def started(self, value: object = None) -> None:
        if self.link.status.state == "opening":
            self.link.status.state = "up"
        self.open = True
        self._exchange.changed()

    async def run(self) -> None:
        in_device.set(True)
        try:
            with self.scope:
                if not self._announces:
                    self.started()
                running = self._device(
                    self.link, **({"task_status": self} if self._announces else {})
                )
                if not inspect.isawaitable(running):
                    raise UsageError("it is not async. Write: async def device(link): ...")
                await running
        except Exception as error:
            self.link.fail(first_leaf(error))
        finally:
            self.open = self._done = True
            self.link.status.state = "closed"
            self._exchange.changed()

    async def wind_down(self, mine: list[Outputs]) -> None:
        exchange = self._exchange

        def drained() -> bool:
            return self._done or all(outputs.exhausted for outputs in mine)

        if mine:
            with trio.move_on_after(FLUSH_TIME):
                await exchange.wait_until(drained)
            for outputs in mine:
                outputs.drop_backlog("the device had not taken them when the run ended")
            with trio.move_on_after(SAFE_STATE_TIME) as scope:
                await exchange.wait_until(drained)
                if not self._announces:
                    scope.deadline = trio.current_time() + LINGER_TIME
                await exchange.wait_until(lambda: self._done)
        self.scope.cancel()
        await exchange.wait_until(lambda: self._done)
        for outputs in mine:
            outputs.abandon()


def _takes_task_status(device: Callable[..., Any]) -> bool:
    try:
        return "task_status" in inspect.signature(device).parameters
    except (TypeError, ValueError):
        return False


def _name(device: object, taken: set[str]) -> str:
    while isinstance(device, functools.partial):
        device = device.func
    has_text = type(device).__str__ is not object.__str__
    stem = printable(
        str(device) if has_text else getattr(device, "__name__", type(device).__name__)
    )
    twins = (f"{stem} #{number}" for number in range(2, len(taken) + 2))
    return next(name for name in (stem, *twins) if name not in taken)
