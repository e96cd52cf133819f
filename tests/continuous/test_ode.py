import math
import sys

import numpy as np
import pytest

import devsio as ds
from tests.continuous.support import SPRING, sent, watch, worst


def spring(**options):
    def field(z, u):
        return np.array([[0, 1], [-1, -1]]) @ z + [0, u["force"]]

    return ds.ode.System(field, {"x": 0, "v": 0}, inputs={"force": 1.0}, **options)


@pytest.mark.parametrize("method", ["RK45", "RK23", "DOP853", "Radau", "BDF", "lsoda"])
def test_probes_match_the_closed_form(method):
    moments, seen = watch(spring(method=method), 20, 0.1)
    assert worst(seen["x"], map(SPRING["x"], moments)) < 2e-5


def test_an_input_restarts_the_solver_and_a_period_paces_the_outputs():
    result = ds.run(spring(period=0.1), until=6, inputs=[(2.05, "force", 0.0)])
    moments, values = zip(*sent(result, "x"), strict=True)
    assert list(moments) == [ds.Time(k) / 10 for k in range(61)]
    x = SPRING["x"]
    assert worst(values, (x(k / 10) - x(max(0, k / 10 - 2.05)) for k in range(61))) < 1e-5


def test_inputs_quicker_than_the_steps_do_not_silence_it():
    ticks = [(k / 100, "force", 1.0) for k in range(200)]
    time, value = sent(ds.run(spring(), until=2, inputs=ticks), "x")[-1]
    assert time >= 1.99
    assert value == pytest.approx(SPRING["x"](float(time)))


def test_a_segment_input_is_followed():
    model = ds.ode.System({"x": "u"}, {"x": 0}, inputs={"u": 0.0}, period=3)
    result = ds.run(model, until=3, inputs=[(1, "u", ds.qss.Segment(1, 2, 3))])
    assert sent(result, "x")[-1] == (3, pytest.approx(2 + 4 + 8))


@pytest.mark.parametrize("method", ["Radau", "BDF", "LSODA"])
def test_robertsons_stiff_reactions(method):
    def reactions(z, u):
        slow, fast = 0.04 * z[0] - 1e4 * z[1] * z[2], 3e7 * z[1] ** 2
        return [-slow, slow - fast, fast]

    model = ds.ode.System(reactions, {"a": 1, "b": 0, "c": 0}, method=method, atol={"b": 1e-12})
    _, seen = watch(model, 40, 40)
    # The long-known values at t=40.
    assert [seen[name][-1] for name in "abc"] == pytest.approx(
        [0.715827, 9.18553e-6, 0.284164], 1e-4
    )
    assert len(sent(ds.run(model, until=40), "a")) < 400


def test_equations_given_one_by_one_give_the_solver_their_sparsity():
    cells, calls = 200, []
    names = [f"u{i}" for i in range(cells)]
    padded = ["wall", *names, "wall"]

    def diffusion(left, u, right):
        calls.append(None)
        return (left - 2 * u + right) * (cells + 1) ** 2

    model = ds.ode.System(
        {name: ds.qss.Equation(diffusion, padded[i : i + 3]) for i, name in enumerate(names)},
        {name: math.sin(math.pi * (i + 1) / (cells + 1)) for i, name in enumerate(names)},
        inputs={"wall": 0.0},
        method="BDF",
    )
    assert watch(model, 0.1, 0.1)[1]["u99"][-1] == pytest.approx(math.exp(-(math.pi**2) / 10), 1e-3)
    assert len(calls) / cells < cells  # fewer than one dense Jacobian takes


def test_a_system_at_rest_lets_the_run_end():
    assert len(ds.run(ds.ode.System({"x": 0}, {"x": 1})).outputs) < 40


def test_without_scipy_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "scipy.integrate", None)
    with pytest.raises(ImportError, match=r"\[scipy\]"):
        spring()
