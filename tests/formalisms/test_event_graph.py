import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

import devsio as ds
from examples.event_graph_queue import generate, process, queue
from tests.formalisms.helpers import fails, fed, last, printed, sent

Cancel, Graph, Schedule = ds.event_graph.Cancel, ds.event_graph.Graph, ds.event_graph.Schedule


def say(v, *words):
    yield "out", words


def test_a_departure_wins_a_tie_with_an_arrival():
    assert sent(queue(2, 2), until=6) == [(2, 0), (4, 0), (6, 0)]
    assert sent(queue(2, 3), until=6) == [(3, 1), (6, 1)]
    assert last(queue(2, 3), "n", until=6) == 2


@given(st.lists(st.integers(0, 20), max_size=12), st.integers(0, 4))
def test_the_queue_follows_lindleys_recursion(arrivals, service):
    edges = [
        Schedule("jobs", generate, args=lambda v, job: []),
        Schedule(generate, process, service, when=lambda v: v.n == 1),
        Schedule(process, process, service, when=lambda v: v.n > 0),
    ]
    graph = Graph({"n": 0}, edges, inputs=["jobs"], outputs=["done"])
    leaving = itertools.accumulate(sorted(arrivals), lambda d, a: max(d, a) + service, initial=0)
    assert [t for t, _ in sent(graph, inputs=fed("jobs", *sorted(arrivals)))] == list(leaving)[1:]


def test_random_delays_give_the_mean_length_of_an_mm1_queue():
    graph = queue(lambda v: ds.rng().expovariate(0.5), lambda v: ds.rng().expovariate(1))
    left_behind = [n for _, n in sent(graph, until=20_000, seed=1)]
    assert sum(left_behind) / len(left_behind) == pytest.approx(0.5 / (1 - 0.5), abs=0.1)


def test_ties_go_by_priority_and_then_by_order_of_scheduling():
    edges = [
        Schedule(None, say, 1, args=lambda v, word=word: [word], priority=priority)
        for word, priority in [("c", 1), ("a", 0), ("d", 1), ("b", 0)]
    ]
    assert [words[0] for _, words in sent(Graph({}, edges, outputs=["out"]))] == list("abcd")


@pytest.mark.parametrize(
    ("options", "left"),
    [
        ({}, [12, 13]),
        ({"all": True}, []),
        ({"args": lambda v, who: [who]}, [11, 13]),
        ({"args": lambda v, who: [who], "all": True}, [11]),
        ({"when": lambda v, who: False}, [11, 12, 13]),
    ],
)
def test_cancelling_edges(options, left):
    edges = [Schedule("arm", say, 10), Cancel("disarm", say, **options)]
    graph = Graph({}, edges, inputs=["arm", "disarm"], outputs=["out"])
    inputs = [*fed("arm", (1, "x"), (2, "y"), (3, "y")), (4, "disarm", "y")]
    assert [time for time, _ in sent(graph, inputs=inputs)] == left


def test_a_watchdog_cancels_and_schedules_in_the_order_of_its_edges():
    graph = Graph(
        {}, [Cancel("kick", say), Schedule("kick", say, 5)], inputs=["kick"], outputs=["out"]
    )
    result = ds.run(graph, inputs=fed("kick", 0, 4, 8))
    assert ([event.time for event in result.outputs], result.time) == ([13], 13)


def test_a_run_does_not_change_the_initial_variables():
    def note(v):
        v.seen.append(ds.now())

    graph = Graph({"seen": []}, [Schedule(None, note), Schedule(note, note, 0.1)])
    assert last(graph, "seen", until=0.3) == last(graph, "seen", until=0.3) == [0, 0.1, 0.2, 0.3]


def test_delays_may_be_irrational():
    pi, root = ds.exact.pi, ds.exact.sqrt(2)
    assert sent(queue(pi, root), until=7) == [(root, 0), (pi + root, 0)]


def test_a_loop_without_delay_is_a_zeno_error():
    with pytest.raises(ds.ZenoError):
        ds.run(queue(gap=0), max_rounds=100)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Graph({}, [Schedule(generate, process)]), "nothing schedules 'generate'"),
        (lambda: Graph({}, [Schedule("job", say)], inputs=["jobs"]), "Did you mean 'jobs'"),
        (lambda: Graph({}, [], inputs=["jobs"]), "no edge leaves"),
        (lambda: Graph({}, [Schedule(None, "say")]), "a plain function"),
        (lambda: Graph({}, [(None, say)]), "an edge is"),
        (lambda: Schedule(None, say, -1), "negative"),
    ],
)
def test_bad_graphs_are_refused(make, message):
    with pytest.raises(ds.DevsioError, match=message):
        make()


def test_faults_in_a_run_are_named():
    fails(Graph({}, [Schedule(None, say)]), "the event 'say': there is no output port 'out'")
    fails(Graph({}, [Schedule(None, lambda v: ("out", 1))], outputs=["out"]), "pairs")
    fails(Graph({}, [Schedule(None, say, args=lambda v: 3)]), "must return a list")
    fails(Graph({"count": 0}, [Schedule(None, lambda v: setattr(v, "cuont", 1))]), "mean 'count'")
    fails(queue(gap=lambda v: -1), "the delay of 'generate' is -1")


def test_example(capsys):
    assert printed("event_graph_queue", capsys) == [
        f"a job leaves at {time}, and {n} stay" for time, n in [(3, 1), (6, 1), (9, 2), (12, 2)]
    ]
