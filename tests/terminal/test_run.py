import re
import subprocess
import sys
from pathlib import Path

import pytest

import devsio as ds
from devsio.terminal.cli import COMMANDS
from tests.terminal.helpers import MODELS, ROOT, environment, example, squeezed
from tests.terminal.models import dice, model


def without_places(lines):
    return [re.sub(r" \w+\.py:\d+$", "", line) for line in lines]


def test_trace_and_summary_of_a_run_worked_out_by_hand(devsio):
    done = devsio("run", MODELS, "--until", 3, "--seed", 7)
    assert (done.code, done.err) == (0, "")
    *trace, headline, outputs, unread = without_places(done.lines)
    assert trace == [
        "time model event messages state",
        "0 door start sleeps 1",
        "0 till start waits for jobs",
        "1 door internal → out 1 sleeps 1",
        "1 till external ← jobs 1 sleeps 2",
        "2 door internal → out 2 sleeps 1",
        "3 till confluent ← jobs 2 → done 1 sleeps 2",
        "3 door internal → out 3 sleeps 1",
        "3 shop output → done 1",
        "",
    ]
    assert re.fullmatch(r"✓ shop reached t=3 · 5 transitions in [\d.]+ m?s · seed 7", headline)
    assert (outputs, unread) == ("outputs done 1", "unread till.jobs 1 message")
    assert "\x1b" not in done.out


def test_the_line_shown_is_the_one_the_model_waits_at(devsio):
    number = re.search(r"till +start.*models.py:(\d+)", devsio("run", MODELS, "--until", 0).out)[1]
    assert (
        Path(MODELS).read_text().splitlines()[int(number) - 1].strip() == "async for job in jobs:"
    )


def test_trace_true_prints_the_same_rows(devsio, capsys):
    shown = devsio("run", MODELS, "--until", 3).out
    for realtime in (False, ds.RealTime(speed=1000, on_late="catch_up")):
        ds.run(model(), until=3, trace=True, realtime=realtime)
        assert capsys.readouterr().out == shown.split("\n\n")[0] + "\n"


def test_summary_names_what_was_left(devsio):
    lines = devsio("run", f"{MODELS}:leftovers", "-q").lines
    assert lines[0].startswith("✓ top ran out of events at t=3 ")
    assert lines[1:] == [
        "unread picky.ignored 3 messages",
        "discarded leaver.late 3 messages came after the model had returned",
        "blocked picky waits for wanted",
        "counter waits for add",
    ]


def test_a_model_that_stops_the_run(devsio):
    assert devsio("run", f"{MODELS}:stopper", "-q").out.startswith("✓ stopper stopped at t=4 ")


def test_the_seed_in_the_summary_repeats_the_run(devsio):
    first = devsio("run", f"{MODELS}:dice", "--until", 20, "-q")
    seed = int(re.search(r"seed (\d+)", first.out)[1])
    assert first.lines[1].endswith(f"the last {ds.run(dice(), 20, seed).outputs[-1].value}")
    assert (
        devsio("run", f"{MODELS}:dice", "--until", 20, "-q", "--seed", seed).lines[1:]
        == first.lines[1:]
    )


@pytest.mark.parametrize("glob", ["frame", "frame.*", "experiment.frame", "*er[a-z]tor"])
def test_only(devsio, glob):
    done = devsio("run", example("gpt"), "--only", glob, "--only", "transducer")
    assert set(re.findall(r"(\S+) +(?:start|internal|output)", done.out)) == {
        "frame.generator",
        "frame.transducer",
    }
    assert done.err == ""


def test_only_that_matches_nothing_is_reported(devsio):
    assert (
        "'tll' matches no model. Did you mean 'till'?"
        in devsio("run", MODELS, "--until", 1, "--only", "tll").err
    )


def test_exact_times(devsio):
    time = ds.run(dice(), 9, 1).outputs[0].time
    words = ("run", f"{MODELS}:dice", "--until", 9, "--seed", 1)
    assert devsio(*words, "--exact").lines[2].split()[0] == str(time)
    assert devsio(*words).lines[2].split()[0] == f"{str(time)[:8]}…"


def test_observed_statistics_match_the_closed_form(devsio):
    # From t=2 on the queue grows by one every 2: 0, 0, 1, 1, 2, 2, ... over [0, 10].
    lines = devsio("run", MODELS, "--until", 10, "-q", "--observe", "till").lines
    assert "till.queue 2 1.414 0 5 5" in lines
    assert "till.mood 'rushed' 60%, 'calm' 40%" in lines
    lines = devsio("run", MODELS, "--until", 10, "-q", "--observe", "queue", "--warm-up", 6).lines
    assert lines[-1] == "till.queue 3.5 0.5 3 5 5"


def test_series_and_plot_are_saved(devsio):
    done = devsio(
        "run", MODELS, "--until", 10, "-q", "--every", 5, "--series", "s.jsonl", "--plot", "p.png"
    )
    assert (done.code, done.err, done.lines[-2:]) == (0, "", ["saved s.jsonl", "p.png"])
    assert ds.observe.read_series("s.jsonl")["shop.till.queue"].values == [0, 2, 5]
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_streamed_series_still_have_statistics(devsio):
    lines = devsio("run", MODELS, "--until", 10, "-q", "--series", "s.csv").lines
    assert "till.queue 2 1.414 0 5 5" in lines
    assert "till.mood last 'rushed'" in lines


def test_nothing_to_observe_is_reported(devsio):
    done = devsio("run", MODELS, "--until", 1, "--observe", "till.queu", "--observe", "mood")
    assert (
        done.err == "warning: --observe 'till.queu' matches no probe. Did you mean 'till.queue'?\n"
    )
    done = devsio("run", f"{MODELS}:stopper", "--plot", "p.png")
    assert done.code == 2 and "nothing to plot" in done.err and "p.png" not in done.out


def test_inputs_with_the_readers_options(devsio):
    Path("in.csv").write_text("time;port;value\n250,5;jobs;40\n")
    options = ("--input-option", "decimal=,", "--input-option", "unit=ms")
    assert (
        "0.2505 shop input ← jobs 40"
        in devsio("run", MODELS, "--until", 1, "--inputs", "in.csv", *options).lines
    )


def test_record_replay_and_check(devsio):
    Path("in.csv").write_text("time,port,value\n0.5,jobs,40\n")
    pace = ("--realtime", 500, "--on-late", "catch_up", "--tolerance", "1s")
    live = devsio("run", MODELS, "--until", 9, "--inputs", "in.csv", "--record", "r.jsonl", *pace)
    assert re.search(r"lateness +median .* deadlines missed", live.out)
    again = devsio("run", MODELS, "--replay", "r.jsonl", "--check")
    assert again.out.split("\n\n")[0] == live.out.split("\n\n")[0]
    assert "checked the outputs are those in r.jsonl" in again.lines
    changed = devsio("run", MODELS, "--replay", "r.jsonl", "--check", "--set", "service=3")
    assert changed.code == 3 and "checked" not in changed.out and "done" in changed.err


def test_a_device_gets_the_outputs_and_is_in_the_summary(devsio):
    Path("sink.py").write_text("import sys\nsys.stdin.read()\n")
    device = f"exec:{sys.executable} sink.py?from_port=done"
    done = devsio(
        "run",
        MODELS,
        "--until",
        5,
        "-q",
        "--realtime",
        100,
        "--device",
        device,
        "--on-late",
        "catch_up",
    )
    assert done.code == 0, done.err
    assert re.search(r"devices +● .*0 in, 2 out", done.out)


def test_a_missed_deadline_can_end_the_run(devsio):
    done = devsio(
        "run", MODELS, "--until", 9, "--realtime", "1e9", "--tolerance", 0, "--on-late", "raise"
    )
    assert done.code == 3 and "late" in done.err


def test_a_failure_shows_only_the_users_frames(devsio, monkeypatch):
    done = devsio("run", f"{MODELS}:divider", "--trace", "t.jsonl")
    assert done.code == 1 and "✗ divider failed at t=3 " in done.out
    assert re.findall(r"(\w+\.py):\d+ in (\w+)", done.err) == [
        ("models.py", "divider"),
        ("models.py", "share"),
    ]
    assert "return total / parts" in done.err
    assert done.err.endswith("error: divider failed at t=3: ZeroDivisionError: division by zero\n")
    assert ds.read_trace("t.jsonl").ending == "failed"
    monkeypatch.setenv("DEVSIO_TRACEBACK", "1")
    assert "simulation.py" in devsio("run", f"{MODELS}:divider").err


def test_errors_of_child_tasks_and_their_causes_are_all_shown(devsio):
    Path("m.py").write_text(
        "import devsio as ds\n"
        "async def child():\n"
        "    try:\n"
        "        {}['key']\n"
        "    except KeyError as error:\n"
        "        raise ValueError('second') from error\n"
        "@ds.atomic\n"
        "async def model():\n"
        "    async with ds.open_nursery() as nursery:\n"
        "        nursery.start_soon(child)\n"
    )
    done = devsio("run", "m.py")
    assert done.code == 1
    assert re.search(
        r"m.py:4 in child.*KeyError.*m.py:6 in child.*ValueError: second", done.err, re.S
    )


def test_zeno(devsio):
    done = devsio("run", f"{MODELS}:spinner", "-q", "--max-rounds", 50)
    assert done.code == 1 and "more than 50 rounds" in done.err


@pytest.mark.parametrize("display", [(), ("--live",), ("--exact",), ("-q", "--observe", "*b*p")])
def test_users_text_stays_text(devsio, display):
    done = devsio("run", f"{MODELS}:hostile", "--until", 1, *display)
    failed = devsio("run", f"{MODELS}:hostile", "--set", "fail=true", *display)
    for text in (done.out, failed.err):
        assert "[bold red]x[/] :smile: \\x1b[2J" in text
        assert text.replace("\n", "").isprintable()


@pytest.mark.parametrize(
    ("words", "hint"),
    [
        (["--until", "soon"], "soon"),
        (["--until=-1"], "before the start"),
        (["--untl", "3"], "Did you mean '--until'?"),
        (["--set", "period"], "NAME=VALUE"),
        (["--set", "perod=2"], "Did you mean 'period'?"),
        (["--realtime", "0"], "speed above 0"),
        (["--check"], "without --replay"),
        (["--tolerance", "0"], "without --realtime"),
        (["--replay", "r", "--realtime"], "virtual time"),
        (["--live", "-q"], "not allowed"),
        (["--device", "tpc://x"], "tcp"),
        (["--inputs", "missing.csv"], "missing.csv"),
        (["--inputs", "x.csv", "--input-option", "units=ms"], "Did you mean 'unit'?"),
        (["--inputs", "x.csv", "--trace", "./x.csv"], "named twice"),
        (["--trace", "t.txt"], ".jsonl"),
        (["--plot", "p.gif"], ".png"),
        (["--plot", "nowhere/p.png"], "no folder"),
        (["--every", "0"], "above 0"),
    ],
)
def test_a_bad_request_is_refused_before_the_run(devsio, words, hint):
    done = devsio("run", MODELS, "--until", 1, *words)
    assert (done.code, done.out) == (2, "") and hint in done.err and "Traceback" not in done.err


def test_slips_in_the_command(devsio):
    assert "Write `devsio run shop.py`" in devsio("shop.py").err
    assert "Did you mean 'run'?" in devsio("rnu").err
    assert "before --realtime" in devsio("run", "--realtime", "shop.py").err


@pytest.mark.parametrize("command", ["run", "step", "show", "trace", "diff"])
def test_every_option_is_in_the_manual(devsio, command):
    manual = (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
    options = set(re.findall(r"^  (?:-\w, )?(--[\w-]+)", devsio(command, "--help").out, re.M))
    assert len(options) > 2
    assert [it for it in options - {"--help"} if not re.search(f"`{it}[ `]", manual)] == []
    assert [it for it in COMMANDS if f"`devsio {it}" not in manual] == []


def test_version(devsio):
    kind = "compiled" if ds.kernel.COMPILED else "interpreted"
    assert devsio("--version").out == f"devsio {ds.__version__}, {kind} kernel\n"


def python_m(*words, **variables):
    command = [sys.executable, "-m", "devsio", *words]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, env=environment(**variables), **pipes)


@pytest.mark.parametrize("pace", [[], ["--realtime", "100", "--on-late", "catch_up"]])
def test_a_closed_pipe_ends_an_endless_run_quietly(pace):
    with python_m("run", MODELS, *pace) as process:
        assert b"time" in process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


def test_a_stream_without_unicode_gets_plain_signs():
    with python_m("run", MODELS, "--until", "3", PYTHONIOENCODING="ascii") as process:
        lines = without_places(squeezed(process.communicate()[0].decode("ascii")))
    assert "3 till confluent < jobs 2 > done 1 sleeps 2" in lines
