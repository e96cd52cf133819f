"""Merging a chain's states into blocks."""

from __future__ import annotations

import math
import statistics
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import attrs

from devsio.errors import UsageError
from devsio.formalisms._checks import check_known, check_mapping
from devsio.formalisms.markov.chain import TOLERANCE, Arc, Chain, check_chain, is_continuous, race
from devsio.formalisms.markov.solving import steady_state


@attrs.frozen
class Lumping:
    """The lumped ``chain``, whose states are the blocks, and how true it is to the ``base``.

    ``deviation`` is the largest standard deviation, among a block's members, of the probability
    (for a continuous-time chain, the rate) of going to one block. It is ``exact`` if the members
    agree in that, in their arcs' times and in what they emit.
    """

    chain: Chain
    deviation: float
    exact: bool
    base: Chain = attrs.field(repr=False)
    blocks: dict[Any, list[Any]] = attrs.field(repr=False)

    def error(self) -> float:
        """The largest difference between a block's occupancy and the sum of its members'."""
        fine, coarse = steady_state(self.base).occupancy, steady_state(self.chain).occupancy
        return max(
            abs(coarse[block] - math.fsum(fine[state] for state in members))
            for block, members in self.blocks.items()
        )


@attrs.define
class _Kind:
    """The arcs from one block to another that have the same time and message."""

    time: Any
    emit: Any
    weights: list[float]  # one for each member of the source block


def lump(chain: Chain, blocks: Mapping[Hashable, Iterable[Hashable]]) -> Lumping:
    """Merge the states of each of the ``blocks``, ``{name: members}``, by averaging their arcs.

    The lumped chain has no inputs: apply ``driven`` first.
    """
    check_chain(chain)
    check_mapping(blocks, "blocks", "{name: [states]}")
    members = {block: list(states) for block, states in blocks.items()}
    block_of = _block_of(chain, members)
    by_rate = is_continuous(chain)
    arcs, deviation, exact = [], 0.0, True
    for block, states in members.items():
        if not by_rate and len({bool(chain._rows[state]) for state in states}) > 1:
            raise UsageError(f"the block {block!r} mixes passive states with others")
        exits = _exits(chain, states, block_of, by_rate)
        for target, kinds in exits.items():
            exact &= all(
                math.isclose(min(k.weights), max(k.weights), rel_tol=TOLERANCE) for k in kinds
            )
            if not (by_rate and target == block):
                totals = map(math.fsum, zip(*(kind.weights for kind in kinds), strict=True))
                deviation = max(deviation, statistics.pstdev(totals))
        means = [(to, statistics.fmean(k.weights), k) for to in exits for k in exits[to]]
        if by_rate:
            arcs += race(block, [(to, rate, kind.emit) for to, rate, kind in means])
        else:
            arcs += [Arc(block, to, share, kind.time, kind.emit) for to, share, kind in means]
    lumped = Chain(arcs, start=block_of[chain.start], states=members)
    return Lumping(lumped, 0.0 if exact else deviation, exact, chain, members)


def _block_of(chain: Chain, members: Mapping[Any, list[Any]]) -> dict[Any, Any]:
    block_of = {}
    for block, states in members.items():
        if not states:
            raise UsageError(f"the block {block!r} is empty")
        for state in states:
            check_known(state, chain._rows, "state", f"the block {block!r}")
            if state in block_of:
                raise UsageError(f"the state {state!r} is listed twice in the blocks")
            block_of[state] = block
    for state in chain.states:
        if state not in block_of:
            raise UsageError(f"the state {state!r} is in no block")
    return block_of


def _exits(
    chain: Chain, states: list[Any], block_of: Mapping[Any, Any], by_rate: bool
) -> dict[Any, list[_Kind]]:
    exits: dict[Any, list[_Kind]] = {}
    for i, state in enumerate(states):
        for arc in chain._rows[state]:
            target = block_of[arc.target]
            if by_rate and target == block_of[state] and arc.emit is None:
                continue  # Without memory, a silent move within the block changes nothing.
            time = None if by_rate else arc.time
            kinds = exits.setdefault(target, [])
            kind = next((k for k in kinds if (k.time, k.emit) == (time, arc.emit)), None)
            if kind is None:
                kinds.append(kind := _Kind(time, arc.emit, [0.0] * len(states)))
            kind.weights[i] += arc.probability / arc.mean if by_rate else arc.probability
    return exits
