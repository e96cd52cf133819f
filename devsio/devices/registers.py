"""Modbus points: where a port's value lives, and how it is laid out in 16-bit words."""

from __future__ import annotations

import re
import struct
from collections.abc import Sequence
from typing import Any

import attrs

from devsio.errors import UsageError

_LAYOUTS = {
    "uint16": "H",
    "int16": "h",
    "uint32": "I",
    "int32": "i",
    "float32": "f",
    "float64": "d",
}
_POINT = re.compile(
    rf"(coil|discrete):([0-9]{{1,5}})|(holding|input):([0-9]{{1,5}})(?::({'|'.join(_LAYOUTS)}))?"
)


@attrs.frozen
class Point:
    """One value in one of the four Modbus tables. ``kind`` is None for a bit."""

    table: str
    address: int
    kind: str | None
    low_word_first: bool

    @classmethod
    def parse(cls, text: object, word_order: str) -> Point:
        found = _POINT.fullmatch(text) if isinstance(text, str) else None
        if found:
            kind = None if found[1] else found[5] or "uint16"
            point = cls(found[1] or found[3], int(found[2] or found[4]), kind, word_order != "big")
            if point.addresses.stop <= 2**16:
                return point
        raise UsageError(
            f"{text!r} is not a Modbus point. Write to_port={{point: port}} and "
            "from_port={port: point}, with points like 'coil:0', 'discrete:1', 'holding:2' or "
            f"'input:3:float32'. Addresses are 0 to 65535, and the types are {', '.join(_LAYOUTS)}"
        )

    @property
    def addresses(self) -> range:
        width = struct.calcsize(f">{_LAYOUTS[self.kind]}") // 2 if self.kind else 1
        return range(self.address, self.address + width)

    @property
    def writable(self) -> bool:
        """Whether a client may write it."""
        return self.table in ("coil", "holding")

    def to_words(self, value: Any) -> list[int]:
        if self.kind is None:
            if value not in (0, 1):
                raise ValueError("a bit is True or False")
            return [bool(value)]
        try:
            data = struct.pack(f">{_LAYOUTS[self.kind]}", value)
        except (struct.error, OverflowError) as error:
            raise ValueError(f"it does not fit {self.kind} ({error})") from None
        words = list(struct.unpack(f">{len(data) // 2}H", data))
        return words[::-1] if self.low_word_first else words

    def from_words(self, words: Sequence[int]) -> Any:
        if self.kind is None:
            return bool(words[0])
        data = struct.pack(f">{len(words)}H", *(words[::-1] if self.low_word_first else words))
        return struct.unpack(f">{_LAYOUTS[self.kind]}", data)[0]


def blocks(points: Sequence[Point], longest: int = 125) -> list[tuple[str, range]]:
    """The fewest reads that cover ``points`` and no other address, which a PLC might refuse."""
    spans: list[tuple[str, range]] = []
    for point in sorted(points, key=lambda point: (point.table, point.address)):
        span = point.addresses
        if spans and spans[-1][0] == point.table:
            last = spans[-1][1]
            if span.start <= last.stop and span.stop - last.start <= longest:
                span = range(last.start, max(last.stop, span.stop))
                spans.pop()
        spans.append((point.table, span))
    return spans
