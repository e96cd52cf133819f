"""Iterative specifications: a meter pulls a tank's level only when a burst of knocks asks for it.

    knocks ──▶ burst_detector ── burst ──▶ sample ─ Sampled(tank) ──▶ level

The tank has no events of its own. Its level is worked out when it is read.
"""

import devsio as ds


class Tank(ds.iterative.Component):
    def initial(self):
        return 100.0

    def evolve(self, level, elapsed):
        return level * 0.5 ** float(elapsed / 10)


def gauge():
    top = ds.Coupled("gauge", inputs=["knocks"], outputs=["level"])
    ear = top.add(ds.iterative.burst_detector(silence=1, min_events=3))
    plant = top.add(ds.iterative.Sampled({"tank": Tank()}))
    top.connect(top.knocks, ear.events)
    top.connect(ear.burst, plant.sample, translate=lambda burst: "tank")
    top.connect(plant.tank, top.level)
    return top


@ds.atomic
async def visitor(knocks: ds.Out):
    for time in 3, 8, 8.5, 9, 14, 14.5, 17, 18, 18.5, 19:
        await ds.sleep_until(time)
        knocks.send(None)


def model():
    top = ds.Coupled("yard", outputs=["level"])
    source, meter = top.add(visitor()), top.add(gauge())
    top.connect(source.knocks, meter.knocks)
    top.connect(meter.level, top.level)
    return top


if __name__ == "__main__":
    for event in ds.run(model()).outputs:
        print(f"level {event.value:g} at {event.time}")
