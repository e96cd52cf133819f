"""Dynamic structure: a running model changes the coupled model that it is in."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from typing import Any, TypeVar

from devsio.errors import CouplingError, UsageError, suggest
from devsio.kernel.rewiring import Links, Rewiring
from devsio.kernel.tasks import Instance, current_task
from devsio.kernel.waits import sleep
from devsio.model.coupled import Coupled, Translate
from devsio.model.flatten import Node
from devsio.model.ports import Model, Port

__all__ = ["Structure", "structure"]

M = TypeVar("M", bound=Model)


class _Plan:
    """A coupled model as it will be after this round. Faults show here, at the faulty call."""

    def __init__(self, node: Node) -> None:
        blueprint = node.model
        assert isinstance(blueprint, Coupled)
        self.links = Links(node.links)
        self.model = Coupled(node.name)
        self.model._specs = blueprint._specs
        self.model._links = self.links.targets
        self.model._models = dict(blueprint._models)
        self.model._names |= {id(model): name for name, model in blueprint._models.items()}
        self.model._twins = dict(blueprint._twins)
        self.model._has_pass_through = blueprint._has_pass_through


class Structure:
    """The coupled model around the caller. Changes take effect when the round is over.

    ``async with`` waits for that at the end of its block, so later messages use the new couplings.
    """

    def __init__(self, instance: Instance) -> None:
        if instance.node.parent is None:
            raise UsageError(
                f"{instance.path} is the top model, so it has no structure around it to change. "
                "Add it to a ds.Coupled, and run that"
            )
        self._instance = instance
        self._node: Node = instance.node.parent
        self._rewiring: Rewiring = instance.core.services[Rewiring]
        notes = self._rewiring.notes(self._node)
        if _Plan not in notes:
            notes[_Plan] = _Plan(self._node)
        self._plan: _Plan = notes[_Plan]

    @property
    def me(self) -> Any:
        """The calling model, for naming its ports."""
        return self._instance.node.model

    @property
    def models(self) -> Mapping[str, Any]:
        """The components by name, with this round's changes."""
        return self._plan.model.models

    def __getitem__(self, name: str) -> Port:
        """A port of the coupled model itself."""
        return self._plan.model[name]

    def add(self, model: M, name: str | None = None) -> M:
        """Add and start a model, as ``Coupled.add`` would."""
        self._check_caller()
        self._plan.model.add(model, name)
        self._later(self._rewiring.add, self._plan.model._names[id(model)], model)
        return model

    def remove(self, model: Model | str) -> None:
        """Cancel a component, given itself or its name, and remove it with its couplings."""
        self._check_caller()
        planned = self._plan.model
        name = model if isinstance(model, str) else planned._names.get(id(model))
        if name is None or name not in planned._models:
            raise CouplingError(
                f"{self._node.path} has no model {model!r:.80}. {suggest(model, planned._models)}"
            )
        removed = planned._models.pop(name)
        del planned._names[id(removed)]
        if name == removed._default_name():  # numbered twins only count upwards anyway
            planned._retired.add(name)
        for source, target in self._plan.links.touching(name, removed):
            self._plan.links.remove(source, target)
        self._later(self._rewiring.remove, name)

    def connect(self, source: Port, target: Port, translate: Translate | None = None) -> None:
        """Make a coupling, as ``Coupled.connect`` would."""
        self._check_caller()
        planned = self._plan.model
        planned.connect(source, target, translate)
        ends = planned._end(source, "out"), planned._end(target, "in")
        self._plan.links.add(*ends, translate)
        self._later(self._rewiring.connect, *ends, translate)

    def disconnect(self, source: Port, target: Port) -> None:
        """Remove a coupling."""
        self._check_caller()
        planned = self._plan.model
        start, end = planned._end(source, "out"), planned._end(target, "in")
        if end not in self._plan.links.targets.get(start, ()):
            raise CouplingError(f"{planned._label(start)} is not coupled to {planned._label(end)}")
        self._plan.links.remove(start, end)
        self._later(self._rewiring.disconnect, start, end)

    async def __aenter__(self) -> Structure:
        return self

    async def __aexit__(self, kind: object, error: object, traceback: object) -> None:
        if error is None:
            await sleep(0)

    def _check_caller(self) -> None:
        caller = current_task("ds.structure()").instance
        if caller is not self._instance:
            raise UsageError(f"{caller.path} must call ds.structure() itself, not use another's")

    def _later(self, change: Callable[..., Awaitable[None]], *args: Any) -> None:
        self._rewiring.queue(self._node, partial(change, self._node, *args))


def structure() -> Structure:
    """The coupled model that the calling model is in, to add or remove models and couplings."""
    return Structure(current_task("ds.structure()").instance)
