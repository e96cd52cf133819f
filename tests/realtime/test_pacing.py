import itertools
import math
import statistics
import threading
import time

import pytest
import trio
from hypothesis import given
from hypothesis import strategies as st

import devsio as ds
from devsio.realtime import pacing, timer
from devsio.realtime.lateness import Histogram
from tests.realtime.models import echo, run, ticker, ticker_and_echo, timed


def stalling(clock, ticks, at=30, stall=0.05):
    """10 ms ticks that note the wall time, one of which takes long."""

    def on_tick(number):
        ticks.append(trio.current_time())
        if number == at:
            clock.jump(stall)

    return {"period": 0.01, "on_tick": on_tick}


@pytest.mark.parametrize("speed", [0.5, 1, 60])
async def test_deadlines_are_absolute_and_scale_with_speed(autojump_clock, speed):
    ticks = []
    model = ticker(period=0.1, on_tick=lambda _: ticks.append(trio.current_time()))
    result = await run(model, 60.05, realtime=ds.RealTime(speed=speed, tolerance=0))
    assert ticks == pytest.approx([n / 10 / speed for n in range(1, 601)], abs=1e-9)
    assert trio.current_time() == pytest.approx(60.05 / speed)
    assert result.time == 60.05
    assert result.outputs == ds.run(ticker(period=0.1), 60.05).outputs
    assert (result.lateness.count, result.lateness.misses) == (600, 0)


async def test_raise_reports_the_lag(autojump_clock):
    model = ticker(**stalling(autojump_clock, []))
    with pytest.raises(ds.LateError, match=r"t=0\.31 began 40 ms late") as caught:
        await run(model, 1, realtime=ds.RealTime(on_late="raise"))
    assert (caught.value.time, caught.value.lateness) == (0.31, pytest.approx(0.04))


@pytest.mark.parametrize(("policy", "reports"), [("catch_up", 0), ("warn", 1)])
async def test_catching_up_gives_every_tick_and_ends_on_time(
    autojump_clock, caplog, policy, reports
):
    ticks = []
    settings = ds.RealTime(on_late=policy, tolerance="15ms")
    result = await run(ticker(**stalling(autojump_clock, ticks)), 1, realtime=settings)
    assert timed(result) == [(n / 100, n) for n in range(1, 101)]
    assert ticks[29:36] == pytest.approx([0.30, *[0.35] * 5, 0.36])
    assert ticks[-1] == pytest.approx(1)
    late = result.lateness
    assert (late.misses, late.median, late.slipped) == (3, 0, 0)
    assert (late.max, late.mean) == pytest.approx((0.04, 0.001))
    assert late.p99 == pytest.approx(0.03, rel=0.011)
    assert len(caplog.messages) == reports
    assert all("t=0.31 began 40 ms late" in message for message in caplog.messages)


async def test_slip_moves_the_origin_instead_of_hurrying(autojump_clock):
    ticks = []
    model = ticker(**stalling(autojump_clock, ticks))
    result = await run(model, 1, realtime=ds.RealTime(on_late="slip"))
    assert ticks[29:33] == pytest.approx([0.30, 0.35, 0.36, 0.37])
    assert (ticks[-1], result.lateness.slipped) == pytest.approx((1.04, 0.04))
    assert result.lateness.misses == 1


@pytest.mark.parametrize(("policy", "stamp"), [("catch_up", 0.35), ("slip", 0.31)])
async def test_an_input_is_read_while_the_run_is_late(autojump_clock, policy, stamp):
    async def device(link):
        await trio.sleep(0.32)  # falls inside the stall, so it runs when that is over
        link.inject("rx", "in the stall")

    model = ticker_and_echo(**stalling(autojump_clock, []))
    result = await run(model, 1, realtime=ds.RealTime(on_late=policy), devices=[device])
    assert timed(result, "tx") == [(stamp, "in the stall")]


@pytest.mark.parametrize("model", [echo(), ticker_and_echo(period=10)], ids=["idle", "far off"])
async def test_an_input_is_handled_at_once(autojump_clock, model):
    answers = []

    async def device(link):
        await trio.sleep(0.1)
        link.inject("rx", "hello")
        async for event in link.outputs("tx"):
            answers.append((trio.current_time(), event))
            link.stop()

    result = await run(model, devices=[device])
    assert answers == [(0.1, (0.1, "tx", "hello"))]
    assert (result.time, result.stopped) == (0.1, True)


async def test_without_devices_a_run_ends_when_nothing_is_due(autojump_clock):
    result = await run(echo(), realtime=True, inputs=[(2, "rx", 1)])
    assert (result.time, trio.current_time()) == (2, 2)


async def test_until_is_inclusive_and_a_later_input_waits_for_the_next_run(autojump_clock):
    async def device(link):
        for moment in (5, 5.5):
            await trio.sleep_until(moment)
            link.inject("rx", moment)

    async with ds.open_simulation(echo(), devices=[device]) as sim:
        assert timed(await sim.run(5)) == [(5, 5)]
        await trio.sleep(1)
        assert timed(await sim.run(5.2)) == [(5, 5)]
        assert timed(await sim.run(9)) == [(5, 5), (5.5, 5.5)]
        assert trio.current_time() == 9


async def test_pause_holds_the_clock_and_is_not_lateness(autojump_clock):
    ticks = []
    model = ticker_and_echo(on_tick=lambda _: ticks.append(trio.current_time()))
    async with ds.open_simulation(model, realtime=True) as sim, trio.open_nursery() as nursery:
        nursery.start_soon(sim.run, 4)
        await trio.sleep(2.5)
        sim.driver.pause()
        await trio.sleep(50)
        sim.inject("rx", "while paused")
        await trio.sleep(50)
        assert (sim.driver.paused, sim.driver.now(), timed(sim.result(), "tx")) == (True, 2.5, [])
        sim.driver.resume()
    assert ticks == [1, 2, 103, 104]
    assert timed(sim.result(), "tx") == [(2.5, "while paused")]
    assert sim.result().lateness.max == 0


async def test_step_waits_for_its_round_and_inject_wakes_a_waiting_run(autojump_clock):
    async with ds.open_simulation(ticker_and_echo(period=10), realtime=True) as sim:
        assert await sim.step()
        assert (sim.time, trio.current_time()) == (10, 10)
        async with trio.open_nursery() as nursery:
            nursery.start_soon(sim.run, 19)
            await trio.sleep(1)
            sim.inject("rx", "later", at=13)
            await trio.sleep(2.5)
            assert timed(sim.result(), "tx") == [(13, "later")]


async def test_others_go_on_while_a_model_is_outside(autojump_clock):
    @ds.atomic
    async def caller(out: ds.Out):
        await ds.sleep(1)
        async with ds.outside():
            await trio.sleep(2.5)
        out.send("back")

    top = ds.Coupled("top", outputs=["out"])
    for model in (caller(), ticker()):
        top.connect(top.add(model).out, top.out)
    expected = [(1, 1), (2, 2), (3, 3), (3.5, "back"), (4, 4)]
    assert timed(await run(top, 4, realtime=True)) == expected
    assert timed(await run(caller(), realtime=True)) == [(3.5, "back")]


async def test_a_model_may_stop_the_run(autojump_clock):
    model = ticker(on_tick=lambda number: number == 3 and ds.stop())
    result = await run(model, 100, realtime=True)
    assert (result.time, trio.current_time(), len(result.outputs)) == (3, 3, 3)


@pytest.fixture(params=["best", "busy", "portable"])
def settings(request, monkeypatch):
    if request.param == "portable":
        monkeypatch.setattr(pacing, "open_timer", lambda busy: timer.NappingTimer())
    return ds.RealTime(on_late="catch_up", busy=request.param == "busy")


def test_on_the_real_clock_no_tick_is_early_and_stamps_never_decrease(settings):
    origins, ticks, sent = [], [], itertools.count()

    def hammer(link):
        for _ in range(100):
            time.sleep(0.00097)
            link.inject("rx", next(sent))
        link.stop()

    async def device(link):
        origins.append(trio.current_time())  # the clock starts after this
        await trio.to_thread.run_sync(hammer, link)

    model = ticker_and_echo(period=0.001, on_tick=lambda _: ticks.append(trio.current_time()))
    result = ds.run(model, realtime=settings, devices=[device])
    assert len(ticks) > 50
    assert all(wall >= origins[0] + n / 1000 for n, wall in enumerate(ticks, 1))
    stamps, numbers = zip(*timed(result, "tx"), strict=True)
    assert numbers == tuple(range(100))
    assert list(stamps) == sorted(stamps)
    assert stamps[-1] > 0.09


@pytest.mark.parametrize("kind", [timer.NappingTimer, timer.BusyTimer, None])
async def test_timers_are_never_early_and_a_thread_can_wake_them(kind):
    sleeper = kind() if kind else timer.open_timer(busy=False)
    for delay in (0, 0.0001, 0.0003, 0.001, 0.004):
        deadline = trio.current_time() + delay
        await sleeper.wait(deadline)
        assert trio.current_time() >= deadline - sleeper.lead - 1e-5
        assert sleeper.spin(deadline) >= 0
        assert trio.current_time() >= deadline
    waker = threading.Timer(0.01, sleeper.wake)
    waker.start()
    with trio.fail_after(60):
        await sleeper.wait(math.inf)
    waker.join()
    sleeper.close()


def test_an_idle_run_does_not_spin():
    before = time.process_time()
    ds.run(echo(), until=0.5, realtime=True)
    assert time.process_time() - before < 0.25


@given(st.lists(st.floats(1e-8, 1e4), min_size=1))
def test_the_histogram_agrees_with_sorting(samples):
    histogram = Histogram()
    for sample in samples:
        histogram.add(sample)
    late, ordered = histogram.summary(), sorted(samples)
    p99 = ordered[-(-99 * len(samples) // 100) - 1]
    for estimate, exact in [(late.median, statistics.median_low(samples)), (late.p99, p99)]:
        assert exact * (1 - 1e-9) <= estimate <= exact * 1.0101
    assert (late.max, late.count) == (ordered[-1], len(samples))


def test_the_histogram_is_bounded():
    histogram = Histogram()
    for number in range(50_000):
        histogram.add(1e-9 * 1.0005**number)
    assert len(histogram._bins) < 2600


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"speed": 0}, "speed"),
        ({"speed": math.inf}, "leave realtime out"),
        ({"speed": "fast"}, "speed"),
        ({"tolerance": -1}, "tolerance"),
        ({"tolerance": math.nan}, "tolerance"),
        ({"on_late": "catchup"}, "Did you mean 'catch_up'"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(ds.UsageError, match=message):
        ds.RealTime(**options)


def test_a_bare_number_is_not_a_speed():
    with pytest.raises(ds.UsageError, match=r"RealTime\(speed"):
        ds.run(echo(), realtime=10)
