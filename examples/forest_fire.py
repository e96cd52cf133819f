"""A fire in a forest of 1,000 by 1,000 cells, under a west wind. Only the front costs anything.

    space ── changed ──▶ view

Give a time to stop at other than 400; the whole forest has burnt by 2,005.
"""

import sys

import devsio as ds

# How long the fire takes to come from the neighbour at each offset.
SPREAD = {(-1, 0): 1, (0, -1): 2, (0, 1): 2, (-1, -1): 2, (-1, 1): 2, (1, 0): 4}
BURN = 5
COLOURS = {"forest": "dark_green", "ash": "grey35", "fire": "orange_red1"}


def rule(cell):
    if cell.state == "fire":
        return ds.cells.after(BURN, "ash")
    if cell.state == "forest":
        near = zip(SPREAD.values(), cell.neighbours, strict=True)
        if delays := [delay for delay, state in near if state == "fire"]:
            return ds.cells.after(min(delays), "fire")
    return cell.state


def forest(size=1000):
    spark = {(size // 4, size // 2): "fire"}
    return ds.cells.Space(rule, spark, shape=(size, size), default="forest", neighbours=SPREAD)


model = forest  # what `devsio run` looks for

if __name__ == "__main__":
    ds.cells.watch(forest(), COLOURS, until=sys.argv[1] if sys.argv[1:] else 400)
