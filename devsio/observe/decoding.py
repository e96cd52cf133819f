"""A file's bytes as text, however it was saved."""

from __future__ import annotations

import codecs

from devsio.errors import UsageError
from devsio.observe.files import FileError, FilePath, reporting

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive. Save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
}


def read_text(path: FilePath, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its characters beyond ASCII are only a guess (Windows-1252)."""
    with reporting(path, "read"), open(path, "rb") as file:
        data = file.read()
    for start, what in _NOT_TEXT.items():
        if data.startswith(start):
            raise FileError(path, None, f"this file is {what}")
    known = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    if known is None and data[:200].count(0) > len(data[:200]) // 4:
        known = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    guessed = False
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise UsageError(f"{encoding!r} is not a known encoding. Try 'cp1252' or 'utf-8'") from None
    except UnicodeDecodeError as error:
        if known is not None:
            line = data[: error.start].decode(known, "replace").count("\n") + 1
            raise FileError(path, line, f"the text is not valid {known}") from None
        text, guessed = data.decode("cp1252", "replace"), True
    text = text.replace("\ufeff", "").rstrip("\x1a")  # joined files have marks inside too
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise FileError(path, line, "there is a NUL character, so this is not a text file")
    return text, guessed
