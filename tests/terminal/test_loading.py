import pickle
import queue
import sys
from pathlib import Path

import pytest

import devsio as ds
from devsio.terminal.loading import load_builder, parse_setting, split_target

ATOM = "import devsio as ds\n@ds.atomic\nasync def nap(d=2):\n    await ds.sleep(d)\n"
SHOP = "def shop():\n    top = ds.Coupled('shop')\n    top.add(nap())\n    return top\n"


def builder(n: int, x: float, label: str, when: ds.Time, flag=False, anything=None, period=1.0):
    pass


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("n", "3", 3),
        ("n", "1e3", 1000),
        ("x", "1e-3", 0.001),
        ("x", "1/4", 0.25),
        ("period", "250ms", 0.25),
        ("label", "007", "007"),
        ("label", "12", "12"),
        ("when", "1/3", ds.Time("1/3")),
        ("flag", "true", True),
        ("anything", "[1, 'a']", [1, "a"]),
        ("anything", "fifo", "fifo"),
        ("anything", "print('x')", "print('x')"),
    ],
)
def test_settings(name, text, value):
    parsed = parse_setting(builder, name, text)
    assert (parsed, type(parsed)) == (value, type(value))


@pytest.mark.parametrize(
    ("name", "text"),
    [("flag", "no"), ("x", "fast"), ("period", "0,5"), ("when", "x"), ("n", "1/2")],
)
def test_settings_that_would_mislead_are_refused(name, text):
    with pytest.raises(ds.UsageError, match=name):
        parse_setting(builder, name, text)


def test_a_drive_letter_is_not_a_name():
    assert split_target(r"C:\a\m.py") == (r"C:\a\m.py", "")
    assert split_target(r"C:\a\m.py:shop") == (r"C:\a\m.py", "shop")


@pytest.mark.parametrize(
    ("source", "target", "name"),
    [
        (ATOM, "m.py", "nap"),
        (ATOM + SHOP, "m.py", "shop"),
        (ATOM + SHOP, "m.py:nap", "nap"),
        (ATOM + SHOP + "model = nap()\n", "m.py", "nap"),
        (ATOM + "if __name__ == '__main__':\n    1 / 0\n", "m.py", "nap"),
    ],
)
def test_which_model_is_run(devsio, source, target, name):
    Path("m.py").write_text(source)
    assert devsio("run", target, "-q").out.startswith(f"✓ {name} ran out of events at t=2 ")


@pytest.mark.parametrize(
    ("source", "words", "hint"),
    [
        (ATOM, ["n.py"], "Did you mean 'm.py'?"),
        (ATOM, ["m.py:naps"], "Did you mean 'nap'?"),
        ("x = 1\n", ["m.py"], "no function model()"),
        ("def oven():\n    pass\n", ["m.py"], "as in m.py:oven"),
        (ATOM + SHOP + SHOP.replace("def shop", "def inn"), ["m.py"], "It has nap, shop, inn"),
        ("def model():\n    pass\n", ["m.py"], "return top"),
        ("async def model():\n    pass\n", ["m.py"], "@ds.atomic"),
        ("def model(rate):\n    pass\n", ["m.py"], "--set rate=VALUE"),
        (ATOM + "model = nap()\n", ["m.py", "--set", "d=1"], "finished model"),
        ("x = (\n", ["m.py"], "m.py:1"),
        ("\nimport nothing_at_all\n", ["m.py"], "m.py:2"),
        (ATOM + "def model():\n    return nap().door\n", ["m.py"], "m.py:6 in model"),
    ],
)
def test_files_that_give_no_model(devsio, source, words, hint):
    Path("m.py").write_text(source)
    done = devsio("run", *words)
    assert (done.code, done.out) == (2, "") and hint in done.err and "loading.py" not in done.err


def test_a_file_imports_its_neighbours_and_can_be_pickled(devsio):
    Path("parts").mkdir()
    Path("parts/atoms.py").write_text(ATOM)
    Path("parts/plant.py").write_text("from atoms import *\n" + SHOP)
    found = load_builder("parts/plant.py")
    assert pickle.loads(pickle.dumps(found)) is found


def test_a_file_named_like_a_standard_module_replaces_nothing(devsio):
    Path("queue.py").write_text(
        ATOM + "import dataclasses\n@dataclasses.dataclass\nclass A:\n    x: 'int'\n"
    )
    assert devsio("run", "queue.py").code == 0
    assert sys.modules["queue"] is queue
