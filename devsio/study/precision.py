"""Decides how many replications a scenario needs for its intervals to be narrow enough."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

from devsio.errors import UsageError
from devsio.study.estimates import Estimate

Precision: TypeAlias = float | str | Mapping[str, float | str]


class _Target(NamedTuple):
    half_width: float
    relative: bool


class Targets:
    """The widest interval allowed for each of the measures named, or for all."""

    def __init__(self, precision: Precision) -> None:
        self.names = list(precision) if isinstance(precision, Mapping) else []
        self._targets: dict[str | None, _Target]
        if isinstance(precision, Mapping) and precision:
            self._targets = {name: _target(value) for name, value in precision.items()}
        else:
            self._targets = {None: _target(precision)}

    def excess(self, estimates: Mapping[str, Estimate]) -> float:
        """The worst ratio of a half-width to its target: 1 or less when all are met."""
        worst = 0.0 if estimates else math.inf
        for name in self.names or estimates:
            found = estimates.get(name)
            if found is None or not math.isfinite(found.half_width):
                return math.inf
            allowed, relative = self._targets[name if self.names else None]
            if relative:
                allowed *= abs(found.mean)
            if found.half_width:
                worst = max(worst, found.half_width / allowed if allowed else math.inf)
        return worst


def next_stage(made: int, excess: float) -> int:
    """The replications to have made before looking again.

    It depends on the results alone, never on the workers, so a study always stops at one place.
    """
    # An interval narrows with the root of the runs. Early spreads are rough, so at most double.
    return max(math.ceil(made * min(excess, math.sqrt(2)) ** 2 - 1e-9), made + max(2, made // 10))


def _target(given: Any) -> _Target:
    relative = isinstance(given, str) and given.strip().endswith("%")
    try:
        usable = isinstance(given, str | numbers.Real) and not isinstance(given, bool)
        size = float(given.strip()[:-1]) / 100 if relative else float(given) if usable else 0.0
    except ValueError:
        size = 0.0
    if not 0 < size < math.inf:
        raise UsageError(
            "precision is a half-width such as 0.1, a share of the mean such as '5%', or a dict "
            f"of those by measure, not {given!r:.80}"
        )
    return _Target(size, relative)
