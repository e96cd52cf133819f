"""How far a run has got, and the bar that a long quiet run shows."""

from __future__ import annotations

import time
from collections import deque
from typing import Any, cast

import trio
from rich.console import Console

from devsio.simulation import Simulation
from devsio.terminal.console import painter
from devsio.terminal.outlet import Outlet, diverted
from devsio.terminal.rows import Row, as_many_as_fit, bar, render, row_width, wall_time
from devsio.terminal.screen import ERASE_LINE
from devsio.terminal.text import brief_time

QUIET_FOR = 0.5  # seconds before the bar appears
PERIOD = 0.1
_SLACK = 0.0006  # seconds before a deadline in which nothing is drawn
_MOST_WAITS = 3  # for slack, before drawing all the same: a run that is behind has none


class Progress:
    """The clock, the rate and the time left, as rows."""

    def __init__(self, simulation: Simulation, until: Any) -> None:
        self.simulation = simulation
        self.until = until
        self.driver = cast(Any, simulation.driver)
        self.speed: float | None = None  # of a real-time run
        if self.driver.lateness is not None:
            self.speed = self.driver.settings.speed
        self._started = time.perf_counter()
        self._recent: deque[tuple[float, int, float]] = deque(maxlen=20)
        self._recent.append((self._started, self._transitions(), 0.0))

    def now(self) -> Any:
        """What to show as the clock, which in real time moves between instants too."""
        simulation = self.simulation
        if self.speed is None or simulation._final is not None:
            return simulation.time
        limits = (self.driver.now(), simulation.next_time, self.until)
        return max(simulation.time, min(limit for limit in limits if limit is not None))

    async def make_way(self) -> None:
        """In real time, let the run and its devices go first, and wait out a near deadline."""
        if self.speed is None:
            return
        await trio.lowlevel.checkpoint()
        for _ in range(_MOST_WAITS):
            due = self.simulation.next_time
            if due is None or self.driver.paused:
                return
            slack = (float(due) - float(self.driver.now())) / self.speed
            if slack > _SLACK:
                return
            await trio.sleep(max(slack, 0) + 1e-5)

    def clock(self, width: int) -> Row:
        """The time, with a bar if the end is known."""
        now = self.now()
        row = [("t=", "dim"), (_steady(now, self.until), "bold")]
        if self.until:
            end = f"{int(self.until):,}" if self.until % 1 == 0 else brief_time(self.until, 3)
            done = float(now) / float(self.until)
            row.append((f" of {end} ", "dim"))
            room = width - row_width(row) - 6
            row += [(" ", ""), *bar(done, room)] if room >= 5 else []
            row.append((f" {int(done * 100):>3}%", ""))
        return row

    def figures(self) -> list[Row]:
        """The most telling first. Rates are over the last few calls."""
        wall, transitions, now = time.perf_counter(), self._transitions(), float(self.now())
        then, transitions_then, now_then = self._recent[0]
        self._recent.append((wall, transitions, now))
        span = max(wall - then, 1e-9)
        rate = (transitions - transitions_then) / span
        groups = [
            [(f"{transitions:,}", "bold"), (" transitions", "dim")],
            [(f"{rate:,.0f}" if rate >= 10 else f"{rate:.1f}", "bold"), (" a second", "dim")],
            [(wall_time(wall - self._started), "bold"), (" so far", "dim")],
        ]
        if self.until and now_then < now < float(self.until):
            left = (float(self.until) - now) / (now - now_then) * span
            groups.insert(0, [(wall_time(min(left, 1e9)), "bold"), (" left", "dim")])
        return groups

    def _transitions(self) -> int:
        return self.simulation._coordinator.kernel.transitions


def _steady(now: Any, until: Any) -> str:
    """A fixed number of digits, so that the line does not jitter."""
    scale = float(until or now)
    if 0 < scale < 0.1 or scale >= 1e15:
        return f"{float(now):.4e}"
    places = 0 if scale >= 1e5 else 1 if scale >= 1000 else 3
    return f"{float(now):,.{places}f}".rjust(len(f"{scale:,.{places}f}"))


async def show_progress(progress: Progress, console: Console) -> None:
    """Keep a line at the foot of the terminal up to date, until cancelled. It leaves no mark."""
    await trio.sleep(QUIET_FOR)
    paint, outlet = painter(console), Outlet(console.file)
    mid_line = False

    def print_above(text: str) -> None:
        nonlocal mid_line
        if text:
            outlet.write(text if mid_line else ERASE_LINE + text)
            mid_line = not text.endswith("\n")

    try:
        with diverted(print_above):
            while True:
                await progress.make_way()
                width = console.width - 1
                groups = [progress.clock(min(width, max(44, width - 62))), *progress.figures()]
                if not mid_line and not outlet.is_behind:
                    outlet.write(ERASE_LINE + render(as_many_as_fit(groups, width), width, paint))
                await trio.sleep(PERIOD)
    finally:
        try:
            print_above("\n" if mid_line else "\r")
        finally:
            outlet.close()
