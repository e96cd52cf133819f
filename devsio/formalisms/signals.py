"""Blocks for diagrams of continuous signals. Inputs are called ``u`` and outputs ``y``.

A signal is a stream of numbers that each hold until the next, or of ``ds.qss.Segment``s.
"""

from __future__ import annotations

import builtins
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from math import inf
from typing import Any

import devsio as ds
from devsio.errors import UsageError
from devsio.formalisms.qss.conditions import Equation, finite, period_of, positive
from devsio.formalisms.qss.errors import text_for_number
from devsio.formalisms.qss.polynomials import first_exit
from devsio.formalisms.qss.problem import CLOCK, Equations, Problem
from devsio.formalisms.qss.quantized import DEFAULT_QUANTUM, Quantized, Settings
from devsio.formalisms.qss.segment import Segment, sampled, segment, shifted
from devsio.formalisms.qss.system import add_probes, delay_until, drive

__all__ = [
    "constant",
    "function",
    "gain",
    "integrator",
    "pid",
    "ramp",
    "sample",
    "step",
    "sum",
    "threshold",
]


class _Held:
    """The last message of a signal."""

    def __init__(self, message: Any = None) -> None:
        self.put(message)

    def put(self, message: Any) -> None:
        self.message, self.since = message, ds.now()

    def value(self) -> Any:
        return sampled(self.message, ds.now() - self.since)

    def terms(self) -> tuple[float, float, float]:
        now = shifted(self.message, ds.now() - self.since)
        if isinstance(now, Segment):
            return float(now), now.slope, now.curve
        if isinstance(now, str | bytes):
            raise text_for_number("this block", now)
        return finite(now, "a signal"), 0.0, 0.0


class _Sender(_Held):
    """The output ``y`` of a block, which is also its probe."""

    def __init__(self, port: ds.Out[Any]) -> None:
        super().__init__()
        self.port = port
        ds.probe("y", self.value)

    def send(self, message: Any) -> None:
        self.put(message)
        self.port.send(message)


def constant(value: Any) -> Any:
    """A signal that is always ``value``."""
    return _constant(value, ())


def step(at: Any = 0, before: Any = 0.0, after: Any = 1.0) -> Any:
    """A signal that jumps from ``before`` to ``after`` at the time ``at``."""
    return _step(before, [(ds.Time(at), after)])


def ramp(slope: float = 1.0, at: Any = 0, initial: float = 0.0) -> Any:
    """A signal that stays at ``initial`` until the time ``at``, and then rises by ``slope``."""
    initial = finite(initial, "initial")
    return _ramp(initial, [(ds.Time(at), segment(initial, finite(slope, "slope"), 0.0))])


async def _source(y: ds.Out[Any], first: Any, changes: Sequence[tuple[ds.Time, Any]]) -> None:
    out = _Sender(y)
    if not changes or changes[0][0] > ds.now():
        out.send(first)
    for time, message in changes:
        if time > ds.now():
            await ds.sleep_until(time)
        out.send(shifted(message, ds.now() - time))


def gain(factor: float) -> Any:
    """``y = factor * u``."""
    return _gain(finite(factor, "factor"))


@ds.atomic(name="gain")
async def _gain(u: ds.In[Any], y: ds.Out[Any], factor: float) -> None:
    await _combine({u: factor}, y)


def sum(weights: str | Iterable[float] = "++") -> Any:
    """The weighted sum of ``u[0]``, ``u[1]``, ... Weights are numbers, or signs like ``"+-"``."""
    signs: Mapping[Any, float] = {"+": 1.0, "-": -1.0}
    if not isinstance(weights, Iterable):
        raise UsageError(f'sum() takes signs such as "+-", or a list of weights, not {weights!r}')
    factors = [finite(signs.get(weight, weight), "a weight") for weight in weights]
    return _sum(len(factors), factors)


@ds.atomic(name="sum")
async def _sum(u: list[ds.In[Any]], y: ds.Out[Any], weights: list[float]) -> None:
    await _combine(dict(zip(u, weights, strict=True)), y)


async def _combine(weights: Mapping[ds.In[Any], float], y: ds.Out[Any]) -> None:
    out, held = _Sender(y), {port: _Held(0.0) for port in weights}
    while True:
        for port, messages in (await ds.wait(*weights)).bag.items():
            held[port].put(messages[-1])
        scaled = [[weights[port] * term for term in held[port].terms()] for port in weights]
        total = tuple(map(builtins.sum, zip(*scaled, strict=True)))
        if out.message is None or total != out.terms():
            out.send(segment(*total))


def threshold(low: float, high: float | None = None, *, on: Any = True, off: Any = False) -> Any:
    """Sends ``on`` when ``u`` passes above ``high``, and ``off`` when it passes below ``low``.

    It starts ``off`` unless the first ``u`` is above ``high``, which is ``low`` if not given.
    """
    low, high = finite(low, "low"), finite(low if high is None else high, "high")
    if high < low:
        raise UsageError(f"threshold() takes low, then high, but {low} is above {high}")
    return _threshold(low, high, on, off)


@ds.atomic(name="threshold")
async def _threshold(
    u: ds.In[Any], y: ds.Out[Any], low: float, high: float, on: Any, off: Any
) -> None:
    out = _Sender(y)
    signal = _Held((await u.receive_all())[-1])
    is_on = signal.terms()[0] > high
    out.send(on if is_on else off)
    while True:
        band = (low, inf) if is_on else (-inf, high)
        left = first_exit(*signal.terms(), 0.0, *band)
        if left:
            wake = await ds.wait(u, timeout=delay_until(float(ds.now()) + left))
            if wake.bag:
                signal.put(wake.bag[u][-1])
                continue
            signal.put(segment(low if is_on else high, *signal.terms()[1:]))  # undo the rounding
        is_on = not is_on
        out.send(on if is_on else off)


def sample(period: Any, offset: Any = 0) -> Any:
    """Sample and hold: sends the plain value of ``u`` at ``offset``, then every ``period``."""
    if not 0 <= ds.Time(offset) < inf:
        raise UsageError(f"offset must be a finite time from zero on, not {offset!r}")
    return _sample(period_of(period, "period"), ds.Time(offset))


@ds.atomic(name="sample")
async def _sample(u: ds.In[Any], y: ds.Out[Any], period: ds.Time, offset: ds.Time) -> None:
    out, signal = _Sender(y), None
    due, last = ds.now() + offset, None
    while True:
        wake = await ds.wait(u, timeout=due - ds.now())
        if wake.bag:
            signal = _Held(wake.bag[u][-1])
        if wake.timed_out:
            due, last = due + period, due
        if signal is None or last is None or ds.now() != last:
            continue
        # A message in a later round of the sampling instant corrects the sample.
        if wake.timed_out or signal.value() != out.message:
            out.send(signal.value())


def integrator(
    initial: float = 0.0,
    *,
    method: str = "qss2",
    quantum: float = DEFAULT_QUANTUM,
    relative: float = 0.0,
) -> Any:
    """``y' = u``, by a QSS method. ``u`` is zero until its first message."""
    if isinstance(method, str) and method.lower().startswith("liqss"):
        raise UsageError(f"{method} must see the whole equation. Use ds.qss.System for stiff ones.")
    build = functools.partial(_integral, finite(initial, "initial"))
    return _integrator(**_block(build, {"u": 0.0}, (), method, quantum, relative))


def _integral(initial: float, inputs: Mapping[str, Any]) -> Problem:
    return Problem({"y": "u"}, {"y": initial}, inputs)


def function(
    formula: Callable[..., float] | Equation,
    *,
    method: str = "qss2",
    quantum: float = DEFAULT_QUANTUM,
    relative: float = 0.0,
) -> Any:
    """``y = formula(...)``, with an input port for each parameter; ``t`` is the time.

    It starts once every input has had a message, and keeps ``y`` within ``quantum`` of the formula.
    """
    equation = formula if isinstance(formula, Equation) else Equation(formula)
    if "y" in equation.reads:
        raise UsageError("a function block's output is called 'y', so no input can be")
    inputs = {name: 0.0 for name in equation.reads if name != CLOCK}
    build = functools.partial(_formula, equation)
    return _function(**_block(build, inputs, tuple(inputs), method, quantum, relative))


def _formula(equation: Equation, inputs: Mapping[str, Any]) -> Problem:
    return Problem({}, {}, inputs, outputs={"y": equation})


def pid(
    kp: float,
    ki: float = 0.0,
    kd: float = 0.0,
    *,
    setpoint: float = 0.0,
    limits: tuple[float, float] = (-inf, inf),
    lag: float = 0.01,
    method: str = "qss2",
    quantum: float = DEFAULT_QUANTUM,
) -> Any:
    """A continuous PID controller with inputs ``setpoint`` and ``measured``.

    The derivative is that of the measurement, smoothed with the time constant ``lag``. ``y`` is
    clipped to ``limits``, and the integral then unwinds. It starts at the first measurement.
    """
    if len(limits) != 2 or not limits[0] < limits[1]:
        raise UsageError(f"limits must be (lowest, highest), not {limits!r}")
    gains = finite(kp, "kp"), finite(ki, "ki"), finite(kd, "kd")
    build = functools.partial(_controller, *gains, positive(lag, "lag"), *limits)
    inputs = {"setpoint": finite(setpoint, "setpoint"), "measured": 0.0}
    return _pid(**_block(build, inputs, ("measured",), method, quantum, 0.0))


def _controller(
    kp: float, ki: float, kd: float, lag: float, low: float, high: float, inputs: Mapping[str, Any]
) -> Problem:
    unwinding = abs(ki / kp) if kp else abs(ki)

    def wanted(setpoint: float, measured: float, integral: float, lagged: float) -> float:
        return kp * (setpoint - measured) + integral - kd * (measured - lagged) / lag

    def clipped(*values: float) -> float:
        return min(high, max(low, wanted(*values)))

    def growth(*values: float) -> float:
        return ki * (values[0] - values[1]) + unwinding * (clipped(*values) - wanted(*values))

    reads = Equation(wanted).reads
    rates: Equations = {
        "integral": Equation(growth, reads),
        "lagged": (lambda measured, lagged: (measured - lagged) / lag) if kd else 0.0,
    }
    initial = {"integral": 0.0, "lagged": inputs["measured"]}
    return Problem(rates, initial, inputs, outputs={"y": Equation(clipped, reads)})


def _block(
    build: Callable[[Mapping[str, Any]], Problem],
    inputs: dict[str, Any],
    awaited: tuple[str, ...],
    *settings: Any,
) -> dict[str, Any]:
    checked = Settings(build(inputs), *settings)
    return {"ins": inputs, "build": build, "held": inputs, "awaited": awaited, "settings": checked}


async def _equations(
    ins: dict[str, ds.In[Any]],
    y: ds.Out[Any],
    build: Callable[[Mapping[str, Any]], Problem],
    held: Mapping[str, Any],
    awaited: tuple[str, ...],
    settings: Settings,
) -> None:
    """Wait for a first message on each ``awaited`` port, and then run the block's equations."""
    engine: Quantized | None = None
    problem = build(held)
    add_probes(problem, lambda name: engine and engine.value(name, float(ds.now())))
    signals, missing = {name: _Held(value) for name, value in held.items()}, set(awaited)
    while missing:
        bag = (await ds.wait(*ins.values())).bag
        for name, port in ins.items():
            if port in bag:
                signals[name].put(bag[port][-1])
                missing.discard(name)
    problem = build({name: segment(*signal.terms()) for name, signal in signals.items()})
    engine = Quantized(problem, settings, float(ds.now()))
    await drive(engine, ins, {"y": y})


_constant, _step, _ramp = (ds.atomic(_source, name=name) for name in ("constant", "step", "ramp"))
_integrator, _function, _pid = (
    ds.atomic(_equations, name=name) for name in ("integrator", "function", "pid")
)
