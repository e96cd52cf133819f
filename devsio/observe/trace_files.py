"""Opens a trace file in the format that its name asks for, and reads JSON Lines back."""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Callable, Iterator
from typing import Any, Protocol

from devsio.kernel.coordinator import Coordinator
from devsio.observe.chrome import ChromeTrace
from devsio.observe.csv_text import csv_line, pairs_as_text, time_cells
from devsio.observe.files import FileError, FilePath, LineFile, by_extension, claim
from devsio.observe.json_lines import last_record, read_records, stored_time
from devsio.observe.jsonl_writer import JsonLinesTrace
from devsio.observe.vcd import VcdTrace
from devsio.tracing import Tracer, Transition
from devsio.values import Decoder


class _Writer(Protocol):
    def __call__(self, transition: Transition, /) -> None: ...
    def close(self, end: Any, failure: BaseException | None) -> None: ...


class _CsvTrace:
    def __init__(self, path: FilePath, model: str, seed: int) -> None:
        self._file = LineFile(path)
        self._file.write("time,exact_time,round,path,kind,inputs,outputs,logs,state,file,line\r\n")

    def __call__(self, it: Transition) -> None:
        texts = pairs_as_text(it.inputs), pairs_as_text(it.outputs), "\n".join(it.logs), it.state
        cells = [*time_cells(it.time), it.round, it.path, it.kind, *texts, it.file, it.line or None]
        self._file.write(csv_line(cells))

    def close(self, end: Any, failure: BaseException | None) -> None:
        self._file.close()


_WRITERS: dict[str, Callable[[FilePath, str, int], _Writer]] = {
    ".jsonl": JsonLinesTrace,
    ".csv": _CsvTrace,
    ".vcd": VcdTrace,
    ".json": ChromeTrace,
}


@contextlib.contextmanager
def open_trace_file(path: FilePath, coordinator: Coordinator) -> Iterator[Tracer]:
    """A tracer that writes to ``path``. However the block ends, the file is left complete."""
    kernel = coordinator.kernel
    make_writer = by_extension(path, _WRITERS, "a trace file")
    claim(path, kernel.services)
    writer = make_writer(path, kernel.top.path, kernel.seed)
    try:
        yield writer
    except BaseException as failure:
        try:
            writer.close(kernel.agenda.time(), failure)
        except FileError as error:
            if error is not failure:
                failure.add_note(f"The trace is incomplete: {error}")
        raise
    writer.close(kernel.agenda.time(), None)


class TraceFile:
    """A saved trace. Each loop over it reads its transitions from the file, one at a time."""

    def __init__(self, path: FilePath) -> None:
        self.path = os.fspath(path)
        with contextlib.closing(read_records(path, "trace")) as records:
            _, header = next(records)
        self.model: str = header.get("model", "")
        self.seed: int | None = header.get("seed")

    @property
    def ending(self) -> str:
        """One of "finished", "failed" and "interrupted", or "cut short" with no closing line."""
        return str(self._closing.get("ending", "cut short"))

    @property
    def end_time(self) -> Any:
        """What the clock read at the end, or None if the file was cut short."""
        return stored_time(str(self._closing["end"])) if self._closing else None

    @property
    def error(self) -> str | None:
        """What a failed run raised."""
        return self._closing.get("error")

    @functools.cached_property
    def _closing(self) -> dict[str, Any]:
        record = last_record(self.path)
        return record if record is not None and "end" in record else {}

    def __iter__(self) -> Iterator[Transition]:
        decode = Decoder(lenient=True)
        files: dict[str, str] = {}
        text: Any = object()
        for number, record in read_records(self.path, "trace"):
            if number == 1 or "end" in record:
                continue
            try:
                if record["time"] != text:
                    text = record["time"]
                    time = stored_time(text)
                path, line = _field(record, "path", str), _field(record, "line", int, 0)
                if "file" in record:
                    files[path] = _field(record, "file", str)
                transition = Transition(
                    time,
                    _field(record, "round", int),
                    path,
                    _field(record, "kind", str),
                    [(str(port), decode(value)) for port, value in record.get("inputs", ())],
                    [(str(port), decode(value)) for port, value in record.get("outputs", ())],
                    [str(log) for log in _field(record, "logs", list, [])],
                    _field(record, "state", str, ""),
                    files.get(path, "") if line else "",
                    line,
                )
            except (KeyError, TypeError, ValueError) as error:
                problem = f"it has no {error}" if type(error) is KeyError else f"{error!s:.200}"
                raise FileError(self.path, number, f"this is not a transition: {problem}") from None
            yield transition

    def __repr__(self) -> str:
        return f"<TraceFile {self.path}: {self.model}, seed {self.seed}>"


def _field(record: dict[str, Any], name: str, kind: type, default: Any = None) -> Any:
    value = record[name] if default is None else record.get(name, default)
    if type(value) is not kind:
        raise TypeError(f"its {name!r} is {value!r:.40}")
    return value


def read_trace(path: FilePath) -> TraceFile:
    """Open a trace that was written with ``trace="NAME.jsonl"``."""
    return TraceFile(path)
