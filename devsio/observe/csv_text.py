"""Rows for spreadsheets, in which no text can act as a formula."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

from devsio.observe.moments import is_number
from devsio.time.rational import Time

_NEEDS_QUOTES = re.compile(r'[",;\n\r\t]')
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def csv_line(cells: Iterable[Any]) -> str:
    return ",".join(map(csv_cell, cells)) + "\r\n"


def time_cells(time: Any) -> tuple[Any, str]:
    """The time as a number that any program reads, and as exact text."""
    return float(time), str(time)


def shown(value: Any) -> str:
    """``repr(value)``, even if that fails."""
    try:
        return repr(value)
    except Exception:
        return f"<{type(value).__qualname__}>"


def csv_cell(value: Any) -> str:
    """One field, quoted if need be. Text that could be a formula gets a leading apostrophe."""
    if value is None:
        return ""
    if is_number(value):
        return str(float(value) if isinstance(value, Time) else value)
    text = value if isinstance(value, str) else shown(value)
    text = _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)
    if text.lstrip().startswith(("=", "+", "-", "@")):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def pairs_as_text(messages: Iterable[tuple[str, Any]]) -> str:
    """Messages as ``port=value; port=value``."""
    return "; ".join(f"{port}={shown(value)}" for port, value in messages)
