"""The driver that runs each instant when the wall clock reaches it."""

from __future__ import annotations

import logging
import math
from typing import Any

import trio

from devsio.model.ports import port_names
from devsio.realtime.clock import STAMPS_PER_UNIT, LateError, RealTime, WallClock, time_of
from devsio.realtime.exchange import Exchange
from devsio.realtime.gateway import Gateway
from devsio.realtime.lateness import Histogram, Lateness, brief
from devsio.realtime.link import DeviceStatus, is_milestone
from devsio.realtime.timer import open_timer
from devsio.result import Event
from devsio.time.rational import Time

logger = logging.getLogger("devsio.realtime")

_BACKLOG = 64  # outputs that may wait for a device before a late run gives it extra turns
_TURNS_PER_MESSAGE = 4


class RealTimeDriver:
    """``sim.driver`` in a real-time run. The clock starts with the first ``run`` or ``step``."""

    def __init__(self, gateway: Gateway, settings: RealTime) -> None:
        self.settings = settings
        self._gateway = gateway
        self._coordinator = gateway.coordinator
        self._timer = open_timer(busy=settings.busy)
        self._clock = WallClock(self._timer.now, settings.speed)
        self._histogram = Histogram()
        # A stamp is rounded, which must not make an input late on a clock that is exact.
        self._tolerance = settings.tolerance + 1 / STAMPS_PER_UNIT / settings.speed
        self._started = self._paused = False
        self._paced: Any = None  # the latest instant that was measured
        self._gate: float | None = None  # the deadline of the instant that is about to begin
        self._unfiled: float | None = None  # a lateness that the histogram has yet to get
        self._last_turn = -math.inf
        self._unserved = 0  # outputs since the devices last had a turn
        outputs = port_names(gateway.network.top.model, "out")
        self.exchange = Exchange(self._clock, self._timer.wake, gateway.network.sources, outputs)
        gateway.network.listeners.append(self._publish)
        gateway.let_models_out(lambda number: self.exchange.post(None, number))

    @property
    def lateness(self) -> Lateness:
        """The figures so far."""
        self._file_lateness()
        return self._histogram.summary()

    @property
    def devices(self) -> tuple[DeviceStatus, ...]:
        return tuple(link.status for link in self.exchange.links)

    @property
    def paused(self) -> bool:
        return self._paused

    def now(self) -> Time:
        """Where the wall clock stands, in simulated time. ``sim.time`` is the latest instant."""
        return self._clock.time()

    def pause(self) -> None:
        """Hold the clock. Devices go on, and their inputs wait. Safe from any thread."""
        with self._clock.lock:
            self._paused = True
            self._clock.hold()
        self._timer.wake()

    def resume(self) -> None:
        """Go on from where the clock was held. Safe from any thread."""
        with self._clock.lock:
            self._paused = False
            if self._started:
                self._clock.release()
        self._timer.wake()

    def inject(self, port: str, value: Any, at: Any) -> None:
        if at is None:
            self._gateway.check_port(port)
            self.exchange.post(port, value)
        else:
            self._gateway.inject(port, value, at)
            self._timer.wake()

    async def run(self, until: Any) -> None:
        while (instant := await self._await_instant(until)) is not None:
            await self._coordinator.advance(instant)

    async def step(self) -> bool:
        if await self._await_instant(None) is None:
            return False
        return await self._coordinator.advance(one_round=True)

    def close(self) -> None:
        self._timer.close()

    def _publish(self, port: str, value: Any) -> None:
        if self.exchange.links:
            self._unserved += 1
            self.exchange.publish(Event(self._gateway.now(), port, value))

    async def _await_instant(self, until: Any) -> Any:
        """Wait until a round is due and return its instant, or None when the run is over."""
        exchange, timer, kernel = self.exchange, self._timer, self._gateway.kernel
        if not self._started:
            self._started = True
            kernel.watchers.append(self._await_deadline)  # after the observers have sampled
            if not self._paused:
                self.resume()
        self._file_lateness()
        # A turn for the other tasks costs more than an instant, so close instants share one.
        others_have_run = not self._unserved and timer.now() < self._last_turn + timer.lead
        while True:
            timer.woken = False
            wall = timer.now()  # read first: any input not seen below is stamped later than this
            exchange.raise_failure()
            now = self._gateway.now()
            if kernel.stopped:
                return self._coordinator.next_time()
            instant, has_input = self._first_instant(now)
            end, is_stop = self._end(now, until)
            is_end = end is not None and (instant is None or end < instant)
            target = end if is_end else instant
            if target is None and not exchange.expects_input and not self._gateway.away:
                return None
            if target is None or (self._paused and not is_stop):
                deadline = math.inf
            elif is_stop or (has_input and not is_end):
                deadline = -math.inf  # it has happened already
            else:
                deadline = self._clock.deadline(float(target))
            if is_end:
                deadline += timer.lead  # there will be no spin to make up for waking early
            is_due = wall >= deadline - timer.lead
            if not is_due or not others_have_run:
                if self._unserved and is_due:
                    await self._serve_backlog()
                self._unserved = 0
                await timer.wait(deadline)
                others_have_run, self._last_turn = True, timer.now()
            elif is_end:
                await self._coordinator.advance(end)
                kernel.stopped = kernel.stopped or is_stop
                return None
            else:
                self._begin(instant, has_input)
                return instant

    def _first_instant(self, now: Any) -> tuple[Any, bool]:
        """The next instant, and whether a queued input belongs to it."""
        due, stamp = self._coordinator.next_time(), self.exchange.first_stamp()
        if stamp is not None:
            arrival = max(time_of(stamp), now)
            if due is None or not due < arrival:
                return arrival, True
        return due, False

    def _end(self, now: Any, until: Any) -> tuple[Any, bool]:
        """Where the run ends, and whether that is because a device asked."""
        if self.exchange.stop_stamp is not None:
            stop = max(time_of(self.exchange.stop_stamp), now)
            if until is None or not until < stop:
                return stop, True
        return until, False

    def _begin(self, instant: Any, has_input: bool) -> None:
        if not self._paused and (self._paced is None or self._paced < instant):
            self._paced = instant
            deadline = self._clock.deadline(float(instant))
            late = self._timer.now() - deadline
            if -math.inf < late < 0 and not has_input and self._gateway.now() < instant:
                self._gate = deadline
            else:
                self._unfiled = max(0.0, late)
                if late > self._tolerance:
                    has_input |= self._miss(instant, late)
        if has_input and (taken := self.exchange.take(_stamp_of(instant))):
            inputs = [(port, value) for port, value in taken if port is not None]
            self._gateway.deliver(instant, 0, inputs, [n for port, n in taken if port is None])

    def _await_deadline(self, instant: Any) -> None:
        """The kernel calls this last of all before an instant, so the models run right after."""
        if self._gate is not None:
            deadline, self._gate = self._gate, None
            self._unfiled = late = self._timer.spin(deadline)
            if late > self._tolerance:
                self._miss(instant, late)

    def _file_lateness(self) -> None:
        if self._unfiled is not None:
            self._histogram.add(self._unfiled)
            self._unfiled = None

    def _miss(self, instant: Any, late: float) -> bool:
        """Apply the lateness policy. True if that moved inputs to this instant."""
        self._histogram.misses += 1
        policy, misses = self.settings.on_late, self._histogram.misses
        if policy == "raise" or (policy == "warn" and is_milestone(misses)):
            tolerance = brief(self.settings.tolerance)
            text = f"t={instant} began {brief(late)} late, beyond the tolerance of {tolerance}"
            if policy == "raise":
                advice = "Allow a larger tolerance, a lower speed, or on_late='catch_up' or 'slip'"
                raise LateError(f"{text}. {advice}", instant, late)
            logger.warning("%s%s", text, f" ({misses:,} misses so far)" if misses > 1 else "")
        if policy == "slip":
            self._histogram.slipped += late
            with self._clock.lock:
                if not self._paused:  # as another thread may just have done
                    self._clock.move_to(float(instant))
                self.exchange.restamp(_stamp_of(instant))
        return policy == "slip"

    async def _serve_backlog(self) -> None:
        """A run that never waits would fill the queue of a healthy device, for want of turns."""
        for _ in range(min(self._unserved + 1, 8)):
            backlog = self.exchange.backlog()
            if backlog <= _BACKLOG:
                return
            for _ in range(_TURNS_PER_MESSAGE):
                await trio.lowlevel.checkpoint()
            if self.exchange.backlog() >= backlog:
                return


def _stamp_of(instant: Any) -> int:
    """The latest stamp that is not after ``instant``."""
    if not isinstance(instant, Time):
        return round(float(instant) * STAMPS_PER_UNIT)
    numerator, denominator = instant.as_integer_ratio()
    return numerator * STAMPS_PER_UNIT // denominator
