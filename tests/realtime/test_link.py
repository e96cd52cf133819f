import signal
import subprocess
import sys
import textwrap

import pytest
import trio

import devsio as ds
from tests.realtime.models import echo, run, ticker, timed


@ds.atomic
async def burst(out: ds.Out, *, count):
    for number in range(count):
        out.send(number)


def collector(taken, pause=0.0, **limits):
    async def device(link):
        link.limit(**limits)
        async for event in link.outputs("out", last=[("out", "safe")]):
            taken.append(event.value)
            await trio.sleep(pause)

    return device


async def test_the_clock_starts_when_the_devices_are_open(autojump_clock):
    async def slow(link, task_status):
        link.inject("rx", "early")
        await trio.sleep(7)
        task_status.started()
        await trio.sleep(1)
        link.inject("rx", link.now())

    assert timed(await run(echo(), 2, devices=[slow])) == [(0, "early"), (1, 1)]
    assert trio.current_time() == 9


async def test_a_device_that_asks_late_misses_no_output(autojump_clock):
    taken = []

    async def late(link):
        await trio.sleep(2.5)
        taken.extend([event.value async for event in link.outputs()])

    await run(ticker(), 4, devices=[late])
    assert taken == [1, 2, 3, 4]


async def test_a_loop_that_was_left_stops_collecting(autojump_clock):
    async def once(link):
        link.limit(2)
        await anext(link.outputs("out"))
        await trio.sleep_forever()

    result = await run(ticker(), 10, devices=[once, once])
    assert list(map(str, result.devices)) == [
        "once: closed, 0 in, 1 out",
        "once #2: closed, 0 in, 1 out",
    ]
    assert trio.current_time() == 10


async def test_a_slow_device_never_stalls_the_clock_and_still_gets_its_safe_state(
    autojump_clock, caplog
):
    taken = []
    result = await run(ticker(period=0.1), 10, devices=[collector(taken, pause=1)])
    assert (len(result.outputs), result.lateness.max) == (100, 0)
    assert taken == [*range(1, 13), "safe"]  # it had the ten seconds of the run, and two more
    assert result.devices[0].dropped == 88
    assert "dropped 88" in caplog.text


async def test_a_dead_device_is_left_behind_and_reported(autojump_clock, caplog):
    await run(ticker(), 3, devices=[collector([], pause=1e6)])
    assert trio.current_time() == 7
    assert "safe state was not sent" in caplog.text


@pytest.mark.parametrize(
    ("policy", "kept"), [("drop_oldest", [7, 8, 9]), ("drop_newest", [0, 1, 2])]
)
async def test_overflow_is_counted_in_both_directions(autojump_clock, caplog, policy, kept):
    async def flood(link):
        link.limit(3, policy)
        for number in range(10):
            link.inject("rx", number)

    inward = await run(echo(), 1, devices=[flood])
    assert [event.value for event in inward.outputs] == kept
    taken = []
    outward = await run(
        burst(count=10), 1, devices=[collector(taken, queue_size=3, overflow=policy)]
    )
    assert taken == [*kept, "safe"]
    assert inward.devices[0].dropped == outward.devices[0].dropped == 7
    assert ["input queue" in caplog.messages[0], "output queue" in caplog.messages[1]] == [True] * 2


async def test_by_default_overflow_ends_the_run(autojump_clock):
    taken = []
    with pytest.raises(ds.DeviceError, match="output queue is full, at 3"):
        await run(burst(count=10), 1, devices=[collector(taken, queue_size=3)])
    assert taken == [0, 1, 2, "safe"]


async def test_put_waits_for_room(autojump_clock):
    async def source(link):
        link.limit(2)
        for number in range(50):
            await link.put("rx", number)
        link.detach()

    result = await run(echo(), devices=[source])
    assert [event.value for event in result.outputs] == list(range(50))


def test_a_run_that_is_always_late_does_not_starve_a_healthy_device():
    taken = []

    async def device(link):
        link.limit(200)
        async for event in link.outputs():
            await trio.lowlevel.checkpoint()  # as a write to a socket does
            taken.append(event.value)

    ds.run(ticker(), 1500, realtime=ds.RealTime(speed=1e9, on_late="catch_up"), devices=[device])
    assert taken == list(range(1, 1501))


async def test_a_device_s_exception_ends_the_run_and_the_others_are_made_safe(autojump_clock):
    async def faulty(link):
        async with trio.open_nursery():
            await trio.sleep(2.5)
            raise OSError("cable \x1b[31m")

    taken = []
    with pytest.raises(ds.DeviceError, match=r"'faulty' failed: OSError: cable \\x1b") as caught:
        await run(ticker(), 100, devices=[faulty, collector(taken)])
    assert (caught.value.device, type(caught.value.__cause__)) == ("faulty", OSError)
    assert (taken, trio.current_time()) == ([1, 2, "safe"], 2.5)


async def test_safe_state_follows_a_model_s_error_and_an_outer_cancellation(autojump_clock):
    taken = []
    with pytest.raises(ds.ModelError):
        await run(ticker(on_tick=lambda number: 1 / (3 - number)), devices=[collector(taken)])
    with trio.move_on_after(2.5) as scope:
        await run(ticker(), devices=[collector(taken, pause=0.9)])
    assert (taken, scope.cancelled_caught) == ([1, 2, "safe"] * 2, True)


async def test_code_after_the_loop_runs(autojump_clock):
    done = []

    async def device(link):
        async for _ in link.outputs():
            pass
        await trio.sleep(0.1)
        done.append("closed")

    await run(ticker(), 2, devices=[device])
    assert done == ["closed"]


async def idle(link):
    pass


async def mistyped(link):
    link.inject("rxx", 1)


@pytest.mark.parametrize(
    ("devices", "error", "message"),
    [
        (idle, ds.UsageError, "must be a list"),
        (["tcp://127.0.0.1:1"], ds.UsageError, "from_url"),
        ([ds.devices.Keyboard], ds.UsageError, "instance"),
        ([lambda link: None], ds.DeviceError, "not async"),
        ([mistyped], ds.DeviceError, "Did you mean 'rx'"),
    ],
)
def test_mistakes(devices, error, message):
    with pytest.raises(error, match=message):
        ds.run(echo(), 60, devices=devices)


PROGRAM = """
    import os, signal, sys
    import devsio as ds

    number, where = int(sys.argv[1]), sys.argv[2]

    @ds.atomic
    async def model(out: ds.Out):
        out.send("on")
        await ds.sleep(0.05)
        if where == "stuck model":
            signal.raise_signal(number)
            while True:
                pass

    async def device(link):
        async for event in link.outputs(last=[("out", "off")]):
            if where == "device" and event.value == "on":
                signal.raise_signal(number)
            print(event.value, flush=True)

    ds.run(model(), realtime=ds.RealTime(on_late="catch_up"), devices=[device])
"""


@pytest.mark.parametrize("where", ["idle", "device", "stuck model"])
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, -2), (signal.SIGTERM, 143)])
def test_safe_state_is_sent_wherever_a_signal_lands(number, status, where):
    command = [sys.executable, "-c", textwrap.dedent(PROGRAM), str(int(number)), where]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"on\n"
        if where == "idle":
            process.send_signal(number)
        assert process.stdout.read() == b"off\n"
        assert process.wait() == status, process.stderr.read()


def test_signal_handlers_are_put_back():
    before = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    ds.run(echo(), 0, devices=[idle])
    assert [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)] == before
