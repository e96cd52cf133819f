"""A CAN bus, through any interface of python-can."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import AsyncIterator, Mapping
from typing import Any

import attrs
import trio

from devsio.devices.base import Connection, Device, Disconnected, Session
from devsio.devices.binding import Binding
from devsio.devices.threads import in_thread, opened_in_thread
from devsio.errors import UsageError
from devsio.extras import require
from devsio.realtime.checks import counting

__all__ = ["Can", "CanFrame"]

_STANDARD_IDS = 2**11
_POLL = 0.05
_SEND_TIMEOUT = 1.0


def _check_id(identifier: object, extended: bool = True) -> None:
    limit = 2**29 if extended else _STANDARD_IDS
    if not isinstance(identifier, int) or not 0 <= identifier < limit:
        raise UsageError(f"a CAN id is a number from 0 to {limit - 1:#x}, not {identifier!r}")


def _payload(data: Any) -> bytes:
    if not isinstance(data, bytes | bytearray | memoryview | list | tuple):
        raise UsageError(f"a CAN frame's data is bytes, not {type(data).__name__}")
    return bytes(data)


@attrs.frozen
class CanFrame:
    """One frame. An ``id`` above 0x7FF is ``extended`` unless said otherwise."""

    id: int
    data: bytes = attrs.field(default=b"", converter=_payload)
    extended: bool = attrs.field(
        default=attrs.Factory(lambda f: isinstance(f.id, int) and f.id >= _STANDARD_IDS, True)
    )
    remote: bool = False
    fd: bool = False

    def __attrs_post_init__(self) -> None:
        _check_id(self.id, self.extended)
        if len(self.data) > (64 if self.fd else 8):
            raise UsageError(
                f"a CAN frame holds 8 bytes, or 64 with fd=True, not {len(self.data)} bytes"
            )


@attrs.frozen(eq=False)
class Can(Device):
    """A CAN bus. A lone port carries `CanFrame` values.

    With ``to_port={id: port}`` or ``from_port={port: id}`` a port carries the data bytes of one id,
    and other ids are ignored. ``options`` go to ``can.Bus``.
    """

    channel: str | int
    interface: str = "socketcan"
    bitrate: int | None = attrs.field(
        default=None, kw_only=True, validator=attrs.validators.optional(counting)
    )
    options: Mapping[str, Any] = attrs.field(factory=dict, kw_only=True)

    def _label(self) -> str:
        return f"can {self.channel}"

    def _check(self, binding: Binding) -> None:
        for identifier in [*binding.inbound, *binding.outbound.values()]:
            if identifier is not None:
                _check_id(identifier)

    def _pack(self, tag: Any, value: Any) -> CanFrame:
        if tag is not None:
            return CanFrame(tag, value, fd=bool(self.options.get("fd")))
        if not isinstance(value, CanFrame):
            raise TypeError("send a ds.devices.CanFrame, or give the id in from_port={port: id}")
        return value

    @contextlib.asynccontextmanager
    async def _connect(self, session: Session) -> AsyncIterator[Connection]:
        can = require("can", "can")
        options = {**({"bitrate": self.bitrate} if self.bitrate else {}), **self.options}

        def open_bus() -> Any:
            try:
                return can.Bus(self.channel, self.interface, ignore_config=True, **options)
            except can.CanInterfaceNotImplementedError:
                raise
            except can.CanError as error:
                raise Disconnected(f"cannot open the bus: {error}") from error

        async with opened_in_thread(open_bus, lambda bus: bus.shutdown()) as bus:
            yield _Bus(session, can, bus)


@attrs.define
class _Bus:
    session: Session
    can: Any
    bus: Any

    async def read(self) -> None:
        unwanted, left = threading.Event(), threading.Event()

        def listen() -> None:
            try:
                while not unwanted.is_set():
                    self._receive()
            finally:
                left.set()

        try:
            await in_thread(listen)
        finally:
            unwanted.set()
            with trio.CancelScope(shield=True):  # most drivers must not be closed during a read
                await in_thread(lambda: left.wait(10 * _POLL))

    def _receive(self) -> None:
        session = self.session
        try:
            message = self.bus.recv(_POLL)
            if message is None:
                return
            if message.is_error_frame:
                raise ValueError("an error frame")
            frame = CanFrame(
                message.arbitration_id,
                message.data,
                message.is_extended_id,
                message.is_remote_frame,
                message.is_fd,
            )
        except (ValueError, LookupError, UsageError) as error:
            return session.link.report_malformed(str(error))
        except self.can.CanError as error:
            raise Disconnected(f"the bus failed: {error}") from error
        session.heard()
        if None in session.binding.inbound:
            session.deliver(None, frame)
        if frame.id in session.binding.inbound and not frame.remote:
            session.deliver(frame.id, frame.data)

    async def write(self, packet: CanFrame) -> None:
        message = self.can.Message(
            arbitration_id=packet.id,
            data=packet.data,
            is_extended_id=packet.extended,
            is_remote_frame=packet.remote,
            is_fd=packet.fd,
        )
        try:
            await in_thread(lambda: self.bus.send(message, _SEND_TIMEOUT))
        except self.can.CanError as error:
            raise Disconnected(f"the bus failed: {error}") from error

    async def flush(self) -> None:
        await trio.lowlevel.checkpoint()
