"""Modbus through pymodbus: a client that polls, and a server for a PLC to poll."""

from __future__ import annotations

import contextlib
import struct
import threading
from collections.abc import AsyncIterator, Sequence
from typing import Any, ClassVar, Literal

import attrs
import trio

from devsio.devices.base import Connection, Device, Disconnected, Session
from devsio.devices.binding import Binding, PortSpec
from devsio.devices.registers import Point, blocks
from devsio.devices.tcp import LOOPBACK, Server, listening
from devsio.devices.threads import in_thread, opened_in_thread
from devsio.errors import DevsioError, UsageError
from devsio.extras import require
from devsio.realtime.checks import (
    counting,
    interval,
    one_of,
    port_number,
    seconds,
)

__all__ = ["ModbusClient", "ModbusServer"]

_READERS = {
    "coil": "read_coils",
    "discrete": "read_discrete_inputs",
    "holding": "read_holding_registers",
    "input": "read_input_registers",
}
_TABLE_OF_FUNCTION = {2: "discrete", 4: "input"}
_TABLE_OF_FUNCTION |= dict.fromkeys((1, 5, 15), "coil") | dict.fromkeys(
    (3, 6, 16, 22, 23), "holding"
)
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _ILLEGAL_VALUE = 1, 2, 3
_LAST_POLL = 1.0  # how long a server stays, so that its clients can read the safe state


@attrs.frozen(kw_only=True, eq=False)
class _Modbus(Device):
    to_port: PortSpec = None
    from_port: PortSpec = None
    word_order: Literal["big", "little"] = attrs.field(
        default="big", validator=one_of("big", "little")
    )

    def _points(self, tags: Any) -> dict[str, Point]:
        return {tag: Point.parse(tag, self.word_order) for tag in tags}

    def _check(self, binding: Binding) -> None:
        read, written = self._points(binding.inbound), self._points(binding.outbound.values())
        for tag, point in (read if self._serves else written).items():
            if not point.writable:
                raise UsageError(f"a client cannot write {tag!r}. Use a coil or a holding register")

    def _pack(self, tag: Any, value: Any) -> tuple[Point, list[int]]:
        point = Point.parse(tag, self.word_order)
        return point, point.to_words(value)


@attrs.frozen(eq=False)
class ModbusClient(_Modbus):
    """Polls the points in ``to_port`` each ``period``, and writes those in ``from_port``.

    A point is delivered when first read and when it changes, or with ``every_poll`` each time.
    With ``baud``, ``host`` is a serial port and the protocol is Modbus RTU.
    """

    host: str
    port: int = attrs.field(default=502, validator=port_number)
    unit: int = attrs.field(default=1, kw_only=True)
    period: float = attrs.field(default=0.1, kw_only=True, converter=seconds, validator=interval)
    every_poll: bool = attrs.field(default=False, kw_only=True)
    timeout: float = attrs.field(default=1.0, kw_only=True, converter=seconds, validator=interval)
    baud: int | None = attrs.field(
        default=None, kw_only=True, validator=attrs.validators.optional(counting)
    )
    parity: str = attrs.field(default="N", kw_only=True, validator=one_of(*"NEO"))

    @unit.validator
    def _check_unit(self, _: object, unit: object) -> None:
        if not isinstance(unit, int) or not 0 <= unit <= 255:
            raise UsageError(f"unit must be 0 to 255, not {unit!r}")

    def _label(self) -> str:
        return f"modbus {self.host}" if self.baud else f"modbus {self.host}:{self.port}"

    @contextlib.asynccontextmanager
    async def _connect(self, session: Session) -> AsyncIterator[Connection]:
        clients = require("pymodbus.client", "modbus")

        def connect() -> _Poller:
            common = {"timeout": self.timeout, "retries": 0}
            if self.baud:
                require("serial", "serial")
                client = clients.ModbusSerialClient(
                    self.host, baudrate=self.baud, parity=self.parity, **common
                )
            else:
                client = clients.ModbusTcpClient(self.host, port=self.port, **common)
            if not client.connect():
                raise Disconnected("cannot connect to the Modbus server")
            return _Poller(self, session, client)

        async with opened_in_thread(connect, _Poller.close) as poller:
            yield poller


@attrs.define
class _Poller:
    device: ModbusClient
    session: Session
    client: Any
    turn: trio.Lock = attrs.field(factory=trio.Lock)
    in_use: threading.Lock = attrs.field(factory=threading.Lock)

    def close(self) -> None:
        # pymodbus would open the connection again for a request that we have left behind.
        with self.in_use:
            client, self.client = self.client, None
            client.close()

    async def read(self) -> None:
        points = self.device._points(self.session.binding.inbound)
        spans, period = blocks(list(points.values())), self.device.period
        known: dict[str, list[int]] = {}
        due = trio.current_time()
        while points and not self.session.ending:
            words: dict[tuple[str, int], int] = {}
            for table, span in spans:
                reply = await self._ask(_READERS[table], span.start, count=len(span))
                values = reply.registers or reply.bits
                if len(values) < len(span):
                    raise Disconnected(f"the reply for {table}:{span.start} is too short")
                words.update(((table, at), word) for at, word in zip(span, values, strict=False))
            for tag, point in points.items():
                latest = [words[point.table, address] for address in point.addresses]
                if self.device.every_poll or known.get(tag) != latest:
                    known[tag] = latest
                    self.session.deliver(tag, point.from_words(latest))
            due = max(due + period, trio.current_time())
            await trio.sleep_until(due)

    async def write(self, packet: tuple[Point, list[int]]) -> None:
        point, words = packet
        try:
            if point.kind is None:
                await self._ask("write_coil", point.address, words[0])
            elif len(words) == 1:
                await self._ask("write_register", point.address, words[0])
            else:
                await self._ask("write_registers", point.address, words)
        except UsageError as error:  # the other points still need their safe state
            self.session.link.status.sent -= 1
            self.session.link.fail(error)

    async def flush(self) -> None:
        async with self.turn:
            pass

    async def _ask(self, method: str, address: int, *args: Any, **options: Any) -> Any:
        def call() -> Any:
            with self.in_use:
                if self.client is None:
                    raise Disconnected("the connection is closed")
                request = getattr(self.client, method)
                return request(address, *args, device_id=self.device.unit, **options)

        try:
            async with self.turn:
                reply = await in_thread(call)
        except require("pymodbus.exceptions", "modbus").ModbusException as error:
            raise Disconnected(str(error)) from error
        if reply.isError():
            code = reply.exception_code
            text = f"the server refused {method} at address {address}, with exception code {code}"
            if code in (_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _ILLEGAL_VALUE):
                raise UsageError(f"{text}. Addresses count from 0, and the unit may differ")
            raise Disconnected(text)
        self.session.heard()
        return reply


@attrs.frozen(eq=False)
class ModbusServer(_Modbus):
    """A Modbus TCP server for any unit id. Only the points that are bound to ports exist.

    Outputs set the points in ``from_port``. Each write to a point in ``to_port`` is an input.
    """

    port: int = attrs.field(default=502, validator=port_number)
    host: str = LOOPBACK
    max_clients: int = attrs.field(default=16, kw_only=True, validator=counting)
    _serves: ClassVar[bool] = True

    def _label(self) -> str:
        return f"modbus server {self.host}:{self.port}"

    @contextlib.asynccontextmanager
    async def _connect(self, session: Session) -> AsyncIterator[Connection]:
        require("pymodbus.pdu", "modbus")
        async with listening(session, self.host, self.port, self.max_clients) as server:
            yield _Tables(self, session, server)


class _Tables:
    """The tables, in the shape that pymodbus's requests expect of a datastore."""

    def __init__(self, device: ModbusServer, session: Session, server: Server) -> None:
        self._session = session
        self._server = server
        self._pdu = require("pymodbus.pdu", "modbus")
        self._refusal = require("pymodbus.constants", "modbus").ExcCodes(_ILLEGAL_ADDRESS)
        self._inputs = device._points(session.binding.inbound)
        outputs = device._points(session.binding.outbound.values())
        self._writable = {cell for point in self._inputs.values() for cell in _cells(point)}
        self._words = dict.fromkeys(self._writable, 0)
        self._words |= {cell: 0 for point in outputs.values() for cell in _cells(point)}
        self._unseen: set[tuple[str, int]] = set()

    async def read(self) -> None:
        await self._server.serve(self._converse)

    async def write(self, packet: tuple[Point, list[int]]) -> None:
        point, words = packet
        self._words.update(zip(_cells(point), words, strict=True))
        if self._session.ending:
            self._unseen.update(_cells(point))

    async def flush(self) -> None:
        with trio.move_on_after(_LAST_POLL):
            while self._unseen and self._server.clients:
                await trio.sleep(0.01)
        await trio.sleep(0.01 if self._server.clients else 0)  # the last reply is on its way

    async def _converse(self, stream: trio.SocketStream) -> None:
        buffer = bytearray()
        async for data in stream:
            buffer += data
            while len(buffer) >= 7:
                transaction, protocol, length, unit = struct.unpack_from(">HHHB", buffer)
                if protocol != 0 or not 2 <= length <= 254:
                    # Nothing marks where a request starts, so the client has to connect again.
                    return self._session.link.report_malformed("not a Modbus TCP request")
                if len(buffer) < 6 + length:
                    break
                self._session.heard()
                reply = await self._answer(bytes(buffer[7 : 6 + length]), unit)
                del buffer[: 6 + length]
                header = struct.pack(">HHHB", transaction, 0, len(reply) + 1, unit)
                await stream.send_all(header + reply)

    async def _answer(self, request: bytes, unit: int) -> bytes:
        function = request[0]
        if function not in _TABLE_OF_FUNCTION:
            return bytes([function | 0x80, _ILLEGAL_FUNCTION])
        try:
            reply = await self._pdu.DecodePDU(True).decode(request).datastore_update(self, unit)
            return bytes([reply.function_code, *self._pdu.DecodePDU(True).encode(reply)])
        except DevsioError:
            raise
        except Exception as error:  # pymodbus has no one type for a request that it cannot read
            self._session.link.report_malformed(f"{request[:40].hex()}: {error}")
            return bytes([function | 0x80, _ILLEGAL_VALUE])

    async def async_getValues(self, unit: int, function: int, address: int, count: int = 1) -> Any:
        cells = [(_TABLE_OF_FUNCTION[function], address + offset) for offset in range(count)]
        if not all(cell in self._words for cell in cells):
            return self._refusal
        self._unseen.difference_update(cells)
        return [self._words[cell] for cell in cells]

    async def async_setValues(
        self, unit: int, function: int, address: int, values: Sequence[int]
    ) -> Any:
        table = _TABLE_OF_FUNCTION[function]
        written = {(table, address + offset): value for offset, value in enumerate(values)}
        if not written.keys() <= self._writable:
            return self._refusal
        self._words |= written
        for tag, point in self._inputs.items():
            if not written.keys().isdisjoint(cells := _cells(point)):
                self._session.deliver(tag, point.from_words([self._words[c] for c in cells]))
        return None


def _cells(point: Point) -> list[tuple[str, int]]:
    return [(point.table, address) for address in point.addresses]
