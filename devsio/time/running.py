"""The run in progress. It is kept here because uncertain times and float checks ask for it."""

from __future__ import annotations

import os
import sys
from contextvars import ContextVar
from typing import Any

CORE: ContextVar[Any] = ContextVar("devsio run")

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_OURS = (_PACKAGE, "devsio/", "devsio\\")  # compiled modules give relative names
_STANDARD = (os.path.dirname(os.__file__) + os.sep, "<frozen", "<attrs")
_COORDINATOR = os.path.join(_PACKAGE, "kernel", "coordinator")
_LIBRARY_MODELS = (_PACKAGE + "formalisms", _PACKAGE + "process")


def running_task() -> Any:
    """The task whose code is being run, or None outside every model."""
    core = CORE.get(None)
    return None if core is None else core.task


def is_users(file: str) -> bool:
    """Whether the file is neither ours nor the standard library's."""
    return not file.startswith(_OURS) and (not file.startswith(_STANDARD) or "-packages" in file)


def calling_line() -> tuple[str, int]:
    """The file and line of the model's code that made the present call.

    A textbook model hands its duration to the kernel, so there it is where ``time_advance`` begins.
    """
    frame: Any = sys._getframe(1)
    library = None
    while frame is not None and not (file := frame.f_code.co_filename).startswith(_COORDINATOR):
        if is_users(file):
            return file, frame.f_lineno
        if library is None and file.startswith(_LIBRARY_MODELS):
            library = file, frame.f_lineno
        frame = frame.f_back
    model = getattr(running_task(), "model", None)
    code = getattr(getattr(model, "time_advance", None), "__code__", None)
    if library is None and code is not None:
        return code.co_filename, code.co_firstlineno
    return library or ("", 0)
