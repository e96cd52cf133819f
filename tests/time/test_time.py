import math
import operator
import pickle
import statistics
from datetime import timedelta
from decimal import ROUND_UP, Decimal, Inexact, localcontext
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import devsio as ds
from devsio import Time


@pytest.mark.parametrize(
    ("given", "exact"),
    [
        (0.1, "1/10"),
        (0.1 * 3, "3/10"),
        (1 / 3, "0.333333333333333"),
        (1e22, "1e22"),
        (10**30 + 1, 10**30 + 1),
        (Fraction(1, 3), "1/3"),
        (Decimal("0.12345678901234567890"), "0.1234567890123456789"),
        (timedelta(days=1, microseconds=1), "86400.000001"),
        (np.float64(0.1), "1/10"),
        (np.float32(0.1), "1/10"),
        (np.int8(7), 7),
        (np.timedelta64(3, "m"), 180),
        (np.timedelta64(250, "ms"), "1/4"),
        ("1/3", "1/3"),
        (" 250 ms", "1/4"),
        ("1.5h", 5400),
        ("1/3min", 20),
        ("2e3us", "0.002"),
    ],
)
def test_what_counts_as_a_time(given, exact):
    @ds.atomic
    async def sleeper():
        await ds.sleep(given)

    assert Time(given).as_fraction() == ds.run(sleeper()).time.as_fraction() == Fraction(exact)


@pytest.mark.parametrize(
    "given",
    ["", "5m", "1/0", "1,5", "1e999999999", "9" * 5000, math.nan, Decimal("nan"), None, [1], 1j],
    ids=lambda given: repr(given)[:20],
)
def test_what_does_not(given):
    with pytest.raises(ds.TimeError):
        Time(given)


fractions = st.fractions(-1000, 1000, max_denominator=1000)
OPERATORS = "add sub mul truediv floordiv mod lt le eq ne ge gt"


@given(fractions, fractions.filter(bool), st.sampled_from(OPERATORS.split()))
def test_arithmetic_is_that_of_fractions(left, right, name):
    apply = getattr(operator, name)
    for result in apply(Time(left), Time(right)), apply(Time(left), right):
        exact = result.as_fraction() if isinstance(result, Time) else result
        assert exact == apply(left, right)
    if name != "truediv":
        assert apply(left, Time(right)) == apply(left, right)


@given(fractions)
def test_text_and_pickles_read_back_and_equal_times_hash_alike(fraction):
    time = Time(fraction)
    for twin in Time(str(time)), pickle.loads(pickle.dumps(time)), time + "1/7" - "1/7":
        assert (twin, hash(twin)) == (time, hash(time))
    for convert in float, int, round, math.floor, math.ceil, bool, abs:
        assert convert(time) == convert(fraction)


def test_it_behaves_as_people_expect_of_a_number():
    assert sum([Time(0.1)] * 10) == 1
    assert Time("0.3") == 0.1 * 3
    assert {0.1: "a", 2: "b", Fraction(1, 3): "c"}.keys() == {Time(0.1), Time(2), Time("1/3")}
    assert Time("1/3") == pytest.approx(0.33333333)
    assert statistics.mean([Time(1), Time(2)]) == 1.5
    assert 3 / Time(2) == 1.5
    assert round(Time("2/3"), 2) == 0.67
    assert Time(1) not in (None, "1", math.nan)


def test_infinity():
    never = Time(math.inf)
    assert never == Time("inf") == never + 1 == never * 2 == math.inf > Time(10**400) > -never
    assert (float(never), hash(never), never.is_finite) == (math.inf, hash(math.inf), False)
    for undefined in (lambda: never - never), (lambda: never * 0), never.as_fraction:
        with pytest.raises(ds.TimeError):
            undefined()


@pytest.mark.parametrize(
    ("time", "spec", "text"),
    [
        (2, "", "2"),
        (-0.25, "", "-0.25"),
        ("1/3", "", "1/3"),
        (1e-7, "", "0.0000001"),
        ("1/3", ".20f", "0.33333333333333333333"),
        (1234.5, "10,.2f", "  1,234.50"),
        (1234.5, ".2e", "1.23e+03"),
        ("1/3", ".3", "0.333"),
        ("1/3", "5", "  1/3"),
        (0.5, "<5", "0.5  "),
        (math.inf, ".2f", "inf"),
    ],
)
def test_printing(time, spec, text):
    assert format(Time(time), spec) == text


@given(
    st.integers(-(2**30), 2**30),
    st.integers(0, 8),
    st.from_regex(r"([*0._]?[<>=^])?[-+ ]?z?#?0?(1?[1-9])?[,_]?(\.[0-9])?[fF%e]", fullmatch=True),
)
def test_a_time_that_a_float_holds_exactly_is_formatted_like_it(whole, halvings, spec):
    assert format(Time(Fraction(whole, 2**halvings)), spec) == format(whole / 2**halvings, spec)


@given(
    st.integers(-(2**30), 2**30),
    st.from_regex(r"([*0._]?[<>=^])?[-+ ]?0?(1?[1-9])?[,_]?", fullmatch=True),
)
def test_a_whole_time_is_laid_out_like_an_int(whole, spec):
    assert format(Time(whole), spec) == format(whole, spec)


def test_formats_are_exact_whatever_the_decimal_context():
    with localcontext(prec=2, rounding=ROUND_UP, traps=[Inexact]):
        assert f"{Time('1/3'):.2f} {Time('1/3'):_>5}" == "0.33 __1/3"
        assert f"{Time(10**30 + 1):f}" == f"{10**30 + 1}.000000"
        assert f"{Time(10**400) / 3:.1e}" == "3.3e+399"


def test_numpy_scalars_mean_the_same_on_either_side():
    assert np.timedelta64(1, "ns") + Time(1) == Time("1.000000001")
    assert np.timedelta64(2, "ns") < Time(1)
    assert np.float32(0.1) + Time("0.2") == Time("0.3")
    assert np.float32(0.1) == Time("0.1")
    assert list(np.array([2, 3]) * Time("0.1")) == [Time("0.2"), Time("0.3")]
    assert list(Time(5) % np.array([2, 3])) == [1, 2]


def test_remainders_and_rounding_follow_floats():
    assert divmod(7, Time(2)) == (3, 1)
    assert (Time(5) % math.inf, Time(-5) % math.inf) == (5 % math.inf, -5 % math.inf)
    assert round(Time("inf"), 2) == math.inf
