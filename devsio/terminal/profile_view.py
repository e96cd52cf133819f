"""A profile as tables."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from devsio.terminal.console import KIND_STYLES, MODEL_STYLE
from devsio.terminal.paths import short_name
from devsio.terminal.sweep_view import new_table
from devsio.terminal.text import brief_time, count, safe

if TYPE_CHECKING:
    from devsio.study.critical_path import Parallelism
    from devsio.study.profiling import Profile

Cost = Literal["cpu", "transitions"]


def report(profile: Profile, by: Cost = "cpu", top: int = 20) -> RenderableType:
    """The ``top`` models (0 for all) by that cost, and the speed-ups that the run allows."""
    result = profile.result
    heading = Text.assemble(
        (safe(profile.name), MODEL_STYLE),
        f": {count(result.transitions, 'transition')} to t={brief_time(result.time)}",
        " (interrupted)" if profile.interrupted else "",
        f", seed {result.seed}, {len(profile.active):,} of "
        f"{count(len(profile.models), 'model')} active",
    )
    parts: list[RenderableType] = [heading, _activities(profile, by, top)]
    if 0 < top < len(profile.models):
        parts.append(Text(f"and {count(len(profile.models) - top, 'more model')}", "dim"))
    return Group(*parts, "", _speedups(profile))


def stretches(parallelism: Parallelism, by: Cost, top: int) -> RenderableType:
    """The critical path, from its start."""
    table = new_table()
    table.add_column("critical path", overflow="fold")
    for name in ("from", "to", by):
        table.add_column(name, justify="right")
    for path, start, end, cost in parallelism.path[: top or None]:
        shown = _seconds(cost) if by == "cpu" else _number(cost)
        table.add_row(
            Text(safe(short_name(path)), MODEL_STYLE), brief_time(start), brief_time(end), shown
        )
    if 0 < top < len(parallelism.path):
        return Group(table, Text(f"and {len(parallelism.path) - top:,} more", "dim"))
    return table


def _activities(profile: Profile, by: Cost, top: int) -> Table:
    shares = (profile.by_cpu if by == "cpu" else profile.by_transitions).shares
    table = new_table()
    table.collapse_padding = True
    table.add_column("model", overflow="fold")
    for kind in ("internal", "external", "confluent"):
        table.add_column(Text(kind[:3], KIND_STYLES[kind]), justify="right", no_wrap=True)
    for name in ("sent", "received", "CPU", "critical"):
        table.add_column(name, justify="right", no_wrap=True)
    ranked = sorted(
        profile.models.values(), key=lambda one: -one.cpu if by == "cpu" else -one.weight
    )
    for one in ranked[: top or None]:
        counts = one.internal, one.external, one.confluent, one.sent, one.received
        table.add_row(
            Text(safe(short_name(one.path)), MODEL_STYLE),
            *(f"{number:,}" for number in counts),
            _seconds(one.cpu),
            f"{shares.get(one.path, 0):.0%}",
        )
    return table


def _speedups(profile: Profile) -> Table:
    counted, timed = profile.by_transitions, profile.by_cpu
    table = new_table()
    table.add_column("cost of the run")
    for name in ("transitions", "speed-up", "CPU", "speed-up"):
        table.add_column(name, justify="right", no_wrap=True)
    table.add_row("sequential", _number(counted.sequential), "", _seconds(timed.sequential), "")
    table.add_row(
        "rounds in lockstep",
        *(_number(counted.lockstep), f"{counted.lockstep_speedup:.2f}"),
        *(_seconds(timed.lockstep), f"{timed.lockstep_speedup:.2f}"),
    )
    table.add_row(
        "critical path",
        *(_number(counted.critical), f"{counted.speedup:.2f}"),
        *(_seconds(timed.critical), f"{timed.speedup:.2f}"),
    )
    return table


def _number(cost: float) -> str:
    return f"{cost:,}" if isinstance(cost, int) else f"{cost:,.6g}"


def _seconds(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds >= 1 else f"{seconds * 1000:.2f} ms"
