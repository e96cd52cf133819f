"""Tells a facility's running figures from other probes, for those who display them."""

from __future__ import annotations

from collections.abc import Iterable

_RUNNING = (
    "utilisation", "served", "abandoned", "mean_wait", "mean_queue_length", "mean_level",
    "mean_put_wait", "mean_stay",
)  # fmt: skip


def running_figures(paths: Iterable[str]) -> set[str]:
    """The probes that cover the run so far, of which only the last value means much."""
    known = set(paths)
    stems = [path.removesuffix("mean_queue_length") for path in known]
    stems = [stem for stem in stems if f"{stem}abandoned" in known]
    return known & {stem + figure for stem in stems for figure in _RUNNING}
