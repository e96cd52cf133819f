"""Quantized states and outputs: finding their derivatives, and when they are next due.

A right-hand side is a black box. Its derivatives in time come from differences along the quantized
polynomials, and one more sample, ``reach`` ahead, checks that the expansion holds that far. So
any Python function will do, even one with branches, and a state never coasts past a change.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from heapq import heappush
from math import inf
from typing import TYPE_CHECKING, Any

from devsio.formalisms.qss.errors import OUT_OF_DOMAIN, IntegrationError
from devsio.formalisms.qss.polynomials import first_exit
from devsio.formalisms.qss.runaway import RunawayGuard
from devsio.formalisms.qss.segment import Segment, segment
from devsio.formalisms.qss.variables import (
    FINEST,
    RESOLUTION,
    WHOLE_FIELD,
    Variable,
    derivative_list,
    failure,
    without_numpy_warnings,
)

if TYPE_CHECKING:
    from devsio.formalisms.qss.quantized import Quantized

# The value of a formula on the quantized polynomials, a little after a time: (t, later) -> value.
Sampler = Callable[[float, float], float]
FOR_EVER = 2.0**60  # an expansion that holds this long is exact


def quantized_values(reads: Sequence[Variable], t: float, later: float) -> list[Any]:
    return [v.q0 + (e := t - v.tq + later) * (v.q1 + e * v.q2) if v.moving else v.q0 for v in reads]


def sampler(function: Callable[..., Any], reads: Sequence[Variable], t: float) -> Sampler:
    with contextlib.suppress(*OUT_OF_DOMAIN):  # the first update reports it
        function = without_numpy_warnings(function, [function(*quantized_values(reads, t, 0.0))])

    if len(reads) != 2:
        return lambda t, later: float(function(*quantized_values(reads, t, later)))
    a, b = reads

    def of_two(t: float, later: float) -> float:  # the commonest case, at twice the speed
        return float(
            function(
                a.q0 + (e := t - a.tq + later) * (a.q1 + e * a.q2) if a.moving else a.q0,
                b.q0 + (e := t - b.tq + later) * (b.q1 + e * b.q2) if b.moving else b.q0,
            )
        )

    return of_two


class Field:
    """A right-hand side given as one function, whose results all the states share."""

    def __init__(
        self,
        function: Callable[..., Any],
        states: Sequence[Variable],
        held: Sequence[Variable],
        timed: bool,
    ) -> None:
        self.function, self.states, self.held, self.timed = function, states, held, timed
        self.names = [variable.name for variable in held]
        self.known: dict[float, list[float]] = {}  # by `later`; cleared when a q or the time moves
        self.tried = False

    def component(self, index: int) -> Sampler:
        known = self.known

        def sample(t: float, later: float) -> float:
            if later not in known:
                known[later] = self._evaluate(t, later)
            return known[later][index]

        return sample

    def _evaluate(self, t: float, later: float) -> list[float]:
        z = quantized_values(self.states, t, later)
        u = dict(zip(self.names, quantized_values(self.held, t, later), strict=True))
        result = self.function(z, u, t + later) if self.timed else self.function(z, u)
        derivatives = derivative_list(result, len(z))
        if not self.tried:
            self.tried = True
            parts = result if isinstance(result, list | tuple) else [result]
            self.function = without_numpy_warnings(self.function, parts)
        return derivatives


class Computed(Variable):
    """Something that follows a formula of other variables."""

    __slots__ = ("dq", "engine", "order", "quantum", "rank", "reach", "reads", "relative", "sample")
    role = ""

    def __init__(
        self, name: str, value: float, engine: Quantized, rank: int, quantum: float, relative: float
    ) -> None:
        super().__init__(name, value, engine.t)
        self.engine, self.rank, self.order = engine, rank, engine.order
        self.quantum, self.relative = quantum, relative
        self.reads: Sequence[Variable] = ()
        self.sample: Sampler
        self.dq = max(quantum, relative * abs(value))
        # Always a power of two, so the states of a Field mostly ask for the same samples.
        self.reach = min(2.0**-10, engine.longest)

    def evaluate(self, t: float) -> float:
        try:
            value = self.sample(t, 0.0)
        except Exception as error:
            # One function for all the states does not tell which part of it raised.
            shared = self.name not in self.engine.problem.rates | self.engine.problem.outputs
            what = WHOLE_FIELD if shared else self.role % repr(self.name)
            raise failure(what, self.name, t, self.reads, error) from error
        if -inf < value < inf:
            return value
        raise failure(self.role % repr(self.name), self.name, t, self.reads, value)

    def expand(self, f0: float, t: float, integrated: bool) -> tuple[float, float, float]:
        """The formula's coefficients of degree one and two, and how long they can be trusted."""
        sample, order, reach, dq = self.sample, self.order, self.reach, self.dq
        f1 = f2 = 0.0
        while True:
            d = reach * 0.0078125
            try:
                if order == 2:
                    f1 = (sample(t, d) - f0) / d
                elif order == 3:
                    f1 = (sample(t, d) - f0) / d
                    f2 = ((sample(t, d + d) - f0) / (d + d) - f1) / d
                    f1 -= f2 * d
                error = abs(sample(t, reach) - f0 - reach * (f1 + reach * f2))
            except OUT_OF_DOMAIN:
                error = inf
            if integrated:
                error *= 2.0 * reach
            if error <= dq:
                break
            if reach <= RESOLUTION * t or reach <= FINEST:  # on a jump, or the edge of the domain
                self.reach = reach
                return 0.0, 0.0, max(reach, 2.0 * RESOLUTION * t)
            reach *= 0.5 if error < 64.0 * dq else 0.125

        # Next time, look a few of the state's own steps ahead, if the error leaves room for that.
        drift = 0.0
        if integrated:
            drift = abs(f0 if order == 1 else f1 * reach if order == 2 else f2 * reach * reach)
            drift *= reach
        if drift < 16.0 * dq and error * 8.0 < dq:
            further = reach * (16.0 if (drift + error) * 4096.0 < dq else 2.0)
            self.reach = min(further, self.engine.longest)
            if further > FOR_EVER:
                self.reach = reach
                return f1, f2, inf
        else:
            self.reach = reach * 0.5 if drift > 512.0 * dq else reach
        return f1, f2, reach


class Output(Computed):
    """A formula whose value is sent whenever it changes, or strays from what was last sent."""

    __slots__ = ("sent",)
    role = "the output %s"

    def update(self, t: float) -> None:
        value = self.evaluate(t)
        self.dq = max(self.quantum, self.relative * abs(value))
        self.due, message = inf, value
        if any(v.moving for v in self.reads):
            slope, curve, trusted = self.expand(value, t, False)
            message = segment(value, slope, curve)
            if trusted < inf:
                self.due = t + trusted
                heappush(self.engine.agenda, (self.due, self.rank, self))
        sent = getattr(self, "sent", None)
        if isinstance(message, Segment) or isinstance(sent, Segment) or message != sent:
            self.sent: float = message
            self.engine.mail.append((self.name, message))

    def act(self, t: float) -> None:
        self.update(t)


class State(Computed):
    """A state of QSS1, QSS2 or QSS3. It steps when z - q leaves ``[low, high]``."""

    __slots__ = ("guard", "high", "low", "step_at")
    role = "the derivative of %s"

    def start(self, t: float) -> None:
        self.low, self.high = -self.dq, self.dq
        self.step_at = inf
        self.guard = RunawayGuard(self.name, max(abs(self.z0), self.dq), bool(self.relative))
        self.engine.mail.append((self.name, self.q0))

    def update(self, t: float) -> None:
        """Bring z to ``t``, give it new derivatives, and schedule what comes next."""
        z0 = self.z0
        if e := t - self.tz:
            z0 = self.z0 = z0 + e * (self.z1 + e * (self.z2 + e * self.z3))
            self.tz = t
        z1 = self.z1 = self.evaluate(t)
        z2 = z3 = 0.0
        due = inf
        for variable in self.reads:
            if variable.moving:
                z2, z3, trusted = self.expand(z1, t, True)
                z2, z3, due = z2 * 0.5, z3 / 3.0, t + trusted
                break
        self.z2, self.z3 = z2, z3
        e, q1, q2 = t - self.tq, self.q1, self.q2
        gap = z0 - (self.q0 + e * (q1 + e * q2))
        step_at = t + first_exit(gap, z1 - q1 - 2.0 * e * q2, z2 - q2, z3, self.low, self.high)
        self.step_at = step_at
        self.due = due = step_at if step_at < due else due
        if due < inf:
            heappush(self.engine.agenda, (due, self.rank, self))

    def act(self, t: float) -> None:
        engine = self.engine
        engine.known.clear()
        if t < self.step_at:
            self.update(t)
            engine.predict((self,), t)
            return
        guard = self.guard
        guard.steps += 1
        if t - self.tq <= 1e-9 * t or abs(self.q0) > guard.mark:
            guard.check(abs(self.q0), t, t - self.tq)
        self.quantize(t)
        readers = self.readers
        for reader in readers:
            reader.update(t)
        if engine.watching:
            engine.predict(readers, t)

    def quantize(self, t: float) -> None:
        """Give q the value and the lower derivatives of z."""
        e, z1, z2, z3 = t - self.tz, self.z1, self.z2, self.z3
        value = self.z0 + e * (z1 + e * (z2 + e * z3))
        slope = z1 + e * (2.0 * z2 + 3.0 * e * z3) if self.order > 1 else 0.0
        self.resize(value, t)
        self.publish(value, slope, z2 + 3.0 * e * z3 if self.order > 2 else 0.0, t)

    def restart(self, t: float) -> None:
        """Choose q afresh after a jump or a switch, which leave z's derivatives out of date."""
        value = self.at(t)
        self.resize(value, t)
        slope = curve = 0.0
        if self.order > 1:
            self.suppose(value, 0.0, t)
            slope = self.evaluate(t)
        if self.order > 2:
            self.suppose(value, slope, t)
            d = self.reach * 0.0078125
            curve = (self.trial(t, d, slope) - slope) / (d + d)
        self.publish(value, slope, curve, t)

    def resize(self, value: float, t: float) -> None:
        if not -1e150 < value < 1e150:
            raise IntegrationError(f"the state {self.name!r} has blown up to {value}", self.name, t)
        if self.relative:
            self.high = self.dq = max(self.quantum, self.relative * abs(value))
            self.low = -self.dq

    def suppose(self, value: float, slope: float, t: float) -> None:
        self.q0, self.q1, self.q2, self.tq, self.moving = value, slope, 0.0, t, slope != 0.0
        self.engine.known.clear()

    def trial(self, t: float, later: float, otherwise: float) -> float:
        try:
            value = self.sample(t, later)
        except OUT_OF_DOMAIN:
            return otherwise
        return value if -inf < value < inf else otherwise

    def publish(self, value: float, slope: float, curve: float, t: float) -> None:
        self.q0, self.q1, self.q2, self.tq = value, slope, curve, t
        self.moving = moving = slope != 0.0 or curve != 0.0
        engine = self.engine
        engine.known.clear()
        engine.mail.append((self.name, Segment(value, slope, curve) if moving else value))


class ImplicitState(State):
    """A state of LIQSS1 or LIQSS2: q is put where z is heading, so stiff states do not chatter."""

    __slots__ = ("resting",)

    def start(self, t: float) -> None:
        super().start(t)
        self.engine.mail.pop()
        self.quantize(t)

    def restart(self, t: float) -> None:
        # A switch can make a state stiff while it is on a threshold. Left within a quantum of its
        # rest, as it normally is, it could drift back across that threshold.
        self.quantize(t)
        if self.resting:
            self.z0, self.tz = self.q0, t
            self.low, self.high = -2.0 * self.dq, 2.0 * self.dq

    def has_strayed(self, t: float) -> bool:
        """Whether z has drifted from a stable rest, which the true state would not have left."""
        gap = self.at(t) - self.q0 - self.q1 * (t - self.tq)
        return self.resting and abs(gap) > 0.01 * self.dq

    def quantize(self, t: float) -> None:
        z, old_slope = self.at(t), self.q1
        self.resize(z, t)
        dq = self.dq
        self.suppose(z, 0.0, t)
        f = self.evaluate(t)
        trend = 0.0
        if self.order == 2:
            d = self.reach * 0.0078125
            trend = (self.trial(t, d, f) - f) / d
        self.suppose(z + dq, 0.0, t)
        over = self.trial(t, 0.0, f)
        self.suppose(z - dq, 0.0, t)
        under = self.trial(t, 0.0, f)

        a = (over - under) / (dq + dq)
        if self.order == 1:  # z' should point at q, or vanish
            ahead = over if f > 0.0 else under
            rests = f * ahead < 0.0 or not f
            lead = dq if f > 0.0 else -dq
            lead, slope = (lead * f / (f - ahead) if f else 0.0) if rests else lead, 0.0
        else:  # and so should z''
            bend = a * f + trend
            rests = abs(bend) <= a * a * dq
            lead = (-bend / (a * a) if bend else 0.0) if rests else dq if bend > 0.0 else -dq
            slope = f + a * lead
            if slope * old_slope < 0.0 and abs(f) < -a * dq:
                # Stiff neighbours would rock each other for ever about their common rest.
                rests, lead, slope = True, -f / a, 0.0
        self.publish(z + lead, slope, 0.0, t)

        meets = not rests or (self.order == 1 and abs(lead) > 1e-3 * dq)
        self.low = 0.0 if meets and lead < 0.0 else -2.0 * dq
        self.high = 0.0 if meets and lead > 0.0 else 2.0 * dq
        self.resting: bool = rests and a < 0.0
