"""Cost and memory as models, nesting and events grow, and the cost of the import."""

import os
import subprocess
import sys
import tempfile
import time
from random import Random

import trio

import devsio as ds
from benchmarks import peers, workloads
from benchmarks.harness import measure, print_table


def busy_nanoseconds(models, events=1_000_000):
    """The CPU time of one timer event among so many models, once they have started."""
    draw = Random(1).expovariate

    @ds.atomic
    async def timer():
        while True:
            await ds.sleep(draw(1.0))

    top = ds.Coupled("top")
    for _ in range(models):
        top.add(timer())

    async def timed():
        async with ds.open_simulation(top) as sim:
            started = time.process_time()
            await sim.driver.run(ds.Time(events / models))
            return (time.process_time() - started) / sim.result().transitions * 1e9

    return trio.run(timed)


def idle(models):
    top = ds.Coupled("top")
    for _ in range(models):
        top.add(workloads.stone())
    return len(ds.run(top).blocked)


def nested(depth):
    model = workloads.devstone_model("LI", 1, depth)
    return len(ds.run(model, inputs=[(0, "i", 0)]).outputs)


def import_seconds(module):
    code = f"import time; t = time.process_time(); import {module}; print(time.process_time() - t)"
    with tempfile.TemporaryDirectory() as cache:  # as installed, with its bytecode cached
        env = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
        command = [sys.executable, "-c", code]
        return min(float(subprocess.check_output(command, env=env)) for _ in range(15))


def main() -> None:
    from benchmarks import scale  # measure() finds a function by its module's real name

    rows = []
    for models in 1000, 10_000, 100_000, 1_000_000:
        rest = measure(scale.idle, models)
        assert rest.count == models
        started = measure(peers.simpy_timers, models, 1e-9)
        simpy = measure(peers.simpy_timers, models, 1_000_000 / models)
        rows.append(
            [
                f"{models:,}",
                f"{measure(scale.busy_nanoseconds, models).count:,.0f}",
                f"{(simpy.seconds - started.seconds) / simpy.count * 1e9:,.0f}",
                f"{rest.seconds / models * 1e6:.1f}",
                f"{rest.megabytes * 2**20 / models / 1000:.1f}",
            ]
        )
    header = ["models", "ns an event", "SimPy's", "µs to build, start and end", "kB an idle model"]
    print_table(header, rows)

    print()
    rows = []
    for depth in 3000, 30_000, 300_000:
        run = measure(scale.nested, depth)
        assert run.count == 1
        kilobytes = run.megabytes * 2**20 / depth / 1000
        rows.append([f"{depth:,}", f"{run.seconds / depth * 1e6:.1f}", f"{kilobytes:.1f}"])
    print_table(["depth", "µs a level", "kB a level"], rows)

    print()
    runs = [
        (workload.__name__, measure(workload, *size))
        for workload, sizes in [
            (workloads.timers, [(1000, 100), (1000, 10_000)]),
            (workloads.timeouts, [(100, 1000), (100, 30_000)]),
            (workloads.mmc, [(2500,), (250_000,)]),
        ]
        for size in sizes
    ]
    rows = [[name, f"{run.count:,}", f"{run.megabytes:.1f}"] for name, run in runs]
    print_table(["workload", "count", "peak MB"], rows)

    ours, theirs = import_seconds("devsio"), import_seconds("trio")
    print(f"\nimport devsio: {ours * 1000:.0f} ms, {ours / theirs:.2f} times import trio")


if __name__ == "__main__":
    main()
