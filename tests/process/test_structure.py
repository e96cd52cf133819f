import sys

import pytest
import trio
from hypothesis import given
from hypothesis import strategies as st

import devsio as ds
from tests.kernel.helpers import at, chain, echo, outputs, ticker


def around(manager, *others):
    top = ds.Coupled("top", inputs=["inp"], outputs=["out"])
    for model in (ds.atomic(manager)(), *others):
        top.add(model)
    return top


def test_a_worker_for_each_job():
    @ds.atomic
    async def worker(inp: ds.In, out: ds.Out):
        job = await inp.receive()
        await ds.sleep(job)
        out.send(job)
        ds.structure().remove(ds.structure().me)

    async def boss(out: ds.Out):
        for job in (5, 1, 2):
            await ds.sleep(1)
            async with ds.structure() as net:
                hired = net.add(chain(echo()) if job == 2 else worker())
                net.connect(net.me.out, hired.inp)
                net.connect(hired.out, net["out"])
            out.send(job)
            net.disconnect(net.me.out, hired.inp)
        await ds.sleep(10)
        assert list(net.models) == ["boss", "top"]

    top = around(boss)
    for _ in range(2):
        assert outputs(top) == [(3, 1), (3, 2), (6, 5)]
    assert (list(top.models), top.couplings) == (["boss"], [])


def test_a_removed_model_is_cleaned_up_and_its_messages_accounted_for():
    @ds.atomic
    async def victim(inp: ds.In, out: ds.Out):
        try:
            async with ds.open_nursery() as nursery:
                nursery.start_soon(ds.sleep, 1000)
        finally:
            out.send("farewell")

    async def manager(inp: ds.In, out: ds.Out):
        await inp.receive()
        out.send("under way")
        ds.structure().remove("top")

    top = around(manager, nested := chain(victim()))
    top.connect(top.inp, nested.inp)
    top.connect(top.inp, top.models["manager"].inp)
    top.connect(top.models["manager"].out, nested.inp)
    top.connect(nested.out, top.out)
    result = ds.run(top, inputs=at((2, "unread"), (3, "no route")))
    assert (result.outputs, result.time) == ([(2, "out", "farewell")], 3)
    assert result.unread == {"top.top.victim.inp": 1}
    assert result.discarded == {"top.manager.inp": 1, "top.top.victim.inp": 1}


async def test_added_models_are_trio_tasks_and_traced():
    async def manager():
        await ds.sleep(1)
        ds.structure().remove("echo")
        ds.structure().add(ticker(1), name="echo")

    trace = []
    async with ds.open_simulation(around(manager, echo()), trace=trace.append) as sim:
        await sim.run(2)
        await sim.run(2)
        assert [task.name for task in sim.nursery.child_tasks] == ["top.echo"]
    steps = [(step.time, step.kind) for step in trace if step.path == "top.echo"]
    assert steps == [(0, "start"), (1, "start"), (2, "internal")]


def test_a_change_inside_a_nested_model_reaches_outer_senders():
    class Opener(ds.Atomic):
        def initial(self):
            return 2.5

        def time_advance(self, state):
            return state

        def internal(self, state):
            net = ds.structure()
            net.connect(net["inp"], net["out"], translate=str)
            return "inf"

    gate = ds.Coupled("gate", inputs=["inp"], outputs=["out"])
    gate.add(Opener())
    assert outputs(chain(ticker(1), chain(gate)), until=4) == [(3, "1"), (4, "1")]

    top = chain(gate, other := ds.Coupled("back", inputs=["inp"], outputs=["out"]))
    other.connect(other.inp, other.out)
    top.connect(other.out, gate.inp)
    with pytest.raises(ds.CouplingError, match="loop"):
        ds.run(top)


@given(st.lists(st.lists(st.tuples(st.booleans(), st.integers(0, 3)), max_size=4), max_size=8))
def test_random_changes_deliver_to_exactly_the_models_present(rounds):
    expected = []

    async def manager(out: ds.Out):
        present = {}
        for number, changes in enumerate(rounds):
            async with ds.structure() as net:
                for nested, key in changes:
                    if key in present:
                        net.remove(present.pop(key))
                    else:
                        present[key] = net.add(chain(echo()) if nested else echo(), f"m{key}")
                        net.connect(net.me.out, present[key].inp)
                        net.connect(present[key].out, net["out"], lambda n, key=key: (n, key))
            out.send(number)
            expected.extend((number, (number, key)) for key in present)
            await ds.sleep(1)

    assert outputs(around(manager)) == expected


def test_the_work_of_a_change_does_not_grow_with_the_network():
    def calls_for_changes(size):
        calls = []

        async def manager(out: ds.Out):
            for change in range(21):
                if change == 1:  # the first change indexes the couplings
                    sys.setprofile(lambda *event: calls.append(None))
                async with ds.structure() as net:
                    extra = net.add(echo(), name="extra")
                    net.connect(net["inp"], extra.inp)
                async with ds.structure() as net:
                    net.remove(extra)
            sys.setprofile(None)

        top = around(manager)
        for _ in range(size):
            top.connect(top.inp, top.add(echo()).inp)
        ds.run(top)
        return len(calls)

    assert calls_for_changes(3000) < 1.5 * calls_for_changes(3)


@pytest.mark.parametrize(
    ("fault", "advice"),
    [
        (lambda net: net.remove("ecko"), "Did you mean 'echo'"),
        (lambda net: net.add(echo(), name="echo"), "already"),
        (lambda net: net.disconnect(net["inp"], net["out"]), "not coupled"),
        (lambda net: net.connect(net["inp"], echo().inp), "not in 'top'"),
    ],
)
def test_faults_are_raised_at_the_call(fault, advice):
    async def manager():
        with pytest.raises(ds.CouplingError, match=advice):
            fault(ds.structure())
        await ds.sleep(1)

    assert ds.run(around(manager, echo())).time == 1


def test_successive_unnamed_models_draw_different_numbers():
    drawn = set()

    @ds.atomic
    async def visitor():
        drawn.add(ds.rng().random())

    async def manager():
        for _ in range(5):
            async with ds.structure() as net:
                guest = net.add(visitor())
            net.remove(guest)

    ds.run(around(manager))
    assert len(drawn) == 5


def test_the_top_model_has_no_structure_around_it():
    @ds.atomic
    async def alone():
        ds.structure()

    with pytest.raises(ds.ModelError, match=r"Add it to a ds\.Coupled"):
        ds.run(alone())


async def test_a_run_cancelled_while_a_new_model_starts_can_be_taken_up_again():
    pause, go_on = trio.CancelScope(), trio.Event()

    @ds.atomic
    async def newcomer(out: ds.Out):
        async with ds.outside():
            pause.cancel()
            await go_on.wait()
        out.send("started")

    async def manager():
        await ds.sleep(1)
        net = ds.structure()
        for _ in range(2):
            net.connect(net.add(newcomer()).out, net["out"])
        await ds.sleep(5)

    async with ds.open_simulation(around(manager)) as sim:
        with pause:
            await sim.run()
        assert pause.cancelled_caught
        assert sim.next_time == 1
        go_on.set()
        result = await sim.run()
    assert [(time, value) for time, _, value in result.outputs] == [(1, "started")] * 2


def test_models_that_add_models_for_ever_as_they_start_are_a_zeno_error():
    async def breeder(left=1000):
        if left:
            ds.structure().add(ds.atomic(breeder)(left - 1))

    with pytest.raises(ds.ZenoError, match="changed the structure more than 20 times"):
        ds.run(around(breeder), max_rounds=20)
