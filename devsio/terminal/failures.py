"""Reports an error with the user's frames alone, and picks the exit code."""

from __future__ import annotations

import difflib
import linecache
import os
import re
import traceback
from collections.abc import Iterator

import outcome
from rich.console import Console
from rich.text import Text

import devsio
from devsio.errors import DevsioError, ModelError, ZenoError
from devsio.kernel.inspection import is_kernel_file
from devsio.observe.files import FileError
from devsio.terminal.console import make_console
from devsio.terminal.loading import LoadError
from devsio.terminal.text import count, safe

MODEL_FAILED, BAD_REQUEST, WORLD_FAILED, OUR_FAULT = 1, 2, 3, 70
FULL_TRACEBACK = "DEVSIO_TRACEBACK"

_OURS = tuple(os.path.dirname(str(package.__file__)) + os.sep for package in (devsio, outcome))
_LIBRARIES = os.path.dirname(os.__file__) + os.sep
_MAX_FRAMES, _MAX_ERRORS = 12, 5
_READER_OPTION = re.compile(r"\b(port|unit|start|decimal|dayfirst|encoding)=")


def report(error: BaseException) -> int:
    """Print ``error`` on standard error. Returns the exit code that it calls for."""
    console = make_console(stderr=True)
    code = exit_code(error)
    if code == OUR_FAULT or os.environ.get(FULL_TRACEBACK):
        lines = "".join(traceback.format_exception(error)).splitlines()
        console.print("\n".join(map(safe, lines)), soft_wrap=True)
    else:
        show_error(console, error)
    return code


def exit_code(error: BaseException) -> int:
    if isinstance(error, ModelError | ZenoError):
        return MODEL_FAILED
    # By name, so that reporting an error does not import the real-time layer.
    if {"DeviceError", "LateError", "ReplayError"} & {it.__name__ for it in type(error).__mro__}:
        return WORLD_FAILED
    if isinstance(error, DevsioError | OSError):
        return BAD_REQUEST
    return MODEL_FAILED if _user_frames(error) else OUR_FAULT


def show_error(console: Console, error: BaseException) -> None:
    """The frames that led to the error, then its message."""
    origin = error.__cause__ if isinstance(error, ModelError | LoadError) else None
    chain = list(_chain(origin or error, set()))[-_MAX_ERRORS:]
    for link in chain:
        frames = _user_frames(link)
        _show_frames(console, frames)
        if frames and (link is not chain[-1] or isinstance(origin, BaseExceptionGroup)):
            console.print(Text(f"  {type(link).__name__}: {safe(link)}\n", "red"), soft_wrap=True)
    message = str(error)
    if isinstance(error, OSError) and error.filename:
        message = f"{error.filename}: {error.strerror}"
    elif not isinstance(error, DevsioError):
        message = f"{type(error).__name__}: {message}"
    notes = [note for it in (origin, error) for note in getattr(it, "__notes__", ())]
    if isinstance(error, FileError) and (option := _READER_OPTION.search(message)):
        notes.append(f"On the command line, that is --input-option {option[1]}=VALUE")
    if chain and (nearest := _nearest_name(chain[-1])):
        notes.append(f"Did you mean {nearest!r}?")
    lines = "\n".join([message, *map(str, notes)]).splitlines()
    text = Text.assemble(("error: ", "bold red"), "\n".join(map(safe, lines)))
    console.print(text, soft_wrap=not console.is_terminal)


def short_path(file: str) -> str:
    """The path from the working directory, if the file is under it."""
    here = os.getcwd() + os.sep
    return safe(file.removeprefix(here))


def show_source(console: Console, file: str, line: int, function: str, context: int = 2) -> None:
    """A heading, and the line in its surroundings."""
    heading = Text.assemble("  ", (f"{short_path(file)}:{line}", "cyan"))
    if function:
        heading.append(" in ", "dim").append(safe(function), "bold")
    console.print(heading, soft_wrap=True)
    for number in range(max(1, line - context), line + min(context, 1) + 1):
        source = safe(linecache.getline(file, number).rstrip().expandtabs(4))
        if source and number == line:
            row = Text.assemble((f"  ▸ {number:>4} │ ", "bold red"), (source, "bold"))
        elif source:
            row = Text(f"    {number:>4} │ {source}", "dim")
        else:
            continue
        console.print(row, no_wrap=True, overflow="ellipsis", crop=True)


def _nearest_name(error: BaseException) -> str | None:
    """What Python's own traceback would offer for a mistyped name or attribute."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    if not frames or _is_ours(frames[-1].f_code.co_filename):
        return None
    if isinstance(error, AttributeError) and "Did you mean" not in str(error):
        try:
            names = [name for name in dir(error.obj) if not name.startswith("_")]
        except Exception:  # a __dir__ of the user's
            return None
    elif type(error) is NameError:
        frame = frames[-1]
        names = [*frame.f_code.co_varnames, *frame.f_code.co_freevars, *frame.f_globals]
        names += frame.f_builtins
    else:
        return None
    others = [name for name in names[:5000] if name != error.name]
    return next(iter(difflib.get_close_matches(error.name or "", others, 1, 0.75)), None)


def _chain(error: BaseException, seen: set[int]) -> Iterator[BaseException]:
    """The errors that led to this one, earliest first, with groups opened."""
    links: list[BaseException] = []
    link: BaseException | None = error
    while link is not None and id(link) not in seen:
        seen.add(id(link))
        links.append(link)
        link = link.__cause__ or (None if link.__suppress_context__ else link.__context__)
    for link in reversed(links):
        if isinstance(link, BaseExceptionGroup):
            for member in link.exceptions:
                yield from _chain(member, seen)
        elif isinstance(link, Exception):
            yield link


def _user_frames(error: BaseException) -> list[tuple[str, int, str]]:
    frames = [
        (frame.f_code.co_filename, line or 0, frame.f_code.co_name)
        for frame, line in traceback.walk_tb(error.__traceback__)
    ]
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        frames.append((error.filename, error.lineno, ""))
    return [frame for frame in frames if not _is_ours(frame[0])]


def _is_ours(file: str) -> bool:
    """Ours, trio's or the standard library's: nothing that the user would edit."""
    standard = file.startswith(_LIBRARIES) and "-packages" not in file
    return standard or file.startswith(("<frozen", *_OURS)) or is_kernel_file(file)


def _show_frames(console: Console, frames: list[tuple[str, int, str]]) -> None:
    hidden = range(_MAX_FRAMES // 2, len(frames) - _MAX_FRAMES // 2)
    for index, (file, line, function) in enumerate(frames):
        if index not in hidden:
            name = "" if function == "<module>" else function
            show_source(console, file, line, name, 2 if index == len(frames) - 1 else 0)
        elif index == hidden[0]:
            console.print(Text(f"  … {count(len(hidden), 'more frame')}", "dim"))
