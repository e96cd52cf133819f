"""Does drawing make a real-time run late? A 1 kHz loop in a pseudo-terminal, under each display.

"stopped" is a terminal that takes nothing until the run is over, as after Ctrl-S. Each figure is
the median of a few runs, taken in turns.
"""

import contextlib
import math
import os
import re
import statistics
import subprocess
import sys
import time

import devsio as ds
from benchmarks.harness import print_table

SECONDS, RATE, REPEATS = 3, 1000, 3
RUN = ["-m", "devsio", "run", __file__, "--realtime", "--until", str(SECONDS)]
DISPLAYS = {
    "none": ["-m", "benchmarks.display", "none"],
    "trace=True": ["-m", "benchmarks.display", "trace"],
    "progress bar": [*RUN, "--quiet"],
    "trace": RUN,
    "trace, stopped": RUN,
    "dashboard": [*RUN, "--live"],
    "dashboard, stopped": [*RUN, "--live"],
}
LATENESS = re.compile(
    r"median ([\d.e-]+ \w+), p99 ([\d.e-]+ \w+), max ([\d.e-]+ \w+); ([\d,]+) of ([\d,]+) deadl"
)
MICROSECONDS = {"µs": 1, "ms": 1e3, "s": 1e6}


@ds.atomic
async def sensor(reading: ds.Out[float]):
    while True:
        await ds.sleep(1 / RATE)
        reading.send(math.sin(float(ds.now())))


@ds.atomic
async def smoother(reading: ds.In[float]):
    level = 0.0
    ds.probe("level", lambda: level)
    async for value in reading:
        level += (value - level) / 10


@ds.atomic
async def gauge():
    ds.probe("angle", lambda: math.cos(float(ds.now())))
    await ds.sleep_forever()


def model():
    top = ds.Coupled("loop")
    top.connect(top.add(sensor()).reading, top.add(smoother()).reading)
    for _ in range(20):  # enough to fill the dashboard
        top.add(gauge())
    return top


def in_terminal(arguments, stopped):
    ours, theirs = os.openpty()
    variables = {"TERM": "xterm-256color", "COLUMNS": "140", "LINES": "50", "PYTHONUTF8": "1"}
    with subprocess.Popen(
        [sys.executable, *arguments],
        stdin=subprocess.DEVNULL, stdout=theirs, stderr=theirs, env=os.environ | variables,
    ) as process:  # fmt: skip
        os.close(theirs)
        chunks = [os.read(ours, 1)]
        time.sleep(SECONDS + 0.3 if stopped else 0)
        with contextlib.suppress(OSError):  # that is how Linux tells of the end
            while chunks[-1]:
                chunks.append(os.read(ours, 1 << 16))
    os.close(ours)
    assert process.returncode == 0, b"".join(chunks)[-2000:]
    return b"".join(chunks).decode()


def measure(name):
    drawn = in_terminal(DISPLAYS[name], name.endswith("stopped"))
    text = re.sub(r"\x1b\[[\d;?]*\w", "", drawn)
    *figures, misses, count = LATENESS.findall(text)[-1]
    assert count == f"{SECONDS * RATE:,}", count
    if name.startswith("trace"):
        assert text.count("→ reading") == text.count("← reading") == SECONDS * RATE
    frames = drawn.count("\x1b[H") + drawn.count("\r\x1b[K")
    assert frames >= SECONDS or name not in ("dashboard", "progress bar"), frames
    late = [float(value) * MICROSECONDS[unit] for value, unit in map(str.split, figures)]
    return *late, int(misses.replace(",", "")), frames / SECONDS


def main() -> None:
    runs = [[measure(name) for name in DISPLAYS] for _ in range(REPEATS)]
    results = [
        [statistics.median(figure) for figure in zip(*repeats, strict=True)]
        for repeats in zip(*runs, strict=True)
    ]
    print(f"Lateness of {SECONDS * RATE:,} deadlines at {RATE:,} Hz, in µs\n")
    print_table(
        ["display", "median", "p99", "p99 - none", "max", "over 10 ms", "frames a second"],
        [
            [name, f"{median:.1f}", f"{p99:,.0f}", f"{p99 - results[0][1]:+,.0f}", f"{most:,.0f}",
             misses, f"{frames:.0f}" if frames else ""]
            for name, (median, p99, most, misses, frames) in zip(DISPLAYS, results, strict=True)
        ],
    )  # fmt: skip


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(ds.run(model(), SECONDS, realtime=True, trace=sys.argv[1] == "trace").lateness)
    else:
        main()
