"""Writes to the terminal without ever making a real-time run wait for it."""

from __future__ import annotations

import contextlib
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any, cast

MAX_BACKLOG = 100_000  # pieces of text
_PERIOD = 0.02  # seconds between writes
_BATCH = 200  # pieces joined at once: the run cannot go on meanwhile


class Outlet:
    """Hands text to a thread, which is the one to wait if the terminal is slow or stopped.

    Past ``MAX_BACKLOG`` pieces, new ones are left out, and a line in their place counts them.
    """

    def __init__(self, stream: IO[str]) -> None:
        self._stream = stream
        self._backlog: deque[str] = deque()
        self._left_out = 0
        self._failure: Exception | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._drain, name="devsio terminal", daemon=True)
        self._thread.start()

    @property
    def is_behind(self) -> bool:
        return bool(self._backlog)

    def write(self, text: str) -> None:
        """Raises what an earlier write met with, such as a closed pipe."""
        if self._failure is not None:
            raise self._failure
        if self._closing.is_set():  # a logger may have kept the stand-in for its stream
            self._stream.write(text)
        elif len(self._backlog) >= (MAX_BACKLOG // 2 if self._left_out else MAX_BACKLOG):
            self._left_out += 1
        else:
            if self._left_out:
                self._own_up()
            self._backlog.append(text)

    def close(self) -> None:
        """Wait until everything is written."""
        if self._left_out:
            self._own_up()
        self._closing.set()
        self._thread.join()

    def _own_up(self) -> None:
        self._backlog.append(f"… {self._left_out:,} left out: the terminal could not keep up\n")
        self._left_out = 0

    def _drain(self) -> None:
        backlog, closing = self._backlog, False
        try:
            while not closing:
                closing = self._closing.wait(_PERIOD)
                while backlog:
                    batch = [backlog.popleft() for _ in range(min(len(backlog), _BATCH))]
                    self._stream.write("".join(batch))
                    self._stream.flush()
        except Exception as error:
            self._failure = error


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
def diverted(write: Callable[[str], object]) -> Iterator[None]:
    """Send what models and loggers print to the terminal to ``write`` instead."""
    out, err = (
        cast(IO[str], _Diverted(stream, write)) if stream.isatty() else stream
        for stream in (sys.stdout, sys.stderr)
    )
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        yield


@contextlib.contextmanager
def open_writer(stream: IO[str], *, paced: bool) -> Iterator[Callable[[str], object]]:
    """A function that writes to ``stream``: through an ``Outlet`` if the run is ``paced``."""
    if paced:
        with contextlib.closing(Outlet(stream)) as outlet, contextlib.ExitStack() as stack:
            if stream.isatty():  # or one warning would wait for the terminal after all
                stack.enter_context(diverted(outlet.write))
            yield outlet.write
    else:
        yield stream.write
        stream.flush()
