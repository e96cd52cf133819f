"""Takes over the terminal for a while, and gives it back as it was."""

from __future__ import annotations

import contextlib
import os
import re
import select
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any

from devsio.terminal.outlet import Outlet

ERASE_LINE = "\r\x1b[K"
_ENTER, _LEAVE = "\x1b[?1049h\x1b[?25l", "\x1b[?25h\x1b[?1049l"  # the other screen, no cursor
_KEY = re.compile(r"\x1b(?:\[[0-9;]*[@-~]|O[A-Z])|.", re.S)
_KEY_NAMES = {"A": "up", "B": "down", "H": "home", "1~": "home", "5~": "page up", "6~": "page down"}


class _Diverted:
    """Stands in for a stream, and hands what is written to a function."""

    def __init__(self, stream: IO[str], write: Callable[[str], object]) -> None:
        self._stream, self._write = stream, write

    def write(self, text: str) -> int:
        self._write(text)
        return len(text)

    def writelines(self, lines: Iterable[str]) -> None:
        self.write("".join(lines))

    def flush(self) -> None:
        """Each write is complete in itself."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextlib.contextmanager
def diverted(write: Callable[[IO[str], str], object]) -> Iterator[None]:
    """Send what models and loggers print to the terminal to ``write``, with its stream."""
    out, err = sys.stdout, sys.stderr
    stand_ins: list[Any] = [
        _Diverted(out, lambda text: write(out, text)),
        _Diverted(err, lambda text: write(err, text)),
    ]
    with (
        contextlib.redirect_stdout(stand_ins[0] if out.isatty() else out),
        contextlib.redirect_stderr(stand_ins[1] if err.isatty() else err),
    ):
        yield


@contextlib.contextmanager
def full_screen(stream: IO[str], on_print: Callable[[str], object]) -> Iterator[Outlet]:
    """The terminal's other screen. What is printed meanwhile comes out after it has closed."""
    with tempfile.SpooledTemporaryFile(
        1 << 20, "w+", encoding="utf-8", errors="backslashreplace"
    ) as printed:
        outlet = Outlet(stream)
        try:
            outlet.write(_ENTER)
            with diverted(lambda _, text: (printed.write(text), on_print(text))):
                yield outlet
        finally:
            outlet.close()
            stream.write(_LEAVE)
            printed.seek(0)
            shutil.copyfileobj(printed, stream)
            stream.flush()


@contextlib.contextmanager
def key_presses() -> Iterator[Callable[[], list[str]] | None]:
    """A function that gives the keys pressed since its last call, or None if none can be read."""
    if sys.platform == "win32" or not _has_keyboard():
        yield None
        return
    import termios
    import tty

    def pressed() -> list[str]:
        typed = os.read(0, 1024) if select.select([0], [], [], 0)[0] else b""
        return [_KEY_NAMES.get(key[2:], key) for key in _KEY.findall(typed.decode("latin-1"))]

    settings = termios.tcgetattr(0)
    tty.setcbreak(0, termios.TCSANOW)
    try:
        yield pressed
    finally:
        with contextlib.suppress(termios.error):  # the terminal may have been closed
            termios.tcsetattr(0, termios.TCSANOW, settings)


def _has_keyboard() -> bool:
    try:
        return os.tcgetpgrp(0) == os.getpgrp()  # a job in the background would be stopped
    except OSError:
        return False
