"""The semi-Markov model, of which the other kinds are special cases."""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Callable, Hashable, Iterable, Mapping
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
from devsio.process.durations import Exponential, exponential

TOLERANCE = 1e-9
Reaction = Mapping[Any, Any] | Callable[[Any, ds.Time, Any], Any]
Table = Mapping[Any, Mapping[Any, float]]
Emissions = Mapping[tuple[Any, Any], Message]


def amount(value: Any, what: str) -> float:
    """``value`` as a finite number that is not negative."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 <= number < math.inf:
        raise UsageError(f"{what} must be a finite number, 0 or more, not {value!r}")
    return number


def check_total(probabilities: Iterable[float], what: str) -> None:
    total = math.fsum(probabilities)
    if abs(total - 1) > TOLERANCE:
        raise UsageError(f"the probabilities of {what} add up to {total:.12g}, not to 1")


def _mean(value: Any) -> float:
    return float(duration(value, "a mean time", positive=True))


@attrs.frozen
class Sampler:
    """A time drawn by ``draw(rng)``. The solvers rely on its ``mean``."""

    draw: Callable[[random.Random], Any]
    mean: float = attrs.field(converter=_mean)


def _probability(value: Any) -> float:
    return amount(value, "a probability")


def _arc_time(value: Any) -> ds.Time | Exponential | Sampler:
    if isinstance(value, Exponential | Sampler):
        return value
    if callable(value):
        raise UsageError("a random time needs its mean too: write Sampler(draw, mean)")
    time = duration(value, "an arc's time")
    if time == NEVER:
        raise UsageError("an arc's time must be finite: to stay for ever, give a state no arcs")
    return time


@attrs.frozen
class Arc:
    """A jump, chosen with ``probability`` on entering ``source`` and made ``time`` later.

    ``time`` is fixed, an ``exponential`` or a ``Sampler``. ``emit`` is a ``(port, value)`` to send.
    """

    source: Hashable
    target: Hashable
    probability: float = attrs.field(converter=_probability)
    time: ds.Time | Exponential | Sampler = attrs.field(converter=_arc_time)
    emit: Message | None = None

    def __attrs_post_init__(self) -> None:
        if self.emit is not None and not (isinstance(self.emit, tuple) and len(self.emit) == 2):
            raise UsageError(f"an arc emits a pair (port, value), not {self.emit!r}")

    @property
    def mean(self) -> float:
        return self.time.mean if isinstance(self.time, Exponential | Sampler) else float(self.time)


@attrs.frozen(repr=False)
class Stay:
    """A chain's state: where it is, the arc it has drawn, and the moves it has yet to announce."""

    state: Any
    arc: Arc | None
    left: ds.Time
    unsent: tuple[Any, ...] = ()
    spent: ds.Time = ZERO

    def __repr__(self) -> str:
        return repr(self.state)


class Chain(ds.Atomic):
    """A semi-Markov model. It begins in ``start``, by default the first arc's source.

    Every jump sends its target on the port ``state``, which is also a probe. A state with no arcs
    is passive. ``inputs`` maps a port to ``{state: new state}``, or to a function of the state,
    the time spent in it and the message. Where that gives nothing, the chain
    carries on undisturbed.
    """

    def __init__(
        self,
        arcs: Iterable[Arc],
        *,
        start: Hashable = None,
        inputs: Mapping[str, Reaction] | None = None,
        states: Iterable[Hashable] = (),
    ) -> None:
        self._rows: dict[Any, list[Arc]] = {state: [] for state in states}
        ports = {"state": None}
        for arc in arcs:
            if not isinstance(arc, Arc):
                raise UsageError(
                    f"a Chain is made of Arcs, not {arc!r}. For a table of rates or "
                    "probabilities, use markov.continuous or markov.discrete."
                )
            self._rows.setdefault(arc.source, []).append(arc)
            self._rows.setdefault(arc.target, [])
            if arc.emit is not None:
                if arc.emit[0] == "state":
                    raise UsageError("the port 'state' carries the chain's states: emit on another")
                ports[arc.emit[0]] = None
        if not self._rows or None in self._rows:
            raise UsageError("a chain needs at least one state, and None cannot be one")
        for state, row in self._rows.items():
            if row:
                check_total((arc.probability for arc in row), f"the arcs from {state!r}")
            row[:] = [arc for arc in row if arc.probability > 0]
        self._cumulative = {
            state: list(itertools.accumulate(arc.probability for arc in row))
            for state, row in self._rows.items()
        }
        self.states = tuple(self._rows)
        self.arcs = tuple(arc for row in self._rows.values() for arc in row)
        self.start = self.states[0] if start is None else start
        check_known(self.start, self._rows, "state", "start")
        check_mapping(inputs or {}, "a chain's inputs", "{port: {state: new state}}")
        self._reactions = dict(inputs or {})
        for port, reaction in self._reactions.items():
            if not callable(reaction):
                check_mapping(reaction, f"the input {port!r}", "{state: new state}")
                for state in (*reaction, *reaction.values()):
                    check_known(state, self._rows, "state", f"the input {port!r}")
        self.inputs = tuple(self._reactions)
        self.outputs = tuple(ports)

    def initial(self) -> Stay:
        return self._enter(self.start)

    def time_advance(self, state: Stay) -> ds.Time:
        return ZERO if state.unsent else state.left

    def output(self, state: Stay) -> list[Message]:
        if state.unsent or state.arc is None:
            return [("state", entered) for entered in state.unsent]
        return [("state", state.arc.target), *([state.arc.emit] if state.arc.emit else [])]

    def internal(self, state: Stay) -> Stay:
        if state.unsent or state.arc is None:
            return attrs.evolve(state, unsent=())
        return self._enter(state.arc.target)

    def external(self, state: Stay, elapsed: Any, bag: Bag) -> Stay:
        state = attrs.evolve(state, left=state.left - elapsed, spent=state.spent + elapsed)
        for port, values in bag.items():
            reaction = self._reactions[port]
            for value in values:
                if callable(reaction):
                    target = reaction(state.state, state.spent, value)
                else:
                    target = reaction.get(state.state)
                if target is not None:
                    check_known(target, self._rows, "state", f"the input {port!r}")
                    state = self._enter(target, (*state.unsent, target))
        return state

    def observe(self, state: Stay, elapsed: Any) -> dict[str, Any]:
        return {"state": state.state}

    def _enter(self, state: Any, unsent: tuple[Any, ...] = ()) -> Stay:
        row = self._rows[state]
        if not row:
            return Stay(state, None, NEVER, unsent)
        arc = ds.rng().choices(row, cum_weights=self._cumulative[state])[0] if row[1:] else row[0]
        time = arc.time
        if isinstance(time, Exponential | Sampler):
            time = duration(time.draw(ds.rng()), f"the time drawn in {state!r}")
        return Stay(state, arc, time, unsent)


def check_chain(given: Any) -> None:
    if not isinstance(given, Chain):
        raise UsageError(
            f"this takes a markov.Chain, not {given!r:.80}. Make one from a table with "
            "markov.continuous or markov.discrete; a hidden model's is its .chain"
        )


def _rows(table: Table, emit: Emissions | None, what: str) -> dict[Any, dict[Any, float]]:
    if not isinstance(table, Mapping) or not all(isinstance(r, Mapping) for r in table.values()):
        raise UsageError(f"write the table as {{source: {{target: {what}}}}}, not {table!r:.80}")
    for source, row in table.items():
        for target in row:
            # A mistyped target would otherwise be a state that traps the chain.
            check_known(target, table, "row for the state", f"the arc from {source!r}")
    for pair in emit or ():
        if not (isinstance(pair, tuple) and len(pair) == 2 and pair[1] in table.get(pair[0], ())):
            raise UsageError(f"emit: {pair!r} is not the (source, target) of an arc")
    return {
        source: {t: amount(x, f"the {what} from {source!r} to {t!r}") for t, x in row.items()}
        for source, row in table.items()
    }


def race(source: Any, rates: Iterable[tuple[Any, float, Message | None]]) -> list[Arc]:
    """The arcs of a state whose exits, each (target, rate, emit), race one another."""
    exits = [(target, rate, emit) for target, rate, emit in rates if rate > 0]
    total = math.fsum(rate for _, rate, _ in exits)
    return [Arc(source, to, rate / total, exponential(1 / total), emit) for to, rate, emit in exits]


def is_continuous(chain: Chain) -> bool:
    """Whether the stay in each state is one exponential time, whichever arc ends it."""
    return all(
        isinstance(arc.time, Exponential) and arc.time == chain._rows[arc.source][0].time
        for arc in chain.arcs
    )


def continuous(
    rates: Table,
    *,
    start: Hashable = None,
    inputs: Mapping[str, Reaction] | None = None,
    emit: Emissions | None = None,
) -> Chain:
    """A continuous-time chain from ``{source: {target: rate}}``. Every state needs a row.

    ``emit`` maps ``(source, target)`` to the ``(port, value)`` that the jump sends.
    """
    arcs = []
    for source, row in _rows(rates, emit, "rate").items():
        if row.get(source):
            raise UsageError(f"{source!r} has a rate to itself: list only the rates of leaving")
        arcs += race(source, [(t, r, (emit or {}).get((source, t))) for t, r in row.items()])
    return Chain(arcs, start=start, inputs=inputs, states=rates)


def discrete(
    probabilities: Table,
    *,
    step: Any = 1,
    start: Hashable = None,
    inputs: Mapping[str, Reaction] | None = None,
    emit: Emissions | None = None,
) -> Chain:
    """A chain that jumps every ``step``, from ``{source: {target: probability}}``."""
    time = duration(step, "step", positive=True)
    arcs = [
        Arc(source, target, probability, time, (emit or {}).get((source, target)))
        for source, row in _rows(probabilities, emit, "probability").items()
        for target, probability in row.items()
    ]
    return Chain(arcs, start=start, inputs=inputs, states=probabilities)


def discretise(chain: Chain, step: Any) -> Chain:
    """A continuous-time chain in steps: an arc of rate r is taken with probability step × r."""
    time = duration(step, "step", positive=True)
    check_chain(chain)
    if not is_continuous(chain):
        raise UsageError("only a continuous-time chain can be discretised")
    arcs = []
    for state, row in chain._rows.items():
        if row:
            leaving = float(time) / row[0].mean
            if leaving > 1 + TOLERANCE:
                raise UsageError(
                    f"the step {time} is longer than the mean stay in {state!r}, {row[0].mean:g}"
                )
            arcs += [attrs.evolve(a, probability=a.probability * leaving, time=time) for a in row]
            arcs.append(Arc(state, state, max(0, 1 - leaving), time))
    return Chain(arcs, start=chain.start, inputs=chain._reactions, states=chain.states)


def driven(chain: Chain, rates: Mapping[str, float]) -> Chain:
    """``chain`` with Poisson streams of these rates on its inputs, as a chain with no inputs.

    This is exact, so it is refused where an input interrupts a stay that is not exponential.
    """
    check_chain(chain)
    check_mapping(rates, "rates", "{port: rate}")
    arrivals: dict[Any, list[tuple[Any, float, Message | None]]] = {}
    for port, rate in rates.items():
        check_known(port, chain.inputs, "input port", "driven")
        reaction = chain._reactions[port]
        if callable(reaction):
            raise UsageError(f"driven needs the input {port!r} as {{state: new state}}")
        for source, target in reaction.items():
            arrivals.setdefault(source, []).append((target, amount(rate, "a rate"), None))
    arcs = []
    for state, row in chain._rows.items():
        if state not in arrivals:
            arcs += row
        elif all(isinstance(arc.time, Exponential) and arc.time == row[0].time for arc in row):
            own = [(arc.target, arc.probability / arc.mean, arc.emit) for arc in row]
            arcs += race(state, own + arrivals[state])
        else:
            raise UsageError(f"an input interrupts {state!r}, whose stay is not exponential")
    return Chain(arcs, start=chain.start, states=chain.states)
