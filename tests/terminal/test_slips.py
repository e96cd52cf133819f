"""What a newcomer runs into first."""

import re
from pathlib import Path

import pytest

import devsio as ds
from tests.terminal.helpers import ROOT, example

GALLERY = (ROOT / "docs/gallery.md").read_text(encoding="utf-8")
GROUPS = ("First models", "Processes and resources", "The DEVS family")
EXAMPLES = [
    name
    for section in GALLERY.split("## ")
    if section.startswith(GROUPS)
    for name in re.findall(r"examples/(\w+)\.py", section)
]
CLINIC = """
import devsio as ds

@ds.atomic
async def model(out: ds.Out, *, slip: str = ""):
    doctors, beds, tank = ds.Resource(name="doctors"), ds.Store(), ds.Container()
    ds.probe("cpu_utilisation", lambda: int(ds.now() >= 1))
    await doctors.use(1)
    out.send(1)
    if slip == "attribute":
        print(doctors.utilization)
    if slip == "name":
        print(doktors)
    if slip == "unlike":
        print(doctors.xyzzy)
    if slip == "interrupt":
        raise KeyboardInterrupt
    await ds.sleep(ds.Time("2.123456789012"))
"""


@pytest.fixture
def clinic(devsio):
    Path("clinic.py").write_text(CLINIC)
    return lambda *words: devsio("run", "clinic.py", *words)


@pytest.mark.parametrize("name", sorted(set(EXAMPLES) - {"timetable"}))
def test_the_gallerys_command_does_something_with_each_example(devsio, name):
    until = 1000 if name == "fuel_station" else 60
    outcome = devsio("run", example(name), "--until", until, "--seed", 1, "-q")
    assert (outcome.code, outcome.err) == (0, "")
    assert " 0 transitions" not in outcome.out


def test_a_model_that_nothing_feeds_says_so(devsio):
    assert "inputs that nothing feeds. Add --inputs FILE" in devsio("run", example("timetable")).err
    fed = devsio(
        "run", example("timetable"), "--inputs", ROOT / "examples/timetable.csv",
        "--input-option", "start=08:00", "--observe", "waiting",
    )  # fmt: skip
    assert (fed.code, fed.err) == (0, "")


@pytest.mark.parametrize(
    ("words", "hint"),
    [
        ("run m.py rate=2", "Did you mean --set rate=2?"),
        ("run m.py 100", "Did you mean --until 100?"),
        ("run m.py until=5", "write --until=5"),
        ("run m.py -until 5", "Did you mean '--until'?"),
        ("run m.py n.py", "n.py is one argument too many."),
        ("step m.py --until 5", "there is no option --until.\n"),
    ],
)
def test_a_stray_argument_gets_a_hint_that_fits(devsio, words, hint):
    outcome = devsio(*words.split())
    assert outcome.code == 2
    assert hint in outcome.err


@pytest.mark.parametrize(
    ("slip", "hint"), [("attribute", ["utilisation"]), ("name", ["doctors"]), ("unlike", [])]
)
def test_a_mistyped_name_in_a_model_gets_the_nearest(clinic, slip, hint):
    assert re.findall(r"Did you mean '(\w+)'", clinic("--set", f"slip={slip}").err) == hint


def test_a_model_that_ctrl_c_strikes_has_not_failed(clinic):
    assert clinic("--set", "slip=interrupt", "--trace", "t.jsonl").code == 130
    assert [it.state for it in ds.read_trace("t.jsonl")][-1] == "interrupted"


def test_a_long_delay_is_shortened_unless_exact(clinic):
    assert "sleeps 2.123456… " in clinic().out
    assert "sleeps 2.123456789012 " in clinic("--exact").out


def test_the_summary_gives_no_mean_of_a_running_mean(clinic):
    lines = clinic("-q", "--until", 4, "--every", 1, "--observe", "*_utilisation").lines
    assert "doctors_utilisation 0.25" in lines
    assert "cpu_utilisation 0.75 0.433 0 1 1" in lines
    assert "doctors_utilisation 0.1" in clinic("-q", "--until", 10, "--observe", "doc*").lines


def test_a_resources_name_leads_to_its_probes(clinic):
    assert "Did you mean 'doctors_*'?" in clinic("-q", "--observe", "doctors").err


def test_a_plot_of_too_many_probes_draws_those_that_move(clinic):
    outcome = clinic("-q", "--plot", "all.svg")
    assert outcome.code == 0
    assert "not all 29 probes fit in a plot, so it shows 2" in outcome.err
    drawn = set(re.findall(r"model\.(\w+)", Path("all.svg").read_text(encoding="utf-8")))
    assert drawn == {"doctors_in_use", "cpu_utilisation"}


def test_trace_explains_an_empty_answer(devsio, clinic):
    clinic("--trace", "t.jsonl")
    assert "no port in use. Did you mean 'out'?" in devsio("trace", "t.jsonl", "--port", "ot").err
    assert "--trace FILE.jsonl` writes one" in devsio("trace", "clinic.py").err


def test_an_expression_at_the_steppers_prompt(devsio, clinic):
    outcome = devsio("step", "clinic.py", stdin="model.doctors\n")
    assert "write `print model.doctors`" in outcome.out + outcome.err


def test_a_readers_keyword_is_given_as_an_option(devsio):
    Path("a.csv").write_text("date,desks\n01/02/2024,1\n")
    outcome = devsio("run", example("timetable"), "--inputs", "a.csv")
    assert "--input-option dayfirst=VALUE" in outcome.err


def test_an_empty_span_is_refused(devsio, clinic):
    assert "--warm-up 20 is after --until 10" in clinic("--warm-up", 20, "--until", 10).err
    assert "--from 5 is after --until 2" in devsio("trace", "t", "--from", 5, "--until", 2).err
