"""A multi-component model: a heater and a thermostat that reach into each other's states.

heater ── writes ──▶ room ◀── reads ── thermostat ──▶ switched
   ▲                                        │
   └──────────────── writes ────────────────┘
"""

import math

import devsio as ds

Component = ds.multicomponent.Component


class Room(Component):
    """Loses a degree whenever it has been left alone for 3 units of time."""

    def initial(self):
        return 20

    def time_advance(self, view):
        return 3

    def internal(self, view):
        return {"room": view.state - 1}


class Heater(Component):
    reads = writes = ("room",)

    def initial(self):
        return "off"

    def time_advance(self, view):
        return 1 if view.state == "on" else math.inf

    def internal(self, view):
        return {"room": view["room"] + 1}


class Thermostat(Component):
    reads = ("room", "heater")
    writes = ("heater",)
    outputs = ("switched",)

    def wanted(self, view):
        return "on" if view["room"] <= 18 else "off" if view["room"] >= 21 else view["heater"]

    def time_advance(self, view):
        return 0

    def guard(self, view):
        return self.wanted(view) != view["heater"]

    def output(self, view):
        yield "switched", self.wanted(view)

    def internal(self, view):
        return {"heater": self.wanted(view)}


def house():
    return ds.multicomponent.Model({"room": Room(), "heater": Heater(), "thermostat": Thermostat()})


model = house  # what `devsio run` looks for

if __name__ == "__main__":
    for event in ds.run(house(), until=24).outputs:
        print(f"heater {event.value} at {event.time}")
