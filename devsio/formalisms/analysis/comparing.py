"""Two models in one experimental frame."""

from __future__ import annotations

import bisect
import itertools
import math
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Literal

import attrs

import devsio as ds
from devsio.errors import UsageError
from devsio.formalisms._checks import NEVER, ZERO, as_duration, check_known, duration
from devsio.model.ports import port_names

MAX_SAMPLES = 1_000_000
_METRICS: dict[str, Callable[[list[float]], float]] = {
    "max": max,
    "sum": math.fsum,
    "euclidean": lambda gaps: math.hypot(*gaps),
}
_Pair = tuple[str, Any, Any, float]  # where, the two values, and how far apart they are


class _Nothing:
    def __repr__(self) -> str:
        return "nothing"


_NOTHING = _Nothing()


@attrs.frozen(kw_only=True)
class Frame:
    """An experiment: what goes in, when to look, and what to make of the outputs.

    ``inputs`` are as for ``ds.run``. The ports of a ``generator`` model are coupled, both ways, to
    those of the same name. Outputs count from ``start`` to ``until``. A ``transducer`` turns that
    list of events into what is compared: a number, or a list or dict of numbers.
    """

    until: ds.Time = attrs.field(converter=as_duration)
    start: ds.Time = attrs.field(default=ZERO, converter=as_duration)
    inputs: tuple[tuple[Any, str, Any], ...] = attrs.field(default=(), converter=tuple)
    generator: ds.Model | None = None
    transducer: Callable[[list[ds.Event]], Any] | None = None
    seed: int = 0

    def __attrs_post_init__(self) -> None:
        if not self.start <= self.until < NEVER:
            raise UsageError(f"a frame needs start={self.start} ≤ until={self.until}, both finite")

    def _run(self, model: ds.Model) -> list[ds.Event]:
        # Every model gets the same path, and so the same random numbers.
        ds.Coupled("frame").add(model)  # says what is wrong, if it is not a model
        inputs, outputs = port_names(model, "in"), port_names(model, "out")
        top = ds.Coupled("frame", inputs=inputs, outputs=outputs)
        top.add(model, name="model")
        for port in inputs:
            top.connect(top[port], model[port])
        for port in outputs:
            top.connect(model[port], top[port])
        if self.generator is not None:
            generator = top.add(self.generator, name="generator")
            for port in port_names(generator, "out"):
                top.connect(generator[port], model[port])
            for port in port_names(generator, "in"):
                top.connect(model[port], generator[port])
        return list(ds.run(top, until=self.until, seed=self.seed, inputs=self.inputs).outputs)


@attrs.frozen
class Comparison:
    """True if the ``distance`` is within the tolerance. That confirms a model; it proves nothing.

    ``difference`` describes the first point beyond the tolerance, or else the furthest apart.
    ``left`` and ``right`` are the two models' outputs within the frame's window.
    """

    agree: bool
    distance: float
    difference: str | None
    left: list[ds.Event] = attrs.field(repr=False)
    right: list[ds.Event] = attrs.field(repr=False)

    def __bool__(self) -> bool:
        return self.agree

    def __str__(self) -> str:
        summary = f"the models {'agree' if self else 'differ'} (distance {self.distance:.6g})"
        return summary if self else f"{summary}: {self.difference}"


def compare(
    left: ds.Model,
    right: ds.Model,
    frame: Frame,
    *,
    metric: Literal["max", "sum", "euclidean"] = "max",
    tolerance: float = 0,
    every: Any = None,
) -> Comparison:
    """Run both models in ``frame``, and measure the distance between what they send.

    Without a transducer, events are paired off port by port, and must have equal times. With
    ``every``, each port's last value is sampled at that interval instead. Numbers differ by their
    absolute difference; unequal values of other kinds, and missing ones, are infinitely far apart.
    """
    check_known(metric, _METRICS, "metric", "compare")
    if not isinstance(frame, Frame):
        raise UsageError(f"compare needs an analysis.Frame(until=...), not {frame!r:.80}")
    if not tolerance >= 0:
        raise UsageError(f"the tolerance must be 0 or more, not {tolerance!r}")
    if every is not None:
        every = duration(every, "every", positive=True)
        if frame.transducer is not None:
            raise UsageError("give `every` or a frame with a transducer, not both")
        if frame.until - frame.start > every * MAX_SAMPLES:
            raise UsageError(f"every={every} would take more than {MAX_SAMPLES:,} samples")
    runs = [frame._run(left), frame._run(right)]
    ours, theirs = ([event for event in run if event.time >= frame.start] for run in runs)
    if frame.transducer is not None:
        pairs = list(_paired("the result", frame.transducer(ours), frame.transducer(theirs)))
    elif every is not None:
        pairs = list(_sampled(runs, frame, every))
    else:
        pairs = list(_event_by_event(ours, theirs))
    if not pairs:
        raise UsageError(
            f"there is nothing to compare: neither model gave a result from {frame.start} to "
            f"{frame.until}. Check the frame's inputs, and that the models have output ports."
        )
    distance = _METRICS[metric]([gap for *_, gap in pairs])
    furthest = max(pairs, key=lambda pair: pair[3])
    where, one, other, gap = next((pair for pair in pairs if pair[3] > tolerance), furthest)
    difference = f"{where} is {one!r} on the left and {other!r} on the right" if gap else None
    return Comparison(distance <= tolerance, distance, difference, ours, theirs)


def _paired(where: str, one: Any, other: Any) -> Iterator[_Pair]:
    """Every pair of corresponding values inside two messages or results."""
    one, other = (value.tolist() if hasattr(value, "tolist") else value for value in (one, other))
    if isinstance(one, Mapping) and isinstance(other, Mapping) and (one or other):
        for key in {**one, **other}:
            yield from _paired(
                f"{where}[{key!r}]", one.get(key, _NOTHING), other.get(key, _NOTHING)
            )
    elif isinstance(one, list | tuple) and isinstance(other, list | tuple) and (one or other):
        for i, items in enumerate(itertools.zip_longest(one, other, fillvalue=_NOTHING)):
            yield from _paired(f"{where}[{i}]", *items)
    elif one == other:
        yield where, one, other, 0.0
    elif isinstance(one, numbers.Complex) and isinstance(other, numbers.Complex):
        gap = float(abs(one - other))
        yield where, one, other, math.inf if math.isnan(gap) else gap
    else:
        yield where, one, other, math.inf


def _event_by_event(ours: list[ds.Event], theirs: list[ds.Event]) -> Iterator[_Pair]:
    bags: dict[tuple[ds.Time, str], tuple[list[Any], list[Any]]] = {}
    for side, events in enumerate([ours, theirs]):
        for event in events:
            bags.setdefault((event.time, event.port), ([], []))[side].append(event.value)
    for (time, port), (one, other) in sorted(bags.items()):
        if len(one) == len(other):
            for values in zip(_in_order(one), _in_order(other), strict=True):
                yield from _paired(f"at {time}, {port}", *values)
        else:
            yield f"at {time}, {port}", one or _NOTHING, other or _NOTHING, math.inf


def _in_order(bag: list[Any]) -> list[Any]:
    """The messages of one instant have no order, so they are given one that both sides share."""
    try:
        return sorted(bag)
    except (TypeError, ValueError):
        return sorted(bag, key=repr)


def _sampled(runs: Sequence[list[ds.Event]], frame: Frame, every: ds.Time) -> Iterator[_Pair]:
    histories = {
        port: [[event for event in run if event.port == port] for run in runs]
        for port in dict.fromkeys(event.port for run in runs for event in run)
    }
    for i in range((frame.until - frame.start) // every + 1):
        time = frame.start + every * i
        for port, sides in histories.items():
            counts = [bisect.bisect_right(side, time, key=lambda e: e.time) for side in sides]
            held = [s[n - 1].value if n else _NOTHING for s, n in zip(sides, counts, strict=True)]
            yield from _paired(f"at {time}, {port}", *held)
