"""Iterative specifications: streams cut into segments, and models that are sampled on demand."""

from __future__ import annotations

import bisect
import copy
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import attrs

import devsio as ds
from devsio.errors import DevsioError, UsageError
from devsio.formalisms._checks import (
    NEVER,
    ZERO,
    Bag,
    Message,
    check_known,
    check_mapping,
    duration,
    names,
)
from devsio.formalisms._stepped import Parts, Progress, Scheduled

__all__ = [
    "Component",
    "Sampled",
    "Segment",
    "SegmentationError",
    "burst_detector",
    "bursts",
    "segment",
]

MAX_SEGMENTS = 1_000_000
_Stamped = tuple[ds.Time, Any]


class SegmentationError(DevsioError, ValueError):
    """From ``time`` on, the stream has no prefix of the kind that was asked for."""

    def __init__(self, message: str, time: ds.Time) -> None:
        super().__init__(message)
        self.time = time


@attrs.frozen
class Segment:
    """A stretch of a stream, with its ``events`` as ``(time, value)``."""

    start: ds.Time
    end: ds.Time
    events: tuple[_Stamped, ...]

    @property
    def length(self) -> ds.Time:
        return self.end - self.start


def _stream(events: Iterable[Any]) -> list[_Stamped]:
    stream: list[_Stamped] = []
    for event in events:
        if isinstance(event, ds.Event):
            event = (event.time, event.value)
        time, value = event if isinstance(event, tuple | list) else (event, None)
        stream.append((duration(time, "an event's time"), value))
        if len(stream) > 1 and stream[-1][0] < stream[-2][0]:
            raise UsageError(f"the event at {time} follows one at {stream[-2][0]}: sort them")
    return stream


def segment(
    events: Iterable[Any],
    *,
    end: Any,
    start: Any = 0,
    max_events: int | None = None,
    max_length: Any = None,
    accept: Callable[[Segment], object] | None = None,
) -> list[Segment]:
    """Cut the stream from ``start`` to ``end`` by taking the longest allowed prefix, repeatedly.

    ``events`` are times, ``(time, value)`` pairs or a run's outputs. A segment holds those from
    its start up to, but not at, its end. ``accept`` is tried on the longest prefix within the
    limits, then on those that end at each earlier event.
    """
    stream = _stream(events)
    times = [time for time, _ in stream]
    here, last = duration(start, "start"), duration(end, "end")
    longest = NEVER if max_length is None else duration(max_length, "max_length", positive=True)
    if not here <= last < NEVER or (times and not here <= times[0] <= times[-1] < last):
        raise UsageError(f"the events must lie from start={here} up to before a finite end={last}")
    if max_events is not None and max_events < 0:
        raise UsageError(f"max_events cannot be {max_events}")
    if longest != NEVER and last - here > longest * MAX_SEGMENTS:
        raise UsageError(f"max_length={longest} would make more than {MAX_SEGMENTS:,} segments")
    pieces, first = [], 0
    while here < last:
        cut = min(last, here + longest)
        if max_events is not None and first + max_events < len(times):
            cut = min(cut, times[first + max_events])
        while True:
            if cut == here:
                raise SegmentationError(f"no allowed segment starts at {here}", here)
            stop = bisect.bisect_left(times, cut, first)
            piece = Segment(here, cut, tuple(stream[first:stop]))
            if accept is None or accept(piece):
                break
            cut = times[stop - 1] if stop > first else here
        pieces.append(piece)
        here, first = cut, stop
    return pieces


class _BurstRule:
    def __init__(self, silence: Any, min_events: int, max_length: Any) -> None:
        self.silence = duration(silence, "silence", positive=True)
        self.min_events = min_events
        self.max_length = NEVER if max_length is None else duration(max_length, "max_length")

    def judge(self, group: Sequence[_Stamped]) -> tuple[Segment, bool]:
        piece = Segment(group[0][0], group[-1][0], tuple(group))
        return piece, len(group) >= self.min_events and piece.length <= self.max_length


def bursts(
    events: Iterable[Any], *, silence: Any, min_events: int = 1, max_length: Any = None
) -> list[Segment]:
    """The large and short enough groups of events, between gaps longer than ``silence``.

    Each runs from its first event to its last, both included.
    """
    rule = _BurstRule(silence, min_events, max_length)
    groups: list[list[_Stamped]] = []
    for event in _stream(events):
        if not groups or event[0] - groups[-1][-1][0] > rule.silence:
            groups.append([])
        groups[-1].append(event)
    return [piece for piece, is_burst in map(rule.judge, groups) if is_burst]


@ds.atomic
async def burst_detector(
    events: ds.In[Any],
    burst: ds.Out[Segment],
    other: ds.Out[Segment],
    *,
    silence: Any,
    min_events: int = 1,
    max_length: Any = None,
) -> None:
    """``bursts`` as a model: after each silence the group goes to ``burst`` or to ``other``."""
    rule = _BurstRule(silence, min_events, max_length)
    group: list[_Stamped] = []
    while True:
        wake = await ds.wait(events, timeout=rule.silence if group else None)
        if wake.bag:
            group += [(ds.now(), value) for value in wake.bag[events]]
        else:
            piece, is_burst = rule.judge(group)
            (burst if is_burst else other).send(piece)
            group = []


class Component:
    """One part of a ``Sampled`` model. Its state moves on only when something looks at it."""

    sources: Sequence[str] = ()

    def initial(self) -> Any:
        return None

    def evolve(self, state: Any, elapsed: ds.Time) -> Any:
        """The state ``elapsed`` later. Two short steps must come to the same as one long one."""
        return state

    def read(self, state: Any) -> Any:
        """What those who sample this component see."""
        return state

    def time_to_sample(self, state: Any) -> Any:
        """The time to this component's next sample; asked at the start and after each sample."""
        return math.inf

    def absorb(self, state: Any, values: Mapping[str, Any]) -> Any:
        """The state after a sample: ``values`` holds what each of the ``sources`` reads now."""
        return state


@attrs.define(eq=False, repr=False)
class _Lazy(Parts):
    held: dict[str, Any] = attrs.Factory(dict)


class Sampled(Scheduled[_Lazy]):
    """Components that pull values from one another. Each is a probe and an output port.

    A component sends what it reads after each of its samples, and when its name arrives on the
    input ``sample``. Those that sample at one instant all see the values from before it.
    ``inputs`` maps further ports to their first values; they hold the last, and can be sources.
    """

    def __init__(
        self, components: Mapping[str, Component], *, inputs: Mapping[str, Any] | None = None
    ) -> None:
        check_mapping(components, "components", "{name: component}")
        check_mapping(inputs or {}, "inputs", "{port: first value}")
        self._components = dict(components)
        self._held = dict(inputs or {})
        self.inputs = ("sample", *self._held)
        self.outputs = tuple(components)
        if shared := [name for name in self.inputs if name in components]:
            raise UsageError(f"{shared[0]!r} names both a component and an input: rename one")
        readable = self._components | self._held
        for name, part in components.items():
            if not isinstance(part, Component):
                raise UsageError(f"{name!r} must be an instance of a Component, not {part!r}")
            for source in names(part.sources, "sources"):
                check_known(source, readable, "component or input", f"the sources of {name!r}")

    def observe(self, state: Progress[_Lazy], elapsed: Any) -> dict[str, Any]:
        core = state.core
        # A copy evolves, so that looking cannot change how the run's own steps round.
        return {
            name: part.read(
                part.evolve(copy.deepcopy(core.states[name]), core.now + elapsed - core.last[name])
            )
            for name, part in self._components.items()
        }

    def _start(self, outbox: list[Message]) -> _Lazy:
        states = {name: part.initial() for name, part in self._components.items()}
        core = _Lazy(states, dict.fromkeys(states, ZERO), held=dict(self._held))
        for name in states:
            self._book(core, name)
        return core

    def _fire(self, core: _Lazy) -> list[Message]:
        due = core.calendar.due()
        samples = {
            name: {source: self._read(core, source) for source in self._components[name].sources}
            for name in due
        }
        for name, values in samples.items():
            core.states[name] = self._components[name].absorb(self._evolved(core, name), values)
            self._book(core, name)
        return [(name, self._read(core, name)) for name in due]

    def _take(self, core: _Lazy, bag: Bag) -> list[Message]:
        core.held.update((port, values[-1]) for port, values in bag.items() if port != "sample")
        for name in bag.get("sample", ()):
            check_known(name, self.outputs, "component", "the input 'sample'")
        return [(name, self._read(core, name)) for name in bag.get("sample", ())]

    def _book(self, core: _Lazy, name: str) -> None:
        delay = self._components[name].time_to_sample(core.states[name])
        core.calendar.book(name, core.now + duration(delay, f"time_to_sample of {name!r}"))

    def _evolved(self, core: _Lazy, name: str) -> Any:
        if core.last[name] != core.now:
            elapsed = core.now - core.last[name]
            core.states[name] = self._components[name].evolve(core.states[name], elapsed)
            core.last[name] = core.now
        return core.states[name]

    def _read(self, core: _Lazy, name: str) -> Any:
        if name in core.held:
            return core.held[name]
        return self._components[name].read(self._evolved(core, name))
