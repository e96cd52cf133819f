"""The rules of a round, and the faults that other simulators are known for."""

import contextvars
import os
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest

import devsio as ds
from tests.kernel.helpers import at, bags, chain, echo, outputs, ticker, together


def funnel(*sources):
    top = ds.Coupled("top", inputs=["inp"], outputs=["out"])
    sink = top.add(bags())
    for source in map(top.add, sources):
        top.connect(source.out, sink.inp)
    top.connect(top.inp, sink.inp)
    top.connect(sink.out, top.out)
    return top


def test_tenths_meet_three_tenths_in_one_bag():
    seen = outputs(funnel(ticker(0.1, "A"), ticker(0.3, "B")), until=1)
    assert (seen[2][0], sorted(seen[2][1])) == (0.3, ["A", "B"])
    assert len(seen) == 10
    assert seen[9][0].as_fraction() == 1


def test_until_between_firings():
    result = ds.run(ticker(5), until=7)
    assert (result.outputs, result.time) == ([(5, "out", 1)], 7)


def test_until_includes_every_round_of_its_instant():
    assert outputs(chain(ticker(5), echo(), echo()), until=5) == [(5, 1)]


def test_bag_order_is_the_same_in_every_run():
    model = funnel(*(ticker(1, name) for name in "vwxyz"))
    assert {"".join(outputs(model, 1)[0][1]) for _ in range(100)} == {"vwxyz"}


@pytest.mark.parametrize("hash_seed", ["1", "2", "3"])
def test_order_and_random_numbers_do_not_depend_on_hashes(hash_seed):
    code = "from tests.kernel.test_cycle import *; print(fingerprint())"
    done = subprocess.run(
        [sys.executable, "-c", code],
        env={**os.environ, "PYTHONHASHSEED": hash_seed},
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stdout.strip() == fingerprint()


def fingerprint():
    return str(outputs(funnel(*(ticker(1, name) for name in "vwxyz"), drawer()), 1))


def test_a_bag_holds_held_over_mail_then_timers_then_inputs():
    @ds.atomic
    async def at_start(out: ds.Out):
        out.send("held over")

    @ds.atomic
    async def emitter(out: ds.Out):
        await ds.wait(timeout=0, emit=[(out, "emit")])

    @ds.atomic
    async def sleeper(out: ds.Out):
        await ds.sleep(0)
        out.send("sleep")

    model = funnel(sleeper(), emitter(), at_start())
    assert outputs(model, inputs=at((0, "input"))) == [(0, ["held over", "sleep", "emit", "input"])]


def test_a_timer_kept_across_an_input_collides_with_the_next():
    wakes = []

    @ds.atomic
    async def timer(inp: ds.In, out: ds.Out):
        left = 10
        while not wakes or not wakes[-1][1]:
            wake = await ds.wait(inp, timeout=left, emit=lambda: [(out, "ring")])
            wakes.append((wake.elapsed, wake.confluent, wake.bag[inp]))
            left -= wake.elapsed

    assert outputs(timer(), inputs=at((4, "a"), (10, "b"))) == [(10, "ring")]
    assert wakes == [(4, False, ["a"]), (6, True, ["b"])]


def test_wait_returns_waiting_messages_at_once_and_leaves_other_ports_alone():
    @ds.atomic
    async def late(inp: ds.In, other: ds.In, out: ds.Out):
        await ds.sleep(5)
        wake = await ds.wait(inp, timeout=0, emit=lambda: pytest.fail("it did not expire"))
        out.send((wake.timed_out, wake.elapsed, wake.bag == {inp: [1, 2]}, len(other)))

    inputs = [*at((1, 1), (2, 2)), (3, "other", 3)]
    assert outputs(late(), inputs=inputs) == [(5, (False, 0, True, 1))]


def test_a_long_backlog_keeps_its_order_however_it_is_taken():
    @ds.atomic
    async def backlog(inp: ds.In, out: ds.Out):
        await ds.sleep(1)
        out.send([await inp.receive() for _ in range(100)] + [inp.receive_nowait(), len(inp)])
        await ds.sleep(1)
        out.send(await inp.receive_all())
        with pytest.raises(ds.WouldBlock):
            inp.receive_nowait()

    inputs = at(*((0, number) for number in range(1000)), (1.5, 1000))
    assert outputs(backlog(), inputs=inputs) == [
        (1, [*range(101), 899]),
        (2, [*range(101, 1001)]),
    ]


def test_messages_of_a_deadlines_own_round_are_on_time():
    @ds.atomic
    async def patient(inp: ds.In, out: ds.Out):
        with ds.move_on_after(5) as scope:
            out.send([await inp.receive(), await inp.receive()])
            await inp.receive()
        out.send(scope.cancelled_caught)

    assert outputs(patient(), inputs=at((5, 1), (5, 2))) == [(5, [1, 2]), (5, True)]


def test_a_cancelled_timer_does_not_move_the_clock():
    @ds.atomic
    async def quick():
        with ds.move_on_after(100):
            await ds.sleep(1)

    assert ds.run(quick()).time == 1


def test_leftovers_are_accounted_for():
    @ds.atomic
    async def once(inp: ds.In, out: ds.Out):
        await inp.receive()

    result = ds.run(chain(once(), echo()), inputs=at((1, "a"), (1, "b"), (2, "c"), (3, "d")))
    assert result.unread == {"top.once.inp": 1}
    assert result.discarded == {"top.once.inp": 2}
    assert result.blocked == {"top.echo": "inp"}


def test_stop_finishes_the_instant():
    @ds.atomic
    async def stopper(inp: ds.In, out: ds.Out):
        out.send(await inp.receive())
        ds.stop()

    result = ds.run(chain(ticker(3), stopper(), echo()), until=100)
    assert (result.time, result.stopped, result.outputs) == (3, True, [(3, "out", 1)])


@ds.atomic
async def drawer(out: ds.Out):
    out.send(ds.rng().random())


def test_random_streams_follow_the_seed_and_the_path_alone():
    def draws(seed, *names):
        top = ds.Coupled("top", outputs=names)
        for name in names:
            top.connect(top.add(drawer(), name=name).out, top[name])
        result = ds.run(top, seed=seed)
        return {port: value for _, port, value in result.outputs}, result.seed

    both, seed = draws(None, "a", "b")
    assert both["a"] != both["b"]
    assert draws(seed, "b")[0]["b"] == both["b"] != draws(seed + 1, "b")[0]["b"]


def test_each_model_has_its_own_context_variables():
    variable, seen = contextvars.ContextVar("variable"), []

    @ds.atomic
    async def keeper(value):
        variable.set(value)
        await ds.sleep(1)
        seen.append(variable.get())

    ds.run(together(keeper(1), keeper(2)))
    assert seen == [1, 2]


def echoing_pair():
    top = ds.Coupled("top", inputs=["inp"])
    ping, pong = top.add(echo(), name="ping"), top.add(echo(), name="pong")
    top.add(ticker(1))
    top.connect(top.inp, ping.inp)
    top.connect(ping.out, pong.inp)
    top.connect(pong.out, ping.inp)
    return top


def test_an_echo_with_no_delay_is_zeno():
    with pytest.raises(ds.ZenoError, match=r"round 99999: top.pong sent out='hi'") as caught:
        ds.run(echoing_pair(), inputs=at((2, "hi")))
    assert (caught.value.paths, caught.value.time) == (("top.ping", "top.pong"), 2)


def test_exactly_max_rounds_are_allowed():
    @ds.atomic
    async def spinner(rounds):
        for _ in range(rounds):
            await ds.sleep(0)

    assert ds.run(spinner(5000)).transitions == 5000
    assert ds.run(spinner(3), max_rounds=3).transitions == 3
    with pytest.raises(ds.ZenoError):
        ds.run(spinner(4), max_rounds=3)


@pytest.mark.parametrize("ratio", [0.5, 0.9, Fraction(1, 2), Fraction(1, 3)])
def test_delays_that_pile_up_are_zeno(ratio):
    @ds.atomic
    async def ball():
        delay = 1
        while True:
            await ds.sleep(delay := delay * ratio)

    with pytest.raises(ds.ZenoError, match="1e-30") as caught:
        ds.run(ball())
    assert float(caught.value.time) == pytest.approx(ratio / (1 - ratio))


def test_tiny_delays_now_and_then_are_not_zeno():
    @ds.atomic
    async def mixed():
        for _ in range(1000):
            await ds.sleep(1e-200)
            await ds.sleep(1)

    assert ds.run(mixed()).time == 1000 + Fraction(1, 10**197)


def test_tasks_that_keep_starting_each_other_are_zeno():
    @ds.atomic
    async def breeder():
        async def child():
            nursery.start_soon(child)

        async with ds.open_nursery() as nursery:
            nursery.start_soon(child)

    with pytest.raises(ds.ZenoError, match="in one round"):
        ds.run(breeder(), max_rounds=100)
