import math
import pickle
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import devsio as ds
from devsio.formalisms.qss.polynomials import first_exit

sizes = st.builds(lambda m, e: m * 10.0**e, st.floats(1, 10), st.integers(-18, 8))
terms = st.one_of(st.just(0.0), sizes, sizes.map(lambda x: -x))


@settings(max_examples=400)
@given(st.floats(-0.999, 0.999).map(lambda x: round(x, 6)), terms, terms, terms)
def test_first_exit_is_on_an_edge_and_nothing_before_it_is_outside(c0, c1, c2, c3):
    def exactly(x):
        return sum(Fraction(c) * Fraction(x) ** n for n, c in enumerate((c0, c1, c2, c3)))

    x = first_exit(c0, c1, c2, c3, -1.0, 1.0)
    if not (c1 or c2 or c3):
        assert x == math.inf
        return
    assert abs(exactly(x * (1 + 1e-9))) > 1
    assert all(abs(exactly(x * (1 - 1e-9) * k / 16)) < 1 for k in range(17))


@pytest.mark.parametrize(
    ("coefficients", "expected"),
    [
        ((0, 1, -1, 0), 1),  # leaves the edge inwards, and comes back
        ((0, 2, -3, 1), 1),
        ((0, 0, 1, -1), 1),
        ((0, -1, 5, 0), 0),
        ((0, 0, 0, -1), 0),
        ((0, 0, -1, 1), 0),
        ((0, 1, 1, 1), math.inf),
        ((1, -2, 1, 0), math.inf),  # touches without leaving
        ((1, -1, 0, 1e-30), 1),
        ((-1, 0, 0, 0), 0),
    ],
)
def test_first_exit_from_the_positive_numbers(coefficients, expected):
    assert first_exit(*map(float, coefficients), 0.0, math.inf) == pytest.approx(expected)


def test_a_segment_is_a_float_that_extrapolates_and_pickles():
    segment = pickle.loads(pickle.dumps(ds.qss.Segment(1.0, 2.0, 3.0)))
    assert segment == 1.0
    assert type(segment + 1) is float
    assert segment.after(ds.Time(2)) == 17.0
