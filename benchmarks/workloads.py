"""The workloads in devsio. Each builds, runs and ends its model, and returns its event count.

The peers in peers.py draw the same random numbers, so the counts must match exactly.
"""

import math
from random import Random

import devsio as ds


def timers(models=1000, until=200):
    draw = Random(1).expovariate

    @ds.atomic
    async def timer():
        while True:
            await ds.sleep(draw(1.0))

    top = ds.Coupled("timers")
    for _ in range(models):
        top.add(timer())
    return ds.run(top, until=until).transitions


def line_model(served=None, servers=10):
    """A source and servers in series. ``served[0]`` counts the jobs that come out."""
    draw = Random(1).expovariate
    served = [0] if served is None else served

    @ds.atomic
    async def source(out: ds.Out[int]):
        job = 0
        while True:
            await ds.sleep(draw(0.8))
            out.send(job)
            job += 1

    @ds.atomic
    async def server(jobs: ds.In[int], out: ds.Out[int], seed, last):
        draw = Random(seed).expovariate
        async for job in jobs:
            await ds.sleep(draw(1.0))
            if last:
                served[0] += 1
            else:
                out.send(job)

    top = ds.Coupled("line")
    previous = top.add(source())
    for index in range(servers):
        following = top.add(server(seed=index + 2, last=index == servers - 1))
        top.connect(previous.out, following.jobs)
        previous = following
    return top


def line(until=20_000):
    served = [0]
    ds.run(line_model(served), until=until)
    return served[0]


def mmc(until=20_000):
    draw = Random(1).expovariate
    served = 0

    async def customer(servers, service):
        nonlocal served
        async with servers.request():
            await ds.sleep(service)
        served += 1

    @ds.atomic
    async def bank():
        servers = ds.Resource(capacity=5)
        async with ds.open_nursery() as nursery:
            while True:
                await ds.sleep(draw(4.0))
                nursery.start_soon(customer, servers, draw(1.0))

    ds.run(bank(), until=until)
    return served


def timeouts(models=100, until=1000):
    """Work that nearly always beats its long timeout."""
    finished = 0

    @ds.atomic
    async def worker(seed):
        nonlocal finished
        draw = Random(seed).expovariate
        while True:
            with ds.move_on_after(8):
                await ds.sleep(draw(1.0))
                finished += 1

    top = ds.Coupled("timeouts")
    for seed in range(models):
        top.add(worker(seed))
    ds.run(top, until=until)
    return finished


@ds.atomic
async def stone(i: ds.In[int], o: ds.Out[int]):
    while True:
        await i.receive_all()
        o.send(0)


class Stone(ds.Atomic):
    inputs = ("i",)
    outputs = ("o",)

    def __init__(self, externals):
        self.externals = externals

    def initial(self):
        return math.inf

    def time_advance(self, state):
        return state

    def output(self, state):
        return [("o", 0)]

    def internal(self, state):
        return math.inf

    def external(self, state, elapsed, bag):
        self.externals[0] += 1
        return 0


def devstone_model(kind, width, depth, make=stone):
    inner = None
    for _ in range(depth):
        level = ds.Coupled("level", inputs=["i", "i2"], outputs=["o", "o2"])
        core = level.add(make() if inner is None else inner)
        level.connect(level.i, core.i)
        level.connect(core.o, level.o)
        if inner is not None:
            (_add_triangle if kind == "HOmod" else _add_row)(level, inner, kind, width, make)
        inner = level
    return inner


def _add_row(level, inner, kind, width, make):
    feed = level.i2 if kind == "HO" else level.i
    if kind == "HO":
        level.connect(level.i, inner.i2)
    previous = None
    for _ in range(width - 1):
        atomic = level.add(make())
        level.connect(feed, atomic.i)
        if kind != "LI" and previous is not None:
            level.connect(previous.o, atomic.i)
        if kind == "HO":
            level.connect(atomic.o, level.o2)
        previous = atomic


def _add_triangle(level, inner, kind, width, make):
    first = [level.add(make()) for _ in range(width - 1)]
    for atomic in first:
        level.connect(level.i2, atomic.i)
        level.connect(atomic.o, inner.i2)
    above = first
    for length in range(width - 1, 0, -1):
        row = [level.add(make()) for _ in range(length)]
        level.connect(level.i2, row[0].i)
        for index, atomic in enumerate(row):
            for target in first if above is first else [above[index + 1]]:
                level.connect(atomic.o, target.i)
        above = row


def devstone(kind, width, depth, classes=False):
    """Returns the number of external transitions."""
    externals = [0]
    model = devstone_model(kind, width, depth, (lambda: Stone(externals)) if classes else stone)
    result = ds.run(model, inputs=[(0, "i", 0), (0, "i2", 0)], keep_outputs=False)
    return externals[0] if classes else result.transitions
