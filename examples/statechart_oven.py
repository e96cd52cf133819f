"""A statechart of an oven: while it cooks, a heater and a lamp work side by side.

cook ── start, door ──▶ oven ──▶ says

closed [ idle ── start ──▶ cooking [ heating ⇄ resting ‖ lit ] ── after 10 ──▶ idle ]
  ⇅ door
open
"""

import devsio as ds

Go, Parallel, State = ds.statechart.Go, ds.statechart.Parallel, ds.statechart.State


def say(text):
    return lambda context: context.send("says", text)


def oven():
    heater = State(
        "heater",
        State("heating", entry=say("heat on"), exit=say("heat off"), after={4: "resting"}),
        State("resting", after={3: "heating"}),
    )
    lamp = State("lit", entry=say("lamp on"), exit=say("lamp off"))
    closed = State(
        "closed",
        State("idle", on={"start": "cooking"}),
        Parallel("cooking", heater, lamp, after={10: Go("idle", do=say("ping"))}),
        on={"door": "open"},
        history="shallow",  # shutting the door goes back to cooking, if it was
    )
    root = State("oven", closed, State("open", on={"door": "closed"}))
    return ds.statechart.Chart(root, inputs=["start", "door"], outputs=["says"])


@ds.atomic
async def cook(start: ds.Out, door: ds.Out):
    start.send(None)
    for time in 2, 5:  # opens the door to stir, and shuts it
        await ds.sleep_until(time)
        door.send(None)


def model():
    top = ds.Coupled("kitchen", outputs=["says"])
    person, chart = top.add(cook()), top.add(oven())
    top.connect(person.start, chart.start)
    top.connect(person.door, chart.door)
    top.connect(chart.says, top.says)
    return top


if __name__ == "__main__":
    for event in ds.run(model()).outputs:
        print(f"{event.time}: {event.value}")
