"""A processor under test in an experimental frame: a generator and a transducer.

    ┌ frame ──────────────────────────┐
    │ generator ──jobs──▶ transducer  │──jobs──▶ processor
    │     ▲────────stop───────┘       │◀──done──────┘
    └─────────────────────────────────┘

The processor is in the textbook form, and the others are async functions.
"""

import math

import attrs

import devsio as ds


@ds.atomic
async def generator(stop: ds.In[None], jobs: ds.Out[int], *, period: float) -> None:
    job = 0
    while not (await ds.wait(stop, timeout=period, emit=[(jobs, job)])).bag:
        job += 1


@attrs.frozen
class Processor(ds.Atomic):
    """Works on one job at a time, and loses those that come meanwhile. State: (job, time left)."""

    service: float
    inputs = ("jobs",)
    outputs = ("done",)

    def initial(self):
        return None, math.inf

    def time_advance(self, state):
        return state[1]

    def output(self, state):
        return [("done", state[0])]

    def internal(self, state):
        return self.initial()

    def external(self, state, elapsed, bag):
        job, left = state
        return (bag["jobs"][0], self.service) if job is None else (job, left - elapsed)


@ds.atomic
async def transducer(
    arrived: ds.In[int], done: ds.In[int], stop: ds.Out[None], report: ds.Out[dict], *, span: float
) -> None:
    await ds.sleep(span)
    stop.send(None)
    await ds.sleep(0)  # let the messages of this last instant land too
    report.send({"arrived": len(arrived), "done": len(done), "throughput": len(done) / span})
    while True:
        await ds.wait(arrived, done)


def frame(period: float, span: float) -> ds.Coupled:
    top = ds.Coupled("frame", inputs=["done"], outputs=["jobs", "report"])
    source = top.add(generator(period=period))
    meter = top.add(transducer(span=span))
    top.connect(source.jobs, top.jobs)
    top.connect(source.jobs, meter.arrived)
    top.connect(top.done, meter.done)
    top.connect(meter.stop, source.stop)
    top.connect(meter.report, top.report)
    return top


def model(period: float = 2, service: float = 3, span: float = 20) -> ds.Coupled:
    top = ds.Coupled("experiment", outputs=["report"])
    tester = top.add(frame(period, span))
    processor = top.add(Processor(service), name="processor")
    top.connect(tester.jobs, processor.jobs)
    top.connect(processor.done, tester.done)
    top.connect(tester.report, top.report)
    return top


if __name__ == "__main__":
    print(ds.run(model()).outputs[0].value)
