import dataclasses
import enum
import json
import math
import sys
from fractions import Fraction
from typing import NamedTuple

import attrs
import numpy
import pytest
from hypothesis import given
from hypothesis import strategies as st

from devsio.time.rational import Time
from devsio.values import EncodingError, Opaque, decode, encode


class Colour(enum.IntEnum):
    RED = 1


class Mode(enum.Flag):
    READ = 1
    WRITE = 2


class Point(NamedTuple):
    x: int
    y: object


@attrs.frozen(cache_hash=True)
class Reading:
    _level: int = attrs.field(converter=lambda level: level + 1)


@dataclasses.dataclass(frozen=True, slots=True)
class Job:
    size: object


constructed = []


@dataclasses.dataclass
class Launcher:
    command: str

    def __post_init__(self):
        constructed.append(self.command)


def through_json(value, **options):
    return decode(json.loads(json.dumps(encode(value, **options), allow_nan=False)))


hashables = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(allow_nan=False),
    st.text(),
    st.sampled_from(["$tuple", "$", Colour.RED, Mode.READ | Mode.WRITE, Mode(0)]),
    st.binary(),
    st.fractions(),
    st.decimals(allow_nan=False),
    st.complex_numbers(allow_nan=False),
    st.datetimes().map(lambda moment: moment.replace(fold=0)),
    st.dates(),
    st.timedeltas(),
    st.fractions(max_denominator=10**6, min_value=-(10**9), max_value=10**9).map(Time),
    st.integers().map(Reading),
)
values = st.recursive(
    hashables,
    lambda inner: st.one_of(
        st.lists(inner),
        st.lists(inner).map(tuple),
        st.dictionaries(hashables, inner),
        inner.map(Job),
        inner.map(lambda y: Point(1, y)),
    ),
    max_leaves=8,
)


@given(values)
def test_values_come_back_equal_and_of_the_same_types(value):
    assert through_json(value) == value
    assert repr(through_json(value)) == repr(value)


@pytest.mark.parametrize(
    "value",
    [{1, "a", (2, b"")}, frozenset({Reading(1)}), bytearray(b"\0"), -(7**9000), Time(math.inf)],
    ids=lambda value: type(value).__name__,
)
def test_rarer_values(value):
    assert through_json(value) == value
    assert type(through_json(value)) is type(value)


def test_nan_and_numpy():
    assert math.isnan(through_json(math.nan))
    for value in (numpy.float32(0.1), numpy.bool_(True), numpy.arange(6, dtype="u1").reshape(2, 3)):
        assert repr(through_json(value)) == repr(value)


def test_a_subclass_of_float_is_stored_as_its_number():
    class Sloped(float):
        pass

    assert repr(through_json([Sloped(1.5), Sloped("inf")])) == "[1.5, inf]"


def test_the_stored_form_is_fixed():
    assert encode([(1, b"\xff"), {2, 1}, {1: Fraction(1, 3)}, {"a": None}, Colour.RED]) == [
        {"$tuple": [1, {"$bytes": "ff"}]},
        {"$set": [1, 2]},
        {"$dict": [[1, {"$fraction": [1, 3]}]]},
        {"a": None},
        {"$enum": [f"{__name__}:Colour", "RED"]},
    ]


def test_other_values_are_refused_or_kept_as_text():
    loop = [1]
    loop.append(loop)
    deep = []
    for _ in range(5000):
        deep = [deep]
    for value, message in [([range(3)], "type range"), (loop, "itself"), (deep, "nested")]:
        with pytest.raises(EncodingError, match=message):
            encode(value)
        assert isinstance(through_json(value, lenient=True), list)
    assert through_json((1, range(3)), lenient=True) == (1, Opaque("range(0, 3)"))


def test_decoding_imports_nothing_and_calls_no_constructor():
    for name in ["wave:Wave_read", "os:system", "subprocess:Popen"]:
        with pytest.raises(EncodingError, match="Import the module"):
            decode({"$object": [name, {}]})
    assert "wave" not in sys.modules
    assert decode({"$object": [f"{__name__}:Launcher", {"command": "go"}]}).command == "go"
    assert constructed == []


def test_classes_of_a_script_or_a_function_are_found():
    @attrs.define
    class Local:
        x: int

    assert through_json(Local(1)) == Local(1)
    assert decode({"$object": ["__main__:Launcher", {"command": "a"}]}).command == "a"
    assert decode({"$object": ["gone:Job", {"size": 2}]}, types=[Job]) == Job(2)
    assert repr(decode({"$object": ["gone:Gone", {"x": 1}]}, lenient=True)) == "Gone(x=1)"


def test_a_class_that_changed_is_reported():
    with pytest.raises(EncodingError, match=r"\['weight'\], but now has \['size'\]"):
        decode({"$object": [f"{__name__}:Job", {"weight": 2}]})


TAGS = "tuple set dict fraction timedelta numpy enum object int float bytes decimal time date x"


@given(
    st.recursive(
        st.none() | st.integers() | st.text(max_size=4) | st.sampled_from(["int8", "a:Colour"]),
        lambda inner: (
            st.lists(inner, max_size=3)
            | st.dictionaries(st.sampled_from([f"${t}" for t in TAGS.split()]), inner, max_size=1)
        ),
    )
)
def test_arbitrary_data_decodes_to_something_storable_or_is_refused(data):
    try:
        value = decode(data)
    except EncodingError:
        return
    assert encode(through_json(value)) == encode(value)
