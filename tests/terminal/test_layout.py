import io
import threading
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rich.cells import cell_len
from rich.console import Console

import devsio as ds
from devsio.terminal import outlet
from devsio.terminal.rows import sparkline
from devsio.terminal.text import brief, brief_time
from devsio.terminal.trace import TraceView
from tests.terminal.helpers import ESCAPES

texts = st.text(max_size=60) | st.sampled_from(["日本語のモデル" * 9, "x" * 300, "\x1b[2J"])
messages = st.lists(st.tuples(texts, texts | st.floats() | st.lists(st.integers())), max_size=11)
transitions = st.builds(
    ds.Transition,
    st.fractions(0, 10**4).map(ds.Time), st.integers(0, 2000), texts,
    st.sampled_from(["start", "confluent", "input"]), messages, messages,
    st.lists(texts, max_size=2), texts, texts, st.integers(0, 9999),
)  # fmt: skip


def drawn(rows, **options):
    written = []
    view = TraceView(Console(file=io.StringIO(), **options), written.append, ["top.a"])
    for row in rows:
        view(row)
    return ESCAPES.sub("", "".join(written)).split("\n")[:-1]


@settings(max_examples=50)
@given(st.lists(transitions, min_size=1, max_size=2), st.integers(36, 160))
def test_no_line_overflows_the_window_or_holds_a_control_character(rows, width):
    for line in drawn(rows, width=width, force_terminal=True, color_system="standard"):
        assert cell_len(line) <= width and line.isprintable()


@settings(max_examples=20)
@given(transitions)
def test_in_a_pipe_a_transition_is_one_line(row):
    assert len(drawn([row], width=40, force_terminal=False)) == 2


@pytest.mark.parametrize("width", [30, 50, 80, 120])
def test_a_narrow_window_loses_no_message(width):
    row = ds.Transition(
        ds.Time(1), 0, "top.a", "confluent", [("jobs", 17)], [("done", 23)], ["hi"], "sleeps 5"
    )
    text = "\n".join(drawn([row], width=width, force_terminal=True))
    assert all(part in text for part in ("← jobs 17", "→ done 23", "» hi", "sleeps 5", "con"))


@given(st.fractions(0, 10**12) | st.floats(1e-20, 1e6))
def test_a_time_is_exact_or_marked_as_cut(value):
    time = ds.Time(value)
    text = brief_time(time)
    if text.endswith("…"):
        shown = Fraction(text[:-1])
        assert abs(time.as_fraction() - shown) <= max(shown / 100, Fraction(1, 10**6))
    else:
        assert ds.Time(text) == time


def test_odd_values():
    class Broken:
        def __repr__(self):
            raise RuntimeError

    loop = []
    loop.append(loop)
    assert "Broken" in brief(Broken())
    assert len(brief(loop) + brief(10**9000) + brief(list(range(10**5)))) < 300
    assert brief({"b": 0.1 + 0.2, "a": ds.Time("1/3")}) == "{'b': 0.3, 'a': 1/3}"


def test_sparkline():
    assert sparkline(range(8)) == "▁▂▃▄▅▆▇█"
    assert sparkline([-1e308, float("nan"), 1e308]) == "▁ █"
    assert sparkline([3, 3]) == "▁▁"


def test_a_stopped_terminal_neither_blocks_the_writer_nor_loses_lines_silently(monkeypatch):
    monkeypatch.setattr(outlet, "MAX_BACKLOG", 100)
    released = threading.Event()

    class Stopped(io.StringIO):
        def write(self, text):
            assert released.wait(60)
            return super().write(text)

    stream = Stopped()
    with outlet.open_writer(stream, paced=True) as write:
        for number in range(1000):
            write(f"{number}\n")
        released.set()
    expected = 0
    for line in stream.getvalue().splitlines():
        if line.startswith("…"):
            expected += int(line.split()[1])
        else:
            assert int(line) == expected
            expected += 1
    assert expected == 1000 and "left out" in stream.getvalue()
