"""A timed Petri net: two kinds of order compete for one machine, and rush orders win.

rush ───▶ (urgent) ──▶ start rush ───▶ (on rush) ───▶ finish rush ───▶ done
                       ▲ (machine) ◀──────────────────┤
normal ─▶ (waiting) ─▶ start normal ─▶ (on normal) ─▶ finish normal ─▶ done
"""

import devsio as ds

Transition = ds.petri.Transition


def workshop():
    return ds.petri.Net(
        places={"machine": 1, "waiting": 0, "urgent": 0, "on normal": 0, "on rush": 0},
        transitions={
            "start normal": Transition(["waiting", "machine"], "on normal"),
            "start rush": Transition(["urgent", "machine"], "on rush", priority=-1),
            "finish normal": Transition("on normal", "machine", delay=4),
            "finish rush": Transition("on rush", "machine", delay=1),
        },
        inputs={"normal": "waiting", "rush": "urgent"},
        outputs={"done": ["finish normal", "finish rush"]},
    )


@ds.atomic
async def customers(normal: ds.Out, rush: ds.Out):
    for port in normal, normal, rush:
        port.send(None)
        await ds.sleep(1)


def model():
    top = ds.Coupled("shop", outputs=["done"])
    orders, net = top.add(customers()), top.add(workshop(), "workshop")
    top.connect(orders.normal, net.normal)
    top.connect(orders.rush, net.rush)
    top.connect(net.done, top.done)
    return top


if __name__ == "__main__":
    for event in ds.run(model()).outputs:
        print(f"{event.value} at {event.time}")
