"""Random nested networks, dense in collisions and zero delays, in four simulators."""

import itertools
from fractions import Fraction
from math import inf

import pytest
import xdevs.models
import xdevs.sim
from hypothesis import given, settings
from hypothesis import strategies as st

import devsio as ds
from tests.kernel.reference import Net, Rules, simulate

UNTIL = 6
THIRDS = [0, 0, 1, 1, 2, Fraction(1, 3), Fraction(2, 3), Fraction(1, 10), inf]
HALVES = [0, 0, 1, 1, 2, Fraction(1, 2), inf]  # exact in the floats of xdevs


def networks(delays, offsets, depth=2):
    atomics = st.builds(
        Rules,
        st.integers(0, 100),
        st.lists(st.sampled_from(delays), min_size=2, max_size=4).map(tuple),
        st.integers(0, 9),
    )

    @st.composite
    def net(draw, depth):
        part = atomics if depth == 0 else atomics | net(depth - 1)
        parts = draw(st.lists(part, min_size=2, max_size=3))
        random = draw(st.randoms(use_true_random=True))
        members = [None, *range(len(parts))]
        couplings = [
            (source, source_port, target, target_port, random.choice(offsets))
            for source, target in itertools.permutations(members, 2)
            for source_port in ("ab" if source is None else "xy")
            for target_port in ("xy" if target is None else "ab")
            if random.random() < 0.3
        ]
        return Net(tuple(parts), tuple(couplings))

    return net(depth)


inputs = st.lists(st.tuples(st.integers(0, 4), st.sampled_from("ab"), st.integers(0, 9)))


def note(log, kind, bag, state):
    log.append((ds.now().as_fraction(), kind, sorted(bag), state[0]))
    return state


def pairs(bag):
    return [(getattr(port, "name", port), value) for port in bag for value in bag[port]]


class Textbook(ds.Atomic):
    inputs = ("a", "b")
    outputs = ("x", "y")

    def __init__(self, rules, log):
        self.rules, self.log = rules, log

    def initial(self):
        return self.rules.initial()

    def time_advance(self, state):
        return self.rules.ta(state)

    def output(self, state):
        return self.rules.output(state)

    def internal(self, state):
        return note(self.log, "internal", [], self.rules.internal(state))

    def external(self, state, elapsed, bag):
        state = self.rules.external(state, elapsed.as_fraction(), pairs(bag))
        return note(self.log, "external", pairs(bag), state)

    def confluent(self, state, bag):
        return note(self.log, "confluent", pairs(bag), self.rules.confluent(state, pairs(bag)))


@ds.atomic
async def function(a: ds.In, b: ds.In, x: ds.Out, y: ds.Out, rules, log):
    state = rules.initial()
    while True:
        emit = [({"x": x, "y": y}[port], value) for port, value in rules.output(state)]
        wake = await ds.wait(a, b, timeout=rules.ta(state), emit=emit)
        bag = pairs(wake.bag)
        if wake.confluent:
            state = note(log, "confluent", bag, rules.confluent(state, bag))
        elif wake.timed_out:
            state = note(log, "internal", bag, rules.internal(state))
        else:
            elapsed = wake.elapsed.as_fraction()
            state = note(log, "external", bag, rules.external(state, elapsed, bag))


def build(model, path, log, styles):
    if isinstance(model, Rules):
        return next(styles)(model, log.setdefault(path, []))
    top = ds.Coupled("top", inputs=["a", "b"], outputs=["x", "y"])
    members = {None: top}
    for index, part in enumerate(model.parts):
        members[index] = top.add(build(part, f"{path}.m{index}", log, styles), name=f"m{index}")
    for source, source_port, target, target_port, offset in model.couplings:
        translate = (lambda value, offset=offset: value + offset) if offset else None
        top.connect(members[source][source_port], members[target][target_port], translate)
    return top


def in_devsio(net, styles, inputs=(), **options):
    log = {}
    result = ds.run(build(net, "top", log, itertools.cycle(styles)), UNTIL, 1, inputs, **options)
    assert result.transitions == sum(map(len, log.values()))
    outputs = sorted((time.as_fraction(), port, value) for time, port, value in result.outputs)
    return {path: steps for path, steps in log.items() if steps}, outputs


@pytest.mark.parametrize("styles", [[Textbook], [function], [function, Textbook]])
@settings(max_examples=60)
@given(networks(THIRDS, [0, 0, 1, 7]), inputs)
def test_kernel_agrees_with_the_definition(styles, net, inputs):
    assert in_devsio(net, styles, inputs) == simulate(net, inputs, UNTIL)


@settings(max_examples=25)
@given(networks(THIRDS, [0, 1]), inputs)
def test_tracing_and_the_kind_of_agenda_change_nothing(net, inputs):
    plain, ordered = [], []
    expected = in_devsio(net, [function, Textbook], inputs)
    assert in_devsio(net, [function, Textbook], inputs, trace=plain.append) == expected
    in_devsio(net, [function, Textbook], inputs, trace=ordered.append, check_floats="raise")
    assert ordered == plain


@settings(max_examples=25)
@given(networks(THIRDS, [0, 1]), inputs, st.lists(st.fractions(0, UNTIL, max_denominator=7)))
async def test_running_in_pieces_equals_running_at_once(net, inputs, stops):
    traces = [], []
    for trace, horizons in zip(traces, [[], sorted(stops)], strict=True):
        model = build(net, "top", {}, itertools.cycle([function, Textbook]))
        async with ds.open_simulation(model, 1, inputs, trace.append) as sim:
            for until in [*horizons, UNTIL]:
                assert (await sim.run(until)).time == until
    assert traces[0] == traces[1]


def add_ports(component):
    for name in "ab":
        component.add_in_port(xdevs.models.Port(int, name))
    for name in "xy":
        component.add_out_port(xdevs.models.Port(int, name))
    return {port.name: port for port in [*component.in_ports, *component.out_ports]}


class InXdevs(xdevs.models.Atomic):
    def __init__(self, rules, path, log, clock):
        super().__init__(path)
        self.rules, self.log, self.clock = rules, log, clock
        self.by_name = add_ports(self)

    def enter(self, kind, state):
        self.state, self.sigma = state, float(state[1])
        if kind:
            step = (self.clock.time, kind, sorted(self.bag()), state[0])
            self.log.setdefault(self.name, []).append(step)

    def bag(self):
        return [(port.name, value) for port in self.in_ports for value in port.values]

    def initialize(self):
        self.enter(None, self.rules.initial())

    def lambdaf(self):
        for port, value in self.rules.output(self.state):
            self.by_name[port].add(value)

    def deltint(self):
        self.enter("internal", self.rules.internal(self.state))

    def deltext(self, e):
        self.enter("external", self.rules.external(self.state, Fraction(e), self.bag()))

    def deltcon(self):
        self.enter("confluent", self.rules.confluent(self.state, self.bag()))

    def exit(self):
        pass


def build_in_xdevs(model, path, log, clock):
    if isinstance(model, Rules):
        return InXdevs(model, path, log, clock)
    top = xdevs.models.Coupled(path)
    top.by_name = add_ports(top)
    members = {None: top}
    for index, part in enumerate(model.parts):
        members[index] = build_in_xdevs(part, f"{path}.m{index}", log, clock)
        top.add_component(members[index])
    for source, source_port, target, target_port, _ in model.couplings:
        top.add_coupling(members[source].by_name[source_port], members[target].by_name[target_port])
    return top


@settings(max_examples=60)
@given(networks(HALVES, [0]))
def test_kernel_agrees_with_xdevs(net):
    log, clock = {}, xdevs.sim.SimulationClock()
    coordinator = xdevs.sim.Coordinator(build_in_xdevs(net, "top", log, clock), clock)
    coordinator.initialize()
    clock.time = coordinator.time_next
    while clock.time <= UNTIL:
        coordinator.simulate(num_iters=1)
    assert in_devsio(net, [function, Textbook])[0] == log
