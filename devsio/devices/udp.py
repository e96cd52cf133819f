"""UDP datagrams."""

from __future__ import annotations

import contextlib
import errno
import ipaddress
from collections.abc import AsyncIterator
from typing import Any

import attrs
import trio

from devsio.devices.base import Connection, Disconnected, Session
from devsio.devices.framing import Framing
from devsio.devices.streams import FramedDevice, routed
from devsio.devices.tcp import LOOPBACK
from devsio.errors import UsageError
from devsio.realtime.checks import port_number

__all__ = ["Udp"]


@attrs.frozen(eq=False)
class Udp(FramedDevice):
    """Receives on ``host`` and ``port``. Sends to ``send_to``, or else to whoever spoke last.

    Each datagram holds whole frames, and its last line needs no line end.
    """

    port: int = attrs.field(default=0, validator=port_number)
    host: str = LOOPBACK
    send_to: tuple[str, int] | None = attrs.field(default=None, kw_only=True)

    @send_to.validator
    def _check_send_to(self, field: attrs.Attribute[Any], address: object) -> None:
        match address:
            case [str(), port]:
                port_number(self, field, port)
            case None:
                pass
            case _:
                raise UsageError(f"send_to must be a (host, port) pair, not {address!r}")

    def _label(self) -> str:
        return f"udp {self.host}:{self.port}"

    @contextlib.asynccontextmanager
    async def _connect(self, session: Session) -> AsyncIterator[Connection]:
        datagrams = trio.socket.SOCK_DGRAM
        family, *_, local = (await trio.socket.getaddrinfo(self.host, self.port, 0, datagrams))[0]
        peer = None
        if self.send_to is not None:
            peer = (await trio.socket.getaddrinfo(*self.send_to, family, datagrams))[0][-1]
            if _is_loopback(local) and not _is_loopback(peer):
                raise UsageError(
                    f"a socket on {self.host} cannot reach {self.send_to[0]}. "
                    "Set host= to this machine's address on that network"
                )
        with trio.socket.socket(family, datagrams) as socket:
            try:
                await socket.bind(local)
            except OSError as error:
                raise Disconnected(f"cannot listen on {self.host}:{self.port}: {error}") from error
            session.link.status.address = socket.getsockname()[:2]
            yield _Datagrams(session, self.framing, socket, peer, follows=peer is None)


def _is_loopback(address: tuple[Any, ...]) -> bool:
    return ipaddress.ip_address(address[0]).is_loopback


@attrs.define
class _Datagrams:
    session: Session
    framing: Framing
    socket: trio.socket.SocketType
    peer: Any
    follows: bool

    async def read(self) -> None:
        while True:
            try:
                data, sender = await self.socket.recvfrom(65_535)
            except ConnectionResetError:  # how Windows reports that an earlier send found nobody
                continue
            self.session.heard()
            if self.follows:
                self.peer = sender
            for pair in routed(self.session, self.framing, self.framing.deframer().datagram(data)):
                self.session.link.inject(*pair)

    async def write(self, packet: bytes) -> None:
        if self.peer is None:
            return self.session.lose("an output, as there is no send_to and nobody has spoken yet")
        try:
            await self.socket.sendto(packet, self.peer)
        except OSError as error:
            if error.errno != errno.EMSGSIZE:
                raise
            self.session.lose(f"an output of {len(packet):,} bytes, too long for a datagram")

    async def flush(self) -> None:
        await trio.lowlevel.checkpoint()
