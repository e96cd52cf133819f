"""A car wash with a few bays, fed through a port.

    road.out --> wash.cars --> [ line ] --> bays --> wash.clean --> clean

The road is a ready block. The wash starts a task for each car that it receives.
"""

import devsio as ds


@ds.atomic
async def wash(cars: ds.In[int], clean: ds.Out[int], *, bays: int = 2) -> None:
    machines = ds.Resource(bays, name="bays")

    async def visit(car: int) -> None:
        async with machines.request():
            await ds.sleep(ds.rng().uniform(4, 7))
        clean.send(car)

    async with ds.open_nursery() as nursery:
        async for car in cars:
            nursery.start_soon(visit, car)


def car_wash(bays: int = 2) -> ds.Coupled:
    top = ds.Coupled("car_wash", outputs=["clean"])
    road = top.add(ds.blocks.generator(ds.blocks.exponential(3.5)), name="road")
    station = top.add(wash(bays=bays))
    top.connect(road.out, station.cars)
    top.connect(station.clean, top.clean)
    return top


if __name__ == "__main__":
    result = ds.run(car_wash(), until=480, seed=1)
    print(f"{len(result.outputs)} cars washed in a day")
