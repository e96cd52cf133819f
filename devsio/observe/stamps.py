"""Reads a table's times exactly: numbers, numbers with units, clock times and timestamps."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise
from typing import Any

from devsio.errors import TimeError, UsageError
from devsio.observe.files import FileError
from devsio.observe.table import Table, split_heading, unit_named
from devsio.time.parsing import UNITS
from devsio.time.rational import ZERO, Time, from_ratio

_NUMBER, _CLOCK, _MINUTES = "a number", "a clock time", "minutes and seconds"
_LOCAL, _ZONED = "a timestamp without a time zone", "a timestamp with a time zone"
_DAY = 86400
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    form: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for form in (name, name[:3], name[:4])
}
_WITH_UNIT = re.compile(r"(.*[\d.])\s*([a-zA-Zµμ]+)")
_CLOCK_TIME = re.compile(
    r"(\d{1,6}):(\d\d)(?::(\d\d))?(?:[.,](\d{1,30}))?(?:\s*([ap])\.?m\.?)?", re.I
)
_TIMESTAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<date>\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"
    r"|\d\d?[- ][a-z]{3,9}[- ]\d{2,4}|[a-z]{3,9} \d\d?, \d{4})"
    r"(?:(?:T|,?\s+)(?P<clock>\d\d?:[\d:.,]+(?:\s*[ap]\.?m\.?)?)"
    r"\s*(?P<zone>Z|UTC|GMT|(?:UTC|GMT)?[-+]\d\d(?::?[0-5]\d)?)?)?",
    re.I,
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d.*)")
_LEADING_DATE = re.compile(r"(\d\d?)[-/](\d\d?)[-/]\d\d")


class _Reader:
    def __init__(self, table: Table, unit: str | None, dayfirst: bool | None) -> None:
        self.table = table
        self.unit = None if unit is None else unit_named(unit)
        if unit is not None and self.unit is None:
            raise UsageError(f"unit is one of ps, ns, us, ms, s, min, h and d, not {unit!r}")
        self.dayfirst = dayfirst
        self.days: dict[str, int] = {}

    def unit_of(self, column: int) -> str:
        heading = self.table.columns[column]
        remark = split_heading(heading)[1]
        named = unit_named(remark)
        if named and self.unit and named != self.unit:
            raise self.table.error(None, f"{heading!r} contradicts unit={self.unit!r}")
        if remark and not (named or self.unit or ":" in remark or remark in ("utc", "iso")):
            problem = (
                f"the unit of {heading!r} is not known. Pass unit='s' to take numbers as given"
            )
            raise self.table.error(None, problem)
        return named or self.unit or "s"

    def read(self, cell: Any, unit: str, row: int) -> tuple[str, Time]:
        """The cell's kind, and its seconds since zero, midnight or the year 1."""
        if type(cell) in (int, Decimal):
            return _NUMBER, self._scaled(str(cell), unit, row)
        if isinstance(cell, str):
            cell = cell.strip()
            if ":" not in cell and (time := self._number(cell, unit, row)) is not None:
                return _NUMBER, time
            if (found := _clock(cell) or self._timestamp(cell, row)) is not None:
                return found
        raise self.table.error(
            row,
            f"{cell!r:.60} is not a time. Write it like 1.5, 1/3, 250ms, 09:30:00 or "
            "2024-03-05T09:30:00",
        )

    def _number(self, text: str, unit: str, row: int) -> Time | None:
        number = self.table.numerals.plain(text, row)
        if number is None:
            if (match := _WITH_UNIT.fullmatch(text)) and (named := unit_named(match[2])):
                text, unit = match[1], named
            is_fraction = re.fullmatch(r"\d+\s*/\s*\d+", text)
            number = text if is_fraction else self.table.numerals.plain(text, row)
        return None if number is None else self._scaled(number, unit, row)

    def _scaled(self, number: str, unit: str, row: int) -> Time:
        whole, _, decimals = number.partition(".")
        digits = whole + decimals
        if digits.isdecimal() and len(digits) < 100:  # the common case, which needs no parser
            times, over = UNITS[unit]
            return from_ratio(int(digits) * times, 10 ** len(decimals) * over)
        try:
            return Time(number + unit)
        except TimeError as error:
            raise self.table.error(row, str(error)) from None

    def _timestamp(self, text: str, row: int) -> tuple[str, Time] | None:
        if compact := _COMPACT.fullmatch(text):
            text = compact.expand(r"\1-\2-\3T\4:\5:\6")
        match = _TIMESTAMP.fullmatch(text)
        clock = match and _clock(match["clock"] or "0:00")
        if not match or not clock or clock[0] != _CLOCK or clock[1] > _DAY:
            return None
        date = match["date"]
        if date not in self.days:
            try:
                self.days[date] = datetime.date(*self._year_month_day(date, row)).toordinal()
            except FileError:
                raise
            except (ValueError, KeyError):
                raise self.table.error(row, f"there is no such date as {date!r}") from None
        seconds = self.days[date] * _DAY
        if offset := re.search(r"([-+])(\d\d):?(\d*)", match["zone"] or ""):
            seconds -= int(offset[1] + "60") * (int(offset[2]) * 60 + int(offset[3] or 0))
        return _ZONED if match["zone"] else _LOCAL, clock[1] + seconds

    def _year_month_day(self, date: str, row: int) -> tuple[int, int, int]:
        first, second, year = re.findall(r"\w+", date.lower())
        if first.isalpha():
            month, day = _MONTH_NUMBERS[first], int(second)
        elif second.isalpha():
            month, day = _MONTH_NUMBERS[second], int(first)
        elif len(first) == 4:
            return int(first), int(second), int(year)
        elif self._is_day_first(date, row):
            month, day = int(second), int(first)
        else:
            month, day = int(first), int(second)
        century = 0 if len(year) > 2 else 1900 if int(year) >= 69 else 2000  # as POSIX has it
        return int(year) + century, month, day

    def _is_day_first(self, date: str, row: int) -> bool:
        if self.dayfirst is None:
            if "." in date:
                return True
            texts = (cell for cells in self.table.rows for cell in cells if isinstance(cell, str))
            for match in filter(None, map(_LEADING_DATE.match, texts)):
                if max(int(match[1]), int(match[2])) > 12:
                    self.dayfirst = int(match[1]) > 12
                    return self.dayfirst
            raise self.table.error(
                row,
                f"{date!r} could have the day or the month first. Pass dayfirst=True or "
                "dayfirst=False, or write dates like 2024-03-05",
            )
        return self.dayfirst


def _clock(text: str) -> tuple[str, Time] | None:
    match = _CLOCK_TIME.fullmatch(text)
    if match is None:
        return None
    first, second, third, decimals, half = match.groups()
    kind, hours, minutes, seconds = _CLOCK, int(first), int(second), int(third or 0)
    if minutes > 59 or seconds > 59 or (half and not 0 < hours <= 12):
        return None
    if third is None and decimals:  # as a stopwatch shows it
        kind, hours, minutes, seconds = _MINUTES, 0, hours, minutes
    elif half:
        hours = hours % 12 + (12 if half in "pP" else 0)
    scale = 10 ** len(decimals or "")
    return kind, from_ratio(
        (hours * 3600 + minutes * 60 + seconds) * scale + int(decimals or 0), scale
    )


def read_times(
    table: Table,
    columns: Sequence[int],
    *,
    unit: str | None = None,
    start: Any = None,
    dayfirst: bool | None = None,
) -> list[list[Time | None]]:
    """The times in each of ``columns``, counted from ``start``, with None for an empty cell.

    By default numbers count from 0, clock times from midnight, and timestamps from the earliest.
    A column called ``date`` gives the day of each clock time.
    """
    reader = _Reader(table, unit, dayfirst)
    dates = date_column(table, columns)
    kind, first_row = None, 0
    results: list[list[Any]] = []
    for column in columns:
        times: list[Time | None] = []
        results.append(times)
        column_unit = reader.unit_of(column)
        for row, cells in enumerate(table.rows):
            cell = cells[column]
            if cell == "" or cell is None:
                times.append(None)
                continue
            if dates is not None:
                cell = f"{cells[dates]} {cell}"
            found, time = reader.read(cell, column_unit, row)
            if kind is None:
                kind, first_row = found, row
            elif found != kind:
                raise table.error(
                    row,
                    f"{cell!r:.60} is {found}, but line {table.lines[first_row]} has {kind}. "
                    "Write all times in one way",
                )
            times.append(time)
        if kind == _CLOCK:
            _check_midnight(table, times)
    if kind is None:
        return results
    if kind == _NUMBER:
        _check_numbers_are_not_dates(table, columns[0], results[0], unit, start)
    if start == "first" or (start is None and kind in (_LOCAL, _ZONED)):
        origin = min(time for times in results for time in times if time is not None)
    else:
        origin = ZERO if start is None else _origin(reader, start, kind, columns[0])
    for times in results:
        if origin:
            times[:] = [None if time is None else time - origin for time in times]
        for row, moved in enumerate(times):
            if moved is not None and moved._num < 0:
                problem = f"this is {-moved} before the start of the run. Pass start='first'"
                raise table.error(row, problem)
    return results


def date_column(table: Table, time_columns: Sequence[int]) -> int | None:
    """The column that gives the day, if the times are clock times beside one."""
    column = table.find("date")
    if column is None or column in time_columns:
        return None
    cells = (cells[index] for cells in table.rows for index in time_columns)
    return column if _clock(str(next(filter(None, cells), ""))) else None


def read_durations(table: Table, column: int, *, unit: str | None = None) -> list[Time | None]:
    """The lengths of time in ``column``, each perhaps after a ±, with None for an empty cell."""
    reader = _Reader(table, unit, None)
    column_unit = reader.unit_of(column)
    durations: list[Time | None] = []
    for row, cells in enumerate(table.rows):
        cell, time = cells[column], None
        if cell != "" and cell is not None:
            bare = re.sub(r"^(±|\+/?-)", "", cell) if isinstance(cell, str) else cell
            kind, time = reader.read(bare, column_unit, row)
            if kind in (_LOCAL, _ZONED) or time < 0:
                raise table.error(row, f"{str(cell)!r:.60} is not a length of time")
        durations.append(time)
    return durations


def _origin(reader: _Reader, start: Any, kind: str, column: int) -> Time:
    # The option is not part of the file, so the file's decimal comma does not apply to it.
    own = _Reader(Table(reader.table.path, ".", False), None, reader.dayfirst)
    own.table.lines = [0]
    text = f"{Time(start)}s" if isinstance(start, datetime.timedelta) else str(start)
    try:
        found, origin = own.read(text, reader.unit_of(column), 0)
    except FileError:
        raise UsageError(
            f"start={start!r} is not a time or 'first'. Write it like the file's"
        ) from None
    if found != kind:
        raise UsageError(f"start={start!r} is {found}, but each time in the file is {kind}")
    return origin


def _check_numbers_are_not_dates(
    table: Table, column: int, times: list[Time | None], unit: str | None, start: Any
) -> None:
    """Spreadsheets may save dates as days since 1900, and loggers as seconds since 1970."""
    least, row = min(
        ((float(time), row) for row, time in enumerate(times) if time is not None), default=(0, 0)
    )
    name, remark = split_heading(table.columns[column])
    cell = str(table.rows[row][column])
    if re.search("date|stamp", name) and not (unit or remark) and 25_000 < least < 75_000:
        raise table.error(
            row,
            f"{cell!r} may be a spreadsheet's date, counted in days. If so, pass unit='d' and "
            "start='first', or else unit='s'",
        )
    if start is None and least > 1e9:
        raise table.error(
            row,
            f"{cell!r} looks like Unix time. Pass start='first' to begin the run there, or "
            "start=0 to count from zero",
        )


def _check_midnight(table: Table, times: list[Time | None]) -> None:
    known = [(row, float(time)) for row, time in enumerate(times) if time is not None]
    if any(seconds >= _DAY for _, seconds in known):
        return  # hours go on past 24, so the writer has dealt with midnight
    for (_, earlier), (row, later) in pairwise(known):
        if earlier - later > _DAY / 2:
            raise table.error(
                row,
                "the clock goes back by over 12 hours: is this the next day, or a row out of "
                "order? Add dates, write 24:30 for half past midnight, or sort the rows",
            )
