"""What studies gain from a second worker, what a run costs beyond itself, and their memory."""

import logging
import os
import tempfile
import time

import psutil

import devsio as ds
from benchmarks import harness
from examples.staffing import bank, measure

RUN_SECONDS, RUNS = 0.05, 200
SHORT_RUNS, MANY_RUNS = 5000, 100_000


@ds.atomic
async def coin(out: ds.Out[float]) -> None:
    out.send(ds.rng().random())


def face(result):
    return {"face": result.outputs[0].value}


def cpu_seconds():
    """Of this process and all those under it, living or ended."""
    living = psutil.Process().children(recursive=True)
    return sum(os.times()[:4]) + sum(sum(child.cpu_times()[:2]) for child in living)


def timed(function, *args, **options):
    """What it returns, the seconds on the wall clock, and the CPU seconds."""
    cpu, wall = cpu_seconds(), time.perf_counter()
    returned = function(*args, **options)
    return returned, time.perf_counter() - wall, cpu_seconds() - cpu


def plain_loop(n):
    return [face(ds.run(coin(), seed=ds.study.run_seed(1, k)))["face"] for k in range(n)]


def many_runs(n, folder):
    study = ds.replicate(coin, n, seed=1, measure=face, workers=2, save=f"{folder}/many.jsonl")
    assert abs(study.estimate("face").mean - 0.5) < 0.005
    return len(study.rows)


def local_cluster(folder):
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=folder,
        silence_logs=logging.ERROR,
    )


def horizon_of_a_long_run():
    started = time.process_time()
    for seed in range(10):
        measure(ds.run(bank(), 5000, seed))
    return round(5000 * RUN_SECONDS * 10 / (time.process_time() - started))


def try_engine(until, save, **engine):
    """Times long runs, the start of a study, and short runs."""
    short = {"seed": 1, "measure": face, **engine}
    return (
        timed(ds.replicate, bank, RUNS, until, 1, measure=measure, **engine),
        timed(ds.replicate, coin, 2, **short),
        timed(ds.replicate, coin, SHORT_RUNS, save=save, **short),
    )


def compare_engines(folder):
    until = horizon_of_a_long_run()
    expected, _, bare = timed(plain_loop, SHORT_RUNS)
    found = {
        "1 worker": try_engine(until, f"{folder}/1.jsonl", workers=1),
        "2 workers": try_engine(until, f"{folder}/2.jsonl", workers=2),
    }
    with local_cluster(folder) as cluster, cluster.get_client() as client:
        client.run(__import__, "devsio")
        found["Dask, 2 workers"] = try_engine(until, f"{folder}/dask.jsonl", engine=client)
    alone, alone_wall, alone_cpu = found["1 worker"][0]
    speedups, overheads = [], []
    for name, ((study, wall, cpu), (_, start, start_cpu), (short, _, short_cpu)) in found.items():
        assert study.rows == alone.rows and not study.failures
        assert short.values("face") == expected
        speedups.append([name, f"{wall:.2f}", f"{cpu:.2f}", f"{alone_wall / wall:.2f}"])
        extra = (short_cpu - start_cpu - bare) / SHORT_RUNS
        overheads.append([name, f"{start * 1000:.0f}", f"{extra * 1e6:.0f}"])
    print(f"{RUNS} runs of {alone_cpu / RUNS * 1000:.0f} ms (target for 2 workers: 1.7)\n")
    harness.print_table(["engine", "seconds", "CPU seconds", "speed-up"], speedups)
    print(f"\n{SHORT_RUNS:,} saved runs, which take {bare / SHORT_RUNS * 1e6:.0f} µs in a loop\n")
    harness.print_table(["engine", "start, ms", "more CPU a run, µs"], overheads)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        compare_engines(folder)
        from benchmarks.studies import many_runs  # by its real name, if this is __main__

        rows = []
        for name in ("made and saved", "resumed from the file"):
            found = harness.measure(many_runs, MANY_RUNS, folder)
            assert found.count == MANY_RUNS
            rows.append([name, f"{found.megabytes:.0f}", f"{found.seconds:.1f}"])
    print(f"\n{MANY_RUNS:,} runs, in the process that holds the study and its rows\n")
    harness.print_table(["study", "peak memory, MB more", "CPU seconds"], rows)


if __name__ == "__main__":
    main()
