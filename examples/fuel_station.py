"""A fuel station: cars need a pump and fuel, and a tanker is called when the tank runs low.

    cars --> [ line ] --> pumps --> "fuelled"
                            ^
    tanker --> tank --------'       "delivered"

The pumps are a Resource and the tank a Container. The tanker waits for a condition: no polling.
"""

import devsio as ds


@ds.atomic
async def fuel_station(fuelled: ds.Out[int], delivered: ds.Out[int], *, cars: int = 40) -> None:
    pumps = ds.Resource(2, name="pumps")
    tank = ds.Container(capacity=300, level=300, name="tank")
    rng = ds.rng()

    async def car(number: int, litres: int) -> None:
        async with pumps.request():
            await tank.get(litres)
            await ds.sleep(2 * litres)
        fuelled.send(number)

    async def tanker() -> None:
        while True:
            await ds.wait_until(lambda: tank.level < 75)
            await ds.sleep(400)
            litres = tank.capacity - tank.level
            await tank.put(litres)
            delivered.send(litres)

    async with ds.open_nursery() as nursery:
        nursery.start_soon(tanker)
        for number in range(cars):
            await ds.sleep(rng.expovariate(1 / 90))
            nursery.start_soon(car, number, rng.randint(20, 55))


if __name__ == "__main__":
    for time, what, value in ds.run(fuel_station(), seed=1).outputs:
        print(f"{time:7.1f}  {what} {value}")
