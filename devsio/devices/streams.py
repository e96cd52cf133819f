"""The part common to devices that carry framed bytes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import attrs
import trio

from devsio.devices.base import Device, Disconnected, Session
from devsio.devices.codec import Framing, Malformed
from devsio.devices.framing import Lines
from devsio.errors import UsageError
from devsio.realtime.link import describe

# Small, so that decoding a flood never keeps the coordinator waiting for long.
READ_SIZE = 512


def _check_framing(_: object, __: object, framing: object) -> None:
    if not isinstance(framing, Framing):
        raise UsageError(
            f"framing must be a Framing, such as ds.devices.JsonLines(), not {framing!r}"
        )


@attrs.frozen(kw_only=True, eq=False)
class FramedDevice(Device):
    framing: Framing = attrs.field(factory=Lines, validator=_check_framing)

    def _default_tag(self, position: int, port: str) -> Any:
        return port if self.framing.named_ports else position

    def _pack(self, tag: Any, value: Any) -> bytes:
        frame = self.framing.encode(value if tag is None else self.framing.tag(tag, value))
        if not isinstance(frame, bytes | bytearray):
            raise TypeError(f"encode must return bytes, not {type(frame).__name__}")
        if len(frame) > self.framing.max_size:
            raise ValueError(f"its frame is longer than max_size, {self.framing.max_size} bytes")
        return frame


def routed(
    session: Session, framing: Framing, messages: Iterable[Any]
) -> Iterator[tuple[str, Any]]:
    """The port and value of each good message. The others are reported."""
    for message in messages:
        if isinstance(message, Malformed):
            session.link.report_malformed(message.reason)
            continue
        try:
            tag, value = framing.untag(message) if session.binding.tagged else (None, message)
        except (ValueError, TypeError) as error:
            session.link.report_malformed(f"{message!r:.60} names no port: {describe(error)}")
            continue
        if pair := session.binding.route(tag, value):
            yield pair


@attrs.define
class StreamConnection:
    """Frames over a trio stream. With ``flow_control``, a full queue holds up the sender."""

    session: Session
    framing: Framing
    stream: trio.abc.Stream
    flow_control: bool = True

    async def read(self) -> None:
        await self.read_to_end()
        raise Disconnected("the other end closed the connection")

    async def read_to_end(self) -> None:
        session, deframer = self.session, self.framing.deframer()
        try:
            while data := await self.stream.receive_some(READ_SIZE):
                session.heard()
                for port, value in routed(session, self.framing, deframer.feed(bytes(data))):
                    if self.flow_control:
                        await session.link.put(port, value)
                    else:
                        session.link.inject(port, value)
        finally:
            for fragment in deframer.finish():
                session.link.report_malformed(fragment.reason)

    async def write(self, packet: bytes) -> None:
        await self.stream.send_all(packet)

    async def flush(self) -> None:
        await trio.lowlevel.checkpoint()
