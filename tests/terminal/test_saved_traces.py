import re
from pathlib import Path

import pytest

from tests.terminal.helpers import MODELS, example


@pytest.fixture
def save(devsio):
    def run(file, *options, target=MODELS, until=6):
        return devsio("run", target, "--until", until, "--seed", 1, "--trace", file, *options)

    return run


def test_a_saved_trace_reads_as_the_run_did(devsio, save):
    live = save("t.jsonl", target=example("gpt"), until=30)
    rows, footer = devsio("trace", "t.jsonl").out.split("\n\n")
    assert rows == live.out.split("\n\n")[0]
    assert footer == f"experiment finished at t=30 · {rows.count(chr(10))} rows shown · seed 1\n"


@pytest.mark.parametrize(
    ("options", "rows"),
    [
        (["--only", "till"], ["0 till", "1 till", "3 till", "5 till"]),
        (["--from", 4, "--until", 5, "--only", "door"], ["4 door", "5 door"]),
        (["--kind", "output", "--kind", "external"], ["1 till", "3 shop", "5 shop"]),
        (["--port", "d*", "--tail", 2], ["5 till", "5 shop"]),
        (["--grep", "waits"], ["0 till"]),
        (["--grep", "6"], ["6 door"]),
        (["--head", 1], ["0 door"]),
    ],
)
def test_filters(devsio, save, options, rows):
    save("t.jsonl")
    assert [
        " ".join(line.split()[:2]) for line in devsio("trace", "t.jsonl", *options).lines[1:-2]
    ] == rows


def test_timeline_puts_each_mark_over_its_time(devsio, save):
    save("t.jsonl", "--set", "period=10", until=40)
    door, till, _, axis, labels = devsio("trace", "t.jsonl", "--timeline").out.splitlines()[:5]
    ticks = {int(it[0]): it.start() for it in re.finditer(r"\d+", labels)}
    times = [ticks[time] for time in (10, 20, 30, 40)]
    assert [it.start() for it in re.finditer("●", door)] == times
    assert [it.start() for it in re.finditer("○", till)] == times
    assert re.match(r"till +▸·+(○━+●·+){3}○", till) and axis[times[0]] == "┬"


def test_a_crowded_timeline_shows_counts(devsio, save):
    save("t.jsonl", "-q", until=1000)
    done = devsio("trace", "t.jsonl", "--timeline")
    assert re.fullmatch(r"door [▁-█]+ 1,001", done.lines[0]) and "zoom in" in done.out
    assert devsio("trace", "t.jsonl", "--timeline", "--until", 0).lines[0].startswith("door ▸")


def test_failed_damaged_and_missing_traces(devsio, save):
    save("t.jsonl", target=f"{MODELS}:divider")
    assert "ZeroDivisionError" in devsio("trace", "t.jsonl").lines[-1]
    lines = Path("t.jsonl").read_text().splitlines(keepends=True)
    Path("t.jsonl").write_text("".join(lines[:3]))
    assert "was cut short" in devsio("trace", "t.jsonl").out
    Path("t.jsonl").write_text("".join([*lines[:3], "junk\n", *lines[3:]]))
    done = devsio("trace", "t.jsonl")
    assert done.code == 2 and "line 4" in done.err and "1 divider internal" in done.lines[2]
    assert devsio("trace", "no.jsonl").code == devsio("diff", "no.jsonl", "t.jsonl").code == 2


def test_text_in_a_file_stays_text(devsio, save):
    save("a.jsonl", "--set", "fail=true", target=f"{MODELS}:hostile")
    save("b.jsonl")
    for words in (["trace", "a.jsonl"], ["diff", "a.jsonl", "b.jsonl"]):
        assert devsio(*words).out.replace("\n", "").isprintable()


def test_times_that_are_not_rational(devsio):
    Path("m.py").write_text(
        "import devsio as ds\n@ds.atomic\nasync def model(n=3):\n"
        "    for _ in range(n):\n        await ds.sleep(ds.exact.pi)\n"
    )
    assert devsio("run", "m.py", "--trace", "a.jsonl").code == 0
    assert devsio("run", "m.py", "--trace", "b.jsonl", "--set", "n=2", "--live").code == 0
    assert "2 rows shown" in devsio("trace", "a.jsonl", "--from", 3, "--until", 7).out
    assert devsio("trace", "a.jsonl", "--timeline").lines[0].count("●") == 3
    assert devsio("diff", "a.jsonl", "b.jsonl").code == 1


def test_diff(devsio, save):
    save("a.jsonl")
    save("b.jsonl")
    save("c.jsonl", "--set", "service=3")
    same = devsio("diff", "a.jsonl", "b.jsonl")
    assert (same.code, same.out) == (0, "✓ The traces agree in all 13 rows.\n")
    done = devsio("diff", "a.jsonl", "c.jsonl")
    assert (done.code, done.lines[0]) == (1, "✗ The traces part at row 4, t=1, in state.")
    assert done.lines[-2:] == ["state A sleeps 2", "B sleeps 3"]
    assert "row 6, t=3" in devsio("diff", "a.jsonl", "c.jsonl", "--ignore", "state").out
    assert devsio("diff", "a.jsonl", "c.jsonl", "--only", "door").code == 0
    assert devsio("diff", "a.jsonl", "c.jsonl", "--only", "dor").code == 2


def test_diff_of_a_shorter_run_and_of_a_tiny_difference(devsio, save):
    save("a.jsonl")
    save("b.jsonl", until=5)
    save("c.jsonl", "--set", "period=1.000000001")
    assert devsio("diff", "a.jsonl", "b.jsonl").lines[-1] == "B has ended"
    assert "B 1.000000001" in devsio("diff", "a.jsonl", "c.jsonl", "--ignore", "state").lines
