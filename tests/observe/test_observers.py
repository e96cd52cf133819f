import math
import pickle
import tracemalloc
from pathlib import Path

import numpy
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import devsio as ds
from devsio.observe import FileError, ObserverWarning, read_series

from .models import JOBS, Tank, desk, shop


def observed(model, *observers, **options):
    return ds.run(model, observe=observers, **options).observed


def test_every_includes_both_ends_and_sees_the_state_after_a_coinciding_event():
    queue = observed(desk(), ds.every(1, "*.queue"), inputs=JOBS, until=6)["desk.till.queue"]
    assert list(queue) == [(0, 0), (1, 0), (2, 2), (3, 1), (4, 1), (5, 0), (6, 0)]


def test_every_does_not_drift_and_stops_short_of_an_end_off_its_grid():
    series = observed(desk(), ds.every(0.1, "*.busy"), until=100.05)["desk.till.busy"]
    assert series.times == [ds.Time(tenths) / 10 for tenths in range(1001)]
    assert series.end == 100.05


def test_on_change_sees_mail_for_a_model_that_sleeps_but_no_transitory_state():
    seen = observed(desk(), ds.on_change("desk.till.*"), inputs=JOBS, until=10)
    assert list(seen["desk.till.queue"]) == [(0, 0), (1.5, 1), (2, 2), (3, 1), (5, 0)]
    assert list(seen["desk.till.busy"]) == [(0, False), (1, True), (7, False)]
    assert seen["desk.till.busy"].mean() == pytest.approx(0.6)


def test_observers_keep_no_run_alive():
    result = ds.run(desk(), inputs=JOBS, observe=[ds.every(2, "*"), ds.at_end("*")])
    assert result.time == 7
    assert result.observed["desk.till.busy"].times == [0, 2, 4, 6, 7]


def test_a_textbook_model_gets_the_elapsed_time_whole():
    seen = observed(Tank(), ds.every(1.5, "Tank.level"), ds.at_end("*.spills"), until=9)
    assert seen["Tank.level"].values == [0, 1.5, 3, 0.5, 2, 3.5, 1]
    assert list(seen["Tank.spills"]) == [(9, 2)]


def test_a_probe_reads_the_time_of_the_sample():
    @ds.atomic
    async def ramp():
        ds.probe("x", lambda: 2 * ds.now())
        await ds.sleep(10)

    assert observed(ramp(), ds.every(2.5, "*"))["ramp.x"].values == [0, 5, 10, 15, 20]


def test_start_skips_a_warm_up():
    seen = observed(
        desk(),
        ds.on_change("*.queue", start=2.5),
        ds.every(2, "*.busy", start=3),
        inputs=JOBS,
        until=7,
    )
    assert list(seen["desk.till.queue"]) == [(2.5, 2), (3, 1), (5, 0)]
    assert list(seen["desk.till.busy"]) == [(3, True), (5, True), (7, False)]


def test_observers_of_one_probe_share_a_series_with_one_sample_an_instant():
    observers = ds.every(2, "*.queue"), ds.every(3, "*.queue"), ds.on_change("*.queue")
    series = observed(desk(), *observers, ds.at_end("*.queue"), inputs=JOBS, until=6)
    assert series["desk.till.queue"].times == [0, 1.5, 2, 3, 4, 5, 6]


def test_mutable_values_are_copied_and_compared_by_content():
    @ds.atomic
    async def hoard():
        items, array = [], numpy.array([0.0, math.nan])
        ds.probe("items", lambda: items)
        ds.probe("array", lambda: array)
        ds.probe("nan", lambda: float("nan"))
        ds.probe("keys", lambda: {1: 2}.keys())
        for step in range(4):
            await ds.sleep(1)
            if step % 2:
                items.append(step)
                array[0] = step

    seen = observed(hoard(), ds.on_change("*"))
    assert list(seen["hoard.items"]) == [(0, []), (2, [1]), (4, [1, 3])]
    assert [array[0] for array in seen["hoard.array"].values] == [0, 1, 3]
    assert len(seen["hoard.nan"]) == 1
    assert repr(seen["hoard.keys"].last) == "dict_keys([1])"


def test_only_the_probes_asked_for_are_read_and_only_when_their_model_acts():
    reads = []

    @ds.atomic
    async def idle():
        ds.probe("asked", lambda: reads.append(ds.now()))
        ds.probe("other", lambda: 1 / 0)
        await ds.sleep(50)

    top = shop()
    top.add(idle())
    observed(top, ds.on_change("*.asked"), until=100, seed=1)
    assert reads == [0, 50]


def test_a_probe_may_come_late_and_names_may_have_brackets():
    @ds.atomic
    async def late():
        await ds.sleep(2.5)
        ds.probe("x[0]", lambda: 7)

    assert observed(late(), ds.every(1, "*.x[0]"), until=4)["late.x[0]"].times == [3, 4]
    assert observed(late(), ds.on_change("l[a-c]te.*"), until=4)["late.x[0]"].times == [2.5]


async def test_results_on_the_way_are_snapshots_and_change_nothing():
    observers = [ds.every(1, "*.queue"), ds.on_change("*.busy"), ds.at_end("*.busy")]
    async with ds.open_simulation(desk(), inputs=JOBS[:2], observe=observers) as sim:
        early = await sim.run(until=2)
        sim.inject("jobs", 12)  # the instant 2 goes on after all
        assert sim.result().observed["desk.till.queue"].times == [0, 1]
        late = await sim.run(until=8)
    assert early.observed["desk.till.queue"].values == [0, 0, 1]
    assert late.observed == observed(desk(), *observers, inputs=JOBS, until=8)
    assert pickle.loads(pickle.dumps(early.observed)) == early.observed


PERIODS = st.sampled_from([0.1, "1/3", 0.8, 1, 4, 7])
GLOBS = st.sampled_from(["*", "*.queue", "shop.tank.level", "shop.t*.*"])
OBSERVERS = st.one_of(
    st.builds(ds.every, PERIODS, GLOBS, start=st.none() | PERIODS),
    st.builds(ds.on_change, GLOBS, start=st.none() | PERIODS),
    st.builds(ds.at_end, GLOBS),
)


@settings(max_examples=60)
@given(st.lists(OBSERVERS, min_size=1, max_size=4), st.integers(0, 99), st.sampled_from([0.2, 1]))
def test_any_observers_leave_the_trace_identical(observers, seed, rate):
    plain, watched = [], []
    before = ds.run(shop(rate), 20, seed, trace=plain.append)
    after = ds.run(shop(rate), 20, seed, trace=watched.append, observe=observers)
    assert watched == plain
    assert (after.outputs, after.transitions) == (before.outputs, before.transitions)
    assert ds.run(shop(rate), 20, seed, observe=observers).outputs == before.outputs


@settings(max_examples=20)
@given(st.integers(0, 999), PERIODS)
def test_every_agrees_with_on_change(seed, period):
    changes = observed(shop(), ds.on_change("*.till.*"), until=20, seed=seed)
    for path, series in observed(shop(), ds.every(period, "*.till.*"), until=20, seed=seed).items():
        assert series.values == [changes[path].at(time) for time in series.times]


def test_the_mean_queue_of_m_d_1_is_that_of_pollaczek_and_khinchine():
    seen = observed(shop(1, 0.5), ds.on_change("*.till.*"), until=20_000, seed=1)
    assert seen["shop.till.busy"].mean() == pytest.approx(0.5, rel=0.02)
    assert seen["shop.till.queue"].after(100).mean() == pytest.approx(0.25, rel=0.08)


@pytest.mark.parametrize(
    ("observer", "message"),
    [
        (ds.at_end("desk.till.qeue"), "matches no probe. Did you mean 'desk.till.queue'"),
        (ds.on_change("desk.till"), r"is a model, not a probe. Write 'desk.till.\*'"),
        (ds.every(1, "*.queue", start=50), "was never read"),
        (ds.every(1, "*.queue", "nothing*"), r"'nothing\*' matches no probe"),
    ],
)
def test_a_glob_that_matches_nothing_is_reported(observer, message):
    with pytest.warns(ObserverWarning, match=message):
        observed(desk(), observer, until=5)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: ds.every(0, "*"), ds.TimeError, "above 0"),
        (lambda: ds.every(math.inf, "*"), ds.TimeError, "finite"),
        (lambda: ds.every("a.b", 1), ds.UsageError, r"ds.every\(0.5, "),
        (lambda: ds.on_change(), ds.UsageError, "for all"),
        (lambda: ds.on_change("*", start=-1), ds.TimeError, "negative"),
        (lambda: ds.run(desk(), observe="a.b"), ds.UsageError, r"ds.on_change\('a.b'\)"),
        (lambda: observed(desk(), ds.at_end("*", to="x.txt")), FileError, ".csv, .jsonl"),
        (lambda: observed(desk(), ds.at_end("*"))["desk.till.bus"], KeyError, "desk.till.busy"),
    ],
)
def test_mistakes(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("read", [lambda: 1 / 0, ds.rng, ds.stop, lambda: ds.sleep(1)])
@pytest.mark.parametrize("observer", [ds.every(1, "*"), ds.at_end("*")])
def test_a_probe_that_fails_or_acts_is_its_models_error(read, observer):
    @ds.atomic
    async def faulty():
        ds.probe("x", read)
        await ds.sleep(3)

    with pytest.raises(ds.ModelError, match="the probe 'x' raised") as caught:
        observed(faulty(), observer)
    assert caught.value.path == "faulty"


def test_a_streamed_series_keeps_its_statistics_and_reads_back(tmp_path):
    def run(to):
        return observed(shop(), ds.on_change("*", to=to), ds.at_end("*", to=to), until=99, seed=3)

    kept, streamed = run(None), run(tmp_path / "s.jsonl")
    assert read_series(tmp_path / "s.jsonl") == kept
    for path, series in kept.items():
        for figure in ("mean", "std", "min", "max", "integral", "__len__"):
            assert getattr(streamed[path], figure)() == getattr(series, figure)()
        assert streamed[path].last == series.last
    with pytest.raises(ds.UsageError, match=r"went to .*s\.jsonl"):
        streamed["shop.till.queue"].quantile(0.5)

    run(tmp_path / "s.csv")
    rows = pandas.read_csv(tmp_path / "s.csv", dtype=str).query("probe == 'shop.till.queue'")
    assert list(zip(map(ds.Time, rows.exact_time), map(int, rows.value), strict=True)) == list(
        kept["shop.till.queue"]
    )


def test_streaming_takes_constant_memory(tmp_path):
    def peak(until, to):
        tracemalloc.start()
        observed(desk(), ds.every(1, "*.queue", to=to), until=until)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(15_000, tmp_path / "s.csv") < 500_000 < peak(15_000, None)


def test_the_stored_sample_still_opens():
    seen = read_series(Path(__file__).parent / "samples" / "series-v1.jsonl")
    assert list(seen["desk.till.queue"]) == [(0, 0), (1.5, 1), (2, 2), (3, 1), (5, 0)]
    assert seen["desk.till.queue"].end == 10


def test_irrational_times_are_observed_exactly():
    pi = ds.exact.pi
    observers = ds.on_change("*.busy"), ds.every(pi / 2, "*.queue")
    seen = observed(desk(service=pi), *observers, inputs=JOBS[:2], until=10)
    busy, queue = seen["desk.till.busy"], seen["desk.till.queue"]
    assert busy.times == [0, 1, 1 + 2 * pi]
    assert (busy.mean(), busy.quantile(0.4)) == (pytest.approx(math.pi / 5), True)
    assert list(queue)[:4] == [(0, 0), (pi / 2, 1), (pi, 1), (3 * pi / 2, 0)]


def test_a_resources_figures_are_probes():
    @ds.atomic
    async def bank():
        tellers = ds.Resource(capacity=2, name="tellers")
        await ds.sleep(1)
        async with tellers.request():
            await ds.sleep(3)

    seen = observed(bank(), ds.on_change("*_in_use"), ds.at_end("*_utilisation"), until=6)
    assert list(seen["bank.tellers_in_use"]) == [(0, 0), (1, 1), (4, 0)]
    assert seen["bank.tellers_utilisation"].last == pytest.approx(0.25)


async def test_real_time_is_observed_like_virtual_time(autojump_clock):
    options = {"seed": 1, "observe": [ds.every(0.5, "*.level"), ds.on_change("*.till.*")]}
    async with ds.open_simulation(shop(), realtime=True, **options) as sim:
        paced = await sim.run(until=10)
    async with ds.open_simulation(shop(), **options) as sim:
        assert (await sim.run(until=10)).observed == paced.observed


@ds.atomic
async def manager(script):
    for delay, add, remove in script:
        await ds.sleep(delay)
        async with ds.structure() as parent:
            for name in remove:
                parent.remove(name)
            for name in add:
                parent.add(Tank(), name)


def farm(*script):
    top = ds.Coupled("farm")
    top.add(Tank(), name="a")
    top.add(manager(script=script))
    return top


@pytest.mark.parametrize("stream", [False, True])
def test_series_begin_and_end_with_models_that_come_and_go(tmp_path, stream):
    to = tmp_path / "s.jsonl" if stream else None
    model = farm((1.5, "b", ""), (4, "c", "a"), (2, "a", "b"), (1, "c", "c"))
    seen = observed(model, ds.every(2, "*.level", to=to), ds.on_change("*.spills", to=to), until=10)
    assert seen["farm.a.spills"].mean() == pytest.approx(1.5 / 8)
    seen = read_series(to) if stream else seen
    assert list(seen["farm.b.level"]) == [(2, 0.5), (4, 2.5), (6, 0.5)]
    assert (list(seen["farm.b.spills"]), seen["farm.b.spills"].end) == ([(1.5, 0), (5.5, 1)], 7.5)
    assert list(seen["farm.a.spills"]) == [(0, 0), (4, 1), (5.5, None), (7.5, 0)]
    assert list(seen["farm.c.spills"]) == [(5.5, 0), (8.5, 0)]
    assert list(observed(model, ds.at_end("*.level"), until=10)) == ["farm.a.level", "farm.c.level"]


def test_a_trace_follows_more_models_than_it_remembers(tmp_path):
    model = farm(*[(1, "a", "a")] * 1100)
    ds.run(model, until=1100, trace=tmp_path / "t.jsonl")
    tanks = [it for it in ds.read_trace(tmp_path / "t.jsonl") if it.path == "farm.a"]
    assert [(it.time, it.kind) for it in tanks] == [(time, "start") for time in range(1101)]
