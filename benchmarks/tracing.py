"""What tracing and observing cost on the line workload, and how input files scale."""

import tempfile
import time
from pathlib import Path

import devsio as ds
from benchmarks.harness import print_table
from benchmarks.workloads import line_model

UNTIL = 5000
REPEATS = 5


def timed(action):
    started = time.process_time()
    outcome = action()
    return time.process_time() - started, outcome


def probed_line(served):
    """The line, beside a model that has the count of finished jobs as a probe."""

    @ds.atomic
    async def gauge(jobs: ds.In[int]):
        ds.probe("served", lambda: served[0])
        await ds.sleep_forever()

    top = line_model(served)
    top.add(gauge())
    return top


def tracing_rows(folder):
    ways = {
        "off": {},
        "JSON Lines (target: 5)": {"trace": folder / "t.jsonl"},
        "a function that does nothing": {"trace": lambda transition: None},
        "CSV": {"trace": folder / "t.csv"},
        "Chrome": {"trace": folder / "t.json"},
        "VCD": {"trace": folder / "t.vcd"},
        "at_end": {"observe": [ds.at_end("*")]},
        "every(1)": {"observe": [ds.every(1, "*")]},
        "on_change": {"observe": [ds.on_change("*")]},
    }
    best, counts = {}, set()
    for repeat in range(REPEATS):  # in turn, so that a change of load hits all alike
        for name, options in ways.items():
            if repeat and name in ("CSV", "Chrome", "VCD"):
                continue
            served = [0]
            model = probed_line(served)
            seconds, result = timed(lambda: ds.run(model, until=UNTIL, **options))  # noqa: B023
            best[name] = min(seconds, best.get(name, seconds))
            counts.add((served[0], result.transitions))
    ((_, transitions),) = counts
    assert sum(it.kind != "start" for it in ds.read_trace(folder / "t.jsonl")) == transitions
    return [
        [name, f"{seconds / transitions * 1e6:.2f}", f"{seconds / best['off']:.2f}"]
        for name, seconds in best.items()
    ]


def loading_rows(folder):
    rows = []
    for count in (100_000, 1_000_000):
        path = folder / "inputs.csv"
        lines = (f"{row * 7919 % count / 1000},jobs,{row}\n" for row in range(count))
        path.write_text("time,port,value\n" + "".join(lines))
        seconds, events = timed(lambda: ds.read_inputs(path))  # noqa: B023
        assert len(events) == count and events[-1].time * 1000 == count - 1
        rows.append([f"{count:,}", f"{seconds:.2f}", f"{seconds / count * 1e6:.2f}"])
    return rows


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        print_table(["line with", "µs a transition", "times off"], tracing_rows(Path(folder)))
        print()
        print_table(["input rows, shuffled", "seconds", "µs a row"], loading_rows(Path(folder)))


if __name__ == "__main__":
    main()
