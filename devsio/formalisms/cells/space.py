"""A cell space as one atomic model."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal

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
from devsio.formalisms.cells.grid import Grid, Position

MAX_WOKEN_AT_START = 25_000_000
_DEFAULT: Any = object()


@attrs.define
class _Later:
    delay: Any
    state: Any


def after(delay: Any, state: Hashable) -> Any:
    """What a rule returns to take on ``state`` after a delay other than the space's."""
    return _Later(delay, state)


@attrs.define(eq=False)
class _Slot:
    """What is to happen at one instant."""

    changes: dict[Position, Any] = attrs.Factory(dict)
    wakes: dict[Position, None] = attrs.Factory(dict)


@attrs.define(eq=False, repr=False)
class _Cells:
    """Everything is sparse: a cell in the default state with nothing to come is in no table."""

    states: dict[Position, Any] = attrs.Factory(dict)
    memories: dict[Position, Any] = attrs.Factory(dict)
    counts: dict[Any, int] = attrs.Factory(dict)
    evaluations: int = 0
    now: ds.Time = ZERO
    times: list[ds.Time] = attrs.Factory(list)
    slots: dict[ds.Time, _Slot] = attrs.Factory(dict)
    latest: dict[Position, _Slot] = attrs.Factory(dict)  # where each cell's newest change waits
    alarms: dict[Position, _Slot] = attrs.Factory(dict)
    by_delay: dict[Any, _Slot] = attrs.Factory(dict)  # spares most cells the time arithmetic

    def slot(self, delay: Any, position: Position) -> _Slot:
        key = (type(delay), delay)  # a float and an equal Fraction can be different times
        slot = self.by_delay.get(key)
        if slot is None:
            time = self.now + duration(delay, f"the delay of the cell {position}")
            if time not in self.slots:
                self.slots[time] = _Slot()
                heapq.heappush(self.times, time)
            slot = self.by_delay[key] = self.slots[time]
        return slot

    def __repr__(self) -> str:
        return f"{len(self.states)} cells set, {len(self.latest)} changing"


class Cell:
    """What a rule is given, valid for that call only: a cell's ``position`` and ``state``."""

    __slots__ = ("_core", "_space", "position", "state")
    position: Position
    state: Any

    def __init__(self, space: Space, core: _Cells) -> None:
        self._space = space
        self._core = core

    @property
    def neighbours(self) -> list[Any]:
        """The neighbours' states, in the order of the space's offsets."""
        space, get = self._space, self._core.states.get
        grid, default = space._grid, space.default
        around = grid.around(self.position)
        if space._walled and not grid.is_inner(self.position):
            return [get(cell, default) if grid.holds(cell) else space._outside for cell in around]
        return [get(cell, default) for cell in around]

    @property
    def memory(self) -> Any:
        """A value that the rule may keep for this cell, at first ``None``. No other sees it."""
        return self._core.memories.get(self.position)

    @memory.setter
    def memory(self, value: Any) -> None:
        if value is None:
            self._core.memories.pop(self.position, None)
        else:
            self._core.memories[self.position] = value

    def wake_after(self, delay: Any) -> None:
        """Have the rule run again after ``delay``, unless something makes it run sooner."""
        core, position = self._core, self.position
        if position in core.alarms:
            del core.alarms[position].wakes[position]
        core.alarms[position] = slot = core.slot(delay, position)
        slot.wakes[position] = None


class Space(Stepped[_Cells]):
    """Cells that each run ``rule(cell)`` when they or their neighbours have changed.

    The rule returns the cell's next state, which it takes on after ``delay``. All the changes of
    one instant are made before any rule runs. With ``timing="inertial"`` a new answer replaces
    the change that the cell was waiting for (the same answer keeps its time); with ``"transport"``
    every change happens.

    The input ``set`` takes, and the output ``changed`` sends, ``{position: state}``. The first
    message holds the initial ``cells``. The probes are ``cells``, ``counts`` and ``evaluations``.
    """

    inputs = ("set",)
    outputs = ("changed",)

    def __init__(
        self,
        rule: Callable[[Cell], Any],
        cells: Mapping[Any, Hashable] | None = None,
        *,
        shape: Sequence[int] | None = None,
        default: Hashable = 0,
        neighbours: Sequence[Sequence[int]] | None = None,
        border: Literal["fixed", "wrap", "reflect"] = "fixed",
        outside: Hashable = _DEFAULT,
        delay: Any = 1,
        timing: Literal["inertial", "transport"] = "inertial",
        wake_all: bool = False,
    ) -> None:
        if not callable(rule):
            raise UsageError(f"a space begins with its rule, a function of a cell, not {rule!r}")
        check_known(timing, ("inertial", "transport"), "timing", "a cell space")
        self._grid = Grid(shape, neighbours, border)
        if outside is not _DEFAULT and (shape is None or border != "fixed"):
            raise UsageError("`outside` is the state past a border='fixed' of a space with a shape")
        if wake_all and shape is None:
            raise UsageError("wake_all=True needs a shape, such as shape=(40, 20)")
        self.shape = self._grid.shape
        self.dimensions = self._grid.dimensions
        self.default = default
        self._rule = rule
        self._cells = self._checked({} if cells is None else cells)
        self._outside = default if outside is _DEFAULT else outside
        self._walled = self._outside != default
        self._delay = duration(delay, "the delay of a cell space")
        self._inertial = timing == "inertial"
        self._wake_all = wake_all

    def observe(self, state: Progress[_Cells], elapsed: Any) -> dict[str, Any]:
        core = state.core
        counts = {value: count for value, count in core.counts.items() if count > 0}
        counts.pop(self.default, None)
        if self.shape is not None and (rest := math.prod(self.shape) - len(core.states)):
            counts[self.default] = rest
        return {"cells": core.states, "counts": counts, "evaluations": core.evaluations}

    def _checked(self, cells: Any) -> dict[Position, Any]:
        check_mapping(cells, "cells", "{position: state}")
        return {self._grid.checked(position): state for position, state in cells.items()}

    def _start(self, outbox: list[Message]) -> _Cells:
        core = _Cells()
        changed = self._commit(core, self._cells)
        woken = self._near(changed)
        if self._walled:
            self._check_woken(self._grid.count_edges())
            woken |= dict.fromkeys(self._grid.edges())
        if self._wake_all or self._stirs_unprovoked(core, woken):
            if self.shape is None:
                raise UsageError(
                    "the rule stirs a default cell among default neighbours, so all the cells of "
                    "this endless space would be active: give it a shape"
                )
            self._check_woken(math.prod(self.shape))
            woken = dict.fromkeys(self._grid.everywhere())
        self._evaluate(core, woken)
        outbox += [("changed", changed)] if changed else []
        return core

    def _check_woken(self, count: int) -> None:
        if count > MAX_WOKEN_AT_START:
            raise UsageError(
                f"{count:,} cells of the shape {self.shape} would be active at the start, "
                f"and the limit is {MAX_WOKEN_AT_START:,}"
            )

    def _stirs_unprovoked(self, core: _Cells, woken: Mapping[Position, None]) -> bool:
        """Try the rule on one cell far from any change, as a stand-in for all such cells."""
        places = self._grid.first(len(woken) + 1)
        trial = _Cells(states=core.states)
        self._evaluate(trial, itertools.islice((p for p in places if p not in woken), 1))
        return bool(trial.slots)

    def _time_left(self, core: _Cells) -> ds.Time:
        while core.times:
            slot = core.slots[core.times[0]]
            if slot.changes or slot.wakes:
                return core.times[0] - core.now
            del core.slots[heapq.heappop(core.times)]
        return NEVER

    def _pass_time(self, core: _Cells, elapsed: ds.Time) -> None:
        core.now += elapsed

    def _fire(self, core: _Cells) -> list[Message]:
        slot = core.slots.pop(heapq.heappop(core.times))
        for position in slot.changes:
            if core.latest.get(position) is slot:
                del core.latest[position]
        return self._step(core, slot.changes, slot.wakes)

    def _take(self, core: _Cells, bag: Bag) -> list[Message]:
        changes: dict[Position, Any] = {}
        for message in bag["set"]:
            changes |= self._checked(message)
        return self._step(core, changes, {})

    def _step(
        self, core: _Cells, changes: dict[Position, Any], wakes: dict[Position, None]
    ) -> list[Message]:
        changed = self._commit(core, changes)
        self._evaluate(core, self._near(changed) | wakes)
        return [("changed", changed)] if changed else []

    def _commit(self, core: _Cells, changes: Mapping[Position, Any]) -> dict[Position, Any]:
        states, counts, default = core.states, core.counts, self.default
        changed = {}
        for position, state in changes.items():
            old = states.get(position, default)
            if state == old:
                continue
            try:
                counts[state] = counts.get(state, 0) + 1
            except TypeError:
                raise UsageError(
                    f"the cell {position} was given {state!r}, but a state must be hashable, "
                    "such as a number, a string or a tuple"
                ) from None
            if left := counts.pop(old, 0) - 1:
                counts[old] = left
            changed[position] = state
            if state == default:
                del states[position]
            else:
                states[position] = state
        return changed

    def _near(self, changed: Mapping[Position, Any]) -> dict[Position, None]:
        return dict.fromkeys(itertools.chain(changed, *map(self._grid.readers, changed)))

    def _evaluate(self, core: _Cells, positions: Iterable[Position]) -> None:
        rule, default, inertial = self._rule, self.default, self._inertial
        states, latest, alarms = core.states, core.latest, core.alarms
        cell = Cell(self, core)
        core.by_delay = {}
        usual: _Slot | None = None
        for position in positions:
            core.evaluations += 1
            if position in alarms:
                del alarms.pop(position).wakes[position]
            cell.position = position
            cell.state = current = states.get(position, default)
            try:
                wanted = answer = rule(cell)
            except Exception as error:
                error.add_note(f"in the rule of the cell {position}")
                raise
            if answer is None and default is not None:
                raise UsageError(
                    f"the rule returned None for the cell {position}: to stay, return cell.state"
                )
            if delayed := type(answer) is _Later:
                wanted = answer.state
            slot = latest.get(position)
            if wanted == (current if slot is None else slot.changes[position]):
                continue
            if slot is not None and inertial:
                del slot.changes[position], latest[position]
                if wanted == current:
                    continue
            if delayed:
                slot = core.slot(answer.delay, position)
            else:
                slot = usual = usual or core.slot(self._delay, position)
            slot.changes[position] = wanted
            latest[position] = slot
