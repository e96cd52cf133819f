"""Small models that the tests of studies share."""

import statistics

import devsio as ds


@ds.atomic
async def die(out: ds.Out, *, sides=6, bonus=0, throws=5):
    for _ in range(throws):
        await ds.sleep(1)
        out.send(1 + int(ds.rng().random() * sides) + bonus)


def total(result):
    return {"total": sum(event.value for event in result.outputs)}


@ds.atomic
async def arrivals(out: ds.Out, *, rate):
    while True:
        await ds.sleep(ds.rng().expovariate(rate))
        out.send(ds.now())


@ds.atomic
async def server(jobs: ds.In, done: ds.Out, *, service):
    busy = 0
    ds.probe("present", lambda: len(jobs) + busy)
    async for arrived in jobs:
        busy = 1
        await ds.sleep(ds.rng().expovariate(1 / service))
        busy = 0
        done.send(float(ds.now() - arrived))


def mm1(rate=0.5, service=1.0):
    top = ds.Coupled("mm1", outputs=["done"])
    source, till = top.add(arrivals(rate=rate)), top.add(server(service=service))
    top.connect(source.out, till.jobs)
    top.connect(till.done, top.done)
    return top


def sojourn(result):
    return {"sojourn": statistics.fmean(event.value for event in result.outputs)}
