"""A device's view of a running simulation."""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Literal, get_args

import attrs
import trio

from devsio.errors import CouplingError, DevsioError, UsageError, suggest
from devsio.realtime.checks import check_choice, check_count
from devsio.result import Event
from devsio.time.rational import Time

if TYPE_CHECKING:
    from devsio.realtime.exchange import Exchange

Overflow = Literal["raise", "drop_oldest", "drop_newest"]
QUEUE_SIZE = 10_000

logger = logging.getLogger("devsio.devices")


class DeviceError(DevsioError):
    """The device named ``device`` failed. Its exception, if any, is this error's ``__cause__``."""

    def __init__(self, message: str, device: str) -> None:
        super().__init__(message)
        self.device = device


@attrs.define
class DeviceStatus:
    """How one device is doing. It changes as the run goes on."""

    name: str
    state: Literal["opening", "up", "down", "closed"] = "opening"
    address: Any = None
    received: int = 0
    sent: int = 0
    malformed: int = 0
    dropped: int = 0
    disconnects: int = 0
    problem: str = ""

    def __str__(self) -> str:
        faults = {"malformed": self.malformed, "dropped": self.dropped}
        faults["disconnects"] = self.disconnects
        counts = "".join(f", {count:,} {what}" for what, count in faults.items() if count)
        return f"{self.name}: {self.state}, {self.received:,} in, {self.sent:,} out{counts}"


def printable(text: str) -> str:
    """``text`` from outside, short and with no control characters."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:400])


def is_milestone(count: int, step: int = 1) -> bool:
    """Whether the last ``step`` took ``count`` to 1, 10, 100, ...: a flood gets few reports."""
    return count == step or len(str(count)) > len(str(count - step))


class Link:
    """What a device is given: a way into the top model's inputs, and out of its outputs."""

    def __init__(self, exchange: Exchange, name: str) -> None:
        self.status = DeviceStatus(name)
        self.input_ports = exchange.input_ports
        self.output_ports = exchange.output_ports
        self._exchange = exchange
        self._queue_size = QUEUE_SIZE
        self._overflow: Overflow = "raise"
        self._inputs: deque[tuple[int, int, Any, Any]] = deque()  # stamp, serial, port, value
        self._room = trio.lowlevel.ParkingLot()
        self._followed: set[str] = set()
        self._attached = True
        self._noted: dict[str, int] = {}  # by kind, so that one flood hides no other problem

    def __repr__(self) -> str:
        return f"<Link {self.status}>"

    @property
    def ended(self) -> bool:
        """Whether the run is over. From then on, `inject` does nothing."""
        return self._exchange.ended

    def now(self) -> Time:
        """The simulated time that the wall clock stands at. Safe from any thread."""
        return self._exchange.clock.time()

    def inject(self, port: str, value: Any = None) -> None:
        """Stamp ``value`` with the present time and queue it for ``port``. Safe from any thread."""
        if port not in self.input_ports:
            raise self._no_such("input", port, self.input_ports)
        exchange = self._exchange
        with exchange.lock:
            if exchange.ended:
                return
            self.status.received += 1
            if len(self._inputs) < self._queue_size or self._make_room(self._inputs, "input"):
                self._inputs.append((exchange.clock.stamp(), next(exchange.serials), port, value))
        exchange.wake()

    async def put(self, port: str, value: Any = None) -> None:
        """Like `inject`, but wait while the queue is full. For sources that can be held up."""
        while len(self._inputs) >= self._queue_size and not self._exchange.ended:
            await self._room.park()
        self.inject(port, value)

    def outputs(self, *ports: str, last: Iterable[tuple[str, Any]] = ()) -> Outputs:
        """The events on ``ports`` (default: all), for ``async for``.

        When the run ends, for whatever reason, the loop gets what is still queued, then the
        ``(port, value)`` pairs in ``last``, and stops.
        """
        farewell = list(last)
        if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in farewell):
            raise UsageError(f"last must be a list of (port, value) pairs, not {last!r}")
        for port in [*ports, *(port for port, _ in farewell)]:
            if port not in self.output_ports:
                raise self._no_such("output", port, self.output_ports)
        outputs = Outputs(self, frozenset(ports or self.output_ports), farewell)
        self._exchange.subscribe(outputs, catch_up=outputs.ports - self._followed)
        self._followed |= outputs.ports
        return outputs

    def limit(self, queue_size: int = QUEUE_SIZE, overflow: Overflow = "raise") -> None:
        """Set how many messages may wait in each direction, and what happens to one more."""
        check_count("queue_size", queue_size)
        check_choice("overflow", overflow, get_args(Overflow))
        self._queue_size, self._overflow = queue_size, overflow

    def report_link(self, up: bool, reason: str = "") -> None:
        """Set the status to up or down. Going down for a ``reason`` is counted and logged."""
        with self._exchange.lock:
            if reason and not up:
                self.status.disconnects += self.status.state == "up"
                self._note("down", f"link down: {reason}")
            self.status.state = "up" if up else "down"

    def report_malformed(self, reason: str) -> None:
        """Count and log data that was not a message, unless the run is over. From any thread."""
        with self._exchange.lock:
            if self.ended:  # such as the reply to a safe state: good input is not taken now either
                return
            self.status.malformed += 1
            self._note("malformed", f"malformed input: {reason}")

    def report_dropped(self, reason: str, count: int = 1) -> None:
        """Count and log messages that will not be delivered. Safe from any thread."""
        if count:
            with self._exchange.lock:
                self.status.dropped += count
                self._note(reason, f"dropped {count:,}: {reason}", count)

    def fail(self, problem: BaseException | str) -> None:
        """End the run with a `DeviceError`, while this device goes on to send its safe state."""
        text = printable(describe(problem))
        error = DeviceError(f"device {self.status.name!r} failed: {text}", self.status.name)
        if isinstance(problem, BaseException):
            error.__cause__ = problem
        self.status.problem = text
        self._exchange.fail(error)

    def stop(self) -> None:
        """End the run normally, after the inputs so far. Safe from any thread."""
        self._exchange.stop()

    def detach(self) -> None:
        """Promise no more input, so this device no longer keeps an idle run alive."""
        self._attached = False
        self._exchange.wake()

    def _note(self, kind: str, problem: str, step: int = 1) -> None:
        count = self._noted[kind[:24]] = self._noted.get(kind[:24], 0) + step
        self.status.problem = printable(problem)
        if is_milestone(count, step):
            total = f" ({count:,} so far)" if count > step else ""
            logger.warning("%s: %s%s", self.status.name, self.status.problem, total)

    def _make_room(self, queue: deque[Any], direction: str) -> bool:
        """Apply the overflow policy to a full queue, and say whether the newcomer may join it."""
        reason = f"its {direction} queue is full, at {self._queue_size:,} messages"
        if self._overflow == "raise":
            self.status.dropped += 1
            if self._exchange.failure is None:
                self.fail(f"{reason}. Allow a larger queue_size, or overflow='drop_oldest'")
            return False
        self.report_dropped(reason)
        if self._overflow == "drop_oldest":
            queue.popleft()
        return self._overflow == "drop_oldest"

    def _no_such(self, kind: str, port: object, valid: Iterable[str]) -> CouplingError:
        return CouplingError(f"the top model has no {kind} port {port!r}. {suggest(port, valid)}")


def describe(problem: BaseException | str) -> str:
    if isinstance(problem, str | DevsioError):
        return str(problem)
    return f"{type(problem).__name__}: {problem}" if str(problem) else type(problem).__name__


class Outputs:
    """An asynchronous iterator of `Event`, with a bounded queue of its own."""

    def __init__(self, link: Link, ports: frozenset[str], last: list[tuple[str, Any]]) -> None:
        self.link = link
        self.ports = ports
        self.closed = trio.Event()
        self.exhausted = False
        self._last = deque(last)
        self._end = Time(0)
        self._queue: deque[Event] = deque()
        self._readers = trio.lowlevel.ParkingLot()

    def __aiter__(self) -> Outputs:
        return self

    async def __anext__(self) -> Event:
        if self._queue or self.closed.is_set():
            await trio.lowlevel.checkpoint()
        while not self._queue and not self.closed.is_set():
            await self._readers.park()
        if not self._queue and not self._last:
            self.exhausted = True
            self.link._exchange.changed()
            raise StopAsyncIteration
        self.link.status.sent += 1
        return self._queue.popleft() if self._queue else Event(self._end, *self._last.popleft())

    def offer(self, event: Event) -> None:
        link = self.link
        if len(self._queue) < link._queue_size or link._make_room(self._queue, "output"):
            self._queue.append(event)
            self._readers.unpark()

    def close(self, time: Time) -> None:
        self._end = time
        self.closed.set()
        self._readers.unpark_all()

    def drop_backlog(self, reason: str) -> None:
        self.link.report_dropped(reason, len(self._queue))
        self._queue.clear()

    def abandon(self) -> None:
        self.drop_backlog("the device had not taken them when the run ended")
        self.link.report_dropped("its safe state was not sent", len(self._last))
        self._last.clear()
