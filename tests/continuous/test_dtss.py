import copy
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import devsio as ds
from devsio.formalisms.dtss import AlgebraicLoopError, Mealy, Memoryless, Moore, Network, delay
from tests.continuous.support import sent, watch


def values(result, port="y"):
    return [value for _, value in sent(result, port)]


def counter(**options):
    return Moore(lambda n: n + 1, **options)


def wire(name="wire", **options):
    net = Network(name, inputs=["u"], outputs=["y"], **options)
    net.connect(net.u, net.y)
    return net


def around(block):
    net = Network("inner", inputs=["u"], outputs=["y"])
    net.add(block, name="block")
    net.connect(net.u, block.u)
    net.connect(block.y, net.y)
    return net


@pytest.mark.parametrize("step", [0.1, "1/3", "250ms"])
def test_steps_are_exact(step):
    result = ds.run(counter(step=step), until=ds.Time(step) * 300)
    assert sent(result, "y") == [(ds.Time(step) * k, k) for k in range(301)]


def test_the_three_kinds_sample_and_hold_their_inputs():
    inputs = [(0, "u", 1), (1.5, "u", 9), (1.75, "u", 2), (3, "u", 5)]

    def run(block):
        return values(ds.run(block, until=4, inputs=inputs))

    assert run(Memoryless(lambda u: u, step=1)) == [1, 1, 2, 5, 5]
    assert run(Moore(lambda total, u: total + u, step=1)) == [0, 1, 2, 4, 9]
    assert run(Mealy(lambda q, u: q + u, lambda q, u: q + u, step=1)) == [1, 2, 4, 9, 14]


def test_an_input_in_a_late_round_still_belongs_to_its_step():
    @ds.atomic
    async def dawdler(out: ds.Out):
        await ds.sleep(1)
        for _ in range(5):
            await ds.sleep(0)
        out.send(7)

    top = ds.Coupled("top", outputs=["moore", "direct"])
    source = top.add(dawdler())
    for block, port in ((delay(step=1), top.moore), (Memoryless(lambda u: u, step=1), top.direct)):
        top.connect(source.out, top.add(block).u)
        top.connect(block.y, port)
    result = ds.run(top, until=2)
    assert values(result, "moore") == [0, 0, 7]
    assert sent(result, "direct") == [(0, 0), (1, 0), (1, 7), (2, 7)]


def test_a_continuous_input_is_sampled_between_its_messages():
    result = ds.run(delay(step=1), until=3, inputs=[(0, "u", ds.qss.Segment(1, 2))])
    assert values(result) == [0, 1, 3, 5]


def accumulator(back):
    net = Network("net", outputs=["y"], step=1)
    add = net.add(Memoryless(lambda u: u + 1), name="add")
    net.add(back, name="back")
    net.connect(add.y, back.u)
    net.connect(back.y, net.y)
    net.connect(back.y, add.u)
    return net


@pytest.mark.parametrize("back", [delay, lambda: around(delay()), lambda: around(around(delay()))])
def test_a_loop_through_a_delay_counts(back):
    assert sent(ds.run(accumulator(back()), until=4), "y") == [(k, k) for k in range(5)]


@pytest.mark.parametrize(
    ("back", "members"),
    [
        (lambda: Memoryless(lambda u: u), {"add", "back"}),
        (lambda: Mealy(lambda q, u: u, lambda q, u: q), {"add", "back"}),
        (lambda: around(Memoryless(lambda u: u)), {"add", "back.block"}),
        (wire, {"add"}),
    ],
)
def test_an_algebraic_loop_is_refused_with_its_members(back, members):
    with pytest.raises(AlgebraicLoopError) as caught:
        accumulator(back())
    assert isinstance(caught.value, ds.CouplingError)
    assert set(caught.value.members) == members
    assert all(member in str(caught.value) for member in members)


def test_a_loop_is_named_in_order_and_the_refused_wire_is_not_kept():
    net = Network("net", outputs=["y"], step=1)
    a, b, c = (net.add(Memoryless(lambda u: u + 1), name=name) for name in "abc")
    net.connect(a.y, b.u)
    net.connect(b.y, c.u)
    net.connect(c.y, net.y)
    with pytest.raises(AlgebraicLoopError, match="a -> b -> c -> a"):
        net.connect(c.y, a.u)
    assert values(ds.run(net, until=0)) == [3]


def test_a_loop_closed_later_inside_a_member_is_refused_at_the_start():
    inner = Network("inner", inputs=["u"], outputs=["y"])
    net = accumulator(inner)
    inner.connect(inner.u, inner.y)
    with pytest.raises(ds.ModelError, match="algebraic loop"):
        ds.run(net, until=1)


def test_mixed_rates_meet_exactly():
    net = Network("net", outputs=["y"])
    fast, slow = net.add(counter(step=0.1)), net.add(counter(step="1/3"))
    pair = net.add(Memoryless(lambda a, b: (a, b), step=0.25, offset=0.5))
    net.connect(fast.y, pair.a)
    net.connect(slow.y, pair.b)
    net.connect(pair.y, net.y)
    moments = [Fraction(k, 4) for k in range(2, 41)]
    expected = [(t, (int(t * 10), int(t * 3))) for t in moments]
    assert sent(ds.run(net, until=10), "y") == expected


@settings(max_examples=25)
@given(st.lists(st.integers(-9, 9), min_size=1, max_size=12), st.permutations(range(4)))
def test_a_filter_matches_scipy_in_whatever_order_it_is_built(signal_in, order):
    net = Network("filter", inputs=["x"], outputs=["y"], step=0.1)
    blocks = old_x, old_y, ahead, total = (
        delay(),
        delay(),
        Memoryless(lambda x, old: 2 * x + old),
        Memoryless(lambda x, old: x + old / 2),
    )
    for index in order:
        net.add(blocks[index])
    for source, targets in (
        (net.x, [old_x.u, ahead.x]),
        (old_x.y, [ahead.old]),
        (ahead.y, [total.x]),
        (old_y.y, [total.old]),
        (total.y, [old_y.u, net.y]),
    ):
        for target in targets:
            net.connect(source, target)
    inputs = [(k / 10, "x", x) for k, x in enumerate(signal_in)]
    result = ds.run(copy.deepcopy(net), until=inputs[-1][0], inputs=inputs)
    assert values(result) == list(signal.lfilter([2, 1], [1, -0.5], signal_in))


def test_a_digital_controller_on_a_continuous_plant():
    top = ds.Coupled("top", outputs=["y"])
    plant = top.add(ds.qss.System({"x": "u"}, {"x": 1}, inputs={"u": 0.0}, quantum=1e-9))
    control = top.add(Memoryless(lambda x: -x, step=0.5))
    top.connect(plant.x, control.x)
    top.connect(control.y, plant.u)
    top.connect(control.y, top.y)
    drive = dict(sent(ds.run(top, until=2), "y"))
    assert list(drive.values()) == pytest.approx([-(0.5**k) for k in range(5)], abs=1e-7)


def test_several_outputs_arrays_and_probes():
    block = Moore(
        lambda z, gain: z * gain,
        lambda z: (z[0], z),
        initial=np.ones(2),
        inputs={"gain": 2},
        outputs=["first", "all"],
        step=1,
    )
    assert values(ds.run(block, until=2), "first") == [1, 2, 4]
    counts = [0, 0, 1, 1, 2]
    assert watch(accumulator(delay()), 2, 0.5)[1] == {"y": counts, "back_state": counts}
    assert watch(counter(step=1), 1, 1)[1] == {"y": [0, 1], "state": [0, 1]}


def test_an_input_wired_to_an_output_is_sampled():
    result = ds.run(wire(step=1), until=2, inputs=[(0.5, "u", 4)])
    assert sent(result, "y") == [(0, 0), (1, 4), (2, 4)]


def test_a_state_changed_in_place_does_not_leak_into_the_next_run():
    block = Moore(lambda seen: seen.append(0) or seen, len, initial=[], step=1)
    assert values(ds.run(block, until=2)) == values(ds.run(block, until=2)) == [0, 1, 2]


def test_the_trace_shows_the_states(capsys):
    ds.run(accumulator(delay()), until=3, trace=True)
    assert "back=3" in "".join(capsys.readouterr())


def test_faults_in_building():
    net = Network("net", step=1)
    a, b, c = (net.add(delay()) for _ in range(3))
    net.connect(a.y, c.u)
    for mistake, message in (
        (lambda: net.connect(b.y, c.u), "has a source already"),
        (lambda: net.connect(c.u, b.y), "cannot be the source"),
        (lambda: net.connect(delay().y, b.u), "not in 'net'"),
        (lambda: net.add(ds.signals.gain(1)), "ds.Coupled"),
        (lambda: net.add(net), "cannot contain itself"),
        (lambda: delay(step=0), "step must be"),
        (lambda: delay(offset=-1), "offset must be"),
        (lambda: Moore(5), "takes functions"),
        (lambda: Moore(lambda q, u: q, lambda q, u: u), "Mealy"),
        (lambda: Mealy(lambda q, a, b: q, lambda q, b, a: a), "in the order a, b"),
    ):
        with pytest.raises(ds.DevsioError, match=message):
            mistake()


def test_faults_in_a_run_name_the_block():
    with pytest.raises(ds.ModelError, match="has no step"):
        ds.run(counter(), until=1)
    with pytest.raises(ds.ModelError, match="a tuple of 2"):
        ds.run(counter(outputs=["a", "b"], step=1), until=1)
    with pytest.raises(ds.ModelError) as caught:
        ds.run(accumulator(Moore(lambda q, u: 1 / 0)), until=1)
    assert "'back'" in caught.value.__cause__.__notes__[0]
