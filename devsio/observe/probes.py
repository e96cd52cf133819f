"""Reads a running model's probes, and keeps their values safe from later changes."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from typing import Any

from devsio.errors import UsageError
from devsio.kernel.coordinator import Coordinator
from devsio.kernel.machine import Machine
from devsio.kernel.mistakes import blame
from devsio.kernel.tasks import Instance
from devsio.model.textbook import Atomic
from devsio.observe.csv_text import shown
from devsio.time.rational import ZERO, Time
from devsio.values import Opaque

_IMMUTABLE = frozenset({int, float, bool, str, bytes, type(None), Time})


def read_probes(
    coordinator: Coordinator,
    instance: Instance,
    at: Any = None,
    wanted: Callable[[str], object] | None = None,
) -> dict[str, Any]:
    """The values of the ``wanted`` probes, by name, as of ``at`` (no later than the next round)."""
    time = coordinator.kernel.agenda.time() if at is None else at

    def read() -> dict[str, Any]:
        values, name = {}, None
        try:
            for key, value in _observed_state(instance, time).items():
                if wanted is None or wanted(key):
                    values[key] = value
            for name, probe in (instance.probes or {}).items():
                if wanted is None or wanted(name):
                    values[name] = probe()
        except Exception as error:
            what = "observe()" if name is None else f"the probe {name!r}"
            raise blame(instance.path, time, error, f"{what} raised {error!r}") from error
        return values

    return coordinator.sample(read, time)  # type: ignore[no-any-return]


def _observed_state(instance: Instance, time: Any) -> Mapping[str, Any]:
    task = getattr(instance, "task", None)  # not there until the model starts
    if not isinstance(task, Machine) or task.last is None:
        return {}
    if getattr(task.model.observe, "__func__", None) is Atomic.observe:
        return {}
    values = task.model.observe(task.model_state, ZERO if time is task.last else time - task.last)
    if not isinstance(values, Mapping):
        raise UsageError(
            f"observe gives probe names and values, not {values!r:.80}: write return {{'level': x}}"
        )
    return values


def snapshot(value: Any) -> Any:
    """A copy of ``value`` that the model cannot change, or its text if it cannot be copied."""
    if type(value) in _IMMUTABLE:
        return value
    try:
        return copy.deepcopy(value)
    except Exception:
        return Opaque(shown(value))


def same(old: Any, new: Any) -> bool:
    """Whether a probe's value is unchanged. NaN equals itself, and arrays compare whole."""
    if old is new:
        return True
    try:
        if getattr(old, "shape", ()) or getattr(new, "shape", ()):
            equal = (old == new) | ((old != old) & (new != new))
            return bool(old.shape == new.shape and equal.all())
        return bool(old == new or (old != old and new != new))
    except Exception:
        return False
