"""What all files share: their error, and writing whole lines while a run goes on."""

from __future__ import annotations

import contextlib
import os
import threading
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias, TypeVar

from trio.lowlevel import enable_ki_protection

from devsio.errors import DevsioError

T = TypeVar("T")
FilePath: TypeAlias = str | os.PathLike[str]

BATCH = 1000  # lines held in memory at most
_FLUSH_SECONDS = 0.2


class FileError(DevsioError, ValueError):
    """The file at ``path`` cannot be read or written. ``line`` counts from 1, or is None."""

    def __init__(self, path: FilePath, line: int | None, problem: str) -> None:
        self.path = os.fspath(path)
        self.line = line
        super().__init__(f"{self.path}{'' if line is None else f', line {line}'}: {problem}")


@contextlib.contextmanager
def reporting(path: FilePath, action: str) -> Iterator[None]:
    """Turn the system's refusal to ``action`` the file into a ``FileError``."""
    try:
        yield
    except OSError as error:
        raise FileError(path, None, f"cannot {action} it: {error.strerror or error}") from error


def by_extension(path: FilePath, choices: Mapping[str, T], what: str) -> T:
    """The choice that the file's extension names."""
    extension = os.path.splitext(path)[1].lower()
    if extension not in choices:
        raise FileError(path, None, f"the name of {what} must end in one of {', '.join(choices)}")
    return choices[extension]


class LineFile:
    """Lines on their way to a file. Use ``write``, or append to ``lines`` and ``flush`` at times.

    A thread flushes too, so that a slow or real-time run can be followed with ``tail -f``.
    """

    def __init__(self, path: FilePath) -> None:
        self.path = path
        self.lines: list[str] = []
        with reporting(path, "write"):
            self._file = open(path, "wb")  # noqa: SIM115
        self._lock = threading.Lock()
        self._failure: FileError | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_flushing, name="devsio file", daemon=True)
        self._thread.start()

    def write(self, line: str) -> None:
        self.lines.append(line)
        if len(self.lines) >= BATCH:
            self.flush()

    @enable_ki_protection
    def flush(self) -> None:
        with self._lock:
            if self._failure is not None:
                raise self._failure
            batch = self.lines[:]
            del self.lines[: len(batch)]
            try:
                with reporting(self.path, "write"):
                    self._file.write("".join(batch).encode("utf-8", "backslashreplace"))
                    self._file.flush()
            except FileError as error:
                self._failure = error
                raise

    @enable_ki_protection
    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        try:
            self.flush()
        finally:
            with contextlib.suppress(OSError):  # flush has reported it
                self._file.close()

    def _keep_flushing(self) -> None:
        with contextlib.suppress(FileError):  # the run's next flush raises it
            while not self._closing.wait(_FLUSH_SECONDS):
                if self.lines:
                    self.flush()


def ending_of(failure: BaseException | None) -> str:
    """How a run ended. Ctrl-C, a signal and a cancel scope all interrupt it."""
    if failure is None:
        return "finished"
    return "failed" if isinstance(failure, Exception) else "interrupted"


def claim(path: FilePath, services: dict[Any, Any]) -> None:
    """Refuse a file that this run already writes something else to."""
    claimed, real = services.setdefault("files written", set()), os.path.realpath(path)
    if real in claimed:
        raise FileError(path, None, "this run writes to it twice. Give each use a file of its own")
    claimed.add(real)
