"""Keeps the dashboard on the screen, and answers its keys."""

from __future__ import annotations

import contextlib
import time

import trio
from rich.console import Console

from devsio.terminal.console import painter
from devsio.terminal.dashboard import Dashboard
from devsio.terminal.progress import PERIOD
from devsio.terminal.rows import render
from devsio.terminal.screen import full_screen, key_presses

_KEYS = "space pause   ↑↓ scroll   q quit"
_MAX_SHARE = 0.1  # of a virtual-time run's wall time that drawing may take


async def show_dashboard(dashboard: Dashboard, console: Console, *, use_keys: bool) -> None:
    """Draw until cancelled, or until the user quits."""
    paint, progress = painter(console), dashboard.progress
    keyboard = key_presses() if use_keys else contextlib.nullcontext()
    lines: list[str] = []
    with full_screen(console.file, dashboard.recent.printed) as outlet, keyboard as pressed:
        while True:
            for key in pressed() if pressed else ():
                if key == "q":
                    return
                _obey(dashboard, key)
            started = time.perf_counter()
            if not lines or not outlet.is_behind:  # a slow terminal gets fewer frames
                width, height = console.size
                lines = []
                for row in dashboard.frame(width - 1, height, _KEYS if pressed else "Ctrl-C quit"):
                    if row is not None:
                        lines.append(render(row, width - 1, paint))
                    await progress.make_way()
                outlet.write("\x1b[H" + "\x1b[K\n".join(lines) + "\x1b[J")
            if progress.speed is not None:
                await trio.sleep(PERIOD)
            elif dashboard.paused:
                time.sleep(PERIOD)  # holding trio's thread is what holds the run
                await trio.lowlevel.checkpoint_if_cancelled()
            else:
                await trio.sleep(max(PERIOD, (time.perf_counter() - started) / _MAX_SHARE))


def print_frame(dashboard: Dashboard, console: Console) -> None:
    """Leave the latest frame in the terminal's history, or in a pipe."""
    dashboard.paused = False
    width = min(console.width - 1, 200 if console.is_terminal else 99)
    paint = painter(console)
    height = max(12, console.height - 10) if console.is_terminal else 40
    rows = [row for row in dashboard.frame(width, height) if row is not None]
    console.file.write("".join(render(row, width, paint).rstrip() + "\n" for row in rows))


def _obey(dashboard: Dashboard, key: str) -> None:
    page = dashboard.page
    moves = {"up": -1, "k": -1, "down": 1, "j": 1, "page up": -page, "page down": page}
    dashboard.scroll = 0 if key == "home" else dashboard.scroll + moves.get(key, 0)
    if key == " ":
        dashboard.paused = not dashboard.paused
        if dashboard.progress.speed is not None:
            driver = dashboard.progress.driver
            (driver.pause if dashboard.paused else driver.resume)()
