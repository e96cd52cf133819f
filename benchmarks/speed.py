"""devsio's speed in times that of SimPy, salabim and xdevs, build and teardown included.

Words on the command line pick the rows whose names contain one of them.
"""

import contextlib
import subprocess
import sys

from benchmarks import peers, workloads
from benchmarks.harness import measure, print_table
from devsio.kernel import COMPILED

REPEATS = 5

# name, workload, its arguments, and the least ratio to reach: (interpreted, compiled)
ROWS = [
    ("timers", workloads.timers, (), (0.7, 2)),
    ("line", workloads.line, (), (2.5, 5)),
    ("M/M/c", workloads.mmc, (), (1, 2.5)),
    ("cancelled timeouts", workloads.timeouts, (), (1, 2.5)),
    ("DEVStone HI 100x40", workloads.devstone, ("HI", 100, 40), (3, 5)),
    ("DEVStone HO 100x40", workloads.devstone, ("HO", 100, 40), (None, 5)),
    ("DEVStone HOmod 20x20", workloads.devstone, ("HOmod", 20, 20), (None, 5)),
    ("DEVStone HI 100x40, classes", workloads.devstone, ("HI", 100, 40, True), (None, 2.5)),
    ("DEVStone LI 200x200", workloads.devstone, ("LI", 200, 200), (None, 1)),
]


def fastest(runs):
    return min(runs, key=lambda run: run.seconds)


def compare(name, workload, args, targets):
    if workload is workloads.devstone:
        peer = "xdevs"
        nested, flat = ((peers.xdevs_devstone, *args[:3], flatten) for flatten in (False, True))
        call, seconds = nested, measure(*nested).seconds
        with contextlib.suppress(subprocess.TimeoutExpired):  # flattening can take many minutes
            if measure(*flat, timeout=2 * seconds + 2).seconds < seconds:
                call = flat
        peer += " flattened" if call is flat else ""
        others = []
    else:
        peer, call = "SimPy", (getattr(peers, f"simpy_{workload.__name__}"),)
        others = [measure(getattr(peers, f"salabim_{workload.__name__}"))]
    # Taking turns spreads any slow spell of the machine over both.
    turns = [(measure(workload, *args), measure(*call)) for _ in range(REPEATS)]
    ours, theirs = map(fastest, zip(*turns, strict=True))
    for other in [theirs, *others]:
        if other.count != ours.count:
            raise SystemExit(f"{name}: devsio counted {ours.count}, but a peer {other.count}")
    ratio, target = theirs.seconds / ours.seconds, targets[COMPILED]
    return [
        name,
        f"{ours.count:,}",
        f"{ours.seconds:.3f}",
        peer,
        f"{ratio:.2f}",
        "" if target is None else f"{target} {'met' if ratio >= target else 'MISSED'}",
        "".join(f"{other.seconds / ours.seconds:.1f}" for other in others),
        f"{ours.megabytes:.0f} / {theirs.megabytes:.0f}",
    ]


def main() -> None:
    words = sys.argv[1:] if __name__ == "__main__" else []
    rows = [compare(*row) for row in ROWS if not words or any(word in row[0] for word in words)]
    print(f"{'Compiled' if COMPILED else 'Interpreted'} kernel, best of {REPEATS}\n")
    header = ["workload", "count", "CPU s", "peer", "× peer", "target", "× salabim", "MB / peer's"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
