"""Signals, ``first``, ``wait_until``, and waits on ports among several tasks."""

import pytest

import devsio as ds
from tests.process.support import at, fails, play, within


def fed(model, inputs, **options):
    """The (time, value) pairs that the model sends."""
    return [(time, value) for time, _, value in ds.run(model, inputs=inputs, **options).outputs]


def test_receiving_with_a_timeout_in_a_loop_loses_nothing():
    @ds.atomic
    async def patient(jobs: ds.In, out: ds.Out):
        while True:
            with ds.move_on_after(10):
                out.send(await jobs.receive())

    times = [25, 26, 27, 37]  # the last is exactly at a deadline
    assert fed(patient(), [(t, "jobs", t) for t in times], until=99) == [(t, t) for t in times]


def test_run_goes_on_until_the_last_job_is_over():
    async def source():
        async with ds.open_nursery() as nursery:
            await ds.sleep(180)
            nursery.start_soon(ds.sleep, 1000)

    assert play(source).time == 1180


def test_tasks_that_share_a_port_get_one_message_each_in_order():
    @ds.atomic
    async def team(jobs: ds.In, out: ds.Out):
        async def member(name, patience):
            with ds.move_on_after(patience):
                out.send(name + await jobs.receive())

        async with ds.open_nursery() as nursery:
            for name, patience in ("a", 9), ("b", 1), ("c", 9), ("d", 9):
                nursery.start_soon(member, name, patience)

    inputs = [(2, "jobs", "1"), (2, "jobs", "2"), (3, "jobs", "3")]
    assert fed(team(), inputs) == [(2, "a1"), (2, "c2"), (3, "d3")]


def test_deadlines_strike_at_the_end_of_their_round():
    async def on_time():
        with ds.fail_after(5):
            await ds.sleep(5)
        with ds.fail_after(0):
            await ds.sleep(0)
        with ds.move_on_after(0) as scope:
            await ds.sleep(1)
        assert scope.cancelled_caught

    assert play(on_time).time == 5


def test_fire_wakes_those_who_wait_and_set_also_those_who_come_later():
    bell, heard = ds.Signal(), []

    async def listen(name):
        heard.append((name, await bell.wait(), ds.now()))

    def ring():
        assert bell.fire("ding") == 2

    play(
        at(0, listen, "a"),
        within(1, at(0, listen, "gone")),
        at(1, listen, "b"),
        at(2, ring),
        at(3, listen, "c"),
        at(4, bell.set, "on"),
        at(5, listen, "d"),
        at(6, bell.clear),
        at(7, listen, "never"),
    )
    assert heard == [("a", "ding", 2), ("b", "ding", 2), ("c", "on", 4), ("d", "on", 5)]
    assert not bell.is_set()


def test_tasks_that_wake_each_other_for_ever_are_reported():
    ball = ds.Signal()

    async def player():
        while True:
            ball.fire()
            await ball.wait()

    with pytest.raises(ds.ZenoError, match="model"):
        play(player, player)


@ds.atomic
async def either(a: ds.In, b: ds.In, out: ds.Out, *, start=0):
    await ds.sleep(start)
    for _ in range(2):
        out.send(await ds.first(a.receive, b=b.receive, late=lambda: ds.sleep(5)))


def test_first_cancels_the_losers():
    assert fed(either(), [(1, "b", "x")]) == [(1, {"b": "x"}), (6, {"late": None})]


def test_first_returns_all_that_finish_in_one_round():
    (time, results), _ = fed(either(), [(1, "b", "y"), (1, "a", "x")])
    assert (time, list(results.items())) == (1, [(0, "x"), ("b", "y")])


def test_first_takes_only_the_earliest_of_what_is_ready_already():
    inputs = [(1, "b", "y"), (1, "a", "x")]
    assert fed(either(start=2), inputs) == [(2, {0: "x"}), (2, {"b": "y"})]


def test_message_that_comes_as_a_sleep_wins_stays_in_the_port():
    assert fed(either(), [(5, "a", "x")]) == [(5, {"late": None}), (5, {0: "x"})]


def test_first_delivers_what_it_took_even_if_cancelled_meanwhile():
    store, scope, seen = ds.Store(), ds.CancelScope(), []

    async def chooser():
        with scope:
            seen.append(await ds.first(store.get, ds.sleep_forever))
            await ds.first(ds.sleep_forever)
        seen.append(scope.cancelled_caught)

    play(chooser, at(1, lambda: (store.put_nowait("x"), scope.cancel())))
    assert seen == [{0: "x"}, True]


def test_first_of_two_resources_holds_only_the_winner():
    left, right = ds.Resource(), ds.Resource()

    async def choose():
        (request,) = (await ds.first(left.request, right.request)).values()
        assert (request.resource, ds.now()) == (right, 3)

    play(at(0, left.use, 5), at(0, right.use, 3), at(1, choose))
    assert (left.in_use, right.in_use) == (0, 1)


def test_error_of_a_branch_is_not_wrapped():
    async def broken():
        await ds.sleep(1)
        raise KeyError("k")

    async def race():
        with pytest.raises(KeyError) as caught:
            await ds.first(broken, ds.sleep_forever, ok=lambda: ds.sleep(1))
        assert "{'ok': None}" in caught.value.__notes__[0]

    assert play(race).time == 1


def test_mistakes_with_first_and_wait_until():
    async def forgetful(function):
        function(ds.sleep_forever)
        await ds.sleep(1)

    fails("not yet called", at(0, ds.first))
    fails("not yet called", at(0, lambda: ds.first(ds.sleep(1))))
    fails("not yet called", at(0, lambda: ds.first(forgetful(None))))
    fails("cannot be awaited", at(0, ds.first, lambda: 3))
    fails("not awaited", at(0, forgetful, ds.first))
    fails("not awaited", at(0, forgetful, ds.wait_until))
    fails("plain function", at(0, ds.wait_until, True))
    fails("only in a model's own code", at(0, ds.wait_until, lambda: ds.rng().random()))


def test_condition_holds_on_return_and_waiters_are_served_in_order():
    stock, served = [], []

    async def want(name):
        await ds.wait_until(lambda: stock)
        served.append((name, stock.pop(), ds.now()))

    async def tease():  # wakes "a", and takes the item back before that runs
        stock.append("gone")

    async def supply_and_compete():
        stock.append(3)
        await want("late")

    play(
        *(at(0, want, name) for name in "abc"),
        at(1, tease),
        at(1, stock.clear),
        at(2, stock.extend, [2, 1]),
        at(3, supply_and_compete),
    )
    assert served == [("a", 1, 2), ("b", 2, 2), ("c", 3, 3)]


@pytest.mark.parametrize("translate", [None, str])
def test_condition_sees_mail_that_no_task_waits_for(translate):
    @ds.atomic
    async def batcher(jobs: ds.In, out: ds.Out):
        while True:
            await ds.wait_until(lambda: len(jobs) >= 3)
            out.send(len(await jobs.receive_all()))

    top = ds.Coupled("top", outputs=["out"])
    source, batch = top.add(ds.blocks.generator(count=7)), top.add(batcher())
    top.connect(source.out, batch.jobs, translate=translate)
    top.connect(batch.out, top.out)
    assert fed(top, []) == [(3, 3), (6, 3)]


def test_condition_is_tested_only_for_its_own_model_and_only_while_awaited():
    tests = []

    @ds.atomic
    async def watcher():
        with ds.move_on_after(50):
            await ds.wait_until(lambda: tests.append(ds.now()))
        for _ in range(10):
            await ds.sleep(1)

    top = ds.Coupled("top")
    top.add(watcher())
    top.add(ds.blocks.generator(count=100))
    ds.run(top)
    assert set(tests) == {0}


def test_error_in_a_condition_is_raised_by_its_wait():
    divisor, caught = [1], []

    async def watch():
        try:
            await ds.wait_until(lambda: 1 / divisor[0] > 5)
        except ZeroDivisionError:
            caught.append(ds.now())

    play(watch, watch, at(2, divisor.__setitem__, 0, 0))
    assert caught == [2, 2]
