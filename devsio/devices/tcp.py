"""TCP, as a client and as a server."""

from __future__ import annotations

import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import ClassVar

import attrs
import trio

from devsio.devices.base import LINK_FAULTS, Connection, Disconnected, Session
from devsio.devices.framing import Framing
from devsio.devices.streams import FramedDevice, StreamConnection
from devsio.realtime.checks import counting, port_number

__all__ = ["TcpClient", "TcpServer"]

LOOPBACK = "127.0.0.1"
_STALL = 1.0  # how long one client may keep the others waiting
_GOODBYE = 0.5


@attrs.frozen(eq=False)
class TcpClient(FramedDevice):
    """A connection to a TCP server."""

    host: str
    port: int = attrs.field(validator=port_number)

    def _label(self) -> str:
        return f"tcp {self.host}:{self.port}"

    @contextlib.asynccontextmanager
    async def _connect(self, session: Session) -> AsyncIterator[Connection]:
        try:
            stream = await trio.open_tcp_stream(self.host, self.port)
        except OSError as error:
            cause = getattr(error.__cause__, "exceptions", [error])[0]
            raise Disconnected(f"cannot connect to {self.host}:{self.port}: {cause}") from error
        async with stream:
            yield StreamConnection(session, self.framing, stream)
            await _say_goodbye(stream)


async def _say_goodbye(stream: trio.SocketStream) -> None:
    # Closing with input unread sends a reset, which can wipe out the safe state on its way.
    with trio.move_on_after(_GOODBYE), contextlib.suppress(*LINK_FAULTS, trio.ClosedResourceError):
        await stream.send_eof()
        while await stream.receive_some():
            pass


@attrs.frozen(eq=False)
class TcpServer(FramedDevice):
    """Listens for TCP clients. Any of them may send, and each gets every output.

    Outputs wait in the queue while no client is connected.
    """

    port: int = attrs.field(validator=port_number)
    host: str = LOOPBACK
    max_clients: int = attrs.field(default=16, kw_only=True, validator=counting)
    _serves: ClassVar[bool] = True

    def _label(self) -> str:
        return f"tcp server {self.host}:{self.port}"

    @contextlib.asynccontextmanager
    async def _connect(self, session: Session) -> AsyncIterator[Connection]:
        async with listening(session, self.host, self.port, self.max_clients) as server:
            yield _Broadcast(session, self.framing, server)


class Server:
    """Accepts clients. The link is up while there is at least one."""

    def __init__(self, session: Session, listeners: list[trio.SocketListener], most: int) -> None:
        self.clients: dict[trio.SocketStream, trio.CancelScope] = {}
        self.arrivals = trio.lowlevel.ParkingLot()
        self._session = session
        self._listeners = listeners
        self._most = most

    async def serve(self, handle: Callable[[trio.SocketStream], Awaitable[None]]) -> None:
        async def attend(stream: trio.SocketStream) -> None:
            with self.clients[stream], contextlib.suppress(*LINK_FAULTS):
                await handle(stream)
            # When we are cancelled the stream stays open: there may be a safe state to send.
            del self.clients[stream]
            stream.socket.close()
            if not self.clients:
                self._session.set_up(False, "" if self._session.ending else "the last client left")

        async def accept(listener: trio.SocketListener) -> None:
            while True:
                stream = await listener.accept()
                if len(self.clients) >= self._most:
                    stream.socket.close()
                    self._session.link.report_dropped(f"a client beyond max_clients, {self._most}")
                    continue
                self.clients[stream] = trio.CancelScope()
                self._session.set_up(True)
                self.arrivals.unpark_all()
                nursery.start_soon(attend, stream)

        async with trio.open_nursery() as nursery:
            for listener in self._listeners:
                nursery.start_soon(accept, listener)


@contextlib.asynccontextmanager
async def listening(session: Session, host: str, port: int, most: int) -> AsyncIterator[Server]:
    try:
        listeners = await trio.open_tcp_listeners(port, host=host)
    except OSError as error:
        raise Disconnected(f"cannot listen on {host}:{port}: {error}") from error
    session.link.status.address = listeners[0].socket.getsockname()[:2]
    server = Server(session, listeners, most)
    try:
        yield server
        async with trio.open_nursery() as nursery:
            for stream in server.clients:
                nursery.start_soon(_say_goodbye, stream)
    finally:
        for endpoint in (*listeners, *server.clients):
            endpoint.socket.close()  # type: ignore[attr-defined]


@attrs.define
class _Broadcast:
    session: Session
    framing: Framing
    server: Server

    async def read(self) -> None:
        await self.server.serve(
            lambda stream: StreamConnection(self.session, self.framing, stream).read_to_end()
        )

    async def write(self, packet: bytes) -> None:
        clients = self.server.clients
        if not clients and not self.session.ending:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._cancel_at_end, nursery.cancel_scope)
                while not clients:
                    await self.server.arrivals.park()
                nursery.cancel_scope.cancel()
        delivered = False
        for stream, scope in list(clients.items()):
            try:
                with trio.fail_after(_STALL if len(clients) > 1 else float("inf")):
                    if not scope.cancel_called:
                        await stream.send_all(packet)
                        delivered = True
            except trio.TooSlowError:
                self.session.link.report_dropped("a client that stopped reading was cut off")
                scope.cancel()
            except (trio.BrokenResourceError, trio.ClosedResourceError):
                continue  # its reader finds out too, after taking what it had sent
        if not delivered:
            self.session.lose("an output, as no client is connected")

    async def _cancel_at_end(self, scope: trio.CancelScope) -> None:
        await self.session.until_ending()
        scope.cancel()

    async def flush(self) -> None:
        await trio.lowlevel.checkpoint()
