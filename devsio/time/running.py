"""The run in progress. It is kept here because uncertain times and float checks ask for it."""

from __future__ import annotations

import os
import sys
from contextvars import ContextVar
from typing import Any

CORE: ContextVar[Any] = ContextVar("devsio run")

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
# Compiled modules give relative names.
_NOT_A_CALLER = (_PACKAGE, "devsio/", "devsio\\", os.path.dirname(os.__file__) + os.sep, "<")


def running_task() -> Any:
    """The task whose code is being run, or None outside every model."""
    core = CORE.get(None)
    return None if core is None else core.task


def calling_line() -> tuple[str, int]:
    """The file and line of the model's code that made the present call.

    A textbook model hands its duration to the kernel, so there it is where ``time_advance`` begins.
    """
    task = running_task()
    frame: Any = sys._getframe(1)
    library = None
    while frame is not None:
        name = frame.f_code.co_filename
        if name.startswith(_PACKAGE + "kernel" + os.sep + "coordinator"):
            break
        if not name.startswith(_NOT_A_CALLER) or _is_installed(name) or name.startswith(_TYPED):
            return name, frame.f_lineno
        if library is None and name.startswith(_MODELS):
            library = name, frame.f_lineno
        frame = frame.f_back
    code = getattr(getattr(getattr(task, "model", None), "time_advance", None), "__code__", None)
    if library is None and code is not None:
        return code.co_filename, code.co_firstlineno
    return library or ("", 0)


def _is_installed(name: str) -> bool:
    return "-packages" in name and not name.startswith(_PACKAGE)


_TYPED = ("<stdin", "<string", "<ipython", "<python-input")
_MODELS = (_PACKAGE + "formalisms", _PACKAGE + "process")
