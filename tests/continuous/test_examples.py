import math
import runpy
import statistics
import sys

import pytest
from scipy.integrate import solve_ivp

import devsio as ds
from examples import bouncing_ball, buck_converter, prey_and_predators, spiking_neurons
from tests.continuous.support import sent, times


def test_bouncing_ball():
    result, first = bouncing_ball.simulate(), math.sqrt(4 / 9.81)
    assert times(result, "bounce") == pytest.approx([first * (9 - 8 * 0.8**n) for n in range(20)])
    heights = result.observed["ball.height"].values
    assert (min(heights), max(heights), heights[-1]) == (0, 2, 0)


def test_buck_converter():
    result = buck_converter.simulate()
    voltage = result.observed["buck.circuit.voltage"].values[-1000:]
    current = result.observed["buck.circuit.current"].values[-1000:]
    assert statistics.fmean(voltage) == pytest.approx(15.85, abs=0.01)
    assert (min(voltage), max(voltage)) == pytest.approx((15.57, 16.18), abs=0.01)
    assert max(current) == pytest.approx(4.164, abs=0.005)
    (on, resistance), (off, _) = sent(result, "diode")[-2:]
    assert resistance == buck_converter.ON
    assert float(off - on) == pytest.approx(25.8e-6, abs=0.1e-6)
    assert len(sent(result, "diode")) == 1 + 2 * 100  # once on and once off in each period
    assert result.transitions < 20_000


def test_prey_and_predators_keep_their_invariant_and_match_scipy():
    def logarithms(t, z):
        return [0.02 - 0.1 * math.exp(z[1]), 0.01 * math.exp(z[0]) - 0.3]

    def peak(t, z):
        return logarithms(t, z)[0]

    peak.direction = -1
    start = [math.log(100), math.log(0.2)]
    reference = solve_ivp(logarithms, (0, 500), start, events=peak, rtol=1e-10, atol=1e-10)
    result = prey_and_predators.simulate()
    assert times(result, "peak") == pytest.approx([t for t in reference.t_events[0] if t], abs=0.02)
    populations = (result.observed[f"forest.count.{name}"].values for name in ("prey", "predators"))
    invariant = [
        0.01 * x - 0.3 * math.log(x) + 0.1 * y - 0.02 * math.log(y)
        for x, y in zip(*populations, strict=True)
    ]
    assert max(invariant) - min(invariant) < 1e-4


def test_small_orbits_of_prey_and_predators():
    peaks = times(ds.run(prey_and_predators.forest(30.3, 0.2), until=200), "peak")
    assert peaks[1] - peaks[0] == pytest.approx(81.1, abs=0.05)


def test_neurons_fall_into_step_at_the_period_of_a_lone_one():
    result = spiking_neurons.simulate()
    trains = [times(result, f"neuron{i}") for i in range(10)]
    assert len({train[0] for train in trains}) > 3
    assert len({tuple(train[-3:]) for train in trains}) == 1
    assert trains[0][-1] - trains[0][-2] == pytest.approx(math.log(1.2 / 0.2), abs=1e-4)


@pytest.mark.parametrize(
    ("example", "printed"),
    [
        (bouncing_ball, "t=0.638551: hits at 6.2642 m/s"),
        (buck_converter, "from 15.57 to 16.18"),
        (prey_and_predators, "the prey peak at 100.0"),
        (spiking_neurons, "all ten neurons fire as one"),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_examples_print_and_plot(example, printed, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [example.__file__, str(tmp_path / "plot.png")])
    runpy.run_path(example.__file__, run_name="__main__")
    assert printed in capsys.readouterr().out
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
