"""Parallel DEVS straight from its definition: slow, hierarchical, and sharing no code with devsio.

A coupled model is given as the atomic model that closure under coupling makes of it. A bag is a
list of (port, value) pairs.
"""

from fractions import Fraction
from math import inf
from typing import NamedTuple


class Rules(NamedTuple):
    """A random atomic model. Its state is (a number, the time left), and ignores bag order."""

    start: int
    delays: tuple
    salt: int

    def initial(self):
        return self._entered(self.start, 12)

    def ta(self, state):
        return state[1]

    def output(self, state):
        number = state[0]
        return [(port, number) for port in ["", "x", "y", "xy", "xx"][number % 5]]

    def internal(self, state):
        return self._entered(state[0] * 7 + self.salt, state[2] - 1)

    def external(self, state, elapsed, bag):
        number = state[0] + _digest(bag) + int(elapsed * 30)
        if number % 3 == 0:
            return number % 101, state[1] - elapsed, state[2]
        return self._entered(number, state[2])

    def confluent(self, state, bag):
        if self.salt % 2:
            return self.external(self.internal(state), 0, bag)
        return self._entered(state[0] * 11 + _digest(bag), state[2] - 1)

    def _entered(self, number, fuel):
        # Fuel runs out, so that every network is legitimate however dense its zero delays.
        delay = self.delays[number % len(self.delays)] if fuel > 0 else inf
        return number % 101, delay, fuel


def _digest(bag):
    return sum((value + 1) * (3 if port == "a" else 5) for port, value in bag)


class Net(NamedTuple):
    """Couplings are (source, port, target, port, offset); None stands for the net itself."""

    parts: tuple
    couplings: tuple


class AtomicSimulator:
    def __init__(self, rules, path, log):
        self.rules, self.path, self.log = rules, path, log
        self.state, self.last = rules.initial(), Fraction(0)

    def next_time(self):
        return self.last + self.rules.ta(self.state)

    def output(self, now):
        return self.rules.output(self.state) if self.next_time() == now else []

    def transition(self, now, bag):
        imminent = self.next_time() == now
        if imminent and bag:
            kind, self.state = "confluent", self.rules.confluent(self.state, bag)
        elif imminent:
            kind, self.state = "internal", self.rules.internal(self.state)
        elif bag:
            kind, self.state = "external", self.rules.external(self.state, now - self.last, bag)
        else:
            return
        self.last = now
        self.log.setdefault(self.path, []).append((now, kind, sorted(bag), self.state[0]))


class CoupledSimulator:
    def __init__(self, net, path, log):
        self.net = net
        self.parts = [simulator(part, f"{path}.m{i}", log) for i, part in enumerate(net.parts)]

    def next_time(self):
        return min(part.next_time() for part in self.parts)

    def output(self, now):
        return self._bag_for(None, self._sent(now))

    def transition(self, now, bag):
        sent = {**self._sent(now), None: bag}
        for index, part in enumerate(self.parts):
            part.transition(now, self._bag_for(index, sent))

    def _sent(self, now):
        return {index: part.output(now) for index, part in enumerate(self.parts)}

    def _bag_for(self, receiver, sent):
        return [
            (target_port, value + offset)
            for source, source_port, target, target_port, offset in self.net.couplings
            if target == receiver
            for port, value in sent.get(source, [])
            if port == source_port
        ]


def simulator(model, path, log):
    return (CoupledSimulator if isinstance(model, Net) else AtomicSimulator)(model, path, log)


def simulate(model, inputs, until):
    """Returns each model's transitions by path, and the sorted outputs."""
    log, outputs = {}, []
    top = simulator(model, "top", log)
    while (now := min([top.next_time(), *(time for time, _, _ in inputs)])) <= until:
        outputs += [(now, port, value) for port, value in top.output(now)]
        top.transition(now, [(port, value) for time, port, value in inputs if time == now])
        inputs = [entry for entry in inputs if entry[0] != now]
    return log, sorted(outputs)
