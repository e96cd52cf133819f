"""A pelican crossing in real time. The space bar is its button, and q quits.

    keyboard ──▶ light.button        light.colour ──▶ lamp (prints)

Try:  python examples/keyboard_traffic_light.py
"""

import devsio as ds


@ds.atomic
async def light(button: ds.In[str], colour: ds.Out[str], *, least_green: float = 3) -> None:
    while True:
        colour.send("green")
        await ds.sleep(least_green)  # a press meanwhile waits in the port
        await button.receive()
        colour.send("yellow")
        await ds.sleep(1)
        colour.send("red")
        with ds.move_on_after(4):
            async for _ in button:
                pass  # these people are crossing already


async def lamp(link: ds.Link) -> None:
    """A device is any trio function of a link. This one is left flashing, however the run ends."""
    async for event in link.outputs("colour", last=[("colour", "flashing yellow")]):
        print(f"{event.time:7.3f}  {event.value}", flush=True)


def model() -> ds.Model:
    return light()


if __name__ == "__main__":
    print("Press the space bar to cross, or q to quit.")
    keys = ds.devices.Keyboard(to_port={"space": "button"}, stop_key="q")
    ds.run(model(), realtime=True, devices=[keys, lamp])
