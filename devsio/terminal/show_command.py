"""Print a model's hierarchy and couplings, without running it.

Ports that no coupling reaches get a warning on standard error.

  devsio show shop.py
  devsio show shop.py --format dot | dot -Tsvg > shop.svg
"""

from __future__ import annotations

import argparse
import itertools
import sys
from collections.abc import Iterator
from typing import Any

from devsio.model.coupled import OWN, End
from devsio.model.flatten import Node, top_node, unfold
from devsio.model.function import FunctionModel
from devsio.model.ports import port_names
from devsio.terminal import diagrams
from devsio.terminal.console import IN_STYLE, MODEL_STYLE, OUT_STYLE, make_console, warn
from devsio.terminal.glance import deeper, outline
from devsio.terminal.loading import add_model_arguments, count_argument, load_model
from devsio.terminal.rows import Row, print_rows, row_width
from devsio.terminal.text import brief, count, pad, safe, width_of

MAX_WARNINGS = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument(
        "--format",
        choices=["tree", "dot", "mermaid"],
        default="tree",
        help="a tree (the default), Graphviz text or Mermaid text",
    )
    parser.add_argument(
        "--depth", type=count_argument, metavar="N", help="open only N levels of coupled models"
    )
    parser.add_argument("--strict", action="store_true", help="exit with 1 if there is a warning")


def execute(args: argparse.Namespace) -> int:
    top = top_node(load_model(args.model, args.settings))
    unfold(top)
    faults = unconnected(top)
    warnings = [
        f"{node.path}.{port} {why}" for node, port, why in itertools.islice(faults, MAX_WARNINGS)
    ]
    if rest := sum(1 for _ in faults):
        warnings.append(f"and {count(rest, 'more unconnected port')}")
    if args.depth is not None:
        _close_below(top, args.depth)
    console = make_console()
    if args.format == "tree":
        print_rows(console, tree(top, console.width))
    else:
        lines = diagrams.as_dot(top) if args.format == "dot" else diagrams.as_mermaid(top)
        sys.stdout.writelines(f"{line}\n" for line in lines)
    sys.stdout.flush()
    for warning in warnings:
        warn(warning)
    return 1 if warnings and args.strict else 0


def unconnected(top: Node) -> Iterator[tuple[Node, str, str]]:
    """The ports that lack a coupling, inside or outside their model, and what follows from it."""
    for _, node in outline(top):
        if node.children is None:
            continue
        sources = {source for source, targets in node.links.items() if targets}
        targets = {target for targets in node.links.values() for target in targets}
        for port in port_names(node.model, "in"):
            if (OWN, port) not in sources:
                yield node, port, "leads nowhere inside: what arrives there is lost"
        for port in port_names(node.model, "out"):
            if (OWN, port) not in targets:
                yield node, port, "is fed by nothing inside: it never sends"
        for name, child in node.children.items():
            for port in port_names(child.model, "in"):
                if (name, port) not in targets:
                    yield child, port, "is not connected: nothing can arrive there"
            for port in port_names(child.model, "out"):
                if (name, port) not in sources:
                    yield child, port, "is not connected: what it sends goes nowhere"


def tree(top: Node, width: int) -> Iterator[Row]:
    """Each model with its ports, and under each coupled model its couplings, then its parts."""
    for guides, node in outline(top):
        below = guides[:-3] + {"├─ ": "│  ", "└─ ": "   "}.get(guides[-3:], "")
        inside = deeper(below, "│  " if node.children else "   ")
        style = MODEL_STYLE if node.children is None else "bold"
        row = [(guides, "dim"), (safe(node.name), style)]
        for piece in _about(node):
            if row_width(row) + 2 + row_width(piece) > width:
                yield row
                row = [(inside, "dim"), *piece]
            else:
                row += [("  ", ""), *piece]
        yield row
        if node.children is not None:
            yield from _couplings(node, inside)


def _about(node: Node) -> Iterator[Row]:
    model = node.model
    if isinstance(model, FunctionModel):
        given = ", ".join(f"{name}={brief(value, 24)}" for name, value in model._arguments.items())
        if given or model._factory.name != node.name:
            yield [(safe(f"{model._factory.name}({given})"), "dim")]
    elif node.children is None:
        closed = getattr(model, "_models", None)
        kind = type(model).__name__ if closed is None else count(len(closed), "model") + " inside"
        if kind != node.name:
            yield [(safe(kind), "dim")]
    for arrow, direction, style in (("←", "in", IN_STYLE), ("→", "out", OUT_STYLE)):
        for name, spec in model._port_specs().items():
            if spec.direction == direction:
                yield [(f"{arrow} {safe(name)}", style), (_type_text(spec.type), "dim")]


def _type_text(kind: Any) -> str:
    if kind is Any:
        return ""
    name = "None" if kind is type(None) else kind.__name__ if type(kind) is type else kind
    return f": {safe(name)}"


def _couplings(node: Node, guides: str) -> Iterator[Row]:
    def text(end: End) -> str:
        return safe(f"{end[0] or node.name}.{end[1]}")

    column = min(32, max((width_of(text(source)) for source in node.links), default=0))
    for source, targets in node.links.items():
        for target, translate in targets.items():
            row = [(guides, "dim"), (pad(text(source), column), ""), (" ─▸ ", "dim")]
            through = f"  through {diagrams.name_of(translate)}" if translate else ""
            yield [*row, (text(target), ""), (through, "italic")]


def _close_below(top: Node, depth: int) -> None:
    level = [top]
    while level and depth:
        level = [child for node in level for child in (node.children or {}).values()]
        depth -= 1
    for node in level:
        node.children = None
