"""Methods, partials and scripts' functions as models."""

from __future__ import annotations

import functools
import pickle
import subprocess
import sys

import pytest

import devsio as ds
from tests.kernel.helpers import at, outputs, ticker

Numbers = ds.In[int]


async def adder(amount, inp: Numbers, out: ds.Out[int]):
    out.send(amount + await inp.receive())


class Shop:
    clock = ticker

    def __init__(self, price):
        self.price = price

    @ds.atomic
    async def till(self, out: ds.Out[int], items=1):
        out.send(self.price * items)


def test_a_partial_has_the_ports_and_name_of_its_function():
    model = pickle.loads(pickle.dumps(ds.atomic(functools.partial(adder, 2))()))
    assert model.name == "adder"
    assert outputs(model, inputs=at((1, 5))) == [(1, 7)]


def test_a_decorated_method_is_bound():
    assert outputs(Shop(3).till(2)) == [(0, 6)]
    assert outputs(pickle.loads(pickle.dumps(Shop(3).till(2)))) == [(0, 6)]
    assert outputs(Shop(3).clock(2), until=2) == [(2, 1)]


def test_a_model_in_a_script_pickles_both_ways():
    script = """
import pickle, cloudpickle, devsio as ds
@ds.atomic
async def nap(hours):
    await ds.sleep(hours)
for dumps in pickle.dumps, cloudpickle.dumps, pickle.dumps:
    print(ds.run(pickle.loads(dumps(nap(3)))).time)
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.split() == ["3"] * 3


def test_near_misses_show_the_right_call():
    async def merge(**ports: ds.In): ...

    class Callable:
        async def __call__(self): ...

    for given, hint in (merge, "dict"), ("merge", "name='merge'"), (Callable(), "__call__"):
        with pytest.raises(ds.UsageError, match=hint):
            ds.atomic(given)


def test_ports_from_a_property_that_lacks_an_attribute():
    class Merge(ds.Atomic):
        @property
        def inputs(self):
            return [f"in{number}" for number in range(self.count)]

    merge = Merge()
    with pytest.raises(AttributeError, match="count"):
        merge["in0"]
    merge.count = 2
    assert merge.in1.name == "in1"
