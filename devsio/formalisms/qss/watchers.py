"""Predicting when conditions fire.

A watcher follows g = subject - level, and remembers on which ``side`` of zero it is. A smooth
crossing leaves g at exactly zero, so that rounding can never make it fire twice or be missed.
"""

from __future__ import annotations

from collections.abc import Callable
from heapq import heappush
from itertools import pairwise
from math import inf, isfinite, nan
from typing import TYPE_CHECKING, Any

from devsio.formalisms.qss.conditions import Condition, as_equation
from devsio.formalisms.qss.errors import OUT_OF_DOMAIN, PileUp
from devsio.formalisms.qss.polynomials import first_exit, turning_points
from devsio.formalisms.qss.variables import (
    FINEST,
    RESOLUTION,
    Variable,
    failure,
    without_numpy_warnings,
)

if TYPE_CHECKING:
    from devsio.formalisms.qss.engine import Engine

SOONEST_RETURN = 1e-12  # relative to the time: a quicker return to the level is a pile-up
MAX_FIRINGS = 1000  # of one condition at one instant, with no input in between


class Watcher:
    __slots__ = (
        *("agenda", "condition", "direction", "due", "rank", "reads", "stamp"),
        *("bags", "fired_at", "firings", "side", "smooth", "touched_at", "touching"),
    )

    def __init__(self, condition: Condition, engine: Engine, rank: int) -> None:
        self.condition = condition
        self.direction = condition.direction
        self.reads = [engine.variables[name] for name in condition.reads]
        self.agenda = engine.agenda
        self.rank = rank
        self.due = inf
        self.stamp = -1
        self.side = 0.0  # not known yet
        self.touching = False  # g was zero when last seen
        self.touched_at = self.fired_at = -inf
        self.firings = self.bags = 0
        self.smooth = False  # the crossing that is due is not a jump

    def predict(self, t: float) -> None:
        """Set ``due``, after a change to something that the condition reads."""
        raise NotImplementedError

    def land(self, t: float) -> None:
        """Make g exactly zero at a smooth crossing."""
        raise NotImplementedError

    def cross(self, t: float, bags: int) -> bool:
        """Act on being due, and tell whether the condition fires."""
        self.due = inf
        self.side = -self.side
        fires = self.side * self.direction >= 0.0
        if self.smooth:
            if fires and t - self.touched_at <= SOONEST_RETURN * t:
                raise self._pile_up("comes back sooner than the clock can resolve", t)
            self.land(t)
            self.touching, self.touched_at = True, t
        if fires:
            again = t - self.fired_at <= RESOLUTION * t and bags == self.bags
            self.firings = self.firings + 1 if again else 1
            self.fired_at, self.bags = t, bags
            if self.firings > MAX_FIRINGS:
                raise self._pile_up(f"fired {MAX_FIRINGS} times without time passing", t)
        return fires

    def _pile_up(self, problem: str, t: float) -> PileUp:
        return PileUp(
            f"{self.condition!r} {problem}. Add hysteresis, or a mode in which the motion rests.",
            self.condition.reads[0],
            t,
        )

    def _crosses_now(self, g: float, heading: float, t: float) -> bool:
        """Bring ``side`` up to date with g, unless that fires the condition: then be due now."""
        side = self.side
        if not side:
            found = float(g or heading)
            if self.condition.at_start and found * self.direction >= 0.0:
                side = self.side = -self.direction
            else:  # to start on the level, and leave it, is not to cross it
                side = self.side = (found > 0.0) - (found < 0.0)
                self.touching = True
        crossed = (g or heading) * side < 0.0 or not (g or heading or self.touching)
        if crossed and side * self.direction <= 0.0:
            self._schedule(t, smooth=False)
            self.touching = not g
            return True
        if crossed:
            self.side = -side
        self.touching = not g
        if not g:
            self.touched_at = t
        return False

    def _schedule(self, due: float, smooth: bool) -> None:
        self.due, self.smooth = due, smooth
        heappush(self.agenda, (due, self.rank, self))


class LevelWatcher(Watcher):
    """Compares one variable with a number or another variable: g is a known polynomial."""

    __slots__ = ("level", "on_clock", "subject")

    def __init__(self, condition: Condition, engine: Engine, rank: int) -> None:
        super().__init__(condition, engine, rank)
        self.subject = self.reads[0]
        self.on_clock = self.subject is engine.clock
        level = condition.level
        self.level = self.reads[1] if isinstance(level, str) else Variable("", level, 0.0)

    def predict(self, t: float) -> None:
        a, b = self.subject, self.level
        g0, g1, g2, g3 = a.z0, a.z1, a.z2, a.z3
        try:
            if e := t - a.tz:
                g0 += e * (g1 + e * (g2 + e * g3))
                g1 += e * (2.0 * g2 + 3.0 * e * g3)
                g2 += 3.0 * e * g3
            if b.z1 or b.z2 or b.z3:
                e = t - b.tz
                g0 -= b.at(t)
                g1 -= b.z1 + e * (2.0 * b.z2 + 3.0 * e * b.z3)
                g2 -= b.z2 + 3.0 * e * b.z3
                g3 -= b.z3
            else:
                g0 -= b.z0
        except TypeError as error:
            raise failure(repr(self.condition), a.name, t, self.reads, error) from error
        if self.due <= t and not self.smooth:
            self.touching = False  # a jump that was due still counts, if it is still there
        self.due = inf
        if g0 * self.side > 0.0:
            self.touching = False
            h = a.due - t
            if abs(g0) > h * (abs(g1) + h * (abs(g2) + h * abs(g3))):
                return  # out of reach until the subject's next step, which predicts again
        elif g0 != g0:
            raise failure(repr(self.condition), a.name, t, self.reads, g0)
        elif self._crosses_now(g0, g1 or g2 or g3, t):
            return
        if g1 * self.side > (h := a.due - t) * (2.0 * abs(g2) + 3.0 * h * abs(g3)):
            return  # moving away for at least as long
        if self.side > 0.0:
            due = t + first_exit(g0, g1, g2, g3, 0.0, inf)
        else:
            due = t + first_exit(g0, g1, g2, g3, -inf, 0.0)
        if due < inf and due <= a.due:
            self._schedule(float(b.z0) if self.on_clock else due, smooth=True)

    def land(self, t: float) -> None:
        if not self.on_clock:
            self.subject.move_to(self.level.at(t), t)


class CurveWatcher(Watcher):
    """Follows any formula, by fitting cubics to it over windows in which they are seen to fit."""

    __slots__ = ("engine", "function", "looking", "offset", "reach", "shrinking", "subject")

    def __init__(self, condition: Condition, engine: Engine, rank: int) -> None:
        super().__init__(condition, engine, rank)
        self.engine = engine
        self.function: Callable[..., Any] = as_equation(condition.subject).function
        self.subject = self.reads[0] if condition.subject in engine.problem.initial else None
        self.reach = min(2.0**-10, engine.problem.max_step)
        self.looking = False  # due only to look further ahead
        self.offset = 0.0  # what was left of g at the last crossing
        self.shrinking = 0.0, 0.0, 0  # the first, the last and the count of ever quicker returns
        t = engine.t
        try:
            result = self._subject(t)
            self.function = without_numpy_warnings(self.function, [result])
            earlier = engine.last_landed
            if earlier is not None and (earlier.touched_at, earlier.offset) == (t, self._g(t)):
                # This goes on from a watcher of the same formula, in a flow's previous wait.
                self.offset, self.shrinking = earlier.offset, earlier.shrinking
                self.reach = earlier.reach
        except OUT_OF_DOMAIN:
            pass  # the first prediction reports it

    def _subject(self, t: float) -> Any:
        values = [v.at(t) for v in self.reads]
        return self.function(*(values[:-1] if isinstance(self.condition.level, str) else values))

    def _level(self, t: float) -> float:
        level = self.condition.level
        return float(self.reads[-1].at(t)) if isinstance(level, str) else level

    def _g(self, t: float) -> float:
        value = self._subject(t)
        if type(value).__name__.startswith("bool"):  # Python's or NumPy's
            return 1.0 if value else -1.0
        return float(value) - self._level(t) - self.offset

    def _trial(self, t: float) -> float:
        try:
            return self._g(t)
        except OUT_OF_DOMAIN:
            return nan

    def cross(self, t: float, bags: int) -> bool:
        if self.looking:
            self.due, self.looking = inf, False
            return False
        if self.smooth and t > self.touched_at:
            self.reach = min(self.reach, t - self.touched_at)
            if self.side * self.direction <= 0.0:
                self._note_return(t - self.touched_at, t)
        return super().cross(t, bags)

    def _note_return(self, interval: float, t: float) -> None:
        # A formula's own rounding hides ever smaller excursions well before the clock's does.
        first, last, count = self.shrinking
        if not interval < last < inf:
            first, count = interval, -1
        self.shrinking = first, interval, count + 1
        if count >= 2 and interval < 1e-6 * first:
            raise self._pile_up("fires at intervals that have shrunk a millionfold", t)

    def land(self, t: float) -> None:
        left = self._g(t)
        if abs(left) > 1e3 * abs(self._trial(t + 1e3 * max(t * RESOLUTION, FINEST)) - left):
            return  # the formula itself jumps here
        if self.subject is None:
            offset, self.offset = self.offset, 0.0
            self.offset = self._g(t) if left else offset
            self.engine.last_landed = self
        else:
            self.subject.move_to(self._level(t), t)

    def predict(self, t: float) -> None:
        name = self.reads[0].name if self.reads else ""
        try:
            g0 = self._g(t)
        except OUT_OF_DOMAIN as error:
            raise failure(repr(self.condition), name, t, self.reads, error) from error
        if not isfinite(g0):
            raise failure(repr(self.condition), name, t, self.reads, g0)
        if self.due <= t and not (self.smooth or self.looking):
            self.touching = False
        self.due, self.looking = inf, False
        horizon = min((v.due for v in self.reads), default=inf)
        if not any(v.flows() for v in self.reads):
            self._crosses_now(g0, 0.0, t)
            return
        if horizon <= t and (not g0 or g0 * self.side > 0.0):
            return  # something it reads is about to change, and then it is asked again
        end, points, (c1, c2, c3) = self._fit(g0, t, horizon)
        if self._crosses_now(g0, c1 or c2 or c3, t):
            return
        side = self.side
        for (before, inside), (after, outside) in pairwise(points):
            if inside * side > 0.0 and outside * side <= 0.0:
                self._schedule(self._root(before, inside, after, outside), smooth=True)
                return
            if outside * side < 0.0:  # it leaves and returns by less than g's own rounding
                x = first_exit(0.0, c1 * side, c2 * side, c3 * side, 0.0, inf)
                self._schedule(min(t + x * (end - t), after), smooth=True)
                return
        if end < horizon and self.reach < 2.0**60:
            self._schedule(end, smooth=False)
            self.looking = True

    def _fit(
        self, g0: float, t: float, horizon: float
    ) -> tuple[float, list[tuple[float, float]], tuple[float, float, float]]:
        """The window's end, the points where g is known, and the cubic with the window as unit."""
        shortest = 16.0 * max(t * RESOLUTION, FINEST)
        while True:
            end = min(t + max(self.reach, shortest), horizon)
            h = end - t
            times = t + h / 3.0, t + h * 0.447, t + h / 1.5, end
            values = g1, check, g2, g3 = [self._trial(time) for time in times]
            c3 = 4.5 * ((g3 - g0) - 3.0 * (g2 - g1))
            c2 = 4.5 * ((g2 - g1) - (g1 - g0)) - c3
            c1 = g3 - g0 - c2 - c3
            error = abs(g0 + 0.447 * (c1 + 0.447 * (c2 + 0.447 * c3)) - check)
            sizes = [abs(g) for g in (g0, *values)]
            allowed = max(0.01 * min(sizes), 1e-4 * max(sizes))
            if error <= allowed or h <= 2.0 * shortest:
                break
            self.reach = h / 4.0
        if error * 16.0 <= allowed and end < horizon:
            self.reach = min(max(self.reach, h) * 2.0, self.engine.problem.max_step)
        turns = [t + x * h for x in turning_points(c1, c2, c3) if x < 1.0]
        points = [*zip(times, values, strict=True), *((x, self._trial(x)) for x in turns)]
        return end, [(t, g0), *sorted(points)], (c1, c2, c3)

    def _root(self, before: float, inside: float, after: float, outside: float) -> float:
        """The first float time at which g has crossed, by the Illinois method."""
        kept = 0
        for attempt in range(200):
            middle = before + (after - before) * inside / (inside - outside)
            if attempt > 12 or not before < middle < after:
                nudge = (after - before) / 2.0 if attempt > 12 else (after - before) / 1024.0
                middle = before + nudge if middle <= before else after - nudge
                if not before < middle < after:
                    middle = before + (after - before) / 2.0
            if not outside or not before < middle < after:
                break
            g = self._trial(middle)
            if g * self.side <= 0.0:
                after, outside, inside = middle, g, inside / 2.0 if kept < 0 else inside
                kept = -1
            else:
                before, inside, outside = middle, g, outside / 2.0 if kept > 0 else outside
                kept = 1
        return after
