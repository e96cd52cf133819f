import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import devsio as ds
from devsio.study import StudyError, load, run_seed
from devsio.study.fingerprint import fingerprint
from tests.study.models import die, total

SAMPLE = Path(__file__).with_name("study_v1.jsonl")
SETTINGS = {"model": die, "over": {"sides": [6, 20]}, "n": 5, "seed": 1, "measure": total}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.jsonl"


def sweep(save=None, **changes):
    return ds.sweep(**{**SETTINGS, "workers": 1, "save": save, **changes})


def jobs_in(path):
    lines = [json.loads(line) for line in path.read_text().splitlines()]
    return [(line["scenario"], line["replication"]) for line in lines if "scenario" in line]


def test_an_interrupted_study_resumes_without_repeating_or_losing_a_run(path):
    made = []

    def measure(result):
        if len(made) == 4:
            made.append("interrupted")
            assert len(jobs_in(path)) == 4
            raise KeyboardInterrupt
        made.append(result.seed)
        return total(result)

    with pytest.raises(KeyboardInterrupt):
        sweep(path, measure=measure)
    assert [row["replication"] for row in load(path).rows] == [0, 1, 0, 1]
    assert sweep(path, measure=measure, seed=None).rows == sweep().rows == load(path).rows
    assert len(made) == 10 + 1
    before = path.read_bytes()
    sweep(path, measure=measure)
    assert (len(made), path.read_bytes()) == (11, before)


def test_a_file_cut_anywhere_resumes_to_the_same_file(path):
    sweep(path, n=2)
    whole = path.read_bytes()
    ends = [index + 1 for index, byte in enumerate(whole) if byte == ord("\n")]
    for cut in {0, 5, *range(40, len(whole), 61), *ends, *(end - 1 for end in ends)}:
        path.write_bytes(whole[:cut])
        sweep(path, n=2)
        assert path.read_bytes() == whole


def test_a_study_can_be_extended_or_read_in_part(path):
    sweep(path, n=3)
    for changes in {"n": 6}, {"n": 2}, {"precision": "12%"}, {"precision": "25%"}:
        assert sweep(path, **changes).rows == sweep(**changes).rows
    assert len(jobs_in(path)) == len(set(jobs_in(path))) > 12


def test_failures_and_values_of_every_kind_come_back_as_they_were(path):
    def measure(result):
        if result.seed == run_seed(1, 2):
            raise ValueError("two\nlines")
        return {"$odd": float("inf"), "kept": (ds.Time("1/3"), {1: b"x"}), "none": None}

    first = sweep(path, measure=measure)
    for again in sweep(path, measure=measure), load(path):
        assert (again.rows, again.failures) == (first.rows, first.failures)
    assert len(first.failures) == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 2}, "made with seed 1, not 2"),
        ({"until": 3}, "made with until None, not 3"),
        ({"warmup": 1}, "made with warmup 0, not 1"),
        ({"over": {"sides": [6, 8]}}, "made with scenarios"),
        ({"over": {"sides": [6]}}, "made with scenarios"),
        ({"model": lambda sides: die(sides=sides)}, "made with model die"),
        ({"max_rounds": 7}, "other inputs, observers or options"),
        ({"observe": [ds.every(1, "*")]}, "other inputs, observers or options"),
        ({"measure": lambda result: 1}, "the measure's code or data has changed"),
    ],
)
def test_other_settings_are_refused_and_the_file_is_untouched(path, changes, message):
    sweep(path, n=2)
    before = path.read_bytes()
    with pytest.raises(StudyError, match=message):
        sweep(path, **changes)
    assert path.read_bytes() == before


def test_a_changed_blueprint_is_refused_unless_vouched_for(path):
    ds.replicate(die(sides=6), 2, seed=1, workers=1, save=path)
    with pytest.raises(StudyError, match=r"model's code or data.*check_code=False"):
        ds.replicate(die(sides=8), 3, seed=1, workers=1, save=path)
    assert len(ds.replicate(die(sides=8), 3, workers=1, save=path, check_code=False)) == 3


SOURCE = """
import dataclasses, enum, functools, logging, random, threading
import attrs, numpy
import devsio as ds

RATE, CONFIG, TAGS = 1.5, {"size": 21}, {"a", "b", "c"}
TABLE, LOCK, LOG = numpy.array([1, 22]), threading.Lock(), logging.getLogger("x")
draw = random.Random().random

class Colour(enum.Enum):
    RED = 23

@attrs.frozen
class Job:
    size: int = 24

@dataclasses.dataclass
class Part:
    weight: int = 25
    @property
    def double(self): return self.weight * 26

class Block(ds.Atomic):
    inputs = ("jobs",)
    def initial(self): return 27

@functools.cache
def helper(): return 28

@ds.atomic
async def source(out: ds.Out, delay=29):
    out.send([RATE, CONFIG, TAGS, TABLE, LOCK, LOG, Colour.RED, Job(), Part(), helper(), draw()])
    await ds.sleep(sum(k in {"x", "y", "z"} for k in range(31)))

def build():
    top = ds.Coupled("top")
    top.connect(top.add(source()).out, top.add(Block()).jobs, translate=lambda job: 32)
    return top
"""


def digests(source):
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    return fingerprint(namespace["build"]), fingerprint(namespace["build"]())


@pytest.mark.parametrize("number", ["1.5", *map(str, range(21, 30)), "31", "32"])
def test_a_change_anywhere_that_the_model_reaches_is_noticed(number):
    for before, after in zip(digests(SOURCE), digests(SOURCE.replace(number, "99")), strict=True):
        assert before != after


def test_the_fingerprint_ignores_comments_other_code_and_the_process():
    assert digests(SOURCE) == digests(f"# Notes.\n\nUNUSED = 1\n{SOURCE}")
    script = f"{SOURCE}\nfrom devsio.study.fingerprint import *\nprint(*map(fingerprint, [build, build()]))"  # noqa: E501
    printed = {
        subprocess.check_output(
            [sys.executable, "-c", script], env={**os.environ, "PYTHONHASHSEED": seed}
        )
        for seed in "12"
    }
    assert len(printed) == 1


def test_the_sample_of_version_1_opens_and_resumes(path):
    study = load(SAMPLE, confidence=0.9)
    assert study.rows == sweep(n=2).rows
    assert (study.seed, study.estimate("total", sides=6).confidence) == (1, 0.9)
    with pytest.raises(StudyError, match="holds no code"):
        study.rerun(0)
    path.write_bytes(SAMPLE.read_bytes())
    assert sweep(path, check_code=False).rows == sweep().rows


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "version 2, but this devsio reads version 1"),
        ("devsio-study", "shopping-list", "not a devsio study"),
        ('"seed": 1,', "", "line 1 of .* is damaged"),
        ('"scenario": 1', '"scenario": 2', "line 3 of .* is damaged"),
        ('"replication": 1', '"replication": -1', "line 4 of .* is damaged"),
        ('"measures": {', '"measures": [', "line 2 of .* is damaged"),
        ('"measures": {', '"measures": {"x": {"$run": "me"}, ', "line 2 of .* is damaged"),
    ],
)
def test_a_damaged_or_foreign_file_is_refused_and_untouched(path, old, new, message):
    text = SAMPLE.read_text().replace(old, new, 1)
    path.write_text(text)
    for action in load, sweep:
        with pytest.raises(StudyError, match=message):
            action(path)
    assert path.read_text() == text


def test_a_file_that_cannot_be_opened_or_written(path):
    with pytest.raises(StudyError, match="cannot open the study"):
        sweep(path / "nowhere")
    script = (
        "import resource, signal, sys; from tests.study.test_saving import sweep\n"
        "signal.signal(signal.SIGXFSZ, signal.SIG_IGN)\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (700, 700)); sweep(sys.argv[1])"
    )
    command = [sys.executable, "-c", script, str(path)]
    done = subprocess.run(command, cwd=SAMPLE.parents[2], capture_output=True, text=True)
    assert "StudyError: cannot save to" in done.stderr.splitlines()[-1]
    assert sweep(path).rows == sweep().rows


SCRIPT = """
import os, time
import devsio as ds

@ds.atomic
async def coin(out: ds.Out):
    out.send(ds.rng().random())

def measure(result):
    while os.path.exists("hold") and len(open("study.jsonl").readlines()) > 5:
        time.sleep(0.05)
    time.sleep(0.005)
    return result.outputs[0].value

ds.replicate(coin, n=80, seed=1, workers=2, measure=lambda r: measure(r), save="study.jsonl")
"""


@pytest.mark.parametrize("how", ["killed", "ctrl-c"])
def test_a_script_that_is_stopped_leaves_no_workers_and_resumes(tmp_path, path, how):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "hold").touch()
    command = [sys.executable, "script.py"]
    with subprocess.Popen(
        command, cwd=tmp_path, stderr=subprocess.PIPE, start_new_session=True
    ) as process:
        try:
            while not path.exists() or path.read_text().count("\n") <= 5:
                assert process.poll() is None
                time.sleep(0.05)
            with pytest.raises(StudyError, match="in use"):
                sweep(path)
            children = psutil.Process(process.pid).children()
            if how == "killed":
                process.kill()
            else:
                os.killpg(process.pid, signal.SIGINT)
            process.communicate(timeout=100)  # the pipe stays open as long as any worker lives
        finally:
            process.kill()
    assert len(children) >= 2
    saved = path.read_text()
    assert 5 <= len(load(path)) < 80
    (tmp_path / "hold").unlink()
    subprocess.run(command, cwd=tmp_path, check=True)
    assert path.read_text().startswith(saved)
    assert sorted(jobs_in(path)) == [(0, number) for number in range(80)]


def defined(*pieces):
    namespace = {"__name__": "__main__"}
    for piece in pieces:
        exec(piece, namespace)
    return fingerprint(namespace["f"])


def test_the_fingerprint_is_the_same_at_a_prompt_and_in_a_file():
    head = "import math\n"
    body = """def f(x):
    while x:
        try:
            x = math.floor(x - 1)
        except ValueError:
            break
    """
    assert defined(head + body) == defined(head, body)
    assert defined(head, body) == defined(head, body.replace("try:\n           ", "try:"))
    changes = [("floor", "ceil"), ("- 1", "+ 1"), ("break", "continue"), ("while x", "while not x")]
    assert len({defined(head, body.replace(*change)) for change in [("", ""), *changes]}) == 5


def test_the_fingerprint_notices_a_line_that_moves_into_a_block():
    for opening, closing in [("if x:", ""), ("try:", "\n finally: c()")]:
        inside = f"def f(x):\n {opening}\n  a()\n  b(){closing}"
        outside = f"def f(x):\n {opening}\n  a(){closing}\n b()"
        assert defined(inside) != defined(outside)
