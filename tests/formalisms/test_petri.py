import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import devsio as ds
from tests.formalisms.helpers import fails, fed, last, printed, sent

Net, Transition = ds.petri.Net, ds.petri.Transition


def firings(places, transitions, entries=None, **options):
    net = Net(places, transitions, inputs=entries, outputs={"fired": list(transitions)})
    return sent(net, **options)


def test_arc_counts():
    net = Net({"H2": 5, "O2": 3, "H2O": 0}, {"burn": Transition({"H2": 2, "O2": 1}, ["H2O"] * 2)})
    assert [last(net, place) for place in ("H2", "O2", "H2O")] == [1, 1, 4]


@pytest.mark.parametrize(
    ("first", "second", "winner"),
    [
        ({"delay": 2}, {"delay": 1, "priority": 9}, (1, "second")),
        ({"delay": 1}, {"delay": 1, "priority": -1}, (1, "second")),
        ({"delay": 1}, {"delay": 1}, (1, "first")),
        ({"weight": 1}, {"weight": 1e9, "priority": 1}, (0, "first")),
    ],
)
def test_a_conflict_goes_by_time_then_priority_then_order(first, second, winner):
    rivals = {"first": Transition("p", **first), "second": Transition("p", **second)}
    assert firings({"p": 1}, rivals) == [winner]


def test_weights_share_out_a_conflict():
    rivals = {"a": Transition("p", weight=3), "b": Transition("p", weight=1)}
    names = [name for _, name in firings({"p": 2000}, rivals, seed=1)]
    assert names.count("a") == pytest.approx(1500, abs=70)


def test_a_disabled_transition_forgets_its_timer():
    transitions = {
        "work": Transition("job", delay=5, unless="jam"),
        "fix": Transition("jam", delay=1),
    }
    fired = firings({"job": 1, "jam": 0}, transitions, {"jams": "jam"}, inputs=fed("jams", 3))
    assert fired == [(4, "fix"), (9, "work")]


def test_a_token_that_is_taken_and_given_back_at_once_restarts_nothing_else():
    transitions = {"slow": Transition("p", delay=5), "look": Transition("p", "p", delay=2)}
    assert firings({"p": 1}, transitions) == [(2, "look"), (4, "look"), (5, "slow")]


@pytest.mark.parametrize(
    ("servers", "times"), [(1, [4, 8, 12]), (2, [4, 5, 8]), (math.inf, [4, 5, 6])]
)
def test_servers(servers, times):
    serve = {"serve": Transition("p", delay=4, servers=servers)}
    fired = firings({"p": 0}, serve, {"jobs": "p"}, inputs=fed("jobs", 0, 1, 2))
    assert [time for time, _ in fired] == times


def test_a_stochastic_net_matches_the_mm1k_queue():
    transitions = {
        "arrive": Transition(give="n", unless={"n": 3}, delay=lambda: ds.rng().expovariate(1)),
        "serve": Transition("n", delay=lambda: ds.rng().expovariate(2)),
    }
    observe = [ds.every(1, "Net.n")]
    lengths = ds.run(Net({"n": 0}, transitions), until=6000, seed=1, observe=observe).observed
    seen = list(lengths["Net.n"].values)
    assert [seen.count(n) / len(seen) for n in range(4)] == pytest.approx(
        [8 / 15, 4 / 15, 2 / 15, 1 / 15], abs=0.025
    )


@given(st.lists(st.integers(1, 5), min_size=1, max_size=4), st.integers(1, 4))
def test_a_ring_turns_at_the_pace_of_its_bottleneck_or_of_its_tokens(delays, tokens):
    size = len(delays)
    places = {f"p{i}": 0 if i else tokens for i in range(size)}
    ring = {f"t{i}": Transition(f"p{i}", f"p{(i + 1) % size}", d) for i, d in enumerate(delays)}
    times = [time for time, name in firings(places, ring, until=200) if name == "t0"]
    assert times[-1] - times[-1 - tokens] == max(max(delays) * tokens, sum(delays))


def test_the_analysis_finds_the_philosophers_deadlock():
    places = {f"{p}{i}": int(p == "fork") for i in range(2) for p in ("fork", "wish", "one", "eat")}
    transitions = {}
    for i in range(2):
        left, right = f"fork{i}", f"fork{1 - i}"
        transitions |= {
            f"left{i}": Transition([f"wish{i}", left], f"one{i}"),
            f"right{i}": Transition([f"one{i}", right], f"eat{i}", delay=2),
            f"rest{i}": Transition(f"eat{i}", [left, right, f"wish{i}"], delay=1),
        }
    net = Net(places | {"wish0": 1, "wish1": 1}, transitions)
    [stuck] = [s for s in ds.analysis.reachable(net).states if net.time_advance(s) == math.inf]
    assert {place for place, tokens in net.observe(stuck, 0).items() if tokens} == {"one0", "one1"}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Net({"idle": 1}, {"t": Transition("idel")}), "Did you mean 'idle'"),
        (lambda: Net({"p": -1}, {}), "at least 0"),
        (lambda: Net({"p": 1}, {}, inputs=["p"]), "port: place"),
        (lambda: Net({"p": 1}, {}, inputs={"in": "q"}), "no place 'q'"),
        (lambda: Net({"p": 1}, {}, outputs={"out": "t"}), "no transition 't'"),
        (lambda: Transition({"p": 0.5}), "whole number"),
        (lambda: Transition(give="p", servers=math.inf), "endless"),
        (lambda: Transition("p", weight=0), "weight"),
    ],
)
def test_bad_nets_are_refused(make, message):
    with pytest.raises(ds.DevsioError, match=message):
        make()


def test_runaway_nets_end_in_errors():
    fails(Net({"p": 10**9}, {"t": Transition("p", servers=math.inf)}), "fewer servers")
    with pytest.raises(ds.ZenoError):
        ds.run(Net({"p": 1}, {"t": Transition("p", "p")}), max_rounds=100)


def test_example(capsys):
    assert printed("petri_workshop", capsys) == [
        "finish normal at 4",
        "finish rush at 5",
        "finish normal at 9",
    ]
