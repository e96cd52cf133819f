"""Every kind of agenda against a sorted list of fractions."""

import math
import random
from decimal import Decimal, localcontext
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import devsio as ds
from devsio.kernel import COMPILED
from devsio.kernel.ordered import OrderedAgenda
from devsio.kernel.tasks import Core
from devsio.kernel.ticks import TickAgenda, new_agenda
from devsio.kernel.timer import Timer

KINDS = [TickAgenda, OrderedAgenda, *([new_agenda] if COMPILED else [])]


def exactly(delay):
    if isinstance(delay, float):
        with localcontext(prec=15):
            return Fraction(+Decimal(delay))
    return Fraction(delay)


delays = st.one_of(
    st.integers(1, 4),
    st.floats(1e-9, 1e16),
    st.floats(1e-40, 1e40),
    st.fractions(Fraction(1, 100), 9, max_denominator=100),
    st.integers(1, 2**130),
)
steps = st.lists(
    st.tuples(st.just("set"), delays)
    | st.tuples(st.sampled_from(["cancel", "churn", "advance"]), st.integers(0, 99)),
    min_size=10,
    max_size=60,
)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=150)
@given(steps)
def test_timers_expire_by_time_and_then_in_the_order_set(kind, steps):
    core, now, expected = Core(kind(), 0), Fraction(0), []
    for action, number in [*steps, *[("advance", 0)] * len(steps)]:
        if action == "set":
            expected.append((now + exactly(number), Timer()))
            core.schedule(number, expected[-1][1])
            expected.sort(key=lambda entry: entry[0])
        elif action == "cancel" and expected:
            core.agenda.cancel(expected.pop(number % len(expected))[1])
        elif action == "churn":
            for count in range(number):
                core.schedule(1 + count % 3, timer := Timer())
                core.agenda.cancel(timer)
        elif action == "advance" and expected:
            assert list(core.agenda.entries()) == expected
            now = expected[0][0]
            assert core.agenda.peek() == now
            due = [timer for timer in core.agenda.advance() if timer is not None]
            assert due == [timer for time, timer in expected if time == now]
            assert (core.agenda.time(), core.agenda.as_float()) == (now, float(now))
            del expected[: len(due)]
    assert core.agenda.advance() is None


@pytest.mark.parametrize("kind", KINDS)
def test_floats_become_the_nearest_decimal_of_15_digits(kind):
    draw = random.Random(1)
    values = [draw.uniform(1, 10) * 10.0 ** draw.randint(-8, 14) for _ in range(10_000)]
    values += [float(f"{draw.randrange(10**14, 10**15)}5e{-draw.randint(1, 23)}") for _ in values]
    values += [100000000000000.5, 100000000000001.5, 999999999999999.5, 10000000000000.25]
    for power in (float(f"1e{exponent}") for exponent in range(-8, 16)):
        values += [math.nextafter(power, 0), power, math.nextafter(power, math.inf)]
    agenda = kind()
    for value in values:
        timer = Timer()
        assert agenda.after(value, timer)
        assert agenda.peek().as_fraction() == exactly(value) == ds.Time(value).as_fraction()
        agenda.cancel(timer)


def test_ticks_never_overflow():
    @ds.atomic
    async def patient():
        for _ in range(30):
            await ds.sleep(9e14)
        await ds.sleep(1e-25)
        await ds.sleep(10**40)

    assert ds.run(patient()).time == 27 * 10**15 + Fraction(1, 10**25) + 10**40


def test_thousands_of_denominators_stay_exact():
    @ds.atomic
    async def harmonic():
        for count in range(1, 3200):
            await ds.sleep(Fraction(1, count))

    assert ds.run(harmonic()).time == sum(Fraction(1, count) for count in range(1, 3200))


@pytest.mark.skipif(not COMPILED, reason="the interpreted kernel has no native agenda")
def test_the_compiled_kernel_uses_the_native_agenda():
    assert type(new_agenda()).__name__ == "NativeAgenda"
