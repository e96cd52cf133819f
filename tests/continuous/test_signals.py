import math

import pytest
from scipy import signal

import devsio as ds
from devsio.formalisms import signals
from devsio.formalisms.qss import Segment
from tests.continuous.support import SPRING, sent, times, worst


def chain(*blocks):
    top = ds.Coupled("top", outputs=["y"])
    for block in blocks:
        top.add(block)
    for source, target in zip(blocks, blocks[1:], strict=False):  # noqa: RUF007
        top.connect(source.y, target.u)
    top.connect(blocks[-1].y, top.y)
    return top


def samples(top, until):
    moments, values = zip(*sent(ds.run(top, until=until), "y"), strict=True)
    return [float(time) for time in moments], values


def test_sources():
    assert sent(ds.run(signals.constant("on")), "y") == [(0, "on")]
    assert sent(ds.run(signals.step("250ms", 1, 5)), "y") == [(0, 1), (0.25, 5)]
    assert sent(ds.run(signals.step()), "y") == [(0, 1)]
    ramp = chain(signals.ramp(2, at=1, initial=5), signals.gain(-1), signals.sample(0.5))
    assert samples(ramp, 2)[1] == (-5, -5, -5, -6, -7)


def test_a_sample_at_the_instant_of_a_jump_takes_the_new_value():
    top = chain(signals.step(1), signals.sample(1))
    assert sent(ds.run(top, until=2), "y") == [(0, 0), (1, 1), (2, 1)]
    late = chain(signals.step(1), signals.gain(2), signals.sample(1, offset=1))
    assert sent(ds.run(late, until=2), "y") == [(1, 0), (1, 2), (2, 2)]


@pytest.mark.parametrize(("method", "steps"), [("qss1", 2706), ("qss2", 151), ("qss3", None)])
def test_a_diagram_of_the_spring_equals_its_equations(method, steps):
    top = ds.Coupled("top", outputs=["y", "step"])
    x, v = (top.add(signals.integrator(method=method)) for _ in range(2))
    force, total = top.add(signals.constant(1)), top.add(signals.sum("+--"))
    sampler = top.add(signals.sample(0.1))
    for source, target in zip((force, x, v), total.u, strict=True):
        top.connect(source.y, target)
    for source, target in ((total, v.u), (v, x.u), (x, sampler.u), (sampler, top.y)):
        top.connect(source.y, target)
    top.connect(x.y, top.step)
    top.connect(v.y, top.step)
    moments, values = samples(top, 20)
    assert worst(values, map(SPRING["x"], moments)) < 3e-3
    taken = len(sent(ds.run(top, until=20), "step"))
    assert taken == pytest.approx(steps, rel=0.05) if steps else taken < 100


def test_weights_of_a_sum():
    result = ds.run(signals.sum([2, -0.5]), inputs=[(1, "u[0]", 3), (2, "u[1]", 4), (3, "u[1]", 4)])
    assert sent(result, "y") == [(1, 6), (2, 4)]


@pytest.mark.parametrize("method", ["qss1", "qss2", "qss3"])
def test_a_function_stays_within_its_quantum(method):
    sine = signals.function(lambda u: math.sin(u), method=method, quantum=0.01)
    moments, values = samples(chain(signals.ramp(), sine, signals.sample(0.02)), 10)
    assert 0.001 < worst(values, map(math.sin, moments)) <= 0.0101


def test_a_function_waits_for_all_its_inputs():
    ratio = signals.function(lambda a, b: a / b)
    assert sent(ds.run(ratio, inputs=[(1, "a", 6), (2, "b", 3), (3, "a", 9)]), "y") == [
        (2, 2),
        (3, 3),
    ]


def test_a_threshold_with_hysteresis_switches_at_the_crossings_of_a_sine():
    sine = signals.function(lambda t: math.sin(t), method="qss3", quantum=1e-8)
    result = ds.run(chain(sine, signals.threshold(-0.5, 0.5, on="on", off="off")), until=7)
    assert [value for _, value in sent(result, "y")] == ["off", "on", "off", "on"]
    assert times(result, "y") == pytest.approx([k * math.pi / 6 for k in (0, 1, 7, 13)])


def test_a_threshold_without_hysteresis_switches_once_for_each_crossing():
    inputs = [(0, "u", Segment(2, -3, 1)), (5, "u", -1), (6, "u", 0)]
    result = ds.run(signals.threshold(0), inputs=inputs)
    assert sent(result, "y") == [(0, True), (1, False), (2, True), (5, False)]


def test_a_relay_loop_without_hysteresis_slides_within_the_integrators_quantum():
    top = ds.Coupled("top")
    level, relay = top.add(signals.integrator(-1)), top.add(signals.threshold(0, on=-1, off=1))
    top.connect(level.y, relay.u)
    top.connect(relay.y, level.u)
    seen = ds.run(top, until=1.5, observe=[ds.every(0.01, "top.integrator.y")]).observed
    assert max(map(abs, seen["top.integrator.y"].values[101:])) <= 1.001e-3


def controlled(controller, start=0):
    top = ds.Coupled("top", inputs=["setpoint"], outputs=["y", "drive"])
    equations = {"x": lambda x, u: u - x}
    plant = top.add(ds.qss.System(equations, {"x": start}, inputs={"u": 0.0}, quantum=1e-5))
    top.add(controller)
    sampler = top.add(signals.sample(0.1))
    top.connect(top.setpoint, controller.setpoint)
    top.connect(controller.y, plant.u)
    top.connect(controller.y, top.drive)
    top.connect(plant.x, controller.measured)
    top.connect(plant.x, sampler.u)
    top.connect(sampler.y, top.y)
    return top


def test_pid_loop_matches_its_transfer_function():
    kp, ki, kd, lag = 2, 3, 0.5, 0.2
    moments, values = samples(
        controlled(signals.pid(kp, ki, kd, lag=lag, setpoint=1, quantum=1e-5)), 5
    )
    # x/r = (kp s + ki)(lag s + 1) / (s (s + 1)(lag s + 1) + (kp s + ki)(lag s + 1) + kd s²)
    over = [kp * lag, kp + ki * lag, ki]
    under = [lag, 1 + lag + over[0] + kd, 1 + over[1], over[2]]
    assert worst(values, signal.step((over, under), T=moments)[1]) < 2e-4


def test_pid_has_no_kick_at_the_start():
    top = controlled(signals.pid(1, kd=5, setpoint=20), start=20)
    assert sent(ds.run(top, until=0), "drive") == [(0, 0)]


def test_pid_respects_its_limits_and_does_not_wind_up():
    top = controlled(signals.pid(2, 2, setpoint=5, limits=(0, 1)))
    result = ds.run(top, until=36, inputs=[(30, "setpoint", 0.5)])
    assert {0, 1} <= {round(value, 2) for _, value in sent(result, "drive")}
    assert all(0 <= value <= 1 for _, value in sent(result, "drive"))
    assert sent(result, "y")[-1][1] == pytest.approx(0.5, abs=0.01)


def test_every_block_has_the_probe_y():
    top = chain(signals.ramp(), signals.gain(2), signals.integrator(), signals.threshold(3))
    seen = ds.run(top, until=2, observe=[ds.at_end("top.*.y")]).observed
    assert [series.values[-1] for series in seen.values()] == [2, 4, pytest.approx(4), True]


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: signals.sum("+*"),
        lambda: signals.sum(2),
        lambda: signals.gain(math.nan),
        lambda: signals.threshold(2, 1),
        lambda: signals.sample(0),
        lambda: signals.sample(1, offset=-1),
        lambda: signals.integrator(method="liqss1"),
        lambda: signals.integrator(quantum=0),
        lambda: signals.function(lambda y: y),
        lambda: signals.pid(1, limits=(1, 0)),
        lambda: signals.pid(1, lag=0),
    ],
)
def test_mistakes_are_refused(mistake):
    with pytest.raises(ds.UsageError):
        mistake()
