"""Models that the tests of this folder share."""

import itertools
import math

import devsio as ds


@ds.atomic
async def source(out: ds.Out[int], *, rate: float = 1.0):
    for job in itertools.count():
        await ds.sleep(ds.rng().expovariate(rate))
        out.send(job)


@ds.atomic
async def server(jobs: ds.In[int], done: ds.Out[int], *, service=0.8):
    busy = False
    ds.probe("queue", lambda: len(jobs))
    ds.probe("busy", lambda: busy)
    async for job in jobs:
        busy = True
        await ds.sleep(service)
        busy = False
        done.send(job)


class Tank(ds.Atomic):
    """Fills at rate 1, and is emptied by any message or when it holds 4."""

    inputs = ("drain",)
    outputs = ("spilt",)

    def initial(self):
        return 0

    def time_advance(self, state):
        return 4 if state < 100 else math.inf

    def output(self, state):
        return [("spilt", state)]

    def internal(self, state):
        return state + 1

    def external(self, state, elapsed, bag):
        ds.log(f"drained {elapsed}")
        return state

    def observe(self, state, elapsed):
        return {"level": elapsed, "spills": state}


def shop(rate=1.0, service=0.8):
    top = ds.Coupled("shop", outputs=["done"])
    src = top.add(source(rate=rate))
    till = top.add(server(service=service), name="till")
    tank = top.add(Tank(), name="tank")
    top.connect(src.out, till.jobs)
    top.connect(till.done, top.done)
    top.connect(till.done, tank.drain)
    return top


def desk(service=2):
    """A server fed from outside."""
    top = ds.Coupled("desk", inputs=["jobs"], outputs=["done"])
    till = top.add(server(service=service), name="till")
    top.connect(top.jobs, till.jobs)
    top.connect(till.done, top.done)
    return top


JOBS = [(1, "jobs", 10), (1.5, "jobs", 11), (2, "jobs", 12)]
