"""Two clocks with irrational periods that collide on every second tick, for ever.

    fast (every √2) ──▶ judge ──▶ together
    slow (every √8) ──▶

As floats the periods are rounded, so one is not twice the other and the collisions are lost.
"""

import math

import devsio as ds


@ds.atomic
async def clock(tick: ds.Out[None], *, period: ds.TimeLike) -> None:
    while True:
        await ds.sleep(period)
        tick.send(None)


@ds.atomic
async def judge(ticks: ds.In[None], together: ds.Out[None]) -> None:
    while True:
        if len(await ticks.receive_all()) == 2:
            together.send(None)


def model(sqrt=ds.exact.sqrt) -> ds.Coupled:
    top = ds.Coupled("clocks", outputs=["together"])
    both = top.add(judge())
    top.connect(top.add(clock(period=sqrt(2)), name="fast").tick, both.ticks)
    top.connect(top.add(clock(period=sqrt(8)), name="slow").tick, both.ticks)
    top.connect(both.together, top.together)
    return top


if __name__ == "__main__":
    exact = ds.run(model(), until=1000).outputs
    print(f"exact: {len(exact)} collisions, the last at {exact[-1].time}")
    print(f"floats: {len(ds.run(model(math.sqrt), until=1000).outputs)} collisions")
