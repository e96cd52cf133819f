import math
import random
import statistics

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import devsio as ds
from devsio.study import Estimate, estimate, warmup_length
from devsio.study.estimates import student_t
from tests.study.models import mm1, sojourn


@pytest.mark.parametrize("freedom", [1, 2, 3, 4, 9, 30, 101, 1000, 1001, 5000, 10**7])
def test_student_t_agrees_with_scipy(freedom):
    for confidence in (0.01, 0.5, 0.8, 0.9, 0.95, 0.99, 0.999, 0.999999):
        expected = stats.t.isf((1 - confidence) / 2, freedom)
        assert student_t(confidence, freedom) == pytest.approx(expected, rel=1e-8)


@given(st.lists(st.integers(-1000, 1000), min_size=2, max_size=40).filter(lambda v: len({*v}) > 1))
def test_interval_agrees_with_scipy(values):
    found = estimate(values, 0.9)
    low, high = stats.ttest_1samp(values, 0).confidence_interval(0.9)
    assert (found.low, found.high) == pytest.approx((low, high), abs=1e-6)
    assert (found.n, found.stdev) == (len(values), pytest.approx(statistics.stdev(values)))


def test_spread_survives_a_large_mean_and_huge_values():
    assert estimate([1e12 + 1, 1e12 + 2, 1e12 + 3]).stdev == pytest.approx(1)
    assert estimate([1e300, 3e300]).mean == 2e300


def test_degenerate_samples():
    assert estimate([4]).half_width == math.inf
    assert estimate([0.1] * 7) == Estimate(0.1, 0, 0, 7, 0.95)
    assert estimate([1, math.inf]).mean == math.inf
    assert 5 not in estimate([1, math.inf])
    with pytest.raises(ds.UsageError, match="no values"):
        estimate([])
    with pytest.raises(ds.UsageError, match=r"such as 0\.95, not 95"):
        estimate([1, 2], 95)


@pytest.mark.parametrize(
    ("mean", "half_width", "text"),
    [
        (1.23456, 0.0456, "1.235 ± 0.046"),
        (1234.5, 321.9, "1234 ± 322"),
        (2.5e-9, 1.3e-11, "2.500e-09 ± 1.3e-11"),
        (5, 0, "5 ± 0"),
        (-20 - 4e-15, 1.1e-14, "-20 ± 1.1e-14"),
        (5, math.inf, "5 ± inf"),
    ],
)
def test_text_shows_the_digits_that_mean_something(mean, half_width, text):
    assert str(Estimate(mean, half_width, 0, 2, 0.95)) == text


def test_intervals_cover_the_true_mm1_mean_as_often_as_they_claim():
    # At utilisation 0.3, a job spends 1 / (1 - 0.3) in the system.
    model, studies = mm1(rate=0.3), 400
    covered = {0.5: 0, 0.95: 0}
    for seed in range(studies):
        study = ds.replicate(model, 8, until=250, warmup=20, seed=seed, workers=1, measure=sojourn)
        covered[0.95] += 1 / 0.7 in study.estimate("sojourn")
        covered[0.5] += 1 / 0.7 in estimate(study.values("sojourn"), 0.5)
    # Three binomial standard deviations either way.
    assert covered[0.95] / studies == pytest.approx(0.95, abs=0.033)
    assert covered[0.5] / studies == pytest.approx(0.5, abs=0.075)


def test_warmup_length_is_the_cut_with_least_standard_error():
    rng = random.Random(1)
    runs = [[10 * math.exp(-k / 20) + rng.gauss(0, 1) for k in range(500)] for _ in range(5)]
    means = [statistics.fmean(v for run in runs for v in run[k : k + 5]) for k in range(0, 500, 5)]
    best = min(range(51), key=lambda cut: statistics.pvariance(means[cut:]) / (100 - cut))
    assert warmup_length(runs) == 5 * best
    assert 50 <= 5 * best <= 150
    assert warmup_length([[9] * 20 + [1] * 80]) == 20
    assert warmup_length([[1] * 100]) == 0


def test_warmup_length_refuses_what_it_cannot_judge():
    with pytest.raises(ds.UsageError, match="not settled"):
        warmup_length([range(100)])
    with pytest.raises(ds.UsageError, match="50 finite samples"):
        warmup_length([[1, 2, 3]])
    with pytest.raises(ds.UsageError, match="list of runs"):
        warmup_length([1, 2, 3])
