import pickle

import pytest

import devsio as ds
from devsio.study.exploration import UNDETERMINED
from examples.pedestrian_light import light
from tests.explore import models
from tests.explore.models import echo, jobs


def explore_light(first=(1, 3), second=(7, 9), **options):
    inputs = [(ds.between(*ends), "button", None) for ends in (first, second)]
    return ds.explore(light(), inputs=inputs, until=60, **options)


@pytest.fixture(scope="module")
def tree():
    return explore_light()


@ds.atomic
async def tank(jobs: ds.In[object], done: ds.Out[object]):
    """Fills from the first input on, up to a level of 4."""
    opened = None
    ds.probe(
        "level", lambda: ds.Time(0) if opened is None else min(2 * (ds.now() - opened), ds.Time(4))
    )
    ds.probe("rough", lambda: float(ds.now()))
    await jobs.receive()
    opened = ds.now()
    done.send(opened * 10)


def steps(branch, name):
    return [(str(time), value) for time, value in branch.states[name]]


def test_state_trajectories(tree):
    assert steps(tree.branches[0], "light.colour") == [
        ("0", "red"), ("(2, 3]", "orange"), ("[12, 13)", "white"), ("[27, 28)", "red"),
    ]  # fmt: skip


def test_a_textbook_models_state_and_probes_are_followed():
    (branch,) = ds.explore(models.Generator(4), inputs=jobs(ds.between(1, 2)), until=9).branches
    assert steps(branch, "Generator.running") == [("0", True), ("[1, 2]", False)]
    assert branch.states["Generator.state"][-1][1] == (False, ds.between(2, 3))


def test_a_probe_with_no_one_value_is_marked_and_forks_nothing():
    (branch,) = ds.explore(tank(), inputs=jobs(ds.between(1, 3), 4)).branches
    assert steps(branch, "tank.rough") == [("0", 0.0), ("[1, 3]", UNDETERMINED), ("4", 4.0)]
    assert steps(branch, "tank.level") == [("0", 0), ("4", UNDETERMINED)]


@pytest.mark.parametrize(
    ("time", "signs", "colours"),
    [
        (0, {None}, {"red"}),
        (1, {None}, {"red", "orange"}),
        (3, {None}, {"orange"}),
        (6, {None, "WALK"}, {"orange", "white"}),
        (13, {"WALK"}, {"white"}),
        (22, {"WALK", "WAIT"}, {"white", "red"}),
        (28, {"WAIT"}, {"red"}),
    ],
)
def test_what_a_port_or_probe_can_be_with_a_witness_for_each(tree, time, signs, colours):
    found = tree.possible("sign", time)
    assert set(found) == signs
    for value, witness in zip(found, found.witnesses, strict=True):
        sent = [event.value for event in ds.run(light(), time, inputs=witness).outputs]
        assert [None, *sent][-1] == value
    found = tree.possible("light.colour", time)
    assert set(found) == colours
    for value, witness in zip(found, found.witnesses, strict=True):
        result = ds.run(light(), time, inputs=witness, observe=[ds.at_end("*")])
        assert result.observed["light.colour"].last == value


def test_values_that_are_times_come_as_intervals():
    tree = ds.explore(tank(), inputs=jobs(ds.between(1, 3)), until=10)
    assert tree.possible("tank.level", 2) == [ds.Interval(0, 2)]
    assert tree.possible("tank.level", 4) == [ds.Interval(2, 4)]
    assert tree.possible("tank.level", 6) == [4]
    assert tree.possible("tank.rough", 2.5) == [2.5]
    assert tree.possible("done", 2, default="nothing") == ["nothing", ds.Interval(10, 20)]


def test_an_exact_time_joins_the_interval_that_it_touches():
    @ds.atomic
    async def capped(out: ds.Out[object]):
        out.send(min(ds.Time(2), ds.between(1, 3)))

    found = ds.explore(capped()).possible("out", 0)
    assert found == [ds.Interval(1, 2)]
    assert found.witnesses[0]
    assert ds.run(capped(), inputs=found.witnesses[0]).outputs[0].value in found[0]


def test_a_property_that_holds(tree):
    verdict = tree.check(lambda branch: branch.outputs[0].time < 13)
    assert verdict
    assert (verdict.holds, verdict.counterexample) == (True, None)
    assert tree.check(lambda b: 15 <= b.outputs[1].time - b.outputs[0].time <= 18)


def test_a_property_that_fails_in_a_corner_of_one_branch(tree):
    verdict = tree.check(lambda b: b.outputs[1].time - b.outputs[0].time < 18)
    assert not verdict
    assert str(verdict) == "fails if button[1] > button[0] + 5 and button[1] == button[0] + 8"
    assert verdict.counterexample == [(1, "button", None), (9, "button", None)]
    walk, wait = ds.run(light(), 60, inputs=verdict.counterexample).outputs
    assert wait.time - walk.time == 18


def test_a_property_of_states(tree):
    assert tree.check(
        lambda b: (b.at("light.colour", 10) == "white") == (b.at("sign", 10) == "WALK")
    )
    assert tree.check(lambda b: b.at("light.colour", b.outputs[0].time + 14) == "white")
    assert not tree.check(lambda b: b.states["light.colour"][1][0] != 2)


def test_a_partial_tree_proves_nothing():
    tree = explore_light(max_branches=2)
    verdict = tree.check(lambda branch: True)
    assert (bool(verdict), verdict.holds) == (False, None)
    assert tree.check(lambda branch: False).holds is False
    assert not tree.possible("sign", 14).complete
    assert explore_light(max_instants=1).possible("sign", 14) == []
    with pytest.raises(ds.UsageError, match="every branch"):
        tree.accuracy("button[0]")


def walks_early(branch):
    return branch.outputs[0].time < 10


def test_accuracy_is_exactly_what_makes_the_outcome_unique(tree):
    answer = tree.accuracy("button[1]", around=8.25, outcome=walks_early)
    assert (answer.error, answer.strict, answer.unique) == (0.25, False, [ds.Interval(8, 9)])
    for error, outcomes in [(0.25, {True}), (0.2500001, {True, False})]:
        again = explore_light(second=(8.25 - error, 8.25 + error))
        assert {walks_early(branch) for branch in again.branches} == outcomes


def test_accuracy_in_the_other_cases(tree):
    assert tree.accuracy("button[1]", 7.5, walks_early).error is None
    assert "exactly" in str(tree.accuracy("button[1]", outcome=walks_early))
    assert tree.accuracy("button[1]").error == 1  # WALK then WAIT, as it is
    race = ds.explore(echo(), inputs=jobs(ds.between(1, 5), 4))
    assert str(race.accuracy("jobs[0]")) == "the outcome is unique if jobs[0] = 3 ± 1"
    assert str(race.accuracy("jobs[0]", 4.5)).endswith("4.5 ± less than 0.5")
    assert [str(it) for it in race.accuracy("jobs[0]").unique] == ["[1, 4]", "(4, 5]"]


def test_accuracy_of_a_duration():
    tree = ds.explore(models.processor(service=ds.between(1, 4)), inputs=jobs(0, 3))
    answer = tree.accuracy("processor.delay[0]", around=2)
    assert (answer.error, answer.strict) == (1, False)


def test_outside_a_question_times_answer_only_what_is_certain(tree):
    first, _, last = (branch.outputs[0].time for branch in tree.branches)
    assert 12 <= first < 13
    assert first != 12.5
    assert 12.5 in first
    assert pickle.loads(pickle.dumps(first)) == ds.Interval(12, 13, high_open=True)
    assert f"{first:.1f}" == "[12.0, 13.0)"
    assert float(tree.branches[0].time) == 60
    assert tree.branches[0].interval(ds.Time(2)) == ds.Interval(2, 2)
    for question in (lambda: first < 12.5, lambda: float(first), lambda: first - last):
        with pytest.raises(ds.UncertainTimeError, match=r"\.low and \.high"):
            question()


def test_which_branch_allows_given_timings(tree):
    assert [it.allows({"button[1]": 8}) for it in tree.branches] == [False, True, True]
    inputs = [(2.5, "button", None), (7.5, "button", None)]
    assert [it.allows(inputs) for it in tree.branches] == [False, True, False]
    assert not any(it.allows({"button[0]": 4}) for it in tree.branches)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda tree: tree.possible("sing", 1), "Did you mean 'sign'"),
        (lambda tree: tree.possible("light.color", 1), "Did you mean 'light.colour'"),
        (lambda tree: tree.possible("sign", 61), "from 0 to 60"),
        (lambda tree: tree.check(lambda branch: None), "True or False"),
        (lambda tree: tree.check(lambda b: (e.time < 0 for e in b.outputs)), "True or False"),
        (lambda tree: tree.accuracy("button1"), r"Did you mean 'button\[1\]'"),
        (lambda tree: tree.accuracy("button[1]", 10), "not in that"),
        (lambda tree: tree.branches[0].allows({"button": 1}), "no measurement"),
        (lambda tree: tree.branches[0].allows([]), "2 inputs"),
    ],
)
def test_bad_questions(tree, ask, message):
    with pytest.raises(ds.DevsioError, match=message):
        ask(tree)
