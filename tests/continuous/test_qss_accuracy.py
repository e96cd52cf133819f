"""QSS against published step counts, closed forms and SciPy."""

import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import devsio as ds
from tests.continuous.support import QSS_METHODS, SPRING, sent, watch, worst


def spring(method, quantum, damping=1.0):
    return ds.qss.System(
        lambda z, u: [z[1], u["force"] - z[0] - damping * z[1]],
        initial={"x": 0, "v": 0},
        inputs={"force": 1.0},
        method=method,
        quantum=quantum,
    )


# Zeigler, Muzy and Kofman, Theory of Modeling and Simulation, 3rd edition, chapter 19.
@pytest.mark.parametrize(
    ("method", "quantum", "steps"),
    [
        ("qss1", 1e-3, 2706),
        ("qss1", 1e-4, 26_966),
        ("qss1", 1e-5, 269_500),
        ("qss2", 1e-3, 151),
        ("qss2", 1e-4, 457),
        ("qss2", 1e-5, 1457),
        ("qss2", 1e-6, 4619),
        ("qss3", 1e-6, 547),
    ],
)
def test_published_step_counts(method, quantum, steps):
    outputs = ds.run(spring(method, quantum), until=20).outputs
    assert len(outputs) == pytest.approx(steps, rel=0.01)


@pytest.mark.parametrize("quantum", [0.1, 1e-2, 1e-3])
@pytest.mark.parametrize("method", QSS_METHODS)
def test_error_bound_holds_between_steps(method, quantum):
    bound = 4 / math.sqrt(3) * 2 * quantum * (2 if method.startswith("li") else 1)
    moments, seen = watch(spring(method, quantum), 20, 0.05)
    for name, exact in SPRING.items():
        assert quantum / 100 < worst(seen[name], map(exact, moments)) <= bound


@settings(max_examples=20)
@given(
    st.lists(st.integers(-20, 20), min_size=4, max_size=4),
    st.sampled_from(["qss1", "qss2", "qss3"]),
)
def test_error_bound_of_any_stable_linear_system(entries, method):
    matrix = np.reshape(entries, (2, 2)) / 10 + [[0.013, 0.007], [0, 0]]
    matrix -= (np.linalg.eigvals(matrix).real.max() + 0.5) * np.eye(2)
    roots, vectors = np.linalg.eig(matrix)
    bound = abs(vectors) @ np.diag(abs(roots / roots.real)) @ abs(np.linalg.inv(vectors))
    model = ds.qss.System(lambda z, u: matrix @ z, {"a": 1, "b": -1}, method=method, quantum=0.01)
    moments, seen = watch(model, 5, 0.25)
    exact = np.array([expm(matrix * t) @ [1, -1] for t in moments])
    error = abs(np.transpose([seen["a"], seen["b"]]) - exact).max(axis=0)
    assert (error <= bound @ [0.01, 0.01]).all()


def test_liqss1_follows_the_worked_example_and_comes_to_rest():
    model = ds.qss.System({"z": lambda z: 2.5 - z}, {"z": 0}, method="liqss1", quantum=1)
    steps = [(float(time), value) for time, value in sent(ds.run(model), "z")]
    assert np.allclose(steps, [(0, 1), (2 / 3, 2), (8 / 3, 2.5)])


def stiff_x(t):
    return 1 + math.exp(-100 * t) / 9999 - 10000 / 9999 * math.exp(-t / 100)


def test_stiff_system_takes_under_50_steps_with_liqss1_and_thousands_with_qss1():
    quanta = {"x": 0.09, "v": 0.0009}
    explicit = ds.run(spring("qss1", quanta, 100.01), until=500).outputs
    assert Counter(event.port for event in explicit) == pytest.approx({"x": 12, "v": 9872}, abs=2)
    assert len(ds.run(spring("liqss1", quanta, 100.01), until=500).outputs) < 50
    moments, seen = watch(spring("liqss1", quanta, 100.01), 500, 5)
    assert worst(seen["x"], map(stiff_x, moments)) < 2 * 0.09


@pytest.mark.parametrize(("quantum", "most"), [(1e-3, 160), (1e-4, 500), (1e-5, 1500)])
def test_stiff_system_with_liqss2(quantum, most):
    quanta = {"x": quantum, "v": quantum / 100}
    assert len(ds.run(spring("liqss2", quanta, 100.01), until=500).outputs) < most
    moments, seen = watch(spring("liqss2", quanta, 100.01), 500, 5)
    assert worst(seen["x"], map(stiff_x, moments)) < quantum


NONLINEAR = {
    "pendulum": (lambda z, u, t: [z[1], -math.sin(z[0]) - 0.2 * z[1]], [2.5, 0]),
    "van der pol": (lambda z, u, t: [z[1], (1 - z[0] ** 2) * z[1] - z[0]], [2, 0]),
    "numpy": (lambda z, u, t: np.tanh([z[1], -z[0]]) - np.exp(-t) * np.array(z), [1, 0.5]),
    "forced": (lambda z, u, t: [math.cos(3 * t), z[0] * math.sin(t) - z[1]], [0, 0]),
    "kinked": (lambda z, u, t: [z[1], max(-0.5, min(0.5, -z[0])) - z[1] * abs(z[1])], [2, 0]),
    "switched": (lambda z, u, t: [1.0 if t > 2 else 0.0, z[0] - z[1]], [0, 0]),
}


@pytest.mark.parametrize("case", NONLINEAR)
@pytest.mark.parametrize(
    ("method", "quantum"),
    [("qss1", 3e-3), ("qss2", 1e-4), ("qss3", 1e-6), ("liqss1", 3e-3), ("liqss2", 1e-4)],
)
def test_nonlinear_systems_agree_with_scipy(case, method, quantum):
    field, (a, b) = NONLINEAR[case]
    model = ds.qss.System(field, {"a": a, "b": b}, method=method, quantum=quantum)
    moments, seen = watch(model, 6, 0.1)
    reference = solve_ivp(
        lambda t, z: field(z, {}, t), (0, 6), [a, b], t_eval=moments, rtol=1e-11, atol=1e-11
    ).y
    assert max(worst(seen["a"], reference[0]), worst(seen["b"], reference[1])) < 25 * quantum


@pytest.mark.parametrize("method", QSS_METHODS)
def test_a_state_does_not_coast_when_what_it_reads_never_steps(method):
    # Above first order the angle is exactly linear, and cos starts with no slope.
    equations = {"angle": 1, "y": lambda angle: math.cos(angle)}
    model = ds.qss.System(equations, {"angle": 0, "y": 0}, method=method, quantum=2e-3)
    moments, seen = watch(model, 10, 0.1)
    assert worst(seen["y"], map(math.sin, moments)) < 0.02


def test_max_step_finds_a_pulse_hidden_in_a_formula():
    pulse = {"x": lambda t: 1.0 if 100 < t < 100.5 else 0.0}
    _, seen = watch(ds.qss.System(pulse, {"x": 0}, max_step="400ms"), 200, 200)
    assert seen["x"][-1] == pytest.approx(0.5, abs=0.005)


def test_a_relative_quantum_follows_growth_in_few_steps():
    model = ds.qss.System({"x": "x"}, {"x": 1}, quantum=1e-9, relative=1e-4)
    assert len(ds.run(model, until=30).outputs) == pytest.approx(30 / math.sqrt(2e-4), rel=0.02)
    assert watch(model, 30, 30)[1]["x"][-1] == pytest.approx(math.exp(30), rel=2e-3)


def test_quanta_can_differ_by_state():
    model = ds.qss.System(
        {"a": 1, "b": 1, "c": 1},
        {"a": 1, "b": 1, "c": 1},
        method="qss1",
        quantum={"a": 0.5, "b": 0.25},
        relative={"c": 0.5},
    )
    result = ds.run(model, until=2)
    assert [value for _, value in sent(result, "a")] == [1, 1.5, 2, 2.5, 3]
    assert len(sent(result, "b")) == 9
    assert [value for _, value in sent(result, "c")] == [1, 1.5, 2.25]


def test_an_event_evaluates_only_the_equations_that_depend_on_it():
    calls = Counter()

    def counted(name, function, reads):
        return ds.qss.Equation(lambda *values: calls.update([name]) or function(*values), reads)

    equations = {
        "fast": counted("fast", lambda x: -x, "fast"),
        "follower": counted("follower", lambda x: x, "fast"),
        "idle": counted("idle", lambda k, x: k - x, ["k", "idle"]),
    }
    model = ds.qss.System(equations, {"fast": 1, "follower": 0, "idle": 0}, inputs={"k": 0.0})
    ds.run(model, until=0)
    at_start = calls.copy()
    calls.clear()
    ds.run(model, until=5)
    assert calls["idle"] == at_start["idle"]
    assert calls["follower"] > 50


@pytest.mark.parametrize("function", [math.sqrt, np.sqrt, lambda h: h**0.5])
def test_looking_ahead_beyond_a_formulas_domain_is_harmless(function):
    tank = ds.qss.System(
        {"h": lambda h, open: -function(h) if open else 0},
        {"h": 1},
        modes={"open": True},
        events=[ds.qss.falls("h", 1e-4, then={"open": False})],
        method="qss3",
        quantum=1e-7,
    )
    assert float(sent(ds.run(tank), "open")[1][0]) == pytest.approx(1.98, abs=1e-4)


def test_observing_does_not_change_a_run_and_a_model_can_be_run_again():
    model, top = spring("qss3", 1e-4), ds.Coupled("top", outputs=["x"])
    top.connect(top.add(model).x, top.x)
    observed = ds.run(top, until=10, observe=[ds.every(0.01, "top.system.*")])
    assert observed.outputs == ds.run(top, until=10).outputs


@pytest.mark.parametrize(
    ("method", "quantum", "until", "slack"), [("liqss2", 1e-3, 0.5, 2), ("liqss1", 2e-2, 1, 20)]
)
def test_advection_front(method, quantum, until, slack):
    cells, dx = 1000, 0.01
    names = [f"u{i}" for i in range(cells)]

    def rate(left, u, right):
        return -(u - left) / dx + 0.1 * (right - 2 * u + left) / dx**2 + 1000 * (u**2 - u**3)

    padded = ["inlet", *names, names[-2]]
    model = ds.qss.System(
        {name: ds.qss.Equation(rate, padded[i : i + 3]) for i, name in enumerate(names)},
        {name: float(i < 200) for i, name in enumerate(names)},
        inputs={"inlet": 1.0},
        method=method,
        quantum=quantum,
    )
    _, seen = watch(model, until, 0.25)
    burnt = [sum(u > 0.5 for u in profile) for profile in zip(*seen.values(), strict=True)]
    assert burnt[:3] == pytest.approx([200, 404, 610], abs=slack)
    assert burnt[4:] == [1000] * (until == 1)
