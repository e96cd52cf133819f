"""Discrete-event simulation with async functions: Parallel DEVS on trio, in exact time."""

import importlib as _importlib
import typing as _typing

from devsio.errors import (
    Cancelled,
    CouplingError,
    DevsioError,
    ModelError,
    TimeError,
    TooSlowError,
    UsageError,
    WouldBlock,
    ZenoError,
)
from devsio.kernel.nursery import TASK_STATUS_IGNORED, Nursery, open_nursery
from devsio.kernel.outside import outside
from devsio.kernel.ports import In, Out
from devsio.kernel.scopes import CancelScope, fail_after, fail_at, move_on_after, move_on_at
from devsio.kernel.waits import (
    Wake,
    log,
    now,
    probe,
    rng,
    sleep,
    sleep_forever,
    sleep_until,
    stop,
    wait,
)
from devsio.model.coupled import Coupled
from devsio.model.function import atomic
from devsio.model.ports import Model, Port
from devsio.model.textbook import Atomic
from devsio.result import Event, Result
from devsio.simulation import Simulation, open_simulation, run
from devsio.time.rational import Time, TimeLike
from devsio.tracing import Transition

__version__ = "0.1.0"

# Loaded on first use, so that `import devsio` costs little more than `import trio`.
_LAZY_NAMES = {
    "realtime": ["RealTime", "Link", "DeviceError", "LateError", "Replay", "ReplayError"],
    "process": [
        "Resource",
        "Request",
        "Preempted",
        "Store",
        "Container",
        "Signal",
        "first",
        "wait_until",
    ],
    "process.structure": ["structure"],
    "observe": ["every", "on_change", "at_end", "Series", "read_trace", "read_inputs"],
    "time.uncertain": ["between", "Interval", "Witness"],
    "time.checking": ["InexactFloatWarning"],
    "study.exploration": ["explore", "NotDeterministicError", "UncertainTimeError"],
    "study.replication": ["replicate", "sweep"],
}
_FORMALISMS = (
    "analysis cells classic dtss event_graph fmi iterative markov multicomponent ode petri qss "
    "signals statechart"
)
_LAZY_MODULES = {
    "blocks": "process.blocks",
    "devices": "devices",
    "exact": "time.exact",
    "observe": "observe",
    "realtime": "realtime",
    "study": "study",
    **{name: f"formalisms.{name}" for name in _FORMALISMS.split()},
}


def __getattr__(name: str) -> _typing.Any:
    if name in _LAZY_MODULES:
        found = _importlib.import_module(f"devsio.{_LAZY_MODULES[name]}")
    else:
        for module, names in _LAZY_NAMES.items():
            if name in names:
                found = getattr(_importlib.import_module(f"devsio.{module}"), name)
                break
        else:
            raise AttributeError(f"module 'devsio' has no attribute {name!r}")
    globals()[name] = found
    return found


__all__ = [
    "TASK_STATUS_IGNORED", "Atomic", "CancelScope", "Cancelled", "Coupled", "CouplingError",
    "DevsioError", "Event", "In", "Model", "ModelError", "Nursery", "Out", "Port", "Result",
    "Simulation", "Time", "TimeError", "TimeLike", "TooSlowError", "Transition", "UsageError",
    "Wake", "WouldBlock", "ZenoError", "atomic", "fail_after", "fail_at", "log", "move_on_after",
    "move_on_at", "now", "open_nursery", "open_simulation", "outside", "probe", "rng", "run",
    "sleep", "sleep_forever", "sleep_until", "stop", "wait",
]  # fmt: skip
