"""The stepper's expressions, and the breakpoints that use them.

An expression is Python that the user types at the prompt, as in pdb.
"""

from __future__ import annotations

import builtins
import math
import re
from collections.abc import Iterator
from types import CodeType
from typing import Any

from devsio.errors import UsageError, suggest
from devsio.kernel import inspection
from devsio.kernel.coordinator import Coordinator
from devsio.kernel.machine import Machine
from devsio.kernel.ports import In, Out
from devsio.kernel.tasks import Task
from devsio.model.flatten import Node
from devsio.terminal.glance import read_probes
from devsio.terminal.paths import Selection
from devsio.terminal.stepping import Rewindable


class ModelView:
    """A running model in an expression. Its attributes are given by ``names_in``."""

    def __init__(self, coordinator: Coordinator, node: Node) -> None:
        self.__coordinator, self.__node = coordinator, node

    def __getattr__(self, name: str) -> Any:
        names = names_in(self.__coordinator, self.__node)
        if name not in names:
            raise AttributeError(f"{self.__node.path} has no {name!r}. {suggest(name, names)}")
        return names[name]

    __getitem__ = __getattr__

    def __repr__(self) -> str:
        return f"<model {self.__node.path}>"


def names_in(coordinator: Coordinator, node: Node) -> dict[str, Any]:
    """A coupled model's parts; or an atomic one's probes, variables, state and input ports.

    A port reads as the list of messages that wait in it. A probe hides anything of its name.
    """
    if node.children is not None:
        return {name: ModelView(coordinator, child) for name, child in node.children.items()}
    instance = node.instance
    names = {name: list(it._waiting()) for name, it in instance.ports.items() if type(it) is In}
    return names | variables(instance.task) | read_probes(coordinator, instance)


def variables(task: Task) -> dict[str, Any]:
    """A textbook model's state, or the local variables of a function, without its ports."""
    if isinstance(task, Machine):
        return {"state": task.model_state}
    own = inspection.user_frame(task)
    frames = inspection.frames(task)
    frames = frames[: frames.index(own) + 1] if own is not None else []
    merged = {name: value for frame in frames for name, value in frame.f_locals.items()}
    return {name: value for name, value in merged.items() if type(value) not in (In, Out)}


class _Names(dict[str, Any]):
    """Looks names up on demand, so that an expression costs the same in a model of any size."""

    def __init__(self, coordinator: Coordinator, node: Node | None) -> None:
        super().__init__(now=coordinator.kernel.agenda.time(), math=math)
        self._coordinator = coordinator
        top = coordinator.kernel.top
        self[top.name] = ModelView(coordinator, top)
        if node is not None or top.children is None:
            self.update(names_in(coordinator, node or top))

    def __missing__(self, name: str) -> Any:
        parts = self._coordinator.kernel.top.children or {}
        if name in parts:
            return ModelView(self._coordinator, parts[name])
        if hasattr(builtins, name):
            raise KeyError(name)
        known = [*(key for key in self if key[0] != "_"), *parts]
        raise NameError(f"there is no {name!r}. {suggest(name, known)}")


def compile_expression(text: str) -> CodeType:
    try:
        return compile(text.strip(), "<expression>", "eval")
    except (SyntaxError, ValueError) as error:
        raise UsageError(f"{text!r} is not an expression: {error.args[0]}") from None


def evaluate(code: CodeType, coordinator: Coordinator, node: Node | None = None) -> Any:
    """The value of an expression, which sees the names in ``node`` without a prefix."""
    return eval(code, _Names(coordinator, node))


def all_paths(coordinator: Coordinator) -> Iterator[str]:
    """Of the models, and then of the ports that a breakpoint can name."""
    kernel = coordinator.kernel
    yield from kernel.instances
    for path, instance in kernel.instances.items():
        yield from (f"{path}.{port}" for port in instance.ports)
    yield from (f"{kernel.top.path}.{port}" for port in kernel.top.model._port_specs())


class Breakpoint:
    """``PLACE``, ``PLACE if CONDITION`` or ``if CONDITION``.

    A place is a glob of models or ports. A condition on its own strikes when it turns true. One
    that names a variable which does not exist yet is false for now.
    """

    def __init__(self, text: str, run: Rewindable) -> None:
        self.text = text
        self.doubt = ""  # why the condition could not be evaluated, the last time
        place, *condition = re.split(r"(?:^|\s+)if\b", text, maxsplit=1)
        self._place = Selection([place]) if place else None
        self._condition = compile_expression(condition[0]) if condition else None
        self._held = False
        coordinator = run.simulation._coordinator
        nodes: list[Node | None] = [None]
        if self._place is not None:
            paths = list(all_paths(coordinator))
            for complaint in self._place.complaints(paths, "model or port"):
                hint = f" For a condition, write `break if {text}`." * bool(set("<>=") & set(place))
                raise UsageError(complaint + hint)
            found = next(path for path in paths if path in self._place)
            nodes = [_node_of(coordinator, found)]
        self._held = self._holds(coordinator, nodes[0])

    def strikes(self, run: Rewindable) -> bool:
        """Whether the round that has just run should stop the user."""
        coordinator = run.simulation._coordinator
        if self._place is None:
            held, self._held = self._held, self._holds(coordinator, None)
            return self._held and not held
        paths = [f"{port._instance.path}.{port.name}" for port in run.arrivals]
        if self._condition is None:  # mail that merely lands is not its model doing something
            paths = [path for path in paths if path.rpartition(".")[0] not in self._place]
        for it in run.latest:
            paths += [it.path, *(f"{it.path}.{port}" for port, _ in (*it.inputs, *it.outputs))]
        return any(
            self._holds(coordinator, _node_of(coordinator, path))
            for path in paths
            if path in self._place
        )

    def forget(self) -> None:
        """The run went back, so the condition may turn true again."""
        self._held = False

    def _holds(self, coordinator: Coordinator, node: Node | None) -> bool:
        self.doubt = ""
        try:
            return self._condition is None or bool(evaluate(self._condition, coordinator, node))
        except (NameError, AttributeError) as error:
            self.doubt = str(error)
            return False
        except Exception as error:
            raise UsageError(f"`{self.text}` raised {type(error).__name__}: {error}") from None


def _node_of(coordinator: Coordinator, path: str) -> Node | None:
    instances = coordinator.kernel.instances
    instance = instances.get(path) or instances.get(path.rpartition(".")[0])
    return None if instance is None else instance.node
