"""Hidden Markov models."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs

import devsio as ds
from devsio.errors import UsageError
from devsio.formalisms._checks import (
    NEVER,
    ZERO,
    Bag,
    Message,
    check_known,
    check_mapping,
    duration,
)
from devsio.formalisms._stepped import Progress, Stepped
from devsio.formalisms.markov.chain import Chain, Stay, Table, amount, check_chain, check_total
from devsio.formalisms.markov.solving import steady_state


@attrs.define
class _Concealed:
    stay: Stay
    elapsed: ds.Time = attrs.field(repr=False)
    to_sample: ds.Time = attrs.field(repr=False)


class Hidden(Stepped[_Concealed]):
    """A chain that shows only symbols, drawn by ``{state: {symbol: probability}}``.

    One is sent on the port ``symbol`` at each multiple of ``every``, after the jumps of that
    instant; without ``every``, on entering each state. The chain's inputs and its probe remain.
    """

    outputs = ("symbol",)

    def __init__(self, chain: Chain, symbols: Table, *, every: Any = None) -> None:
        check_chain(chain)
        check_mapping(symbols, "symbols", "{state: {symbol: probability}}")
        self.chain = chain
        self.inputs = chain.inputs
        self._every = NEVER if every is None else duration(every, "every", positive=True)
        self._symbols: dict[Any, dict[Any, float]] = {}
        for state in symbols:
            check_known(state, chain._rows, "state", "symbols")
        for state in chain.states:
            if not isinstance(symbols.get(state), Mapping):
                raise UsageError(f"the state {state!r} needs its {{symbol: probability}}")
            row = {symbol: amount(p, "a probability") for symbol, p in symbols[state].items()}
            check_total(row.values(), f"the symbols of {state!r}")
            self._symbols[state] = row

    def frequencies(self) -> dict[Any, float]:
        """Each symbol's long-run share, if the sampling does not keep step with the chain."""
        steady = steady_state(self.chain)
        shares: dict[Any, float] = {}
        for state, weight in (steady.visits if self._every == NEVER else steady.occupancy).items():
            for symbol, probability in self._symbols[state].items():
                shares[symbol] = shares.get(symbol, 0.0) + weight * probability
        return shares

    def observe(self, state: Progress[_Concealed], elapsed: Any) -> dict[str, Any]:
        return {"state": state.core.stay.state}

    def _start(self, outbox: list[Message]) -> _Concealed:
        return _Concealed(self.chain.initial(), ZERO, self._every)

    def _time_left(self, core: _Concealed) -> ds.Time:
        return min(self.chain.time_advance(core.stay) - core.elapsed, core.to_sample)

    def _pass_time(self, core: _Concealed, elapsed: ds.Time) -> None:
        core.elapsed += elapsed
        core.to_sample -= elapsed

    def _fire(self, core: _Concealed) -> list[Message]:
        if self.chain.time_advance(core.stay) != core.elapsed:
            core.to_sample = self._every
            return [self._draw(core.stay.state)]
        entered = [value for port, value in self.chain.output(core.stay) if port == "state"]
        core.stay, core.elapsed = self.chain.internal(core.stay), ZERO
        return [self._draw(state) for state in entered] if self._every == NEVER else []

    def _take(self, core: _Concealed, bag: Bag) -> list[Message]:
        core.stay, core.elapsed = self.chain.external(core.stay, core.elapsed, bag), ZERO
        return []

    def _draw(self, state: Any) -> Message:
        row = self._symbols[state]
        return "symbol", ds.rng().choices(list(row), list(row.values()))[0]
