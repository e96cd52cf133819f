"""A ball that flies, bounces and at last lies still: equations inside an async model.

    ball ── bounce ──▶ (the speed of each impact)

Run it with a file name to draw the flight there (needs the `plot` extra).
"""

import sys

import devsio as ds


@ds.atomic
async def ball(bounce: ds.Out[float], *, height: float = 2.0, restitution: float = 0.8) -> None:
    flight = ds.qss.Flow(
        {"height": lambda speed: speed, "speed": lambda gravity: -gravity},
        initial={"height": height, "speed": 0},
        modes={"gravity": 9.81},
        quantum=1e-6,
    )
    while True:
        await flight.until(ds.qss.falls("height", 0))
        bounce.send(-flight["speed"])
        if flight["speed"] > -0.1:
            break  # or endless bounces would pile up, and the run would end in a ZenoError
        flight["speed"] *= -restitution
    flight["speed"] = flight["gravity"] = 0
    await ds.sleep_forever()


def simulate() -> ds.Result:
    return ds.run(ball(), until=6, observe=[ds.every(0.005, "ball.height")])


if __name__ == "__main__":
    result = simulate()
    for event in result.outputs[:4]:
        print(f"t={event.time:.6f}: hits at {event.value:.4f} m/s")
    print(f"at rest after {len(result.outputs)} impacts, at t={result.outputs[-1].time:.6f}")
    if len(sys.argv) > 1:
        ds.observe.plot(result.observed, sys.argv[1], title="Height (m)")
