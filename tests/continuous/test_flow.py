import functools
import math

import pytest

import devsio as ds
from devsio.formalisms.qss import above, below, falls, rises
from tests.continuous.support import sent, times, watch, worst

FLOWS = {
    "qss": functools.partial(ds.qss.Flow, method="qss3", quantum=1e-8),
    "ode": functools.partial(ds.ode.Flow, rtol=1e-9),
}
pytestmark = pytest.mark.parametrize("Flow", FLOWS.values(), ids=FLOWS)


@pytest.mark.parametrize(
    "floor", [falls("h"), below("h"), falls(lambda h: math.exp(h) - 1)], ids=repr
)
def test_ball_bounces_and_then_piles_up(Flow, floor):
    @ds.atomic
    async def ball(hit: ds.Out):
        flight = Flow({"h": "v", "v": -9.81}, {"h": 2, "v": 0})
        while True:
            await flight.until(floor)
            flight["v"] *= -0.5
            hit.send(flight["v"])

    first = math.sqrt(4 / 9.81)
    expected = [first * (3 - 2 * 0.5**n) for n in range(5)]
    assert times(ds.run(ball(), until=1.85), "hit") == pytest.approx(expected)
    with pytest.raises(ds.ZenoError) as caught:
        ds.run(ball(), until=3)
    assert float(caught.value.time) == pytest.approx(3 * first)


def test_until_ends_with_a_condition_a_message_or_a_timeout(Flow):
    full, stops = above("level", 10), []

    @ds.atomic
    async def tank(valve: ds.In):
        water = Flow({"level": "inflow"}, {"level": 0}, inputs={"inflow": 1.0})
        for _ in range(4):
            stop = await water.until(full, valve, timeout=3)
            bag = stop.bag.get(valve)
            stops.append((stop.condition, bag, stop.timed_out, stop.elapsed, water["level"]))
            if bag:
                water["inflow"] = bag[-1]

    ds.run(tank(), inputs=[(4, "valve", 3.0)], until=10)
    approx = pytest.approx
    assert stops == [
        (None, None, True, 3, approx(3)),
        (None, [3.0], False, 1, approx(4)),
        (full, None, False, approx(2), 10),
        (full, None, False, 0, 10),
    ]


@pytest.mark.parametrize("subject", ["x", lambda x: 2 * x], ids=["name", "formula"])
def test_waiting_again_finds_the_next_crossing(Flow, subject):
    @ds.atomic
    async def swing(out: ds.Out):
        flow = Flow({"x": "v", "v": lambda x: -x}, {"x": 1, "v": 0})
        for _ in range(2):
            await flow.until(falls(subject))
            out.send(None)

    assert times(ds.run(swing()), "out") == pytest.approx([math.pi / 2, 5 * math.pi / 2])


def test_a_flow_moves_while_its_model_sleeps_and_probes_change_nothing(Flow):
    read = []

    @ds.atomic
    async def cooling():
        cup = Flow({"heat": lambda heat: -heat}, {"heat": 1})
        await ds.sleep(1)
        await cup.until(falls("heat", 0.2))
        await ds.sleep_until(3)
        read.append(cup["heat"])

    moments, seen = watch(cooling(), 4, 0.1)
    assert worst(seen["heat"], (math.exp(-t) for t in moments)) < 1e-7
    ds.run(cooling())
    assert read[0] == read[1] == pytest.approx(math.exp(-3))


def test_handlers_run_without_ending_the_wait(Flow):
    @ds.atomic
    async def sawtooth(out: ds.Out):
        flow = Flow({"x": 1}, {"x": 0})
        await flow.until(rises("x", 1, then={"x": 0}), timeout=3.25)
        out.send(flow["x"])

    assert sent(ds.run(sawtooth()), "out") == [(3.25, pytest.approx(0.25))]


def test_cancelling_a_wait_forgets_its_conditions(Flow):
    @ds.atomic
    async def model(out: ds.Out):
        flow = Flow({"x": 1}, {"x": 0})
        with ds.move_on_after(1):
            await flow.until(rises("x", 2, then={"x": 0}))
        await ds.sleep(2)
        out.send(flow["x"])

    assert sent(ds.run(model()), "out") == [(3, pytest.approx(3))]


def test_another_task_may_change_the_flow_during_a_wait(Flow):
    @ds.atomic
    async def model(out: ds.Out):
        flow = Flow({"x": "rate"}, {"x": 0}, modes={"rate": 0})

        async def start():
            await ds.sleep(1)
            with pytest.raises(ds.UsageError, match="another task"):
                await flow.until(timeout=1)
            flow["rate"] = 2

        async with ds.open_nursery() as nursery:
            nursery.start_soon(start)
            await flow.until(rises("x", 4))
            out.send(None)

    assert times(ds.run(model(), until=9), "out") == pytest.approx([3])


def test_mistakes(Flow):
    checked = []

    @ds.atomic
    async def model():
        flow = Flow({"level": 1}, {"level": 0})
        with pytest.raises(ds.UsageError, match="Did you mean 'level'"):
            flow["levl"]
        with pytest.raises(ds.UsageError, match="Did you mean 'level'"):
            await flow.until(rises("levl"))
        with pytest.raises(ds.UsageError, match="expected a condition"):
            await flow.until(flow["level"] > 3)
        with pytest.raises(ds.TimeError):
            await flow.until(timeout=-1)
        checked.append(True)

    ds.run(model())
    assert checked
