import csv
import enum
import json
import math
import os
import signal
import subprocess
import time
from fractions import Fraction
from pathlib import Path

import attrs
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import devsio as ds
from devsio.kernel import inspection
from devsio.observe import FileError, first_difference

from .models import JOBS, desk, shop

SAMPLES = Path(__file__).parent / "samples"


@attrs.frozen
class Job:
    number: int


class Colour(enum.Enum):
    RED = 1


@ds.atomic
async def sender(out: ds.Out, *, script=(), ending=None):
    for delay, value in script:
        await ds.sleep(delay)
        out.send(value)
    if ending is not None:
        await ds.sleep(1)
        ds.log("last words")
        ending()


def test_json_lines_read_back_as_the_transitions_of_the_run(tmp_path):
    seen, files = [], [tmp_path / "a.jsonl", tmp_path / "b.JSONL"]
    ds.run(shop(), until=600, seed=4, trace=[*files, seen.append])
    trace = ds.read_trace(files[0])
    assert list(trace) == list(trace) == seen
    assert files[0].read_bytes() == files[1].read_bytes()
    assert (trace.model, trace.seed, trace.ending, trace.end_time) == ("shop", 4, "finished", 600)


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text()
    | st.binary() | st.fractions() | st.builds(Job, st.integers()) | st.just(Colour.RED),
    lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.text(), inner),
    max_leaves=4,
)  # fmt: skip
DELAYS = st.floats(1e-12, 1e12) | st.integers(0, 10**30) | st.fractions(0, 9, max_denominator=30)


@settings(max_examples=60)
@given(st.lists(st.tuples(DELAYS, VALUES), max_size=5))
def test_times_and_messages_are_stored_exactly(tmp_path_factory, script):
    path, seen = tmp_path_factory.mktemp("trace") / "t.jsonl", []
    ds.run(sender(script=script), trace=[path, seen.append])
    assert repr(list(ds.read_trace(path))) == repr(seen)
    lines = [json.loads(line) for line in path.read_text().splitlines()[1:-1]]
    assert [line["time"] for line in lines] == [str(transition.time) for transition in seen]


async def test_the_quick_description_of_a_task_agrees_with_the_thorough_one():
    async def helper(port):
        await ds.sleep(0.25)
        await port.receive()

    async def ticks():
        await ds.sleep(1.5)
        yield

    @ds.atomic
    async def varied(port: ds.In):
        await helper(port)
        async for _ in ticks():
            await ds.wait(port, timeout=2.0)
        await ds.sleep(Fraction(1, 3))
        await ds.sleep(math.inf)

    seen = []
    async with ds.open_simulation(varied(), inputs=[(1, "port", 0)], trace=seen.append) as sim:
        task = sim._kernel.instances["varied"].task
        while await sim.step():
            assert seen[-1].state == inspection.describe(task)
            assert seen[-1].line == inspection.user_frame(task).f_lineno
    assert len({transition.line for transition in seen if transition.line}) == 6


def interrupt():
    signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize(
    ("ending", "error", "word"),
    [(lambda: 1 / 0, ds.ModelError, "failed"), (interrupt, KeyboardInterrupt, "interrupted")],
)
def test_every_format_is_complete_after_a_failure_or_ctrl_c(tmp_path, ending, error, word):
    files = [tmp_path / f"t.{extension}" for extension in ("jsonl", "csv", "json", "vcd")]
    with pytest.raises(error):
        ds.run(sender(script=[(1, 5), (1, 6)], ending=ending), trace=files)
    trace = ds.read_trace(files[0])
    assert (trace.ending, trace.end_time, list(trace)[-1].logs) == (word, 3, ["last words"])
    assert ("ZeroDivisionError" in trace.error) if word == "failed" else trace.error is None
    assert "last words" in files[1].read_text().splitlines()[-1]
    assert json.loads(files[2].read_text())[-1]["name"] == word
    assert "#3\n" in files[3].read_text()


async def test_the_file_can_be_followed_while_the_run_waits(tmp_path):
    path = tmp_path / "t.jsonl"
    async with ds.open_simulation(desk(), inputs=JOBS, trace=path) as sim:
        await sim.run(until=3)
        for _ in range(3000):
            if '"time":"3"' in path.read_text():
                break
            time.sleep(0.01)
        assert list(ds.read_trace(path))[-1].time == 3
        assert ds.read_trace(path).ending == "cut short"


def test_the_stored_sample_still_opens():
    trace, seen = ds.read_trace(SAMPLES / "trace-v1.jsonl"), []
    ds.run(desk(), inputs=JOBS, trace=seen.append)
    assert first_difference(trace, seen) is None
    assert [(it.time, it.outputs) for it in trace if it.kind == "output"] == [
        (3, [("done", 10)]),
        (5, [("done", 11)]),
        (7, [("done", 12)]),
    ]


def test_a_file_cut_in_mid_line_gives_what_is_whole(tmp_path):
    lines = (SAMPLES / "trace-v1.jsonl").read_text().splitlines(keepends=True)
    (tmp_path / "t.jsonl").write_text("".join(lines[:5]) + lines[5][:20])
    trace = ds.read_trace(tmp_path / "t.jsonl")
    assert (len(list(trace)), trace.ending, trace.end_time) == (4, "cut short", None)


HEADER = '{"format":"devsio-trace","version":1}\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: this is not a trace file"),
        ("time,round\n", "line 1: this is not a trace file"),
        ('{"format":"devsio-series"}\n', "its format is 'devsio-series'"),
        ('{"format":"devsio-trace","version":2}\n', "version 2, and this devsio reads 1"),
        (HEADER + "{oops\n", "line 2: '{oops' is not a JSON object"),
        (HEADER + '{"time":"1","path":"a","kind":"start"}\n', "line 2: .* no 'round'"),
        (HEADER + '{"time":"1","path":5}\n', "line 2: .* 'path' is 5"),
        (HEADER + '{"time":1}\n', "line 2: .* stored as text"),
    ],
)
def test_a_bad_file_is_named_with_its_line(tmp_path, text, message):
    (tmp_path / "t.jsonl").write_text(text)
    with pytest.raises(FileError, match=message):
        list(ds.read_trace(tmp_path / "t.jsonl"))


def test_a_file_that_cannot_be_written_is_refused_before_the_run(tmp_path):
    for trace, message in [
        (tmp_path / "t.txt", "must end in one of .jsonl, .csv, .vcd, .json"),
        (tmp_path / "missing" / "t.jsonl", "cannot write it"),
        (tmp_path / "missing" / "t.vcd", "cannot write it"),
        ([tmp_path / "t.csv"] * 2, "twice"),
    ]:
        with pytest.raises(FileError, match=message):
            ds.run(shop(), trace=trace)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize("extension", ["jsonl", "csv", "json", "vcd"])
@pytest.mark.parametrize("until", [1, 600])
def test_a_full_disk_is_an_error(tmp_path, extension, until):
    (path := tmp_path / f"t.{extension}").symlink_to("/dev/full")
    with pytest.raises(FileError, match="No space left"):
        ds.run(shop(), until=until, trace=path)


def test_csv_has_a_row_a_transition_and_no_formulas(tmp_path):
    @ds.atomic
    async def writer(out: ds.Out):
        await ds.sleep("1/3")
        ds.log('=HYPERLINK("x"),\n\x1b[2J')
        out.send("a,b")

    ds.run(writer(), trace=tmp_path / "t.csv")
    with open(tmp_path / "t.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert sorted(row["kind"] for row in rows) == ["internal", "output", "start"]
    assert (float(rows[1]["time"]), rows[1]["exact_time"]) == (1 / 3, "1/3")
    assert rows[1]["logs"] == '\'=HYPERLINK("x"),\n\\x1b[2J'
    assert rows[1]["outputs"] == "out='a,b'"


def test_chrome_slices_tile_each_models_track(tmp_path):
    ds.run(desk(), until=8, inputs=JOBS, trace=tmp_path / "t.json")
    events = json.loads((tmp_path / "t.json").read_text())
    tracks = {it["args"]["name"]: it["tid"] for it in events if it["name"] == "thread_name"}
    till = [it for it in events if it.get("tid") == tracks["desk.till"] and it["ph"] != "M"]
    assert [(it["name"], it["ts"] / 1e6, it["dur"] / 1e6) for it in till if it["ph"] == "X"] == [
        ("waits for jobs", 0, 1),
        ("sleeps", 1, 2),
        ("sleeps", 3, 2),
        ("sleeps", 5, 2),
        ("waits for jobs", 7, 1),
    ]
    assert [it["ts"] / 1e6 for it in till if it["name"] == "out done"] == [3, 5, 7]


def through_gtkwave(path):
    """The timescale, and the changes by signal, after a round trip through GTKWave's format."""
    subprocess.run(["vcd2fst", path, f"{path}.fst"], check=True, capture_output=True)
    text = subprocess.run(["fst2vcd", f"{path}.fst"], check=True, capture_output=True, text=True)
    scope, names, changes, tick = [], {}, {}, 0
    for words in filter(None, map(str.split, text.stdout.splitlines())):
        if words[0] == "$scope":
            scope.append(words[2])
        elif words[0] == "$upscope":
            scope.pop()
        elif words[0] == "$var":
            names[words[3]] = ".".join([*scope, words[4]])
        elif words[0][0] == "#":
            tick = int(words[0][1:])
        elif names and words[0][0] != "$":
            kind, value = words[0][0], words[0][1:]
            code, value = (words[1], value) if kind in "brs" else (value, kind)
            if kind == "b":
                value = "x" if "x" in value else int(value, 2) - (2**64 if value[0] == "1" else 0)
            changes.setdefault(names[code], []).append((tick, value))
    return text.stdout.split("$timescale")[1].split()[0], changes


@pytest.mark.needs("vcd2fst", "fst2vcd")
def test_gtkwave_reads_a_trace_and_streamed_probes(tmp_path):
    probes = ds.on_change("*", to=tmp_path / "p.vcd")
    ds.run(desk(), inputs=JOBS, trace=tmp_path / "t.vcd", observe=[probes])
    timescale, changes = through_gtkwave(tmp_path / "t.vcd")
    assert timescale == "100ms"
    assert changes["desk.till.done"] == [(0, "x"), (30, 10), (50, 11), (70, 12)]
    assert changes["desk.input_jobs_count"] == [(0, "x"), (10, 1), (15, 2), (20, 3)]
    assert changes["desk.till._state_"][:2] == [(0, "waits_for_jobs"), (10, "sleeps_2")]
    _, changes = through_gtkwave(tmp_path / "p.vcd")
    assert changes["desk.till.busy"] == [(0, "0"), (10, "1"), (70, "0")]
    assert changes["desk.till.queue"] == [(0, 0), (15, 1), (20, 2), (30, 1), (50, 0)]


@pytest.mark.needs("vcd2fst", "fst2vcd")
@pytest.mark.parametrize(
    ("script", "timescale", "expected"),
    [
        ([("2us", -3), ("1ns", 4)], "1ns", [(2000, -3), (2001, 4)]),
        ([(1, 1), (1, 2.5)], "1s", [(1, "1"), (2, "2.5")]),
        ([(1, 7), (1, "é $end\n"), (1, Colour.RED)], "1s", [(1, "7"), (2, "__$end_"), (3, "RED")]),
        ([("1/3", True)], "1fs", [(333333333333333, "1")]),
        ([("1/3", 1), (10**9, 2)], "1ns", [(333333333, 1), (10**18 + 333333333, 2)]),
    ],
)
def test_gtkwave_reads_every_type_and_timescale(tmp_path, script, timescale, expected):
    top = ds.Coupled("my top")
    top.add(sender(script=script), name="a b")
    top.add(sender(), name="a_b")
    ds.run(top, trace=tmp_path / "t.vcd")
    found, changes = through_gtkwave(tmp_path / "t.vcd")
    assert (found, changes["my_top.a_b.out"][1:]) == (timescale, expected)
    assert changes["my_top.a_b_._state_"] == [(0, "done")]


def traced(model, **options):
    seen = []
    ds.run(model, trace=seen.append, **options)
    return seen


def test_the_first_difference_is_named(tmp_path):
    ds.run(desk(), inputs=JOBS, trace=tmp_path / "a.jsonl")
    other = traced(desk(), inputs=[*JOBS[:2], (2, "jobs", 13)])
    difference = first_difference(tmp_path / "a.jsonl", other)
    assert (difference.index, difference.fields) == (4, ("inputs",))
    assert difference.before == tuple(list(ds.read_trace(tmp_path / "a.jsonl"))[1:4])
    assert str(difference).splitlines() == [
        "transition 5 differs in inputs:",
        "  left:  t=2 round 0 desk input, took jobs=12",
        "  right: t=2 round 0 desk input, took jobs=13",
    ]
    assert first_difference(tmp_path / "a.jsonl", other, only="*.till").left.time == 5
    assert first_difference(tmp_path / "a.jsonl", other, ignore=["inputs", "outputs"]) is None
    assert first_difference(other[:3], other).left is None


def test_differences_that_count_and_ones_that_do_not(tmp_path):
    def differ(a, b):
        ds.run(sender(script=[(1, a)]), trace=tmp_path / "a.jsonl")
        return first_difference(tmp_path / "a.jsonl", traced(sender(script=[(1, b)]))) is not None

    assert differ(1, True) and differ(1, 1.0) and differ([1], (1,)) and differ(Job(1), Job(2))
    assert not differ(math.nan, float("nan"))
    assert not differ(object(), object())
    assert not differ({"a": 1, "b": 2}, {"b": 2, "a": 1})
    with pytest.raises(ds.UsageError, match="Did you mean 'state'"):
        first_difference([], [], ignore="stat")
    with pytest.raises(ds.UsageError, match="no model in either trace"):
        first_difference(tmp_path / "a.jsonl", tmp_path / "a.jsonl", only="typo")


def test_irrational_times_are_read_back_exactly(tmp_path):
    pi, root = ds.exact.pi, ds.exact.sqrt(2)
    script = [(4 - pi, 0), (3 * root / 4, 1), (ds.exact.e_pi - "1/3", 2), (pi, 3)]
    seen, files = [], [tmp_path / f"t.{extension}" for extension in ("jsonl", "csv", "json", "vcd")]
    result = ds.run(sender(script=script), trace=[seen.append, *files])
    assert list(ds.read_trace(files[0])) == seen
    assert ds.read_trace(files[0]).end_time == result.time
    assert "rounded" in files[3].read_text()


def test_a_model_that_a_failure_kept_from_running_is_not_shown_as_passive():
    @ds.atomic
    async def brittle(port: ds.In):
        await port.receive()
        raise ValueError

    top, seen = ds.Coupled("top", inputs=["port"]), []
    for name in "ab":
        top.connect(top.port, top.add(brittle(), name=name).port)
    with pytest.raises(ds.ModelError):
        ds.run(top, inputs=[(1, "port", 0)], trace=seen.append)
    assert [(it.path, it.state) for it in seen[-2:]] == [
        ("top.a", "failed"),
        ("top.b", "about to resume"),
    ]
