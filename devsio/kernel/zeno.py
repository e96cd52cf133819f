"""Ends runs that keep firing without letting time pass."""

from __future__ import annotations

import reprlib
from collections import deque
from typing import Any

from devsio.errors import ZenoError
from devsio.kernel.timer import FINEST_DIGITS
from devsio.time.formatting import shortened

# One tiny delay is legitimate (a gamma variate, say). This many in a row are not.
MAX_CROWDED_INSTANTS = 200
_ROUNDS_SHOWN = 6
_NAMES_SHOWN = 8


class ZenoGuard:
    """Consulted only in the last few rounds before a limit, so that other runs pay nothing."""

    def __init__(self, max_rounds: int) -> None:
        self.max_rounds = max_rounds
        self.first_round_watched = max_rounds - _ROUNDS_SHOWN
        self._last_rounds: deque[str] = deque(maxlen=_ROUNDS_SHOWN)

    def allows_round(self, kernel: Any) -> bool:
        """False for a run that asked to stop, and so need not fail."""
        if kernel.round >= 0:
            self._remember(kernel, f"round {kernel.round}")
        if kernel.round + 1 < self.max_rounds:
            return True
        if kernel.stopped:
            return False
        raise self._error(
            kernel,
            f"more than {self.max_rounds:,} rounds",
            self.max_rounds // 2,
            "Put a delay in the loop, or raise max_rounds if it does end",
        )

    def check_pile_up(self, kernel: Any) -> None:
        left = MAX_CROWDED_INSTANTS - kernel.agenda.crowded
        if left < _ROUNDS_SHOWN:
            self._remember(kernel, f"instant {kernel.agenda.crowded}")
        if left <= 0:
            raise self._error(
                kernel,
                f"{MAX_CROWDED_INSTANTS} instants in a row less than 1e-{FINEST_DIGITS} apart",
                MAX_CROWDED_INSTANTS // 2,
                "Ever smaller delays pile up there: end the sequence below some threshold",
            )

    def endless_round(self, kernel: Any) -> ZenoError:
        self._last_rounds.clear()
        return self._error(
            kernel,
            f"tasks woke each other more than {self.max_rounds:,} times in one round",
            0,
            "Put a delay in the loop, or raise max_rounds if it does end",
        )

    def endless_changes(self, kernel: Any) -> ZenoError:
        self._last_rounds.clear()
        return self._error(
            kernel,
            f"new models changed the structure more than {self.max_rounds:,} times in a row",
            0,
            "Put a delay before the change, or raise max_rounds if it does end",
        )

    def _remember(self, kernel: Any, label: str) -> None:
        sent = ", ".join(
            f"{port.name}={reprlib.repr(value)}" for port, value in kernel.mail[:_NAMES_SHOWN]
        )
        fired = _some(_fired_since(kernel, kernel.serial)) or "no model"
        self._last_rounds.append(f"  {label}: {fired}" + (f" sent {sent}" if sent else ""))

    def _error(self, kernel: Any, what: str, window: int, fix: str) -> ZenoError:
        paths = _fired_since(kernel, kernel.serial - window)
        time = kernel.agenda.time()
        shown = shortened(time)
        lines = [f"time stands still at t={shown}: {what}. Still firing: {_some(paths)}. {fix}."]
        return ZenoError("\n".join([*lines, *self._last_rounds]), paths, time)


def _fired_since(kernel: Any, serial: int) -> tuple[str, ...]:
    return tuple(path for path, model in kernel.instances.items() if model.stamp >= serial)


def _some(paths: tuple[str, ...]) -> str:
    rest = len(paths) - _NAMES_SHOWN
    return ", ".join(paths[:_NAMES_SHOWN]) + (f" and {rest:,} more" if rest > 0 else "")
