"""Timed Petri nets."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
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
    time_or_function,
)
from devsio.formalisms._stepped import Progress, Stepped

__all__ = ["Net", "Transition"]

MAX_TIMERS = 100_000


def _whole(value: Any, least: int, what: str) -> int:
    if not isinstance(value, numbers.Integral) or int(value) < least:
        raise UsageError(f"{what} must be a whole number, at least {least}, not {value!r}")
    return int(value)


def _arcs(given: str | Sequence[str] | Mapping[str, int]) -> dict[str, int]:
    if isinstance(given, Mapping):
        return {place: _whole(n, 1, f"the arc count of {place!r}") for place, n in given.items()}
    places = [given] if isinstance(given, str) else list(given)
    return {place: places.count(place) for place in places}


@attrs.frozen
class Transition:
    """Takes and gives tokens once it has been enabled for ``delay``, without a break.

    ``take``, ``give`` and ``unless`` are each a place, a list of places or ``{place: count}``.
    It is disabled while a place in ``unless`` holds its count or more. ``delay`` may be a function
    of no arguments. ``servers`` (which may be ``math.inf``) is how many firings can be under way.
    """

    take: dict[str, int] = attrs.field(default=(), converter=_arcs)
    give: dict[str, int] = attrs.field(default=(), converter=_arcs)
    delay: Any = attrs.field(default=0, converter=time_or_function)
    unless: dict[str, int] = attrs.field(default=(), converter=_arcs, kw_only=True)
    priority: float = attrs.field(default=0, kw_only=True)
    weight: float | None = attrs.field(default=None, kw_only=True)
    servers: float = attrs.field(default=1, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.servers != math.inf:
            _whole(self.servers, 1, "servers")
        elif not self.take:
            raise UsageError("a transition that takes no tokens cannot have endless servers")
        if self.weight is not None and not 0 < self.weight < math.inf:
            raise UsageError(f"a weight must be finite and more than 0, not {self.weight!r}")


@attrs.define(repr=False)
class _Marked:
    marking: dict[str, int]
    timers: dict[str, list[ds.Time]]  # the times left of each enabled transition, oldest first

    def __repr__(self) -> str:
        return repr(self.marking)


class Net(Stepped[_Marked]):
    """A timed net as an atomic model. Each place is a probe.

    Tokens stay in their places until a transition fires, so enabled transitions race; one that
    is disabled forgets its timer. Of those due together, the smallest ``priority`` fires, then the
    first listed. If that one has a ``weight``, it draws lots with the other weighted ones.

    ``inputs`` maps a port to the place that gets a token for each message. ``outputs`` maps a port
    to the transition (or list of them) that sends its name there when it fires.
    """

    _holds_clock = False

    def __init__(
        self,
        places: Mapping[str, int],
        transitions: Mapping[str, Transition],
        *,
        inputs: Mapping[str, str] | None = None,
        outputs: Mapping[str, str | Sequence[str]] | None = None,
    ) -> None:
        check_mapping(places, "places", "{place: tokens}")
        check_mapping(transitions, "transitions", "{name: Transition(...)}")
        check_mapping(inputs or {}, "a net's inputs", "{port: place}")
        check_mapping(outputs or {}, "a net's outputs", "{port: transition}")
        self._places = {p: _whole(n, 0, f"the marking of {p!r}") for p, n in places.items()}
        self._transitions = dict(transitions)
        self._entries = dict(inputs or {})
        self.inputs = tuple(self._entries)
        self.outputs = tuple(outputs or ())
        self._ranks = {name: rank for rank, name in enumerate(transitions)}
        self._watchers: dict[str, list[str]] = {place: [] for place in places}
        self._ports: dict[str, list[str]] = {name: [] for name in transitions}
        for name, transition in transitions.items():
            if not isinstance(transition, Transition):
                raise UsageError(f"{name!r} must be a petri.Transition, not {transition!r}")
            for place in (*transition.take, *transition.give, *transition.unless):
                check_known(place, places, "place", f"the transition {name!r}")
            for place in (*transition.take, *transition.unless):
                self._watchers[place].append(name)
        for port, place in self._entries.items():
            check_known(place, places, "place", f"the input {port!r}")
        for port, senders in (outputs or {}).items():
            for name in _arcs(senders):
                check_known(name, transitions, "transition", f"the output {port!r}")
                self._ports[name].append(port)

    def observe(self, state: Progress[_Marked], elapsed: Any) -> dict[str, int]:
        return dict(state.core.marking)

    def _start(self, outbox: list[Message]) -> _Marked:
        core = _Marked(dict(self._places), {})
        self._set_timers(core, list(self._transitions))
        return core

    def _time_left(self, core: _Marked) -> ds.Time:
        return min(map(min, core.timers.values()), default=NEVER)

    def _pass_time(self, core: _Marked, elapsed: ds.Time) -> None:
        if elapsed != ZERO:
            for timers in core.timers.values():
                timers[:] = [left - elapsed for left in timers]

    def _fire(self, core: _Marked) -> list[Message]:
        name = self._winner([name for name, timers in core.timers.items() if ZERO in timers])
        transition = self._transitions[name]
        core.timers[name].remove(ZERO)
        affected = [name]
        for arcs, sign in (transition.take, -1), (transition.give, 1):
            for place, count in arcs.items():
                core.marking[place] += sign * count
                affected += self._watchers[place]
        self._set_timers(core, affected)
        return [(port, name) for port in self._ports[name]]

    def _take(self, core: _Marked, bag: Bag) -> list[Message]:
        for port, values in bag.items():
            core.marking[self._entries[port]] += len(values)
        self._set_timers(core, [t for port in bag for t in self._watchers[self._entries[port]]])
        return []

    def _winner(self, due: list[str]) -> str:
        due.sort(key=lambda name: (self._transitions[name].priority, self._ranks[name]))
        first = self._transitions[due[0]]
        if first.weight is None:
            return due[0]
        lots = {
            name: rival.weight
            for name in due
            if (rival := self._transitions[name]).weight and rival.priority == first.priority
        }
        return ds.rng().choices(list(lots), list(lots.values()))[0] if len(lots) > 1 else due[0]

    def _set_timers(self, core: _Marked, affected: list[str]) -> None:
        for name in dict.fromkeys(affected):
            transition = self._transitions[name]
            wanted = self._degree(transition, core.marking)
            if wanted > MAX_TIMERS:
                raise UsageError(
                    f"{name!r} would have {wanted:,} firings under way, and the limit is "
                    f"{MAX_TIMERS:,}: give it fewer servers"
                )
            timers = core.timers.pop(name, [])[:wanted]
            while len(timers) < wanted:
                delay = transition.delay
                timers.append(
                    duration(delay(), f"the delay of {name!r}") if callable(delay) else delay
                )
            if timers:
                core.timers[name] = timers

    @staticmethod
    def _degree(transition: Transition, marking: Mapping[str, int]) -> int:
        if any(marking[place] >= count for place, count in transition.unless.items()):
            return 0
        return int(
            min([transition.servers, *(marking[p] // n for p, n in transition.take.items())])
        )
