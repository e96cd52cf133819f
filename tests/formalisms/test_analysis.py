import dataclasses
import enum
import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import devsio as ds
from devsio.formalisms.analysis import (
    Frame,
    TooManyStatesError,
    compare,
    homomorphism,
    legitimacy,
    minimise,
    reachable,
)
from examples.classic_pipeline import Processor, pipeline
from examples.finite_analysis import Counter
from tests.formalisms.helpers import fails, fed, printed, sent

X, JOB = [("x", None)], [("jobs", "j")]


class Table(ds.Atomic):
    """Each row is (time advance, output, state after it, state after an input)."""

    inputs = ("x",)
    outputs = ("y",)

    def __init__(self, *rows):
        self.rows = rows

    def initial(self):
        return 0

    def time_advance(self, state):
        return self.rows[state][0]

    def output(self, state):
        return [("y", self.rows[state][1])]

    def internal(self, state):
        return self.rows[state][2]

    def external(self, state, elapsed, bag):
        return self.rows[state][3]


def clock(size, modulus):
    return Table(*[(1, n % modulus, (n + 1) % size, n) for n in range(size)])


def tables(advances):
    def rows(size):
        state = st.integers(0, size - 1)
        row = st.tuples(st.sampled_from(advances), st.integers(0, 1), state, state)
        return st.lists(row, min_size=size, max_size=size)

    return st.integers(1, 9).flatmap(rows).map(lambda rows: Table(*rows))


def test_reachable_states_of_a_processor_depend_on_the_step():
    assert set(reachable(Processor(3), JOB).states) == {
        (None, math.inf),
        *(("j", n) for n in (1, 2, 3)),
    }
    graph = reachable(Processor(3), JOB, step=0.5)
    assert len(graph) == 7
    assert [(s.kind, s.elapsed) for s in graph.path_to(("j", 0.5))][1:] == [("external", 2.5)]
    assert ("j", 0) not in graph
    assert len(reachable(Processor(3), [])) == 1


def test_a_passive_state_is_tried_up_to_idle():
    class Sleeper(Table):
        def external(self, state, elapsed, bag):
            return int(elapsed >= 5)

    model = Sleeper(*[(math.inf,)] * 2)
    assert [len(reachable(model, X, idle=idle)) for idle in (None, 4, 5)] == [1, 1, 2]


class Phase(enum.Enum):
    ON = 1


@dataclasses.dataclass
class Record:
    phase: Phase
    queue: list


class Plain:
    def __init__(self, queue):
        self.queue = queue


@pytest.mark.parametrize("make", [Plain, lambda queue: Record(Phase.ON, queue)])
def test_states_that_are_changed_in_place_are_told_apart_by_content(make):
    class Buffer(ds.Atomic):
        inputs = ("x",)

        def initial(self):
            return {"box": make([])}

        def external(self, state, elapsed, bag):
            state["box"].queue += bag["x"]
            del state["box"].queue[:-2]
            return state

    assert len(reachable(Buffer(), [("x", 0), ("x", 1)])) == 1 + 2 + 4
    assert len(reachable(Buffer(), [{"x": [0, 1]}])) == 2


@pytest.mark.parametrize("grow", [lambda state: (state[0] + 1,), lambda state: [*state, 0]])
def test_an_endless_model_is_refused(grow):
    class Endless(ds.Atomic):
        def initial(self):
            return (0,)

        def time_advance(self, state):
            return 1

        def internal(self, state):
            return grow(state)

    with pytest.raises(TooManyStatesError, match="limit=2,000"):
        reachable(Endless(), limit=2000)
    with pytest.raises(TooManyStatesError):
        reachable(Processor(10**12), JOB, limit=2000)


def test_a_zero_time_cycle_comes_with_inputs_that_stop_a_run():
    model = Table((4, 0, 1, 0), (math.inf, 0, 1, 2), (0, 0, 3, 2), (0, 0, 2, 3))
    assert legitimacy(model, [])
    verdict = legitimacy(model, X)
    assert not verdict
    assert "time stops: 2 leads back" in str(verdict)
    with pytest.raises(ds.ZenoError):
        ds.run(model, inputs=verdict.inputs, until=100, max_rounds=50)


def test_a_counterexample_that_can_be_injected_is_preferred_to_a_shorter_one():
    start, hasty, trap = (1, 0, 1, 0), (0, 0, 2, 3), (0, 0, 3, 3)

    class Hasty(Table):
        def confluent(self, state, bag):
            return 3 if state == 1 else self.internal(state)

    only_at_once = legitimacy(Hasty(start, hasty, (math.inf, 0, 2, 2), trap), X)
    assert (only_at_once.holds, only_at_once.inputs) == (False, None)
    also_later = legitimacy(Hasty(start, hasty, (math.inf, 0, 2, 3), trap), X)
    assert also_later.inputs == [(2, "x", None)]


@given(tables([0, 0, 1, 2, math.inf]), st.sets(st.integers(0, 9)))
def test_legitimacy_agrees_with_the_simulator(model, times):
    verdict = legitimacy(model, X)
    if verdict:
        assert ds.run(model, inputs=fed("x", *sorted(times)), until=12, max_rounds=50).time == 12
    elif verdict.inputs is not None:
        with pytest.raises(ds.ZenoError):
            ds.run(model, inputs=verdict.inputs, until=100, max_rounds=50)


@pytest.mark.parametrize("size", [8, 4, 2, 1])
def test_a_counter_of_eight_has_four_congruences(size):
    assert homomorphism(clock(8, size), clock(size, size), lambda n: n % size, X)
    assert len(minimise(clock(8, size), X).blocks) == size


@pytest.mark.parametrize(
    ("small", "mapping", "reason"),
    [
        (clock(3, 1), lambda n: n % 3, "1 sends [('y', 1)], but its image 1 sends [('y', 0)]"),
        (clock(2, 2), lambda n: (n + 1) % 2, "the initial state maps to 1, not to 0"),
        (
            clock(2, 2),
            {0: 0, 1: 1, 2: 0, 3: 7},
            "3 maps to 7, but the small model goes from 0 to 1",
        ),
        (Table((1, 0, 1, 0), (2, 1, 0, 1)), lambda n: n % 2, "1 lasts 1, but its image 1 lasts 2"),
        (Table((1, 0, 1, 0), (1, 1, 0, 0)), lambda n: n % 2, "1 maps to 1, but the small model"),
    ],
)
def test_each_way_of_failing_to_be_a_homomorphism(small, mapping, reason):
    verdict = homomorphism(clock(4, 2), small, mapping, X)
    assert not verdict
    assert verdict.reason.startswith(reason)


def test_a_difference_in_the_confluent_transition_alone_is_found():
    class Deaf(Processor):
        def confluent(self, state, bag):
            return self.internal(state)

    verdict = homomorphism(Processor(2), Deaf(2), lambda state: state, JOB)
    assert verdict.counterexample[-1].kind == "confluent"
    assert not compare(Processor(2), Deaf(2), Frame(until=10, inputs=verdict.inputs))


@given(tables([1, 2, 3, math.inf]), st.sets(st.integers(0, 12)))
def test_the_minimal_model_behaves_alike_and_has_no_two_states_alike(model, times):
    small = minimise(model, X)
    inputs = fed("x", *sorted(times))
    assert sent(small, inputs=inputs, until=20) == sent(model, inputs=inputs, until=20)
    assert homomorphism(model, small, small.block_of, X)

    rows = {state: model.rows[state] for state in reachable(model, X).states}
    looks = {s: (ta, ta < math.inf and y) for s, (ta, y, _, _) in rows.items()}
    for _ in rows:  # refine the slow way
        looks = {
            s: (looks[s], ta < math.inf and looks[after], looks[hit])
            for s, (ta, _, after, hit) in rows.items()
        }
        looks = {s: list(looks.values()).index(look) for s, look in looks.items()}
    assert len(small.blocks) == len(set(looks.values()))


def test_a_long_ring_is_minimised():
    ring = Table(*[(1, n % 2500 == 0, (n + 1) % 5000, n) for n in range(5000)])
    assert len(minimise(ring, []).blocks) == 2500


def test_a_minimal_model_refuses_what_was_not_tried():
    small = minimise(Processor(3), JOB)
    assert sent(small, inputs=fed("jobs", (7.25, "j"))) == [(10.25, "j")]
    fails(small, "add that to `inputs`", inputs=fed("jobs", (1, "k")))
    fails(small, "0.5 after", inputs=fed("jobs", (1, "j"), (1.5, "j")))


@ds.atomic
async def script(out: ds.Out, *, events):
    for time, value in events:
        await ds.sleep_until(time)
        out.send(value)


def against(ours, theirs, frame=None, **options):
    return compare(script(events=ours), script(events=theirs), frame or Frame(until=4), **options)


@pytest.mark.parametrize(("metric", "distance"), [("max", 4), ("sum", 7), ("euclidean", 5)])
def test_metrics(metric, distance):
    ours, theirs = [(1, 10), (2, np.array([1, 1]))], [(1, 13), (2, (1, 5))]
    assert against(ours, theirs, metric=metric).distance == distance
    assert against(ours, theirs, metric=metric, tolerance=distance)
    assert not against(ours, theirs, metric=metric, tolerance=distance - 0.1)


@pytest.mark.parametrize("theirs", [[(2, "a")], [(1, "b")], [], [(1, "a")] * 2, [(1, math.nan)]])
def test_other_times_and_other_kinds_of_value_are_infinitely_far(theirs):
    assert against([(1, "a")], theirs).distance == math.inf


def test_order_within_an_instant_is_no_difference_but_nan_is():
    assert against([(1, "a"), (1, 2)], [(1, 2), (1, "a")])
    assert not against([(1, math.nan)], [(1, 1.0)], tolerance=1e9)


def test_the_window_sampling_and_the_transducer():
    ours, theirs = [(0, 5), (1, 1), (3, 2)], [(0, 9), (1.5, 1), (2.5, 2.25)]
    assert against(ours, theirs, every=1).distance == 8
    assert against(ours, theirs, Frame(start=2, until=4), every=1).distance == 0.25
    counted = against(ours, theirs, Frame(start=1.2, until=4, transducer=len))
    assert counted.difference == "the result is 1 on the left and 2 on the right"


def test_a_random_generator_in_a_closed_loop_treats_both_models_alike():
    @ds.atomic
    async def client(jobs: ds.Out, done: ds.In):
        for job in itertools.count():
            await ds.sleep(ds.rng().expovariate(1))
            jobs.send(job)
            await done.receive()

    frame = Frame(until=100, generator=client(), seed=3)
    same = compare(pipeline(), Processor(3), frame)
    assert same and len(same.left) > 15
    assert not compare(pipeline(), Processor(3.01), frame)


@pytest.mark.parametrize(("g", "error"), [(0.8, 0.04096), (1, 0.1), (1.2, 0.20736)])
def test_the_error_of_an_inexact_linear_lumping_grows_geometrically(g, error):
    @ds.atomic
    async def linear(out: ds.Out, *, rows, start):
        state = np.array(start)
        while True:
            await ds.sleep(1)
            state = np.array(rows) @ state
            out.send(state.reshape(2, -1).sum(axis=1))

    half = [g / 2, g / 2, 0, 0]
    big = linear(rows=[[0, 0, g, 0.1], [0, 0, -0.1, g], half, half], start=[0, 0, 1, 0])
    small = linear(rows=[[0, g], [g, 0]], start=[0, 1])
    distance = compare(big, small, Frame(start=5, until=5), metric="euclidean").distance
    assert distance == pytest.approx(error)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: reachable(script(events=[])), "compare works with any model"),
        (lambda: reachable(Processor()), "list the messages"),
        (lambda: reachable(Processor(), ["jobs"]), r"is \(port, value\)"),
        (lambda: reachable(Processor(), [("job", 1)]), "Did you mean 'jobs'"),
        (lambda: reachable(Processor(), JOB, step=0), "more than 0"),
        (lambda: reachable(pipeline(), JOB), "cannot be analysed"),
        (lambda: reachable(ds.markov.continuous({0: {1: 1}, 1: {}})), "outside any run"),
        (lambda: homomorphism(clock(2, 2), clock(2, 2), {0: 0}, X), "leaves out"),
        (lambda: homomorphism(clock(2, 2), Counter(2, 2), abs, X), "no input port 'x'"),
        (lambda: against([], []), "nothing to compare"),
        (lambda: against([], [], every=1), "nothing to compare"),
        (lambda: against([], [], metric="euclid"), "Did you mean 'euclidean'"),
        (lambda: against([], [], every=1e-9), "samples"),
        (lambda: Frame(start=2, until=1), "start"),
    ],
)
def test_bad_questions_are_refused(make, message):
    with pytest.raises(ds.DevsioError, match=message):
        make()


def test_example(capsys):
    lines = printed("finite_analysis", capsys)
    assert lines[:5] == [
        "10 states",
        "time goes on from all 10 reachable states",
        "5 states are enough",
        "the mapping takes 10 states onto 5",
        "(2, False) maps to (0, False), but the small model goes from (1, False) to (0, True)",
    ]
    assert lines[-2:] == [
        "the models agree (distance 0)",
        "the models differ (distance inf): "
        "at 1.5, carry is nothing on the left and [1] on the right",
    ]
