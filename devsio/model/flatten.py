"""Unfolds a blueprint into a tree of nodes, and its couplings into routes. Nothing recurses."""

from __future__ import annotations

from typing import Any, TypeAlias

from devsio.errors import CouplingError
from devsio.model.coupled import OWN, Coupled, End, Translate, not_a_model
from devsio.model.ports import Model, fits, type_clash


class Node:
    """One place in the hierarchy. A blueprint used in two places has two nodes."""

    __slots__ = ("_path", "children", "instance", "links", "model", "name", "parent")

    def __init__(self, model: Model, name: str, parent: Node | None) -> None:
        self.model = model
        self.name = name
        self.parent = parent
        self.children: dict[str, Node] | None = None  # None for an atomic model
        self.links: dict[End, dict[End, Translate | None]] = _NO_LINKS
        self.instance: Any = None  # the running model, which the kernel puts here
        self._path = "" if parent else name

    @property
    def path(self) -> str:
        # Made on demand: a path for every level of a deep nest would take quadratic memory.
        if not self._path:
            assert self.parent is not None
            if not self.parent._path:
                names, node = [], self.parent
                while not node._path:
                    names.append(node.name)
                    assert node.parent is not None
                    node = node.parent
                self.parent._path = ".".join([node._path, *reversed(names)])
            self._path = f"{self.parent._path}.{self.name}"
        return self._path


_NO_LINKS: dict[End, dict[End, Translate | None]] = {}

# The atomic node (None for an output of the top model), its port, and the translations on the way.
Route: TypeAlias = tuple[Node | None, str, tuple[Translate, ...]]
Place: TypeAlias = tuple[Node, End]  # a coupled node, and a source among its couplings


def top_node(model: Model) -> Node:
    if not isinstance(model, Model):
        raise not_a_model(model)
    return Node(model, model._default_name(), None)


def unfold(root: Node) -> list[Node]:
    """Make the nodes under ``root``. Returns the atomic ones, depth first in the order added."""
    atomics = []
    enclosing: set[int] = set()
    pending: list[Node | int] = [root]
    while pending:
        node = pending.pop()
        if isinstance(node, int):
            enclosing.remove(node)
        elif isinstance(model := node.model, Coupled):
            if id(model) in enclosing:
                raise CouplingError(f"{model.name!r} contains itself, at {node.path}")
            enclosing.add(id(model))
            node.links = model._links
            node.children = {name: Node(child, name, node) for name, child in model._models.items()}
            pending.append(id(model))
            pending += reversed(node.children.values())
        else:
            atomics.append(node)
    return atomics


class Router:
    """Finds where messages end up. Valid for as long as no coupling changes."""

    def __init__(self) -> None:
        self._shortcuts: dict[Place, Place] = {}

    def from_input(self, top: Node, port: str) -> list[Route]:
        if top.children is None:
            return [(top, port, ())]
        return self._follow(top, port, (top, (OWN, port)))

    def from_output(self, node: Node, port: str) -> list[Route]:
        if node.parent is None:
            return [(None, port, ())]
        source = (node.name, port)
        if source not in node.parent.links:
            return []
        return self._follow(node, port, (node.parent, source))

    def _follow(self, sender: Node, port: str, start: Place) -> list[Route]:
        routes: list[Route] = []
        sent = sender.model._port_specs()[port].type
        pending = [(start[0], iter(start[0].links.get(start[1], _NO_TARGETS).items()), _AS_IS)]
        while pending:
            holder, targets, before = pending[-1]
            for end, translate in targets:
                translations = before if translate is None else (*before, translate)
                place = _beyond(holder, end)
                if place is not None:
                    node, source = self._skip_chain(place)
                    following = iter(node.links.get(source, _NO_TARGETS).items())
                    pending.append((node, following, translations))
                    break
                assert holder.children is not None
                receiver = holder.children[end[0]] if end[0] else holder
                if len(pending) > 1 and not translations and sent is not Any:
                    # Untyped ports in between hid this pair from connect().
                    accepted = receiver.model._port_specs()[end[1]].type
                    if not fits(sent, accepted):
                        source_path, target_path = sender.path, receiver.path
                        raise type_clash(
                            f"{source_path}.{port}", sent, f"{target_path}.{end[1]}", accepted
                        )
                routes.append((receiver if end[0] else None, end[1], translations))
            else:
                pending.pop()
        return routes

    def _skip_chain(self, place: Place) -> Place:
        """Pass ports that merely hand on. Remembered, so that deep nests route in linear time."""
        passed = []
        while place not in self._shortcuts:
            targets = place[0].links.get(place[1], _NO_TARGETS)
            if len(targets) != 1:
                break
            ((end, translate),) = targets.items()
            following = _beyond(place[0], end)
            if following is None or translate is not None:
                break
            passed.append(place)
            place = following
        last = self._shortcuts.get(place, place)
        self._shortcuts.update(dict.fromkeys(passed, last))
        return last


_NO_TARGETS: dict[End, Translate | None] = {}
_AS_IS: tuple[Translate, ...] = ()


def leads_back(holder: Node, source: End, target: End) -> bool:
    """Whether a message on this coupling returns to it without meeting an atomic model."""
    pending, seen = [_beyond(holder, target)], set()
    while pending:
        place = pending.pop()
        if place == (holder, source):
            return True
        if place is not None and place not in seen:
            seen.add(place)
            pending += [_beyond(place[0], end) for end in place[0].links.get(place[1], ())]
    return False


def _beyond(holder: Node, end: End) -> Place | None:
    """Where a message goes on from the target ``end``, or None if it has arrived."""
    name, port = end
    if name == OWN:
        return None if holder.parent is None else (holder.parent, (holder.name, port))
    assert holder.children is not None
    child = holder.children[name]
    return None if child.children is None else (child, (OWN, port))
