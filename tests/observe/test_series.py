import math
import statistics

import numpy
import pytest
from hypothesis import given
from hypothesis import strategies as st

import devsio as ds
from devsio.observe import FileError, Series, plot, to_dataframe

STEPS = st.lists(st.tuples(st.integers(1, 6), st.integers(-9, 9)), min_size=1, max_size=12)


def series_and_ticks(steps):
    """A series, and its value in each tenth of a unit of time, for unweighted statistics."""
    times, ticks = [], []
    for length, value in steps:
        times.append(len(ticks) / 10)
        ticks += [value] * length
    return Series(times, [value for _, value in steps], end=len(ticks) / 10), ticks


@given(STEPS, st.integers(0, 16))
def test_statistics_equal_those_of_the_values_tick_by_tick(steps, sixteenths):
    series, ticks = series_and_ticks(steps)
    assert series.mean() == pytest.approx(statistics.fmean(ticks), abs=1e-9)
    assert series.std() == pytest.approx(statistics.pstdev(ticks), abs=1e-7)
    assert series.integral() == pytest.approx(sum(ticks) / 10, abs=1e-9)
    assert (series.min(), series.max(), series.last) == (min(ticks), max(ticks), ticks[-1])
    q = sixteenths / 16
    assert series.quantile(q) == numpy.quantile(ticks, q, method="inverted_cdf")
    assert series.shares() == pytest.approx({it: ticks.count(it) / len(ticks) for it in ticks})


@given(STEPS, st.integers(0, 100))
def test_after_drops_a_warm_up(steps, cut):
    series, ticks = series_and_ticks(steps)
    cut %= len(ticks)
    rest = series.after(cut / 10)
    assert (rest.times[0], rest.values[0], series.at(cut / 10)) == (cut / 10, *[ticks[cut]] * 2)
    assert rest.mean() == pytest.approx(statistics.fmean(ticks[cut:]), abs=1e-9)


def test_small_changes_of_a_large_value_keep_their_deviation():
    series = Series(range(1000), [1e9 + step % 2 for step in range(1000)], end=1000)
    assert series.std() == pytest.approx(0.5)


def test_gaps_infinity_nan_and_a_single_instant():
    gapped = Series([0, 1, 9], [2, None, 4], end=10)
    assert (gapped.mean(), gapped.quantile(0.5), gapped.shares()) == (3, 2, {2: 0.5, 4: 0.5})
    assert Series([0, 1, 2], [1, math.inf, 1], end=3).mean() == math.inf
    broken = Series([0, 1, 2], [1, math.nan, 0], end=3)
    assert all(map(math.isnan, [broken.mean(), broken.std(), broken.min(), broken.quantile(0)]))
    point = Series([5], [7])
    assert (point.mean(), point.std(), point.quantile(0.5), point.integral()) == (7, 0, 7, 0)
    assert Series([0, 5], [1, 9]).mean() == 1  # the last value held for no time
    assert (
        repr(Series([0, 1], [1, 3], 2, "a.x")) == "<Series a.x: 2 samples to t=2, mean 2, last 3>"
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Series([0], ["red"], 1).mean(), r"'red', which is not a number. shares\(\)"),
        (lambda: Series([0], [[1]], 1).shares(), "cannot be counted"),
        (lambda: Series([], []).mean(), "has no values"),
        (lambda: Series([0], [1], 1).quantile(95), "write 0.95"),
        (lambda: Series([1], [1], 2).at(0), "covers t=1 to 2"),
        (lambda: Series([1], [1], 2).after(3), "ends at t=2"),
        (lambda: Series([1, 1], [1, 2]), "must increase"),
        (lambda: Series([1], []), "1 times but 0 values"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(ds.DevsioError, match=message):
        call()


def test_pandas():
    a, b = Series([0, 2], [1, 5], 4, "a"), Series(["1/2", 3], ["x", "y"], 4, "b")
    assert a.to_pandas().to_dict() == {0.0: 1, 2.0: 5}
    frame = to_dataframe({"a": a, "b": b, "short": Series([0], [7], 2)})
    assert frame.index.tolist() == [0, 0.5, 2, 3]
    assert frame.a.tolist() == [1, 1, 5, 5]
    assert frame.b.fillna("-").tolist() == ["-", "x", "x", "y"]
    assert frame.short.fillna(0).tolist() == [7, 7, 7, 0]


def labels(axes):
    return [label.get_text() for label in axes.get_yticklabels()]


def test_a_plot_has_a_panel_for_each_kind_of_probe(tmp_path):
    observed = [
        Series([0, 1], [1, 3], 4, "s.a.queue"),
        Series([0, 2], [0, 2], 4, "s.b.queue"),
        Series([0, 3], [False, True], 4, "s.a.busy"),
        Series([0, 1, 2], ["red", r"$\oops$", "red"], 4, "s.light.colour"),
        Series([t / 4 for t in range(17)], [t / 7 for t in range(17)], 4, "s.tank.level"),
    ]
    queues, busy, colour, level = plot(observed, tmp_path / "p.png", title="$^$").axes
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert queues.get_title("left") == "s.*.queue"
    assert [text.get_text() for text in queues.get_legend().texts] == ["a", "b"]
    assert queues.lines[0].get_xydata().tolist() == [[0, 1], [1, 3], [4, 3]]
    assert (busy.get_title("left"), labels(busy)) == ("s.a.busy   (mean 0.25)", ["False", "True"])
    assert (labels(colour)[0], list(colour.lines[0].get_ydata())) == ("red", [0, 1, 0, 0])
    assert [it.lines[0].get_drawstyle() for it in (queues, level)] == ["steps-post", "default"]


def test_a_crowd_is_a_heat_map_and_a_long_series_keeps_its_spike():
    crowd = [Series([0, 1], [n, None], 2, f"s.m{n}.x") for n in range(30)]
    cells = plot(crowd).axes[0].images[0].get_array()
    assert cells[:, 0].tolist() == pytest.approx(list(range(30))) and cells.mask[:, -1].all()
    values = [step % 2 for step in range(40_000)]
    values[12_345] = 99
    drawn = plot(Series(range(40_000), values, path="s.x")).axes[0].lines[0].get_ydata()
    assert max(drawn) == 99 and len(drawn) < 20_000


def test_plot_mistakes(tmp_path):
    with pytest.raises(ds.UsageError, match="nothing to plot"):
        plot({})
    with pytest.raises(ds.UsageError, match="at most 12"):
        plot([Series([0], ["a"], 1, f"m.p{n}") for n in range(13)])
    with pytest.raises(FileError, match=r"\.png, \.svg, \.pdf"):
        plot(Series([0], [1]), tmp_path / "p.bmp")
