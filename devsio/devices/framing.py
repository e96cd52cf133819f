"""The built-in ways to write messages to a stream of bytes. Nothing here does any I/O."""

from __future__ import annotations

import json
import re
import struct
from collections.abc import Iterator
from typing import Any, ClassVar, Literal

import attrs

from devsio.devices.codec import MAX_SIZE, Deframer, Framing
from devsio.errors import UsageError
from devsio.realtime.checks import counting, one_of

__all__ = ["Cobs", "Framing", "JsonLines", "LengthPrefix", "Lines", "Raw", "Struct"]

_LINE_END = re.compile(rb"\r\n?")


class _LineDeframer(Deframer):
    """Reads LF, CR LF and CR alike, without waiting to see what follows a CR."""

    _after_cr = False

    def feed(self, data: bytes) -> Iterator[Any]:
        if data:
            second_half = self._after_cr and data.startswith(b"\n")
            self._after_cr = data.endswith(b"\r")
            yield from super().feed(_LINE_END.sub(b"\n", data[second_half:]))

    def datagram(self, data: bytes) -> Iterator[Any]:
        return super().datagram(data if data.endswith((b"\n", b"\r")) else data + b"\n")


def _size_up_to(mark: bytes, buffer: bytearray) -> int | None:
    return buffer.find(mark) + 1 or None


def _as_bytes(message: object) -> bytes:
    if not isinstance(message, bytes | bytearray | memoryview):
        raise TypeError(f"this framing carries bytes, not {type(message).__name__}")
    return bytes(message)


def _check_encoding(_: object, __: object, encoding: str) -> None:
    try:
        fits = "\r\n".encode(encoding) == b"\r\n"
    except (LookupError, TypeError):
        fits = False
    if not fits:
        raise UsageError(f"encoding must extend ASCII, as 'utf-8' does, not {encoding!r}")


@attrs.frozen
class Lines(Framing):
    """Lines of text. ``ending`` is what is written; LF, CR LF and CR are all read."""

    ending: str = attrs.field(default="\n", validator=one_of("\n", "\r\n", "\r"))
    encoding: str = attrs.field(default="utf-8", kw_only=True, validator=_check_encoding)
    max_size: int = attrs.field(default=MAX_SIZE, kw_only=True, validator=counting)
    named_ports: ClassVar[bool] = True

    def encode(self, message: Any) -> bytes:
        line = self._text(message).encode(self.encoding)
        if b"\n" in line or b"\r" in line:
            raise ValueError("it holds a line end, so it would arrive as two messages")
        return line + self.ending.encode()

    def frame_size(self, buffer: bytearray) -> int | None:
        return _size_up_to(b"\n", buffer)

    def decode(self, frame: bytes) -> Any:
        return frame[:-1].decode(self.encoding)

    def tag(self, tag: Any, value: Any) -> Any:
        return tag if value is None else f"{tag} {self._text(value)}"

    def untag(self, message: Any) -> tuple[Any, Any]:
        tag, _, value = message.partition(" ")
        return tag, value

    def deframer(self) -> Deframer:
        return _LineDeframer(self)

    def _text(self, value: object) -> str:
        return value.decode(self.encoding) if isinstance(value, bytes | bytearray) else str(value)


@attrs.frozen
class JsonLines(Lines):
    """One JSON value a line."""

    def encode(self, message: Any) -> bytes:
        return super().encode(json.dumps(message, separators=(",", ":"), allow_nan=False))

    def decode(self, frame: bytes) -> Any:
        return json.loads(super().decode(frame))

    def tag(self, tag: Any, value: Any) -> Any:
        return {"port": tag, "value": value}

    def untag(self, message: Any) -> tuple[Any, Any]:
        if not isinstance(message, dict) or message.keys() != {"port", "value"}:
            raise ValueError('expected {"port": ..., "value": ...}')
        return message["port"], message["value"]


def _check_sync(_: object, __: object, sync: object) -> None:
    if not isinstance(sync, bytes):
        raise UsageError(f"sync must be bytes, such as b'\\xaa\\x55', not {sync!r}")


def _expect(sync: bytes, buffer: bytearray) -> None:
    if not sync.startswith(buffer[: len(sync)]):
        raise ValueError(f"skipped bytes that came before the sync mark {sync.hex()}")


@attrs.frozen
class Struct(Framing):
    """Records of a fixed `struct` layout, each after the ``sync`` mark if there is one.

    A message is a tuple, or the bare value if the layout has one field.
    """

    layout: str = attrs.field()
    sync: bytes = attrs.field(default=b"", kw_only=True, validator=_check_sync)

    @layout.validator
    def _check_layout(self, _: object, layout: str) -> None:
        try:
            size = struct.calcsize(layout)
        except (struct.error, TypeError, ValueError):
            size = 0
        if not 0 < size <= MAX_SIZE - len(self.sync):
            raise UsageError(
                f"{layout!r} is not a struct layout of 1 to {MAX_SIZE} bytes, such as '<Hf'"
            )

    def encode(self, message: Any) -> bytes:
        return self.sync + struct.pack(self.layout, *_as_fields(message))

    def frame_size(self, buffer: bytearray) -> int | None:
        _expect(self.sync, buffer)
        return len(self.sync) + struct.calcsize(self.layout)

    def decode(self, frame: bytes) -> Any:
        return _from_fields(struct.unpack_from(self.layout, frame, len(self.sync)))

    def tag(self, tag: Any, value: Any) -> Any:
        return tag, *_as_fields(value)

    def untag(self, message: Any) -> tuple[Any, Any]:
        fields = _as_fields(message)
        return fields[0], _from_fields(fields[1:])


def _as_fields(message: Any) -> tuple[Any, ...]:
    return tuple(message) if isinstance(message, tuple | list) else (message,)


def _from_fields(fields: tuple[Any, ...]) -> Any:
    return fields[0] if len(fields) == 1 else fields


class _Packets(Framing):
    """Messages are bytes, and a port's tag is the first of them."""

    __slots__ = ()

    def tag(self, tag: Any, value: Any) -> Any:
        return bytes([tag]) + _as_bytes(value)

    def untag(self, message: Any) -> tuple[Any, Any]:
        if not message:
            raise ValueError("the frame is empty, so it names no port")
        return message[0], message[1:]


@attrs.frozen
class Raw(_Packets):
    """Bytes as they come: a datagram, or whatever one read returns."""

    def encode(self, message: Any) -> bytes:
        return _as_bytes(message)

    def frame_size(self, buffer: bytearray) -> int | None:
        return min(len(buffer), self.max_size)

    def decode(self, frame: bytes) -> Any:
        return frame


@attrs.frozen
class LengthPrefix(_Packets):
    """The ``sync`` mark if there is one, the payload's length in ``width`` bytes, the payload."""

    width: int = attrs.field(default=2, validator=[counting, one_of(1, 2, 3, 4)])
    byteorder: Literal["big", "little"] = attrs.field(
        default="big", kw_only=True, validator=one_of("big", "little")
    )
    sync: bytes = attrs.field(default=b"", kw_only=True, validator=_check_sync)
    max_size: int = attrs.field(default=MAX_SIZE, kw_only=True, validator=counting)

    def encode(self, message: Any) -> bytes:
        payload = _as_bytes(message)
        if len(payload) >= 256**self.width:
            raise ValueError(f"its length, {len(payload)}, does not fit width={self.width}")
        return self.sync + len(payload).to_bytes(self.width, self.byteorder) + payload

    def frame_size(self, buffer: bytearray) -> int | None:
        _expect(self.sync, buffer)
        header = len(self.sync) + self.width
        if len(buffer) < header:
            return None
        size = header + int.from_bytes(buffer[len(self.sync) : header], self.byteorder)
        if self.sync and size > self.max_size:
            # The length may be the damaged part, and the mark gives a safer way back in.
            raise ValueError(f"a frame is longer than max_size, {self.max_size} bytes")
        return size

    def decode(self, frame: bytes) -> Any:
        return frame[len(self.sync) + self.width :]


@attrs.frozen
class Cobs(_Packets):
    """Consistent Overhead Byte Stuffing, with a zero byte after each frame."""

    max_size: int = attrs.field(default=MAX_SIZE, kw_only=True, validator=counting)

    def encode(self, message: Any) -> bytes:
        frame = bytearray()
        for run in _as_bytes(message).split(b"\0"):
            whole = len(run) - len(run) % 254
            for start in range(0, whole, 254):
                frame += b"\xff" + run[start : start + 254]
            frame += bytes([len(run) - whole + 1]) + run[whole:]
        if run and whole == len(run):
            del frame[-1]  # a full last block needs no empty one after it
        return bytes(frame + b"\0")

    def frame_size(self, buffer: bytearray) -> int | None:
        return _size_up_to(b"\0", buffer)

    def decode(self, frame: bytes) -> Any:
        payload, at, end = bytearray(), 0, len(frame) - 1
        while at < end:
            code = frame[at]
            payload += frame[at + 1 : at + code]
            at += code
            if at < end and code != 0xFF:
                payload.append(0)
        if at > end:
            raise ValueError("a COBS block runs past the end of its frame")
        return bytes(payload)

    def deframer(self) -> Deframer:
        return _CobsDeframer(self)


class _CobsDeframer(Deframer):
    """Passes over idle zeros: many senders put one before each frame too."""

    _after_zero = True

    def feed(self, data: bytes) -> Iterator[Any]:
        if data:
            squeezed = re.sub(b"\0+", b"\0", data.lstrip(b"\0") if self._after_zero else data)
            self._after_zero = data.endswith(b"\0")
            yield from super().feed(squeezed)
