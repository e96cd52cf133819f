"""Times one call in a process of its own, so that neither heap nor memory peak is shared."""

import importlib
import json
import resource
import subprocess
import sys
import time
from typing import NamedTuple


class Measure(NamedTuple):
    count: int
    seconds: float  # of CPU time, imports excluded
    megabytes: float  # growth of the peak resident size


def measure(function, *args, timeout=600):
    library = function.__name__.partition("_")[0]
    request = json.dumps([function.__module__, function.__name__, library, args])
    command = [sys.executable, "-m", "benchmarks.harness", request]
    done = subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=timeout)
    return Measure(*json.loads(done.stdout.splitlines()[-1]))


def print_table(header, rows):
    rows = [header, *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in [rows[0], ["-" * width for width in widths], *rows[1:]]:
        print("| " + " | ".join(map(str.ljust, row, widths)) + " |")


def _peak_megabytes():
    try:  # on Linux, ru_maxrss starts from the parent's peak
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if "VmHWM" in line) / 1024
    except OSError:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def _child(module, name, library, args):
    function = getattr(importlib.import_module(module), name)
    preloaded = {"xdevs": "xdevs.examples.devstone.devstone", "mmc": "devsio.process"}
    if library in ("simpy", "salabim", *preloaded):
        importlib.import_module(preloaded.get(library, library))
    memory, started = _peak_megabytes(), time.process_time()
    count = function(*args)
    print(json.dumps([count, time.process_time() - started, _peak_megabytes() - memory]))


if __name__ == "__main__":
    _child(*json.loads(sys.argv[1]))
