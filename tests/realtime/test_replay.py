import json
import subprocess
import sys
import time
from pathlib import Path

import attrs
import pytest
import trio
import trio.testing
from hypothesis import given, settings
from hypothesis import strategies as st

import devsio as ds
from devsio.realtime import Replay, ReplayError
from tests.realtime.models import echo, run, ticker, ticker_and_echo, timed

SAMPLE = Path(__file__).with_name("recording-v1.jsonl")


@attrs.frozen
class Reading:
    level: float


@ds.atomic
async def mixer(rx: ds.In, tx: ds.Out, *, period=0.25):
    """Its outputs give away the instant, the round and the bag of each input, and the seed."""
    for step in range(10**9):
        wake = await ds.wait(rx, timeout=[period, 0, 0][step % 3])
        tx.send((step, wake.timed_out, wake.bag.get(rx, []), ds.rng().randrange(1000)))


def on_mock_clock(function, *args, **options):
    clock = trio.testing.MockClock(autojump_threshold=0)
    return trio.run(lambda: function(*args, **options), clock=clock)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


def test_a_run_on_the_real_clock_replays_with_the_same_trace(path):
    def hammer(link):
        for number in range(60):
            time.sleep(0.0005 * (number % 3))
            link.inject("rx", [b"\0", (number, 1.5), Reading(number)][number % 3])
        link.stop()

    async def device(link):
        await trio.to_thread.run_sync(hammer, link)

    live, again = [], []
    quiet = ds.RealTime(on_late="catch_up")
    model = mixer(period=0.001)
    first = ds.run(model, realtime=quiet, devices=[device], record=path, trace=live.append)
    second = ds.run(model, replay=Replay(path, check=True), trace=again.append)
    assert sum(len(event.value[2]) for event in first.outputs) == 60
    assert repr(again) == repr(live)
    for field in ("outputs", "time", "seed", "transitions", "stopped"):
        assert getattr(second, field) == getattr(first, field)
    assert second.lateness is None


@settings(max_examples=40)
@given(
    st.lists(st.sampled_from(["step", "step", "inject", "later", "run"]), max_size=14),
    st.booleans(),
)
def test_inputs_come_back_in_their_own_rounds(tmp_path_factory, actions, realtime):
    path = tmp_path_factory.mktemp("rounds") / "run.jsonl"

    async def drive():
        async with ds.open_simulation(mixer(), realtime=realtime, record=path) as sim:
            for number, action in enumerate(actions):
                if action == "step":
                    await sim.step()
                elif action == "run":
                    await sim.run(sim.time + 0.125)
                else:
                    sim.inject("rx", number, at=None if action == "inject" else sim.time + 0.25)
        return sim.result()

    first = on_mock_clock(drive)
    second = ds.run(mixer(), replay=Replay(path, check=True))
    assert (second.outputs, second.time) == (first.outputs, first.time)
    assert second.transitions == first.transitions


def test_the_stored_sample_still_replays():
    result = ds.run(ticker_and_echo(), replay=Replay(SAMPLE, check=True))
    assert (result.seed, result.time) == (7, 2.5)
    assert timed(result) == [
        (0.123456789, b"\xff"),
        (1, 1),
        (1, ("a", 1)),
        (1.5, Reading(0.5)),
        (2, 2),
    ]


def test_a_file_cut_at_any_byte_replays_up_to_the_cut(path, caplog):
    whole, data = ds.run(ticker_and_echo(), replay=SAMPLE).outputs, SAMPLE.read_bytes()
    lengths = set()
    for cut in range(data.index(b"\n"), len(data) - 1, 3):
        path.write_bytes(data[:cut])
        outputs = ds.run(ticker_and_echo(), replay=Replay(path, check=True)).outputs
        assert outputs == whole[: len(outputs)]
        assert len(outputs) >= data[: data.rfind(b"\n", 0, cut) + 1].count(b'"out": ')
        lengths.add(len(outputs))
    assert lengths == {0, 1, 3, 4, 5}
    assert "cut short" in caplog.text


def test_the_input_that_killed_the_process_is_in_the_file(path):
    program = f"""
import os, devsio as ds
@ds.atomic
async def fragile(rx: ds.In):
    async for message in rx:
        if message == "fatal":
            os._exit(9)
ds.run(fragile(), inputs=[(0, "rx", "fine"), (0.01, "rx", "fatal")], record={str(path)!r})
"""
    assert subprocess.run([sys.executable, "-c", program]).returncode == 9
    assert timed(ds.run(echo(), replay=path)) == [(0, "fine"), (0.01, "fatal")]


def test_a_model_s_error_happens_again(path):
    model = ticker(on_tick=lambda number: 1 / (3 - number))
    for options in ({"record": path}, {"replay": Replay(path, check=True)}):
        with pytest.raises(ds.ModelError) as caught:
            ds.run(model, **options)
        assert caught.value.time == 3
    assert len(ds.run(ticker(), replay=Replay(path, check=True)).outputs) == 3  # once it is mended


@ds.atomic
async def variant(rx: ds.In, tx: ds.Out, *, change):
    async for number in rx:
        if number != 2 or change is None:
            tx.send(number)
        elif change == "late":
            await ds.sleep(0.5)
            tx.send(number)
        else:
            for value in change:
                tx.send(value)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ([3], "output 2 .* line 5: recorded 2 on 'tx' at t=2, but the model gave 3 on 'tx' at t=2"),
        ([2.0], "the model gave 2.0"),
        ("late", "the model gave 2 on 'tx' at t=2.5"),
        ([], "recorded 2 on 'tx' at t=2, but the model gave nothing more"),
        ([2, 2], "output 3 .* recorded nothing more, but the model gave 2"),
    ],
)
def test_checking_names_the_first_difference(path, change, message):
    ds.run(variant(change=None), 3, inputs=[(1, "rx", 1), (2, "rx", 2)], record=path)
    ds.run(variant(change=change), replay=path)
    with pytest.raises(ReplayError, match=message) as caught:
        ds.run(variant(change=change), replay=Replay(path, check=True))
    assert caught.value.expected in (None, (2, "tx", 2))


async def test_a_replay_can_stop_early_go_on_or_be_stepped():
    checked = Replay(SAMPLE, check=True)
    async with ds.open_simulation(ticker_and_echo(), replay=checked) as sim:
        assert await sim.step()
        assert sim.time == 0.123456789
        assert (len((await sim.run(1.2)).outputs), sim.time) == (3, 1.2)
        assert (len((await sim.run(4)).outputs), sim.time) == (7, 4)


def test_a_replay_can_be_recorded_again(path):
    ds.run(ticker_and_echo(), replay=SAMPLE, record=path)
    assert path.read_text().splitlines()[1:] == SAMPLE.read_text().splitlines()[1:]


def test_a_model_comes_back_from_outside_when_it_did_before(path):
    @ds.atomic
    async def caller(tx: ds.Out):
        async def call(delay):
            async with ds.outside():
                await trio.sleep(delay)
            tx.send(delay)

        async with ds.open_nursery() as nursery:
            nursery.start_soon(call, 3)
            await call(1.5)

    first = on_mock_clock(run, caller(), realtime=True, record=path)
    second = on_mock_clock(run, caller(), replay=Replay(path, check=True))
    assert timed(first) == timed(second) == [(1.5, 1.5), (3, 3)]


def test_irrational_instants(path):
    first = on_mock_clock(run, ticker(period=ds.exact.pi), 7, realtime=True, record=path)
    assert (
        ds.run(ticker(period=ds.exact.pi), replay=Replay(path, check=True)).outputs == first.outputs
    )
    assert len(first.outputs) == 2


def test_a_value_that_cannot_be_stored_is_a_clear_error(path):
    with pytest.raises(ReplayError, match="port 'rx' at t=1: cannot store a value of type range"):
        ds.run(echo(), inputs=[(1, "rx", range(3))], record=path)
    assert json.loads(path.read_text().splitlines()[-1])["end"] == "interrupted"


HEADER = '{"format": "devsio recording", "version": 1, "seed": 1}\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a devsio recording"),
        ("time,port\n", "not a devsio recording"),
        (HEADER.replace('n": 1', 'n": 2'), "version 2"),
        (HEADER + "garbage\n{}\n", "line 2: it is not a JSON object"),
        (HEADER + '{"time": 1, "round": 0}\n', "line 2: it is not a round"),
        (HEADER + '{"time": "soon", "round": 0}\n', "line 2"),
        (HEADER + '{"time": "inf", "round": 0}\n', "not an instant"),
        (HEADER + '{"time": "2", "round": 0}\n{"time": "1", "round": 0}\n', "line 3: .* not later"),
        (HEADER + '{"time": "1", "round": 0, "in": [["rz", 1]]}\n', "line 2: .*Did you mean 'rx'"),
        (HEADER + '{"time": "1", "round": 0, "in": [["rx", {"$x": 1}]]}\n', "line 2: unknown"),
        (HEADER + '{"time": "1", "round": 0, "back": [0]}\n', "ds.outside"),
    ],
    ids=range(11),
)
def test_a_bad_file_is_refused_with_its_line(path, text, message):
    path.write_text(text)
    with pytest.raises(ReplayError, match=message):
        ds.run(echo(), replay=path)


def test_options_that_clash(path):
    path.write_bytes(SAMPLE.read_bytes())
    for options, message in [
        ({"seed": 8}, "seed=7"),
        ({"realtime": True}, "virtual time"),
        ({"record": path}, "same file"),
        ({"inputs": [(1, "rx", 1)]}, "all its inputs"),
    ]:
        with pytest.raises(ds.UsageError, match=message):
            ds.run(ticker_and_echo(), replay=path, **options)
    assert path.read_bytes() == SAMPLE.read_bytes()
    for option in ("record", "replay"):
        with pytest.raises(ReplayError, match="No such file"):
            ds.run(echo(), **{option: path.with_name("nowhere") / "run.jsonl"})
