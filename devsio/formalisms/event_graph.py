"""Event graphs: events that change shared variables, and schedule or cancel one another."""

from __future__ import annotations

import copy
import heapq
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import SimpleNamespace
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
    delay_given,
    duration,
    messages,
    names,
)
from devsio.formalisms._stepped import Progress, Stepped

__all__ = ["Cancel", "Graph", "Schedule"]

_Event = Callable[..., Iterable[Message] | None]


@attrs.frozen
class Schedule:
    """After ``source``, if ``when`` holds, ``target`` happens ``delay`` later, given ``args``.

    ``source`` is an event, an input port's name, or ``None`` for the start of the run. ``when``,
    ``args`` and a ``delay`` that is a function take the variables and then the source's arguments.
    A ``delay`` may also take none.
    A message is its port's one argument, and is passed on unless ``args`` is given. Of the events
    due at one instant the smallest ``priority`` goes first, and then the first scheduled.
    """

    source: _Event | str | None
    target: _Event
    delay: Any = attrs.field(default=0, converter=delay_given)
    when: Callable[..., object] | None = attrs.field(default=None, kw_only=True)
    args: Callable[..., Sequence[Any]] | None = attrs.field(default=None, kw_only=True)
    priority: float = attrs.field(default=0, kw_only=True)


@attrs.frozen
class Cancel:
    """After ``source``, if ``when`` holds, the next ``target`` (or ``all`` of them) is struck off.

    With ``args``, only those that were scheduled with equal arguments count.
    """

    source: _Event | str | None
    target: _Event
    when: Callable[..., object] | None = attrs.field(default=None, kw_only=True)
    args: Callable[..., Sequence[Any]] | None = attrs.field(default=None, kw_only=True)
    all: bool = attrs.field(default=False, kw_only=True)


_Notice = tuple[ds.Time, float, int, _Event, tuple[Any, ...]]  # time, priority, serial, event, args


@attrs.define(eq=False, repr=False)
class _EventList:
    variables: SimpleNamespace
    now: ds.Time = ZERO
    serial: int = 0
    heap: list[_Notice] = attrs.Factory(list)
    pending: dict[_Event, dict[int, _Notice]] = attrs.Factory(dict)

    def __repr__(self) -> str:
        return repr(vars(self.variables))


def _label(event: object) -> str:
    return repr(getattr(event, "__name__", event))


class Graph(Stepped[_EventList]):
    """An event graph as an atomic model. Each of the ``variables`` is a probe.

    An event is a function of the variables (an object with one attribute each) and its arguments.
    It may yield ``(port, value)`` to send. Then its edges are followed, in the order given.
    """

    _splits_bags = True

    def __init__(
        self,
        variables: Mapping[str, Any],
        edges: Iterable[Schedule | Cancel],
        *,
        inputs: Iterable[str] = (),
        outputs: Iterable[str] = (),
    ) -> None:
        self.inputs = names(inputs, "inputs")
        self.outputs = names(outputs, "outputs")
        check_mapping(variables, "variables", "{name: first value}")
        self._variables = dict(variables)
        self._edges: dict[_Event | str | None, list[Schedule | Cancel]] = {}
        edges = list(edges)
        scheduled = {edge.target for edge in edges if isinstance(edge, Schedule)}
        for edge in edges:
            if not isinstance(edge, Schedule | Cancel):
                raise UsageError(f"an edge is a Schedule or a Cancel, not {edge!r}")
            where = f"the edge from {_label(edge.source)} to {_label(edge.target)}"
            if not callable(edge.target) or inspect.iscoroutinefunction(edge.target):
                raise UsageError(f"{where}: its target must be an event, a plain function")
            if isinstance(edge.source, str):
                check_known(edge.source, self.inputs, "input port", where)
            for event in (edge.source, edge.target):
                if not isinstance(event, str | None) and event not in scheduled:
                    raise UsageError(
                        f"{where}: nothing schedules {_label(event)}. "
                        "To start the run with it, add Schedule(None, event)."
                    )
            self._edges.setdefault(edge.source, []).append(edge)
        for port in self.inputs:
            if port not in self._edges:
                raise UsageError(
                    f"no edge leaves the input {port!r}: add Schedule({port!r}, event)"
                )

    def observe(self, state: Progress[_EventList], elapsed: Any) -> dict[str, Any]:
        return dict(vars(state.core.variables))

    def _start(self, outbox: list[Message]) -> _EventList:
        core = _EventList(SimpleNamespace(**copy.deepcopy(self._variables)))
        self._follow(core, None, ())
        return core

    def _time_left(self, core: _EventList) -> ds.Time:
        while core.heap:
            time, _, serial, event, _ = core.heap[0]
            if serial in core.pending[event]:
                return time - core.now
            heapq.heappop(core.heap)
        return NEVER

    def _pass_time(self, core: _EventList, elapsed: ds.Time) -> None:
        core.now += elapsed

    def _fire(self, core: _EventList) -> list[Message]:
        _, _, serial, event, args = heapq.heappop(core.heap)
        del core.pending[event][serial]
        where = f"the event {_label(event)}"
        try:
            sent = messages(event(core.variables, *args), self.outputs, where)
        except Exception as error:
            error.add_note(f"in {where}, called with the variables and {list(args)!r:.80}")
            raise
        if len(vars(core.variables)) != len(self._variables):
            for name in vars(core.variables):
                check_known(name, self._variables, "variable", where)
        self._follow(core, event, args)
        return sent

    def _take(self, core: _EventList, bag: Bag) -> list[Message]:
        for port, values in bag.items():
            self._follow(core, port, tuple(values))
        return []

    def _follow(
        self, core: _EventList, source: _Event | str | None, given: tuple[Any, ...]
    ) -> None:
        for edge in self._edges.get(source, ()):
            if edge.when is not None and not edge.when(core.variables, *given):
                continue
            args = given if isinstance(source, str) else ()
            if edge.args is not None:
                args = self._arguments(edge, edge.args(core.variables, *given))
            pending = core.pending.setdefault(edge.target, {})
            if isinstance(edge, Cancel):
                found = [n for n in pending.values() if edge.args is None or n[4] == args]
                for notice in found if edge.all else heapq.nsmallest(1, found):
                    del pending[notice[2]]
                continue
            delay = edge.delay
            if callable(delay):
                where = f"the delay of {_label(edge.target)}"
                delay = duration(delay(core.variables, *given), where)
            core.serial += 1
            notice = (core.now + delay, edge.priority, core.serial, edge.target, args)
            pending[core.serial] = notice
            heapq.heappush(core.heap, notice)

    @staticmethod
    def _arguments(edge: Schedule | Cancel, args: Any) -> tuple[Any, ...]:
        if not isinstance(args, tuple | list):
            raise UsageError(
                f"`args` of the edge to {_label(edge.target)} must return a list: [{args!r}]"
            )
        return tuple(args)
