"""Small models, written with no thought of uncertain time."""

import math

import devsio as ds
from examples import gpt

Processor = gpt.Processor


@ds.atomic
async def processor(jobs: ds.In[object], done: ds.Out[object], *, service):
    """Drops the jobs that come while it is busy."""
    job, sigma = None, math.inf
    ds.probe("job", lambda: job)
    while True:
        wake = await ds.wait(jobs, timeout=sigma, emit=[(done, job)])
        if wake.timed_out:
            job, sigma = None, math.inf
        elif job is not None:
            sigma -= wake.elapsed
        if wake.bag and job is None:
            job, sigma = wake.bag[jobs][0], service


class Generator(ds.Atomic):
    """Each input pauses it or lets it go on, with the time that was left."""

    inputs, outputs = ("jobs",), ("done",)

    def __init__(self, service):
        self.service = service

    def initial(self):
        return True, self.service

    def time_advance(self, state):
        return state[1] if state[0] else math.inf

    def output(self, state):
        return [("done", "tick")]

    def internal(self, state):
        return self.initial()

    def external(self, state, elapsed, bag):
        running, sigma = state
        return (False, sigma - elapsed) if running else (True, sigma)

    def observe(self, state, elapsed):
        return {"running": state[0]}


@ds.atomic
async def watchdog(jobs: ds.In[object], done: ds.Out[object], *, service):
    for _ in range(2):
        with ds.move_on_after(service) as scope:
            await jobs.receive()
        done.send("late" if scope.cancelled_caught else "fine")


@ds.atomic
async def counter(jobs: ds.In[object], done: ds.Out[object], *, service):
    till = ds.Resource(1)

    async def customer(job):
        with ds.move_on_after(2):
            async with till.request():
                await ds.sleep(service)
                done.send(job)

    async with ds.open_nursery() as nursery:
        async for job in jobs:
            nursery.start_soon(customer, job)


@ds.atomic
async def debouncer(jobs: ds.In[object], done: ds.Out[object], *, service):
    """Compares and scales times itself."""
    last = ds.Time(0)
    while True:
        batch = await jobs.receive_all()
        gap, last = ds.now() - last, ds.now()
        if gap == 1 or gap > 2:
            await ds.sleep(gap / 2)
        done.send(len(batch))


@ds.atomic
async def slotted(jobs: ds.In[object], done: ds.Out[object], *, service):
    async for job in jobs:
        await ds.sleep(-ds.now() % 2)
        done.send(job)


@ds.atomic
async def echo(jobs: ds.In[object], done: ds.Out[object]):
    async for job in jobs:
        done.send(job)


def jobs(*times):
    return [(time, "jobs", "abcdefghij"[index]) for index, time in enumerate(times)]


def story(branch):
    return [(event.value, str(event.time)) for event in branch.outputs]


def conditions(branch):
    return [str(constraint) for constraint in branch.constraints]
