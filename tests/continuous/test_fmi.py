"""Real FMUs of both versions, compiled here from lag.c against the standard's headers."""

import math
import re
import subprocess
import tempfile
import zipfile
from pathlib import Path

import fmpy
import pytest

import devsio as ds
from tests.continuous.support import sent, watch, worst

pytestmark = pytest.mark.needs("gcc")

HEADERS = Path(fmpy.__file__).parent / "c-code"
SETTING = 'causality="parameter" variability="fixed"'
STEPWISE = 'variability="discrete"'
VARIABLES = [  # name, reference, type, attributes, start
    ("u", 0, "Real", 'causality="input"', 0),
    ("x", 1, "Real", 'causality="output" initial="exact"', 0),
    ("steps", 10, "Integer", f'causality="output" {STEPWISE} initial="exact"', 0),
    ("level.high", 11, "Boolean", f'causality="output" {STEPWISE} initial="exact"', "false"),
    ("hold", 12, "Boolean", f'causality="input" {STEPWISE}', "false"),
    ("label", 13, "String", SETTING, ""),
    ("tau", 2, "Real", SETTING, 1),
    ("stop_at", 3, "Real", SETTING, 1e9),
    ("fail_at", 4, "Real", SETTING, 1e9),
    ("time", 5, "Real", 'causality="independent"', None),
]


def description(version, flexible, kind="CoSimulation"):
    lines = []
    for name, reference, tag, attributes, start in VARIABLES:
        common = f'name="{name}" valueReference="{reference}" {attributes}'
        value = "" if start is None else f'start="{start}"'
        if version == 2:
            lines.append(f"<ScalarVariable {common}><{tag} {value}/></ScalarVariable>")
        elif tag == "String":
            lines.append(f'<String {common}><Start value=""/></String>')
        else:
            tag = {"Real": "Float64", "Integer": "Int32"}.get(tag, tag)
            lines.append(f"<{tag} {common} {value}/>")
    if version == 2:
        outputs = "<Outputs>" + "".join(f'<Unknown index="{i}"/>' for i in (2, 3, 4)) + "</Outputs>"
    else:
        outputs = "".join(f'<Output valueReference="{i}"/>' for i in (1, 10, 11))
    steps = 'canHandleVariableCommunicationStepSize="true"' if flexible else ""
    return f"""<?xml version="1.0" encoding="UTF-8"?>
        <fmiModelDescription fmiVersion="{version}.0" modelName="lag"
            {"guid" if version == 2 else "instantiationToken"}="lag">
        <{kind} modelIdentifier="lag" {steps}/><DefaultExperiment stepSize="0.25"/>
        <ModelVariables>{"".join(lines)}</ModelVariables><ModelStructure>{outputs}</ModelStructure>
        </fmiModelDescription>"""


@pytest.fixture(scope="module", params=[2, 3], ids=["fmi2", "fmi3"])
def build(request, tmp_path_factory):
    version, folder = request.param, tmp_path_factory.mktemp("fmu")
    header = (HEADERS / f"fmi{version}Functions.h").read_text()
    rest = folder / "rest.c"
    rest.write_text(
        "".join(
            f"__attribute__((weak)) int {name}(void) {{ return 0; }}\n"
            for name in re.findall(r"_Export +\w+TYPE +(\w+);", header)
        )
    )
    sources, library = [Path(__file__).with_name("lag.c"), rest], folder / "lag.so"
    flags = ["-shared", "-fPIC", f"-DFMI={version}", f"-I{HEADERS}"]
    subprocess.run(["gcc", *flags, *sources, "-o", library, "-lm"], check=True)
    platform = fmpy.platform if version == 2 else fmpy.platform_tuple

    def pack(flexible=True, binary=True, kind="CoSimulation"):
        path = folder / f"lag-{flexible}-{binary}-{kind}.fmu"
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("modelDescription.xml", description(version, flexible, kind))
            if binary:
                archive.write(library, f"binaries/{platform}/lag{fmpy.sharedLibraryExtension}")
        return path

    return pack


def test_outputs_match_the_closed_form_and_fmpys_own_master(build):
    start = {"u": 2.0, "tau": 0.5}
    result = ds.run(ds.fmi.Unit(build(), step=0.1, start=start), until=2)
    moments, values = zip(*sent(result, "x"), strict=True)
    assert list(moments) == [ds.Time(k) / 10 for k in range(21)]
    assert worst(values, (2 - 2 * math.exp(-k / 5) for k in range(21))) < 1e-12
    peer = fmpy.simulate_fmu(build(), stop_time=2, output_interval=0.1, start_values=start)
    assert worst(values, peer["x"]) < 1e-12


@pytest.mark.parametrize(("flexible", "takes_effect", "steps"), [(True, 0.4, 3), (False, 1, 2)])
def test_an_input_between_steps(build, flexible, takes_effect, steps):
    result = ds.run(ds.fmi.Unit(build(flexible), step=1), until=2, inputs=[(0.4, "u", 1)])
    assert sent(result, "x")[-1] == (2, pytest.approx(1 - math.exp(takes_effect - 2)))
    assert sent(result, "steps")[-1] == (2, steps)


def test_types_names_probes_and_the_default_step(build):
    start = {"u": 1, "label": "tänk", "steps": 100}
    unit = ds.fmi.Unit(build(), start=start, outputs=["level.high", "label", "steps", "x"])
    _, seen = watch(unit, 1, 0.5)
    assert seen["level_high"] == [False, False, True]
    assert (seen["label"][0], seen["steps"]) == ("tänk", [100, 102, 104])
    held = sent(ds.run(unit, until=1, inputs=[(0.5, "hold", True)]), "x")
    assert held[2][1] == held[4][1] > held[1][1]


def test_two_units_in_a_loop_with_a_controller(build):
    top = ds.Coupled("top", outputs=["x"])
    first, second = (top.add(ds.fmi.Unit(build(), step=0.1)) for _ in range(2))
    control = top.add(ds.dtss.Moore(lambda u, x: u + 0.05 * (3 - x), step=0.1))
    top.connect(control.y, first.u)
    top.connect(first.x, second.u)
    top.connect(second.x, control.x)
    top.connect(second.x, top.x)
    assert sent(ds.run(top, until=60), "x")[-1][1] == pytest.approx(3, abs=0.01)


def test_a_unit_may_end_by_itself(build):
    result = ds.run(ds.fmi.Unit(build(), start={"stop_at": 1}), until=5)
    assert sent(result, "steps")[-1] == (1, 4)


def test_a_failing_step_is_an_error_and_nothing_is_left_behind(build, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    ds.run(ds.fmi.Unit(build()), until=1)
    with pytest.raises(ds.ModelError, match="DoStep failed") as caught:
        ds.run(ds.fmi.Unit(build(), start={"fail_at": 0.6}), until=5)
    assert isinstance(caught.value.__cause__, ds.fmi.FMUError)
    assert caught.value.time == 0.75
    assert list(tmp_path.iterdir()) == []


def test_mistakes(build, tmp_path):
    (tmp_path / "text.fmu").write_text("not a zip")
    for file, options, message in (
        (tmp_path / "missing.fmu", {}, "not a readable FMU"),
        (tmp_path / "text.fmu", {}, "not a readable FMU"),
        (build(False, kind="ModelExchange"), {}, "co-simulation"),
        (build(), {"start": {"tua": 1}}, "Did you mean 'tau'"),
        (build(), {"start": {"time": 1}}, "cannot be set"),
        (build(), {"start": {"steps": 2**31}}, "cannot hold"),
        (build(), {"start": {"steps": 1.5}}, "cannot hold"),
        (build(), {"start": {"tau": "slow"}}, "finite number"),
        (build(), {"outputs": ["y"]}, "no variable 'y'"),
        (build(), {"step": 0}, "step must be"),
    ):
        with pytest.raises(ds.DevsioError, match=message):
            ds.fmi.Unit(file, **options)
    with pytest.raises(ds.ModelError, match="cannot be loaded"):
        ds.run(ds.fmi.Unit(build(binary=False)), until=1)
    with pytest.raises(ds.ModelError, match="'hold' has the type Boolean"):
        ds.run(ds.fmi.Unit(build()), until=1, inputs=[(0, "hold", "yes")])
