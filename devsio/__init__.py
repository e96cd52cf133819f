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
from devsio.time.checking import InexactFloatWarning
from devsio.time.rational import Time, TimeLike
from devsio.tracing import Transition

__version__ = "0.1.0"

# Whatever is listed here keeps working in every later release. docs/api.md describes each name.
__all__ = [
    "TASK_STATUS_IGNORED", "Atomic", "CancelScope", "Cancelled", "Container", "Coupled",
    "CouplingError", "DeviceError", "DevsioError", "Event", "In", "InexactFloatWarning", "Interval",
    "LateError", "Link", "Model", "ModelError", "NotDeterministicError", "Nursery", "Out", "Port",
    "Preempted", "RealTime", "Replay", "ReplayError", "Request", "Resource", "Result", "Series",
    "Signal", "Simulation", "Store", "Time", "TimeError", "TimeLike", "TooSlowError", "Transition",
    "UncertainTimeError", "UsageError", "Wake", "Witness", "WouldBlock", "ZenoError", "analysis",
    "at_end", "atomic", "between", "blocks", "cells", "classic", "devices", "dtss", "event_graph",
    "every", "exact", "explore", "fail_after", "fail_at", "first", "fmi", "iterative", "log",
    "markov", "move_on_after", "move_on_at", "multicomponent", "now", "observe", "ode", "on_change",
    "open_nursery", "open_simulation", "outside", "petri", "probe", "qss", "read_inputs",
    "read_trace", "realtime", "replicate", "rng", "run", "signals", "sleep", "sleep_forever",
    "sleep_until", "statechart", "stop", "structure", "study", "sweep", "wait", "wait_until",
]  # fmt: skip

# The rest loads on first use, so that `import devsio` costs little more than `import trio`.
if _typing.TYPE_CHECKING:
    from devsio import devices, observe, realtime, study
    from devsio.formalisms import (
        analysis,
        cells,
        classic,
        dtss,
        event_graph,
        fmi,
        iterative,
        markov,
        multicomponent,
        ode,
        petri,
        qss,
        signals,
        statechart,
    )
    from devsio.observe import Series, at_end, every, on_change, read_inputs, read_trace
    from devsio.process import (
        Container,
        Preempted,
        Request,
        Resource,
        Signal,
        Store,
        blocks,
        first,
        wait_until,
    )
    from devsio.process.structure import structure
    from devsio.realtime import DeviceError, LateError, Link, RealTime, Replay, ReplayError
    from devsio.study.exploration import NotDeterministicError, UncertainTimeError, explore
    from devsio.study.replication import replicate, sweep
    from devsio.time import exact
    from devsio.time.uncertain import Interval, Witness, between
else:
    _HOMES = {
        "": "devices observe realtime study",
        ".formalisms": "analysis cells classic dtss event_graph fmi iterative markov "
        "multicomponent ode petri qss signals statechart",
        ".observe": "Series at_end every on_change read_inputs read_trace",
        ".process": "Container Preempted Request Resource Signal Store blocks first wait_until",
        ".process.structure": "structure",
        ".realtime": "DeviceError LateError Link RealTime Replay ReplayError",
        ".study.exploration": "NotDeterministicError UncertainTimeError explore",
        ".study.replication": "replicate sweep",
        ".time": "exact",
        ".time.uncertain": "Interval Witness between",
    }

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names.split():
                members = vars(_importlib.import_module(__name__ + home))
                if name not in members:
                    _importlib.import_module(f"{__name__}{home}.{name}")
                globals()[name] = members[name]
                return members[name]
        from devsio.errors import suggest

        raise AttributeError(f"devsio has no {name!r}. {suggest(name, __all__)}")

    def __dir__() -> list[str]:
        return list(__all__)
