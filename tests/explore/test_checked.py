import inspect
import math
import warnings
from fractions import Fraction

import pytest

import devsio as ds
from devsio.time.exact import multibase, scaled


@ds.atomic
async def sleeper(*, delay, times=1):
    for _ in range(times):
        await ds.sleep(delay)


SLEEP_LINE = inspect.getsourcelines(inspect.currentframe())[0].index(
    "        await ds.sleep(delay)\n"
)


@pytest.mark.parametrize(
    ("delay", "advice"),
    [
        (1 / 3, "Write '1/3' or Fraction(1, 3)"),
        (22 / 7, "'22/7'"),
        (1 / 44100, "'1/44100'"),
        (2 * math.pi, "Write 2 * ds.exact.pi"),
        (math.pi / 4, "ds.exact.pi / 4"),
        (math.sqrt(2), "ds.exact.sqrt(2)"),
        (math.sqrt(0.5), "ds.exact.sqrt('1/2')"),
        (0.6394267984578837, "ds.Time(value)"),
    ],
)
def test_raising_names_the_model_the_line_and_the_exact_form(delay, advice):
    with pytest.raises(ds.ModelError) as caught:
        ds.run(sleeper(delay=delay), check_floats="raise")
    assert f"in sleeper ({__file__}, line {SLEEP_LINE + 1})" in str(caught.value)
    assert advice in str(caught.value)


@pytest.mark.parametrize("delay", [0.1, 0.1 * 3, 1e-9, 86400.125, 0.0, math.inf, ds.Time(1 / 3)])
def test_short_decimals_and_explicit_times_pass(delay):
    assert (
        ds.run(sleeper(delay=delay), check_floats="raise").time == ds.run(sleeper(delay=delay)).time
    )


def test_a_warning_comes_once_for_each_line_and_changes_nothing():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = ds.run(sleeper(delay=1 / 3, times=3), check_floats="warn")
    assert [(it.category, it.filename, it.lineno) for it in caught] == [
        (ds.InexactFloatWarning, __file__, SLEEP_LINE + 1)
    ]
    assert result.time == ds.Time("0.999999999999999")


def test_each_way_of_giving_a_duration_is_checked():
    class Textbook(ds.Atomic):
        def time_advance(self, state):
            return 1 / 3

    @ds.atomic
    async def others():
        await ds.sleep_until(1 / 7)
        await ds.sleep_until(ds.now() + 2 / 7)
        await ds.wait(timeout=3 / 7)
        with ds.move_on_after(4 / 7):
            await ds.sleep_forever()

    with pytest.warns(ds.InexactFloatWarning) as caught:
        ds.run(others(), check_floats="warn")
    assert [str(it.message).split("'")[1] for it in caught] == ["1/7", "2/7", "3/7", "4/7"]
    line = Textbook.time_advance.__code__.co_firstlineno
    with pytest.raises(ds.ModelError, match=rf"in Textbook \(.*test_checked.py, line {line}\)"):
        ds.run(Textbook(), until=1, check_floats="raise")


def test_each_inexact_input_time_is_reported():
    @ds.atomic
    async def sink(poke: ds.In[None]):
        await ds.sleep_forever()

    with pytest.raises(ds.TimeError, match=r"inputs\[1\].*'2/3'"):
        ds.run(sink(), inputs=[(0.5, "poke", None), (2 / 3, "poke", None)], check_floats="raise")
    with pytest.raises(ds.UsageError, match="'warn', 'raise' or None"):
        ds.run(sink(), check_floats=True)


def test_triples_give_the_figures_of_the_thesis():
    assert multibase(57, 2, -3) == 7.125
    assert scaled(1000, "3/3125", 5) == multibase(3072, 10, -2)
    assert multibase(2, 3, -2) + multibase(4, 4, 2) == multibase(9248, 12, -2) == Fraction(578, 9)
    assert multibase(1, 3, 1) + multibase(1, 4, 1) == 7
    # With 32-bit fields, each of these fits only one of the two forms.
    assert multibase(1, 3, -70).as_fraction() == Fraction(1, 3**70)
    assert scaled(1, Fraction(1, 5), 1048576).as_fraction() == Fraction(2**1048576, 5)


def test_triples_of_both_kinds_share_one_clock():
    @ds.atomic
    async def mixed():
        await ds.sleep(multibase(1, 3, -70))
        await ds.sleep(scaled(3, "1/7", -90))

    assert ds.run(mixed()).time == Fraction(1, 3**70) + Fraction(3, 7 * 2**90)


@pytest.mark.parametrize(
    ("triple", "message"),
    [((1.5, 2, 1), "whole number"), ((1, 0, -1), "at least 1"), ((1, 10, 10**12), "out of range")],
)
def test_bad_triples(triple, message):
    with pytest.raises(ds.TimeError, match=message):
        multibase(*triple)


@pytest.mark.parametrize("how", [ds.run, ds.explore])
def test_the_scale_may_not_grow_without_limit(how):
    @ds.atomic
    async def finer():
        for step in range(1000):
            await ds.sleep(1 + Fraction(1, 2**500 + step))

    with pytest.raises(
        ds.ModelError, match=r"(?s)finer failed.*32,768 bits.*round\(delay"
    ) as caught:
        how(finer())
    assert len(str(caught.value)) < 1000
