import json
import math
import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
import trio

import devsio as ds
from tests.realtime.models import run, timed

EXAMPLES = Path(__file__).parents[2] / "examples"


def load(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


def script(name, *args):
    return [sys.executable, EXAMPLES / f"{name}.py", *map(str, args)]


@pytest.mark.parametrize(
    "option", [[], pytest.param(["--qemu"], marks=pytest.mark.needs("avr-gcc", "qemu-system-avr"))]
)
def test_heater_controllers_follow_the_law_and_the_session_replays(tmp_path, option):
    path = tmp_path / "run.jsonl"
    live = subprocess.run(
        script("heater", *option, "--speed", 5, "--record", path), capture_output=True, text=True
    )
    assert (live.returncode, live.stdout.count("°C")) == (0, 13), live.stderr
    lines = [json.loads(line) for line in path.read_text().splitlines()]
    readings, powers = ([v for line in lines for _, v in line.get(k, [])] for k in ("out", "in"))
    assert len(readings) == 121
    assert len(powers) > 10  # the last answers are late on a loaded machine, but none is wrong
    assert powers == list(map(load("heater")["Controller"]().power, readings))[: len(powers)]
    again = subprocess.run(script("heater", "--replay", path), capture_output=True, text=True)
    assert again.stdout == "all 121 readings are as recorded\n"


async def test_heater_settles_at_its_target(autojump_clock):
    heater = load("heater")

    async def board(link):
        controller = heater["Controller"]()
        async for event in link.outputs("reading"):
            await trio.sleep(0.002)
            link.inject("power", controller.power(event.value))

    readings = dict(timed(await run(heater["model"](), 30, devices=[board])))
    assert readings[1] == round(100 * (20 + 80 * (1 - math.exp(-0.998 / 4))))  # still at full power
    assert max(readings.values()) < 6100
    assert readings[30] == pytest.approx(6000, abs=10)


def test_pelican_crossing():
    presses = [(time, "button", "space") for time in (1, 5, 6, 20)]
    result = ds.run(load("keyboard_traffic_light")["model"](), inputs=presses)
    colours = ["green", "yellow", "red"] * 2 + ["green"]
    assert timed(result) == list(zip([0, 3, 4, 8, 20, 21, 25], colours, strict=True))


def test_pelican_crossing_on_a_terminal():
    far, near = os.openpty()
    command = script("keyboard_traffic_light")
    with subprocess.Popen(command, stdin=near, stdout=subprocess.PIPE, text=True) as process:
        assert "space bar" in process.stdout.readline()
        assert process.stdout.readline().split() == ["0.000", "green"]
        os.write(far, b" ")
        assert process.stdout.readline().split()[1] == "yellow"
        os.write(far, b"q")
        assert process.stdout.read().endswith("flashing yellow\n")
    os.close(far)
    os.close(near)
    assert process.returncode == 0


async def test_elevator(autojump_clock, capsys):
    await load("elevator_monitor")["main"]()
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert [line for line in lines if "verdict" in line] == [
        "70 s verdict floor 1: on time",
        "210 s verdict floor 0: on time",
        "302 s verdict floor 1: too early",
        "520 s verdict floor 0: too late",
        "520 s verdict breakdown",
    ]


@pytest.mark.parametrize(
    ("arrival", "time", "verdict"),
    [
        (19.999, 19.999, "too early"),
        (20, 20, "on time"),
        (120, 120, "on time"),
        (120.001, 120, "too late"),
    ],
)
def test_the_edges_of_the_elevator_s_window(arrival, time, verdict):
    inputs = [(0, "call", 1), (arrival, "arrived", 1)]
    result = ds.run(load("elevator_monitor")["model"](), 800, inputs=inputs)
    assert timed(result, "verdict")[0] == (time, f"floor 1: {verdict}")
    if verdict == "on time":
        assert timed(result, "motor") == [(0, 1), (arrival + 600, 0)]
