"""Life in continuous time: a cell's fitness rises and falls, and it is born or dies at zero.

    space ──▶ changed

A neighbour's change can cancel a birth or a death that was on its way.
"""

import devsio as ds


def rule(cell):
    now, alive = ds.now().as_fraction(), cell.state
    fitness, rate, since, was_alive = cell.memory or (6 if alive else -2, 0, now, alive)
    fitness = -2 if was_alive and not alive else min(6, fitness + rate * (now - since))

    crowd = sum(cell.neighbours)
    rate = 1 if crowd == 3 else -2 if alive and crowd != 2 else 0
    cell.memory = fitness, rate, now, alive
    if (alive and rate < 0) or (not alive and rate > 0):
        return ds.cells.after(-fitness / rate, 1 - alive)
    return alive


def blinker():
    return ds.cells.Space(rule, {(-1, 0): 1, (0, 0): 1, (1, 0): 1})


model = blinker  # what `devsio run` looks for

if __name__ == "__main__":
    for event in ds.run(blinker()).outputs:
        for word, state in ("born", 1), ("died", 0):
            if cells := sorted(cell for cell, now in event.value.items() if now == state):
                print(f"t = {event.time}: {word}", *cells)
