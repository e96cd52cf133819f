"""Writes the rows of a study or a profile to a file."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any

from devsio.errors import UsageError
from devsio.observe.csv_text import csv_line
from devsio.observe.files import FilePath, reporting
from devsio.study.plan import label


def write_csv(path: FilePath, columns: list[str], rows: Iterable[Mapping[str, Any]]) -> None:
    with (
        reporting(path, "write"),
        open(path, "w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        file.write(csv_line(columns))
        for row in rows:
            cells = (row.get(column) for column in columns)
            file.write(csv_line(label(cell) if callable(cell) else cell for cell in cells))


def check_writable(written: Iterable[str | None], read: Iterable[str | None]) -> None:
    """Refuse now a file that could not, or should not, be written when the work is over."""
    taken = {os.path.realpath(path) for path in read if path}
    for path in filter(None, written):
        if os.path.isdir(path):
            raise UsageError(f"cannot write {path}: it is a folder")
        if not os.path.isdir(folder := os.path.dirname(path) or "."):
            raise UsageError(f"cannot write {path}: there is no folder {folder}")
        if os.path.realpath(path) in taken:
            raise UsageError(f"{path} is named twice, and would be overwritten")
        taken.add(os.path.realpath(path))
