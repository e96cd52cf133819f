"""The queues between the devices and the coordinator."""

from __future__ import annotations

import contextlib
import itertools
import weakref
from collections import Counter, deque
from collections.abc import Callable, Iterable
from typing import Any

import trio

from devsio.realtime.clock import WallClock
from devsio.realtime.link import QUEUE_SIZE, DeviceError, Link, Outputs, logger
from devsio.result import Event
from devsio.time.rational import Time


class Exchange:
    """Holds stamped inputs until the coordinator reaches them, and hands outputs to devices."""

    def __init__(
        self,
        clock: WallClock,
        wake: Callable[[], None],
        input_ports: Iterable[str],
        output_ports: Iterable[str],
    ) -> None:
        self.clock = clock
        self.lock = clock.lock  # shared, so that stamping and queueing are one step
        self.wake = wake
        self.input_ports = tuple(input_ports)
        self.output_ports = tuple(output_ports)
        self.serials = itertools.count()
        self.links: list[Link] = []
        self._local = Link(self, "")  # for sim.inject, and for models back from ds.outside()
        self.failure: DeviceError | None = None
        self._failure_raised = False
        self.stop_stamp: int | None = None
        self.ended = False
        self._end = Time(0)
        self._change = trio.Event()
        self._token = trio.lowlevel.current_trio_token()
        # Weak, so that a loop which a device has left stops collecting.
        self._subscribers: list[weakref.ref[Outputs]] = []
        # A device may take a while to open before it asks for outputs, and must not miss any.
        self._recent: deque[Event] = deque(maxlen=QUEUE_SIZE)
        self._published: Counter[str] = Counter()

    @property
    def expects_input(self) -> bool:
        return any(link._attached for link in self.links)

    def post(self, port: str | None, value: Any) -> None:
        """Queue something that comes from the program itself, with no bound."""
        with self.lock:
            self._local._inputs.append((self.clock.stamp(), next(self.serials), port, value))
        self.wake()

    def first_stamp(self) -> int | None:
        first = None
        with self.lock:
            for link in (self._local, *self.links):
                if link._inputs and (first is None or link._inputs[0][0] < first):
                    first = link._inputs[0][0]
        return first

    def take(self, stamp: int) -> list[tuple[str | None, Any]]:
        """Remove the inputs stamped up to ``stamp``, in the order they came."""
        taken = []
        with self.lock:
            for link in (self._local, *self.links):
                while link._inputs and link._inputs[0][0] <= stamp:
                    taken.append(link._inputs.popleft())
                if link._room:
                    link._room.unpark_all()
        return [(port, value) for _, _, port, value in sorted(taken)]

    def restamp(self, latest: int) -> None:
        """After a slip: what came in the lost time came at the instant that was held up."""
        with self.lock:
            for link in (self._local, *self.links):
                link._inputs = deque((min(item[0], latest), *item[1:]) for item in link._inputs)
            if self.stop_stamp is not None:
                self.stop_stamp = min(self.stop_stamp, latest)

    def publish(self, event: Event) -> None:
        self._recent.append(event)
        self._published[event.port] += 1
        for reference in self._subscribers:
            outputs = reference()
            if outputs is not None and event.port in outputs.ports:
                outputs.offer(event)

    def subscribe(self, outputs: Outputs, catch_up: frozenset[str]) -> None:
        self._subscribers = [*map(weakref.ref, self.subscribers()), weakref.ref(outputs)]
        earlier = [event for event in self._recent if event.port in catch_up] if catch_up else []
        missed = sum(self._published[port] for port in catch_up) - len(earlier)
        outputs.link.report_dropped("they were sent long before the device asked for them", missed)
        for event in earlier:
            outputs.offer(event)
        if self.ended:
            outputs.close(self._end)

    def subscribers(self) -> list[Outputs]:
        return [outputs for ref in self._subscribers if (outputs := ref()) is not None]

    def backlog(self) -> int:
        return sum(len(outputs._queue) for outputs in self.subscribers())

    def raise_failure(self) -> None:
        """Raise the first failure of a device, once."""
        if self.failure is not None and not self._failure_raised:
            self._failure_raised = True
            raise self.failure

    def fail(self, error: DeviceError) -> None:
        with self.lock:
            if self.failure is None:
                self.failure = error
                with contextlib.suppress(trio.RunFinishedError):
                    self._token.run_sync_soon(self.changed)
            elif error.device != self.failure.device:
                logger.error("%s", error)
        self.wake()

    def stop(self) -> None:
        with self.lock:
            if self.stop_stamp is None:
                self.stop_stamp = self.clock.stamp()
        self.wake()

    def end(self, time: Time) -> None:
        with self.lock:
            self.ended, self._end = True, time
        for link in self.links:
            link._room.unpark_all()
        for outputs in self.subscribers():
            outputs.close(time)

    def changed(self) -> None:
        """A device opened, returned or finished with its outputs."""
        self._change.set()

    async def wait_until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            if self._change.is_set():
                self._change = trio.Event()
            await self._change.wait()
