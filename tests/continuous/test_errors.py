import math

import numpy as np
import pytest

import devsio as ds
from devsio.formalisms.qss import rises
from tests.continuous.support import QSS_METHODS


def failure(model, until=10, **options):
    with pytest.raises(ds.ModelError) as caught:
        ds.run(model, until=until, **options)
    return caught.value.__cause__


def build(method, equations, initial, **options):
    if method in QSS_METHODS:
        return ds.qss.System(equations, initial, method=method, quantum=0.01, **options)
    return ds.ode.System(equations, initial, method=method, **options)


METHODS = [*QSS_METHODS, "RK45", "Radau", "BDF", "LSODA"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("root", [math.sqrt, np.sqrt, lambda x: x**0.5 if x >= 0 else math.nan])
def test_leaving_the_domain_names_the_state_and_the_time(method, root):
    equations = {"fuel": -1, "speed": lambda fuel: root(fuel)}
    error = failure(build(method, equations, {"fuel": 2, "speed": 0}))
    assert isinstance(error, ds.qss.IntegrationError)
    assert error.name == "speed"
    assert error.time == pytest.approx(2, abs=0.03)
    assert "the derivative of 'speed'" in str(error)


@pytest.mark.parametrize("method", ["qss2", "qss3", "liqss2", "RK45", "Radau", "LSODA"])
def test_a_pole_is_an_error_naming_the_state_and_the_time(method):
    error = failure(build(method, {"calm": 0, "x": lambda x: x * x}, {"calm": 0, "x": 1}))
    assert error.name == "x"
    assert error.time == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("method", QSS_METHODS)
def test_a_pole_with_a_relative_quantum(method):
    error = failure(build(method, {"x": lambda x: x * x}, {"x": 1}, relative=0.01))
    assert (error.name, error.time) == ("x", pytest.approx(1, abs=0.03))


def test_unstable_growth_is_an_error_and_not_a_hang():
    error = failure(build("qss2", {"x": "x"}, {"x": 1}), until=1000)
    assert (error.name, "relative quantum" in str(error)) == ("x", True)
    assert 15 < error.time < 20


def test_overflow_is_an_error():
    model = ds.qss.System({"x": "x"}, {"x": 1e140}, relative=0.01)
    assert "'x' has blown up" in str(failure(model, 100))


@pytest.mark.parametrize("method", ["qss2", "RK45"])
@pytest.mark.parametrize(
    ("equations", "options", "message"),
    [
        (lambda z, u: [1, 2], {}, "a list of 1 derivatives"),
        (lambda z, u: None, {}, "a list of 1 derivatives"),
        (lambda z, u: [u["typo"]], {}, "the right-hand side failed with KeyError: 'typo'"),
        ({"x": lambda: math.inf}, {}, "'x' is inf"),
        ({"x": "u"}, {"inputs": {"u": "high"}}, "the derivative of 'x' failed"),
        ({"x": 1}, {"events": [rises("x", 1, lambda s: s.send("nowhere"))]}, "not listed in sends"),
        ({"x": 1}, {"events": [rises("x", 1, {"x": math.nan})]}, "new value of 'x'"),
        ({"x": 1}, {"events": [rises("x", 1, lambda s: setattr(s, "x", 0))]}, "s['x'] = "),
        ({"x": 1}, {"events": [rises(lambda x: math.log(1 - x), 5, {"x": 0})]}, "rises("),
        ({"x": 1}, {"inputs": {"u": math.nan}, "events": [rises("u", 1, {"x": 0})]}, "is nan"),
    ],
)
def test_faults_in_a_run(method, equations, options, message):
    error = failure(build(method, equations, {"x": 0}, **options))
    assert isinstance(error, ds.DevsioError)
    assert message in str(error)


async def asynchronous(s):
    pass


@pytest.mark.parametrize("System", [ds.qss.System, ds.ode.System])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial": [0]}, "initial= takes a dict"),
        ({"initial": {"speed": math.nan}}, "initial value of 'speed'"),
        ({"initial": {"speed": "1"}}, "initial value of 'speed'"),
        ({"initial": {"speed": 0, "x": 0}}, "'x' has no equation"),
        ({"equations": {"sped": 1}}, "Did you mean 'speed'"),
        ({"equations": {"speed": lambda sped: 1}}, "Did you mean 'speed'"),
        ({"equations": {"speed": lambda speed=1: 1}}, "would not read the variable 'speed'"),
        ({"equations": {"speed": [1]}}, "expected a function"),
        ({"equations": lambda z: [1]}, "lambda z, u"),
        ({"equations": lambda t, y: [1]}, "lambda z, u"),
        ({"inputs": {"speed": 0}}, "declared twice"),
        ({"modes": {"t": 0}}, "stands for the time"),
        ({"inputs": ["force"]}, "inputs= takes a dict"),
        ({"outputs": {"y": "sped"}}, "the output 'y' reads 'sped'"),
        ({"events": [lambda speed: speed]}, "expected a condition"),
        ({"events": [rises("speed")]}, "does nothing"),
        ({"events": [rises("speed", "limit", {"speed": 0})]}, "reads 'limit'"),
        ({"events": [rises("speed", 1, {"t": 0})]}, "cannot set 't'"),
        ({"receives": {"kick": asynchronous}}, "plain function"),
        ({"method": "euler"}, "no .* method 'euler'"),
        ({"max_step": 0}, "max_step"),
    ],
)
def test_faulty_declarations_are_refused_at_once(System, options, message):
    with pytest.raises(ds.UsageError, match=message):
        System(**{"equations": {"speed": 1}, "initial": {"speed": 0}, **options})


@pytest.mark.parametrize(
    ("System", "options"),
    [
        (ds.qss.System, {"quantum": 0}),
        (ds.qss.System, {"quantum": math.inf}),
        (ds.qss.System, {"quantum": {"y": 1}}),
        (ds.qss.System, {"relative": 1}),
        (ds.qss.System, {"relative": -0.1}),
        (ds.ode.System, {"rtol": 1e-20}),
        (ds.ode.System, {"atol": {"x": -1}}),
        (ds.ode.System, {"period": 0}),
    ],
)
def test_faulty_tolerances(System, options):
    with pytest.raises(ds.UsageError, match=next(iter(options))):
        System({"x": 1}, {"x": 0}, **options)


@pytest.mark.parametrize(
    "arguments", [(True,), ("x", math.nan), ("x", 1, 5), ("x", 1, asynchronous)]
)
def test_faulty_conditions(arguments):
    with pytest.raises(ds.UsageError):
        rises(*arguments)


@pytest.mark.parametrize("method", ["qss2", "RK45"])
@pytest.mark.parametrize(("first", "text"), [(False, "0"), (0.0, "1.5"), (0, b"0")])
def test_text_for_a_numeric_input_is_refused_and_not_taken_as_true(method, first, text):
    model = build(method, {"x": lambda on: 2 if on else 0}, {"x": 0}, inputs={"on": first})
    error = failure(model, inputs=[(1, "on", text)])
    assert "the input 'on' takes numbers" in str(error)
    assert "parse=float" in str(error)


def test_an_input_that_starts_as_text_takes_text():
    model = build("qss2", {"x": lambda gear: gear == "up"}, {"x": 0}, inputs={"gear": "down"})
    result = ds.run(model, 3, inputs=[(1, "gear", "up")], observe=[ds.at_end("system.x")])
    assert result.observed["system.x"].last == pytest.approx(2)


@pytest.mark.parametrize("block", [ds.signals.gain(2), ds.signals.integrator()])
def test_text_for_a_block_is_refused(block):
    assert "parse=float" in str(failure(block, inputs=[(1, "u", "1.5")]))


@pytest.mark.parametrize("method", ["qss2", "RK45"])
@pytest.mark.parametrize("field", [lambda z, u: [z["x"]], lambda z, u: [u[0]], lambda z, u: [u.f]])
def test_misreading_the_arguments_says_how_to_read_them(method, field):
    assert "by position" in str(failure(build(method, field, {"x": 0}, inputs={"f": 1})))
