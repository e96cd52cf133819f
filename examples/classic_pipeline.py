"""Classic DEVS: the order in which `select` settles ties decides whether a pipeline loses jobs.

    jobs ──▶ p0 ──▶ p1 ──▶ p2 ──▶ done

A busy processor drops what arrives. If the upstream one goes first at a tie, it hands its job to a
neighbour that is about to finish, but has not yet.
"""

import math

import devsio as ds


class Processor(ds.classic.Atomic):
    inputs = ("jobs",)
    outputs = ("done",)

    def __init__(self, service=1):
        self.service = service

    def initial(self):
        return None, math.inf  # the job, and the time left

    def time_advance(self, state):
        return state[1]

    def output(self, state):
        yield "done", state[0]

    def internal(self, state):
        return None, math.inf

    def receive(self, state, elapsed, port, value):
        job, left = state
        return (value, self.service) if job is None else (job, left - elapsed)


def pipeline(select=("p2", "p1", "p0")):
    line = ds.classic.Coupled("line", inputs=["jobs"], outputs=["done"], select=select)
    feed = line.jobs
    for name in ("p0", "p1", "p2"):
        processor = line.add(Processor(), name=name)
        line.connect(feed, processor.jobs)
        feed = processor.done
    line.connect(feed, line.done)
    return line


def model(select=("p2", "p1", "p0")):
    top = ds.Coupled("works", outputs=["done"])
    source = top.add(ds.blocks.generator(start=0, count=3, job=lambda number: "abc"[number]))
    line = top.add(pipeline(select))
    top.connect(source.out, line.jobs)
    top.connect(line.done, top.done)
    return top


if __name__ == "__main__":
    for label, order in ("downstream", ["p2", "p1", "p0"]), ("upstream", ["p0", "p1", "p2"]):
        done = ds.run(model(order)).outputs
        print(f"{label} first:", ", ".join(f"{event.value} at {event.time}" for event in done))
