"""Timed events for a model's input ports, from a file."""

from __future__ import annotations

import contextlib
import json
import re
import unicodedata
from collections.abc import Callable, Collection
from decimal import Decimal
from typing import Any

from devsio.errors import suggest
from devsio.kernel.collector import collector_eased
from devsio.model.coupled import OWN, Coupled, not_a_model
from devsio.model.ports import Model, port_names
from devsio.observe.files import FilePath
from devsio.observe.stamps import date_column, read_times
from devsio.observe.table import (
    MISSING,
    SPREADSHEET_ERROR,
    TIME_COLUMNS,
    Table,
    read_table,
    split_heading,
)
from devsio.result import Event

_PORT_COLUMNS = ("port", "input", "port name")
_VALUE_COLUMNS = ("value", "message", "payload")
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks")
_WORDS = {"true": True, "false": False, "null": None}
_YES_NO = {"yes": True, "no": False, "on": True, "off": False, "1": True, "0": False}
_MAX_DIGITS = 4000  # Python refuses to convert much longer integers
_MAX_INTEGER = 10**_MAX_DIGITS


def read_inputs(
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
    """The events in a CSV, TSV or JSON Lines file, in order of time, for ``inputs=``.

    The columns are time, port and value, or time and one for each port. With ``model``, port names
    are checked, and values take the types of their ports. What is ambiguous is a ``FileError``
    that names the line, and the option that settles it.
    """
    with collector_eased():
        table = read_table(path, encoding, decimal)
        column = table.find(*TIME_COLUMNS, "date")
        if column is None:
            raise table.error(None, f"no column is called 'time': there are {table.columns!r:.200}")
        (times,) = read_times(table, [column], unit=unit, start=start, dayfirst=dayfirst)
        events = []
        for row, name, value in read_messages(table, [column], model=model, port=port):
            time = times[row]
            if time is None:
                raise table.error(row, "this row has no time")
            events.append(Event(time, name, value))
        # Floats do the bulk quickly, and leave the exact sort nearly nothing to move.
        events.sort(key=lambda event: float(event.time))
        events.sort(key=lambda event: event.time)
    return events


def read_messages(
    table: Table, used: Collection[int], *, model: Model | None = None, port: str | None = None
) -> list[tuple[int, str, Any]]:
    """The (row, port, value) of each message, from the columns that are not ``used`` for times."""
    ports = _Ports(table, model)
    dates = date_column(table, list(used))
    port_column, value_column = table.find(*_PORT_COLUMNS), table.find(*_VALUE_COLUMNS)
    if port_column is not None and ports.has(table.columns[port_column]) and value_column is None:
        port_column = None  # the model has a port called "input", and this is its column
    others = [
        column
        for column, heading in enumerate(table.columns)
        if column not in (*used, dates, port_column)
        and (ports.has(heading) or split_heading(heading)[0] not in _REMARKS)
        and (heading or (column and any(cells[column] for cells in table.rows)))  # not an index
    ]
    if port_column is not None and port is not None:
        raise table.error(None, f"the file has a column of ports, so leave out port={port!r}")
    if port_column is None and port is None:
        alone = others == [value_column] and not ports.has(table.columns[others[0]])
        if others and not alone:
            return _one_column_a_port(table, others, ports)
        port = ports.only()
    if value_column is None and others:
        if port is None or len(others) > 1:
            headings = [table.columns[column] for column in others]
            raise table.error(
                None, f"none of {headings!r:.200} is called 'value'. Rename one, or call it 'note'"
            )
        value_column = others[0]
    messages = []
    for row, cells in enumerate(table.rows):
        name, convert = ports.find(port if port_column is None else cells[port_column], row)
        cell = MISSING if value_column is None else cells[value_column]
        messages.append((row, name, convert(MISSING if _is_empty(table, cell) else cell, row)))
    return messages


def _one_column_a_port(
    table: Table, columns: list[int], ports: _Ports
) -> list[tuple[int, str, Any]]:
    found = {}
    for column in columns:
        if not table.columns[column]:
            raise table.error(None, f"column {column + 1} has values but no heading. Name its port")
        name, convert = ports.find(table.columns[column], None)
        if name in found:
            raise table.error(None, f"two columns are for the port {name!r}")
        found[name] = column, convert
    # In the model's order where it is known, so that moving a column does not change the run.
    found = {name: found[name] for name in ports.names if name in found} or found
    return [
        (row, name, convert(cells[column], row))
        for row, cells in enumerate(table.rows)
        for name, (column, convert) in found.items()
        if not _is_empty(table, cells[column])
    ]


def _is_empty(table: Table, cell: Any) -> bool:
    return cell is MISSING or (not table.is_json and not cell)


class _Ports:
    """Finds the port that a cell names, and how to read its values."""

    def __init__(self, table: Table, model: Model | None) -> None:
        if model is not None and not isinstance(model, Model):
            raise not_a_model(model)
        self._table = table
        self._model = model
        self.names = () if model is None else port_names(model, "in")
        self._found: dict[str, tuple[str, Callable[[Any, int], Any]]] = {}

    def has(self, written: str) -> bool:
        return bool(self._like(written))

    def only(self) -> str:
        if len(self.names) != 1:
            raise self._table.error(
                None, "no column says which port. Add one called 'port', or pass port='NAME'"
            )
        return self.names[0]

    def find(self, written: Any, row: int | None) -> tuple[str, Callable[[Any, int], Any]]:
        if not isinstance(written, str) or not written:
            raise self._table.error(row, "this row names no port")
        if written not in self._found:
            name, kind = written.strip(), Any
            if self._model is None:
                _check_encoding(self._table, name, row)
            else:
                like = self._like(name)
                if len(like) != 1:
                    _check_encoding(self._table, name, row)
                    hint = suggest(name, like or self.names)
                    if row is None and not hint.startswith("Did"):
                        hint += " To leave a column out, call it 'note'"
                    raise self._table.error(row, f"the model has no input {name!r:.80}. {hint}")
                name, kind = like[0], _type_taken(self._model, like[0])
            self._found[written] = name, _converter(self._table, name, kind)
        return self._found[written]

    def _like(self, written: str) -> list[str]:
        if written in self.names:
            return [written]
        for form in (_folded(written), split_heading(written)[0]):
            if like := [name for name in self.names if _folded(name) == _folded(form)]:
                return like
        return []


def _type_taken(model: Model, name: str) -> Any:
    """The input's type. If it has none, the one type of the ports that it feeds untranslated."""
    kinds, pending, seen = [], [(model, name)], set()
    while pending:
        model, name = pending.pop()
        if (kind := model[name].type) is not Any:
            kinds.append(kind)
        elif isinstance(model, Coupled) and (id(model), name) not in seen:
            seen.add((id(model), name))
            pending += [
                (model.models[owner], port)
                for (owner, port), translate in model._links.get((OWN, name), {}).items()
                if owner != OWN and translate is None
            ]
    return kinds[0] if kinds and all(kind == kinds[0] for kind in kinds) else Any


def _folded(name: str) -> str:
    return re.sub(r"[\s_-]", "", unicodedata.normalize("NFKC", name).casefold())


def _converter(table: Table, port: str, kind: Any) -> Callable[[Any, int], Any]:
    typed = kind in (int, float, bool)

    def convert(cell: Any, row: int) -> Any:
        if cell is MISSING:
            if typed:
                raise table.error(row, f"this row has no value, and {port!r} takes {kind.__name__}")
            return "" if kind is str else None
        if table.guessed_encoding and table.is_json:
            _check_encoding(table, str(cell), row)
        if kind is str and isinstance(cell, str):
            return _check_encoding(table, cell, row)
        try:
            if isinstance(cell, str) and (typed or not table.is_json):
                cell = _parse(table, cell.strip(), row, typed)
            if not typed or cell is None:
                return _with_floats(cell)
            if kind is bool and str(cell).lower() in _YES_NO:
                return _YES_NO[str(cell).lower()]
            if kind is bool and isinstance(cell, bool):
                return cell
            if kind is not bool and type(cell) in (int, float, Decimal):
                if kind is float:
                    return float(cell)
                if -_MAX_INTEGER < cell < _MAX_INTEGER and cell == int(cell):
                    return int(cell)
        except (RecursionError, ArithmeticError):
            raise table.error(row, "the value is too large or too deeply nested") from None
        raise table.error(row, f"{port!r} takes {kind.__name__}, not {str(cell)!r:.60}")

    return convert


def _parse(table: Table, text: str, row: int, typed: bool) -> Any:
    """A number, true, false, null or JSON if ``text`` is written as one, or else the text."""
    number = text if text.isascii() and text.isdigit() else table.numerals.plain(text, row)
    if number is not None and len(number) <= _MAX_DIGITS:
        if not number.lstrip("+-").isdigit():
            return Decimal(number)
        if typed or number[0] != "0" or number == "0":  # 007 is a label
            return int(number)
    word = text.lower()
    if word in _WORDS:
        return _WORDS[word]
    if re.fullmatch(r"[-+]?inf(inity)?|nan", word):
        return float(word)
    if SPREADSHEET_ERROR.fullmatch(text):
        raise table.error(row, f"{text!r} is a spreadsheet's error, not a value")
    _check_encoding(table, text, row)
    if text.startswith(("[", "{", '"')):
        with contextlib.suppress(ValueError):
            return json.loads(text)
    return text


def _with_floats(value: Any) -> Any:
    if isinstance(value, Decimal):
        return float(value)
    if isinstance(value, list):
        return [_with_floats(item) for item in value]
    if isinstance(value, dict):
        return {key: _with_floats(item) for key, item in value.items()}
    return value


def _check_encoding(table: Table, text: str, row: int | None) -> str:
    if table.guessed_encoding and not text.isascii():
        raise table.error(
            row,
            f"the file is not UTF-8, so {text!r:.60} may be misread. If it is right, pass "
            "encoding='cp1252'. Otherwise name the file's code page, or save it as UTF-8",
        )
    return text
