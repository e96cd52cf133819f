"""A bank whose customers give up when they have queued for too long (reneging).

    arrivals --> [ line ] --> tellers --> "served"
                    '--> patience runs out --> "reneged"

Each customer is a task, and the tellers are a Resource.
"""

import devsio as ds


@ds.atomic
async def bank(
    served: ds.Out[int], reneged: ds.Out[int], *, customers: int = 20, tellers: int = 2
) -> None:
    counter = ds.Resource(tellers, name="tellers")
    rng = ds.rng()

    async def customer(number: int, patience: float, business: float) -> None:
        try:
            async with counter.request(timeout=patience):
                await ds.sleep(business)
            served.send(number)
        except ds.TooSlowError:
            reneged.send(number)

    async with ds.open_nursery() as nursery:
        for number in range(customers):
            await ds.sleep(rng.expovariate(1 / 4))
            nursery.start_soon(customer, number, rng.uniform(1, 6), rng.expovariate(1 / 9))


if __name__ == "__main__":
    for time, outcome, number in ds.run(bank(), seed=1).outputs:
        print(f"{time:6.2f}  customer {number} {outcome}")
