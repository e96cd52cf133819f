"""Every use of trio's private names. tests/kernel/ pins each one."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any


def innermost_scope_of(task: Any) -> set[Any]:
    """A live set that holds ``task`` until it enters another cancel scope or nursery."""
    return task._cancel_status._tasks  # type: ignore[no-any-return]


def abort_function_of(signal: object) -> Callable[[Any], Any] | None:
    """How to call off the trio wait that yielded ``signal``; None if it is not such a wait."""
    return getattr(signal, "abort_func", None)


def replace_coroutine(task: Any, started: Any) -> None:
    """Make a waiting trio task resume ``started`` in place of its own coroutine."""
    task.coro = started
