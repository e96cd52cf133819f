"""Run by test_dask in a process of its own: a real scheduler and workers, all on loopback."""

import contextlib
import io
import json
import os
import signal
import sys
import time
from pathlib import Path

import dask
import psutil
from distributed import Client

import devsio as ds
from benchmarks.studies import local_cluster
from devsio.terminal.cli import main
from tests.study.models import die, total


def run(folder):
    report = {}
    dask.config.set({"distributed.scheduler.allowed-failures": 0})
    with local_cluster(folder) as cluster, Client(cluster) as client:
        pids = report["workers"] = list(client.run(os.getpid).values())
        report["hosts"] = [
            link.laddr.ip
            for process in [psutil.Process(), *psutil.Process().children(recursive=True)]
            for link in process.net_connections()
        ]

        def measure(result):
            time.sleep(0.01)
            return total(result) | {"pid": os.getpid()}

        def kill_one(done, wanted):
            if done >= 40 and "killed_at" not in report:
                report["killed_at"] = done
                os.kill(pids[0], signal.SIGKILL)

        report["rows"] = ds.sweep(
            die,
            {"sides": [6, 20]},
            n=100,
            seed=1,
            measure=measure,
            engine=client,
            progress=kill_one,
            save=f"{folder}/study.jsonl",
        ).rows

        # A file that the workers cannot import, sent from the command line by address.
        Path(folder, "elsewhere.py").write_text(
            "import devsio as ds\n@ds.atomic\nasync def model(out: ds.Out):\n    out.send(42)\n"
        )
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            address = cluster.scheduler_address
            report["code"] = main(["sweep", f"{folder}/elsewhere.py", "--dask", address])
        report["printed"] = printed.getvalue()
    Path(folder, "report.json").write_text(json.dumps(report))


if __name__ == "__main__":
    run(sys.argv[1])
