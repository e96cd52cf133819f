"""Exploration against plain runs of random networks of models."""

import random
from fractions import Fraction

import pytest

import devsio as ds
from tests.explore import models

KINDS = [
    models.processor, models.Processor, models.Generator, models.watchdog, models.counter,
    models.debouncer, models.slotted,
]  # fmt: skip
UNTIL = 6


def random_range(rng, latest):
    low = rng.randint(0, latest)
    return ds.between(low, low + rng.randint(1, 2), ends=rng.choice(["[]", "[]", "[)", "(]", "()"]))


def random_case(rng):
    top = ds.Coupled("top", inputs=["jobs"], outputs=["done"])
    sources = [top.jobs]
    for index in range(rng.randint(1, 3)):
        service = random_range(rng, 1) + 1 if rng.random() < 0.3 else rng.randint(1, 3)
        part = top.add(rng.choice(KINDS)(service=service), name=f"m{index}")
        for source in rng.sample(sources, rng.randint(1, len(sources))):
            top.connect(source, part.jobs)
        top.connect(part.done, top.done, translate=lambda value, index=index: (index, value))
        sources.append(part.done)
    times = [random_range(rng, 4) for _ in range(rng.randint(1, 2))]
    times.append(rng.choice([rng.randint(0, 4), times[0] + 1, random_range(rng, 4)]))
    return top, times


def on_a_coarse_grid(rng, interval):
    """Coarse, so that ties are common."""
    steps = rng.choice([2, 2, 4, 1000])
    grid = [
        interval.low + Fraction(step, steps) for step in range(2 * steps + 1)[:: 1 + steps // 30]
    ]
    return rng.choice([time for time in grid if time in interval])


def assert_follows(result, branch, values):
    assert [event[1:] for event in result.outputs] == [event[1:] for event in branch.outputs]
    for real, foreseen in zip(result.outputs, branch.outputs, strict=True):
        assert real.time in foreseen.time
    assert all(constraint.holds(values) for constraint in branch.constraints)


@pytest.mark.parametrize("seed", range(60))
def test_each_run_lies_in_exactly_one_branch_and_each_witness_in_its_own(seed):
    rng = random.Random(seed)
    while True:
        model, times = random_case(rng)
        tree = ds.explore(model, inputs=models.jobs(*times), until=UNTIL, max_branches=60)
        if tree.complete and len(tree.branches) > 1:
            break

    def homes(values):
        # By the printed constraints alone. One about a duration that never was is not met.
        return [
            branch
            for branch in tree.branches
            if all(
                it.weights.keys() <= values.keys() and it.holds(values) for it in branch.constraints
            )
        ]

    for branch in tree.branches:
        assert_follows(ds.run(model, UNTIL, inputs=branch.witness), branch, branch.witness.values)
        assert homes(branch.witness.values) == [branch]

    for _ in range(15):
        values = {name: on_a_coarse_grid(rng, span) for name, span in tree.measurements.items()}
        last = values.get(f"jobs[{len(times) - 1}]", times[-1])
        last = last if isinstance(last, int | ds.Time) else values["jobs[0]"] + 1
        concrete = [values[f"jobs[{index}]"] for index in range(len(times) - 1)] + [last]
        witness = ds.Witness(models.jobs(*concrete), values)
        (branch,) = homes(values)
        assert [it for it in tree.branches if it.allows(witness)] == [branch]
        result = ds.run(model, UNTIL, inputs=witness)
        assert_follows(result, branch, values)
        assert result.blocked == branch.blocked
