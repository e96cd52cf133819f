"""Value Change Dump files, for waveform viewers such as GTKWave."""

from __future__ import annotations

import enum
import json
import re
import tempfile
from collections import Counter
from typing import Any

import attrs

from devsio.extras import require
from devsio.observe.csv_text import shown
from devsio.observe.files import FilePath, reporting
from devsio.observe.json_lines import VERSION, dumps
from devsio.observe.moments import is_number
from devsio.time.rational import Time
from devsio.tracing import Transition

_UNITS = ["s", "ms", "us", "ns", "ps", "fs"]
_FINEST = 15  # decimal places of a second
_MAX_TICKS = 2**62
_MAX_TEXT = 200
_WIRE, _INTEGER, _REAL, _STRING = range(4)  # each can show the values of those before it
_DECLARATIONS = [("wire", 1), ("integer", 64), ("real", 64), ("string", None)]


@attrs.define
class _Signal:
    number: int
    kind: int = _WIRE


class Waveforms:
    """Collects changes in a temporary file, and writes the dump when closed.

    A dump starts with its signals, their types and its time step, which only the end reveals.
    """

    def __init__(self, path: FilePath) -> None:
        self._vcd = require("vcd", "vcd")
        self._path = path
        with reporting(path, "write"):
            self._file = open(path, "w", encoding="ascii", newline="\n")  # noqa: SIM115
            self._spool = tempfile.TemporaryFile("w+", encoding="ascii")  # noqa: SIM115
        self._signals: dict[tuple[str, str], _Signal] = {}
        self._time: Any = None
        self._femtoseconds = 0
        self._places = 0  # that the times so far need
        self._rounded = False

    def change(self, time: Any, scope: str, name: str, value: Any) -> None:
        if time is not self._time:
            self._move_to(time)
        signal = self._signals.get((scope, name))
        if signal is None:
            signal = self._signals[scope, name] = _Signal(len(self._signals))
        kind, plain = _classify(value)
        signal.kind = max(signal.kind, kind)
        try:
            self._spool.write(f"[{self._femtoseconds},{signal.number},{dumps(plain)}]\n")
        except OSError:
            with reporting(self._path, "write"):
                raise

    def close(self, end: Any) -> None:
        self._move_to(end)
        with reporting(self._path, "write"), self._file, self._spool:
            self._dump()

    def _move_to(self, time: Any) -> None:
        self._time = time
        rational = isinstance(time, Time)
        numerator, denominator = (time if rational else float(time)).as_integer_ratio()
        ticks, rest = divmod(numerator * 10**_FINEST, denominator)
        # Never back: an irrational time comes as a float, which may be a little off.
        self._femtoseconds = max(self._femtoseconds, ticks + (2 * rest >= denominator))
        self._rounded |= bool(rest) or not rational
        while self._femtoseconds % 10 ** (_FINEST - self._places):
            self._places += 1

    def _dump(self) -> None:
        places = self._places
        while places > -2 and self._femtoseconds // 10 ** (_FINEST - places) > _MAX_TICKS:
            places -= 1
        step = 10 ** (_FINEST - places)
        unit = max(0, -(-places // 3))
        exact = places == self._places and not self._rounded
        writer = self._vcd.VCDWriter(
            self._file,
            timescale=f"{10 ** (3 * unit - places)} {_UNITS[unit]}",
            date="",
            version=f"devsio dump {VERSION}",
            comment="times are exact" if exact else "times are rounded to the timescale",
        )
        variables = self._declare(writer)
        self._spool.seek(0)
        for line in self._spool:
            if not line.endswith("\n"):
                break
            femtoseconds, number, value = json.loads(line)
            variable, kind = variables[number]
            writer.change(variable, (femtoseconds + step // 2) // step, _as_kind(value, kind))
        writer.close((self._femtoseconds + step // 2) // step)

    def _declare(self, writer: Any) -> list[tuple[Any, int]]:
        names: dict[tuple[str, ...], str] = {}
        taken: set[tuple[str, ...]] = set()

        def identifier(*place: str) -> str:
            """The last of ``place`` in plain characters, and unlike its siblings."""
            if place not in names:
                name = re.sub(r"[^A-Za-z0-9_]", "_", place[-1])
                while (*place[:-1], name) in taken:
                    name += "_"
                taken.add((*place[:-1], name))
                names[place] = name
            return names[place]

        variables = []
        for (path, name), signal in self._signals.items():
            parts = path.split(".")
            scope = [identifier(*parts[: depth + 1]) for depth in range(len(parts))]
            kind, size = _DECLARATIONS[signal.kind]
            first = _as_kind(None, signal.kind)
            variable = writer.register_var(scope, identifier(*parts, name), kind, size, first)
            variables.append((variable, signal.kind))
        return variables


def _classify(value: Any) -> tuple[int, Any]:
    """The simplest kind of signal that can show ``value``, and the value as plain data."""
    if hasattr(value, "dtype") and is_number(value):
        value = value.item()
    if value is None or isinstance(value, bool):
        return _WIRE, value
    if isinstance(value, enum.Enum):
        return _STRING, str(value.name)
    if isinstance(value, int):
        if -(2**63) <= value < 2**63:
            return _INTEGER, int(value)
    elif is_number(value):
        return _REAL, float(value)
    return _STRING, (value if isinstance(value, str) else shown(value))[:_MAX_TEXT]


def _as_kind(value: Any, kind: int) -> Any:
    if kind == _STRING:
        text = "" if value is None else str(value)
        return re.sub(r"[^!-\[\]-~]", "_", text)  # a value ends at the first space
    if kind == _REAL:
        return float("nan" if value is None else value)
    return "x" if value is None else int(value)


class VcdTrace:
    """Gives each model a ``state``, and each port its latest message and a count of them."""

    def __init__(self, path: FilePath, model: str, seed: int) -> None:
        self._waveforms = Waveforms(path)
        self._counts: Counter[tuple[str, str]] = Counter()

    def __call__(self, transition: Transition) -> None:
        time, path, change = transition.time, transition.path, self._waveforms.change
        on_top = transition.kind in ("input", "output")
        if not on_top:
            change(time, path, "(state)", transition.state)
        for port, message in (*transition.inputs, *transition.outputs):
            if on_top:  # an atomic top model has the same path and ports
                port = f"{transition.kind}:{port}"
            self._counts[path, port] += 1
            change(time, path, port, message)
            change(time, path, f"{port}#count", self._counts[path, port])

    def close(self, end: Any, failure: BaseException | None) -> None:
        self._waveforms.close(end)
