"""How many servers keep the mean wait under two minutes? A sweep with confidence intervals.

    arrivals --> counter (one line, `servers` servers) --> waits

Customers come at 0.9 a minute and take 3 minutes on average, so at least 3 servers are needed
for the line to stay finite. Also: devsio sweep examples/staffing.py --over servers=3:6 --until 2000
"""

import heapq
import statistics

import devsio as ds

TARGET = 2.0  # minutes


@ds.atomic
async def arrivals(out: ds.Out[float], *, rate: float, service: float) -> None:
    # Each customer brings their own service time. So replication k has the very same customers
    # whatever the number of servers, and differences between scenarios are not luck.
    while True:
        await ds.sleep(ds.rng().expovariate(rate))
        out.send(ds.rng().expovariate(1 / service))


@ds.atomic
async def counter(customers: ds.In[float], waits: ds.Out[float], *, servers: int) -> None:
    free_at = [0.0] * servers  # a heap
    async for work in customers:
        now = float(ds.now())
        start = max(now, free_at[0])
        heapq.heapreplace(free_at, start + work)
        waits.send(start - now)


def bank(servers: int = 4, rate: float = 0.9, service: float = 3.0) -> ds.Coupled:
    top = ds.Coupled("bank", outputs=["waits"])
    door = top.add(arrivals(rate=rate, service=service))
    desk = top.add(counter(servers=servers))
    top.connect(door.out, desk.customers)
    top.connect(desk.waits, top.waits)
    return top


def measure(result: ds.Result) -> dict[str, float]:
    waits = [event.value for event in result.outputs]
    return {"wait": statistics.fmean(waits), "delayed": statistics.fmean(w > 0 for w in waits)}


def main() -> None:
    study = ds.sweep(
        bank,
        {"servers": [3, 4, 5, 6]},
        until=2000,
        warmup=400,
        seed=1,
        measure=measure,
        precision={"wait": "20%"},
    )
    print(study)
    # Enough servers: the whole interval is under the target, not just the mean.
    enough = min(c for c in (3, 4, 5, 6) if study.estimate("wait", servers=c).high < TARGET)
    gain = study.compare("wait", {"servers": enough}, {"servers": enough + 1})
    print(f"{enough} servers meet the target. One more would save {gain} minutes.")


if __name__ == "__main__":
    main()
