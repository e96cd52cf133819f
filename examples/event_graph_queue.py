"""A single-server queue as an event graph.

start ──▶ generate ── if n = 1, after service ──▶ process ──▶ done
           ↺ after gap                             ↺ if n > 0, after service
"""

import devsio as ds

Schedule = ds.event_graph.Schedule


def generate(v):
    v.n += 1


def process(v):
    v.n -= 1
    yield "done", v.n


def queue(gap=2, service=3):
    edges = [
        Schedule(None, generate),
        Schedule(generate, generate, gap),
        # The smaller priority makes a departure go before an arrival of the same instant.
        Schedule(generate, process, service, when=lambda v: v.n == 1, priority=-1),
        Schedule(process, process, service, when=lambda v: v.n > 0, priority=-1),
    ]
    return ds.event_graph.Graph({"n": 0}, edges, outputs=["done"])


model = queue  # what `devsio run` looks for

if __name__ == "__main__":
    for event in ds.run(queue(), until=12).outputs:
        print(f"a job leaves at {event.time}, and {event.value} stay")
