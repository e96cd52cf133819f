"""Models for the tests of the terminal. Each function that returns a Coupled is a NAME."""

import itertools
import math
import random

import devsio as ds

HOSTILE = "[bold red]x[/] :smile: \x1b[2J\x1b]0;title\x07\r\n\x9b\u202e"


@ds.atomic
async def ticker(out: ds.Out[int], *, period=1, limit=None):
    for n in itertools.count(1) if limit is None else range(1, limit + 1):
        await ds.sleep(period)
        out.send(n)


@ds.atomic
async def till(jobs: ds.In[int], done: ds.Out[int], *, service=2):
    served = 0
    ds.probe("queue", lambda: len(jobs))
    ds.probe("mood", lambda: "calm" if len(jobs) < 2 else "rushed")
    async for job in jobs:
        await ds.sleep(service)
        served += 1
        done.send(job)


def model(period=1, service=2, limit=None) -> ds.Coupled:
    """Job n comes at n, and is done at 2n + 1."""
    top = ds.Coupled("shop", inputs={"jobs": int}, outputs=["done"])
    door = top.add(ticker(period=period, limit=limit), name="door")
    server = top.add(till(service=service))
    top.connect(door.out, server.jobs)
    top.connect(top.jobs, server.jobs)
    top.connect(server.done, top.done)
    return top


class Counter(ds.Atomic):
    inputs = ("add",)

    def initial(self):
        return {"total": 0}

    def time_advance(self, state):
        return math.inf

    def external(self, state, elapsed, bag):
        return {"total": state["total"] + sum(bag["add"])}

    def observe(self, state, elapsed):
        return {"total": state["total"], "idle": elapsed}


@ds.atomic
async def picky(wanted: ds.In, ignored: ds.In):
    await wanted.receive()


@ds.atomic
async def leaver(late: ds.In):
    pass


def leftovers() -> ds.Coupled:
    top = ds.Coupled("top")
    source = top.add(ticker(limit=3))
    top.connect(source.out, top.add(picky()).ignored)
    top.connect(source.out, top.add(leaver()).late)
    top.connect(source.out, top.add(Counter(), name="counter").add)
    return top


def share(total, parts):
    return total / parts


@ds.atomic
async def divider():
    for parts in (2, 1, 0):
        await ds.sleep(1)
        share(10, parts)


@ds.atomic
async def spinner():
    while True:
        await ds.sleep(0)


@ds.atomic
async def stopper():
    await ds.sleep(4)
    ds.stop()
    await ds.sleep(4)


@ds.atomic
async def hostile(out: ds.Out, *, fail=False):
    class Odd:
        def __repr__(self):
            return HOSTILE

    ds.probe("[b]p", Odd)
    ds.probe("bad", lambda: 1 / 0)
    await ds.sleep(1)
    ds.log(HOSTILE)
    out.send(Odd())
    await ds.sleep(1)
    if fail:
        raise ValueError(HOSTILE)


@ds.atomic
async def chatty():
    for n in itertools.count():
        print(f"hello {n}")
        await ds.sleep(1)


@ds.atomic
async def unseeded(out: ds.Out):
    while True:
        await ds.sleep(1)
        out.send(random.SystemRandom().random())


@ds.atomic
async def dice(out: ds.Out):
    while True:
        await ds.sleep(ds.rng().expovariate(1))
        out.send(ds.rng().randrange(10**9))


def crowd(size=200, period=1) -> ds.Coupled:
    top = ds.Coupled("crowd")
    for n in range(size):
        top.add(ticker(period=period), name=f"m{n}")
    return top


def nest(depth=3000) -> ds.Coupled:
    inner = ticker(limit=1)
    for _ in range(depth):
        outer = ds.Coupled("n", outputs=["out"])
        outer.connect(outer.add(inner).out, outer.out)
        inner = outer
    return inner


@ds.atomic
async def temp():
    born = ds.now()
    ds.probe("age", lambda: ds.now() - born)
    await ds.sleep(3)
    ds.structure().remove(ds.structure().me)


@ds.atomic
async def boss():
    for n in itertools.count(1):
        await ds.sleep(1)
        async with ds.structure() as net:
            net.add(temp(), name=f"temp{n}")


def agency() -> ds.Coupled:
    """temp n works from n to n + 3."""
    top = ds.Coupled("agency")
    top.add(boss())
    return top


@ds.atomic
async def stuck():
    await ds.sleep(2)
    try:
        while True:
            abs(1)
    finally:
        print("tidied up")
