"""Tables, files, plots, the two commands, and the example."""

import csv
import math
import shlex
import sys
from pathlib import Path

import pandas as pd
import pytest
from rich.console import Console

import devsio as ds
from devsio.terminal.cli import main
from examples import staffing
from tests.study.models import die, total

HOSTILE = "=[red]$\\nope{$\x1b[2J"


@pytest.fixture(scope="module")
def study():
    grid = {"sides": [20, 6], "bonus": [0, 100], "throws": 5}
    return ds.sweep(die, grid, n=6, seed=1, workers=1, measure=total)


def test_the_table_shows_each_estimate(study):
    heading, columns, _, *lines = str(study).splitlines()
    assert heading == "die(throws=5): 24 runs, seed 1, means with 95% intervals"
    assert columns.split() == ["sides", "bonus", "runs", "total"]
    assert " ".join(lines[3].split()) == f"6 100 6 {study.estimate('total', sides=6, bonus=100)}"


def test_csv_and_pandas_hold_the_rows_and_the_summary(study, tmp_path):
    for summary in False, True:
        study.to_csv(tmp_path / "study.csv", summary=summary)
        read = pd.read_csv(tmp_path / "study.csv")
        pd.testing.assert_frame_equal(read, study.to_pandas(summary=summary))
    frame = study.to_pandas()
    assert frame.to_dict("records") == study.rows
    groups = frame.groupby(["sides", "bonus"], sort=False)["total"]
    assert list(read["mean"]) == pytest.approx(list(groups.mean()))
    assert list(read["stdev"]) == pytest.approx(list(groups.std()))


def test_users_text_stays_text(tmp_path):
    def build(n):
        if n == "bad":
            raise ValueError(HOSTILE)
        return die()

    grid = {"n": [HOSTILE, "bad"]}
    study = ds.sweep(build, grid, 2, workers=1, measure=lambda result: {HOSTILE: 1})
    console = Console(width=200, color_system=None)
    with console.capture() as page:
        console.print(study)
    assert page.get().count("=[red]$\\nope{$\\x1b[2J") == 4
    study.to_csv(tmp_path / "rows.csv")
    with open(tmp_path / "rows.csv", newline="") as file:
        cells = [cell for row in csv.reader(file) for cell in row]
    assert [cell for cell in cells if cell.startswith("=") or "\x1b" in cell] == []
    assert study.summary()[0]["parameter.n"] == HOSTILE
    assert study.plot(tmp_path / "plot.png").axes[0].get_ylabel().startswith("=[red]\\$")


def test_the_plot_draws_the_means_and_intervals(study, tmp_path):
    (panel,) = study.plot(tmp_path / "plot.png").axes
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert [text.get_text() for text in panel.get_legend().get_texts()] == ["bonus=0", "bonus=100"]
    line, _, (bars,) = panel.containers[1]
    found = [study.estimate("total", sides=sides, bonus=100) for sides in (6, 20)]
    assert line.get_xydata().tolist() == [[6, found[0].mean], [20, found[1].mean]]
    assert list(bars.get_segments()[1][:, 1]) == pytest.approx([found[1].low, found[1].high])
    assert study.plot(None, "total", x="bonus").axes[0].get_xlabel() == "bonus"
    with pytest.raises(ds.UsageError, match="not a parameter that varies"):
        study.plot(x="throws")
    with pytest.raises(ds.UsageError, match="the file comes first"):
        study.plot("total")


def test_the_plot_of_one_scenario_ends_at_its_estimate():
    study = ds.replicate(die, 40, seed=1, workers=1, measure=total)
    assert study.plot().axes[0].lines[0].get_xydata()[-1].tolist() == [
        40,
        study.estimate("total").mean,
    ]


def test_the_progress_bar_goes_to_standard_error(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    ds.replicate(die, 7, workers=1, progress=True)
    printed = capsys.readouterr()
    assert "7/7" in printed.err and printed.out == ""


FILE = """
import devsio as ds

@ds.atomic
async def meter(tick: ds.In, out: ds.Out, *, size, shape):
    ds.probe("waiting", lambda: len(tick))
    await ds.sleep(2)
    out.send(len(shape) / size + ds.rng().random())

def model(size: float = 1, shape=(1,)):
    return meter(size=size, shape=shape)

def doubled(result):
    return {"twice": 2 * result.outputs[0].value}

finished = meter(size=1, shape="ab")
"""


@pytest.fixture
def devsio(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("metered.py").write_text(FILE)

    def run(line, code=0):
        assert main(shlex.split(line)) == code
        printed = capsys.readouterr()
        return " ".join((printed.out + printed.err).split())

    yield run
    sys.modules.pop("metered", None)


def test_sweep_command_does_what_the_function_does(devsio):
    line = (
        "sweep metered.py --over size=0.1:0.3:0.1 --over 'shape=(1,2),[3]' -n 3 --seed 4 "
        "--measure doubled --compare --save s.jsonl --csv r.csv --summary m.csv --plot p.svg"
    )
    printed = devsio(f"{line} --workers 2")
    module = sys.modules["metered"]
    grid = {"size": [0.1, 0.2, 0.3], "shape": [(1, 2), [3]]}
    study = ds.sweep(module.model, grid, 3, seed=4, workers=1, measure=module.doubled)
    assert ds.study.load("s.jsonl").rows == study.rows
    assert printed.startswith(" ".join(str(study).split()))
    assert "Paired differences from size=0.1, shape=(1, 2)" in printed
    assert "0.1 [3] 3 * -20" in printed
    assert (len(pd.read_csv("r.csv")), len(pd.read_csv("m.csv"))) == (18, 6)
    assert "<svg" in Path("p.svg").read_text()
    assert devsio(f"{line} --workers 1") == printed
    Path("metered.py").write_text(FILE.replace("2 *", "3 *"))
    assert "--no-check-code" in devsio(line, code=2)
    assert devsio(f"{line} --no-check-code") == printed


@pytest.mark.parametrize("glob", ["*", "waiting", "meter", "meter.wait*"])
def test_sweep_command_with_inputs_probes_and_warmup(devsio, glob):
    Path("ticks.csv").write_text("time,port,value\n1,tick,1\n")
    printed = devsio(
        "sweep metered.py:finished --workers 1 --seed 1 --until 1.5 --warm-up 0.5 "
        f"--inputs ticks.csv --observe {glob}"
    )
    assert "meter: 10 runs" in printed
    assert "meter.waiting 10 0.5 ± 0" in printed


def test_sweep_command_with_precision(devsio):
    devsio("sweep metered.py --workers 1 --seed 1 --precision out.mean=0.05 --save s.jsonl")
    assert 0.04 < ds.study.load("s.jsonl").estimate("out.mean").half_width <= 0.05


def test_sweep_command_shows_how_to_trace_a_failure(devsio):
    printed = devsio("sweep metered.py --over size=1,0 -n 2 --until 9 --workers 1", code=1)
    assert "2 runs failed" in printed
    rerun = printed.partition("To trace the first: devsio ")[2]
    assert "--set size=0" in rerun
    assert "ZeroDivisionError" in devsio(rerun, code=1)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--over sise=1,2", "Did you mean 'size'"),
        ("--over size=3:1", "never reaches"),
        ("--over size=1:999999999", "more than 100,000"),
        ("--over size=1,,2", "empty value"),
        ("--over size=1,2 --set size=3", "given twice"),
        ("--measure double", "Did you mean 'doubled'"),
        ("--precision 1 --precision 2", "name the measure of each"),
        ("--csv nowhere/r.csv", "no folder nowhere"),
        ("--csv s --save s", "named twice"),
        ("--csv metered.py", "named twice"),
        ("--plot p.txt", "must end in"),
        ("--compare", "needs scenarios"),
    ],
)
def test_sweep_command_refuses_before_it_runs(devsio, words, message):
    assert message in devsio(f"sweep metered.py {words}", code=2)


def test_profile_command(devsio):
    printed = devsio(
        f"profile {staffing.__file__} --until 50 --seed 1 --by transitions --path --top 1 --csv a"
    )
    customers = len(ds.run(staffing.bank(), until=50, seed=1).outputs)
    assert f"bank: {2 * customers} transitions to t=50, seed 1, 2 of 2 models active" in printed
    assert f" arrivals {customers} 0 0 {customers} 0" in printed
    assert "and 1 more model" in printed
    assert f"critical path {customers} 2.00" in printed
    assert printed.endswith(f" {customers}")  # one stretch holds the whole critical path
    assert list(pd.read_csv("a")["received"]) == [0, customers]


def test_the_staffing_example_agrees_with_erlang(capsys):
    staffing.main()
    printed = capsys.readouterr().out
    assert "4 servers meet the target" in printed
    for line in printed.splitlines()[3:7]:
        c, _, wait, _, wait_error, delayed, _, delayed_error = line.split()
        c, load = int(c), 0.9 * 3
        queueing = load**c / math.factorial(c) * c / (c - load)
        erlang_c = queueing / (queueing + sum(load**k / math.factorial(k) for k in range(c)))
        assert float(delayed) == pytest.approx(erlang_c, abs=1.5 * float(delayed_error))
        assert float(wait) == pytest.approx(erlang_c * 3 / (c - load), abs=1.5 * float(wait_error))


def test_single_runs_are_shown_without_an_interval():
    single = ds.sweep(die, {"sides": [6, 20]}, n=1, seed=1, workers=1, measure=total)
    shown = [line.split() for line in str(single).splitlines()[3:]]
    assert shown == [[str(row["sides"]), "1", str(row["total"])] for row in single.rows]
