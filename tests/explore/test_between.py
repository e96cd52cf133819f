import copy
import pickle
import statistics

import pytest
from hypothesis import given
from hypothesis import strategies as st

import devsio as ds
from devsio.time.interval import plain_point, union, without


@ds.atomic
async def ticker(out: ds.Out[object], *, period, ticks=3):
    for _ in range(ticks):
        began = ds.now()
        await ds.sleep(period)
        out.send(ds.now() - began)


@ds.atomic
async def echo(poke: ds.In[object], out: ds.Out[object]):
    async for value in poke:
        out.send(value)


def values(result):
    return [event.value for event in result.outputs]


@pytest.mark.parametrize(
    ("time", "text"),
    [
        (ds.between(1, 3), "[1, 3]"),
        (ds.between(1, 3, ends="(]"), "(1, 3]"),
        (ds.between(2, error=0.1), "[1.9, 2.1]"),
        (ds.between("1s", error="5ms", ends="()"), "(0.995, 1.005)"),
        (ds.between("[1/3, 2min)"), "[1/3, 120)"),
        (ds.between("5 ± 0.5"), "[4.5, 5.5]"),
        (ds.between("5+/-1"), "[4, 6]"),
        (ds.between(2, 2), "2"),
        (10 - 2 * ds.between("(1, 3]"), "[4, 8)"),
        (ds.between(1, 2) + ds.between(0, 1) / 2, "[1, 2.5]"),
    ],
)
def test_ways_to_write_a_range(time, text):
    assert str(time) == text
    assert time == pickle.loads(pickle.dumps(time)) == copy.deepcopy(time)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ds.between(3, 1), "low end first"),
        (lambda: ds.between(1, 1, ends="[)"), "no time lies"),
        (lambda: ds.between(1), "two ends"),
        (lambda: ds.between(1, 2, error=1), "two ends"),
        (lambda: ds.between(1, error=-1), "negative"),
        (lambda: ds.between(1, "inf"), "finite"),
        (lambda: ds.between(1, 2, ends="open"), "ends is"),
        (lambda: ds.between(1, ds.exact.pi), "rational"),
        (lambda: ds.between(1, 2, name="a.b"), "one word"),
        (lambda: ds.between(1, 2) < 1.5, "needs one value"),
        (lambda: float(ds.between(1, 2)), "needs one value"),
        (lambda: ds.between(1, 2) * ds.between(1, 2), "rational number alone"),
        (lambda: ds.between(1, 2).draw(), "inside a running model"),
    ],
)
def test_bad_ranges_and_bad_uses(make, message):
    with pytest.raises(ds.DevsioError, match=message):
        make()


def test_a_range_answers_what_is_true_of_all_its_values():
    time = ds.between(1, 3, ends="(]")
    assert 1 < time <= 3
    assert time != float("inf")
    assert (time.low, time.high, time.low_open, time.high_open) == (1, 3, True, False)
    assert [value in time for value in (1, 2, 3)] == [False, True, True]
    assert time - time == 0


def test_a_plain_run_draws_uniformly_by_the_seed():
    model = ticker(period=ds.between(2, 3), ticks=2000)
    drawn = values(ds.run(model, seed=1))
    assert drawn == values(ds.run(model, seed=1)) != values(ds.run(model, seed=2))
    assert 2 < min(drawn) < 2.01 < 2.99 < max(drawn) < 3
    quartiles = statistics.quantiles(map(float, drawn))
    assert quartiles == pytest.approx([2.25, 2.5, 2.75], abs=0.04)


def test_drawing_leaves_the_models_own_stream_alone():
    @ds.atomic
    async def both(out: ds.Out[float], *, period):
        await ds.sleep(period)
        out.send(ds.rng().random())

    uncertain, exact = both(period=ds.between(1, 2)), both(period=1)
    assert values(ds.run(uncertain, seed=5)) == values(ds.run(exact, seed=5))


def test_a_range_made_in_a_model_is_one_value_and_a_parameter_is_a_new_one_each_time():
    @ds.atomic
    async def uses(out: ds.Out[object], *, outer):
        inner = ds.between(1, 2)
        await ds.sleep(inner)
        out.send([ds.now(), inner, outer + 0, outer * 1, outer - 0, outer.draw()])

    ((now, inner, *outer),) = values(ds.run(uses(outer=ds.between(1, 2))))
    assert now == inner
    assert len(set(outer)) == 4


def test_a_range_is_drawn_on_an_agenda_that_is_already_general():
    @ds.atomic
    async def after_pi(out: ds.Out[object], *, period):
        await ds.sleep(ds.exact.pi)
        await ds.sleep(period)
        out.send(ds.now() - ds.exact.pi)

    assert values(ds.run(after_pi(period=ds.between(0, 1))))[0] in ds.between(0, 1)


def test_one_range_is_one_value_among_the_inputs():
    start = ds.between(1, 2)
    inputs = [(start, "poke", 1), (start + 2, "poke", 2), (ds.between(1, 2) + 4, "poke", 3)]
    first, second, third = (event.time for event in ds.run(echo(), inputs=inputs).outputs)
    assert second - first == 2
    assert third - first != 4


def test_a_witness_fixes_durations_and_survives_pickling():
    witness = ds.Witness(values={"ticker.delay[0]": 2, "ticker.delay[2]": "2.5"}, seed=3)
    model = ticker(period=ds.between(2, 3))
    result = ds.run(model, inputs=pickle.loads(pickle.dumps(witness)))
    assert values(result)[::2] == [2, 2.5]
    assert result.seed == 3
    with pytest.raises(ds.ModelError, match=r"delay\[0\] = 2, which is not in \[4, 5\]"):
        ds.run(ticker(period=ds.between(4, 5)), inputs=witness)


def test_finished_tasks_are_forgotten():
    kept = []

    @ds.atomic
    async def crowd(*, stay):
        async def visit():
            await ds.sleep(stay)

        async with ds.open_nursery() as nursery:
            for _ in range(1000):
                nursery.start_soon(visit)
                await ds.sleep(1)
        kept.append(len(draws_of(running_task().core)._latest))

    from devsio.time.drawing import draws_of
    from devsio.time.running import running_task

    ds.run(crowd(stay=ds.between(1, 2)))
    assert kept[0] < 100


ends = st.integers(0, 6)
intervals = st.builds(
    lambda a, b, left, right: ds.Interval(min(a, b), max(a, b), left and a != b, right and a != b),
    ends, ends, st.booleans(), st.booleans(),
)  # fmt: skip


@given(st.lists(intervals, max_size=5))
def test_union_and_difference_against_points(spans):
    merged, rest = union(spans), without(ds.Interval(0, 6), spans)
    inside = [any(half / 2 in span for span in spans) for half in range(13)]
    assert [sum(half / 2 in span for span in merged) for half in range(13)] == inside
    assert [not any(half / 2 in span for span in rest) for half in range(13)] == inside
    assert len(merged) == sum(
        now and not was for was, now in zip([0, *inside], inside, strict=False)
    )
    assert all(plain_point(span) in span for span in spans)
