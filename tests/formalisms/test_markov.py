import collections
import math
import statistics

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import devsio as ds
from devsio.formalisms import markov
from devsio.formalisms.markov import Arc, Chain, exponential
from examples.markov_baseball import batter
from tests.formalisms.helpers import fails, fed, printed, sent, shares

STAR = {"hub": {"a": 0.5, "b": 0.3, "c": 0.1}, "a": {"hub": 1}, "b": {"hub": 1}, "c": {"hub": 1}}
DICE = {"fair": {"loaded": 0.5}, "loaded": {"fair": 0.1}}
FACES = {
    "fair": dict.fromkeys(range(1, 7), 1 / 6),
    "loaded": dict.fromkeys(range(1, 6), 0.1) | {6: 0.5},
}


def matrix(*rows):
    return markov.discrete({i: dict(enumerate(row)) for i, row in enumerate(rows)})


def simulated(chain, until):
    return shares(sent(chain, "state", until=until, seed=1))


def test_baseball_is_solved_and_simulated():
    steady = markov.steady_state(batter())
    assert list(steady.sojourn.values()) == approx([1, 9.2, 20, 3])
    assert list(steady.visits.values()) == approx([10 / 39, 10 / 39, 10 / 39, 9 / 39])
    assert steady.mean_step == approx(8.4359, abs=1e-4)
    assert list(steady.occupancy.values()) == approx([0.0304, 0.2796, 0.6079, 0.0821], abs=1e-4)
    assert simulated(batter(), 100_000) == approx(steady.occupancy, abs=0.015)


def test_a_passage_time_counts_every_route():
    assert markov.passage_times(batter(), "dugout")["at bat"] == approx(12.9)
    jumps = sent(batter(), until=100_000, seed=1)
    starts = [0] + [time for time, state in jumps if state == "at bat"]
    ends = [time for time, state in jumps if state == "dugout"]
    passages = [float(end - start) for start, end in zip(starts, ends, strict=False)]
    assert statistics.fmean(passages) == approx(12.9, abs=0.6)


def test_gamblers_ruin():
    walk = markov.discrete(
        {0: {}, 10: {}} | {n: {n - 1: 0.5, n + 1: 0.5} for n in range(1, 10)}, start=3
    )
    assert markov.passage_times(walk, 0, 10) == approx({n: n * (10 - n) for n in range(11)})
    assert markov.passage_times(walk, 0) == {0: 0} | dict.fromkeys(range(1, 11), math.inf)
    with pytest.raises(ds.DevsioError, match="no one steady state"):
        markov.steady_state(walk)


def test_what_follows_a_goal_does_not_matter():
    line = markov.continuous({"a": {"b": 0.5}, "b": {"c": 1}, "c": {}})
    assert markov.passage_times(line, "b") == {"a": 2, "b": 0, "c": math.inf}
    assert markov.steady_state(line).occupancy == {"a": 0, "b": 0, "c": 1}


def test_the_last_of_several_exponentials_takes_a_harmonic_time():
    dying = markov.continuous({n: {n - 1: 2 * n} if n else {} for n in range(6)})
    assert markov.passage_times(dying, 0)[5] == approx(sum(1 / n for n in range(1, 6)) / 2)


def test_star_in_continuous_and_discrete_time():
    star = markov.continuous(STAR)
    expected = {"hub": 10 / 19, "a": 5 / 19, "b": 3 / 19, "c": 1 / 19}
    assert markov.steady_state(star).sojourn["hub"] == approx(1 / 0.9)
    for chain in star, markov.discretise(star, 0.5):
        assert markov.steady_state(chain).occupancy == approx(expected)
        assert simulated(chain, 6000) == approx(expected, abs=0.02)
    assert [t for t, _ in sent(markov.discretise(star, 0.1), until=0.3)] == [0.1, 0.2, 0.3]


@pytest.mark.parametrize(("size", "speedup"), [(5, 4.3605), (10, 7.8542), (20, 9.9813)])
def test_multiprocessor_speedup(size, speedup):
    rates = {n: {} for n in range(size + 1)}  # n processors are computing
    for n in range(size):
        rates[n][n + 1], rates[n + 1][n] = 1, (n + 1) / 10
    occupancy = markov.steady_state(markov.continuous(rates)).occupancy
    assert sum(n * share for n, share in occupancy.items()) == approx(speedup, abs=1e-4)


@given(st.lists(st.lists(st.integers(1, 9), min_size=4, max_size=4), min_size=4, max_size=4))
def test_steady_state_is_the_limit_of_the_powers_and_obeys_kacs_lemma(weights):
    rows = np.array(weights) / np.sum(weights, axis=1, keepdims=True)
    occupancy = markov.steady_state(matrix(*rows)).occupancy
    assert list(occupancy.values()) == approx(np.linalg.matrix_power(rows, 500)[0])
    back = markov.passage_times(matrix(*rows), 0)
    assert 1 + sum(p * back[j] for j, p in enumerate(rows[0])) == approx(1 / occupancy[0])


def test_rare_exits_keep_their_precision():
    sticky = matrix([1 - 1e-17, 1e-17], [3e-17, 1 - 3e-17])
    assert markov.steady_state(sticky).occupancy == approx({0: 0.75, 1: 0.25})


def server(time):
    arcs = [Arc("busy", "idle", 1, time, emit=("done", 1))]
    return Chain(arcs, start="idle", inputs={"jobs": {"idle": "busy"}})


def test_an_input_moves_the_chain_or_leaves_its_schedule_alone():
    assert sent(server(3), inputs=fed("jobs", 1, 2, 4)) == [
        (1, "busy"),
        (4, "idle"),
        (4, 1),
        (4, "busy"),
        (7, "idle"),
        (7, 1),
    ]


def test_an_input_function_sees_the_time_in_the_state_and_the_message():
    def reaction(state, spent, value):
        return value if spent >= 3 else None

    chain = Chain([], states="ab", inputs={"go": reaction})
    assert sent(chain, inputs=fed("go", (2, "b"), (3, "b"), (5, "a"))) == [(3, "b")]
    fails(chain, "no state 'c'", inputs=fed("go", (3, "c")))


def test_the_output_rate_under_poisson_input_matches_a_coupled_run():
    model = server(markov.Sampler(lambda rng: rng.uniform(1, 5), mean=3))
    with pytest.raises(ds.DevsioError, match="not exponential"):
        markov.driven(Chain(model.arcs, inputs={"x": {"busy": "idle"}}), {"x": 1})
    assert markov.steady_state(markov.driven(model, {"jobs": 0.5})).rates["done"] == approx(1 / 5)
    top = ds.Coupled("top", outputs=["done"])
    top.connect(top.add(Chain([Arc(0, 0, 1, exponential(2))])).state, top.add(model).jobs)
    top.connect(model.done, top.done)
    assert len(sent(top, until=10_000, seed=1)) == approx(2000, rel=0.04)


def test_an_input_can_race_an_exponential_stay():
    machine = markov.continuous(
        {"up": {"down": 1}, "down": {"up": 1}}, inputs={"hit": {"up": "down"}}
    )
    assert markov.steady_state(markov.driven(machine, {"hit": 2})).occupancy["up"] == approx(1 / 4)


def test_the_hidden_dice():
    casino = markov.Hidden(markov.continuous(DICE), FACES, every=1)
    expected = dict.fromkeys(range(1, 6), 1 / 9) | {6: 4 / 9}
    assert casino.frequencies() == approx(expected)
    throws = sent(casino, until=8000, seed=1)
    assert [time for time, _ in throws] == list(range(1, 8001))
    counts = collections.Counter(face for _, face in throws)
    assert {face: n / 8000 for face, n in counts.items()} == approx(expected, abs=0.02)


def test_a_hidden_chain_shows_a_symbol_for_each_move_or_after_the_moves_of_a_sample():
    symbols = {"idle": {"-": 1}, "busy": {"#": 1}}
    jobs = fed("jobs", 0.5)
    assert sent(markov.Hidden(server(2.5), symbols), inputs=jobs) == [(0.5, "#"), (3, "-")]
    sampled = sent(markov.Hidden(server(2.5), symbols, every=1), inputs=jobs, until=3)
    assert sampled == [(1, "#"), (2, "#"), (3, "-")]
    assert markov.Hidden(markov.continuous(DICE), FACES).frequencies()[6] == approx(1 / 3)


def test_exact_lumping():
    base = matrix([0.5, 0.25, 0.25], [0.2, 0.3, 0.5], [0.2, 0.6, 0.2])
    lumping = markov.lump(base, {"A": [0], "B": [1, 2]})
    assert (lumping.exact, lumping.deviation) == (True, 0)
    assert [arc.probability for arc in lumping.chain.arcs] == approx([0.5, 0.5, 0.2, 0.8])
    assert markov.steady_state(lumping.chain).occupancy == approx({"A": 2 / 7, "B": 5 / 7})
    assert lumping.error() == approx(0, abs=1e-12)
    assert simulated(base, 6000)[0] == approx(2 / 7, abs=0.03)
    assert simulated(lumping.chain, 6000)["A"] == approx(2 / 7, abs=0.03)


def test_approximate_lumping_reports_its_deviation_and_error():
    base = matrix([0, 1, 0], [0.2, 0, 0.8], [0.6, 0, 0.4])
    lumping = markov.lump(base, {"A": [0], "B": [1, 2]})
    assert not lumping.exact
    assert lumping.deviation == approx(0.2)
    assert lumping.error() == approx(3 / 10 - 2 / 7)


def test_timed_lumping_needs_equal_times_but_ignores_rates_within_a_block():
    blocks = {"A": [0], "B": [1, 2]}
    timed = Chain([Arc(0, 1, 0.5, 1), Arc(0, 2, 0.5, 1), Arc(1, 0, 1, 2), Arc(2, 0, 1, 3)])
    assert not markov.lump(timed, blocks).exact
    rates = markov.lump(markov.continuous({0: {1: 1}, 1: {0: 3, 2: 9}, 2: {0: 3}}), blocks)
    assert rates.exact
    assert markov.steady_state(rates.chain).occupancy == approx({"A": 0.75, "B": 0.25})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: matrix([0.5, 0.4], [0, 1]), "from 0 add up to 0.9"),
        (lambda: matrix([0, 0], [0, 1]), "add up to 0"),
        (lambda: markov.discrete([[1]]), "source: "),
        (lambda: markov.continuous({"up": {"donw": 1}, "down": {}}), "Did you mean 'down'"),
        (lambda: markov.continuous({"a": {"a": 1}}), "to itself"),
        (lambda: markov.continuous({"a": {"b": -1}, "b": {}}), "0 or more"),
        (lambda: markov.continuous({"a": {"b": math.nan}, "b": {}}), "finite"),
        (lambda: markov.continuous(DICE, start="unfair"), "Did you mean 'fair'"),
        (lambda: markov.continuous(DICE, emit={"fair": ("x", 1)}), "of an arc"),
        (lambda: markov.discretise(markov.continuous(DICE), 3), "mean stay in 'fair'"),
        (lambda: markov.discretise(batter(), 1), "only a continuous"),
        (lambda: Arc(0, 1, 1, lambda: 1), "Sampler"),
        (lambda: markov.continuous(DICE, inputs={"x": "fair"}), "state: new state"),
        (lambda: markov.Hidden(DICE, FACES), "takes a markov.Chain"),
        (lambda: Chain([]), "at least one state"),
        (lambda: markov.Hidden(markov.continuous(DICE), {"fair": {1: 1}}), "'loaded' needs"),
        (lambda: markov.lump(matrix([0, 1], [1, 0]), {"A": [0]}), "1 is in no block"),
        (lambda: markov.lump(matrix([1]), {"A": [0], "B": [0]}), "twice"),
        (lambda: markov.lump(server(1), {"A": ["idle", "busy"]}), "mixes passive"),
        (lambda: markov.steady_state(Chain([Arc(0, 0, 1, 0)])), "stands still"),
        (lambda: markov.steady_state(Chain([], states=range(5001))), "5,000"),
        (lambda: markov.passage_times(batter(), "dugot"), "Did you mean 'dugout'"),
    ],
)
def test_bad_chains_are_refused(make, message):
    with pytest.raises(ds.DevsioError, match=message):
        make()


def test_example(capsys):
    _, *rows, passage = printed("markov_baseball", capsys)
    solved, measured = ([float(row.split()[i]) for row in rows] for i in (-2, -1))
    assert solved == [0.0304, 0.2796, 0.6079, 0.0821]
    assert measured == approx(solved, abs=0.025)
    assert passage.endswith("12.9")
