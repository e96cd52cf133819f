import json
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import devsio as ds
from tests.study.models import die, total

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dask")
    command = [sys.executable, "-m", "tests.study.dask_study", str(folder)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stderr
    lines = (folder / "study.jsonl").read_text().splitlines()
    return json.loads((folder / "report.json").read_text()) | {"lines": lines}


def test_a_cluster_that_loses_a_worker_midway_gives_the_same_results(report):
    rows = [dict(row) for row in report["rows"]]
    assert 40 <= report["killed_at"] < 200
    assert report["workers"][1] in {row.pop("pid") for row in rows}
    assert rows == ds.sweep(die, {"sides": [6, 20]}, 100, seed=1, measure=total, workers=1).rows
    assert len(report["lines"]) == 1 + 200


def test_the_cluster_stays_on_loopback(report):
    assert set(report["hosts"]) == {"127.0.0.1"}


def test_the_command_sends_its_file_to_the_cluster(report):
    assert report["code"] == 0
    assert "42 ± 0" in report["printed"]


def test_an_address_where_nobody_listens_is_reported(tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "300ms")
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        command = [sys.executable, "-m", "devsio", "sweep", "examples/staffing.py"]
        done = subprocess.run(
            [*command, "--dask", address], cwd=ROOT, capture_output=True, text=True
        )
    assert done.returncode == 2
    assert f"no Dask scheduler answers at {address}" in done.stderr
