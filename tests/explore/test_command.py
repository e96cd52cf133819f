import runpy
from pathlib import Path

import pytest

import devsio as ds
from devsio.terminal.cli import main
from examples import pedestrian_light

EXAMPLES = Path(__file__).parents[2] / "examples"
LIGHT = ["explore", str(EXAMPLES / "pedestrian_light.py"), "--until", "60", "--seed", "1"]
PRESSES = ["--input", "button@[1,3]", "--input", "button@8±1"]
HOSTILE = r"""
import devsio as ds

@ds.atomic
async def model(jobs: ds.In[str], out: ds.Out[str]):
    out.send("[red]x[/]\x1b[2J")
    await jobs.receive()
    if ds.now() > 2:
        raise ValueError("[bold]late\x1b[2J")
"""


@pytest.fixture(autouse=True)
def plain_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "120")
    monkeypatch.delenv("FORCE_COLOR", raising=False)


def test_the_tree_and_the_answers(capsys, tmp_path):
    (tmp_path / "presses.csv").write_text("time,±,port\n2,1,button\n8,1,button\n", encoding="utf-8")
    asking = ["--at", "light.colour@10", "--accuracy", "button[1]=8.5"]
    assert main([*LIGHT, "--inputs", str(tmp_path / "presses.csv"), *asking]) == 0
    assert capsys.readouterr().out.splitlines() == [
        "button[0] in [1, 3], button[1] in [7, 9]",
        "├─ if button[1] < button[0] + 5",
        "│  [12, 13)  sign 'WALK'",
        "│  [27, 28)  sign 'WAIT'",
        "│  ● branch 0",
        "├─ if button[1] == button[0] + 5",
        "│  [7, 8]    sign 'WALK'",
        "│  [22, 23]  sign 'WAIT'",
        "│  ● branch 1",
        "└─ if button[1] > button[0] + 5",
        "   [6, 8]    sign 'WALK'",
        "   [22, 24]  sign 'WAIT'",
        "   ● branch 2",
        "3 branches, 1 outcome, seed 1",
        "light.colour at t=10: 'orange' or 'white'",
        "the outcome is unique if button[1] = 8.5 ± 1.5",
    ]


def test_one_branch_with_its_states_and_trace(capsys):
    assert main([*LIGHT, *PRESSES, "--branch", "1"]) == 0
    printed = "".join(capsys.readouterr())
    assert "[7, 8]  'white'" in printed
    assert "witness: button[0] = 2.5, button[1] = 7.5" in printed
    assert "confluent" in printed


def test_a_partial_tree_is_marked(capsys):
    assert main([*LIGHT, *PRESSES, "--max-branches", "2"]) == 4
    printed = capsys.readouterr().out
    assert "└─ more cases, not explored" in printed
    assert "partial: reached --max-branches" in printed
    assert main([*LIGHT, *PRESSES, "--show", "1"]) == 0
    assert "2 more not drawn" in capsys.readouterr().out


def test_a_property_decides_the_exit_code(capsys):
    words = ["explore", str(EXAMPLES / "watchdog_race.py"), "--until", "30ms", "-q"]
    words += ["--input", "request@[5ms,25ms]", "--property", "never_resets"]
    assert main(words) == 1
    assert "counterexample, in branch" in capsys.readouterr().out
    assert main([*words, "--set", "limit=20.002ms"]) == 0
    assert "never_resets holds on every branch" in capsys.readouterr().out


def test_a_recording_with_jitter(capsys, tmp_path):
    path = str(tmp_path / "run.jsonl")
    ds.run(pedestrian_light.light(), 60, inputs=[(44.9, "button", None)], record=path)
    assert main([*LIGHT[:2], "--replay", path, "--jitter", "0.2"]) == 0
    assert "if button[0] == 45" in capsys.readouterr().out


def test_failures_are_drawn_and_text_stays_text(capsys, tmp_path):
    (tmp_path / "hostile.py").write_text(HOSTILE)
    assert main(["explore", str(tmp_path / "hostile.py"), "--input", "jobs=a@[1,3]"]) == 1
    printed = capsys.readouterr().out
    assert "\x1b" not in printed
    assert "[red]x[/]" in printed
    assert "if jobs[0] > 2  (model, hostile.py:8)" in printed
    assert "ValueError: [bold]late" in printed
    assert "1 failed (see --branch 1)" in printed


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--input", "button"], "PORT[=VALUE]@TIME"),
        (["--input", "button@[3,1]"], "low end first"),
        (["--input", "buton@1"], "Did you mean 'button'"),
        (["--at", "sign"], "NAME@TIME"),
        (["--property", "lihgt"], "Did you mean 'light'"),
        (["--branch", "7"], "no branch 7"),
        (["--inputs", "absent.csv"], "absent.csv"),
    ],
)
def test_bad_requests(capsys, words, message):
    assert main([*LIGHT, *words]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("pedestrian_light", ["  WAIT in [27, 28)", "at 14 the sign can show ['WALK']"]),
        (
            "watchdog_race",
            ["resets in 1000 random runs: 0", "the counterexample, run as usual: RESET at 0.02"],
        ),
        (
            "irrational_periods",
            ["exact: 353 collisions, the last at 706*sqrt(2)", "floats: 0 collisions"],
        ),
    ],
)
def test_examples(capsys, name, lines):
    runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    assert set(lines) <= set(capsys.readouterr().out.splitlines())
