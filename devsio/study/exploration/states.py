"""Reads a branch's probes by running it again, so that exploring pays nothing for them."""

from __future__ import annotations

import enum
from collections.abc import Callable
from typing import Any

from devsio.blocking import run_blocking
from devsio.errors import ModelError
from devsio.kernel.machine import Machine
from devsio.observe.probes import read_probes, same, snapshot
from devsio.study.exploration.constraints import ranged
from devsio.study.exploration.errors import UncertainTimeError
from devsio.study.exploration.running import Run
from devsio.study.exploration.search import Path, Settled


class _Missing(enum.Enum):
    UNDETERMINED = "undetermined"

    def __repr__(self) -> str:
        return "<undetermined>"


# In a state trajectory: the probe has no one value at this instant of the branch.
UNDETERMINED = _Missing.UNDETERMINED


def repeated(run: Run) -> Run:
    """A run that is told every answer that ``run`` got."""
    path = run.path
    return Run(run.plan, Path(path.log.copy(), path.region, path.arm, None), run.space)


def trajectories(run: Run) -> dict[str, list[tuple[Any, Any]]]:
    """By the path of each probe: its value at the end of each instant in which that changed."""
    found: dict[str, list[tuple[Any, Any]]] = {}
    whole_branch = Settled(run.space.region)

    def sample(again: Run) -> None:
        with run.space.judged_by(whole_branch, running=True):
            for instance in again.coordinator.kernel.instances.values():
                for name, value in _read_each(again, instance, found).items():
                    steps = found.setdefault(name, [])
                    if not steps or not same(steps[-1][1], value):
                        steps.append((ranged(again.agenda.now, run.space), snapshot(value)))

    _replay(run, sample)
    return found


def probes_at(run: Run, instant: int, time: Any, name: str) -> dict[str, Any]:
    """The probe ``name`` as of ``time``, after that instant, or else every name and None.

    What the probe asks of uncertain times is answered by whoever is judging the branch now.
    """
    judge, found = run.space.judge, {}

    def sample(again: Run) -> None:
        if len(again.agenda.instants) <= instant:
            return
        for path, instance in again.coordinator.kernel.instances.items():
            if name.startswith(path + "."):
                with run.space.judged_by(judge, running=True):
                    values = _read(again, instance, time, name.removeprefix(path + "."))
                found.update({key: snapshot(value) for key, value in values.items()})
        raise again.path.stop("sampled")

    _replay(run, sample)
    return found


def _replay(run: Run, sample: Callable[[Run], None]) -> None:
    again, failures = repeated(run), []

    def guarded() -> None:
        again.coordinator.kernel.task = None
        try:
            sample(again)
        except ModelError as error:  # the probe's, which must not pass for the model's
            failures.append(error)
            raise again.path.stop("sampled") from None

    run_blocking(lambda: again.execute(guarded))
    if failures:
        raise failures[0]


def _read(run: Run, instance: Any, time: Any, only: str | None) -> dict[str, Any]:
    values = read_probes(run.coordinator, instance, time, None if only is None else only.__eq__)
    if isinstance(instance.task, Machine) and only in (None, "state"):
        values.setdefault("state", instance.task.model_state)
    return {f"{instance.path}.{name}": value for name, value in values.items()}


def _read_each(run: Run, instance: Any, known: dict[str, Any]) -> dict[str, Any]:
    """All of a model's probes, though some of them may have no one value."""
    try:
        return _read(run, instance, None, None)
    except ModelError as error:
        if not isinstance(error.__cause__, UncertainTimeError):
            raise
    prefix = instance.path + "."
    names = [name.removeprefix(prefix) for name in known if name.startswith(prefix)]
    values = {}
    for name in dict.fromkeys([*names, *(instance.probes or ())]):
        try:
            values.update(_read(run, instance, None, name))
        except ModelError as error:
            if not isinstance(error.__cause__, UncertainTimeError):
                raise
            values[prefix + name] = UNDETERMINED
    if isinstance(instance.task, Machine):
        values[prefix + "state"] = instance.task.model_state
    return values
