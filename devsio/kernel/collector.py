"""Keeps the garbage collector from walking a large run's models over and over."""

from __future__ import annotations

import contextlib
import gc
import threading
from collections.abc import Iterator

_ANY_NUMBER = 2**31 - 1
_lock = threading.RLock()
_allowances: list[int] = []  # the user's own threshold, then one for each open block


@contextlib.contextmanager
def collector_eased(objects: int = _ANY_NUMBER) -> Iterator[None]:
    """Let about this many new ``objects`` gather before the collector looks at them.

    The default of some hundreds is less than one round of a large network allocates and frees
    again, and then a quarter of the run goes on passes that find nothing.
    """
    with _lock:
        if not _allowances:
            _allowances.append(gc.get_threshold()[0])
        _allowances.append(objects)
        _apply()
    try:
        yield
    finally:
        with _lock:
            del _allowances[_allowances.index(objects, 1)]
            _apply()
            if len(_allowances) == 1:
                _allowances.clear()


def _apply() -> None:
    if _allowances[0]:  # 0 is how the collector is switched off
        gc.set_threshold(min(max(_allowances), _ANY_NUMBER))
