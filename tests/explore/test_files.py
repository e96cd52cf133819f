import pytest
import trio
import trio.testing

import devsio as ds
from devsio.observe.files import FileError
from devsio.study.exploration import read_uncertain_inputs
from tests.explore import models


def read(tmp_path, text, **options):
    path = tmp_path / "inputs.csv"
    path.write_text(text, encoding="utf-8")
    events = read_uncertain_inputs(path, models.echo(), **options)
    return [(str(event.time), event.value) for event in events]


@pytest.mark.parametrize(
    "text",
    [
        "low,high,port,value\n1,3,jobs,a\n7,7,jobs,b\n",
        "Earliest (ms);Latest (ms);Value\n1000;3000;a\n7000;7000;b\n",
        "time,±,jobs\n2,1,a\n7,,b\n",
        "time,error (ms),value\n2,±1000,a\n7,0,b\n",
        "time (ms),value\n2000 ± 1000,a\n7000,b\n",
        "time,low,high,value\n2.5,1,3,a\n7,,,b\n",
        "time;+/-;value\n2,0;1,0;a\n7,0;;b\n",
        '{"low": 1, "high": 3, "value": "a"}\n{"time": 7, "value": "b"}\n',
    ],
)
def test_layouts(tmp_path, text):
    assert read(tmp_path, text) == [("[1, 3]", "a"), ("7", "b")]


def test_open_ends_names_and_a_bar_that_reaches_past_zero(tmp_path):
    text = "time,±,ends,name,value\n0.5,1,(),early,a\n5,1,[),,b\n"
    assert read(tmp_path, text) == [("[0, 1.5)", "a"), ("[4, 6)", "b")]
    tree = ds.explore(models.echo(), inputs=tmp_path / "inputs.csv")
    assert list(tree.measurements) == ["early", "jobs[1]"]


def test_the_messages_of_one_row_are_one_measurement_and_ports_keep_their_columns(tmp_path):
    @ds.atomic
    async def pair(error: ds.In[int], name: ds.In[int]):
        await ds.sleep_forever()

    (tmp_path / "wide.csv").write_text("time,±,error,name\n2,1,5,6\n", encoding="utf-8")
    (branch,) = ds.explore(pair(), inputs=tmp_path / "wide.csv").branches
    assert branch.witness == [(2, "error", 5), (2, "name", 6)]


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        ("low,value\n1,a\n", 1, "'low' and 'high'"),
        ("low,high,value\n1,2,a\n3,1,b\n", 3, "low end first"),
        ("low,high,value\n1,,a\n", 2, "one bound"),
        ("time,±,value\n,1,a\n", 2, "no time"),
        ("time,±,value\n1,-1,a\n", 2, "not a length"),
        ("time,low,high,value\n5,1,2,a\n", 2, "not between"),
        ("time,low,high,±,value\n1,1,2,1,a\n", 2, "both bounds and an error"),
        ("low,high,ends,value\n1,2,open,a\n", 2, "ends is"),
        ("low,high,port\n1,2,job\n", 2, "Did you mean 'jobs'"),
    ],
)
def test_bad_files_name_the_line(tmp_path, text, line, message):
    with pytest.raises(FileError, match=message) as caught:
        read(tmp_path, text)
    assert caught.value.line == line


def test_a_real_time_recording_with_jitter_shows_the_near_miss(tmp_path):
    path, model = tmp_path / "run.jsonl", models.watchdog(service=1)

    async def device(link):
        for _ in range(2):
            await trio.sleep(0.99)
            link.inject("jobs", ("kick", b"\x01"))

    async def main():
        async with ds.open_simulation(
            model, 7, realtime=True, devices=[device], record=path
        ) as sim:
            return await sim.run(until=3)

    live = trio.run(main, clock=trio.testing.MockClock(autojump_threshold=0))
    assert [event.value for event in live.outputs] == ["fine", "fine"]

    exact = ds.explore(model, replay=path)
    assert (exact.seed, exact.until) == (7, 3)
    assert [branch.outputs for branch in exact.branches] == [live.outputs]

    def on_time(branch):
        return all(event.value == "fine" for event in branch.outputs)

    assert ds.explore(model, replay=path, jitter="4ms").check(on_time)
    verdict = ds.explore(model, replay=path, jitter="6ms").check(on_time)
    assert str(verdict) == "fails if jobs[1] > jobs[0] + 1"
    assert ds.run(model, 3, inputs=verdict.counterexample).outputs[1].value == "late"
    assert verdict.counterexample[0][2] == ("kick", b"\x01")

    @ds.atomic
    async def other(job: ds.In[object]):
        await ds.sleep_forever()

    with pytest.raises(ds.ReplayError, match="line 2: the model has no input 'jobs'"):
        ds.explore(other(), replay=path)


def test_a_recording_with_wall_time_spent_outside_is_refused(tmp_path):
    @ds.atomic
    async def fetcher():
        async with ds.outside():
            await trio.sleep(1)

    async def main():
        async with ds.open_simulation(
            fetcher(), realtime=True, record=tmp_path / "run.jsonl"
        ) as sim:
            await sim.run(until=2)

    trio.run(main, clock=trio.testing.MockClock(autojump_threshold=0))
    with pytest.raises(ds.ReplayError, match=r"line 2: .*ds\.outside\(\)"):
        ds.explore(fetcher(), replay=tmp_path / "run.jsonl", jitter="1ms")
