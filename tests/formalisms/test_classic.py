import itertools
import math
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

import devsio as ds
from examples.classic_pipeline import Processor, pipeline
from examples.turing_machine import machine
from tests.formalisms.helpers import fails, fed, last, printed, sent

JOBS = fed("jobs", (0, "a"), (1, "b"), (2, "c"))


class Switch(ds.classic.Atomic):
    inputs = ("in", "in1")
    outputs = ("out", "out1")

    def initial(self):
        return False, None, math.inf

    def time_advance(self, state):
        return state[2]

    def output(self, state):
        straight, (port, job), _ = state
        yield ("out" if (port == "in") == straight else "out1"), job

    def internal(self, state):
        return state[0], None, math.inf

    def receive(self, state, elapsed, port, value):
        flag, held, left = state
        return (flag, held, left - elapsed) if held else (not flag, (port, value), 1)


class Once(ds.Atomic):
    """Sends its label at `time`, unless a message comes first."""

    inputs = ("stop",)
    outputs = ("out",)

    def __init__(self, label, time=1):
        self.label, self.time = label, time

    def initial(self):
        return self.time

    def time_advance(self, state):
        return state

    def output(self, state):
        return [("out", self.label)]

    def internal(self, state):
        return math.inf

    def external(self, state, elapsed, bag):
        return math.inf


def gathered(name, models, select=None):
    net = ds.classic.Coupled(name, inputs=["stop"], outputs=["out"], select=select)
    for label, model in models.items():
        net.connect(net.add(model, name=label).out, net.out)
        net.connect(net.stop, model.stop)
    return net


def test_pipeline_keeps_every_job_when_downstream_goes_first():
    assert sent(pipeline(["p2", "p1", "p0"]), inputs=JOBS) == [(3, "a"), (4, "b"), (5, "c")]


@pytest.mark.parametrize("select", [None, ["p0", "p1", "p2"], min])
def test_pipeline_loses_a_job_when_upstream_goes_first(select):
    assert sent(pipeline(select), inputs=JOBS) == [(3, "a"), (5, "c")]


def test_switch_network_alternates_between_two_slow_processors():
    net = ds.classic.Coupled("net", inputs=["jobs"], outputs=["done"])
    switch = net.add(Switch())
    net.connect(net.jobs, switch["in"])
    for port in switch.outputs:
        processor = net.add(Processor(3))
        net.connect(switch[port], processor.jobs)
        net.connect(processor.done, net.done, translate=lambda job, port=port: (job, port))
    jobs = fed("jobs", (0, "a"), (0.5, "ignored"), (2, "b"), (4, "c"))
    assert sent(net, inputs=jobs) == [(4, ("a", "out")), (6, ("b", "out1")), (8, ("c", "out"))]


def test_turing_machine_follows_its_table():
    assert sent(machine()) == [(7, None)]
    assert last(machine(), "tape.cells") == [1, 1, 0, 1]
    assert last(machine(), "tape.head") == 3


def test_busy_beaver_of_three_states_halts_at_step_21():
    table = {
        ("A", 0): ("B", +1, 1),
        ("A", 1): ("H", +1, 1),
        ("B", 0): ("B", -1, 1),
        ("B", 1): ("C", +1, 0),
        ("C", 0): ("C", -1, 1),
        ("C", 1): ("A", -1, 1),
    }
    assert sent(machine(table, [0])) == [(2 * 21 - 1, None)]


def test_each_level_has_its_own_select():
    inner = gathered("inner", {"a": Once("a"), "b": Once("b")}, select=max)
    outer = gathered("outer", {"c": Once("c"), "inner": inner}, select=["inner"])
    assert [label for _, label in sent(outer)] == ["b", "a", "c"]


@pytest.mark.parametrize(("select", "heard"), [(["c"], ["c"]), (["inner"], ["a", "c"])])
def test_a_selected_sender_reaches_a_nested_network_before_its_due_event(select, heard):
    inner, sender = gathered("inner", {"a": Once("a")}), Once("c")
    outer = gathered("outer", {"c": sender, "inner": inner}, select)
    outer.connect(sender.out, inner.stop)
    assert [label for _, label in sent(outer)] == heard


def test_select_is_asked_only_about_ties_and_once_for_each():
    asked = []
    models = {label: Once(label, time) for label, time in zip("abcd", [1, 2, 2, 2], strict=True)}
    sent(gathered("net", models, lambda due: asked.append(due) or due[-1]))
    assert asked == [["b", "c", "d"], ["b", "c"]]


@given(
    st.lists(st.integers(0, 12), max_size=8), st.lists(st.integers(1, 3), min_size=1, max_size=4)
)
def test_downstream_first_equals_parallel_devs(times, services):
    names = [f"p{i}" for i in range(len(services))]
    runs = []
    for kind, extra in (ds.Coupled, {}), (ds.classic.Coupled, {"select": names[::-1]}):
        line = kind("line", inputs=["jobs"], outputs=["done"], **extra)
        stages = [line.add(Processor(s), name=n) for n, s in zip(names, services, strict=True)]
        line.connect(line.jobs, stages[0].jobs)
        for one, following in itertools.pairwise(stages):
            line.connect(one.done, following.jobs)
        line.connect(stages[-1].done, line.done)
        runs.append(sent(line, inputs=[(t, "jobs", i) for i, t in enumerate(sorted(times))]))
    assert runs[0] == runs[1]


def test_a_bag_arrives_one_message_at_a_time_with_internal_events_between():
    net = ds.classic.Coupled("net", inputs=["jobs"], outputs=["done"])
    instant = net.add(Processor(0))
    net.connect(net.jobs, instant.jobs)
    net.connect(instant.done, net.done)
    bag = fed("jobs", (1, "a"), (1, "b"), (1, "c"))
    assert sent(net, inputs=bag) == [(1, "a"), (1, "b"), (1, "c")]


def test_it_couples_with_async_models_and_its_output_meets_a_deadline():
    @ds.atomic
    async def client(ask: ds.Out, answer: ds.In, verdict: ds.Out):
        ask.send("job")
        verdict.send((await ds.wait(answer, timeout=3)).confluent)

    top = ds.Coupled("top", outputs=["verdict"])
    line, user = top.add(pipeline()), top.add(client())
    top.connect(user.ask, line.jobs)
    top.connect(line.done, user.answer)
    top.connect(user.verdict, top.verdict)
    assert list(top.models) == ["line", "client"]
    assert sent(top) == sent(top) == [(3, True)]


def test_a_network_can_be_explored_over_uncertain_inputs():
    inputs = [(0, "jobs", "a"), (ds.between(0.5, 1.5), "jobs", "b")]
    branches = ds.explore(pipeline(), inputs=inputs, until=20).branches
    assert {"".join(event.value for event in branch.outputs) for branch in branches} == {"a", "ab"}


def test_a_network_can_be_pickled():
    assert sent(pickle.loads(pickle.dumps(pipeline())), inputs=JOBS)[-1] == (5, "c")


def test_an_endless_exchange_is_a_zeno_error():
    net = ds.classic.Coupled("net", inputs=["jobs"])
    a, b = net.add(Processor(0)), net.add(Processor(0))
    for source, target in (net.jobs, a.jobs), (a.done, b.jobs), (b.done, a.jobs):
        net.connect(source, target)
    with pytest.raises(ds.ZenoError):
        ds.run(net, inputs=JOBS, max_rounds=100)


def test_faults_are_named():
    net = pipeline()
    with pytest.raises(ds.CouplingError, match="beside the network"):
        net.add(ds.Coupled("parallel"))
    with pytest.raises(ds.CouplingError, match="itself"):
        gathered("outer", {}).add(inner := gathered("inner", {})).add(inner)
    fails(pipeline(["p3"]), "no component 'p3'")
    fails(pipeline(lambda due: 0), "one of the names", inputs=JOBS)
    fails(gathered("net", {"early": Once("a", -1)}), "'early' is -1")
    with pytest.raises(ds.ModelError) as caught:
        ds.run(machine(cells=[0, 0, 0]))
    assert caught.value.__cause__.__notes__ == ["in the component 'control' of 'machine'"]


def test_examples(capsys):
    assert printed("classic_pipeline", capsys) == [
        "downstream first: a at 3, b at 4, c at 5",
        "upstream first: a at 3, c at 5",
    ]
    assert printed("turing_machine", capsys) == [
        "halted at 7 with the tape [1, 1, 0, 1] and the head on cell 3"
    ]
