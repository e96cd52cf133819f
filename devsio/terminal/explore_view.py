"""Draws an exploration: the tree, one branch in full, and the answers to questions."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from typing import Any

from rich.text import Text

from devsio.result import Event
from devsio.study.exploration import Branch, Fork, Node, Tree, UncertainTime
from devsio.terminal.console import MODEL_STYLE, OUT_STYLE
from devsio.terminal.text import brief, brief_time, count, safe
from devsio.time.interval import Interval

_CONDITION_STYLE = "bold magenta"
_MOST_OUTPUTS = 12  # of one stretch
_MOST_MEASUREMENTS = 12
_ADVICE = {
    "max_branches": "--max-branches",
    "max_depth": "--max-depth",
    "max_instants": "--max-instants (is --until missing?)",
    "delays": "the limit on uncertain durations (is --until missing?)",
}


def span(time: Any) -> str:
    """An interval with short ends."""
    it = time.interval if isinstance(time, UncertainTime) else time
    if not isinstance(it, Interval):
        return brief_time(it)
    if it.low == it.high:
        return brief_time(it.low)
    return f"{'[('[it.low_open]}{brief_time(it.low)}, {brief_time(it.high)}{'])'[it.high_open]}"


def shown(value: Any) -> str:
    return span(value) if isinstance(value, UncertainTime | Interval) else brief(value, 80)


def heading(tree: Tree) -> Text:
    named = [f"{safe(name)} in {span(it)}" for name, it in tree.measurements.items()]
    if len(named) > _MOST_MEASUREMENTS:
        named[_MOST_MEASUREMENTS:] = [f"and {len(named) - _MOST_MEASUREMENTS:,} more"]
    return Text(", ".join(named) or "no time is uncertain", "bold")


def tree_lines(tree: Tree, most_branches: int) -> Iterator[Text]:
    """Without recursion, since a tree can be a thousand forks deep."""
    pending: list[tuple[Node | None, str, str]] = [(tree.root, "", "")]
    leaves = 0
    while pending and leaves < most_branches:
        node, first, guide = pending.pop()
        if node is None:
            yield Text.assemble((first, "dim"), ("more cases, not explored", "yellow"))
            continue
        if (fork := node.fork) is not None:
            yield Text.assemble((first, "dim"), _condition(fork))
        for line in _outputs(node.outputs):
            yield Text.assemble((guide, "dim"), line)
        if node.branch is not None:
            leaves += 1
            yield Text.assemble((guide, "dim"), _ending(node.branch))
        below = [*node.children, *[None] * node.has_unexplored]
        for index, child in enumerate(reversed(below)):
            corner, rail = ("├─ ", "│  ") if index else ("└─ ", "   ")
            pending.append((child, guide + corner, guide + rail))
    if hidden := len(tree.branches) - leaves:
        yield Text(f"… {hidden:,} more not drawn: raise --show", "dim")


def summary(tree: Tree) -> Iterator[Text]:
    total = len(tree.branches)
    line = Text(f"{total:,} branch{'' if total == 1 else 'es'}", "bold")
    line.append(f", {count(len(tree.outcomes), 'outcome')}", "bold")
    if failures := tree.failures:
        line.append(f", {len(failures):,} failed (see --branch {failures[0].number})", "bold red")
    yield line.append(f", seed {tree.seed}", "not bold dim")
    if not tree.complete:
        reached = " and ".join(_ADVICE[limit] for limit in tree.limits)
        yield Text(f"partial: reached {reached}", "bold yellow")


def branch_lines(branch: Branch) -> Iterator[Text]:
    """Its constraints, outputs, states, and its witness."""
    yield _ending(branch)
    for fork in branch.forks:
        yield Text.assemble("  ", _condition(fork))
    for line in _outputs(branch.outputs, len(branch.outputs)):
        yield Text.assemble("  ", line)
    for name, steps in branch.states.items():
        yield Text.assemble("  ", (safe(name), MODEL_STYLE))
        for time, value in steps:
            yield Text(f"    {span(time)}  {shown(value)}")
    yield Text(f"  witness: {witness_text(branch.witness.values)}")


def witness_text(values: dict[str, Any]) -> str:
    return ", ".join(f"{safe(name)} = {value}" for name, value in values.items()) or "any run"


def _condition(fork: Fork) -> Text:
    text = Text(safe("if " + " and ".join(map(str, fork.constraints))), _CONDITION_STYLE)
    if fork.model is not None:
        place = f", {os.path.basename(fork.file)}:{fork.line}" if fork.file else ""
        text.append(safe(f"  ({fork.model}{place})"), "not bold dim")
    return text


def _outputs(events: Sequence[Event], most: int = _MOST_OUTPUTS) -> Iterator[Text]:
    kept = events if len(events) <= most else events[: most - 1]
    times = [span(event.time) for event in kept]
    width = max(map(len, times), default=0)
    for time, event in zip(times, kept, strict=True):
        yield Text.assemble(
            f"{time:<{width}}  ", (safe(event.port), OUT_STYLE), " ", shown(event.value)
        )
    if len(kept) < len(events):
        yield Text(f"… {len(events) - len(kept):,} more outputs", "dim")


def _ending(branch: Branch) -> Text:
    text = Text(f"● branch {branch.number}", "dim")
    if branch.error is not None:
        text.append(f": {safe(str(branch.error).splitlines()[0])}", "not dim bold red")
    elif branch.cut is not None:
        text.append(f": cut short at t={span(branch.time)}", "not dim yellow")
    return text
