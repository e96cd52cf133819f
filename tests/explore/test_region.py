"""The region's two solvers against Fourier-Motzkin elimination, which is slow but plainly right."""

import itertools
import math
import random
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import devsio as ds
from devsio.study.exploration.region import Region
from devsio.study.exploration.zone import SHIFT, Zone, ticks
from devsio.time.combination import ABOVE, BELOW, TIED

SIZE = 3
numbers = st.sampled_from([Fraction(n, d) for d in (1, 2, 3) for n in range(-3 * d, 3 * d + 1)])
differences = st.permutations([1, -1, 0]) | st.permutations([1, 0, 0])
anything = st.lists(st.sampled_from([0, 1, -1, 2, Fraction(-1, 2)]), min_size=SIZE, max_size=SIZE)
ranges = st.tuples(st.integers(0, 2), st.sampled_from([1, 2, 0.5]), st.booleans(), st.booleans())
relations = st.sampled_from([BELOW, BELOW | TIED, TIED, TIED | ABOVE, ABOVE])


def rows(weights, constant, signs):
    """As rows of (weights, constant, strict), each meaning weights·x + constant <= 0."""
    sides = [1] * (not signs & ABOVE) + [-1] * (not signs & BELOW)
    return [(tuple(s * w for w in weights), s * constant, not signs & TIED) for s in sides]


def feasible(system):
    for k in range(SIZE):
        upper, lower = [r for r in system if r[0][k] > 0], [r for r in system if r[0][k] < 0]
        system = {r for r in system if not r[0][k]}
        for a, c, strict in upper:
            for b, d, also in lower:
                p, q = 1 / Fraction(a[k]), -1 / Fraction(b[k])
                mixed = tuple(p * x + q * y for x, y in zip(a, b, strict=True))
                system.add((mixed, p * c + q * d, strict or also))
    return all(constant < 0 or (constant == 0 and not strict) for _, constant, strict in system)


@settings(max_examples=150)
@given(st.lists(ranges, min_size=SIZE, max_size=SIZE), st.booleans(), st.booleans(), st.data())
def test_signs_bounds_and_points_are_exact(boxes, chained, general, data):
    region, system = Region(), []
    for k, (low, width, low_open, high_open) in enumerate(boxes):
        interval = ds.Interval(low, low + width, low_open, high_open)
        unit = [int(i == k) - (chained and i == k - 1) for i in range(SIZE)]
        later = chained and k
        region = (
            region.with_later_variable(k - 1, interval)
            if later
            else region.with_variables([interval])
        )
        system += rows(unit, -low, ABOVE | TIED * (not low_open))
        system += rows(unit, -Fraction(low + width), BELOW | TIED * (not high_open))

    for _ in range(4):
        weights = data.draw((anything | differences if general else differences).filter(any))
        terms = tuple((k, weight) for k, weight in enumerate(weights) if weight)
        span = region.interval(terms)
        for end, is_open, beyond in [
            (span.low, span.low_open, BELOW),
            (span.high, span.high_open, ABOVE),
        ]:
            end = end.as_fraction()
            inside = end + Fraction(1 if beyond == BELOW else -1, 10**9)
            assert not feasible(system + rows(weights, -end, beyond))
            assert feasible(system + rows(weights, -inside, beyond))
            assert feasible(system + rows(weights, -end, TIED)) != is_open

        edges = st.sampled_from([span.low, span.high, (span.low + span.high) / 2])
        constant = data.draw(numbers | edges.map(lambda it: -it.as_fraction()))
        signs = region.signs(terms, ds.Time(constant))
        each = (BELOW, TIED, ABOVE)
        assert signs == sum(it for it in each if feasible(system + rows(weights, constant, it)))
        if (wanted := data.draw(relations)) & signs:
            region = region.narrowed(terms, ds.Time(constant), wanted)
            system += rows(weights, constant, wanted)

    point = [value.as_fraction() for value in region.point()]
    for weights, constant, strict in system:
        total = constant + sum(w * x for w, x in zip(weights, point, strict=True))
        assert total < 0 if strict else total <= 0


@pytest.mark.parametrize("seed", range(40))
def test_the_sparse_zone_agrees_with_floyd_warshall_and_leaves_its_original_alone(seed):
    rng, zone = random.Random(seed), Zone()
    matrix, history = {(None, None): 0}, []

    def bound():
        return (rng.randint(-2, 6) << SHIFT) - rng.randint(0, 1)

    for _ in range(30):
        history.append((zone, dict(matrix)))
        zone, places = zone.copy(1), [None, *range(len(zone))]
        if len(zone) < 2 or (len(zone) < 7 and rng.random() < 0.3):
            origin, new, most = rng.choice(places), len(zone), bound()
            least = (rng.randint(1, 6) << SHIFT) - (ticks(most) << SHIFT)
            zone.add_variable(origin, most, least)
            matrix |= {(new, origin): most, (origin, new): least, (new, new): 0}
            places.append(new)
        else:
            (first, second), most = rng.sample(places, 2), bound()
            if rng.random() < 0.1:  # a tie
                most = -(ticks(matrix[second, first]) << SHIFT)
            if most + matrix[second, first] >= 0:
                zone.require(first, second, most)
                matrix[first, second] = min(matrix[first, second], most)
        for via, a, b in itertools.product(places, repeat=3):
            onward = matrix.get((a, via), math.inf) + matrix.get((via, b), math.inf)
            matrix[a, b] = min(matrix.get((a, b), math.inf), onward)
    for zone, matrix in history:
        assert all(zone.bound(a, b) == least for (a, b), least in matrix.items() if a != b)
