import html
import json
import re
import subprocess
from pathlib import Path

import pytest

from tests.terminal.helpers import MODELS, example

ODD_NAME = 'a"]; x -> y [label=<b>\\N &amp; #35; end'
ODD_MODEL = f"""
import devsio as ds
from tests.terminal.models import ticker
def model():
    top = ds.Coupled("end", outputs=["node"])
    top.connect(top.add(ticker(), name={ODD_NAME!r}).out, top.node, translate=str)
    return top
"""


def test_tree(devsio):
    done = devsio("show", MODELS, "--set", "service=5", "--strict")
    assert (done.code, done.err) == (0, "")
    assert done.lines == [
        "shop ← jobs: int → done",
        "│ door.out ─▸ till.jobs",
        "│ shop.jobs ─▸ till.jobs",
        "│ till.done ─▸ shop.done",
        "├─ door ticker(period=1, limit=None) → out: int",
        "└─ till till(service=5) ← jobs: int → done: int",
    ]


def test_depth(devsio):
    done = devsio("show", example("gpt"), "--depth", 1)
    assert "├─ frame 2 models inside ← done → jobs → report" in done.lines
    assert "generator" not in done.out


def test_each_kind_of_unconnected_port(devsio):
    Path("m.py").write_text(
        "import devsio as ds\nfrom tests.terminal.models import till\n"
        "model = ds.Coupled('top', inputs=['a'], outputs=['b'])\nmodel.add(till())\n"
    )
    done = devsio("show", "m.py")
    assert re.findall(r"warning: (\S+)", done.err) == [
        "top.a",
        "top.b",
        "top.till.jobs",
        "top.till.done",
    ]
    assert (done.code, devsio("show", "m.py", "--strict").code) == (0, 1)
    assert "and 180 more unconnected ports" in devsio("show", f"{MODELS}:crowd").err


@pytest.mark.parametrize("form", ["tree", "dot", "mermaid"])
def test_a_deep_nest_takes_linear_space(devsio, form):
    done = devsio("show", f"{MODELS}:nest", "--format", form)
    assert done.code == 0 and "ticker" in done.out and len(done.out) < 3000 * 400


def through_graphviz(text, form):
    return subprocess.run(
        ["dot", f"-T{form}"], input=text, capture_output=True, encoding="utf-8", check=True
    ).stdout


@pytest.mark.needs("dot")
def test_graphviz_reads_the_couplings(devsio):
    graph = json.loads(through_graphviz(devsio("show", MODELS, "--format", "dot").out, "json"))
    label = {it["_gvid"]: it["label"] for it in graph["objects"]}
    assert {(label[it["tail"]], it["label"], label[it["head"]]) for it in graph["edges"]} == {
        ("door", "out → jobs", "till"),
        ("jobs", "jobs", "till"),
        ("till", "done", "done"),
    }


@pytest.mark.needs("dot")
def test_names_are_not_graphviz_syntax(devsio):
    Path("m.py").write_text(ODD_MODEL)
    picture = through_graphviz(devsio("show", "m.py", "--format", "dot").out, "svg")
    texts = {html.unescape(text) for text in re.findall(r">([^<]+)</text>", picture)}
    assert texts == {"end", "node", ODD_NAME, "out → str"}


def test_names_are_not_mermaid_syntax(devsio):
    Path("m.py").write_text(ODD_MODEL)
    lines = [
        line.strip() for line in devsio("show", "m.py", "--format", "mermaid").out.splitlines()
    ]
    label = re.fullmatch(r'n3\["((?:[\w ]|#\d+;)+)"\]', lines.pop(3))[1]
    assert html.unescape(label.replace("#", "&#")) == ODD_NAME
    assert lines == [
        "flowchart LR",
        'subgraph n1["end"]',
        'n2(["node"])',
        'n3 -->|"out → str"| n2',
        "end",
    ]
