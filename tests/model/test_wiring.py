import copy
import inspect
import pickle
from typing import Any, Protocol

import attrs
import pytest

import devsio as ds
from tests.kernel.helpers import at, chain, echo, outputs, ticker


def wire():
    model = ds.Coupled("wire", inputs=["inp"], outputs=["out"])
    model.connect(model.inp, model.out)
    return model


def typed(sent, accepted):
    async def model(inp: ds.In[accepted], out: ds.Out[sent]):
        pass

    return ds.atomic(model)()


@pytest.mark.parametrize(
    ("fault", "advice"),
    [
        (lambda top, a, b: top.connect(a.inp, b.inp), "a.inp is an input"),
        (lambda top, a, b: top.connect(a.out, b.out), "b.out is an output"),
        (lambda top, a, b: top.connect(top.out, a.inp), "top.out is an output"),
        (lambda top, a, b: top.connect(a.out, top.inp), "top.inp is an input"),
        (lambda top, a, b: top.connect(a.otu, b.inp), "Did you mean 'out'"),
        (lambda top, a, b: top["imp"], "Did you mean 'inp'"),
        (lambda top, a, b: top.connect(a.out, echo().inp), "not in 'top'"),
        (lambda top, a, b: top.connect(a.out, a.inp), "directly to itself"),
        (lambda top, a, b: top.connect(a, b), "takes two ports"),
        (lambda top, a, b: top.connect(a.out, b.inp, translate=3), "plain function"),
        (lambda top, a, b: top.add(echo(), name="a"), "called 'a' already"),
        (lambda top, a, b: top.add(echo(), name="a.b"), "without dots"),
        (lambda top, a, b: top.add(a), "already, as 'a'"),
        (lambda top, a, b: top.add(top), "cannot contain itself"),
        (lambda top, a, b: top.add(echo), r"write echo\(\)"),
        (lambda top, a, b: top.add(ds.Atomic), r"write Atomic\(\)"),
        (lambda top, a, b: top.add(echo.function(None, None)), "Put @ds.atomic"),
        (lambda top, a, b: ds.run(None), "return top"),
        (lambda top, a, b: ds.Coupled("c", inputs="jobs"), r"\['jobs'\]"),
        (lambda top, a, b: ds.Coupled("c", inputs=["x"], outputs=["x"]), "two ports"),
    ],
)
def test_wiring_faults(fault, advice):
    top = ds.Coupled("top", inputs=["inp"], outputs=["out"])
    a, b = top.add(echo(), name="a"), top.add(echo(), name="b")
    with pytest.raises(ds.CouplingError, match=advice):
        fault(top, a, b)
    assert (list(top.models), top.couplings) == (["a", "b"], [])


def test_a_loop_of_pass_through_ports_is_refused_whichever_coupling_closes_it():
    top = ds.Coupled("top")
    a, b = top.add(chain(wire())), top.add(wire())
    top.connect(a.out, b.inp)
    with pytest.raises(ds.CouplingError, match="loop"):
        top.connect(b.out, a.inp)

    inner = ds.Coupled("inner", inputs=["inp"], outputs=["out"])
    c = top.add(chain(inner))
    top.connect(b.out, c.inp)
    top.connect(c.out, b.inp)
    with pytest.raises(ds.CouplingError, match="loop"):
        inner.connect(inner.inp, inner.out)
    assert ds.run(top).time == 0


def test_a_model_inside_itself():
    outer, inner = ds.Coupled("outer"), ds.Coupled("inner")
    outer.add(inner)
    inner.add(outer)
    with pytest.raises(ds.CouplingError, match="contains itself"):
        ds.run(outer)


class Sized(Protocol):
    def __len__(self): ...


@pytest.mark.parametrize(
    ("sent", "accepted", "fits"),
    [
        (int, float, True),
        (bool, int, True),
        (int, int | None, True),
        (None, None, True),
        (Any, str, True),
        (str, object, True),
        (list[int], list, True),
        (str, Sized, True),
        (int, str, False),
        (float, int, False),
        (int | None, int, False),
        (list[int], list[str], False),
    ],
)
def test_port_types(sent, accepted, fits):
    if fits:
        assert len(chain(typed(sent, Any), typed(Any, accepted)).couplings) == 3
        return
    with pytest.raises(ds.CouplingError, match="translate="):
        chain(typed(sent, Any), typed(Any, accepted))
    with pytest.raises(ds.CouplingError, match=r"top.top.model.out sends"):
        ds.run(chain(chain(typed(sent, Any)), typed(Any, accepted)))


def test_a_message_travels_once_along_each_distinct_route():
    top = ds.Coupled("top", inputs=["inp"], outputs=["out"])
    for scale in (2, 3):
        path = top.add(wire())
        top.connect(top.inp, path.inp, translate=lambda value, scale=scale: value * scale)
        top.connect(path.out, top.out, translate=str)
        top.connect(path.out, top.out, translate=str)
    assert outputs(top, inputs=at((1, 5))) == [(1, "10"), (1, "15")]


def test_twins_get_distinct_names():
    top = ds.Coupled("top")
    top.add(echo(), name="echo_2")
    assert [top.add(echo()).name for _ in range(3)] == ["echo", "echo_3", "echo_4"]


def test_groups_of_ports_and_awkward_names():
    @ds.atomic
    async def hub(name: ds.In, ins: list[ds.In[int]], outs: dict[str, ds.Out], gain=1):
        wake = await ds.wait(name, *ins)
        outs["b"].send(gain * sum(messages[0] for messages in wake.bag.values()))

    model = hub(3, outs=["a", "b"], gain=2)
    assert model.ins[2] == model["ins[2]"]
    assert (model.outs["a"], model.name) == (model.a, model["name"])
    inputs = [(1, "ins[0]", 1), (1, "ins[2]", 2), (1, "name", 4)]
    assert ds.run(model, inputs=inputs).outputs == [(1, "b", 14)]
    with pytest.raises(ds.CouplingError, match="ins=3"):
        hub("many", [])


def test_annotations_as_text():
    class Local:
        pass

    @ds.atomic
    async def model(a: "ds.In", b: "ds.In[Local]", c: "ds.Out[int]", d: "list[ds.Out]", e: "Local"):
        pass

    made = model(d=1, e=None)
    assert (made.inputs, made.outputs, made.c.type) == (("a", "b"), ("c", "d[0]"), int)
    assert list(inspect.signature(model).parameters) == ["d", "e"]


def generator_function():
    yield


async def async_generator():
    yield


@pytest.mark.parametrize(
    ("fault", "advice"),
    [
        (lambda: ds.atomic(wire), "async def wire"),
        (lambda: ds.atomic(generator_function), "awaits instead of yielding"),
        (lambda: ds.atomic(async_generator), "awaits instead of yielding"),
        (lambda: ticker(), "annotate it with ds.In"),
        (lambda: ticker(1, valeu=2), "Did you mean 'value'"),
        (lambda: ticker(1, name="x"), r"top.add\(ticker\(\), name="),
        (lambda: ticker(1, out=2), "is a port"),
    ],
)
def test_faults_in_making_a_model(fault, advice):
    with pytest.raises(ds.UsageError, match=advice):
        fault()


@attrs.define
class Doubler(ds.Atomic):
    delay: int = 1
    inputs = ("inp",)
    outputs = ("out",)

    def time_advance(self, state):
        return "inf" if state is None else self.delay

    def output(self, state):
        return {"out": 2 * state}

    def internal(self, state):
        return None

    def external(self, state, elapsed, bag):
        return bag["inp"][0]


@pytest.mark.parametrize(
    "clone", [lambda model: model, copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))]
)
def test_a_blueprint_can_be_shared_copied_and_run_again(clone):
    shared = chain(Doubler(), Doubler(), echo())
    model = chain(chain(shared), chain(shared))
    for each in model, clone(model):
        assert outputs(each, inputs=at((0, 1))) == [(4, 16)]
    assert len(clone(model).couplings) == 3
