"""Continuous and hybrid models integrated by SciPy's solvers, for dense or stiff systems.

They are written exactly like those of ``ds.qss``, with the same conditions and handlers.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping
from heapq import heappush
from math import inf
from typing import Any

from devsio.errors import UsageError, suggest
from devsio.extras import require
from devsio.formalisms.qss import IntegrationError, above, below, crosses, falls, rises
from devsio.formalisms.qss.conditions import Condition, Formula, period_of, positive
from devsio.formalisms.qss.engine import Engine
from devsio.formalisms.qss.flow import BaseFlow
from devsio.formalisms.qss.problem import Equations, Problem, Receiver
from devsio.formalisms.qss.quantized import spread
from devsio.formalisms.qss.system import Start, as_model
from devsio.formalisms.qss.variables import (
    FINEST,
    RESOLUTION,
    WHOLE_FIELD,
    Variable,
    derivative_list,
    failure,
)

__all__ = ["Flow", "System", "above", "below", "crosses", "falls", "rises"]

_METHODS = ("RK45", "RK23", "DOP853", "Radau", "BDF", "LSODA")
_END_OF_TIME = 2.0**60
_DEFAULT_ATOL = 1e-9


def System(
    equations: Equations,
    initial: Mapping[str, float],
    *,
    inputs: Mapping[str, Any] | None = None,
    modes: Mapping[str, Any] | None = None,
    outputs: Mapping[str, Formula] | None = None,
    events: Iterable[Condition] = (),
    receives: Mapping[str, Receiver] | None = None,
    sends: Iterable[str] = (),
    period: Any = None,
    method: str = "RK45",
    rtol: float = 1e-6,
    atol: float | Mapping[str, float] = _DEFAULT_ATOL,
    max_step: Any = None,
) -> Any:
    """An atomic model like ``ds.qss.System``, integrated by one of ``solve_ivp``'s methods.

    ``z`` is a NumPy array. States and outputs are sent every ``period``, or else at each step.
    """
    problem = Problem(equations, initial, inputs, modes, outputs, events, receives, sends, max_step)
    every = None if period is None else period_of(period, "period")
    return as_model(problem, _starter(problem, method, rtol, atol, every))


class Flow(BaseFlow):
    """Like ``ds.qss.Flow``, integrated by one of ``solve_ivp``'s methods."""

    def __init__(
        self,
        equations: Equations,
        initial: Mapping[str, float],
        *,
        method: str = "RK45",
        rtol: float = 1e-6,
        atol: float | Mapping[str, float] = _DEFAULT_ATOL,
        inputs: Mapping[str, Any] | None = None,
        modes: Mapping[str, Any] | None = None,
        outputs: Mapping[str, Formula] | None = None,
        max_step: Any = None,
    ) -> None:
        problem = Problem(equations, initial, inputs, modes, outputs, max_step=max_step)
        super().__init__(problem, _starter(problem, method, rtol, atol, None))


def _starter(problem: Problem, method: str, rtol: float, atol: Any, period: Any) -> Start:
    require("scipy.integrate", "scipy")
    known = {name.lower(): name for name in _METHODS}
    if not isinstance(method, str) or method.lower() not in known:
        raise UsageError(f"there is no SciPy method {method!r}. {suggest(method, _METHODS)}")
    if not problem.initial:
        raise UsageError("there is no state to integrate: initial= is empty")
    if positive(rtol, "rtol") < 1e-13:
        raise UsageError(f"rtol={rtol} is finer than floats allow. Use 1e-13 or more.")
    floors = spread(atol, list(problem.initial), "atol", _DEFAULT_ATOL)
    options = {
        "rtol": float(rtol),
        "atol": [positive(floor, f"the atol of {name!r}") for name, floor in floors.items()],
        "max_step": problem.max_step,
    }
    return functools.partial(_Solver, problem, known[method.lower()], options, period)


class _State(Variable):
    """One component of the solver's interpolant over its current step."""

    __slots__ = ("index", "solver")

    def __init__(self, name: str, solver: _Solver, index: int) -> None:
        super().__init__(name, 0.0, solver.t)
        self.solver, self.index = solver, index

    def at(self, t: float) -> float:
        return self.solver.vector(t)[self.index]

    def flows(self) -> bool:
        return True

    def move_to(self, value: float, t: float) -> None:
        vector = self.solver.vector(t)
        vector[self.index] = value
        self.solver.anchor = t, vector


class _Ticker:
    """Sends the states every ``period``."""

    def __init__(self, solver: _Solver, period: Any) -> None:
        self.solver, self.period, self.began, self.count = solver, period, solver.t, 0
        self.act(solver.t)

    def act(self, t: float) -> None:
        self.solver.publish(t)
        self.count += 1
        self.due = float(self.period * self.count + self.began)
        heappush(self.solver.agenda, (self.due, 1, self))


class _Solver(Engine):
    """Stays one step ahead of the clock. An input or a jump discards the rest of that step."""

    def __init__(
        self, problem: Problem, method: str, options: dict[str, Any], period: Any, t: float
    ) -> None:
        super().__init__(problem, t)
        self.numpy = require("numpy", "scipy")
        self.method = getattr(require("scipy.integrate", "scipy"), method)
        self.options = dict(options)
        self.held = [self.variables[name] for name in (*problem.inputs, *problem.modes)]
        self.states = [_State(name, self, index) for index, name in enumerate(problem.initial)]
        self.variables.update((state.name, state) for state in self.states)
        if method in ("Radau", "BDF") and len(problem.rates) > 50:
            self.options["jac_sparsity"] = self._sparsity()
        self.anchor = self.latest = t, list(problem.initial.values())
        self.step_size = min(1e-6, problem.max_step)
        self.fault: IntegrationError | None = None
        self.stepper: Any = None
        self.due = self.sent_at = self.switched_at = t
        self.multistep = method in ("BDF", "LSODA")
        self.each_step = period is None
        self._step(t)
        if self.each_step:
            self.publish(t)
        else:
            _Ticker(self, period)
        self.watch(problem.events)

    def vector(self, t: float) -> list[float]:
        if t == self.anchor[0]:
            return self.anchor[1]
        if t != self.latest[0]:
            self.latest = t, self.interpolant(t).tolist()
        return self.latest[1]

    def publish(self, t: float) -> None:
        self.sent_at = t
        self.mail += zip(self.problem.initial, self.vector(t), strict=True)
        self.mail += [(name, self.value(name, t)) for name in self.problem.outputs]

    def act(self, t: float) -> None:
        self.anchor = t, self.vector(t) if t == self.anchor[0] else self.stepper.y.tolist()
        if self.each_step:
            self.publish(t)
        self._step(t)
        self.predict(self.states, t)

    def react(self, changed: Iterable[Variable], switched: bool) -> None:
        t = self.t
        self.anchor, self.stepper = (t, self.vector(t)), None
        if switched and self.multistep:
            # These start again at first order, which can miss a quick return to a level.
            self.step_size = min(self.step_size, 1e-3 * (t - self.switched_at) or inf)
            self.switched_at = t
        # To answer every input would never end in a feedback loop: do so once an instant.
        if self.each_step and (switched or t > self.sent_at):
            self.publish(t)
        self._step(t)
        self.predict([*self.states, *changed], t)

    def _step(self, t: float) -> None:
        with self.numpy.errstate(all="ignore"):
            while True:
                self.fault = None
                shortest = 4.0 * max(RESOLUTION * t, FINEST)
                first = max(self.step_size, shortest)
                if self.stepper is None:
                    bound = max(_END_OF_TIME, 4.0 * (t + first))
                    self.stepper = self.method(
                        self._derivatives,
                        t,
                        self.anchor[1],
                        bound,
                        first_step=first,
                        **self.options,
                    )
                self.stepper.step()
                failed = self.stepper.status == "failed" or self.stepper.t - t < shortest / 4.0
                if self.fault is None and not failed:
                    self.interpolant = self.stepper.dense_output()
                if self.fault is None:
                    break
                # The step looked further than the equations are defined. Try a shorter one.
                if first <= shortest:
                    raise self.fault
                self.stepper, self.step_size = None, first / 4.0
        if failed:
            size, name = max(zip(map(abs, self.anchor[1]), self.problem.initial, strict=True))
            raise IntegrationError(
                f"the solver's steps have shrunk to nothing, with the state {name!r} at a size of "
                f"{size:.6g}. It may be blowing up, or its equation may switch without end.",
                name,
                t,
            )
        self.step_size, self.latest = self.stepper.t - t, self.anchor
        self.due = float(self.stepper.t) if self.stepper.status == "running" else inf
        for state in self.states:
            state.due = self.due
        if self.due < inf:
            heappush(self.agenda, (self.due, 0, self))

    def _derivatives(self, t: float, z: Any) -> Any:
        """Never raises, as not every solver survives that: a fault is noted for ``_step``."""
        if self.fault is not None:
            return self.numpy.zeros(len(z))
        problem, name = self.problem, self.states[0].name
        u = {variable.name: variable.at(t) for variable in self.held}
        try:
            if problem.field is None:
                u.update(zip(problem.initial, z.tolist(), strict=True), t=t)
                rates = []
                for name, rate in problem.rates.items():  # noqa: B007 (it names a failure)
                    rates.append(float(rate.function(*[u[read] for read in rate.reads])))
            else:
                clock = (t,) if problem.field_reads_clock else ()
                rates = derivative_list(problem.field(z, u, *clock), len(z))
        except Exception as error:
            what = f"the derivative of {name!r}" if problem.field is None else WHOLE_FIELD
            self.fault = failure(what, name, t, (), error)
            self.fault.__cause__ = error
            return self.numpy.zeros(len(z))
        result = self.numpy.array(rates)
        if not (bounded := abs(result) < 1e300).all():
            index = int(bounded.argmin())
            name = self.states[index].name
            self.fault = IntegrationError(f"the derivative of {name!r} is {rates[index]}", name, t)
            result[:] = 0.0
        return result

    def _sparsity(self) -> Any:
        size = len(self.states)
        pattern = require("scipy.sparse", "scipy").lil_matrix((size, size))
        for row, rate in enumerate(self.problem.rates.values()):
            for name in rate.reads:
                if isinstance(state := self.variables[name], _State):
                    pattern[row, state.index] = 1
        return pattern.tocsc()
