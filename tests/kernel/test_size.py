"""Big models work, and long runs keep nothing. benchmarks/scale.py has the figures."""

import gc
import sys
import tracemalloc
import weakref

import pytest

import devsio as ds
from benchmarks import workloads
from tests.kernel.helpers import at, chain, echo, outputs, ticker


def nest(depth):
    model = echo()
    for _ in range(depth):
        model = chain(model)
    return model


def peak_bytes(function):
    gc.collect()
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_nesting_3000_deep_takes_linear_memory():
    assert outputs(nest(3000), inputs=at((1, "x"))) == [(1, "x")]
    small, large = (peak_bytes(lambda depth=depth: ds.run(nest(depth))) for depth in (750, 3000))
    assert large < 4.5 * small


def test_a_model_at_each_of_3000_levels():
    assert workloads.devstone("HO", 2, 3000) == 3000


def test_100_000_models():
    assert workloads.devstone("LI", 100_000, 2) == 100_000


def test_a_long_run_keeps_nothing_per_event():
    kept = []

    @ds.atomic
    async def meter():
        while True:
            await ds.sleep(20_000)
            gc.collect()
            kept.append(sys.getallocatedblocks())

    @ds.atomic
    async def hasty():
        async with ds.open_nursery() as nursery:
            while True:
                with ds.move_on_after(1e9):
                    nursery.start_soon(ds.sleep, 1)
                    await ds.wait(timeout=ds.rng().random() * 2)

    top = chain(ticker(1), echo())
    top.add(meter())
    top.add(hasty())
    ds.run(top, until=60_000, seed=1, keep_outputs=False)
    assert kept[2] - kept[0] < 1000


@pytest.mark.parametrize("until", [0.5, 5])
def test_hundreds_of_runs_keep_nothing(until):
    class Local:
        pass

    alive = weakref.WeakSet()

    @ds.atomic
    async def holder(out: ds.Out):
        alive.add(local := Local())
        alive.add(ds.rng())
        await ds.sleep(1)
        out.send(local)
        await ds.sleep(10)

    def blocks_after(runs):
        for _ in range(runs):
            ds.run(chain(holder(), echo()), until=until)
        gc.collect()
        return sys.getallocatedblocks()

    warmed = blocks_after(50)
    assert blocks_after(300) - warmed < 300
    assert not alive
