"""A traffic light that a police officer can take over.

    officer.command ──▶ light.command        light.colour ──▶ crossing.colour

Try:  devsio run examples/traffic_light.py --until 300
"""

import devsio as ds

CYCLE = {"red": (60, "green"), "green": (50, "yellow"), "yellow": (10, "red")}


@ds.atomic
async def light(command: ds.In[str], colour: ds.Out[str]) -> None:
    showing = "red"
    while True:
        colour.send(showing)
        duration, following = CYCLE[showing]
        ends = ds.now() + duration
        with ds.move_on_at(ends) as phase:
            while await command.receive() != "manual":
                pass  # "auto" changes nothing while the light is cycling
        if phase.cancelled_caught:
            showing = following
        else:
            colour.send("blinking")
            while await command.receive() != "auto":
                pass
            showing = "red"


@ds.atomic
async def officer(command: ds.Out[str], *, arrives: float = 150, stays: float = 40) -> None:
    await ds.sleep(arrives)
    command.send("manual")
    await ds.sleep(stays)
    command.send("auto")


def model(arrives: float = 150, stays: float = 40) -> ds.Coupled:
    top = ds.Coupled("crossing", inputs=["command"], outputs=["colour"])
    signal = top.add(light())
    police = top.add(officer(arrives=arrives, stays=stays))
    top.connect(police.command, signal.command)
    top.connect(top.command, signal.command)
    top.connect(signal.colour, top.colour)
    return top


if __name__ == "__main__":
    ds.run(model(), until=300, trace=True)
