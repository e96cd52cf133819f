"""A statechart of an oven: while it cooks, a heater and a lamp work side by side.

start, door ──▶ oven ──▶ says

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


if __name__ == "__main__":
    presses = [(0, "start", None), (2, "door", None), (5, "door", None)]
    for event in ds.run(oven(), inputs=presses).outputs:
        print(f"{event.time}: {event.value}")
