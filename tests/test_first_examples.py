import runpy

import pytest

import devsio as ds
from examples import gpt, traffic_light


def printed(name, capsys):
    runpy.run_path(f"{gpt.__file__.removesuffix('gpt.py')}{name}.py", run_name="__main__")
    return capsys.readouterr().out


def test_traffic_light(capsys):
    result = ds.run(traffic_light.model(), until=300, inputs=[(30, "command", "auto")])
    assert [(time, colour) for time, _, colour in result.outputs] == [
        (0, "red"),
        (60, "green"),
        (110, "yellow"),
        (120, "red"),
        (150, "blinking"),
        (190, "red"),
        (250, "green"),
        (300, "yellow"),
    ]
    trace = printed("traffic_light", capsys)
    assert "blinking" in trace
    assert "waits for command until 60" in trace


def test_experimental_frame(capsys):
    # Jobs come at 2, 4, ... 20. Every other one is served, leaving at 5, 9, 13 and 17.
    assert printed("gpt", capsys) == "{'arrived': 10, 'done': 4, 'throughput': 0.2}\n"
    assert ds.run(gpt.model(service=2)).outputs[0].value["done"] == 9


def test_queue_agrees_with_its_formula(capsys):
    simulated, formula = map(float, printed("mm1", capsys).split()[1::2])
    assert simulated == pytest.approx(formula, rel=0.03)


def test_counter_is_exact_where_floats_are_not(capsys):
    assert printed("exact_counter", capsys) == "floats: [999, 1000, 1001]\ndevsio: [1000]\n"
