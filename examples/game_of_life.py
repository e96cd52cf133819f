"""Conway's Game of Life in the terminal: a glider among an R-pentomino's debris, on a torus.

    space ── changed ──▶ view

Only the cells next to a change are looked at. Give a number of generations to run other than 300.
"""

import sys

import devsio as ds

START = """
.#..................
..#...............##
###..............##.
..................#.
"""


def life(cell):
    alive = sum(cell.neighbours)
    return int(alive == 3 or (alive == 2 and cell.state))


def world():
    return ds.cells.Space(
        life, ds.cells.from_text(START, at=(15, 18)), shape=(64, 40), border="wrap"
    )


model = world  # what `devsio run` looks for

if __name__ == "__main__":
    generations = int(sys.argv[1]) if sys.argv[1:] else 300
    ds.cells.watch(world(), until=generations, speed=20 if sys.stdout.isatty() else None)
