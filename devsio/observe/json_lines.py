"""The frame of our JSON Lines files: a header with a version, records, and a closing line."""

from __future__ import annotations

import contextlib
import json
import os
import re
from collections.abc import Generator
from typing import Any

from devsio.errors import TimeError
from devsio.observe.files import FileError, FilePath, reporting
from devsio.time import exact
from devsio.time.rational import ZERO, Time
from devsio.values import Opaque, encode

VERSION = 1

dumps = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


def value_as_json(value: Any) -> str:
    return dumps(encode(value, lenient=True))


def header_line(kind: str, **fields: Any) -> str:
    return dumps({"format": f"devsio-{kind}", "version": VERSION, **fields}) + "\n"


def read_records(path: FilePath, kind: str) -> Generator[tuple[int, dict[str, Any]], None, None]:
    """Each line's number and object, the header first. A last line that was cut off is skipped."""
    with reporting(path, "read"), open(path, encoding="utf-8-sig", errors="replace") as file:
        header = _parse(file.readline(100_000))
        if header is None or header.get("format") != f"devsio-{kind}":
            found = "" if header is None else header.get("format")
            problem = f"its format is {found!r:.40}" if found else "its first line is not a header"
            raise FileError(
                path,
                1,
                f"this is not a {kind} file in JSON Lines (.jsonl): {problem}. "
                f"`devsio run MODEL.py --{kind} FILE.jsonl` writes one",
            )
        if header.get("version") != VERSION:
            problem = (
                f"it has version {header.get('version')!r:.20}, and this devsio reads {VERSION}"
            )
            raise FileError(path, 1, problem)
        yield 1, header
        for number, line in enumerate(file, 2):
            if (record := _parse(line)) is not None:
                yield number, record
            elif line.strip() and line.endswith("\n"):
                raise FileError(path, number, f"{line.strip()!r:.60} is not a JSON object")


def _parse(line: str) -> dict[str, Any] | None:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None


def stored_time(text: Any) -> Any:
    """The time that was written as ``text``. An uncertain one stays text."""
    if not isinstance(text, str):
        raise TypeError(f"a time is stored as text, not as {text!r:.40}")
    with contextlib.suppress(TimeError):
        return Time(text)
    with contextlib.suppress(TimeError):
        return sum(map(_term, text.replace(" - ", " + -").split(" + ")), ZERO)
    return Opaque(text)


def _term(text: str) -> Any:
    """One part of an irrational time, such as ``-3*sqrt(2)/4``."""
    match = re.fullmatch(r"(-?)(?:(\d+)\*)?(pi|e_pi|sqrt\((\d+)\))(?:/(\d+))?", text)
    if match is None:
        return Time(text)
    sign, times, name, radicand, over = match.groups()
    constant = getattr(exact, name) if radicand is None else exact.sqrt(Time(radicand))
    return constant * Time(f"{sign}{times or 1}/{over or 1}")


def last_record(path: FilePath) -> dict[str, Any] | None:
    """The object on the last line, found without reading the whole file."""
    with reporting(path, "read"), open(path, "rb") as file:
        size, reach = file.seek(0, os.SEEK_END), 4096
        while True:
            file.seek(max(0, size - reach))
            _, newline, line = file.read().rstrip().rpartition(b"\n")
            if newline or reach >= size:
                return _parse(line.decode("utf-8", "replace"))
            reach *= 4
