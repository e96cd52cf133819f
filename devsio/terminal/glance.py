"""Looks at the hierarchy, and at models as they run. Nothing here changes a run."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from devsio.errors import ModelError
from devsio.kernel import inspection
from devsio.kernel.coordinator import Coordinator
from devsio.kernel.machine import Machine
from devsio.kernel.ports import In
from devsio.kernel.scopes import tasks_under
from devsio.kernel.tasks import Instance
from devsio.model.flatten import Node, top_node, unfold
from devsio.model.ports import Model
from devsio.model.textbook import Atomic
from devsio.observe import probes
from devsio.terminal.console import IN_STYLE, MODEL_STYLE
from devsio.terminal.rows import Row
from devsio.terminal.text import brief, count, cut, cut_start, pad, safe, width_of

_MAX_GUIDES = 120  # characters: indenting a deep nest in full would take quadratic space


def model_paths(model: Model) -> list[str]:
    """The top model's path, then those of the atomic models."""
    top = top_node(model)
    return [top.path, *(node.path for node in unfold(top) if node is not top)]


def outline(top: Node) -> Iterator[tuple[str, Node]]:
    """Each node, depth first, with the guide lines that go before its name."""
    yield "", top
    pending = [("", enumerate((top.children or {}).values(), 1), len(top.children or ()))]
    while pending:
        guides, children, size = pending[-1]
        for number, node in children:
            yield guides + ("└─ " if number == size else "├─ "), node
            if node.children:
                inner = deeper(guides, "   " if number == size else "│  ")
                pending.append((inner, enumerate(node.children.values(), 1), len(node.children)))
                break
        else:
            pending.pop()


def deeper(guides: str, more: str) -> str:
    return cut_start(guides + more, _MAX_GUIDES)


def tree_rows(entries: list[tuple[str, Node]], width: int) -> Iterator[Row]:
    """A row for each entry of an outline: the name, then what that model is doing."""
    widest = max((len(guides) + width_of(node.name) for guides, node in entries), default=0)
    column = min(widest, max(12, width * 2 // 5))
    for guides, node in entries:
        guides = cut_start(guides, column * 2 // 3) if widest > column else guides
        name = pad(cut(safe(node.name), column - len(guides)), column - len(guides) + 2)
        if node.instance is None:
            size = count(len(node.children or ()), "model")
            yield [(guides, "dim"), (name, "bold"), (size, "dim")]
        else:
            yield [(guides, "dim"), (name, MODEL_STYLE), *activity(node.instance)]


def activity(instance: Instance) -> Row:
    """What the model waits for, the messages that wait for it, and its state if it has one."""
    task = instance.task
    doing = safe(inspection.describe(task))
    row = [(pad(doing, 22), "dim" if doing in ("done", "passive") else "")]
    if task.scope is not None and (children := len(tasks_under(task)) - 1):
        row.append((f"  {count(children, 'task')}", "blue"))
    for name, port in instance.ports.items():
        if type(port) is In and len(port) and len(row) < 6:
            row.append((f"  {len(port):,} in {safe(name)}", IN_STYLE))
    if isinstance(task, Machine):
        row.append((f"  {brief(task.model_state, 80)}", "dim"))
    return row


def has_probes(instance: Instance) -> bool:
    model = instance.node.model
    overrides = isinstance(model, Atomic) and type(model).observe is not Atomic.observe
    return bool(instance.probes) or overrides


def read_probes(coordinator: Coordinator, instance: Instance, at: Any = None) -> dict[str, Any]:
    """The model's probes by name. One that fails reads as its exception, and the run goes on."""
    try:
        return probes.read_probes(coordinator, instance, at)
    except ModelError as error:
        if not instance.probes:
            return {"observe()": error.__cause__}
    values: dict[str, Any] = {}
    for name in instance.probes:
        try:
            values |= probes.read_probes(coordinator, instance, at, name.__eq__)
        except ModelError as error:
            values[name] = error.__cause__
    return values
