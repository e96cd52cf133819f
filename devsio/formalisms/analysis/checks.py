"""Legitimacy and homomorphism, each with a counterexample when it fails."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import attrs

import devsio as ds
from devsio.errors import UsageError
from devsio.formalisms._checks import ZERO, Bag, Message, check_known
from devsio.formalisms.analysis.graph import (
    StateGraph,
    Step,
    as_bag,
    can_be_injected,
    frozen,
    perform,
    reachable,
    time_advance,
)


@attrs.frozen
class Verdict:
    """True if the property holds. If not, ``counterexample`` leads from the start to the fault."""

    holds: bool
    reason: str
    counterexample: Sequence[Step] = ()

    @property
    def inputs(self) -> list[tuple[ds.Time, str, Any]] | None:
        """The counterexample as ``inputs`` for ``ds.run``.

        ``None`` if it needs a message straight after another event of the same instant, which
        only another model can send.
        """
        steps = self.counterexample
        if not all(map(can_be_injected, steps[1:])):
            return None
        times = itertools.accumulate(step.elapsed for step in steps)
        return [
            (time, port, value)
            for time, step in zip(times, steps, strict=True)
            for port, values in step.bag.items()
            for value in values
        ]

    def __bool__(self) -> bool:
        return self.holds

    def __str__(self) -> str:
        return "\n  ".join([self.reason, *map(repr, self.counterexample)])


def legitimacy(
    model: ds.Atomic, inputs: Iterable[Message | Bag] | None = None, **options: Any
) -> Verdict:
    """Whether time always goes on: no reachable cycle of internal transitions takes no time.

    ``inputs`` and the ``options`` are those of ``reachable``.
    """
    graph = reachable(model, inputs, **options)
    cleared: set[int] = set()
    for first in graph._arrivals:
        chain: dict[int, Step] = {}
        number = first
        while number not in cleared and number not in chain and graph._advances[number] == ZERO:
            chain[number], following = graph._exits[number][0]
            number = following
        if number in chain:
            reason = f"time stops: {graph.states[number]!r} leads back to itself with no delay"
            return Verdict(False, reason, graph._path(first) + list(chain.values()))
        cleared.update(chain)
    return Verdict(True, f"time goes on from all {len(graph)} reachable states")


def homomorphism(
    big: ds.Atomic,
    small: ds.Atomic,
    mapping: Callable[[Any], Any] | Mapping[Any, Any],
    inputs: Iterable[Message | Bag] | None = None,
    **options: Any,
) -> Verdict:
    """Whether ``mapping`` takes the reachable states of ``big`` onto those of ``small``.

    It must keep the initial state, the time advance, the output and all three transitions. Then
    no experiment with these inputs can tell the models apart. See ``reachable`` for the rest.
    """
    if not isinstance(small, ds.Atomic):
        raise UsageError(f"the small model must be an instance of a ds.Atomic, not {small!r}")
    graph = reachable(big, inputs, **options)
    for port in dict.fromkeys(port for step in graph.steps for port in step.bag):
        check_known(port, small.inputs, "input port", "the small model")
    if callable(mapping):
        images = [mapping(state) for state in graph.states]
    else:
        table = {frozen(state): image for state, image in mapping.items()}
        for state in graph.states:
            if frozen(state) not in table:
                raise UsageError(f"the mapping leaves out the reachable state {state!r}")
        images = [table[frozen(state)] for state in graph.states]

    faults = _faults(graph, small, images)
    first = next(faults, None)
    if first is None:
        distinct = len(set(map(frozen, images)))
        return Verdict(True, f"the mapping takes {len(graph)} states onto {distinct}")
    candidates = itertools.chain([first], itertools.islice(faults, 100))
    return next((fault for fault in candidates if fault.inputs is not None), first)


def _faults(graph: StateGraph, small: ds.Atomic, images: list[Any]) -> Iterator[Verdict]:
    start = small.initial()
    if frozen(images[0]) != frozen(start):
        yield Verdict(False, f"the initial state maps to {images[0]!r}, not to {start!r}")
        return
    sound = {0}  # Only images that the small model was seen to reach are safe to hand to it.
    for number in graph._arrivals:
        if number not in sound:
            continue
        state, image = graph.states[number], images[number]
        own, advance = graph._advances[number], time_advance(small, image)
        if own != advance:
            reason = f"{state!r} lasts {own}, but its image {image!r} lasts {advance}"
            yield Verdict(False, reason, graph._path(number))
            continue
        for step, target in graph._exits[number]:
            mirrored = perform(small, image, step.kind, step.elapsed, step.bag)
            if as_bag(step.output) != as_bag(mirrored.output):
                reason = (
                    f"{state!r} sends {list(step.output)}, "
                    f"but its image {image!r} sends {list(mirrored.output)}"
                )
            elif frozen(images[target]) != frozen(mirrored.target):
                reason = (
                    f"{step.target!r} maps to {images[target]!r}, "
                    f"but the small model goes from {image!r} to {mirrored.target!r}"
                )
            else:
                sound.add(target)
                continue
            yield Verdict(False, reason, [*graph._path(number), step])
