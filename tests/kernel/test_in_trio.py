"""open_simulation among other trio code, ds.outside(), and interruption."""

import asyncio
import concurrent.futures
import gc
import signal
import time

import pytest
import trio

import devsio as ds
from devsio.kernel.trio_private import abort_function_of, innermost_scope_of
from tests.kernel.helpers import chain, echo, outputs, ticker, together


@ds.atomic
async def tidy(log, period=1):
    try:
        while True:
            await ds.sleep(period)
    finally:
        log.append("tidied")


async def test_each_model_is_a_trio_task_that_ends_with_the_block():
    async with ds.open_simulation(together(ticker(1), ticker(1), ds.Atomic())) as sim:
        tasks = {task.name: task for task in sim.nursery.child_tasks}
        assert sorted(tasks) == ["top.Atomic", "top.ticker", "top.ticker_2"]
        frames = [frame.f_code.co_name for frame, _ in tasks["top.ticker"].iter_await_frames()]
        assert "ticker" in frames
    assert all(task.coro.cr_frame is None for task in tasks.values())
    with pytest.raises(ds.UsageError, match="has ended"):
        await sim.step()


async def test_stepping_and_injecting():
    async with ds.open_simulation(chain(echo(), echo())) as sim:
        sim.inject("inp", "now")
        sim.inject("inp", "later", at="1.5s")
        assert [await sim.step(), await sim.step()] == [True, True]
        assert sim.result().outputs == []
        await sim.step()
        assert (sim.result().outputs, sim.next_time) == ([(0, "out", "now")], 1.5)
        assert [event.value for event in (await sim.run(until=5)).outputs] == ["now", "later"]
        assert not await sim.step()
        with pytest.raises(ds.TimeError, match="reads 5"):
            sim.inject("inp", 1, at=4)
        with pytest.raises(ds.TimeError, match="reads 5"):
            await sim.run(until=4)
        with pytest.raises(ds.UsageError):
            ds.now()


async def test_an_error_of_the_block_comes_out_as_it_is():
    log = []
    with pytest.raises(KeyError):
        async with ds.open_simulation(tidy(log)):
            raise KeyError
    assert log == ["tidied"]


async def test_an_outer_cancel_scope_stops_an_endless_run():
    log = []
    with trio.move_on_after(0.02) as scope:
        async with ds.open_simulation(tidy(log)) as sim:
            await sim.run()
    assert scope.cancelled_caught
    assert log == ["tidied"]


async def test_a_cancelled_run_can_be_taken_up_again():
    release = trio.Event()

    @ds.atomic
    async def slow(out: ds.Out):
        await ds.sleep(1)
        async with ds.outside():
            scope.cancel()
            await release.wait()
        out.send("back")

    async with ds.open_simulation(slow()) as sim:
        with trio.CancelScope() as scope:
            await sim.run()
        release.set()
        assert (await sim.run()).outputs == [(1, "out", "back")]


@pytest.mark.parametrize("stuck", [False, True])
def test_ctrl_c_stops_even_a_model_that_never_waits(stuck):
    @ds.atomic
    async def culprit():
        await ds.sleep(3)
        signal.raise_signal(signal.SIGINT)
        while stuck:
            pass

    log = []
    with pytest.raises(KeyboardInterrupt):
        ds.run(together(tidy(log), culprit()))
    assert log == ["tidied"]


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs interval timers")
def test_ctrl_c_at_any_moment_ends_cleanly():
    @ds.atomic
    async def alarm(delay):
        signal.setitimer(signal.ITIMER_VIRTUAL, delay)

    before = signal.signal(signal.SIGVTALRM, lambda *_: signal.raise_signal(signal.SIGINT))
    try:
        for attempt in range(40):
            log = []
            model = together(tidy(log), chain(ticker(0.3), echo()), alarm(0.001 + attempt / 1e4))
            with pytest.raises(KeyboardInterrupt):
                ds.run(model)
            assert log == ["tidied"]
    finally:
        signal.signal(signal.SIGVTALRM, before)


def test_run_works_where_asyncio_is_running():
    async def notebook():
        return outputs(ticker(1), until=2)

    assert asyncio.run(notebook()) == [(1, 1), (2, 1)]


def test_run_works_inside_a_model():
    @ds.atomic
    async def planner(out: ds.Out):
        await ds.sleep(1)
        out.send((ds.run(ticker(1), until=50).time, ds.now()))

    assert outputs(planner()) == [(1, (50, 1))]


def test_runs_in_several_threads_do_not_mix():
    before = gc.get_threshold()
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        counts = pool.map(lambda period: len(outputs(ticker(period), 24_000)), [1, 2, 3, 4])
    assert list(counts) == [24_000, 12_000, 8000, 6000]
    assert gc.get_threshold() == before


def test_the_clock_stands_still_for_a_thread():
    @ds.atomic
    async def threaded(out: ds.Out):
        await ds.sleep(1)
        async with ds.outside():
            await trio.to_thread.run_sync(time.sleep, 0.05)
            out.send(trio.lowlevel.current_task().name)
        out.send(ds.now())

    top = chain(threaded())
    top.connect(top.add(ticker(300)).out, top.out)
    assert outputs(top, 300) == [(1, "top.threaded"), (1, 1), (300, 1)]


def test_outside_keeps_the_order_of_models_and_tasks():
    order = []

    async def visit(name, pause):
        async with ds.outside(), ds.outside(), trio.open_nursery() as nursery:
            nursery.start_soon(trio.sleep, pause)
        order.append(name)

    @ds.atomic
    async def visitor(name, pause):
        await ds.sleep(1)
        async with ds.open_nursery() as nursery:
            nursery.start_soon(visit, name.upper(), pause)
            await visit(name, pause)

    ds.run(together(visitor("a", 0.02), visitor("b", 0)))
    assert order == ["a", "b", "A", "B"]


def test_an_error_in_outside_is_the_models():
    @ds.atomic
    async def reader():
        async with ds.outside():
            await trio.Path("/no/such/file").read_text()

    with pytest.raises(ds.ModelError) as caught:
        ds.run(reader())
    assert type(caught.value.__cause__) is FileNotFoundError


async def test_cancelling_reaches_into_outside_and_cleanup_may_use_it():
    log = []

    @ds.atomic
    async def hanging():
        try:
            async with ds.outside():
                scope.cancel()
                await trio.sleep_forever()
        finally:
            async with ds.outside():
                await trio.sleep(0.001)
            log.append("closed")

    with trio.CancelScope() as scope:
        async with ds.open_simulation(hanging()):
            pass
    assert (log, scope.cancelled_caught) == (["closed"], True)


async def test_trios_private_names_still_mean_what_we_take_them_to():
    task = trio.lowlevel.current_task()
    members = innermost_scope_of(task)
    with trio.CancelScope():
        assert task not in members
    assert task in members

    def abort(_):
        raise AssertionError

    waiting = trio.lowlevel.wait_task_rescheduled(abort)
    assert abort_function_of(waiting.send(None)) is abort
    waiting.close()
