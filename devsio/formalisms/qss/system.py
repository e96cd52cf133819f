"""A system of equations as an atomic model."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping
from math import inf
from typing import Any

import devsio as ds
from devsio.errors import UsageError, ZenoError
from devsio.formalisms.qss.conditions import Condition, Formula
from devsio.formalisms.qss.engine import Engine
from devsio.formalisms.qss.errors import PileUp
from devsio.formalisms.qss.problem import Equations, Problem, Receiver
from devsio.formalisms.qss.quantized import DEFAULT_QUANTUM, Quanta, Quantized, Settings

Start = Callable[[float], Engine]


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
    method: str = "qss2",
    quantum: Quanta = DEFAULT_QUANTUM,
    relative: Quanta = 0.0,
    max_step: Any = None,
) -> Any:
    """An atomic model that integrates ``equations`` by a quantized-state method.

    ``equations`` is ``f(z, u)`` or ``f(z, u, t)``, giving the derivatives in the order of
    ``initial``; or a dict with a function for each state, whose parameters name what it reads.
    Each input is a port that holds its last value. Each state, mode and output is an output port
    and a probe. A state's quantum is ``max(quantum, relative * abs(state))``.
    """
    problem = Problem(
        equations, initial, inputs, modes, outputs, events, receives, sends, max_step=max_step
    )
    start = functools.partial(Quantized, problem, Settings(problem, method, quantum, relative))
    return as_model(problem, start)


def as_model(problem: Problem, start: Start) -> Any:
    for condition in problem.events:
        if condition.then is None:
            raise UsageError(f"{condition!r} does nothing. Give it a handler: then=...")
    return _system(problem.in_ports, problem.out_ports, start)


@ds.atomic(name="system")
async def _system(ins: dict[str, ds.In[Any]], outs: dict[str, ds.Out[Any]], start: Start) -> None:
    engine = start(float(ds.now()))
    add_probes(engine.problem, lambda name: engine.value(name, float(ds.now())))
    await drive(engine, ins, outs)


def add_probes(problem: Problem, read: Callable[[str], Any]) -> None:
    for name in (*problem.initial, *problem.modes, *problem.outputs):
        ds.probe(name, functools.partial(read, name))


def delay_until(due: float) -> ds.Time | None:
    """The timeout that ends at the float time ``due``, or now if rounding put that in the past."""
    if due == inf:
        return None
    delay = ds.Time(due) - ds.now()
    return delay if delay > 0 else ds.Time(0)


def as_zeno_error(pile_up: PileUp) -> ZenoError:
    return ZenoError(str(pile_up), (), ds.now())


async def drive(
    engine: Engine, ins: Mapping[str, ds.In[Any]], outs: Mapping[str, ds.Out[Any]]
) -> None:
    """Run ``engine`` for ever between these ports. Mail for any other port is not wanted."""
    mail, ports, names = engine.mail, tuple(ins.values()), {port: n for n, port in ins.items()}
    due = inf

    def expire() -> list[tuple[ds.Out[Any], Any]]:
        try:
            engine.advance(due)
        except PileUp as pile_up:  # the kernel calls this, so the handler below would not see it
            raise as_zeno_error(pile_up) from None
        messages = [(outs[name], message) for name, message in mail if name in outs]
        mail.clear()
        return messages

    try:
        while True:
            for name, message in mail:
                if name in outs:
                    outs[name].send(message)
            mail.clear()
            due = engine.next_time()
            if ports:
                wake = await ds.wait(*ports, timeout=delay_until(due), emit=expire)
                if wake.bag:
                    engine.advance(float(ds.now()))
                    engine.receive({names[port]: wake.bag[port] for port in wake.bag})
            elif due < inf:
                await ds.sleep_until(due)
                engine.advance(due)
            else:
                await ds.sleep_forever()
    except PileUp as pile_up:
        raise as_zeno_error(pile_up) from None
