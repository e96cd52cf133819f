"""Event-based control: each command opens a window in which its sensor must answer.

    call ──▶ elevator.motor ──▶ cabin (a device) ──▶ elevator.arrived
             elevator.verdict ──▶ "on time", "too early" or "too late"

The cabin makes two good trips, then arrives impossibly soon, then sticks between the floors.

Try:  python examples/elevator_monitor.py
"""

import trio

import devsio as ds

MINUTE = 60


async def watch(sensor: ds.In[int], earliest: float, window: float) -> str:
    """Judge the next message. One that comes just as the window opens or closes is on time."""
    wake = await ds.wait(sensor, timeout=earliest)
    if wake.bag:
        return "on time" if wake.confluent else "too early"
    wake = await ds.wait(sensor, timeout=window)
    return "on time" if wake.bag else "too late"


@ds.atomic
async def elevator(
    call: ds.In[int], arrived: ds.In[int], motor: ds.Out[int], verdict: ds.Out[str]
) -> None:
    floor = 0
    while True:
        # It waits downstairs for ever, and upstairs for ten minutes at most.
        with ds.move_on_after(10 * MINUTE if floor == 1 else float("inf")):
            while await call.receive() == floor:
                pass
        floor = 1 - floor
        motor.send(floor)
        outcome = await watch(arrived, earliest=20, window=2 * MINUTE - 20)
        verdict.send(f"floor {floor}: {outcome}")
        if outcome == "too late":
            verdict.send("breakdown")
            return


async def cabin(link: ds.Link, trips: tuple[float, ...] = (60, 60, 2), speed: float = 120) -> None:
    """Stands in for the hardware, so it lives in wall time."""
    commands = link.outputs("motor")
    for seconds in trips:
        command = await anext(commands)
        await trio.sleep(seconds / speed)
        link.inject("arrived", command.value)
    link.detach()


def model() -> ds.Model:
    return elevator()


async def main() -> None:
    calls = [(10, "call", 1), (150, "call", 0), (300, "call", 1), (400, "call", 0)]
    pace = ds.RealTime(speed=120)
    async with ds.open_simulation(model(), inputs=calls, realtime=pace, devices=[cabin]) as sim:
        result = await sim.run()
    for time, port, value in result.outputs:
        print(f"{time:4.0f} s  {port:8} {value}")


if __name__ == "__main__":
    trio.run(main)
