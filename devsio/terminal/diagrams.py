"""A hierarchy as Graphviz or Mermaid text. Users' names appear only in escaped labels."""

from __future__ import annotations

import html
import itertools
from collections.abc import Iterator

from devsio.model.coupled import OWN, End
from devsio.model.flatten import Node
from devsio.terminal.text import safe

# What to draw ("open", "close", "model", "in", "out" or "edge"), its identifiers, and its label.
_Shape = tuple[str, tuple[str, ...], str]


def as_dot(top: Node) -> Iterator[str]:
    """Lines for ``dot``: a cluster for each coupled model, with its own ports as small nodes."""
    yield "digraph model {"
    yield '  graph [rankdir=LR, fontname="Helvetica", labeljust=l, style=rounded, color=gray60];'
    yield '  node [fontname="Helvetica", shape=box, style="rounded,filled", fillcolor="#dcecf7"];'
    yield '  edge [fontname="Helvetica", fontsize=10, color=gray30];'
    colours = {"in": "#dff2dc", "out": "#fbefc9"}
    for indent, (shape, names, text) in _indented(top):
        label = 'label="' + html.escape(text).replace("\\", "\\\\") + '"'
        if shape == "open":
            yield f"{indent}subgraph cluster_{names[0]} {{ {label};"
        elif shape == "close":
            yield f"{indent}}}"
        elif shape == "edge":
            yield f"{indent}{names[0]} -> {names[1]} [{label}];"
        elif shape == "model":
            yield f"{indent}{names[0]} [{label}];"
        else:
            look = f'shape=cds, style=filled, fontsize=10, fillcolor="{colours[shape]}"'
            yield f"{indent}{names[0]} [{label}, {look}];"
    yield "}"


def as_mermaid(top: Node) -> Iterator[str]:
    """Lines of a Mermaid flowchart."""
    yield "flowchart LR"
    for indent, (shape, names, text) in _indented(top):
        label = "".join(c if c.isalnum() or c in " _→" else f"#{ord(c)};" for c in text)
        if shape == "open":
            yield f'{indent}subgraph {names[0]}["{label}"]'
        elif shape == "close":
            yield f"{indent}end"
        elif shape == "edge":
            arrow = f'-->|"{label}"|' if label else "-->"
            yield f"{indent}{names[0]} {arrow} {names[1]}"
        else:
            yield indent + names[0] + (f'["{label}"]' if shape == "model" else f'(["{label}"])')


def name_of(function: object) -> str:
    return safe(getattr(function, "__name__", type(function).__name__)).strip("<>")


def _indented(top: Node) -> Iterator[tuple[str, _Shape]]:
    depth = 1
    for shape in _shapes(top):
        depth -= shape[0] == "close"
        yield "  " * min(depth, 12), shape
        depth += shape[0] == "open"


def _shapes(top: Node) -> Iterator[_Shape]:
    identifiers: dict[tuple[Node, str], str] = {}
    numbers = itertools.count(1)

    def identify(node: Node, port: str = "") -> str:
        key = (node, "" if node.children is None else port)
        if key not in identifiers:
            identifiers[key] = f"n{next(numbers)}"
        return identifiers[key]

    def owner(holder: Node, end: End) -> Node:
        return holder if end[0] == OWN else (holder.children or {})[end[0]]

    pending = [(top, False)]
    while pending:
        node, is_drawn = pending.pop()
        if node.children is None:
            yield "model", (identify(node),), safe(node.name)
        elif not is_drawn:
            yield "open", (identify(node),), safe(node.name)
            for port, spec in node.model._port_specs().items():
                yield spec.direction, (identify(node, port),), safe(port)
            pending += [(node, True), *((it, False) for it in reversed(node.children.values()))]
        else:
            for source, targets in node.links.items():
                for target, translate in targets.items():
                    ends = [(owner(node, end), end[1]) for end in (source, target)]
                    words = [safe(port) if it.children is None else "" for it, port in ends]
                    words.insert(1, name_of(translate) if translate else "")
                    label = " → ".join(dict.fromkeys(filter(None, words)))
                    yield "edge", tuple(identify(*end) for end in ends), label
            yield "close", (), ""
