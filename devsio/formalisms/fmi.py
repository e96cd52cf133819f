"""FMI 2 and 3 co-simulation units (FMUs) as atomic models, through FMPy."""

from __future__ import annotations

import contextlib
import functools
import operator
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs

import devsio as ds
from devsio.errors import DevsioError, UsageError, suggest
from devsio.extras import require
from devsio.formalisms.qss.conditions import finite, names_in, period_of, positive
from devsio.formalisms.qss.segment import sampled

__all__ = ["FMUError", "Unit"]

_DISCARD, _TERMINATED = 2, 3  # fmi2Discard, a status; and fmi2Terminated, a kind of status


class FMUError(DevsioError):
    """An FMU could not be read, loaded or stepped."""


@attrs.frozen
class _Variable:
    name: str
    reference: int
    kind: str  # as in FMPy's getReal, setInt32 and so on

    def accept(self, value: Any) -> Any:
        """``value`` as the FMU takes it. ctypes would wrap a large integer round in silence."""
        if self.kind in ("Real", "Float32", "Float64"):
            return finite(value, repr(self.name))
        if self.kind == "String" and isinstance(value, str):
            return value
        if self.kind == "Boolean" and value in (0, 1):
            return bool(value)
        if "Int" in self.kind and hasattr(value, "__index__"):
            bits = int(self.kind.rpartition("Int")[2].replace("eger", "32"))
            lowest = 0 if self.kind.startswith("U") else -(2 ** (bits - 1))
            if lowest <= operator.index(value) < lowest + 2**bits:
                return operator.index(value)
        raise UsageError(f"{self.name!r} has the type {self.kind}, which cannot hold {value!r}")


@attrs.frozen
class _Plan:
    file: Path
    description: Any
    step: ds.Time
    tolerance: float | None
    start: list[tuple[_Variable, Any]]
    ports: dict[str, _Variable]


def Unit(
    file: str | os.PathLike[str],
    *,
    step: Any = None,
    start: Mapping[str, Any] | None = None,
    outputs: Iterable[str] | None = None,
    tolerance: float | None = None,
) -> Any:
    """An atomic model that runs the FMU in ``file``, and sends its outputs every ``step``.

    The FMU's inputs are ports that hold their last value. Its outputs, or the variables listed in
    ``outputs``, are ports and probes. A dot in a name becomes ``_``. ``start`` sets parameters and
    start values. An FMU is native code, so run only those that you trust.
    """
    path = Path(file).absolute()
    fmpy = require("fmpy", "fmi")
    try:
        description = fmpy.read_model_description(path)
    except Exception as error:
        raise FMUError(f"{path} is not a readable FMU: {error}") from error
    if description.fmiVersion == "1.0" or description.coSimulation is None:
        raise FMUError(f"{path} is not an FMI 2 or 3 co-simulation unit. Export it as one.")
    if step is None:
        suggested = getattr(description.defaultExperiment, "stepSize", None)
        step = description.coSimulation.fixedInternalStepSize or suggested
        if not step:
            raise UsageError(f"{path.name} suggests no step size. Give one: step=...")

    listed = {variable.name: variable for variable in description.modelVariables}

    def find(name: str) -> _Variable:
        if name not in listed:
            raise UsageError(f"{path.name} has no variable {name!r}. {suggest(name, listed)}")
        found = listed[name]
        if found.dimensions or found.type in ("Binary", "Clock"):
            raise FMUError(f"{name!r} in {path.name} is an array, binary or clock: not supported")
        enumeration = "Integer" if description.fmiVersion == "2.0" else "Int64"
        kind = enumeration if found.type == "Enumeration" else found.type
        return _Variable(name, found.valueReference, kind)

    def by_port(names: Iterable[str]) -> list[tuple[str, _Variable]]:
        return [(name.replace(".", "_"), find(name)) for name in names]

    def having(causality: str) -> list[str]:
        return [name for name, variable in listed.items() if variable.causality == causality]

    values = [(find(name), find(name).accept(value)) for name, value in (start or {}).items()]
    for variable, _ in values:
        if listed[variable.name].start is None or listed[variable.name].variability == "constant":
            raise UsageError(f"{variable.name!r} is worked out by {path.name}, and cannot be set")
    ins = by_port(having("input"))
    outs = by_port(having("output") if outputs is None else names_in(outputs))
    tolerance = None if tolerance is None else positive(tolerance, "tolerance")
    plan = _Plan(path, description, period_of(step, "step"), tolerance, values, dict(ins + outs))
    return _unit([port for port, _ in ins], [port for port, _ in outs], plan)


class _Instance:
    """A loaded FMU, and the time that it has reached."""

    def __init__(self, fmu: Any, plan: _Plan) -> None:
        self.fmu, self.plan, self.time = fmu, plan, ds.now()
        self.old = plan.description.fmiVersion == "2.0"
        self.running = self.ended = False
        self._call_failed = require("fmpy.fmi1", "fmi").FMICallException

    def call(self, method: str, *arguments: Any) -> Any:
        try:
            return getattr(self.fmu, method)(*arguments)
        except self._call_failed as error:
            discarded = method == "doStep" and self.old and error.status == _DISCARD
            if discarded and self.call("getBooleanStatus", _TERMINATED):
                self.ended = True
                return None
            self.running = False  # after an error, the standard allows only freeing it
            raise FMUError(f"{self.plan.file.name}: {error}") from error

    def initialise(self) -> None:
        plan = self.plan
        for variable, value in plan.start:
            self.set(variable, value)
        if self.old:
            self.call("setupExperiment", plan.tolerance, float(self.time))
            self.call("enterInitializationMode")
        else:
            self.call("enterInitializationMode", plan.tolerance, float(self.time))
        self.call("exitInitializationMode")
        self.running = True

    def get(self, variable: _Variable) -> Any:
        [value] = self.call(f"get{variable.kind}", [variable.reference])
        if isinstance(value, bytes):
            return value.decode(errors="replace")
        return bool(value) if variable.kind == "Boolean" else value

    def set(self, variable: _Variable, value: Any) -> None:
        self.call(f"set{variable.kind}", [variable.reference], [variable.accept(value)])

    def catch_up(self) -> None:
        if ds.now() == self.time:
            return
        answer = self.call("doStep", float(self.time), float(ds.now() - self.time))
        if not self.old:
            self.ended = answer[1]
        self.time = ds.now()


@contextlib.contextmanager
def _load(plan: _Plan) -> Iterator[_Instance]:
    fmpy = require("fmpy", "fmi")
    # Each instance gets its own copy of the library, as some keep their state in globals.
    with tempfile.TemporaryDirectory(prefix="devsio-fmu-", ignore_cleanup_errors=True) as folder:
        try:
            with contextlib.chdir(Path.cwd()):  # FMPy stays in the FMU's folder if loading fails
                fmpy.extract(plan.file, folder)
                fmu = fmpy.instantiate_fmu(folder, plan.description, "CoSimulation")
        except Exception as error:
            raise FMUError(f"{plan.file} cannot be loaded on {fmpy.platform}: {error}") from error
        instance = _Instance(fmu, plan)
        try:
            instance.initialise()
            yield instance
        finally:
            try:
                if instance.running:
                    instance.call("terminate")
            finally:
                fmu.freeInstance()


@ds.atomic(name="fmu")
async def _unit(ins: dict[str, ds.In[Any]], outs: dict[str, ds.Out[Any]], plan: _Plan) -> None:
    latest: dict[str, Any] = {}
    held: dict[str, tuple[Any, ds.Time]] = {}
    for name in outs:
        ds.probe(name, functools.partial(latest.get, name))
    flexible = plan.description.coSimulation.canHandleVariableCommunicationStepSize

    with _load(plan) as instance:

        def communicate() -> list[tuple[ds.Out[Any], Any]]:
            instance.catch_up()
            latest.update((name, instance.get(plan.ports[name])) for name in outs)
            return [(port, latest[name]) for name, port in outs.items()]

        due = ds.now()
        while not instance.ended:
            wake = await ds.wait(*ins.values(), timeout=due - ds.now(), emit=communicate)
            if wake.timed_out:
                due += plan.step
            elif flexible:
                instance.catch_up()
            for name, port in ins.items():
                if port in wake.bag:
                    held[name] = wake.bag[port][-1], ds.now()
            if instance.time == ds.now() and not instance.ended:
                for name, (message, since) in held.items():
                    instance.set(plan.ports[name], sampled(message, ds.now() - since))
