"""An M/M/1 queue, beside the formula for the mean time in the system: 1 / (mu - lambda).

    source.customers ──▶ server.queue        server.stays ──▶ shop.stays

The server's input port is the queue: customers wait there until they are taken.
"""

import statistics

import devsio as ds


@ds.atomic
async def source(customers: ds.Out[ds.Time], *, rate: float) -> None:
    while True:
        await ds.sleep(ds.rng().expovariate(rate))
        customers.send(ds.now())


@ds.atomic
async def server(queue: ds.In[ds.Time], stays: ds.Out[float], *, rate: float) -> None:
    ds.probe("queue", lambda: len(queue))
    async for arrived in queue:
        await ds.sleep(ds.rng().expovariate(rate))
        stays.send(float(ds.now() - arrived))


def model(arrival_rate: float = 0.5, service_rate: float = 1.0) -> ds.Coupled:
    top = ds.Coupled("shop", outputs=["stays"])
    door = top.add(source(rate=arrival_rate))
    till = top.add(server(rate=service_rate))
    top.connect(door.customers, till.queue)
    top.connect(till.stays, top.stays)
    return top


if __name__ == "__main__":
    result = ds.run(model(0.5, 1.0), until=100_000, seed=1)
    print(f"simulated {statistics.fmean(event.value for event in result.outputs):.2f}")
    print(f"formula   {1 / (1.0 - 0.5):.2f}")
