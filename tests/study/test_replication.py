import itertools
import math
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import devsio as ds
from devsio.study import StudyError, run_seed
from tests.study.models import die, mm1, sojourn, total

HERE = {"seed": 1, "workers": 1}


def test_each_row_is_the_plain_run_of_its_seed():
    study = ds.replicate(die, n=20, measure=total, **HERE)
    assert [row["replication"] for row in study.rows] == list(range(20))
    assert len({row["seed"] for row in study.rows}) == len(study) == 20
    for row in study.rows:
        assert list(row) == ["replication", "seed", "total"]
        assert row["total"] == total(ds.run(die(), seed=row["seed"]))["total"]


def test_seeds_never_change_and_neighbouring_studies_share_none():
    assert run_seed(1, 0) == 0x18D6E1CAC2A8  # the start of the SHA-256 of "1/0"
    assert len({run_seed(seed, number) for seed in range(150) for number in range(150)}) == 150**2


def test_a_drawn_seed_is_reported_and_repeats_the_study():
    study = ds.replicate(die(), n=3, workers=1)
    assert ds.replicate(die(), n=3, workers=1, seed=study.seed).rows == study.rows
    assert ds.replicate(die(), n=3, workers=1).seed != study.seed


def test_a_grid_is_every_combination_and_scenarios_share_random_numbers():
    grid = {"sides": np.array([6, 20]), "bonus": {10, 0}, "throws": 3}
    study = ds.sweep(die, grid, n=4, measure=total, **HERE)
    assert [(r["sides"], r["bonus"], r["replication"]) for r in study.rows] == list(
        itertools.product([6, 20], [0, 10], range(4))
    )
    assert type(study.rows[0]["sides"]) is int
    difference = study.compare("total", {"sides": 6, "bonus": 10}, {"sides": 6, "bonus": 0})
    assert (difference.mean, difference.half_width) == (30, 0)
    alone = ds.replicate(die, 4, parameters={"sides": 20, "throws": 3}, measure=total, **HERE)
    assert alone.values("total") == study.values("total", sides=20, bonus=0)


def test_scenarios_in_a_list_may_name_different_parameters():
    study = ds.sweep(die, [{}, {"bonus": 1}, {"bonus": 1, "throws": 1}], 3, measure=total, **HERE)
    assert study.compare("total", {"bonus": 1}, {}).mean == 5
    assert study.rerun(study.rows[4]).outputs == study.rerun(4).outputs


def test_paired_comparison_agrees_with_scipy_and_skips_broken_pairs():
    def measure(result):
        value = total(result)["total"]
        return {"total": None if value == 17 else value}

    study = ds.sweep(die, {"sides": [6, 8]}, n=60, measure=measure, **HERE)
    pairs = [(a["total"], b["total"]) for a, b in zip(study.rows, study.rows[60:], strict=False)]
    pairs = [pair for pair in pairs if None not in pair]
    found = study.compare("total", {"sides": 6}, {"sides": 8})
    assert found.n == len(pairs) < 60
    expected = stats.ttest_rel(*zip(*pairs, strict=True)).confidence_interval()
    assert (found.low, found.high) == pytest.approx(tuple(expected))


def test_any_run_can_be_made_again_with_a_trace():
    study = ds.sweep(mm1, {"rate": [0.3, 0.6]}, n=3, until=60, warmup=10, measure=sojourn, **HERE)
    for row in (4, study.rows[4], -2):
        seen = []
        result = study.rerun(row, trace=seen.append)
        assert sojourn(result)["sojourn"] == study.rows[4]["sojourn"]
        assert {transition.path for transition in seen} >= {"mm1.arrivals", "mm1.server"}
    assert study.rerun(0, until=5).time == 5
    with pytest.raises(ds.UsageError, match="below 6"):
        study.rerun(6)


@ds.atomic
async def ramp(out: ds.Out, silent: ds.Out):
    level = 0
    ds.probe("level", lambda: level)
    ds.probe("mood", lambda: "calm")
    while True:
        await ds.sleep(1)
        level += 1
        out.send(level)


def test_usual_measures_and_warmup():
    (row,) = ds.replicate(ramp, 1, until=10, warmup=6, observe=[ds.on_change("*")], **HERE).rows
    del row["replication"], row["seed"]
    # Outputs at 7, 8, 9 and 10. The level is 6, 7, 8 and 9 for one unit each.
    assert row == {"out.count": 4, "out.mean": 8.5, "silent.count": 0, "ramp.level": 7.5}


def test_a_run_that_ends_within_its_warmup_has_failed():
    (row,) = ds.replicate(die, 1, warmup=9, **HERE).rows
    assert "ended at t=5, before its warm-up" in row["error"]


def test_inputs_from_a_generator_or_a_file_reach_every_run(tmp_path):
    @ds.atomic
    async def echo(heard: ds.In, said: ds.Out):
        async for word in heard:
            said.send(word)

    study = ds.replicate(echo, 3, inputs=((t, "heard", t) for t in (1, 2, 6)), **HERE)
    assert study.values("said.mean") == [3, 3, 3]
    assert study.values("end_time") == [6, 6, 6]
    (tmp_path / "in.csv").write_text("time,heard\n1,1\n2,2\n6,6\n")
    assert ds.replicate(echo, 3, inputs=tmp_path / "in.csv", **HERE).rows == study.rows


def test_measures_of_any_numeric_kind_and_other_values():
    def measure(result):
        return {
            "time": result.time,
            "third": Fraction(1, 3),
            "array": np.int64(4),
            "flag": np.bool_(True),
            "seed": result.seed,
            "note": ("a", 1),
            "gap": math.nan,
        }

    study = ds.replicate(die, 2, measure=measure, **HERE)
    row = study.rows[1]
    assert [type(row[name]) for name in ("time", "array", "flag")] == [float, int, bool]
    assert (row["time"], row["third"], row["note"]) == (5, 1 / 3, ("a", 1))
    assert study.estimate("flag").mean == 1
    with pytest.raises(StudyError, match="has a value of 'gap'"):
        study.estimate("gap")
    assert ds.replicate(die, 2, measure=lambda result: 7, **HERE).values("value") == [7, 7]


@ds.atomic
async def fragile(out: ds.Out):
    await ds.sleep(1)
    out.send(1 / int(ds.rng().random() * 4))


def test_a_failing_run_is_recorded_and_the_rest_go_on(caplog):
    study = ds.replicate(fragile, n=20, measure=total, **HERE)
    assert 0 < len(study.failures) < 20 == len(study.rows)
    assert study.estimate("total").n == 20 - len(study.failures)
    assert f"{len(study.failures)} of 20 runs failed" in caplog.text
    for failure in study.failures:
        assert study.rows[failure.row]["error"] == failure.error
        assert "ZeroDivisionError" in failure.error
        assert "in fragile" in failure.traceback
        with pytest.raises(ds.ModelError):
            ds.run(fragile(), seed=failure.seed)


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        (lambda result: None, "must return a number or a dict"),
        (lambda result: {1: 2}, "name must be text"),
        (lambda result: {"seed": 2}, "column 'seed' already"),
        (lambda result: {"x": object()}, "the measure 'x'"),
        (lambda result: sys.exit(3), "SystemExit: 3"),
    ],
)
def test_a_faulty_measure_is_named_when_an_estimate_is_asked_for(measure, message):
    study = ds.replicate(die, 2, measure=measure, precision=1, **HERE)
    assert (len(study), study.precise) == (2, False)
    with pytest.raises(StudyError, match=f"every run failed.*{message}"):
        study.estimate("x")


def test_precision_stops_each_scenario_near_the_runs_that_it_needs():
    study = ds.sweep(die, {"sides": [2, 6]}, measure=total, precision=0.4, **HERE)
    assert study.precise
    for sides in (2, 6):
        found = study.estimate("total", sides=sides)
        needed = 1.96**2 * 5 * (sides**2 - 1) / 12 / 0.4**2
        assert found.half_width <= 0.4
        assert 0.6 * needed < found.n < 1.6 * needed


def test_relative_precision_of_one_measure():
    def measure(result):
        return total(result) | {"noise": result.seed % 1000 - 499.5}

    study = ds.replicate(die, measure=measure, precision={"total": "5%"}, **HERE)
    found = study.estimate("total")
    assert 0.035 < found.half_width / found.mean <= 0.05


def test_precision_out_of_reach_is_reported(caplog):
    study = ds.replicate(die, measure=total, precision=0.001, max_n=25, **HERE)
    assert (len(study), study.precise) == (25, False)
    assert "not reached" in caplog.text
    assert "not reached" in str(study)


def test_progress_counts_every_run():
    seen = []
    ds.sweep(die, {"sides": [2, 3]}, n=2, progress=lambda *counts: seen.append(counts), **HERE)
    assert seen == [(done, 4) for done in range(5)]


async def test_it_works_inside_a_running_event_loop():
    assert ds.replicate(die, 2, **HERE).values("out.count") == [5, 5]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"n": 0}, "n must be a whole number"),
        ({"n": 10**8}, "at most 10,000,000 runs"),
        ({"workers": -1}, "workers must be"),
        ({"seed": "x"}, "seed must be"),
        ({"measure": "total"}, "measure is a function"),
        ({"until": 5, "warmup": 5}, "before until=5"),
        ({"until": -1}, "before the start"),
        ({"precision": "5 percent"}, "precision is a half-width"),
        ({"precision": {"totl": 1}, "measure": total}, "Did you mean 'total'"),
        ({"precision": 1, "max_n": 5}, "max_n must be a whole number of at least 10"),
        ({"engine": "threads"}, "engine is a concurrent.futures executor"),
        ({"trace": True}, "study.rerun"),
        ({"worker": 2}, "Did you mean 'workers'"),
        ({"save": True}, "save is the path"),
        ({"observe": [ds.on_change("*", to="x.csv")]}, "would overwrite x.csv"),
        ({"model": die()}, "built already"),
        ({"model": 7}, "not a model"),
        ({"model": lambda sides, colour: die()}, "missing .* 'colour'"),
        ({"over": {"side": [2]}}, "Did you mean 'sides'"),
        ({"over": {"sides": []}}, "no values of 'sides'"),
        ({"over": {"sides": [2, 2]}}, "sides=2 is listed twice"),
        ({"over": {"sides": itertools.count()}}, "at most 100,000 scenarios"),
        ({"over": {"sides": range(999), "bonus": range(999)}}, "at most 100,000 scenarios"),
        ({"over": {"seed": [1, 2]}}, "cannot name a parameter"),
        ({"over": [2, 3]}, "a sweep is over a grid"),
    ],
)
def test_bad_arguments_are_refused_with_advice(changes, message):
    with pytest.raises(ds.DevsioError, match=message):
        ds.sweep(**{"model": die, "over": {"sides": [2, 3]}, **HERE, **changes})


def test_questions_that_fit_no_single_scenario_are_refused():
    study = ds.sweep(die, {"sides": [2, 3], "bonus": [0.1 * 3, 1.0]}, 2, measure=total, **HERE)
    assert study.estimate("total", sides=2, bonus=0.3).n == 2
    for measure, where, message in [
        ("total", {"sides": 2}, "2 scenarios fit"),
        ("total", {"sides": 9}, "no scenario has sides=9"),
        ("total", {"side": 2}, "Did you mean 'sides'"),
        ("totl", {"sides": 2, "bonus": 1}, "Did you mean 'total'"),
    ]:
        with pytest.raises(ds.UsageError, match=message):
            study.estimate(measure, **where)


def test_exports_resolve_and_need_no_extra():
    script = (
        "import sys, devsio as ds\n"
        "assert ds.study and 'loky' not in sys.modules\n"
        "sys.modules.update(dict.fromkeys(['scipy', 'numpy', 'pandas', 'distributed']))\n"
        "assert all(getattr(ds.study, name) for name in ds.study.__all__)\n"
        "print(ds.study.estimate([1, 2, 3]))"
    )
    printed = subprocess.check_output([sys.executable, "-X", "utf8", "-c", script])
    assert printed.decode().strip() == "2.0 ± 2.5"
