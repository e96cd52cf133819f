"""What studies gain from a second worker, what a run costs beyond itself, and their memory."""

import logging
import tempfile
import time

import devsio as ds
from benchmarks import harness
from examples.staffing import bank, measure

RUN_SECONDS, RUNS = 0.05, 200
SHORT_RUNS, MANY_RUNS = 10_000, 100_000


@ds.atomic
async def coin(out: ds.Out[float]) -> None:
    out.send(ds.rng().random())


def face(result):
    return {"face": result.outputs[0].value}


def timed(function, *args, **options):
    started = time.perf_counter()
    return function(*args, **options), time.perf_counter() - started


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


def speedups(engines):
    pilot = min(timed(lambda: measure(ds.run(bank(), 5000, 1)))[1] for _ in range(5))
    until = round(5000 * RUN_SECONDS / pilot)
    rows, alone = [], None
    for name, options in engines.items():
        study, seconds = timed(ds.replicate, bank, RUNS, until, 1, measure=measure, **options)
        alone = alone or (study.rows, seconds)
        assert study.rows == alone[0] and not study.failures
        rows.append([name, f"{seconds:.2f}", f"{alone[1] / seconds:.2f}"])
    print(f"{RUNS} runs of {alone[1] / RUNS * 1000:.0f} ms (target for 2 workers: 1.7)\n")
    harness.print_table(["engine", "seconds", "speed-up"], rows)


def overheads(engines, folder):
    expected, bare = timed(plain_loop, SHORT_RUNS)
    rows = [["a loop of ds.run", "", f"{bare / SHORT_RUNS * 1e6:.0f}", ""]]
    for name, options in engines.items():
        workers = options.get("workers", 2)
        options = {"seed": 1, "measure": face, **options}
        _, fixed = timed(ds.replicate, coin, 2, **options)
        save = f"{folder}/{len(rows)}.jsonl"
        study, seconds = timed(ds.replicate, coin, SHORT_RUNS, save=save, **options)
        assert study.values("face") == expected
        each = (seconds - fixed) * workers / SHORT_RUNS * 1e6
        rows.append(
            [name, f"{fixed * 1000:.0f}", f"{each:.0f}", f"{each - bare / SHORT_RUNS * 1e6:.0f}"]
        )
    print(f"\n{SHORT_RUNS:,} runs of one event, saved to a file\n")
    harness.print_table(["engine", "start, ms", "a worker's µs a run", "overhead, µs"], rows)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        with local_cluster(folder) as cluster, cluster.get_client() as client:
            engines = {
                "1 worker": {"workers": 1},
                "2 workers": {"workers": 2},
                "Dask, 2 workers": {"engine": client},
            }
            ds.replicate(coin, 20, engine=client)  # its workers import devsio
            speedups(engines)
            overheads(engines, folder)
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
