"""A counter that floating-point time gets wrong.

    ticks (every 0.1) ──▶ counter ◀── reads (every 100)        counter.counts ──▶ top.counts

Each reading should be 1000. With float time, the thousandth tick lands just before or just
after the read, so some readings are 999 or 1001.
"""

import devsio as ds


@ds.atomic
async def clock(out: ds.Out[None], *, period: float) -> None:
    while True:
        await ds.sleep(period)
        out.send(None)


@ds.atomic
async def counter(ticks: ds.In[None], reads: ds.In[None], counts: ds.Out[int]) -> None:
    count = 0
    while True:
        wake = await ds.wait(ticks, reads)
        count += len(wake.bag.get(ticks, []))
        if reads in wake.bag:
            counts.send(count)
            count = 0


def model() -> ds.Coupled:
    top = ds.Coupled("top", outputs=["counts"])
    tally = top.add(counter())
    top.connect(top.add(clock(period=0.1), name="ticks").out, tally.ticks)
    top.connect(top.add(clock(period=100), name="reads").out, tally.reads)
    top.connect(tally.counts, top.counts)
    return top


def readings_with_floats(until: int) -> list[int]:
    readings, next_tick = [], 0.1
    for next_read in range(100, until + 1, 100):
        readings.append(0)
        while next_tick <= next_read:
            readings[-1] += 1
            next_tick += 0.1
    return readings


if __name__ == "__main__":
    print("floats:", sorted(set(readings_with_floats(10_000))))
    print("devsio:", sorted({event.value for event in ds.run(model(), until=10_000).outputs}))
