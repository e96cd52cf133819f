import fcntl
import os
import re
import select
import struct
import subprocess
import sys
import termios
import time
from pathlib import Path

ROOT = Path(__file__).parent.parent.parent
MODELS = str(Path(__file__).with_name("models.py"))
ESCAPES = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
DISPLAY_VARIABLES = ("NO_COLOR", "FORCE_COLOR", "COLUMNS", "LINES", "TTY_COMPATIBLE", "COLORTERM")
PATIENCE = 90  # seconds


def example(name):
    return str(ROOT / "examples" / f"{name}.py")


def environment(**extra):
    kept = {name: value for name, value in os.environ.items() if name not in DISPLAY_VARIABLES}
    return {**kept, "TERM": "xterm-256color", "PYTHONPATH": str(ROOT), "PYTHONUTF8": "1", **extra}


def squeezed(text):
    """The lines without their colours and alignment."""
    return [" ".join(line.split()) for line in ESCAPES.sub("", text).splitlines()]


class Terminal:
    """The devsio command in a pseudo-terminal of its own, which is its controlling terminal."""

    _START = (
        "import fcntl, sys, termios; fcntl.ioctl(0, termios.TIOCSCTTY, 0);"
        "from devsio.terminal.cli import main; sys.exit(main())"
    )

    def __init__(self, *words, columns=100, lines=30, folder=None, **variables):
        self.master, slave = os.openpty()
        self.resize(columns, lines)
        self.settings_before = termios.tcgetattr(self.master)
        self._bytes = b""
        self._seen = 0
        self.process = subprocess.Popen(
            [sys.executable, "-c", self._START, *map(str, words)],
            stdin=slave, stdout=slave, stderr=slave,
            cwd=folder, env=environment(**variables), start_new_session=True,
        )  # fmt: skip
        os.close(slave)

    @property
    def output(self):
        return self._bytes.decode(errors="replace")

    def resize(self, columns, lines):
        fcntl.ioctl(self.master, termios.TIOCSWINSZ, struct.pack("HHHH", lines, columns, 0, 0))

    def type(self, keys):
        os.write(self.master, keys.encode())

    def expect(self, pattern):
        """Read until the pattern shows, after what the last call matched."""
        deadline = time.monotonic() + PATIENCE
        while not (found := re.compile(pattern).search(ESCAPES.sub("", self.output), self._seen)):
            assert self._read(deadline), f"no {pattern!r} in\n{self.output[-3000:]}"
        self._seen = found.end()
        return found

    def wait(self):
        deadline = time.monotonic() + PATIENCE
        while self._read(deadline):
            pass
        return self.process.wait(10)

    def _read(self, deadline):
        left = deadline - time.monotonic()
        if left <= 0 or not select.select([self.master], [], [], left)[0]:
            return False
        try:
            data = os.read(self.master, 1 << 16)
        except OSError:  # the other end is closed
            return False
        self._bytes += data
        return bool(data)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.process.kill()
        self.process.wait()
        os.close(self.master)
