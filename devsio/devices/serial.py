"""Serial ports: pyserial opens and configures them, and trio reads and writes."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import AsyncIterator
from typing import Any

import attrs
import trio

from devsio.devices.base import Connection, Disconnected, Session
from devsio.devices.streams import READ_SIZE, FramedDevice, StreamConnection
from devsio.devices.threads import in_thread, opened_in_thread
from devsio.extras import require
from devsio.realtime.checks import counting, duration, one_of, seconds

__all__ = ["Serial"]

_POLL = 0.05  # how soon a reading thread notices that it is no longer wanted


@attrs.frozen(eq=False)
class Serial(FramedDevice):
    """A serial port, by path (``/dev/ttyUSB0``, ``COM3``) or by any URL that pyserial knows.

    ``settle`` is how long to wait after opening, for a board that resets when its port is opened.
    """

    url: str = attrs.field(converter=os.fspath)
    baud: int = attrs.field(default=115200, validator=counting)
    bytesize: int = attrs.field(default=8, kw_only=True, validator=one_of(5, 6, 7, 8))
    parity: str = attrs.field(default="N", kw_only=True, validator=one_of(*"NEOMS"))
    stopbits: float = attrs.field(default=1, kw_only=True, validator=one_of(1, 1.5, 2))
    rtscts: bool = attrs.field(default=False, kw_only=True)
    xonxoff: bool = attrs.field(default=False, kw_only=True)
    settle: float = attrs.field(default=0.0, kw_only=True, converter=seconds, validator=duration)

    def _label(self) -> str:
        return f"serial {self.url}"

    @contextlib.asynccontextmanager
    async def _connect(self, session: Session) -> AsyncIterator[Connection]:
        serial = require("serial", "serial")

        def open_port() -> Any:
            try:
                return serial.serial_for_url(
                    self.url,
                    baudrate=self.baud,
                    bytesize=self.bytesize,
                    parity=self.parity,
                    stopbits=self.stopbits,
                    rtscts=self.rtscts,
                    xonxoff=self.xonxoff,
                    timeout=_POLL,
                )
            except OSError as error:
                # pyserial's frames and wording say no more than the system's reason does.
                reason = os.strerror(error.errno) if error.errno else error
                raise Disconnected(f"cannot open it: {reason}{_advice(error)}") from None

        async with opened_in_thread(open_port, lambda port: port.close()) as port:
            await trio.sleep(self.settle)
            has_descriptor = sys.platform != "win32" and type(port) is serial.Serial
            async with (
                _descriptor_stream(port) if has_descriptor else _ThreadStream(port) as stream
            ):
                # The system's buffer would overflow unseen if we stopped reading.
                yield _SerialConnection(session, self.framing, stream, False, port)


def _advice(error: OSError) -> str:
    if isinstance(error.__context__, PermissionError):
        return ". Join the group that owns the port (often 'dialout')"
    if isinstance(error.__context__, FileNotFoundError):
        return ". List the ports with: python -m serial.tools.list_ports"
    return ""


@attrs.define
class _SerialConnection(StreamConnection):
    port: Any = None

    async def flush(self) -> None:
        with contextlib.suppress(Exception):  # termios.error, if the other end has just gone
            await in_thread(self.port.flush)


def _descriptor_stream(port: Any) -> trio.abc.Stream:
    import termios

    try:
        settings = termios.tcgetattr(port.fileno())
        # pyserial leaves VMIN at 0, and then an idle port reads as end of file.
        settings[6][termios.VMIN], settings[6][termios.VTIME] = 1, 0
        termios.tcsetattr(port.fileno(), termios.TCSANOW, settings)
    except termios.error as error:
        raise Disconnected(f"cannot configure the port: {error}") from error
    return trio.lowlevel.FdStream(os.dup(port.fileno()))


class _ThreadStream(trio.abc.Stream):
    """For a port with no file descriptor: Windows, and pyserial's URLs."""

    def __init__(self, port: Any) -> None:
        self._port = port

    async def receive_some(self, max_bytes: int | None = None) -> bytes:
        while not (data := await trio.to_thread.run_sync(self._read)):
            pass
        return data

    def _read(self) -> bytes:
        data: bytes = self._port.read(1)
        with contextlib.suppress(OSError):  # keep what we have: the next read will raise again
            while data and len(data) < READ_SIZE and (waiting := self._port.in_waiting):
                data += self._port.read(min(waiting, READ_SIZE - len(data)))
        return data

    async def send_all(self, data: bytes | bytearray | memoryview) -> None:
        await in_thread(lambda: self._port.write(data))

    async def wait_send_all_might_not_block(self) -> None:
        await trio.lowlevel.checkpoint()

    async def aclose(self) -> None:
        await trio.lowlevel.checkpoint()
