"""Continuous models together with the rest of devsio."""

import pickle

import cloudpickle
import pytest

import devsio as ds
from tests.continuous.support import sent


def room():
    top = ds.Coupled("room", inputs=["outside"], outputs=["air", "heating"])
    equations = {"air": lambda air, outside, power: (outside - air) / 10 + power}
    plant = top.add(ds.qss.System(equations, {"air": 18}, inputs={"outside": 10.0, "power": 0.0}))
    relay = top.add(ds.signals.threshold(19, 21, on=0.0, off=2.0))
    top.connect(top.outside, plant.outside)
    top.connect(plant.air, relay.u)
    top.connect(relay.y, plant.power)
    top.connect(plant.air, top.air)
    top.connect(relay.y, top.heating)
    return top


def test_real_time_gives_the_same_run_and_its_recording_replays(tmp_path):
    options = {"until": 20, "inputs": [(7, "outside", 5.0)]}
    virtual = ds.run(room(), **options)
    assert len(sent(virtual, "heating")) > 6
    pace = ds.RealTime(speed=200, on_late="catch_up")
    live = ds.run(room(), realtime=pace, record=tmp_path / "run.jsonl", **options)
    assert live.outputs == virtual.outputs
    replayed = ds.run(room(), replay=ds.Replay(tmp_path / "run.jsonl", check=True))
    assert replayed.outputs == virtual.outputs


def test_a_trace_file_holds_the_values_of_segments(tmp_path):
    result = ds.run(room(), until=5, trace=tmp_path / "trace.jsonl")
    assert repr(float(sent(result, "air")[-1][1])) in (tmp_path / "trace.jsonl").read_text()


async def test_running_in_pieces_changes_nothing():
    async with ds.open_simulation(room()) as whole:
        expected = (await whole.run(until=9)).outputs
    async with ds.open_simulation(room()) as sim:
        await sim.run(until="10/3")
        assert (await sim.run(until=9)).outputs == expected


@pytest.mark.parametrize(
    "build",
    [
        room,
        lambda: ds.ode.System({"x": lambda x: -x}, {"x": 1}),
        lambda: ds.signals.function(lambda t: t * t),
        lambda: ds.dtss.Moore(lambda n: n + 1, step=1),
    ],
)
def test_models_can_be_sent_to_worker_processes(build):
    copy = pickle.loads(cloudpickle.dumps(build()))
    assert ds.run(copy, until=5).outputs == ds.run(build(), until=5).outputs
