import itertools
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import devsio as ds
from devsio.formalisms.iterative import Component, Sampled, burst_detector, bursts, segment
from tests.formalisms.helpers import fails, fed, last, printed, sent

TIMES = [1, 2, 3, 9]


def spans(pieces):
    return [(piece.start, piece.end) for piece in pieces]


def test_cuts_by_count_by_length_and_by_both():
    assert spans(segment(TIMES, end=10, max_events=2)) == [(0, 3), (3, 10)]
    assert spans(segment(TIMES, end=10, max_length=4)) == [(0, 4), (4, 8), (8, 10)]
    assert spans(segment(TIMES, end=10, max_events=2, max_length=4)) == [(0, 3), (3, 7), (7, 10)]


def test_a_predicate_takes_the_longest_prefix_it_accepts():
    def light(piece):
        return sum(value for _, value in piece.events) <= 5

    assert spans(segment([(1, 2), (2, 3), (3, 4), (4, 2)], end=6, accept=light)) == [
        (0, 3),
        (3, 4),
        (4, 6),
    ]


def test_segmentation_can_fail():
    with pytest.raises(ds.iterative.SegmentationError) as caught:
        segment(TIMES, end=10, max_length=4, accept=lambda piece: piece.events)
    assert caught.value.time == 4
    with pytest.raises(ds.iterative.SegmentationError, match="starts at 1"):
        segment([1, 1, 1], end=2, max_events=2)


@given(st.sets(st.integers(0, 29)), st.integers(1, 4), st.integers(1, 9))
def test_segments_tile_the_stream_and_none_could_be_longer(times, most, longest):
    pieces = segment(sorted(times), end=30, max_events=most, max_length=longest)
    assert [time for piece in pieces for time, _ in piece.events] == sorted(times)
    assert [0, *(piece.end for piece in pieces)] == [*(piece.start for piece in pieces), 30]
    for piece in pieces:
        assert len(piece.events) <= most and piece.length <= longest
        full = len(piece.events) == most and piece.end in times
        assert full or piece.length == longest or piece.end == 30


def test_bursts_are_parted_by_silences_longer_than_the_limit():
    times = [0, 0.1, 0.4, 2, 5, 5.3, 5.6, 5.9]
    assert spans(bursts(times, silence=0.3)) == [(0, 0.4), (2, 2), (5, 5.9)]
    assert spans(bursts(times, silence=0.3, min_events=2)) == [(0, 0.4), (5, 5.9)]
    assert spans(bursts(times, silence=0.3, min_events=2, max_length=0.5)) == [(0, 0.4)]


@given(st.lists(st.integers(0, 30)).map(sorted), st.integers(1, 3), st.integers(1, 3))
def test_the_detector_finds_the_same_bursts_and_loses_nothing(times, silence, least):
    stream = list(zip(times, itertools.count()))
    detector = burst_detector(silence=silence, min_events=least)
    outputs = ds.run(detector, inputs=fed("events", *stream)).outputs
    found = bursts(stream, silence=silence, min_events=least)
    assert [(e.time, e.value) for e in outputs if e.port == "burst"] == [
        (piece.end + silence, piece) for piece in found
    ]
    assert [event for e in outputs for event in e.value.events] == stream


class Ramp(Component):
    def __init__(self, period=math.inf):
        self.period, self.calls = period, []

    def initial(self):
        return 0

    def evolve(self, state, elapsed):
        self.calls.append(elapsed)
        return state + elapsed

    def time_to_sample(self, state):
        return self.period


class Meter(Component):
    def __init__(self, source, period=1, start=None):
        self.sources, self.period, self.start = [source], period, start

    def initial(self):
        return self.start

    def time_to_sample(self, state):
        return self.period

    def absorb(self, state, values):
        return values[self.sources[0]]


def test_a_ramp_sampled_each_unit():
    model = Sampled({"ramp": Ramp(), "meter": Meter("ramp")})
    assert sent(model, until=10) == [(t, t) for t in range(1, 11)]


def test_being_read_does_not_shift_a_sources_own_schedule():
    model = Sampled({"ramp": Ramp(period=1), "meter": Meter("ramp", period=0.3)})
    assert sent(model, "ramp", until=3) == [(1, 1), (2, 2), (3, 3)]


def test_a_component_evolves_only_on_demand():
    ramp = Ramp()
    asked = fed("sample", (2.5, "ramp"), (1000, "ramp"))
    assert sent(Sampled({"ramp": ramp}), inputs=asked) == [(2.5, 2.5), (1000, 1000)]
    assert ramp.calls == [2.5, 997.5]
    assert last(Sampled({"ramp": ramp}), "ramp", until=7) == 7


def test_simultaneous_samples_see_the_values_from_before():
    model = Sampled({"a": Meter("b", start="A"), "b": Meter("a", start="B")})
    assert sent(model, until=2) == [(1, "B"), (1, "A"), (2, "A"), (2, "B")]


def test_an_input_is_held_and_can_be_a_source():
    model = Sampled({"meter": Meter("u")}, inputs={"u": 0})
    assert sent(model, inputs=fed("u", (1.5, 7)), until=3) == [(1, 0), (2, 7), (3, 7)]


def test_a_runs_outputs_can_be_segmented():
    outputs = ds.run(Sampled({"ramp": Ramp(period=1)}), until=3).outputs
    assert bursts(outputs, silence=1)[0].events == ((1, 1), (2, 2), (3, 3))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: segment([2, 1], end=3), "sort them"),
        (lambda: segment([3], end=3), "must lie"),
        (lambda: segment([], end=math.inf), "finite"),
        (lambda: segment([], end=1, max_length=1e-9), "1,000,000"),
        (lambda: bursts([], silence=0), "more than 0"),
        (lambda: Sampled({"ramp": Ramp(), "m": Meter("rmap")}), "Did you mean 'ramp'"),
        (lambda: Sampled([Ramp()]), "name: component"),
        (lambda: Sampled({"sample": Ramp()}), "rename"),
        (lambda: Sampled({"ramp": Ramp}), "an instance"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(ds.DevsioError, match=message):
        make()


def test_a_request_must_name_a_component():
    fails(Sampled({"ramp": Ramp()}), "Choose from 'ramp'", inputs=fed("sample", (1, 5)))


def test_example(capsys):
    assert printed("bursts_and_sampling", capsys) == ["level 50 at 10", "level 25 at 20"]
