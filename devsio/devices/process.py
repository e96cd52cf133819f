"""A child process, through its standard input and output."""

from __future__ import annotations

import contextlib
import os
import shlex
import signal
import subprocess
import sys
from collections.abc import AsyncIterator, Mapping
from typing import Any

import attrs
import trio

from devsio.devices.base import Connection, Disconnected, Finished, Session
from devsio.devices.streams import FramedDevice, StreamConnection
from devsio.errors import UsageError

__all__ = ["Subprocess"]

_PATIENCE = 1.0  # after closing its input, and again after asking it to terminate


def _arguments(command: Any) -> tuple[str, ...]:
    try:
        if isinstance(command, str):
            command = shlex.split(command, posix=sys.platform != "win32")
        words = tuple(map(os.fspath, [command] if isinstance(command, os.PathLike) else command))
    except (TypeError, ValueError) as error:
        raise UsageError(f"a command is a list of strings, not {command!r}: {error}") from None
    if not words:
        raise UsageError("the command is empty")
    return words


@attrs.frozen(eq=False)
class Subprocess(FramedDevice):
    """Runs ``command``, with no shell. Any exit status but 0 is a lost link.

    When the run ends its input is closed. If it stays, it is terminated, and then killed.
    """

    command: tuple[str, ...] = attrs.field(converter=_arguments)
    cwd: str | os.PathLike[str] | None = attrs.field(default=None, kw_only=True)
    env: Mapping[str, str] | None = attrs.field(default=None, kw_only=True, repr=False)

    def _label(self) -> str:
        return f"process {os.path.basename(self.command[0])}"

    @contextlib.asynccontextmanager
    async def _connect(self, session: Session) -> AsyncIterator[Connection]:
        # A group of its own keeps Ctrl-C from ending it before it has had its safe state.
        apart: dict[str, Any] = {"start_new_session": True}
        if sys.platform == "win32":
            apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
        process = await trio.lowlevel.open_process(
            self.command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=self.cwd,
            env=None if self.env is None else {**os.environ, **self.env},
            **apart,
        )
        assert process.stdio is not None
        session.link.status.address = process.pid
        try:
            yield _Child(session, self.framing, process.stdio, True, process)
        finally:
            with trio.CancelScope(shield=True):
                await _dismiss(process, process.stdio)


async def _dismiss(process: trio.Process, pipes: trio.StapledStream[Any, Any]) -> None:
    await pipes.send_eof()
    with trio.move_on_after(_PATIENCE):
        async for _ in pipes:  # it may have to finish writing before it can read the rest
            pass
        await process.wait()
    for forcibly in (False, True):
        if process.returncode is None:
            if sys.platform == "win32":
                process.kill()
            else:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL if forcibly else signal.SIGTERM)
            with trio.move_on_after(_PATIENCE):
                await process.wait()
    await pipes.aclose()


@attrs.define
class _Child(StreamConnection):
    process: Any = None

    async def read(self) -> None:
        await self.read_to_end()
        if (status := await self.process.wait()) == 0:
            raise Finished("the process ended")
        how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        raise Disconnected(f"the process {how}")

    async def write(self, packet: bytes) -> None:
        try:
            await self.stream.send_all(packet)
        except trio.BrokenResourceError:  # the reader will say why, after its last words
            self.session.lose("an output, as the process has closed its input")
