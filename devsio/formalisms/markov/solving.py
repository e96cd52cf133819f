"""Steady states and passage times, by linear algebra."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import attrs

from devsio.errors import UsageError
from devsio.extras import require
from devsio.formalisms._checks import check_known
from devsio.formalisms.markov.chain import Chain, check_chain

MAX_STATES = 5_000
_Links = Mapping[Any, list[Any]]


@attrs.frozen
class SteadyState:
    """A chain's long run: each state's share of the time and of the jumps, and its mean stay.

    ``rates`` is the number of messages per unit of time on each output port.
    """

    occupancy: dict[Any, float]
    visits: dict[Any, float]
    sojourn: dict[Any, float]
    mean_step: float
    rates: dict[str, float]


def steady_state(chain: Chain) -> SteadyState:
    """The long run from the chain's start, with no input. It must not depend on chance."""
    forward, backward = _links(chain)
    recurrent = _closed_class(chain.start, forward, backward)
    leading_there = _reached(recurrent, backward)
    for state in _reached([chain.start], forward):
        if state not in leading_there:
            raise UsageError(
                f"the chain has no one steady state: it can end up for good around "
                f"{recurrent[0]!r}, or around {_closed_class(state, forward, backward)[0]!r}"
            )
    sojourn = {state: _sojourn(chain, state) for state in chain.states}
    visits = dict.fromkeys(chain.states, 0.0)
    rates = dict.fromkeys(chain.outputs, 0.0)
    if not forward[recurrent[0]]:
        visits[recurrent[0]] = 1.0
        return SteadyState(dict(visits), visits, sojourn, math.inf, rates)

    balance = _leaving_matrix(chain, recurrent).T
    balance[-1] = 1  # One balance equation is redundant; the shares add up to 1 in its place.
    shares = _solve(balance, [0.0] * (len(recurrent) - 1) + [1.0])
    visits.update((state, max(0.0, share)) for state, share in zip(recurrent, shares, strict=True))
    time = {state: visits[state] * sojourn[state] for state in recurrent}
    mean_step = math.fsum(time.values())
    if mean_step == 0:
        raise UsageError(f"time stands still: all the arcs around {recurrent[0]!r} take no time")
    rates["state"] = 1 / mean_step
    for arc in chain.arcs:
        if arc.emit is not None:
            rates[arc.emit[0]] += visits[arc.source] * arc.probability / mean_step
    occupancy = {state: time.get(state, 0.0) / mean_step for state in chain.states}
    return SteadyState(occupancy, visits, sojourn, mean_step, rates)


def passage_times(chain: Chain, *goals: Hashable) -> dict[Any, float]:
    """The mean time from each state to the first of the ``goals``; infinite if it may miss them."""
    forward, backward = _links(chain)
    if not goals:
        raise UsageError("name at least one goal: passage_times(chain, goal)")
    for goal in goals:
        check_known(goal, forward, "state", "passage_times")
    times = dict.fromkeys(chain.states, math.inf) | dict.fromkeys(goals, 0.0)
    backward = {
        s: [source for source in sources if times[source]] for s, sources in backward.items()
    }
    hopeful = _reached(goals, backward)
    at_risk = _reached([state for state in chain.states if state not in hopeful], backward)
    sure = [state for state in chain.states if times[state] and state not in at_risk]
    if sure:
        means = _solve(_leaving_matrix(chain, sure), [_sojourn(chain, state) for state in sure])
        times.update(zip(sure, means, strict=True))
    return times


def _sojourn(chain: Chain, state: Any) -> float:
    row = chain._rows[state]
    return math.fsum(arc.probability * arc.mean for arc in row) if row else math.inf


def _links(chain: Chain) -> tuple[_Links, _Links]:
    check_chain(chain)
    if len(chain.states) > MAX_STATES:
        raise UsageError(
            f"the chain has {len(chain.states):,} states, and the solvers take {MAX_STATES:,}: "
            "lump it, or measure a run"
        )
    forward: _Links = {state: [] for state in chain.states}
    backward: _Links = {state: [] for state in chain.states}
    for arc in chain.arcs:
        forward[arc.source].append(arc.target)
        backward[arc.target].append(arc.source)
    return forward, backward


def _reached(starts: Iterable[Any], links: _Links) -> dict[Any, None]:
    found = dict.fromkeys(starts)
    frontier = list(found)
    while frontier:
        for state in links[frontier.pop()]:
            if state not in found:
                found[state] = None
                frontier.append(state)
    return found


def _closed_class(state: Any, forward: _Links, backward: _Links) -> list[Any]:
    """States reached from ``state`` that all lead to one another, and nowhere else."""
    while True:
        ahead, behind = _reached([state], forward), _reached([state], backward)
        beyond = [other for other in ahead if other not in behind]
        if not beyond:
            return list(ahead)
        state = beyond[-1]


def _leaving_matrix(chain: Chain, states: list[Any]) -> Any:
    """I − P over ``states``. The diagonal is summed, as 1 − p would lose a rare exit."""
    index = {state: i for i, state in enumerate(states)}
    matrix = require("numpy", "numpy").zeros((len(states), len(states)))
    for arc in chain.arcs:
        if arc.source in index and arc.source != arc.target:
            matrix[index[arc.source], index[arc.source]] += arc.probability
            if arc.target in index:
                matrix[index[arc.source], index[arc.target]] -= arc.probability
    return matrix


def _solve(matrix: Any, right: list[float]) -> list[float]:
    return list(require("numpy", "numpy").linalg.solve(matrix, right).tolist())
