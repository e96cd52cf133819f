import itertools
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from devsio.devices import Cobs, Framing, JsonLines, LengthPrefix, Lines, Raw, Struct
from devsio.devices.codec import Malformed
from devsio.errors import UsageError

BAD = "<malformed>"


def read(framing, data, cuts=()):
    deframer = framing.deframer()
    edges = [0, *sorted(cut % (len(data) + 1) for cut in cuts), len(data)]
    found = []
    for start, stop in itertools.pairwise(edges):
        found += deframer.feed(data[start:stop])
        assert len(deframer._buffer) <= max(framing.max_size, 8)
    found += deframer.finish()
    return [BAD if isinstance(message, Malformed) else message for message in found]


class Checksummed(Framing):
    """A user's codec: '$', one byte of value, and its complement."""

    def encode(self, message):
        return bytes([36, message, message ^ 0xFF])

    def frame_size(self, buffer):
        if buffer[0] != 36:
            raise ValueError("no $")
        return 3

    def decode(self, frame):
        if frame[1] != frame[2] ^ 0xFF:
            raise ValueError("bad checksum")
        return frame[1]


cuts = st.lists(st.integers(0, 2000), max_size=12)
line = st.text(st.characters(codec="utf-8", exclude_characters="\r\n"), max_size=20)
packet = st.binary(max_size=30) | st.builds(
    lambda n, tail: b"x" * n + tail, st.sampled_from([253, 254, 255, 508]), st.binary(max_size=2)
)
json_value = st.recursive(
    st.none() | st.integers() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=4,
)
CARRIES = [
    (Lines(), line),
    (Lines("\r\n"), line),
    (Lines("\r"), line),
    (JsonLines(), json_value),
    (Struct("<Hb", sync=b"\xaa\x55"), st.tuples(st.integers(0, 65535), st.integers(-128, 127))),
    (Struct(">d"), st.floats(allow_nan=False)),
    (LengthPrefix(), packet),
    (LengthPrefix(4, byteorder="little", sync=b"~"), packet),
    (Cobs(), packet),
    (Checksummed(), st.integers(0, 255)),
]


@pytest.mark.parametrize(("framing", "message"), CARRIES)
@given(data=st.data(), cuts=cuts)
def test_messages_survive_any_split(framing, message, data, cuts):
    messages = data.draw(st.lists(message, max_size=4))
    assert read(framing, b"".join(map(framing.encode, messages)), cuts) == messages


noise = st.binary(max_size=60) | st.lists(st.sampled_from(b'\0\1\2\r\n~$1["\xff')).map(bytes)


@pytest.mark.parametrize(
    "framing",
    [
        Lines(max_size=6),
        JsonLines(max_size=6),
        Struct("<H", sync=b"~\1"),
        LengthPrefix(1, max_size=6),
        LengthPrefix(1, sync=b"~", max_size=6),
        Cobs(max_size=6),
        Checksummed(),
    ],
)
@given(noise, cuts)
def test_arbitrary_bytes_read_the_same_however_they_are_split(framing, data, cuts):
    whole = read(framing, data)
    assert read(framing, data, cuts) == whole
    assert read(framing, data, range(len(data))) == whole


@pytest.mark.parametrize(
    ("framing", "mark", "message"),
    [
        (Lines(max_size=9), b"\n", "ok"),
        (JsonLines(), b"\n", [1]),
        (Cobs(max_size=9), b"\0", b"\0k"),
    ],
)
@given(noise, cuts)
def test_the_frame_after_the_next_mark_is_read_whatever_came_before(
    framing, mark, message, data, cuts
):
    assert read(framing, data + mark + framing.encode(message), cuts)[-1] == message


@pytest.mark.parametrize(
    ("payload", "frame"),
    [
        (b"", b"\1\0"),
        (b"\0", b"\1\1\0"),
        (b"\0\0", b"\1\1\1\0"),
        (b"\x11\x22\0\x33", b"\3\x11\x22\2\x33\0"),
        (b"\x11\0\0\0", b"\2\x11\1\1\1\0"),
        (bytes(range(1, 255)), b"\xff" + bytes(range(1, 255)) + b"\0"),
        (bytes(range(255)), b"\1\xff" + bytes(range(1, 255)) + b"\0"),
        (bytes(range(1, 256)), b"\xff" + bytes(range(1, 255)) + b"\2\xff\0"),
        (bytes(range(2, 256)) + b"\0", b"\xff" + bytes(range(2, 256)) + b"\1\1\0"),
    ],
    ids=range(9),
)
def test_cobs_matches_the_well_known_vectors(payload, frame):
    assert Cobs().encode(payload) == frame
    assert read(Cobs(), frame) == [payload]


@pytest.mark.parametrize(
    ("framing", "data", "expected"),
    [
        (Lines(), b"a\nb\r\nc\rd\n\ne", ["a", "b", "c", "d", "", BAD]),
        (Lines(), b"\xff\nok\n", [BAD, "ok"]),
        (Lines(max_size=4), b"abc\nabcd\n" + b"x" * 500 + b"\nok\n", ["abc", BAD, BAD, "ok"]),
        (JsonLines(), b'{"a":\n' + b"[" * 5000 + b"\n7\n", [BAD, BAD, 7]),
        (Struct("<h", sync=b"~"), b"junk~" + struct.pack("<h", -2), [BAD, -2]),
        (LengthPrefix(1, max_size=4), b"\x09123456789\2ok", [BAD, b"ok"]),
        (LengthPrefix(4, sync=b"~"), b"~\xff\xff\xff\xff~\0\0\0\2ok", [BAD, b"ok"]),
        (Cobs(), b"\0\0\5ab\0\0\3ok\0", [BAD, b"ok"]),
        (Checksummed(), b"??$\1\1$\1\xfe", [BAD, BAD, 1]),
    ],
    ids=range(9),
)
def test_each_bad_stretch_is_reported_once(framing, data, expected):
    assert read(framing, data) == expected
    assert read(framing, data, range(min(len(data), 600))) == expected


@pytest.mark.parametrize(
    ("framing", "tag", "value", "frame"),
    [
        (Lines(), "T", "21.5", b"T 21.5\n"),
        (JsonLines(), "t", [1], b'{"port":"t","value":[1]}\n'),
        (Struct(">BH"), 2, 258, b"\2\1\2"),
        (LengthPrefix(1), 2, b"a", b"\2\2a"),
        (Raw(), 2, b"a", b"\2a"),
    ],
)
def test_tags(framing, tag, value, frame):
    assert framing.encode(framing.tag(tag, value)) == frame
    assert framing.untag(*read(framing, frame)) == (tag, value)


def test_a_message_cannot_smuggle_in_another():
    with pytest.raises(ValueError, match="two messages"):
        Lines().encode("OFF\nON")
    with pytest.raises(TypeError, match="bytes, not int"):
        Cobs().encode(5)
    with pytest.raises(ValueError, match="does not fit"):
        LengthPrefix(1).encode(bytes(256))


@pytest.mark.parametrize(
    "make",
    [
        lambda: Lines(";"),
        lambda: Lines(encoding="utf-16"),
        lambda: Lines(max_size=0),
        lambda: Struct(""),
        lambda: Struct("<Y"),
        lambda: Struct("B", sync="aa"),
        lambda: LengthPrefix(9),
    ],
)
def test_bad_settings_are_refused(make):
    with pytest.raises(UsageError):
        make()
