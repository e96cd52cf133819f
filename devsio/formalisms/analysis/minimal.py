"""The smallest model that behaves like a finite one."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable
from typing import Any

import devsio as ds
from devsio.errors import UsageError
from devsio.formalisms._checks import NEVER, Bag, Message
from devsio.formalisms.analysis.graph import StateGraph, as_bag, frozen, reachable


class Minimal(ds.Atomic):
    """What ``minimise`` makes: a model whose state ``n`` stands for the states in ``blocks[n]``.

    It knows the inputs and elapsed times that were tried. A passive state takes an input at any
    time, if all the times that were tried led to the same state.
    """

    def __init__(self, model: ds.Atomic, graph: StateGraph, block_of: list[int]) -> None:
        self.inputs = tuple(model.inputs)
        self.outputs = tuple(model.outputs)
        self.blocks: list[list[Any]] = []
        self._graph = graph
        self._block_of = block_of
        self._examples: list[int] = []
        self._moves: dict[tuple[int, Hashable], dict[ds.Time, int]] = {}
        for number, block in enumerate(block_of):
            if block == len(self.blocks):
                self.blocks.append([])
                self._examples.append(number)
                for step, target in graph._exits[number]:
                    outcomes = self._moves.setdefault((block, frozen(step.bag)), {})
                    outcomes[step.elapsed] = block_of[target]
            self.blocks[block].append(graph.states[number])

    def block_of(self, state: Any) -> int:
        """The state that stands for one of the original model's: the homomorphism."""
        return self._block_of[self._graph._number(state)]

    def initial(self) -> int:
        return 0

    def time_advance(self, state: int) -> ds.Time:
        return self._graph._advances[self._examples[state]]

    def output(self, state: int) -> list[Message]:
        internal, _ = self._graph._exits[self._examples[state]][0]
        return list(copy.deepcopy(internal.output))

    def internal(self, state: int) -> int:
        return self.confluent(state, {})

    def confluent(self, state: int, bag: Bag) -> int:
        return self.external(state, self.time_advance(state), bag)

    def external(self, state: int, elapsed: Any, bag: Bag) -> int:
        outcomes = self._moves.get((state, frozen(bag)))
        if outcomes is None:
            raise UsageError(f"the model was not minimised for {dict(bag)}: add that to `inputs`")
        if (time := ds.Time(elapsed)) in outcomes:
            return outcomes[time]
        if self.time_advance(state) == NEVER and len(set(outcomes.values())) == 1:
            return next(iter(outcomes.values()))
        raise UsageError(
            f"the model was not minimised for an input {elapsed} after the last event: "
            "use a `step` that divides that, and an `idle` that covers it"
        )


def minimise(
    model: ds.Atomic, inputs: Iterable[Message | Bag] | None = None, **options: Any
) -> Minimal:
    """The smallest homomorphic image of ``model``, for the inputs that ``reachable`` tries."""
    graph = reachable(model, inputs, **options)
    looks = [
        (advance, None if advance == NEVER else as_bag(exits[0][0].output))
        for advance, exits in zip(graph._advances, graph._exits, strict=True)
    ]
    successors = [[target for _, target in exits] for exits in graph._exits]
    return Minimal(model, graph, _numbered(_refine(_numbered(looks), successors)))


def _numbered(labels: Iterable[Hashable]) -> list[int]:
    numbers: dict[Hashable, int] = {}
    return [numbers.setdefault(label, len(numbers)) for label in labels]


def _refine(block_of: list[int], successors: list[list[int]]) -> list[int]:
    """Hopcroft's algorithm: split blocks until each move takes a whole block into one block.

    States of one block last equally long, so they have the same moves in the same order.
    """
    blocks: list[set[int]] = [set() for _ in range(max(block_of) + 1)]
    arrivals: list[list[tuple[int, int]]] = [[] for _ in block_of]
    for state, targets in enumerate(successors):
        blocks[block_of[state]].add(state)
        for move, target in enumerate(targets):
            arrivals[target].append((move, state))
    splitters = list(range(len(blocks)))
    while splitters:
        by_move: dict[int, list[int]] = {}
        for target in blocks[splitters.pop()]:
            for move, source in arrivals[target]:
                by_move.setdefault(move, []).append(source)
        for sources in by_move.values():
            touched: dict[int, set[int]] = {}
            for source in sources:
                touched.setdefault(block_of[source], set()).add(source)
            for block, part in touched.items():
                if len(part) < len(blocks[block]):
                    # The smaller half becomes the new block; only it need split others again.
                    smaller = part if 2 * len(part) <= len(blocks[block]) else blocks[block] - part
                    blocks[block] -= smaller
                    for state in smaller:
                        block_of[state] = len(blocks)
                    splitters.append(len(blocks))
                    blocks.append(smaller)
    return block_of
