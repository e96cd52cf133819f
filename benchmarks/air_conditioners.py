"""A population of air conditioners: ``ds.qss`` beside SciPy's ``solve_ivp`` with events.

Each unit cools a room, switching on half a degree above the set point and off half a degree below.
The set point rises from 20 to 20.5 at t=1000. A switch concerns one equation, so QSS does constant
work for it, while a classic solver must restart the whole system.

All get the same tolerance, and are checked against the closed form. The peer is vectorised, and run
twice: as its manual shows, with an event function for each unit; and in the fastest form that we
know, with the events folded into one minimum, by RK23 from a given first step. Its restarts
make it far more accurate than asked, so QSS is also shown at a quantum a hundred times finer.
"""

import functools
import math
import random
import time
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

import devsio as ds
from benchmarks.harness import print_table

OUTSIDE, CHANGE, END = 32.0, 1000.0, 1500.0
TOLERANCE = 1e-4


class Unit(NamedTuple):
    capacity: float
    resistance: float
    power: float
    start: float


def population(count: int) -> list[Unit]:
    draw = random.Random(count).uniform
    return [Unit(draw(550, 650), draw(1.8, 2.2), draw(13, 15), draw(18, 22)) for _ in range(count)]


def model(units: list[Unit], method: str = "qss3", quantum: float = TOLERANCE) -> ds.Model:
    def cooling(unit: Unit):
        leak, chill = 1 / (unit.resistance * unit.capacity), unit.power / unit.capacity
        return lambda temperature, on: (OUTSIDE - temperature) * leak - on * chill

    equations, initial, modes = {}, {}, {"low": 19.5, "high": 20.5}
    events = [ds.qss.rises("t", CHANGE, then={"low": 20.0, "high": 21.0})]
    for i, unit in enumerate(units):
        room, on = f"room{i}", f"on{i}"
        equations[room] = ds.qss.Equation(cooling(unit), reads=[room, on])
        initial[room], modes[on] = unit.start, 0
        events += [
            ds.qss.above(room, "high", then={on: 1}),
            ds.qss.below(room, "low", then={on: 0}),
        ]
    return ds.qss.System(
        equations, initial, modes=modes, events=events, method=method, quantum=quantum
    )


def with_qss(units: list[Unit], **settings) -> list[float]:
    top = ds.Coupled("town")
    top.add(model(units, **settings))
    result = ds.run(top, until=END, observe=[ds.at_end("town.system.room*")])
    return [result.observed[f"town.system.room{i}"].last for i in range(len(units))]


def with_scipy(units: list[Unit], tuned: bool = False) -> list[float]:
    capacity, resistance, power, rooms = (np.array(column) for column in zip(*units, strict=True))
    leak, chill = 1 / (resistance * capacity), power / capacity
    on, now = np.zeros(len(units), dtype=bool), 0.0

    def slope(t, rooms):
        return pull - leak * rooms

    def nearest_switch(t, rooms):
        return ((edge - rooms) * sign).min()

    def switch(i):
        return lambda t, rooms: rooms[i] - edge[i]

    events = [nearest_switch] if tuned else [switch(i) for i in range(len(units))]
    for event in events:
        event.terminal = True
    for end, goal in ((CHANGE, 20.0), (END, 20.5)):
        edge, sign = goal + 0.5 - on, 1.0 - 2 * on
        while now < end:
            on ^= (edge - rooms) * sign <= 1e-11
            edge, sign, pull = goal + 0.5 - on, 1.0 - 2 * on, OUTSIDE * leak - on * chill
            first = min(1000 / len(units), end - now)
            options = {"method": "RK23", "first_step": first} if tuned else {}
            solution = solve_ivp(
                slope, (now, end), rooms, events=events, atol=TOLERANCE, rtol=1e-12, **options
            )
            now, rooms = solution.t[-1], solution.y[:, -1]
    return rooms.tolist()


SOLVERS = {
    "devsio qss3": with_qss,
    "devsio qss3, quantum 1e-6": functools.partial(with_qss, quantum=1e-6),
    "solve_ivp": with_scipy,
    "solve_ivp, tuned": functools.partial(with_scipy, tuned=True),
}


def exact(unit: Unit) -> float:
    """The room's temperature at the end, from one exponential arc to the next."""
    tau, room, on, now = unit.resistance * unit.capacity, unit.start, False, 0.0
    for end, goal in ((CHANGE, 20.0), (END, 20.5)):
        on = room > goal + 0.5 or (on and room > goal - 0.5)
        while now < end:
            rest, edge = OUTSIDE - on * unit.power * unit.resistance, goal + 0.5 - on
            span = tau * math.log((room - rest) / (edge - rest))
            if now + span < end:
                now, room, on = now + span, edge, not on
            else:
                now, room = end, rest + (room - rest) * math.exp((now - end) / tau)
    return room


def measure(solve, units: list[Unit], repeats: int) -> tuple[float, float]:
    """The least CPU time, and the largest error of a final temperature."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        rooms = solve(units)
        times.append(time.process_time() - began)
    error = max(abs(room - exact(unit)) for room, unit in zip(rooms, units, strict=True))
    assert error < 10 * TOLERANCE, f"{solve} is off by {error}"
    return min(times), error


def main() -> None:
    print(f"Air conditioners to t={END:g}, tolerance {TOLERANCE:g}: CPU time and largest error")
    rows = []
    for count in (100, 1000):
        units, ours = population(count), None
        for name, solve in SOLVERS.items():
            cost, error = measure(solve, units, 1 if ours else 3)
            ours = ours or cost
            figures = (
                f"{cost:.2f}",
                f"{cost / count * 1e3:.2f}",
                f"{error:.0e}",
                f"{cost / ours:.1f}",
            )
            rows.append([count, name, *figures])
    print_table(["units", "solver", "seconds", "ms a unit", "error (°C)", "times qss3"], rows)


if __name__ == "__main__":
    main()
