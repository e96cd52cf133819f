import asyncio
import itertools
import math
import random
import tracemalloc

import attrs
import pytest
import trio

import devsio as ds
from examples.pedestrian_light import light
from tests.explore import models
from tests.explore.models import conditions, echo, jobs, story


def presses(*ranges):
    return [(ds.between(*ends), "button", None) for ends in ranges]


def test_traffic_light_with_two_presses():
    tree = ds.explore(light(), inputs=presses((1, 3), (7, 9)), until=80)
    first, tie, later = tree.branches
    # The thesis has [12, 13], [27, 28] and [77, 78]. Their upper ends belong to the tie.
    assert story(first) == [("WALK", "[12, 13)"), ("WAIT", "[27, 28)"), ("WALK", "[77, 78)")]
    assert story(tie) == [("WALK", "[7, 8]"), ("WAIT", "[22, 23]"), ("WALK", "[72, 73]")]
    assert story(later) == [("WALK", "[6, 8]"), ("WAIT", "[22, 24]"), ("WALK", "[72, 74]")]
    assert first.measurements["button[1]"] == ds.between("[7, 8)")
    assert conditions(first) == ["button[1] < button[0] + 5"]
    assert [it.measurements for it in tie.forks] == [("button[0]", "button[1]")]
    assert tree.possible("sign", 14) == ["WALK"]
    assert tree.complete


def test_traffic_light_takes_the_first_branch_an_eighth_of_the_time():
    tree = ds.explore(light(), inputs=presses((1, 3), (7, 9)), until=80)
    (constraint,) = tree.branches[0].constraints
    grid = itertools.product(range(40), repeat=2)
    points = [{"button[0]": 1.01 + i / 20, "button[1]": 7.035 + j / 20} for i, j in grid]
    assert sum(map(constraint.holds, points)) / 1600 == pytest.approx(1 / 8, abs=0.01)


def test_traffic_light_with_one_press():
    tree = ds.explore(light(), inputs=presses((40, 60)), until=80)
    assert {str(it.measurements["button[0]"]): story(it) for it in tree.branches} == {
        "[40, 45)": [("WALK", "[45, 50)"), ("WAIT", "[60, 65)")],
        "45": [("WALK", "50"), ("WAIT", "65")],
        "(45, 50)": [("WALK", "(50, 55)"), ("WAIT", "(65, 70)")],
        "50": [("WALK", "50"), ("WAIT", "65")],
        "(50, 60]": [("WALK", "50"), ("WAIT", "(65, 75]")],
    }


@pytest.mark.parametrize("processor", [models.processor, models.Processor])
def test_a_processor_keeps_its_finishing_time_through_an_interruption(processor):
    tree = ds.explore(processor(service=5), inputs=jobs(ds.between(0.5, 2), ds.between(3, 6)))
    assert [(conditions(it), story(it)) for it in tree.branches] == [
        (["jobs[1] < jobs[0] + 5"], [("a", "[5.5, 7]")]),
        (["jobs[1] == jobs[0] + 5"], [("a", "[5.5, 6]"), ("b", "[10.5, 11]")]),
        (["jobs[1] > jobs[0] + 5"], [("a", "[5.5, 6)"), ("b", "(10.5, 11]")]),
    ]
    dropped = tree.branches[0]
    assert dropped.outputs[0].time.expression == "jobs[0] + 5"
    assert (dropped.outputs[0].time - dropped.measurements["jobs[0]"]).high == 5


@pytest.mark.parametrize("processor", [models.processor, models.Processor])
def test_sigma_minus_elapsed_keeps_the_value_drawn_from_a_range(processor):
    model = processor(service=ds.between(4, 5))
    (branch,) = ds.explore(model, inputs=jobs(0, 1, 3)).branches
    assert list(branch.measurements) == [f"{processor.__name__}.delay[0]"]
    assert story(branch) == [("a", "[4, 5]")]
    interrupted, alone = (ds.run(model, seed=1, inputs=it) for it in (jobs(0, 1, 3), jobs(0)))
    assert interrupted.outputs == alone.outputs


def test_a_paused_generator_makes_up_exactly_the_pause():
    inputs = jobs(ds.between(1, 2), ds.between(5, 7), ds.between(8, 9))
    tree = ds.explore(models.Generator(4), inputs=inputs, until=20)
    assert [(conditions(it), story(it)) for it in tree.branches] == [
        (["jobs[0] + jobs[2] < jobs[1] + 4"], []),
        (["jobs[0] + jobs[2] == jobs[1] + 4"], [("tick", "[8, 9]")]),
        (["jobs[0] + jobs[2] > jobs[1] + 4"], [("tick", "[7, 9)")]),
    ]


@pytest.mark.parametrize(("size", "orderings"), [(1, 1), (2, 3), (3, 13), (4, 75), (5, 541)])
def test_overlapping_inputs_give_every_ordering_with_ties(size, orderings):
    tree = ds.explore(echo(), inputs=jobs(*[ds.between(1, 2) for _ in range(size)]))
    assert len(tree.branches) == orderings  # the ordered Bell numbers
    assert len(tree.outcomes) == math.factorial(size)


@pytest.mark.parametrize(("ends", "branches"), [("[]", 2), ("[)", 1)])
def test_an_open_end_rules_out_the_tie(ends, branches):
    assert len(ds.explore(echo(), inputs=jobs(ds.between(1, 2, ends=ends), 2)).branches) == branches


def test_the_horizon_is_an_inclusive_comparison():
    tree = ds.explore(echo(), inputs=jobs(ds.between(1, 3)), until=2)
    assert [(conditions(it), story(it), it.time) for it in tree.branches] == [
        (["jobs[0] <= 2"], [("a", "[1, 2]")], 2),
        (["jobs[0] > 2"], [], 2),
    ]


def test_timers_that_are_cancelled_or_past_the_horizon_cause_no_fork():
    @ds.atomic
    async def guarded(jobs: ds.In[object]):
        with ds.move_on_after(ds.between(2.5, 9)), ds.move_on_after(ds.between(2.5, 9)):
            await jobs.receive()

    inputs = jobs(ds.between(1, 2), ds.between(11, 13), ds.between(11, 13))
    assert len(ds.explore(guarded(), inputs=inputs, until=10).branches) == 1


def test_correlated_inputs_allow_no_impossible_branch():
    start = ds.between(1, 9, name="start")
    (branch,) = ds.explore(echo(), inputs=jobs(start + 1, start, start)).branches
    assert story(branch) == [("b", "[1, 9]"), ("c", "[1, 9]"), ("a", "[2, 10]")]
    assert list(branch.measurements) == ["start"]


def test_a_models_own_comparison_forks_and_is_located():
    @ds.atomic
    async def judge(out: ds.Out[str]):
        await ds.sleep(ds.between(2, 3))
        await ds.sleep(ds.between(2, 3, name="more"))
        out.send("quick" if ds.now() < 4.5 else "slow")

    quick, slow = ds.explore(judge()).branches
    assert story(quick) + story(slow) == [("quick", "[4, 4.5)"), ("slow", "[4.5, 6]")]
    assert conditions(slow) == ["judge.delay[0] + judge.more[0] >= 4.5"]
    (fork,) = slow.forks
    with open(fork.file) as source:
        assert "ds.now() < 4.5" in source.readlines()[fork.line - 1]
    assert (fork.model, str(fork.time)) == ("judge", "[4, 6]")
    assert [it.replay().outputs[0].value for it in (quick, slow)] == ["quick", "slow"]


def test_rounding_forks_once_for_each_result():
    @ds.atomic
    async def rounder(out: ds.Out[int]):
        out.send(round(ds.between(0.5, 2.5)))

    found = {
        (it.outputs[0].value, str(it.measurements["rounder.delay[0]"]))
        for it in ds.explore(rounder()).branches
    }
    assert found == {(0, "0.5"), (1, "(0.5, 1.5)"), (2, "[1.5, 2.5)"), (2, "2.5")}


def test_the_tree_shares_outputs_and_gives_them_their_whole_range():
    @attrs.frozen
    class Stamped:
        at: object

    @ds.atomic
    async def stamper(jobs: ds.In[object], done: ds.Out[object]):
        await jobs.receive()
        done.send(Stamped(ds.now()))
        done.send(ds.now() < 2)

    tree = ds.explore(stamper(), inputs=jobs(ds.between(1, 4), 9))
    assert tree.root.outputs == []  # both messages are delivered after the comparison
    assert [str(it.outputs[0].value.at) for it in tree.root.children] == ["[1, 2)", "[2, 4]"]

    tree = ds.explore(models.processor(service=1), inputs=jobs(ds.between(1, 4)), until=3)
    assert [it.branch for it in tree.root.children[0].children] == tree.branches[:2]
    tree = ds.explore(echo(), inputs=jobs(ds.between(1, 2), ds.between(3, 5), 4))
    assert [(it.value, str(it.time)) for it in tree.root.outputs] == [("a", "[1, 2]")]
    assert [len(it.outputs) for it in tree.root.children] == [2, 2, 2]


def test_a_witness_brings_the_seed():
    @ds.atomic
    async def noisy(out: ds.Out[float]):
        await ds.sleep(ds.between(1, 2))
        out.send(ds.rng().random())

    (branch,) = ds.explore(noisy()).branches
    assert ds.run(noisy(), inputs=branch.witness).outputs[0].value == branch.outputs[0].value


def test_stop_and_outside_work_as_usual():
    @ds.atomic
    async def quitter(jobs: ds.In[object], done: ds.Out[object]):
        job = await jobs.receive()
        async with ds.outside():
            await trio.lowlevel.checkpoint()
        done.send(job)
        ds.stop()

    tree = ds.explore(quitter(), inputs=jobs(ds.between(1, 3), 2, ds.between(4, 9)), until=5)
    assert [(story(it), str(it.time)) for it in tree.branches] == [
        ([("a", "[1, 2)")], "[1, 2)"),
        ([("a", "2")], "2"),
        ([("b", "2")], "2"),
    ]


def test_it_works_inside_another_event_loop():
    async def main():
        return ds.explore(light(), inputs=presses((1, 3), (7, 9)), until=60).possible(
            "light.colour", 10
        )

    assert asyncio.run(main()) == ["orange", "white"]


def test_jitter_and_order():
    inputs = jobs(0.05, 1, 1.1)
    tree = ds.explore(echo(), inputs=inputs, jitter=0.1)
    assert [str(it) for it in tree.measurements.values()] == ["[0, 0.15]", "[0.9, 1.1]", "[1, 1.2]"]
    assert len(tree.outcomes) == 2
    assert len(ds.explore(echo(), inputs=inputs, jitter=0.1, in_order=True).outcomes) == 1


def test_thousands_of_inputs_are_no_burden_where_few_overlap():
    inputs = [(time, "jobs", time) for time in [*range(1, 2000), 1000.1]]
    tree = ds.explore(echo(), inputs=inputs, jitter=0.1)
    assert [len(branch.outputs) for branch in tree.branches] == [2000] * 3
    assert tree.branches[2].replay().outputs[999].value == 1000.1


def test_a_long_chain_of_overlapping_inputs_takes_little_memory():
    inputs = [(time, "jobs", time) for time in range(1, 401)]
    tracemalloc.start()
    tree = ds.explore(echo(), inputs=inputs, jitter=0.6, in_order=True, max_branches=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(tree.branches[0].forks) == 399
    assert peak < 100e6  # a full matrix of bounds at each fork would take ten times that


class TestLimits:
    inputs = jobs(*[ds.between(1, 2) for _ in range(4)])

    def test_branches(self):
        tree = ds.explore(echo(), inputs=self.inputs, max_branches=74)
        assert (len(tree.branches), tree.complete, tree.limits) == (74, False, ("max_branches",))
        assert "partial" in repr(tree)
        assert ds.explore(echo(), inputs=self.inputs, max_branches=75).complete
        assert ds.explore(echo(), inputs=self.inputs, max_branches=2).root.has_unexplored

    def test_depth(self):
        tree = ds.explore(echo(), inputs=self.inputs, max_depth=1)
        assert len(tree.branches) == 15  # the sets of inputs that can come first
        assert [it.cut for it in tree.branches].count(None) == 5
        assert tree.limits == ("max_depth",)

    def test_depth_inside_a_model_that_would_never_stop(self):
        cleaned = []

        @ds.atomic
        async def halver():
            time = ds.between(0, 1)
            try:
                while not time > 0.5:
                    time *= 2
            finally:
                cleaned.append(True)

        tree = ds.explore(halver(), max_depth=5)
        assert [it.cut for it in tree.branches] == ["max_depth", *[None] * 5]
        assert len(cleaned) >= 6

    def test_instants(self):
        tree = ds.explore(light(), inputs=presses((1, 3)), max_instants=10)
        assert tree.limits == ("max_instants",)
        assert len(tree.branches[0].states["light.colour"]) == 11

    def test_uncertain_durations(self, monkeypatch):
        monkeypatch.setattr("devsio.study.exploration.running.MAX_DELAYS", 30)
        tree = ds.explore(models.Generator(ds.between(1, 2)))
        assert (tree.limits, str(tree.branches[0].time)) == (("delays",), "[30, 60]")


class TestFailures:
    @staticmethod
    @ds.atomic
    async def impatient(jobs: ds.In[object]):
        with ds.fail_after(2):
            await jobs.receive()

    def test_one_is_raised_with_its_witness(self):
        with pytest.raises(ds.ModelError) as caught:
            ds.explore(self.impatient(), inputs=jobs(ds.between(1, 3)))
        assert "if jobs[0] > 2, as with jobs[0] = 2.5" in caught.value.__notes__[-1]
        with pytest.raises(ds.ModelError, match="deadline"):
            ds.run(self.impatient(), inputs=caught.value.witness)

    def test_they_can_be_kept(self):
        tree = ds.explore(self.impatient(), inputs=jobs(ds.between(1, 3)), errors="keep")
        (failed,) = tree.failures
        assert isinstance(failed.error.__cause__, ds.TooSlowError)
        assert tree.check(lambda branch: True).branch is failed

    def test_a_delay_that_can_be_negative(self):
        tree = ds.explore(models.Generator(ds.between(-1, 1)), errors="keep", max_depth=2)
        assert conditions(tree.failures[0]) == ["Generator.delay[0] <= 0", "Generator.delay[0] < 0"]

    def test_zeno_behaviour_on_one_branch(self):
        @ds.atomic
        async def spinner():
            await ds.sleep(ds.between(1, 3, name="a_rather_long_name"))
            while ds.now() > 2:
                await ds.sleep(0)

        tree = ds.explore(spinner(), errors="keep", max_rounds=20)
        assert [type(it.error) for it in tree.branches] == [type(None), ds.ZenoError]


def swallowed(time):
    try:
        return float(time)
    except Exception:
        return 0


@pytest.mark.parametrize(
    ("misuse", "deed"),
    [
        (lambda time: float(time), "takes float"),
        (lambda time: math.exp(time), "takes float"),
        (lambda time: time * time, "multiplies"),
        (lambda time: time / time, "divides"),
        (lambda time: 1 / time, "divides"),
        (lambda time: time**2, "power"),
        (lambda time: {time: 1}, "key"),
        (lambda time: time.high, "bounds"),
        (lambda time: ds.Time(time), "cannot take"),
        (lambda time: time.real, "cannot take"),
        (lambda time: time + ds.exact.pi, "do not mix"),
        (swallowed, "takes float"),
    ],
)
def test_what_needs_one_number_is_an_error_that_names_the_line(misuse, deed):
    @ds.atomic
    async def careless():
        await ds.sleep(ds.between(1, 2))
        misuse(ds.now())

    line = misuse.__code__.co_firstlineno + 2 * (misuse is swallowed)
    with pytest.raises(ds.DevsioError, match=rf"test_exploring.py, line {line} .*{deed}") as caught:
        ds.explore(careless(), errors="keep")
    assert ds.UncertainTimeError in (type(caught.value), type(caught.value.__cause__))


def test_irrational_and_uncertain_times_do_not_mix():
    with pytest.raises(ds.TimeError, match="do not mix"):
        ds.explore(echo(), inputs=jobs(ds.between(3, 4), ds.exact.pi))


@pytest.mark.parametrize("leak", ["duration", "message", "comparison", "ending", "late"])
def test_a_model_that_differs_on_replay_is_detected(leak):
    runs, rng = itertools.count(), random.Random(1)

    @ds.atomic
    async def leaky(jobs: ds.In[object], done: ds.Out[object]):
        run = next(runs)
        await ds.sleep(rng.random() if leak == "duration" else 0.5)
        done.send({"id": [run]} if leak == "message" or (leak == "late" and run > 2) else None)
        await jobs.receive()
        if leak == "comparison":
            done.send(ds.now() < 100 + run)
        if leak == "ending" and run:
            ds.stop()

    with pytest.raises(ds.NotDeterministicError, match="went another way at t="):
        ds.explore(leaky(), inputs=jobs(ds.between(1, 3), 2))


def test_new_objects_in_messages_do_not_count_as_a_difference():
    class Job:
        def __init__(self):
            self.me, self.token, self.size = self, object(), math.nan

    @ds.atomic
    async def maker(jobs: ds.In[object], done: ds.Out[object]):
        done.send(Job())

    tree = ds.explore(maker(), inputs=jobs(ds.between(1, 3), 2))
    assert (len(tree.branches), len(tree.outcomes), len(tree.possible("done", 1))) == (3, 1, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": [(1, "job", None)]}, r"inputs\[0\].*Did you mean 'jobs'"),
        ({"inputs": [(1, "jobs")]}, "each input is"),
        ({"inputs": jobs("soon")}, r"inputs\[0\].*not a time"),
        ({"inputs": jobs(ds.between(0, error=1))}, "before the start"),
        ({"inputs": jobs(ds.between(1, 2, name="t"), ds.between(1, 2, name="t"))}, "named 't'"),
        ({"inputs": jobs(5, ds.between(1, 2)), "in_order": True}, "cannot come after"),
        ({"inputs": jobs(1), "jitter": -1}, "jitter"),
        ({"inputs": jobs(1), "replay": "run.jsonl"}, "its own inputs"),
        ({"until": ds.between(1, 2)}, "one time"),
        ({"until": -1}, "before the start"),
        ({"max_branches": 0}, "at least 1"),
        ({"errors": "ignore"}, "'raise' or 'keep'"),
        ({"seed": "x"}, "whole number"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(ds.DevsioError, match=message):
        ds.explore(echo(), **options)
