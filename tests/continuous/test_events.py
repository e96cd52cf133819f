"""State events, jumps and modes, under every solver."""

import functools
import math
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import devsio as ds
from benchmarks import air_conditioners
from devsio.formalisms.qss import above, below, crosses, falls, rises
from tests.continuous.support import QSS_METHODS, sent, times, watch

PRECISE = {
    "qss2": functools.partial(ds.qss.System, method="qss2", quantum=1e-6),
    "qss3": functools.partial(ds.qss.System, method="qss3", quantum=1e-8),
    "RK45": functools.partial(ds.ode.System, rtol=1e-9),
    "LSODA": functools.partial(ds.ode.System, method="LSODA", rtol=1e-10, atol=1e-10),
}
ALL = {**{m: functools.partial(ds.qss.System, method=m, quantum=0.01) for m in QSS_METHODS}} | {
    m: functools.partial(ds.ode.System, method=m) for m in ("RK45", "Radau")
}
precise = pytest.mark.parametrize("System", PRECISE.values(), ids=PRECISE)
any_solver = pytest.mark.parametrize("System", ALL.values(), ids=ALL)


def tell(port, message=None):
    return lambda s: s.send(port, message)


def ball(System, floor, restitution=0.8):
    def bounce(s):
        s.send("hit", s["v"])
        s["v"] *= -restitution

    events = [falls(floor, then=bounce)]
    return System({"h": "v", "v": -9.81}, {"h": 2, "v": 0}, events=events, sends=["hit"])


FLOORS = {"name": "h", "formula": lambda h: h + 1 - 1, "curved": lambda h: math.exp(h) - 1}


@precise
@pytest.mark.parametrize("floor", FLOORS.values(), ids=FLOORS)
def test_rigid_ball_hits_at_the_exact_times(System, floor):
    first = math.sqrt(4 / 9.81)
    expected = [first * (1 + 8 * (1 - 0.8**n)) for n in range(15)]
    hits = times(ds.run(ball(System, floor), until=expected[-1] + 0.01), "hit")
    assert hits == pytest.approx(expected, abs=1e-6)


@precise
@pytest.mark.parametrize(
    ("floor", "restitution"), [("name", 0.8), ("formula", 0.5), ("curved", 0.1)]
)
def test_rigid_ball_ends_in_zeno_error_and_not_under_the_floor(System, floor, restitution):
    with pytest.raises(ds.ZenoError, match="falls") as caught:
        ds.run(ball(System, FLOORS[floor], restitution), until=10)
    limit = math.sqrt(4 / 9.81) * (1 + restitution) / (1 - restitution)
    assert float(caught.value.time) == pytest.approx(limit, abs=1e-5)
    assert caught.value.paths == ("system",)


@pytest.mark.parametrize(
    "System",
    [
        functools.partial(ds.qss.System, method="qss3", quantum={"h": 1e-9, "v": 1e-6}),
        functools.partial(ds.ode.System, method="DOP853", rtol=1e-10, atol=1e-12),
    ],
)
def test_ball_on_a_stiff_floor(System):
    model = System(
        {"h": "v", "v": lambda h, v, contact: -9.81 - contact * (1e6 * h + 30 * v)},
        {"h": 2, "v": 0},
        modes={"contact": 0},
        events=[
            falls("h", then={"contact": 1}),
            rises("h", then={"contact": 0}),
            falls("v", then=lambda s: s.send("apex", s["h"])),
        ],
        sends=["apex"],
    )
    result = ds.run(model, until=4.2)
    switches = times(result, "contact")[1:]
    assert switches[::2] == pytest.approx([0.6385509, 1.8598879, 3.0250271, 4.1365558], abs=5e-6)
    assert switches[1] - switches[0] == pytest.approx(0.00314515, abs=1e-7)
    apexes = [height for _, height in sent(result, "apex")]
    assert apexes == pytest.approx([1.819744, 1.655719, 1.506464], abs=1e-5)


def filler(System, inflow, is_open):
    def replace(s):
        s.send("barrel", s["contents"])
        s["contents"] = 0

    return System(
        {"contents": lambda valve, t: inflow(t) if valve else 0},
        {"contents": 0},
        inputs={"valve": is_open},
        events=[rises("contents", 10, then=replace)],
        sends=["barrel"],
    )


@any_solver
def test_barrel_filler(System):
    valve = [(1, "valve", True), (8, "valve", False), (10, "valve", True)]
    result = ds.run(filler(System, lambda t: 2, False), until=20, inputs=valve)
    assert times(result, "barrel") == pytest.approx([6, 13, 18], abs=1e-9)
    assert {contents for _, contents in sent(result, "barrel")} == {10}


@precise
def test_barrel_filler_with_a_growing_inflow(System):
    result = ds.run(filler(System, lambda t: t, True), until=10.5)
    assert times(result, "barrel") == pytest.approx([math.sqrt(20 * k) for k in range(1, 6)])


def test_a_crossing_that_coincides_with_an_input_fires_once():
    model = filler(ds.qss.System, lambda t: 2, True)
    result = ds.run(model, until=20, inputs=[(5, "valve", False)])
    assert sent(result, "barrel") == [(5, 10)]


@precise
@pytest.mark.parametrize("subject", ["x", lambda x: x**3 + x], ids=["name", "formula"])
def test_directions(System, subject):
    events = [kind(subject, then=tell(kind.__name__)) for kind in (rises, falls, crosses)]
    model = System(
        {"x": "v", "v": lambda x: -x},
        {"x": 1, "v": 0},
        events=events,
        sends=["rises", "falls", "crosses"],
    )
    result, zeros = ds.run(model, until=9), [math.pi * k / 2 for k in (1, 3, 5)]
    assert times(result, "crosses") == pytest.approx(zeros, abs=1e-4)
    assert times(result, "falls") == pytest.approx(zeros[::2], abs=1e-4)
    assert times(result, "rises") == pytest.approx(zeros[1:2], abs=1e-4)


@any_solver
def test_crossings_much_quicker_than_the_steps_are_all_found(System):
    events = [crosses(lambda x: math.sin(20 * x) + 0.999, then=tell("dip"))]
    result = ds.run(System({"x": 1}, {"x": 0}, events=events, sends=["dip"]), until=math.pi)
    half = math.acos(0.999)
    dips = [(1.5 * math.pi + 2 * math.pi * k + s) / 20 for k in range(10) for s in (-half, half)]
    assert times(result, "dip") == pytest.approx(dips, abs=1e-9)


@any_solver
@pytest.mark.parametrize(
    "condition",
    [
        lambda then: rises("x", "goal", then),
        lambda then: falls("goal", "x", then),
        lambda then: rises("t", 2, then),
        lambda then: rises("t", "goal", then),
        lambda then: rises("x", "y", then),
        lambda then: rises(lambda x, y: x - y, then=then),
        lambda then: rises(lambda x: x > 2, then=then),
        lambda then: rises(ds.qss.Equation(min, ["x", "goal"]), 2, then=then),
    ],
)
def test_ways_to_write_a_condition(System, condition):
    events = [condition(tell("now"))]
    model = System(
        {"x": 1, "y": -0.5}, {"x": 0, "y": 3}, modes={"goal": 2}, events=events, sends="now"
    )
    found = times(ds.run(model, until=3), "now")
    assert found == pytest.approx([2], abs=1e-9)


@any_solver
def test_inputs_cross_by_jumping_and_reaching_the_level_counts(System):
    events = [rises("u", 1, tell("up")), falls(lambda u: u, 0, tell("down"))]
    model = System({"x": 0}, {"x": 0}, inputs={"u": 0}, events=events, sends=["up", "down"])
    values = [0.5, 1, 2, 1, 0, 5, -5, -1]
    result = ds.run(model, until=9, inputs=[(t, "u", v) for t, v in enumerate(values, 1)])
    assert (times(result, "up"), times(result, "down")) == ([2, 6], [5, 7])


@any_solver
@pytest.mark.parametrize(
    ("kind", "start", "rate", "fires"),
    [
        (above, 2, 0, True),
        (above, 1, 0, True),
        (above, 1, 1, True),
        (above, 1, -1, False),
        (below, 0, 1, True),
        (below, 2, 1, False),
        (rises, 2, 1, False),
        (rises, 1, 1, False),
        (crosses, 1, -1, False),
    ],
)
def test_only_above_and_below_fire_at_the_start(System, kind, start, rate, fires):
    model = System({"x": rate}, {"x": start}, events=[kind("x", 1, tell("now"))], sends=["now"])
    assert times(ds.run(model, until=0.5), "now") == ([0] if fires else [])


@any_solver
def test_conditions_that_cross_together_all_fire_in_their_order(System):
    events = [rises("x", 1, then={"x": 0}), rises("x", 1, lambda s: s.send("saw", s["x"]))]
    result = ds.run(System({"x": 1}, {"x": 0}, events=events, sends=["saw"]), until=2.5)
    assert times(result, "saw") == pytest.approx([1, 2])
    assert [value for _, value in sent(result, "saw")] == [0, 0]


@precise
def test_messages_make_states_jump(System):
    def spike(s, weight):
        s["m"] += weight

    def fire(s):
        s["m"] = 0
        s.send("axon")

    neuron = System(
        {"m": lambda m: -math.log(2) * m},
        {"m": 0},
        receives={"dendrite": spike},
        events=[rises("m", 1.7, fire)],
        sends=["axon"],
    )
    result = ds.run(neuron, until=10, inputs=[(t, "dendrite", 1) for t in range(1, 10)])
    assert times(result, "axon") == [3, 6, 9]


@precise
def test_named_modes_and_outputs_are_ports_and_probes(System):
    model = System(
        lambda z, u: [{"fill": 1, "drain": -2}[u["phase"]]],
        {"level": 0},
        modes={"phase": "fill"},
        outputs={"volume": lambda level: 3 * level},
        events=[rises("level", 2, {"phase": "drain"}), falls("level", 0, {"phase": "fill"})],
    )
    result = ds.run(model, until=4)
    assert [phase for _, phase in sent(result, "phase")] == ["fill", "drain", "fill"]
    assert times(result, "phase") == pytest.approx([0, 2, 3])
    assert max(volume for _, volume in sent(result, "volume")) == pytest.approx(6)
    _, seen = watch(model, 2.5, 1.25)
    assert seen["volume"] == pytest.approx([0, 3.75, 3])
    assert seen["phase"] == ["fill", "fill", "drain"]


@pytest.mark.parametrize("method", ["qss2", "qss3", "liqss2"])
def test_air_conditioner_duty_cycle(method):
    model = air_conditioners.model([air_conditioners.Unit(600, 2, 14, 20)], method, 1e-5)
    switches = times(ds.run(model, until=3000), "on0")[1:]
    for (on, off, again), periods, power in (
        (switches[:3], (75.024, 100.058), 5.999),
        (switches[20:23], (72.750, 104.414), 5.749),
    ):
        assert (off - on, again - off) == pytest.approx(periods, abs=0.005)
        assert 14 * (off - on) / (again - on) == pytest.approx(power, abs=0.001)


def test_every_solver_of_the_air_conditioner_benchmark_matches_the_closed_form():
    units = air_conditioners.population(8)
    exact = [air_conditioners.exact(unit) for unit in units]
    for solve in air_conditioners.SOLVERS.values():
        assert solve(units) == pytest.approx(exact, abs=1e-3)


@settings(max_examples=25)
@given(
    st.lists(st.integers(-5, 5), min_size=1, max_size=8),
    st.sampled_from(list(ALL)),
    st.booleans(),
)
def test_crossings_of_a_broken_line_match_exact_arithmetic(slopes, solver, as_formula):
    level, x, expected = Fraction(1, 4), 0, []
    for start, slope in enumerate(slopes):
        if slope and 0 < (level - x) / slope < 1:
            expected.append(float(start + (level - x) / slope))
        x += slope
    events = [crosses((lambda x: x) if as_formula else "x", 0.25, tell("now"))]
    model = ALL[solver]({"x": "u"}, {"x": 0}, inputs={"u": 0}, events=events, sends=["now"])
    result = ds.run(model, until=len(slopes), inputs=[(t, "u", v) for t, v in enumerate(slopes)])
    assert times(result, "now") == pytest.approx(expected, abs=1e-9)


def floored(rates, initial):
    """Equations that read the floors of the states, kept in modes a, b, ..."""

    def shift(floor, by):
        def handler(s):
            s[floor] += by
            s[floor + "+1"] += by

        return handler

    modes, events = {}, []
    for floor, (name, value) in zip("ab", initial.items(), strict=False):
        modes |= {floor: math.floor(value), floor + "+1": math.floor(value) + 1}
        events += [rises(name, floor + "+1", shift(floor, 1)), below(name, floor, shift(floor, -1))]
    return ds.qss.System(rates, initial, modes=modes, events=events)


def test_a_legitimate_floor_quantised_system():
    result = ds.run(floored({"x": "b", "y": lambda a: -a}, {"x": 4.5, "y": 0.5}), until=20)
    events = sorted(times(result, "a")[1:] + times(result, "b")[1:])
    assert (events[:3], len(events)) == ([1 / 8, 3 / 8, 1 / 2], 103)


@pytest.mark.parametrize(
    ("rates", "initial", "limit"),
    [
        ({"x": lambda a: -0.5 - a}, {"x": 0}, 0),
        ({"x": lambda a, b: 1.5 * b - 0.5 * a, "y": lambda a: 1.5 - a}, {"x": 1.75, "y": 1}, 1),
    ],
)
def test_illegitimate_floor_quantised_systems_end_in_zeno_error(rates, initial, limit):
    with pytest.raises(ds.ZenoError) as caught:
        ds.run(floored(rates, initial), until=5)
    assert float(caught.value.time) == pytest.approx(limit, abs=1e-9)


@any_solver
def test_a_relay_without_hysteresis_ends_in_zeno_error(System):
    events = [rises("x", then={"push": -1}), falls("x", then={"push": 1})]
    with pytest.raises(ds.ZenoError, match="hysteresis"):
        ds.run(System({"x": "push"}, {"x": -1}, modes={"push": 1}, events=events), until=2)
