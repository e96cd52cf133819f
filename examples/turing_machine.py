"""A Turing machine as two Classic DEVS models. One step of the machine takes two units of time.

tape ── symbol ──▶ control ── halted ──▶
  ▲                   │
  └──── command ──────┘
"""

import math

import devsio as ds

# (state, symbol read): (next state, move, symbol to write)
TABLE = {
    ("A", 0): ("B", +1, 1),
    ("B", 0): ("C", +1, 1),
    ("C", 1): ("A", +1, 0),
    ("A", 1): ("H", 0, 1),
}


class Control(ds.classic.Atomic):
    inputs = ("symbol",)
    outputs = ("command", "halted")

    def __init__(self, table, first_symbol):
        self.table, self.first_symbol = table, first_symbol

    def initial(self):
        return "A", self.first_symbol

    def time_advance(self, state):
        return math.inf if state[1] is None else 1

    def output(self, state):
        following, move, write = self.table[state]
        yield ("halted", None) if following == "H" else ("command", (write, move))

    def internal(self, state):
        return self.table[state][0], None

    def receive(self, state, elapsed, port, symbol):
        return state[0], symbol


class Tape(ds.classic.Atomic):
    inputs = ("command",)
    outputs = ("symbol",)

    def __init__(self, cells):
        self.cells = cells

    def initial(self):
        return dict(enumerate(self.cells)), 0, None  # the cells, the head, and the move to make

    def time_advance(self, state):
        return math.inf if state[2] is None else 1

    def output(self, state):
        cells, head, move = state
        yield "symbol", cells.get(head + move, 0)

    def internal(self, state):
        cells, head, move = state
        return cells, head + move, None

    def receive(self, state, elapsed, port, command):
        cells, head, _ = state
        write, move = command
        return cells | {head: write}, head, move

    def observe(self, state, elapsed):
        cells, head, _ = state
        return {"cells": [cells[position] for position in sorted(cells)], "head": head}


def machine(table=TABLE, cells=(0, 0, 1, 1)):
    top = ds.classic.Coupled("machine", outputs=["halted"], select=["tape"])
    control = top.add(Control(table, cells[0]), name="control")
    tape = top.add(Tape(cells), name="tape")
    top.connect(control.command, tape.command)
    top.connect(tape.symbol, control.symbol)
    top.connect(control.halted, top.halted)
    return top


if __name__ == "__main__":
    result = ds.run(machine(), observe=[ds.at_end("machine.tape.*")])
    cells, head = (result.observed[f"machine.tape.{name}"].values[-1] for name in ("cells", "head"))
    print(f"halted at {result.outputs[0].time} with the tape {cells} and the head on cell {head}")
