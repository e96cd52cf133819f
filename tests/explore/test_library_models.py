"""The library's own models are explored as they are, and each witness gives its branch."""

import pytest

import devsio as ds
from examples import classic_pipeline, statechart_oven
from tests.explore.models import jobs


def line():
    top = ds.Coupled("line", inputs=["jobs"], outputs=["done"])
    belt = top.add(ds.blocks.delay(duration=ds.between(1, 2)))
    till = top.add(ds.blocks.queue(service=ds.between(1, 2)))
    top.connect(top.jobs, belt.jobs)
    top.connect(belt.out, till.jobs)
    top.connect(till.out, top.done)
    return top


@ds.atomic
async def shelf(jobs: ds.In[str], done: ds.Out[str]):
    store, taken = ds.Store(1), []

    async def stock():
        async for job in jobs:
            await store.put(job)

    async def audit():
        await ds.wait_until(lambda: len(taken) == 2)
        done.send("both")

    async with ds.open_nursery() as nursery:
        nursery.start_soon(stock)
        nursery.start_soon(audit)
        while True:
            taken.append(await store.get())
            await ds.sleep(1)
            done.send(taken[-1])


def hiring():
    @ds.atomic
    async def temp(done: ds.Out[str], *, job):
        await ds.sleep(ds.between(1, 2))
        done.send(job)

    @ds.atomic
    async def manager(jobs: ds.In[str]):
        async for job in jobs:
            async with ds.structure() as firm:
                firm.connect(firm.add(temp(job=job)).done, firm["done"])

    top = ds.Coupled("firm", inputs=["jobs"], outputs=["done"])
    top.connect(top.jobs, top.add(manager()).jobs)
    return top


def two_jobs():
    return jobs(ds.between(1, 3), ds.between(2, 4))


@pytest.mark.parametrize(
    ("model", "inputs"),
    [
        (line, two_jobs()),
        (shelf, two_jobs()),
        (hiring, two_jobs()),
        (classic_pipeline.pipeline, two_jobs()),
        (
            statechart_oven.oven,
            [(0, "start", None), (ds.between(2, 6), "door", None), (7, "door", None)],
        ),
    ],
)
def test_witnesses_reproduce_their_branches(model, inputs):
    tree = ds.explore(model(), inputs=inputs, until=20)
    assert tree.complete
    assert len(tree.outcomes) > 1
    for branch in tree.branches:
        outputs = branch.replay().outputs
        assert [event.value for event in outputs] == [event.value for event in branch.outputs]
        assert all(a.time in b.time for a, b in zip(outputs, branch.outputs, strict=True))


def test_a_continuous_model_is_refused_not_reported_as_failing():
    plant = ds.qss.System(lambda z, u: [u["jobs"]], initial={"x": 0}, inputs={"jobs": 1.0})
    with pytest.raises(ds.DevsioError, match="uncertain time"):
        ds.explore(plant, inputs=[(ds.between(1, 2), "jobs", 2.0)], until=3, errors="keep")
