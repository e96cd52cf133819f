import re
from pathlib import Path

import pytest
import trio
from hypothesis import given, settings
from hypothesis import strategies as st

from devsio.terminal.stepper import COMMANDS
from devsio.terminal.stepping import Rewindable
from tests.terminal.helpers import MODELS, ROOT, squeezed
from tests.terminal.models import model


@pytest.fixture
def step(devsio):
    """Gives the outcome, and for each command the time at its prompt and the lines it printed."""

    def converse(script, name="model", *options):
        done = devsio("step", f"{MODELS}:{name}", *options, stdin=script.replace("; ", "\n"))
        parts = re.split(r"(?m)^\(t=(.*?)\) .*\n", done.out)
        return done, parts[1::2], [squeezed(part) for part in parts[2::2]]

    return converse


def test_moving(step):
    done, times, _ = step("step; step 2; until 7.5; back; next; until 2; restart; quit; step")
    assert (done.code, times) == (0, ["0", "1", "3", "7.5", "6", "7", "2", "0"])


def test_next_runs_all_rounds_of_an_instant(devsio):
    done = devsio("step", ROOT / "examples/traffic_light.py", stdin="next\nnext\nback\nquit")
    assert re.findall(r"\(t=(.*?)\)", done.out) == ["0", "0", "60 +1", "60"]


@pytest.mark.parametrize(
    ("breakpoint", "times"),
    [
        ("till", ["1", "3"]),
        ("till.jobs", ["1", "2"]),
        ("done", ["3", "5"]),
        ("till if served == 2", ["5", "6"]),
        ("till if len(jobs) > 2", ["6", "7"]),
        ("if till.served % 2", ["3", "7"]),
        ("if shop.till.queue == 2 or now == 9", ["4", "9"]),
        ("if any(job > now - 1 for job in till.jobs) and now % 5 == 0", ["5", "10"]),
        ("till if job == 3", ["5", "6"]),  # which has no value yet
    ],
)
def test_breakpoints(step, breakpoint, times):
    done, seen, printed = step(f"break {breakpoint}; until 99; until 99; delete 1; until 99; quit")
    assert (done.code, seen[2:4], seen[-1]) == (0, times, "99")
    assert printed[1][-1] == f"Breakpoint 1: {breakpoint}"


def test_inspecting(step):
    _, _, printed = step("until 4; state till; ports till; agenda; models; print till.jobs")
    _, state, ports, agenda, models, jobs = printed
    assert any(re.fullmatch(r"▸ \d+ │ await ds.sleep\(service\)", line) for line in state)
    assert {"served = 1", "job = 2", "service = 2", "probe queue = 2"} <= set(state)
    assert ports == ["← till.jobs 2 waiting [3, 4]", "→ till.done to shop.done"]
    assert agenda == ["5 till wakes", "5 door wakes"]
    assert models == ["shop 2 models", "├─ door sleeps 1", "└─ till sleeps 2 2 in jobs"]
    assert jobs == ["[3, 4]"]


def test_the_state_of_a_textbook_model(step):
    _, _, printed = step("continue; until 5; state counter", "leftovers")
    assert printed[0][-1] == "Nothing is due."
    assert printed[2][1:] == [
        "state = {'total': 6}",
        "elapsed = 2",
        "probe total = 6",
        "probe idle = 2",
    ]


def test_injections_are_repeated_on_the_way_back_and_dropped_beyond(step):
    script = "until 1.5; inject jobs 70; inject jobs 80 at 2.5; agenda; until 9; until 2.7; "
    done, _, printed = step(script + "print till.jobs; until 1; until 2.7; print till.jobs")
    assert "2.5 shop gets an input" in printed[3]
    assert (done.code, printed[6], printed[9]) == (0, ["[70, 2, 80]"], ["[2]"])
    assert "2 later injections dropped" in printed[7][0]


def test_going_back_repeats_random_numbers_without_a_seed(step):
    done, _, printed = step("step 5; back 5; step 5", "dice")
    assert printed[0] == printed[2] and len(printed[0]) == 10 and done.err == ""


def test_a_model_that_does_not_repeat_is_reported(step):
    assert "round 1 went otherwise" in step("step 3; back", "unseeded")[0].err


def test_a_failure_goes_back_to_before_it(step):
    done, times, printed = step("continue; print parts", "divider")
    assert (done.code, times[1], printed[1]) == (1, "2", ["0"])
    assert "ZeroDivisionError" in done.err


def test_a_recording_can_be_stepped(devsio, step):
    Path("in.csv").write_text("time,port,value\n1.5,jobs,40\n")
    devsio("run", MODELS, "--until", 9, "--inputs", "in.csv", "--record", "r.jsonl")
    script = (
        "until 1.2; print till.jobs; step; print till.jobs; until 4; until 1.7; print till.jobs"
    )
    done, times, printed = step(script, "model", "--replay", "r.jsonl")
    assert (done.code, done.err, times[-1]) == (0, "", "1.7")
    assert (printed[1], printed[3], printed[6]) == (["[]"], ["[40]"], ["[40]"])


@pytest.mark.parametrize(
    ("command", "hint"),
    [
        ("stpe", "Did you mean 'step'?"),
        ("step 0", "at least 1"),
        ("until", "until TIME"),
        ("until never", "never"),
        ("back", "the start"),
        ("break tll", "Did you mean 'till'?"),
        ("break now > 3", "break if now > 3"),
        ("break if (", "not an expression"),
        ("break if 1 / 0", "ZeroDivisionError"),
        ("delete 4", "no breakpoint 4"),
        ("inject job 1", "Did you mean 'jobs'?"),
        ("state x", "matches no model"),
        ("print till.servd", "Did you mean 'served'?"),
    ],
)
def test_a_slip_gets_a_hint_and_the_session_goes_on(step, command, hint):
    done, times, _ = step(f"{command}; step; quit")
    assert (done.code, times[-1]) == (2, "1") and hint in done.err


def test_help_and_manual_list_every_command(step):
    listed = " ".join(step("help")[2][0]).split()
    manual = (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
    assert [name for name in COMMANDS if name not in listed or f"| `{name}" not in manual] == []


@settings(max_examples=25)
@given(
    st.lists(st.sampled_from(["step", "step", "inject", "wait"]), min_size=1, max_size=12),
    st.data(),
)
def test_going_back_gives_the_run_as_it_was(moves, data):
    def picture(run):
        return run.simulation.time, run.simulation.next_time, list(run.history)

    position = data.draw(st.integers(0, moves.count("step")))

    async def check():
        run = Rewindable(model, None)
        await run.open()
        was = {}
        for number, move in enumerate([*moves, "step"]):
            was[run.position] = time, due, _ = picture(run)
            if move == "step":
                await run.step()
            elif move == "inject":
                run.inject("jobs", -number)
            else:
                await run.move_clock((time + due) / 2)
        await run.rewind(position)
        now = picture(run)
        await run.close()
        assert (now, run.diverged_at) == (was[position], None)

    trio.run(check)


def test_models_that_come_and_go(step):
    done, times, printed = step(
        "break if now > 5; until 9; models; back 3; until 2.5; ports; models", "agency"
    )
    assert (done.code, done.err, times[2]) == (0, "", "6")
    assert re.findall(r"temp\d", " ".join(printed[-1])) == ["temp1", "temp2"]
