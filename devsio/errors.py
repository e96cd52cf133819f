"""The errors that every layer shares, and the hint that most of them give."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from devsio.time.rational import Time


class DevsioError(Exception):
    """The base of every error that devsio raises."""

    def __reduce__(self) -> tuple[Any, ...]:
        # Subclasses take fields, not just a message, and must still cross between processes.
        return _bare_error, (type(self), self.args), self.__dict__


def _bare_error(kind: type[DevsioError], args: tuple[Any, ...]) -> DevsioError:
    error = kind.__new__(kind)
    error.args = args
    return error


class TimeError(DevsioError, ValueError):
    """A value is not a time, or not one that is allowed here."""


class UsageError(DevsioError, RuntimeError, TypeError):
    """devsio was called in a way that cannot work. The message shows the right call."""


class CouplingError(DevsioError):
    """A fault in the wiring: a port, a name or a coupling."""


class ModelError(DevsioError):
    """A model raised an exception, which is this error's ``__cause__``."""

    def __init__(self, message: str, path: str, time: Time) -> None:
        super().__init__(message)
        self.path = path
        self.time = time


class ZenoError(DevsioError):
    """The models in ``paths`` keep firing without letting the clock get past ``time``."""

    def __init__(self, message: str, paths: tuple[str, ...], time: Time) -> None:
        super().__init__(message)
        self.paths = paths
        self.time = time


class TooSlowError(DevsioError, TimeoutError):
    """The deadline of ``fail_after`` or ``fail_at`` passed."""


class WouldBlock(DevsioError):
    """A ``_nowait`` call would have had to wait."""


class Cancelled(BaseException):
    """Raised by a wait in a cancelled scope, and at the end of a run. Let it propagate."""


def suggest(name: object, valid: Iterable[str]) -> str:
    """A sentence that offers the nearest of the ``valid`` names, or lists some."""
    names = list(valid)
    nearest = difflib.get_close_matches(str(name), names[:5000], n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    if not names:
        return "There are none."
    more = f" and {len(names) - 8} more" if len(names) > 8 else ""
    return f"Choose from {', '.join(map(repr, names[:8]))}{more}."
