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


if __name__ == "__main__":
    orders = [(0, "normal", None), (1, "normal", None), (2, "rush", None)]
    for event in ds.run(workshop(), inputs=orders).outputs:
        print(f"{event.value} at {event.time}")
