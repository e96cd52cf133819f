"""Gets a plan to the workers, lambdas and all, and runs batches of it there."""

from __future__ import annotations

import functools
import io
import os
import pickle
import signal
import sys
import threading
import time
import types
from typing import Any

import cloudpickle

from devsio.model.function import AtomicFunction
from devsio.study.plan import Job, Outcome, Plan, StudyError

# A batch that takes longer than this is cut short, so that no result waits long to be saved.
_BATCH_LIMIT = 0.25


class Parcel:
    """A plan that any pickler can send. Threads share the plan itself, and nothing is pickled."""

    def __init__(self, plan: Plan | None, packed: bytes | None = None) -> None:
        self._plan, self._packed = plan, packed

    def pack(self) -> bytes:
        if self._packed is None:
            self._packed = _pickled(self._plan)
        return self._packed

    def open(self) -> Plan:
        return _unpickled(self.pack()) if self._plan is None else self._plan

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (None, self.pack())


def run_batch(parcel: Parcel, jobs: list[Job]) -> tuple[list[Outcome], float]:
    """The outcomes of the first one or more of ``jobs``, and the seconds that they took."""
    plan = parcel.open()
    outcomes = []
    started = time.perf_counter()
    for job in jobs:
        outcomes.append(plan.attempt(job))
        if time.perf_counter() - started > _BATCH_LIMIT:
            break
    return outcomes, time.perf_counter() - started


def prepare_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it even if it is killed."""

    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=follow_parent, daemon=True).start()


@functools.lru_cache(maxsize=1)
def _unpickled(packed: bytes) -> Plan:
    try:
        return pickle.loads(packed)  # type: ignore[no-any-return]
    except Exception as error:
        raise StudyError(
            f"a worker could not load the model: {error!r}. Install what it lacks there, or "
            "send a module of your own along with cloudpickle.register_pickle_by_value(module)"
        ) from error


def _pickled(plan: Plan | None) -> bytes:
    buffer = io.BytesIO()
    pickler = _Pickler(buffer)
    try:
        pickler.dump(plan)
    except Exception as error:
        raise StudyError(
            f"the model or the measure cannot be sent to another process: {error}. Open files, "
            "locks and connections inside the function that uses them, or pass workers=1"
        ) from error
    finally:
        for module in pickler.registered:
            cloudpickle.unregister_pickle_by_value(module)
    return buffer.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Also sends the code of a module that was loaded from a path, which no worker can import."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.registered: list[types.ModuleType] = []
        self._seen: set[str] = {"__main__"}

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, types.FunctionType | type | AtomicFunction):
            name = str(thing.__module__)
            if name not in self._seen:
                self._seen.add(name)
                if name in sys.modules and not _by_value(name) and not _importable(name):
                    cloudpickle.register_pickle_by_value(sys.modules[name])
                    self.registered.append(sys.modules[name])
            if isinstance(thing, AtomicFunction) and _by_value(name):
                return AtomicFunction, (thing.function, thing.name)
        return super().reducer_override(thing)


def _by_value(module: str) -> bool:
    registered = cloudpickle.list_registry_pickle_by_value()
    return any(f"{module}.".startswith(f"{name}.") for name in registered)


def _importable(module: str) -> bool:
    package = module.partition(".")[0]
    if package in sys.stdlib_module_names:
        return True
    return any(finder.find_spec(package, None) is not None for finder in sys.meta_path)
