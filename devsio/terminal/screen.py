"""Takes over the terminal for a while, and gives it back as it was."""

from __future__ import annotations

import contextlib
import os
import re
import select
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from typing import IO

from devsio.terminal.outlet import Outlet, diverted

ERASE_LINE = "\r\x1b[K"
_ENTER, _LEAVE = "\x1b[?1049h\x1b[?25l", "\x1b[?25h\x1b[?1049l"  # the other screen, no cursor
_KEY = re.compile(r"\x1b(?:\[[0-9;]*[@-~]|O[A-Z])|.", re.S)
_KEY_NAMES = {"A": "up", "B": "down", "H": "home", "1~": "home", "5~": "page up", "6~": "page down"}


@contextlib.contextmanager
def full_screen(stream: IO[str], on_print: Callable[[str], object]) -> Iterator[Outlet]:
    """The terminal's other screen. What is printed meanwhile comes out after it has closed."""
    with tempfile.SpooledTemporaryFile(
        1 << 20, "w+", encoding="utf-8", errors="backslashreplace"
    ) as printed:
        outlet = Outlet(stream)

        def keep(text: str) -> None:
            (outlet if printed.closed else printed).write(text)
            on_print(text)

        try:
            outlet.write(_ENTER)
            with diverted(keep):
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
