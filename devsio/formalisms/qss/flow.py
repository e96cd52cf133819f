"""Continuous variables inside an async model."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from math import inf
from typing import Any

import attrs

import devsio as ds
from devsio.errors import TimeError, UsageError
from devsio.formalisms.qss.conditions import Condition, Formula
from devsio.formalisms.qss.errors import PileUp
from devsio.formalisms.qss.problem import Equations, Problem
from devsio.formalisms.qss.quantized import DEFAULT_QUANTUM, Quanta, Quantized, Settings
from devsio.formalisms.qss.system import Start, add_probes, as_zeno_error, delay_until


@attrs.frozen
class Stop:
    """Why ``Flow.until`` returned. More than one reason may hold."""

    condition: Condition | None
    bag: dict[ds.In[Any], list[Any]]
    timed_out: bool
    elapsed: ds.Time


class BaseFlow:
    def __init__(self, problem: Problem, start: Start) -> None:
        self._seen = ds.now()
        self._engine = start(float(self._seen))
        self._waiting: ds.CancelScope | None = None
        # Steps happen at their own times whoever asks for them, so observing changes nothing.
        add_probes(problem, self.__getitem__)

    def __getitem__(self, name: str) -> Any:
        self._catch_up()
        return self._engine.value(name, self._engine.t)

    def __setitem__(self, name: str, value: Any) -> None:
        engine = self._engine
        self._catch_up()
        if name in engine.problem.inputs:
            engine.receive({name: [value]})
        else:
            engine.assign(name, value)
            engine.commit()
        if self._waiting is not None:
            self._waiting.cancel()  # another task is in `until`, with a timeout that is now wrong

    async def until(self, *reasons: Condition | ds.In[Any], timeout: Any = None) -> Stop:
        """Integrate until a condition fires, a port has messages, or ``timeout`` has passed.

        A condition with a ``then`` handler runs it and does not end the wait.
        """
        engine, began = self._engine, ds.now()
        if self._waiting is not None:
            raise UsageError("another task is already in this flow's until(). Give each its own.")
        ports = [reason for reason in reasons if isinstance(reason, ds.In)]
        conditions = [reason for reason in reasons if not isinstance(reason, ds.In)]
        for condition in conditions:
            engine.problem.check_condition(condition)
        deadline = began + ds.Time(inf if timeout is None else timeout)
        if deadline < began:
            raise TimeError(f"a timeout cannot be negative, but this one is {timeout}")
        self._catch_up()
        try:
            engine.watch(conditions)
            while True:
                bag: dict[ds.In[Any], list[Any]] = {}
                # With no condition to find, the flow can catch up in one go afterwards.
                due = engine.next_time() if conditions else inf
                left, step = deadline - ds.now(), delay_until(due)
                with ds.CancelScope() as self._waiting:
                    wake = await ds.wait(*ports, timeout=left if step is None else min(left, step))
                    bag = wake.bag
                self._catch_up(again=True)
                timed_out = ds.now() == deadline
                if engine.fired is not None or bag or timed_out:
                    return Stop(engine.fired, bag, timed_out, ds.now() - began)
        finally:
            engine.watch(())
            engine.fired = self._waiting = None

    def _catch_up(self, again: bool = False) -> None:
        engine, now = self._engine, ds.now()
        if now == self._seen and not again:
            return  # the engine's time may differ in the last digit, and is the more precise
        self._seen = now
        try:
            # Step by step, so that the mail, which nobody reads, does not pile up.
            while engine.fired is None and (due := engine.next_time()) <= now:
                engine.advance(due)
                engine.mail.clear()
            if engine.fired is None:
                engine.advance(float(now))
        except PileUp as pile_up:
            raise as_zeno_error(pile_up) from None
        engine.mail.clear()


class Flow(BaseFlow):
    """Continuous variables of the async model that makes it, integrated by a QSS method.

    They move on with the clock, whatever the model is waiting for. ``flow["x"]`` reads or sets one
    now, and each state, mode and output is a probe. The arguments are those of ``System``.
    """

    def __init__(
        self,
        equations: Equations,
        initial: Mapping[str, float],
        *,
        inputs: Mapping[str, Any] | None = None,
        modes: Mapping[str, Any] | None = None,
        outputs: Mapping[str, Formula] | None = None,
        method: str = "qss2",
        quantum: Quanta = DEFAULT_QUANTUM,
        relative: Quanta = 0.0,
        max_step: Any = None,
    ) -> None:
        problem = Problem(equations, initial, inputs, modes, outputs, max_step=max_step)
        settings = Settings(problem, method, quantum, relative)
        super().__init__(problem, functools.partial(Quantized, problem, settings))
