"""Files of samples, as observers stream them with ``to=``."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, Protocol

from devsio.observe.csv_text import csv_line, time_cells
from devsio.observe.files import FileError, FilePath, LineFile, by_extension
from devsio.observe.json_lines import dumps, header_line, read_records, stored_time, value_as_json
from devsio.observe.series import Observed, Series
from devsio.observe.vcd import Waveforms
from devsio.values import Decoder


class SeriesWriter(Protocol):
    def write(self, time: Any, path: str, value: Any) -> None: ...

    def close(self, end: Any, ended: Mapping[str, Any]) -> None:
        """``ended`` has the times of the probes that went before the ``end`` of the run."""


class _Csv:
    def __init__(self, path: FilePath) -> None:
        self._file = LineFile(path)
        self._file.write(csv_line(["time", "exact_time", "probe", "value"]))

    def write(self, time: Any, path: str, value: Any) -> None:
        self._file.write(csv_line([*time_cells(time), path, value]))

    def close(self, end: Any, ended: Mapping[str, Any]) -> None:
        self._file.close()


class _JsonLines:
    def __init__(self, path: FilePath) -> None:
        self._file = LineFile(path)
        self._file.write(header_line("series"))

    def write(self, time: Any, path: str, value: Any) -> None:
        self._file.write(
            f'{{"time":{dumps(str(time))},"probe":{dumps(path)},"value":{value_as_json(value)}}}\n'
        )

    def close(self, end: Any, ended: Mapping[str, Any]) -> None:
        early = {path: str(time) for path, time in ended.items()}
        self._file.lines.append(dumps({"end": str(end), "ended": early}) + "\n")
        self._file.close()


class _Vcd:
    def __init__(self, path: FilePath) -> None:
        self._waveforms = Waveforms(path)

    def write(self, time: Any, path: str, value: Any) -> None:
        scope, _, name = path.rpartition(".")
        self._waveforms.change(time, scope, name, value)

    def close(self, end: Any, ended: Mapping[str, Any]) -> None:
        self._waveforms.close(end)


_WRITERS: dict[str, Callable[[FilePath], SeriesWriter]] = {
    ".csv": _Csv,
    ".jsonl": _JsonLines,
    ".vcd": _Vcd,
}


def open_series_file(path: FilePath) -> SeriesWriter:
    return by_extension(path, _WRITERS, "a file of samples")(path)


def read_series(path: FilePath) -> dict[str, Series]:
    """The series that observers streamed to a .jsonl file, as ``result.observed`` would be."""
    decode = Decoder(lenient=True)
    samples: dict[str, tuple[list[Any], list[Any]]] = {}
    end, ended = None, {}
    for line, record in read_records(path, "series"):
        try:
            if "end" in record:
                end = stored_time(record["end"])
                ended = {probe: stored_time(time) for probe, time in record["ended"].items()}
            elif line > 1:
                times, values = samples.setdefault(record["probe"], ([], []))
                times.append(stored_time(record["time"]))
                values.append(decode(record["value"]))
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise FileError(path, line, f"this is not a sample: {error!r:.200}") from None
    observed = Observed()
    for probe, (times, values) in samples.items():
        last = ended.get(probe, times[-1] if end is None else end)
        observed[probe] = Series._of(probe, times, values, (), last)
    return observed
