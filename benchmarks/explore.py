"""The cost of 1,000 branches with ten uncertain inputs, in plain runs of the same model.

The plain runs replay the branches' witnesses, so both sides simulate the very same events. The
target is a ratio under 10.
"""

import math
import time

import devsio as ds
from benchmarks.harness import print_table

BRANCHES = 1000


@ds.atomic
async def processor(jobs: ds.In[int], done: ds.Out[int], *, service, preempts=False):
    """It drops jobs while busy; or else it sets its job aside, and later does what was left."""
    stack, sigma = [], math.inf
    while True:
        wake = await ds.wait(jobs, timeout=sigma, emit=[(done, job) for job, _ in stack[-1:]])
        if wake.timed_out:
            stack.pop()
        elif stack:
            stack[-1] = stack[-1][0], sigma - wake.elapsed
        for job in wake.bag.get(jobs, ()):
            if preempts or not stack:
                stack.append((job, service))
        sigma = stack[-1][1] if stack else math.inf


def measure(model):
    inputs = [(ds.between(2 * job + 1, 2 * job + 4), "jobs", job) for job in range(10)]
    started = time.process_time()
    tree = ds.explore(model, inputs=inputs, until=100, max_branches=BRANCHES)
    explored = time.process_time()
    spans = [[event.time.interval for event in branch.outputs] for branch in tree.branches]
    witnesses = [branch.witness for branch in tree.branches]
    solved = time.process_time()
    results = [ds.run(model, inputs=witness, until=100) for witness in witnesses]
    plain = time.process_time() - solved

    assert len(tree.branches) == BRANCHES
    for branch, intervals, result in zip(tree.branches, spans, results, strict=True):
        assert [it.value for it in result.outputs] == [it.value for it in branch.outputs]
        assert all(it.time in span for it, span in zip(result.outputs, intervals, strict=True))
    ratios = (explored - started) / plain, (solved - started) / plain
    return [f"{plain:.2f}", f"{explored - started:.2f}", *(f"{ratio:.1f}" for ratio in ratios)]


def main() -> None:
    service = ds.between(1.5, 2.5)
    models = {
        "processor": processor(service=2),
        "processor, uncertain service too": processor(service=service),
        "preempting processor": processor(service=2, preempts=True),
        # Its finishing times are sums of several variables, which takes linear programming.
        "preempting, uncertain service too": processor(service=service, preempts=True),
    }
    header = ["model", "plain runs (s)", "explore (s)", "ratio", "with all intervals and witnesses"]
    print_table(header, [[name, *measure(model)] for name, model in models.items()])


if __name__ == "__main__":
    main()
