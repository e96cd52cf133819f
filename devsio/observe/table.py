"""Reads CSV, TSV or JSON Lines as people save them, into columns and rows."""

from __future__ import annotations

import contextlib
import csv
import io
import json
import re
from collections.abc import Iterator
from decimal import Decimal
from itertools import chain, islice
from typing import Any

from devsio.errors import UsageError
from devsio.observe.decoding import read_text
from devsio.observe.files import FileError, FilePath
from devsio.observe.numerals import Numerals

TIME_COLUMNS = ("time", "t", "timestamp", "datetime", "date time", "time stamp", "at", "when")
SPREADSHEET_ERROR = re.compile(r"#([A-Z][A-Z/0]+[!?]|N/A|NV)")
_HEADER_WORDS = {*TIME_COLUMNS, "date", "low", "earliest", "from", "min"}
_PLAIN_LAYOUT = ["time", "port", "value"]
_DELIMITERS = ",;\t|"
_MAX_TITLE_ROWS = 100
_MAX_JSON_KEYS = 1000
_BLANK = " \t\r\n\xa0\u202f\u200b\u3000"
_NUMERIC = re.compile(r"[-+]?[.,]?\d")
_UNIT = re.compile(r"(.+?)(?: ?[(\[]([^()\[\]]*)[)\]]|(?: in | ?/ ?| )(\w+))")
_UNIT_NAMES = {
    **{unit: unit for unit in ("ps", "ns", "us", "ms", "s", "min", "h", "d")},
    "µs": "us", "μs": "us", "sec": "s", "secs": "s", "msec": "ms", "mins": "min",
    "hr": "h", "hrs": "h",
    **{
        word + plural: unit
        for plural in ("", "s")
        for word, unit in [
            ("nanosecond", "ns"), ("microsecond", "us"), ("millisecond", "ms"), ("second", "s"),
            ("minute", "min"), ("hour", "h"), ("day", "d"),
        ]
    },
}  # fmt: skip


def unit_named(word: str) -> str | None:
    """The symbol of the unit of time that people call ``word``."""
    return _UNIT_NAMES.get(word.strip().lower())


def split_heading(heading: str) -> tuple[str, str]:
    """A column's name in lower case, and the remark after it: "Time (ms)" gives time and ms."""
    text = " ".join(heading.lstrip("#").replace("_", " ").lower().split())
    match = _UNIT.fullmatch(text)
    if match is None or (match[2] is None and unit_named(match[3]) is None):
        return text, ""
    return match[1], (match[2] or match[3] or "").strip()


class _Missing(str):
    """The cell of a JSON row that lacks a key, unlike one that holds an empty string."""


MISSING = _Missing()


class Table:
    """Cells are trimmed text, empty for none. In a JSON file they are JSON values, or MISSING."""

    def __init__(self, path: FilePath, decimal: str | None, guessed_encoding: bool) -> None:
        self.path = path
        self.guessed_encoding = guessed_encoding
        self.is_json = False
        self.delimiter = ","
        self.header_line = 1
        self.columns: list[str] = []
        self.rows: list[list[Any]] = []
        self.lines: list[int] = []
        self.numerals = Numerals(self, decimal)

    def find(self, *names: str) -> int | None:
        """The index of the column that has the first of these ``names`` that any has."""
        plain = [split_heading(column)[0] for column in self.columns]
        for name in names:
            if plain.count(name) > 1:
                raise self.error(None, f"two columns are called {name!r}. Rename or remove one")
            if name in plain:
                return plain.index(name)
        return None

    def error(self, row: int | None, problem: str) -> FileError:
        """An error at the line of that row, or at the header if ``row`` is None."""
        return FileError(self.path, self.header_line if row is None else self.lines[row], problem)


def read_table(path: FilePath, encoding: str | None = None, decimal: str | None = None) -> Table:
    """Read the whole file. Its content, not its name, tells the format."""
    if decimal not in (None, ".", ","):
        raise UsageError(f"decimal is '.' or ',', not {decimal!r}")
    text, guessed = read_text(path, encoding)
    table = Table(path, decimal, guessed)
    if not text.strip():
        raise FileError(path, None, "the file is empty. It needs a header, such as time,port,value")
    if re.match(r'(?:\s*(?:#|//).*\n)*\s*(?:\{|\[\s*(?:[\[\]{"]|[-\d.]+\s*,))', text[:10_000]):
        _read_json(table, text)
    else:
        _read_delimited(table, text)
    return table


def _rows(table: Table, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that have anything in them, each with its first line."""
    source = io.StringIO(text, newline="")
    # The sentinel is swallowed by a quote that is never closed.
    reader = csv.reader(chain(source, ["\n", "\0"]), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for raw in reader:
            cells = [cell.strip(_BLANK) for cell in raw]
            if cells and cells[-1].endswith("\0"):
                if cells == ["\0"] and raw == cells:
                    return
                raise FileError(table.path, line, "a quotation mark is opened and never closed")
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        problem = f"{error}. Is a quotation mark opened and never closed?"
        raise FileError(table.path, line, problem) from None


def _is_header(cells: list[str]) -> bool:
    return any(split_heading(cell)[0] in _HEADER_WORDS for cell in cells if len(cell) < 60)


def _is_data(cells: list[str]) -> bool:
    return any(cells[1:]) and _NUMERIC.match(cells[0]) is not None


def _possible_headers(head: list[tuple[int, list[str]]]) -> Iterator[tuple[int, int, int]]:
    """The count of names, the line and the index of each row before the data that names a time."""
    column = None
    for index, (line, cells) in enumerate(head):
        if column is not None and _is_data(cells[column:] + cells[:column]):
            return
        if _is_header(cells) and not _is_data(cells):
            column = next(place for place, cell in enumerate(cells) if _is_header([cell]))
            yield sum(bool(cell) and not _NUMERIC.match(cell) for cell in cells), line, index


def _read_delimited(table: Table, text: str) -> None:
    declared = re.match(r'"?sep=(.)"?\s*$', text[:20].splitlines()[0], re.I)
    delimiters = declared[1] if declared else _DELIMITERS
    opening = text[:200_000]
    heads: dict[str, list[tuple[int, list[str]]]] = {}
    for delimiter in delimiters:
        heads[delimiter] = []
        with contextlib.suppress(FileError):  # reported below, if this is the delimiter
            heads[delimiter].extend(islice(_rows(table, opening, delimiter), _MAX_TITLE_ROWS))
    # A title such as "Date;2024-03-05" may look like a header too. The real one has most names,
    # when cut by the real delimiter.
    candidates = [
        (names, -line, delimiter, index)
        for delimiter, head in heads.items()
        for names, line, index in _possible_headers(head)
    ]
    if candidates:
        _, _, table.delimiter, skipped = max(candidates, key=lambda it: it[:2])
        table.header_line = heads[table.delimiter][skipped][0]
        table.columns = heads[table.delimiter][skipped][1]
        table.columns[0] = table.columns[0].lstrip("# ")
        for line, cells in heads[table.delimiter][:skipped]:
            if _is_data(cells) and len(cells) == len(table.columns):
                raise FileError(table.path, line, "this row is above the header. Move it below")
        skipped += 1
    else:
        skipped = _assume_plain_layout(table, heads)

    width, header = len(table.columns), table.columns
    time_is_first = _is_header(header[:1])  # or else a first cell such as #7 may be data
    for line, cells in islice(_rows(table, text, table.delimiter), skipped, None):
        is_comment = cells[0].startswith("#") and not SPREADSHEET_ERROR.fullmatch(cells[0])
        if is_comment and (time_is_first or not any(cells[1:])):
            continue
        if cells == header:
            continue  # files were joined
        if len(cells) != width:
            if any(cells[width:]):
                raise FileError(
                    table.path,
                    line,
                    f"this row has {len(cells)} cells, but there are {width} columns. "
                    f"Put quotation marks around a cell that contains {table.delimiter!r}",
                )
            cells = (cells + [""] * width)[:width]
        table.rows.append(cells)
        table.lines.append(line)


def _assume_plain_layout(table: Table, heads: dict[str, list[tuple[int, list[str]]]]) -> int:
    """Without a header, rows must be time, port and value. Returns how many to skip."""
    for delimiter in sorted(heads, key=lambda it: it == ","):  # a comma may be a decimal one
        for index, (line, cells) in enumerate(heads[delimiter]):
            if cells[0].startswith(("#", "sep=")):
                continue
            if _is_data(cells) and len(cells) <= 3 and re.match(r"[^\W\d]", cells[1]):
                table.delimiter, table.columns = delimiter, list(_PLAIN_LAYOUT)
                table.header_line = line
                return index
            break
    firsts = [head[0] for head in heads.values() if head]
    line, cells = max(firsts, key=lambda it: len(it[1]), default=(1, []))
    raise FileError(
        table.path,
        line,
        f"no column is called 'time': the first row has {cells!r:.100}. "
        "Rename the column of times, or add a header such as time,port,value",
    )


def _read_json(table: Table, text: str) -> None:
    table.is_json = True
    index_of: dict[str, int] = {}
    for line, record in _json_records(table, text):
        if isinstance(record, list) and 2 <= len(record) <= 3:
            record = dict(zip(_PLAIN_LAYOUT, record, strict=False))
        if not isinstance(record, dict):
            problem = 'each row is like {"time": 1.5, "port": "jobs", "value": 7}'
            raise FileError(table.path, line, f"{problem}, not {record!r:.60}")
        if not table.rows:
            table.header_line = line
        row: list[Any] = [MISSING] * len(table.columns)
        for key, value in record.items():
            if key not in index_of:
                name = key.strip()
                if name.lower() in (*TIME_COLUMNS, *_PLAIN_LAYOUT):
                    name = name.lower()
                if name not in table.columns:
                    if len(table.columns) >= _MAX_JSON_KEYS:
                        raise FileError(table.path, line, f"there are over {_MAX_JSON_KEYS} keys")
                    table.columns.append(name)
                    row.append(MISSING)
                index_of[key] = table.columns.index(name)
            row[index_of[key]] = value
        table.rows.append(row)
        table.lines.append(line)
    table.columns = table.columns or list(_PLAIN_LAYOUT)
    for row in table.rows:
        row += [MISSING] * (len(table.columns) - len(row))


def _json_records(table: Table, text: str) -> Iterator[tuple[int, Any]]:
    """The values in the text, one after another or inside one array, each with its line."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        record = dict(pairs)
        if len(record) < len(pairs):
            raise ValueError("an object has the same key twice")
        return record

    decoder = json.JSONDecoder(parse_float=Decimal, object_pairs_hook=without_repeats)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    between = re.compile(r"(?:[\s,\x1e]+|(?:#|//).*)*+")
    position = counted = between.match(text).end()  # type: ignore[union-attr]
    line, end = text.count("\n", 0, position) + 1, len(text)
    if re.compile(r"\[\s*[\[\]{]").match(text, position):
        position, end = position + 1, len(text.rstrip()) - 1
        if text[end] != "]":
            raise FileError(table.path, text.count("\n", 0, end) + 1, "the array is never closed")
    while (position := between.match(text, position).end()) < end:  # type: ignore[union-attr]
        line += text.count("\n", counted, position)
        counted = position
        try:
            record, position = decoder.raw_decode(text, position)
        except (ValueError, ArithmeticError, RecursionError) as error:
            problem = f"this is not valid JSON: {getattr(error, 'msg', error)!s:.100}"
            raise FileError(table.path, line, problem) from None
        yield line, record
