"""Single key presses, from the terminal."""

from __future__ import annotations

import codecs
import contextlib
import os
import re
import sys
from collections.abc import AsyncIterator, Iterator
from typing import Any

import attrs
import trio

from devsio.devices.base import Connection, Device, Disconnected, Finished, Session
from devsio.devices.binding import Binding, PortSpec, Usual
from devsio.errors import UsageError, suggest

__all__ = ["Keyboard"]

_ARROWS = {"A": "up", "B": "down", "C": "right", "D": "left"}
_NAMES = {
    " ": "space",
    "\n": "enter",
    "\r": "enter",
    "\t": "tab",
    "\x1b": "escape",
    "\x7f": "backspace",
    "\b": "backspace",
    **{f"\x1b{lead}{letter}": name for lead in "[O" for letter, name in _ARROWS.items()},
}
_KEY = re.compile(r"\x1b(?:\[[0-9;]*[@-~]|O[A-Z])|.", re.S)
_WINDOWS_ARROWS = {"H": "\x1b[A", "P": "\x1b[B", "M": "\x1b[C", "K": "\x1b[D"}


@attrs.frozen(kw_only=True, eq=False)
class Keyboard(Device):
    """Sends each key as it is pressed: its character, or a name such as ``"space"`` or ``"up"``.

    With ``to_port={key: port}`` other keys are ignored. The key ``stop_key`` ends the run.
    """

    to_port: PortSpec = attrs.field(default=Usual("key"))
    from_port: PortSpec = attrs.field(default=None, init=False)
    stop_key: str | None = None
    fd: int = 0

    def _label(self) -> str:
        return "keyboard"

    def _pack(self, tag: Any, value: Any) -> Any:
        raise TypeError("a keyboard takes no output")

    def _check(self, binding: Binding) -> None:
        names = sorted(set(_NAMES.values()))
        for key in [*binding.inbound, self.stop_key]:
            if (
                key is not None
                and key not in names
                and not (isinstance(key, str) and len(key) == 1)
            ):
                raise UsageError(f"{key!r} is not one character or a key. {suggest(key, names)}")

    @contextlib.asynccontextmanager
    async def _connect(self, session: Session) -> AsyncIterator[Connection]:
        with _unbuffered(self.fd):
            yield _Keys(self, session)


@contextlib.contextmanager
def _unbuffered(fd: int) -> Iterator[None]:
    if sys.platform == "win32" or not os.isatty(fd):
        yield
        return
    import termios
    import tty

    try:
        saved = termios.tcgetattr(fd)
        tty.setcbreak(fd, termios.TCSANOW)  # not raw: Ctrl-C must still work
    except termios.error as error:
        raise Disconnected(f"cannot set up the terminal: {error}") from error
    try:
        yield
    finally:
        with contextlib.suppress(termios.error):
            termios.tcsetattr(fd, termios.TCSANOW, saved)


@attrs.define
class _Keys:
    keyboard: Keyboard
    session: Session

    async def read(self) -> None:
        binding, link = self.session.binding, self.session.link
        decoder = codecs.getincrementaldecoder("utf-8")("replace")
        while data := await self._receive():
            self.session.heard()
            for typed in _KEY.findall(decoder.decode(data)):
                key = _NAMES.get(typed, typed)
                if self.keyboard.stop_key in (key, typed):
                    link.stop()
                    await trio.sleep_forever()
                for tag in {None, key, typed} & binding.inbound.keys():
                    if message := binding.route(tag, key):
                        await link.put(*message)
        raise Finished("the input ended")

    async def _receive(self) -> bytes:
        fd = self.keyboard.fd
        if sys.platform == "win32":
            import msvcrt

            while not msvcrt.kbhit():
                await trio.sleep(0.01)
            key = msvcrt.getwch()
            return (_WINDOWS_ARROWS.get(msvcrt.getwch(), key) if key in "\0\xe0" else key).encode()
        # The descriptor stays blocking, as the shell and our own output share that flag.
        try:
            await trio.lowlevel.wait_readable(fd)
        except PermissionError:  # a plain file cannot be polled, and is always ready
            await trio.lowlevel.checkpoint()
        return os.read(fd, 256)

    async def write(self, packet: Any) -> None:
        raise TypeError("a keyboard takes no output")

    async def flush(self) -> None:
        await trio.lowlevel.checkpoint()
