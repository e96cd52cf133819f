import math
import pickle
from fractions import Fraction

import mpmath
import pytest
from hypothesis import given
from hypothesis import strategies as st

import devsio as ds
from devsio.time.constants import E_PI, PI, approximation, split_square
from devsio.time.exact import e_pi, pi, sqrt
from examples import irrational_periods

RADICANDS = [2, 3, 6, 8, 10, 15, Fraction(1, 2), Fraction(7, 12)]
weights = st.fractions(-50, 50, max_denominator=12)
sums = st.tuples(weights, st.lists(st.tuples(st.sampled_from(["pi", "e_pi", *RADICANDS]), weights)))
roots = st.tuples(weights, st.lists(st.tuples(st.sampled_from(RADICANDS), weights), max_size=4))


@pytest.fixture(autouse=True, scope="module")
def high_precision():
    with mpmath.workdps(400):
        yield


def real(ratio):
    return mpmath.mpf(ratio.numerator) / ratio.denominator


def both(recipe):
    """The same sum, as ours and as mpmath's."""
    ours, theirs = ds.Time(recipe[0]), real(recipe[0])
    for symbol, weight in recipe[1]:
        named = {"pi": (pi, mpmath.pi), "e_pi": (e_pi, mpmath.exp(mpmath.pi))}
        constant, value = named.get(symbol) or (sqrt(symbol), mpmath.sqrt(real(symbol)))
        ours, theirs = ours + weight * constant, theirs + real(weight) * value
    return ours, theirs


def assert_same(ours, theirs):
    assert abs(mpmath.mpf(f"{ours:.40f}") - theirs) < 1e-39


def test_equal_forms_are_equal():
    assert sqrt(72) == 6 * sqrt(2)
    assert hash(sqrt(72)) == hash(6 * sqrt(2))
    assert sqrt("1/2") == sqrt(2) / 2 == 1 / sqrt(2)
    assert sqrt(2) + sqrt(8) == sqrt(18) != sqrt(19)
    assert sqrt(2) != math.sqrt(2)
    assert pi != "pi"
    assert pi != math.nan


@pytest.mark.parametrize(
    ("time", "value"),
    [
        (sqrt(2.25), 1.5),
        (sqrt(0), 0),
        (pi + 1 - pi, 1),
        (pi * 0, 0),
        (sqrt(2) * sqrt(8), 4),
        (sqrt(3) ** 4, 9),
        ((3 * pi + 6) / (pi + 2), 3),
        (pi + math.inf, math.inf),
        (-pi * math.inf, -math.inf),
        (round(pi, 4), 3.1416),
    ],
)
def test_a_rational_result_is_a_plain_time(time, value):
    assert type(time) is ds.Time
    assert time == value


def test_close_values_are_ordered_rightly():
    assert sqrt(2) < sqrt(2.00000000001)
    assert not sqrt(2) >= sqrt(2.00000000001)
    assert 19.999 < e_pi - pi < 20
    assert Fraction(333, 106) < pi < Fraction(355, 113) < math.inf


@pytest.mark.parametrize("symbol", ["pi", "e_pi", 2])
@pytest.mark.parametrize("places", [10, 38, 39, 77, 300])
def test_order_against_decimals_just_either_side(symbol, places):
    ours, theirs = both((0, [(symbol, 1)]))
    below = Fraction(int(mpmath.floor(theirs * 10**places)), 10**places)
    assert below < ours < below + Fraction(1, 10**places)
    assert math.floor(ours * 10**places) == below * 10**places


@given(sums, sums)
def test_order_and_rounding_agree_with_mpmath(first, second):
    (a, x), (b, y) = both(first), both(second)
    tie = abs(x - y) < mpmath.mpf(10) ** -350
    assert (a < b, a == b, a > b) == (x < y and not tie, tie, x > y and not tie)
    assert float(a) == pytest.approx(float(x), rel=1e-15, abs=1e-300)
    assert_same(abs(a - b), abs(x - y))
    if isinstance(a, ds.exact.Irrational):
        assert (math.floor(a), math.ceil(a)) == (mpmath.floor(x), mpmath.ceil(x))
        assert (int(a), round(a)) == (int(x), mpmath.nint(x))
    if b and abs(x / y - mpmath.nint(x / y)) > 1e-300:
        assert a // b == mpmath.floor(x / y)
        assert_same(a % b, x - y * mpmath.floor(x / y))


@given(roots, roots)
def test_square_roots_multiply_and_divide_exactly(first, second):
    (a, x), (b, y) = both(first), both(second)
    assert_same(a * b, x * y)
    if b:
        assert_same(a / b, x / y)
        assert a / b * b == a


def test_whole_multiples_divide_without_remainder():
    assert divmod(10**40 * pi, pi) == (10**40, 0)
    assert (7 * sqrt(2) - "1e-60") // sqrt(2) == 6
    assert divmod(ds.Time(10), pi) == (3, 10 - 3 * pi)


@pytest.mark.parametrize("bits", [128, 1000, 16_384])
def test_constants_are_as_close_as_they_claim(bits):
    with mpmath.workprec(bits + 100):
        for constant, value in [
            (PI, mpmath.pi),
            (E_PI, mpmath.exp(mpmath.pi)),
            (7, mpmath.sqrt(7)),
        ]:
            assert abs(approximation(constant, bits) - mpmath.ldexp(value, bits)) < 2


def test_order_gives_up_at_the_stated_limit():
    with mpmath.workprec(20_100):
        near = Fraction(int(mpmath.ldexp(mpmath.pi, 20_000)), 2**20_000)
    assert pi != near
    with pytest.raises(ds.TimeError, match="16,384 bits"):
        assert pi > near


@given(st.integers(1, 10**5), st.integers(1, 10**4))
def test_squares_are_split_off(root, rest):
    found, free = split_square(root**2 * rest)
    assert found**2 * free == root**2 * rest
    assert all(free % trial**2 for trial in range(2, 101))
    assert free <= rest


def test_large_prime_squares_are_found():
    assert sqrt(999_999_937**2 * 3) == 999_999_937 * sqrt(3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sqrt(-1), "not negative"),
        (lambda: sqrt(math.inf), "finite"),
        (lambda: sqrt(pi), "rational number"),
        (lambda: sqrt(2**127 - 1), "too large"),
        (lambda: sqrt(10**999 + 1), "too large"),
        (lambda: pi * pi, "not a sum of"),
        (lambda: pi / sqrt(2), "not a sum of"),
        (lambda: pi + ds.between(1, 2), "do not mix"),
        (lambda: pi * ds.between(1, 2), "rational number alone"),
    ],
)
def test_what_has_no_exact_form_is_refused(make, message):
    with pytest.raises(ds.TimeError, match=message):
        make()


def test_text_and_pickling():
    time = 1.5 - pi / 2 + 3 * sqrt(8) / 4
    assert str(time) == "3*sqrt(2)/2 - pi/2 + 1.5"
    assert (str(-pi), str(4 - pi), f"{pi:4}", f"{pi:<4}") == ("-pi", "4 - pi", "  pi", "pi  ")
    assert f"{pi:.30f}" == "3.141592653589793238462643383280"
    assert pickle.loads(pickle.dumps(time)) == time


def test_periods_of_root_two_and_root_eight_collide_on_every_second_tick():
    outputs = ds.run(irrational_periods.model(), until=1000 * sqrt(8)).outputs
    assert [event.time for event in outputs] == [tick * sqrt(8) for tick in range(1, 1001)]


def test_they_still_collide_after_a_googol_of_ticks():
    @ds.atomic
    async def late(tick: ds.Out[None], *, period, ticks):
        await ds.sleep(period * ticks)
        await ds.sleep(period)
        tick.send(None)

    top = ds.Coupled("top", outputs=["together"])
    judge = top.add(irrational_periods.judge())
    top.connect(top.add(late(period=sqrt(2), ticks=2 * 10**100 + 1)).tick, judge.ticks)
    top.connect(top.add(late(period=sqrt(8), ticks=10**100)).tick, judge.ticks)
    top.connect(judge.together, top.together)
    assert [event.time for event in ds.run(top).outputs] == [(10**100 + 1) * sqrt(8)]


@pytest.mark.parametrize("how", [ds.run, lambda *a, **k: ds.explore(*a, **k).branches[0]])
def test_every_kind_of_wait_takes_an_irrational_time(how):
    @ds.atomic
    async def waits(poke: ds.In[None], out: ds.Out[object]):
        await ds.sleep(0.5)
        await ds.sleep(pi)
        out.send(ds.now())
        out.send((await ds.wait(poke, timeout=e_pi)).elapsed)
        with ds.move_on_after(sqrt(2)):
            await ds.sleep_forever()
        out.send(ds.now())
        await ds.sleep_until(e_pi)
        out.send(ds.now())

    result = how(waits(), inputs=[(sqrt(17), "poke", None)], until=10 * pi)
    expected = [pi + 0.5, sqrt(17) - pi - 0.5, sqrt(17) + sqrt(2), e_pi]
    assert [event.value for event in result.outputs] == expected
    assert result.time == 10 * pi
