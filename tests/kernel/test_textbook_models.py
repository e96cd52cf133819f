"""The small models of Zeigler, Muzy and Kofman's chapter 4, and the DEVStone counts."""

import collections
from math import inf

import attrs
import pytest

import devsio as ds
from benchmarks import peers, workloads
from tests.kernel.helpers import at, chain, outputs, ticker


class Passive(ds.Atomic):
    inputs = ("inp",)
    outputs = ("out",)


@attrs.frozen
class Storage(Passive):
    response: int

    def initial(self):
        return None, inf

    def time_advance(self, state):
        return state[1]

    def output(self, state):
        yield "out", state[0]

    def internal(self, state):
        return state[0], inf

    def external(self, state, elapsed, bag):
        stored, left = state
        if left != inf:
            return stored, left - elapsed
        return (bag["inp"][0], inf) if bag["inp"][0] else (stored, self.response)


@attrs.define
class Processor(Storage):
    def external(self, state, elapsed, bag):
        return (bag["inp"][0], self.response) if state[1] == inf else (state[0], state[1] - elapsed)


@ds.atomic
async def processor(inp: ds.In, out: ds.Out, service):
    wake = await ds.wait(inp)
    while True:
        emit, ends = [(out, wake.bag[inp][0])], ds.now() + service
        while not (wake := await ds.wait(inp, timeout=ends - ds.now(), emit=emit)).timed_out:
            pass
        if not wake.bag:
            wake = await ds.wait(inp)


def test_passive():
    result = ds.run(Passive(), inputs=at((1, "x")))
    assert (result.outputs, result.time, result.transitions) == ([], 1, 1)


def test_storage():
    assert outputs(Storage(2), inputs=at((1, 5), (3, 0), (4, 7), (6, 0))) == [(5, 5), (8, 5)]


def test_generator():
    assert outputs(ticker(2.5), until=10) == [(2.5, 1), (5, 1), (7.5, 1), (10, 1)]


def test_binary_counter():
    @ds.atomic
    async def counter(inp: ds.In, out: ds.Out):
        total = 0
        async for bit in inp:
            if (total := total + bit) == 2:
                out.send(1)
                total = 0

    assert outputs(counter(), inputs=at((1, 1), (2, 1), (2.5, 0), (3, 1), (4, 1))) == [
        (2, 1),
        (4, 1),
    ]


@pytest.mark.parametrize("make", [Processor, processor])
def test_processor_drops_what_comes_while_it_is_busy(make):
    assert outputs(make(3), inputs=at((0, "a"), (1, "b"), (4, "c"))) == [(3, "a"), (7, "c")]


@pytest.mark.parametrize("make", [Processor, processor])
def test_pipeline_loses_nothing_under_the_default_confluent_rule(make):
    pipeline = chain(make(1), make(1), make(1))
    assert outputs(pipeline, inputs=at((0, 0), (1, 1), (2, 2))) == [(3, 0), (4, 1), (5, 2)]


def test_ramp():
    @ds.atomic
    async def ramp(inp: ds.In, out: ds.Out, step=1):
        left, slope, position = step, 0, 0
        while True:
            wake = await ds.wait(inp, timeout=left, emit=[(out, position + left * slope)])
            position += wake.elapsed * slope
            left = step if wake.timed_out else left - wake.elapsed
            slope = wake.bag[inp][-1] if wake.bag else slope

    assert outputs(ramp(), 3, at((0, 2), (1.5, -1))) == [(1, 2), (2, 2.5), (3, 1.5)]


def test_switch_network_shares_jobs_between_two_processors():
    @ds.atomic
    async def switch(inp: ds.In, out: ds.Out, out1: ds.Out):
        straight = False
        async for job in inp:
            straight = not straight
            await ds.sleep(0.5)
            (out if straight else out1).send(job)

    top = ds.Coupled("top", inputs=["inp"], outputs=["out"])
    points = top.add(switch())
    top.connect(top.inp, points.inp)
    for port in points.out, points.out1:
        worker = top.add(Processor(2))
        top.connect(port, worker.inp)
        top.connect(worker.out, top.out)
    assert outputs(top, inputs=at(*enumerate("abcd"))) == [
        (2.5 + index, job) for index, job in enumerate("abcd")
    ]


def test_buffered_processor():
    @ds.atomic
    async def buffered(inp: ds.In, out: ds.Out):
        async for job in inp:
            await ds.sleep(2)
            out.send(job)

    jobs = at((0, "a"), (0, "b"), (2, "c"))
    assert outputs(buffered(), inputs=jobs) == [(2, "a"), (4, "b"), (6, "c")]


@pytest.mark.parametrize("classes", [False, True])
@pytest.mark.parametrize(("width", "depth"), [(1, 1), (2, 5), (7, 4), (30, 12)])
def test_devstone_counts(width, depth, classes):
    chained = (depth - 1) * width * (width - 1) // 2 + 1
    assert workloads.devstone("LI", width, depth, classes) == (width - 1) * (depth - 1) + 1
    assert workloads.devstone("HI", width, depth, classes) == chained
    assert workloads.devstone("HO", width, depth, classes) == chained


def test_devstone_homod_count_matches_xdevs():
    assert workloads.devstone("HOmod", 6, 5) == peers.xdevs_devstone("HOmod", 6, 5)


def test_devstone_hi_at_a_published_size():
    assert workloads.devstone("HI", 720, 5) == 1_035_361


def test_devstone_has_as_many_internal_transitions_as_external():
    counts = collections.Counter()

    class Counting(workloads.Stone):
        def internal(self, state):
            counts["internal"] += 1
            return inf

    externals = [0]
    model = workloads.devstone_model("HI", 10, 5, lambda: Counting(externals))
    ds.run(model, inputs=[(0, "i", 0)])
    assert counts["internal"] == externals[0] == 181
