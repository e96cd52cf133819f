"""Every use of trio's private names. tests/kernel/test_trio_private.py pins each one."""

from __future__ import annotations

from collections.abc import Callable
from operator import attrgetter
from typing import Any

# An object that changes exactly when a trio task enters or leaves a cancel scope or nursery.
cancel_status_of: Callable[[Any], object] = attrgetter("_cancel_status")


def abort_function_of(signal: object) -> Callable[[Any], Any] | None:
    """How to call off the trio wait that yielded ``signal``; None if it is not such a wait."""
    return getattr(signal, "abort_func", None)


def replace_coroutine(task: Any, started: Any) -> None:
    """Make a waiting trio task resume ``started`` in place of its own coroutine."""
    task.coro = started
