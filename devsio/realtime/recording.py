"""The recording file: a header, a line for each round with inputs or outputs, and an end line."""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Iterator, Sequence
from typing import IO, Any

import attrs

from devsio import values
from devsio.errors import DevsioError, UsageError
from devsio.kernel.coordinator import Coordinator
from devsio.kernel.monitor import Monitor
from devsio.time.rational import ZERO, Time

FORMAT = "devsio recording"
VERSION = 1
MAX_LINE = 2**24


class ReplayError(DevsioError):
    """A recording cannot be written or read, or a checked replay departs from it.

    For a difference, ``expected`` and ``actual`` are the two events. Either may be None.
    """

    def __init__(self, message: str, expected: Any = None, actual: Any = None) -> None:
        super().__init__(message)
        self.expected = expected
        self.actual = actual


def check_path(option: str, path: Any) -> str:
    if not isinstance(path, str | os.PathLike):
        raise UsageError(f'{option} takes a path, such as "run.jsonl", not {path!r}')
    return os.fsdecode(path)


class Recorder(Monitor):
    """Writes each round's line before a model sees its inputs: one that crashes us is kept."""

    def __init__(self, file: IO[bytes], coordinator: Coordinator, live: bool) -> None:
        self._file = file
        self._kernel = coordinator.kernel
        self._live = live
        self.within_instant = False
        self._round: dict[str, list[Any]] = {}

    def arrived(self, inputs: Sequence[tuple[str, Any]], returns: Sequence[int]) -> None:
        if not isinstance(now := self._kernel.agenda.time(), Time):
            raise ReplayError(f"cannot record an input at t={now}, which is not rational")
        for port, value in inputs:
            self._add("in", port, value)
        if returns:
            self._round.setdefault("back", []).extend(returns)

    def sent(self, port: str, value: Any) -> None:
        self._add("out", port, value)

    def delivered(self, mail: object) -> None:
        self._write_round()

    def round_ended(self) -> None:
        self.within_instant = bool(self._kernel.mail or self._kernel.agenda.soon)
        self._write_round()

    def _write_round(self) -> None:
        if self._round:
            line, self._round = self._round, {}
            self.write({**self.instant(), "round": self._kernel.round, **line})

    def instant(self) -> dict[str, Any]:
        now = self._kernel.agenda.time()
        return {"time": str(now)} | ({} if isinstance(now, Time) else {"near": float(now)})

    def write(self, line: dict[str, Any]) -> None:
        data = json.dumps(line).encode() + b"\n"
        if len(data) > MAX_LINE:
            raise ReplayError(f"cannot record t={line['time']}: over {MAX_LINE:,} bytes in a round")
        try:
            self._file.write(data)
            if self._live or "in" in line or "end" in line:
                self._file.flush()
        except OSError as error:
            raise ReplayError(f"cannot write the recording {self._file.name}: {error}") from error

    def _add(self, direction: str, port: str, value: Any) -> None:
        try:
            self._round.setdefault(direction, []).append([port, values.encode(value)])
        except values.EncodingError as error:
            self._round = {}
            where = f"port {port!r} at t={self._kernel.agenda.time()}"
            raise ReplayError(f"cannot record the message on {where}: {error}") from error


@contextlib.contextmanager
def open_recorder(path: str, coordinator: Coordinator) -> Iterator[Recorder]:
    kernel, live = coordinator.kernel, coordinator.on_outside is not None
    try:
        file = open(path, "wb")  # noqa: SIM115
    except OSError as error:
        raise ReplayError(f"cannot write the recording {path}: {error.strerror}") from error
    recorder = Recorder(file, coordinator, live)

    def write_end(how: str) -> None:
        recorder.write({**recorder.instant(), "round": kernel.round, "end": how})

    try:
        header = {"format": FORMAT, "version": VERSION, "model": coordinator.network.top.name}
        recorder.write({**header, "seed": kernel.seed, "realtime": live})
        recorder.attach(kernel)
        coordinator.network.listeners.append(recorder.sent)
        try:
            yield recorder
        except BaseException:
            with contextlib.suppress(ReplayError):
                write_end("interrupted")
            raise
        how = "stopped" if kernel.stopped else "finished"
        write_end("interrupted" if recorder.within_instant else how)
    finally:
        with contextlib.suppress(OSError):  # all was flushed, or that failure is on its way
            file.close()


@attrs.frozen
class Entry:
    """One line. Its values are still encoded, and ``end`` is empty unless it is the last."""

    number: int
    time: Time  # just above the instant, if that is not ``exact``
    text: str
    exact: bool
    round: int
    inputs: list[list[Any]] = attrs.field(factory=list)
    outputs: list[list[Any]] = attrs.field(factory=list)
    returns: list[int] = attrs.field(factory=list)
    end: str = ""


class Reader:
    """Reads a recording a line at a time, so a long one takes no more memory than a short one."""

    def __init__(self, path: str) -> None:
        self.path = path
        self._number = 0
        try:
            self._file = open(path, "rb")  # noqa: SIM115
        except OSError as error:
            raise ReplayError(f"cannot read the recording {path}: {error.strerror}") from error

    def close(self) -> None:
        self._file.close()

    def fault(self, number: int, problem: object) -> ReplayError:
        return ReplayError(f"{self.path}, line {number}: {problem}")

    def header(self) -> tuple[int, bool]:
        """The seed, and whether the run was in real time."""
        try:
            header = self._line()
        except ReplayError:
            header = None
        if header is None or header.get("format") != FORMAT:
            raise ReplayError(f"{self.path} is not a devsio recording. Make one with record=")
        if header.get("version") != VERSION:
            raise ReplayError(
                f"{self.path} is a recording of version {header.get('version')!r:.20}, and this "
                f"devsio reads version {VERSION}"
            )
        if type(header.get("seed")) is not int:
            raise self.fault(1, "the seed is missing")
        return header["seed"], bool(header.get("realtime"))

    def entries(self) -> Iterator[Entry]:
        """The lines after the header. A file that was cut short gets the end ``"cut"``."""
        last = Entry(1, ZERO, "0", True, -1)
        while (line := self._line()) is not None:
            entry = self._entry(line)
            if last.end:
                raise self.fault(entry.number, "it comes after the end line")
            earlier = (entry.time, entry.round + bool(entry.end)) <= (last.time, last.round)
            if earlier and last.exact:
                raise self.fault(entry.number, "it is not later than the line before")
            if not (last := entry).end:
                yield entry
        yield attrs.evolve(last, inputs=[], outputs=[], returns=[], end=last.end or "cut")

    def _line(self) -> dict[str, Any] | None:
        self._number += 1
        data = self._file.readline(MAX_LINE + 1)
        if len(data) > MAX_LINE:
            raise self.fault(self._number, f"it is longer than {MAX_LINE:,} bytes")
        try:
            line = json.loads(data)
        except (ValueError, RecursionError):
            if not data.endswith(b"\n"):
                return None
            line = None
        if not isinstance(line, dict):
            raise self.fault(self._number, "it is not a JSON object")
        return line

    def _entry(self, line: dict[str, Any]) -> Entry:
        text, round, near = line.get("time"), line.get("round"), line.get("near")
        inputs, outputs, returns = (line.get(key, []) for key in ("in", "out", "back"))
        well_formed = (
            line.keys() <= {"time", "near", "round", "in", "out", "back", "end"}
            and isinstance(text, str)
            and type(round) is int
            and isinstance(near, float | None)
            and _are_messages(inputs)
            and _are_messages(outputs)
            and isinstance(returns, list)
            and all(type(number) is int for number in returns)
            and line.get("end") in (None, "finished", "stopped", "interrupted")
        )
        if not well_formed:
            raise self.fault(self._number, "it is not a round or an end line")
        try:
            time = Time(line["time"] if near is None else near * (1 + 1e-13))
        except DevsioError as error:
            raise self.fault(self._number, error) from None
        if not time.is_finite or time < ZERO:
            raise self.fault(self._number, f"t={time} is not an instant")
        fields = line["time"], near is None, line["round"], inputs, outputs, returns
        return Entry(self._number, time, *fields, line.get("end") or "")


def _are_messages(messages: object) -> bool:
    return isinstance(messages, list) and all(
        isinstance(message, list) and len(message) == 2 and isinstance(message[0], str)
        for message in messages
    )
