"""Users' text, values and times, made fit to print on one line."""

from __future__ import annotations

import math
import reprlib
from typing import Any

from rich.cells import cell_len, set_cell_size

from devsio.time.rational import Time


class _Repr(reprlib.Repr):
    def repr_float(self, value: float, level: int) -> str:
        text = repr(value)
        return text if len(text) <= 9 else f"{value:.6g}"

    def repr_Time(self, value: Any, level: int) -> str:
        return brief_time(value)

    def repr_dict(self, value: dict[Any, Any], level: int) -> str:
        # The base class sorts the keys, which hides the order that the user gave them.
        if level <= 0 and value:
            return "{...}"
        parts = [
            f"{self.repr1(key, level - 1)}: {self.repr1(item, level - 1)}"
            for _, (key, item) in zip(range(self.maxdict), value.items(), strict=False)
        ]
        return "{" + ", ".join(parts + ["..."] * (len(value) > self.maxdict)) + "}"


_short = _Repr()
_short.maxstring = _short.maxother = 200
_short.maxlist = _short.maxtuple = _short.maxdict = _short.maxset = _short.maxdeque = 12
_short.maxlevel = 3


def safe(text: object) -> str:
    """``str(text)`` with control characters, line breaks too, written as escapes."""
    line = str(text)
    if line.isprintable():
        return line
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in line)


def brief(value: object, width: int = 200) -> str:
    """A safe ``repr`` of at most ``width`` cells. It never raises, however odd the value."""
    try:
        text = _short.repr(value)
    except Exception:
        text = f"<{type(value).__name__}>"
    return cut(safe(" ".join(text.split()) if "\n" in text else text), width)


def brief_time(time: Any, places: int = 6) -> str:
    """The exact time if that is short, or else its first digits and an ellipsis."""
    text = str(time)
    whole, _, decimals = text.partition(".")
    if not isinstance(time, Time) or "/" in text:
        if len(text) <= places + 8:
            return text
        if not _has_digits(time):
            return text
        whole, _, decimals = f"{float(time):.{places + 12}f}".partition(".")
    elif len(decimals) <= places + 1:
        return text
    if whole == "0":  # keep three digits of a very small time
        places = max(places, len(decimals) - len(decimals.lstrip("0")) + 3)
    return text if len(decimals) <= places and "." in text else f"{whole}.{decimals[:places]}…"


def _has_digits(time: Any) -> bool:
    """An uncertain time has none, nor has one that is read back as mere text."""
    try:
        return math.isfinite(float(time))
    except Exception:
        return False


def width_of(text: str) -> int:
    """How many terminal cells the text takes."""
    return len(text) if text.isascii() else cell_len(text)


def cut(text: str, width: int) -> str:
    """The text, ending in an ellipsis if it takes more than ``width`` cells."""
    if width_of(text) <= width:
        return text
    return set_cell_size(text, width - 1) + "…" if width > 0 else ""


def cut_start(text: str, width: int) -> str:
    """Like ``cut``, but keeps the end, which is the telling part of a path."""
    return text if width_of(text) <= width else cut(text[::-1], width)[::-1]


def pad(text: str, width: int) -> str:
    return text + " " * (width - width_of(text))


def count(number: int, noun: str) -> str:
    """Such as "1 model" or "1,200 models"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
