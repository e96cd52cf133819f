"""Analyses a finite model: lists its states, minimises it, and tests two simpler versions of it.

    pulse ──▶ Counter(size, every) ──▶ carry

The counter counts pulses modulo `size`, and sends a carry at each multiple of `every`.
"""

import math

import devsio as ds


class Counter(ds.Atomic):
    inputs = ("pulse",)
    outputs = ("carry",)

    def __init__(self, size, every):
        self.size, self.every = size, every

    def initial(self):
        return 0, False  # the count, and whether a carry is due

    def time_advance(self, state):
        return 0 if state[1] else math.inf

    def output(self, state):
        yield "carry", 1

    def internal(self, state):
        return state[0], False

    def external(self, state, elapsed, bag):
        count = (state[0] + 1) % self.size
        return count, count % self.every == 0


def model(size=8, every=4):
    top = ds.Coupled("rig", outputs=["carry"])
    clock, counter = top.add(ds.blocks.generator(count=size)), top.add(Counter(size, every))
    top.connect(clock.out, counter.pulse)
    top.connect(counter.carry, top.carry)
    return top


if __name__ == "__main__":
    big, pulses = Counter(8, every=4), [("pulse", None)]
    print(len(ds.analysis.reachable(big, pulses)), "states")
    print(ds.analysis.legitimacy(big, pulses))
    smallest = ds.analysis.minimise(big, pulses)
    print(len(smallest.blocks), "states are enough")

    for size in (4, 2):
        small = Counter(size, every=size)
        print(ds.analysis.homomorphism(big, small, lambda s, n=size: (s[0] % n, s[1]), pulses))

    frame = ds.analysis.Frame(until=30, inputs=[(n * 1.5, "pulse", None) for n in range(20)])
    print(ds.analysis.compare(big, smallest, frame))
    print(ds.analysis.compare(big, Counter(2, every=2), frame))
