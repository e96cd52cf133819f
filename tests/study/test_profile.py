import collections
import functools
import math
import random
import statistics
import time
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import devsio as ds
from devsio.study import Parallelism, profile
from tests.study.models import mm1


class Script(ds.Atomic):
    """Makes an internal transition at each of ``times``, and sends at those in ``sends``."""

    inputs, outputs = ("inp",), ("out",)

    def __init__(self, times=(), sends=()):
        self.times, self.sends = sorted(times), sends

    def initial(self):
        return 0, 0  # the time, and the transitions of its own so far

    def time_advance(self, state):
        return self.times[state[1]] - state[0] if state[1] < len(self.times) else math.inf

    def output(self, state):
        return [("out", 1)] if self.times[state[1]] in self.sends else []

    def internal(self, state):
        return self.times[state[1]], state[1] + 1

    def external(self, state, elapsed, bag):
        return state[0] + elapsed, state[1]


def network(models, links=()):
    top = ds.Coupled("top")
    added = [top.add(model, name=f"m{index}") for index, model in enumerate(models)]
    for source, target in links:
        top.connect(added[source].out, added[target].inp)
    return top


def costs(parallelism):
    return parallelism.sequential, parallelism.lockstep, parallelism.critical


@pytest.mark.parametrize(("a", "b"), [(1, 1), (2, 2), (3, 1), (7, 4)])
def test_fork_and_join(a, b):
    first, second = range(2, 2 + a), range(100, 100 + b)
    branches = Script(first, [first[-1]]), Script(second, [second[-1]])
    top = network([Script([1], [1]), *branches, Script()], [(0, 1), (0, 2), (1, 3), (2, 3)])
    found = profile(top).by_transitions
    assert costs(found) == (5 + a + b, 1 + a + b, 2 + max(a, b))
    assert found.speedup == (5 + a + b) / (2 + max(a, b))
    assert found.lockstep_speedup == (5 + a + b) / (1 + a + b)
    if a > b:
        assert found.path == [("top.m1", 1, a, a), ("top.m3", 1 + a, 99 + b, 2)]
        assert found.shares == {"top.m1": a / (a + 2), "top.m3": 2 / (a + 2)}


def test_a_row_of_w_cells_allows_a_speedup_of_w():
    w, steps = 12, range(1, 31)
    links = [(cell, (cell + side) % w) for cell in range(w) for side in (-1, 1)]
    found = profile(network([Script(steps, steps) for _ in range(w)], links))
    assert costs(found.by_transitions) == (w * 30, 30, 30)
    assert found.by_transitions.speedup == w
    assert {activity.confluent for activity in found.models.values()} == {30}


def test_m_paths_of_exponential_cost():
    m, rng = 20, random.Random(1)
    top = network([Script([1]) for _ in range(m)])
    runs = [
        profile(top, weight=lambda path, kind: rng.expovariate(1)).by_transitions
        for _ in range(200)
    ]
    speedup = sum(run.sequential for run in runs) / sum(run.critical for run in runs)
    assert speedup == pytest.approx(m / (0.577 + math.log(m)), rel=0.06)


def test_overhead_sets_the_best_number_of_processors():
    wide = Parallelism(sequential=1, lockstep=0.001, critical=0.001, path=[])
    assert wide.best_processors(overhead=0.01) == 10
    assert wide.speedup_on(10, overhead=0.01) == pytest.approx(5)
    narrow = Parallelism(sequential=9, lockstep=6, critical=4, path=[])
    assert (narrow.speedup_on(2), narrow.speedup_on(100), narrow.best_processors()) == (2, 2.25, 3)


def test_mean_activity_and_the_active_region():
    top = network([Script([1, 4, 8, 25, 31, 35, 39]), Script([50])])
    found = [profile(top, until) for until in (10, 20, 30, 40)]
    assert [one.models["top.m0"].transitions for one in found] == [3, 3, 4, 7]
    assert [round(one.models["top.m0"].rate, 3) for one in found] == [0.3, 0.15, 0.133, 0.175]
    assert found[-1].active == ["top.m0"]


@ds.atomic
async def bit(inp: ds.In, out: ds.Out):
    on = False
    async for _ in inp:
        on = not on
        if not on:
            out.send("carry")


def test_a_binary_counter_flips_so_many_bits_in_a_cycle():
    n, ticks = 6, range(1, 2**6 + 1)
    top = network(
        [Script(ticks, ticks), *(bit() for _ in range(n))], [(k, k + 1) for k in range(n)]
    )
    flips = [activity.external for activity in profile(top).models.values()]
    assert sum(flips) == 2 ** (n + 1) - 2
    assert flips == [0, 64, 32, 16, 8, 4, 2]


def test_a_quantized_spring_steps_as_often_as_its_activity_predicts():
    spring = ds.qss.System(
        lambda z, u: [z[1], 1 - z[0] - z[1]], initial={"x": 0, "v": 0}, method="qss1", quantum=1e-3
    )
    assert profile(spring, 20).by_transitions.sequential == pytest.approx(2.69485 / 1e-3, rel=0.02)


@settings(max_examples=80)
@given(st.data())
def test_the_critical_path_is_the_longest_in_the_graph_of_the_trace(data):
    times, size = st.sets(st.integers(1, 8)), data.draw(st.integers(2, 5))
    scripts = [Script(data.draw(times), data.draw(times)) for _ in range(size)]
    pairs = [(a, b) for a in range(size) for b in range(size) if a != b]
    links = data.draw(st.lists(st.sampled_from(pairs), unique=True))
    top, trace = network(scripts, links), []
    ds.run(top, trace=trace.append)

    def weight(path, kind):
        return int(path[-1]) + len(kind) - 7

    cost = {(int(t.path[-1]), t.time): weight(t.path, t.kind) for t in trace if t.kind != "start"}
    sent = {(int(t.path[-1]), t.time) for t in trace if t.outputs}

    @functools.cache
    def ready(model, time):
        """The heaviest chain to the model's state at the end of ``time``."""
        if time == 0:
            return 0
        senders = [a for a, b in links if b == model and (a, time) in sent]
        return cost.get((model, time), 0) + max(ready(m, time - 1) for m in [model, *senders])

    found = profile(top, weight=weight).by_transitions
    lockstep = sum(max(cost.get((m, t), 0) for m in range(size)) for t in range(9))
    assert costs(found) == (sum(cost.values()), lockstep, max(ready(m, 8) for m in range(size)))
    assert sum(stretch.cost for stretch in found.path) == found.critical


@ds.atomic
async def restless(inp: ds.In, out: ds.Out, *, hires=False):
    async def talk():
        for _ in range(40):
            await ds.sleep(ds.rng().randrange(3))
            out.send("hello")

    async with ds.open_nursery() as nursery:
        nursery.start_soon(talk)
        for _ in range(20):
            with ds.move_on_after(1):
                await inp.receive()
            await ds.wait(inp, timeout=1, emit=[(out, "anyone?")])
    if hires:
        structure = ds.structure()
        helper = structure.add(restless(), name="helper")
        structure.connect(helper.out, structure.me.inp)
        await ds.sleep(9)
        await inp.receive_all()
        structure.remove(helper)


@pytest.mark.parametrize(
    "top", [mm1(rate=0.9), network([restless(hires=True), restless()], [(0, 1), (1, 0)])]
)
def test_counts_agree_with_the_trace_and_the_run_is_unchanged(top):
    trace = []
    result = ds.run(top, until=200, seed=1, trace=trace.append)
    found = profile(top, until=200, seed=1)
    assert found.by_transitions.sequential == found.result.transitions == result.transitions
    for path, activity in found.models.items():
        own = [transition for transition in trace if transition.path == path]
        kinds = collections.Counter(transition.kind for transition in own)
        for kind in ("internal", "external", "confluent"):
            assert getattr(activity, kind) == kinds[kind]
        assert activity.sent == sum(len(transition.outputs) for transition in own)
        assert activity.received == sum(len(transition.inputs) for transition in own)


def test_a_reply_depends_on_the_transition_that_sent_it():
    @ds.atomic
    async def player(inp: ds.In, out: ds.Out, *, serves=False):
        if serves:
            out.send(10)
        async for left in inp:
            if left > 1:
                out.send(left - 1)

    found = profile(network([player(serves=True), player()], [(0, 1), (1, 0)]))
    assert costs(found.by_transitions) == (10, 10, 10)
    assert found.by_cpu.speedup == pytest.approx(1)


def test_a_message_counts_only_from_when_it_is_taken():
    @ds.atomic
    async def late(inp: ds.In, out: ds.Out):
        await ds.sleep(50)
        out.send("owes nothing to what waits")
        await inp.receive()

    top = network([Script(range(1, 11), [10]), late(), Script(range(60, 64))], [(0, 1), (1, 2)])
    assert costs(profile(top).by_transitions) == (16, 15, 10)


def test_cpu_time_goes_to_the_model_that_spent_it():
    @ds.atomic
    async def busy(*, seconds):
        await ds.sleep(1)
        time.sleep(0.05)  # not CPU time
        end = time.thread_time() + seconds
        while time.thread_time() < end:
            pass

    found = profile(network([busy(seconds=0.2), busy(seconds=0.1)]))
    spent = [activity.cpu for activity in found.models.values()]
    assert spent == pytest.approx([0.2, 0.1], abs=0.04)
    assert costs(found.by_cpu) == pytest.approx((sum(spent), spent[0], spent[0]))
    assert found.by_cpu.shares == {"top.m0": 1}
    assert statistics.fmean(row["critical_cpu"] for row in found.rows) == 0.5


def test_memory_does_not_grow_with_the_run():
    @ds.atomic
    async def gone(inp: ds.In):
        pass

    @ds.atomic
    async def clock(out: ds.Out):
        while True:
            await ds.sleep(1)
            out.send(None)

    def peak(until):
        tracemalloc.start()
        try:
            profile(network([clock(), gone()], [(0, 1)]), until)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(3000) < peak(100) + 100_000


def test_an_empty_run_a_bad_weight_and_an_interruption():
    assert profile(Script()).by_transitions.speedup == 1
    with pytest.raises(ds.UsageError, match="gave -1, not a cost"):
        profile(Script([1]), weight=lambda path, kind: -1)

    @ds.atomic
    async def interrupted():
        for _ in range(3):
            await ds.sleep(1)
        raise KeyboardInterrupt

    seen = []
    with pytest.raises(KeyboardInterrupt):
        profile(interrupted(), on_interrupt=seen.append)
    assert seen[0].models["interrupted"].internal == 3
    assert "(interrupted)" in str(seen[0])
