"""What the built-in devices share: port binding, reconnection, the watchdog and the safe state."""

from __future__ import annotations

import abc
import math
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from typing import Any, ClassVar, Protocol, get_args

import attrs
import trio

from devsio.devices.binding import Binding, Converters, PortSpec, Usual
from devsio.errors import DevsioError, UsageError
from devsio.realtime.attachment import first_leaf
from devsio.realtime.checks import counting, interval, one_of, optional_seconds, seconds
from devsio.realtime.link import QUEUE_SIZE, Link, Outputs, Overflow, describe, logger

RETRY_EVERY = 0.5


class Disconnected(DevsioError, ConnectionError):
    """The other end is gone, or was never there."""


class Finished(Exception):
    """The other end had its say and left, as it should."""


LINK_FAULTS = (OSError, trio.BrokenResourceError)


class Connection(Protocol):
    """One open connection of a device."""

    async def read(self) -> None:
        """Hand what arrives to the session, until cancelled or the connection is lost."""

    async def write(self, packet: Any) -> None:
        """Send something that the device's ``_pack`` returned."""

    async def flush(self) -> None:
        """Wait until what was written has left this process."""


def _retry_interval(value: Any) -> float | None:
    if value is None or isinstance(value, bool):
        return RETRY_EVERY if value else None
    return seconds(value)


@attrs.frozen(kw_only=True, eq=False)
class Device(abc.ABC):
    """A blueprint of a connection. Like a model, it is not changed by a run."""

    to_port: PortSpec = attrs.field(default=Usual("rx"))
    from_port: PortSpec = attrs.field(default=Usual("tx"))
    parse: Converters = None
    format: Converters = None
    safe_state: Mapping[str, Any] | Sequence[Any] = ()
    status_port: str | None = None
    reconnect: float | None = attrs.field(
        default=None, converter=_retry_interval, validator=attrs.validators.optional(interval)
    )
    silence: float | None = attrs.field(
        default=None, converter=optional_seconds, validator=attrs.validators.optional(interval)
    )
    queue_size: int = attrs.field(default=QUEUE_SIZE, validator=counting)
    overflow: Overflow = attrs.field(default="raise", validator=one_of(*get_args(Overflow)))
    open_timeout: float = attrs.field(default=10.0, converter=seconds, validator=interval)
    name: str | None = None

    _serves: ClassVar[bool] = False  # a server is open before anyone is connected to it

    async def __call__(
        self, link: Link, *, task_status: trio.TaskStatus[None] = trio.TASK_STATUS_IGNORED
    ) -> None:
        await Session(self, link, task_status.started).run()

    def __str__(self) -> str:
        return self.name or self._label()

    @abc.abstractmethod
    def _label(self) -> str:
        """The default name. It holds no secret."""

    @abc.abstractmethod
    def _connect(self, session: Session) -> AbstractAsyncContextManager[Connection]:
        """Open one connection, or raise OSError."""

    @abc.abstractmethod
    def _pack(self, tag: Any, value: Any) -> Any:
        """Make ``value`` ready to write. ``tag`` is None if the device has a single port."""

    def _default_tag(self, position: int, port: str) -> Any:
        """The tag of a port that was given in a list."""
        return port

    def _check(self, binding: Binding) -> None:
        """Refuse, before anything is opened, tags that this transport cannot use."""
        del binding


class Session:
    """One device in one run, over however many connections that takes."""

    def __init__(self, device: Device, link: Link, started: Callable[[], None]) -> None:
        link.limit(device.queue_size, device.overflow)
        self.link = link
        self.binding = Binding(device, link)
        device._check(self.binding)
        self._device = device
        self._started: Callable[[], None] | None = started
        self._up: bool | None = None
        self._changing = threading.Lock()
        self._last_heard = 0.0
        self._clock = trio.lowlevel.current_clock()
        safe_state = self.binding.safe_state(device.safe_state)
        for port, value in safe_state:
            self._pack(port, value)  # better to fail now than when it is needed
        self._has_safe_state = bool(safe_state)
        self._outputs: Outputs | None = None
        if self.binding.outbound:
            self._outputs = link.outputs(*self.binding.outbound, last=safe_state)

    @property
    def ending(self) -> bool:
        return self._outputs is not None and self._outputs.closed.is_set()

    async def until_ending(self) -> None:
        await (self._outputs.closed.wait() if self._outputs else trio.sleep_forever())

    def heard(self) -> None:
        """Tell the watchdog that the other end is alive. Safe from any thread."""
        self._last_heard = self._clock.current_time()
        if not self._up:
            self.set_up(True)

    def deliver(self, tag: Any, value: Any) -> None:
        """Pass on a value that arrived. Safe from any thread."""
        if message := self.binding.route(tag, value):
            self.link.inject(*message)

    def set_up(self, up: bool, reason: str = "") -> None:
        """Record a change of the link's state, and tell the model once."""
        with self._changing:
            if up != self._up:
                self._up, self._last_heard = up, self._clock.current_time()
                self.link.report_link(up, reason)
                if self._device.status_port is not None:
                    self.link.inject(self._device.status_port, up)

    async def run(self) -> None:
        device = self._device
        while True:
            was_ending = self.ending
            try:
                await self._use_connection()
                return
            except Exception as error:
                fault = first_leaf(error)
            if not isinstance(fault, (Finished, *LINK_FAULTS)):
                raise fault
            if device.reconnect is None:
                return await self._give_up(fault)
            self.set_up(False, describe(fault))
            self._report_started()
            if was_ending or (self.ending and not self._has_safe_state):
                return await self._discard_outputs()
            with trio.move_on_after(device.reconnect):
                await self.until_ending()  # then one last try, for the sake of the safe state

    async def _give_up(self, fault: BaseException) -> None:
        if isinstance(fault, Finished):
            self.set_up(False)
        elif self._started is None and (self._device.status_port is not None or self.ending):
            self.set_up(False, describe(fault))
        else:
            self.link.status.disconnects += bool(self._up)
            self.link.fail(fault)
        self.link.detach()
        self._report_started()
        await self._discard_outputs()

    async def _discard_outputs(self) -> None:
        if self._outputs is not None:
            async for event in self._outputs:
                self.lose(f"an output on {event.port!r}, as the link is down")
        if self._has_safe_state:
            logger.error(
                "%s: its safe state was not sent, as the link is down", self.link.status.name
            )

    def lose(self, reason: str) -> None:
        """Count an output that was taken from the queue, but not delivered."""
        self.link.status.sent -= 1
        self.link.report_dropped(reason)

    def _report_started(self) -> None:
        if self._started is not None:
            self._started()
            self._started = None

    async def _use_connection(self) -> None:
        device = self._device
        with trio.move_on_after(device.open_timeout) as opening:
            async with device._connect(self) as connection, trio.open_nursery() as nursery:
                opening.deadline = math.inf
                self.set_up(not device._serves)
                self._report_started()
                nursery.start_soon(self._read, connection)
                if device.silence is not None:
                    nursery.start_soon(self._watch, device.silence)
                await self._write(connection)
                await connection.flush()
                nursery.cancel_scope.cancel()
        if opening.cancelled_caught:
            raise Disconnected(f"it did not open within open_timeout, {device.open_timeout:g} s")

    async def _read(self, connection: Connection) -> None:
        try:
            await connection.read()
        except Exception as error:
            fault = first_leaf(error)
            if isinstance(fault, (Finished, *LINK_FAULTS)):
                raise
            self.link.fail(fault)  # the connection is sound, and still has the safe state to carry

    async def _write(self, connection: Connection) -> None:
        if self._outputs is None:
            await trio.sleep_forever()
            return
        async for event in self._outputs:
            try:
                packet = self._pack(event.port, event.value)
            except UsageError as error:
                self.link.status.sent -= 1
                self.link.fail(error)
                continue
            try:
                await connection.write(packet)
            except BaseException:
                self.lose(f"an output on {event.port!r} was cut off while it was being written")
                raise

    def _pack(self, port: str, value: Any) -> Any:
        try:
            return self._device._pack(*self.binding.outgoing(port, value))
        except Exception as error:
            raise UsageError(
                f"cannot send {value!r:.80} from port {port!r}: {describe(error)}"
            ) from error

    async def _watch(self, silence: float) -> None:
        reason = f"nothing was heard for {silence:g} s"
        while not self.ending:
            if self._up and trio.current_time() >= self._last_heard + silence:
                if self._device.reconnect is not None and not self._device._serves:
                    raise Disconnected(reason)
                if self._device.status_port is None and self._device.reconnect is None:
                    return self.link.fail(reason)
                self.set_up(False, reason)
            await trio.sleep_until(
                (self._last_heard if self._up else trio.current_time()) + silence
            )
