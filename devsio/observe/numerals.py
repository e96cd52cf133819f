"""Numbers as they are written in tables: with a decimal point or comma, and grouped digits."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from devsio.observe.table import Table

_GAPS = " \xa0\u202f\u2009'’"


def _numeral(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{other}{_GAPS}])\d{{3}}(?:(?P=gap)\d{{3}})*"
    digits = rf"(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[-+−]?(?:{digits})(?:[eE][-+]?\d+)?", re.ASCII)


_NUMERALS = {".": _numeral(".", ","), ",": _numeral(",", ".")}
_TO_PLAIN = {
    ".": str.maketrans("−", "-", "," + _GAPS),
    ",": str.maketrans("−,", "-.", "." + _GAPS),
}
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．＋－", "0123456789.+-")
_WITH_MARK = re.compile(r"(?:±|\+/?-)? ?([-+−]?[\d.,]*[.,][\d.,]*(?:[eE][-+]?\d+)?) ?[a-zµμ]{0,7}")


class Numerals:
    """Settles a table's decimal mark from the cells that leave no doubt about it."""

    def __init__(self, table: Table, decimal: str | None) -> None:
        self._table = table
        self._mark = decimal
        self._given = decimal is not None
        self._proof = 0  # the row that showed the mark

    def plain(self, text: str, row: int) -> str | None:
        """The number in ``text`` as Python writes it, or None if it is not a number."""
        if not text.isascii():
            text = text.translate(_FULL_WIDTH)
        if self._given:
            assert self._mark is not None
            return _reading(text, self._mark)
        point = _reading(text, ".")
        if point is not None and "," not in text and (self._mark == "." or "." not in text):
            return point
        comma = _reading(text, ",")
        if point is None and comma is None:
            return None
        if point is not None and comma is not None:
            return point if self._settle(text, row) == "." else comma
        mark = "." if comma is None else ","
        if self._mark is None:
            self._mark, self._proof = mark, row
        elif self._mark != mark:
            raise self._table.error(
                row,
                f"{text!r:.40} has {mark!r} as its decimal mark, but line "
                f"{self._table.lines[self._proof]} has {self._mark!r}. Write them alike, or pass "
                f"decimal={self._mark!r} if this cell is text",
            )
        return comma if point is None else point

    def _settle(self, text: str, row: int) -> str:
        """The mark, for a cell such as 1.234 that could be read either way."""
        if self._mark is None:
            self._find_proof()
        if self._mark is None:
            if "," in text or self._table.delimiter == ";":
                raise self._table.error(
                    row,
                    f"{text!r} could be {_reading(text, '.')} or {_reading(text, ',')}. "
                    "Pass decimal='.' or decimal=','",
                )
            self._mark, self._proof = ".", row
        return self._mark

    def _find_proof(self) -> None:
        for row, cells in enumerate(self._table.rows):
            for cell in cells:
                if isinstance(cell, str) and (match := _WITH_MARK.fullmatch(cell)):
                    marks = [mark for mark in ".," if _NUMERALS[mark].fullmatch(match[1])]
                    if len(marks) == 1:
                        self._mark, self._proof = marks[0], row
                        return


def _reading(text: str, mark: str) -> str | None:
    return text.translate(_TO_PLAIN[mark]) if _NUMERALS[mark].fullmatch(text) else None
