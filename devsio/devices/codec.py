"""What a framing must do, and the reader that applies one to a stream that may be damaged."""

from __future__ import annotations

import abc
from collections.abc import Iterator
from typing import Any, ClassVar

import attrs

from devsio.errors import UsageError

MAX_SIZE = 65_536


class Framing(abc.ABC):
    """A codec. Subclass it with `encode`, `frame_size` and `decode` for a protocol of your own."""

    __slots__ = ()

    max_size: int = MAX_SIZE
    """The most bytes in one frame, its header and end mark included."""

    named_ports: ClassVar[bool] = False
    """Whether a port's default tag is its name, rather than its position in the list."""

    @abc.abstractmethod
    def encode(self, message: Any) -> bytes:
        """The whole frame for ``message``."""

    @abc.abstractmethod
    def frame_size(self, buffer: bytearray) -> int | None:
        """The size of the frame that starts ``buffer``, or None if that is not known yet.

        Raise ValueError if no frame starts there: the search goes on from the next byte.
        """

    @abc.abstractmethod
    def decode(self, frame: bytes) -> Any:
        """The message in one whole frame. Raise ValueError if it is malformed."""

    def tag(self, tag: Any, value: Any) -> Any:
        """The message that carries ``value`` for one of several ports: by default a pair."""
        return tag, value

    def untag(self, message: Any) -> tuple[Any, Any]:
        """The reverse of `tag`."""
        tag, value = message
        return tag, value

    def deframer(self) -> Deframer:
        """A fresh reader, for one connection."""
        return Deframer(self)


@attrs.frozen
class Malformed:
    """Stands in for bytes that were not a message."""

    reason: str


class Deframer:
    """Turns the pieces of one stream into messages, the same however the stream is cut up."""

    def __init__(self, framing: Framing) -> None:
        self._framing = framing
        self._buffer = bytearray()
        self._to_skip = 0  # the rest of an oversized frame whose size is known
        self._in_oversized = False  # ... or whose end mark is still to come
        self._in_noise = False

    def feed(self, data: bytes) -> Iterator[Any]:
        """The messages that ``data`` completes, with a `Malformed` for each bad stretch."""
        framing, buffer = self._framing, self._buffer
        skipped = min(self._to_skip, len(data))
        self._to_skip -= skipped
        buffer += data[skipped:]
        while buffer:
            try:
                size = framing.frame_size(buffer)
            except ValueError as error:
                del buffer[0]
                if not self._in_noise:
                    self._in_noise = True
                    yield Malformed(str(error))
                continue
            if size is not None and size < 1:
                raise UsageError(f"{type(framing).__name__}.frame_size must be None or above 0")
            too_long = len(buffer) >= framing.max_size if size is None else size > framing.max_size
            if too_long or self._in_oversized:
                reported, self._in_oversized = self._in_oversized, size is None
                self._to_skip = max(0, (size or 0) - len(buffer))
                del buffer[:size]
                if not reported:
                    yield Malformed(f"a frame is longer than max_size, {framing.max_size} bytes")
            elif size is None or size > len(buffer):
                return
            else:
                frame = bytes(buffer[:size])
                del buffer[:size]
                self._in_noise = False
                yield self._decode(frame)

    def finish(self) -> Iterator[Any]:
        """At the end of the stream: a fragment is never a message."""
        if self._buffer:
            yield Malformed(f"the data ended inside a frame, after {bytes(self._buffer[:40])!r}")
            self._buffer.clear()

    def datagram(self, data: bytes) -> Iterator[Any]:
        """The messages in a packet that is complete in itself."""
        yield from self.feed(data)
        yield from self.finish()

    def _decode(self, frame: bytes) -> Any:
        try:
            return self._framing.decode(frame)
        except (ValueError, RecursionError) as error:
            return Malformed(f"{error}, in {frame[:40]!r}")
