"""Inputs to explore, from a table with error bars or from a recording."""

from __future__ import annotations

import contextlib
import re
from typing import Any

from devsio import values
from devsio.errors import DevsioError, suggest
from devsio.model.ports import Model, port_names
from devsio.observe.files import FilePath
from devsio.observe.inputs import read_messages
from devsio.observe.stamps import read_durations, read_times
from devsio.observe.table import MISSING, TIME_COLUMNS, Table, read_table
from devsio.realtime.recording import Reader
from devsio.realtime.replay import Replay
from devsio.result import Event
from devsio.time.rational import ZERO, Time
from devsio.time.uncertain import between

_LOW = ("low", "earliest", "from", "min")
_HIGH = ("high", "latest", "to", "max")
_ERROR = ("±", "+-", "+/-", "error", "uncertainty", "tolerance", "jitter")
_WITH_ERROR = re.compile(r"(.+?)\s*(?:±|\+/?-)\s*(.+)")


def read_uncertain_inputs(
    path: FilePath,
    model: Model | None = None,
    *,
    port: str | None = None,
    unit: str | None = None,
    start: Any = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
) -> list[Event]:
    """Like ``ds.read_inputs``, but a row may have ``low`` and ``high``, or a ``±`` after its time.

    The events keep the file's order. An error bar that reaches back past 0 is cut there.
    """
    table = read_table(path, encoding, decimal)
    ports = () if model is None else [name.lower() for name in port_names(model, "in")]

    def find(*names: str) -> int | None:
        return table.find(*[name for name in names if name not in ports])

    time, low, high = table.find(*TIME_COLUMNS), find(*_LOW), find(*_HIGH)
    if (low is None) != (high is None) or (time is None and low is None):
        raise table.error(
            None, f"the times need a column 'time', or 'low' and 'high', not {table.columns!r:.200}"
        )
    error, ends, name = find(*_ERROR), find("ends"), find("name", "measurement")
    if time is not None and error is None:
        error = _split_off_errors(table, time)
    columns = [column for column in (time, low, high) if column is not None]
    read = read_times(table, columns, unit=unit, start=start, dayfirst=dayfirst)
    blank: list[Any] = [None] * len(table.rows)
    times, lows, highs = (
        blank if it is None else read[columns.index(it)] for it in (time, low, high)
    )
    errors = blank if error is None else read_durations(table, error, unit=unit)
    used = columns + [column for column in (error, ends, name) if column is not None]

    ranges: dict[int, Any] = {}  # the messages of one row are one measurement
    events = []
    for row, to, value in read_messages(table, used, model=model, port=port):
        if row not in ranges:
            cells = table.rows[row]
            brackets, label = (None if it is None else cells[it] or None for it in (ends, name))
            try:
                ranges[row] = _range(
                    times[row], errors[row], lows[row], highs[row], brackets, label
                )
            except (DevsioError, ValueError) as problem:
                raise table.error(row, str(problem)) from None
        events.append(Event(ranges[row], to, value))
    return events


def _split_off_errors(table: Table, column: int) -> int | None:
    """Move the errors of times written as "5 ± 0.1" to a column of their own, if there are any."""
    cells = [row[column] for row in table.rows]
    matches = [_WITH_ERROR.fullmatch(cell) if isinstance(cell, str) else None for cell in cells]
    if not any(matches):
        return None
    table.columns.append(re.sub(r"^[^\s(\[/_]+", "±", table.columns[column]))  # in the same unit
    for row, match in zip(table.rows, matches, strict=True):
        row[column], error = match.groups() if match else (row[column], MISSING)
        row.append(error)
    return len(table.columns) - 1


def _range(time: Any, error: Any, low: Any, high: Any, ends: Any, name: Any) -> Any:
    ends = ends or "[]"
    if low is None and high is None:
        if time is None:
            raise ValueError("this row has no time")
        if not error:
            return time
        low, high = max(time - error, ZERO), time + error
        if time < error and ends in ("()", "(]"):
            ends = "[" + ends[1]
    elif low is None or high is None:
        raise ValueError("this row has one bound but not the other")
    elif error is not None:
        raise ValueError("this row has both bounds and an error. Keep one or the other")
    elif time is not None and not low <= time <= high:
        raise ValueError(f"the time {time} is not between its bounds, {low} and {high}")
    return between(low, high, ends=ends, name=name)


def read_recording(replay: Any, model: Model) -> tuple[list[Event], int, Time]:
    """The inputs of a recording, its seed, and the time at which it ends."""
    replay = replay if isinstance(replay, Replay) else Replay(replay)
    ports, decode = port_names(model, "in"), values.Decoder(types=replay.types)
    events, end = [], ZERO
    with contextlib.closing(Reader(replay.path)) as reader:
        seed, _ = reader.header()
        for entry in reader.entries():
            end = entry.time
            if entry.returns:
                raise reader.fault(
                    entry.number,
                    "a model spent wall time in ds.outside() here, which cannot be explored. "
                    "Do that I/O in a device, so that its result is an input",
                )
            for port, data in entry.inputs:
                if port not in ports:
                    hint = suggest(port, ports)
                    raise reader.fault(entry.number, f"the model has no input {port!r:.80}. {hint}")
                try:
                    events.append(Event(entry.time, port, decode(data)))
                except values.EncodingError as error:
                    raise reader.fault(entry.number, error) from None
    return events, seed, end
