"""Machines that break down, and one mechanic who drops routine work to mend them.

    machine 0..n --- makes parts ---> "part"
         '-- breaks --> mechanic (pre-empts the chores) --> "repaired"
    chores -----------> mechanic ------------------------> "chore"

A breakdown is a deadline around the work. The mechanic is a pre-emptive Resource.
"""

import devsio as ds

URGENT, ROUTINE = 0, 1


@ds.atomic
async def machine_shop(
    part: ds.Out[int], repaired: ds.Out[int], chore: ds.Out[None], *, machines: int = 4
) -> None:
    mechanic = ds.Resource(1, preemptive=True, name="mechanic")
    rng = ds.rng()

    async def machine(number: int) -> None:
        work = ds.Time(rng.uniform(8, 12))  # left to do on the present part
        while True:
            with ds.move_on_after(rng.expovariate(1 / 200)):
                while True:
                    due = ds.now() + work
                    await ds.sleep(work)
                    part.send(number)
                    work = ds.Time(rng.uniform(8, 12))
            work = due - ds.now()
            await mechanic.use(rng.uniform(15, 35), priority=URGENT)
            repaired.send(number)

    async with ds.open_nursery() as nursery:
        for number in range(machines):
            nursery.start_soon(machine, number)
        while True:
            await mechanic.use(45, priority=ROUTINE)  # taken up again after each repair
            chore.send(None)


if __name__ == "__main__":
    ports = [event.port for event in ds.run(machine_shop(), until=10_000, seed=1).outputs]
    print({port: ports.count(port) for port in ("part", "repaired", "chore")})
