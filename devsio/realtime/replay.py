"""The driver that runs a model again, in virtual time, on the inputs of a recording."""

from __future__ import annotations

import contextlib
import json
import logging
import os
from collections.abc import Iterator
from typing import Any

import attrs
import trio

from devsio import values
from devsio.errors import CouplingError, UsageError
from devsio.realtime.gateway import Gateway
from devsio.realtime.recording import Entry, Reader, ReplayError, check_path
from devsio.result import Event

logger = logging.getLogger("devsio.realtime")
_ROUNDS_PER_CHECKPOINT = 32


def _path(path: str | os.PathLike[str]) -> str:
    return check_path("replay", path)


@attrs.frozen
class Replay:
    """A recording to replay. With ``check``, the first output that differs is a `ReplayError`.

    ``types`` are classes to use for recorded values of the same name, if that name is ambiguous.
    """

    path: str = attrs.field(converter=_path)
    check: bool = attrs.field(default=False, kw_only=True)
    types: tuple[type, ...] = attrs.field(default=(), kw_only=True, converter=tuple)


@contextlib.contextmanager
def open_replay(gateway: Gateway, replay: Replay, seed: int | None) -> Iterator[ReplayDriver]:
    with contextlib.ExitStack() as stack:
        reader = stack.enter_context(contextlib.closing(Reader(replay.path)))
        recorded_seed, was_real_time = reader.header()
        if seed is not None and seed != recorded_seed:
            raise UsageError(f"{replay.path} was recorded with seed={recorded_seed}: give no seed")
        gateway.kernel.seed = recorded_seed
        if was_real_time:
            gateway.let_models_out(lambda number: None)
        decoder, checker = values.Decoder(types=replay.types), None
        if replay.check:
            outputs = stack.enter_context(contextlib.closing(Reader(replay.path)))
            outputs.header()
            checker = _Checker(gateway, outputs, decoder)
        yield ReplayDriver(gateway, reader, decoder, checker)


def _decoded(reader: Reader, decoder: values.Decoder, entry: Entry, data: Any) -> Any:
    try:
        return decoder(data)
    except values.EncodingError as error:
        raise reader.fault(entry.number, error) from None


class ReplayDriver:
    """Hands over each input just before its round, as the run that was recorded did."""

    lateness = None
    devices = ()

    def __init__(
        self, gateway: Gateway, reader: Reader, decoder: values.Decoder, checker: _Checker | None
    ) -> None:
        self._gateway = gateway
        self._coordinator = gateway.coordinator
        self._reader = reader
        self._decoder = decoder
        self._checker = checker
        self._entries = (e for e in reader.entries() if e.inputs or e.returns or e.end)
        self._next = self._read()

    def inject(self, port: str, value: Any, at: Any) -> None:
        raise UsageError("a replay takes all its inputs from the recording: give it no others")

    async def run(self, until: Any) -> None:
        rounds = 0
        while await self._round(until):
            rounds += 1
            if rounds % _ROUNDS_PER_CHECKPOINT == 0:
                await trio.lowlevel.checkpoint()
        last, kernel = self._next, self._gateway.kernel
        at_end = bool(last.end) and (until is None or not until < last.time)
        if until is not None and not (at_end and last.end == "stopped"):
            await self._coordinator.advance(until)
        elif at_end and last.exact and self._gateway.now() < last.time:
            await self._coordinator.advance(last.time)
        if at_end and last.end == "stopped":
            kernel.stopped = True
        if self._checker is not None:
            self._checker.expect_no_more(until)

    async def step(self) -> bool:
        if await self._round(None):
            return True
        await self.run(None)
        return False

    async def _round(self, until: Any) -> bool:
        """Run the next round, if it is within the recording and ``until``."""
        entry, kernel, now = self._next, self._gateway.kernel, self._gateway.now()
        due = self._coordinator.next_time()
        round = kernel.round + 1 if due is not None and due == now else 0
        if entry.end:
            if due is None or entry.time < due:
                return False
            # A run may have been left between two rounds of its last instant.
            if entry.end == "interrupted" and due == entry.time and round > entry.round:
                return False
        elif due is None or entry.time < due or (entry.time == due and entry.round <= round):
            if (until is not None and until < entry.time) or (kernel.stopped and now < entry.time):
                return False
            await self._hand_over(entry)
            due = entry.time
        if until is not None and until < due:
            return False
        return await self._coordinator.advance(one_round=True)

    async def _hand_over(self, entry: Entry) -> None:
        for number in entry.returns:
            if number not in self._gateway.away or entry.returns.count(number) > 1:
                problem = "a model came back from ds.outside() here, but in this run none is there"
                raise self._reader.fault(entry.number, problem)
            await self._gateway.away[number].finished.wait()
        inputs = []
        for port, data in entry.inputs:
            try:
                self._gateway.check_port(port)
            except CouplingError as error:
                raise self._reader.fault(entry.number, error) from None
            inputs.append((port, _decoded(self._reader, self._decoder, entry, data)))
        self._gateway.deliver(entry.time, entry.round, inputs, entry.returns)
        self._next = self._read()

    def _read(self) -> Entry:
        entry = next(self._entries)
        if entry.end == "cut":
            logger.warning("%s was cut short after t=%s", self._reader.path, entry.text)
        return entry


class _Checker:
    """Compares the time, port and value of each output, in order. Rounds may differ."""

    def __init__(self, gateway: Gateway, reader: Reader, decoder: values.Decoder) -> None:
        self._gateway = gateway
        self._reader = reader
        self._decoder = decoder
        self._count = 0
        self._messages = (
            (entry, message)
            for entry in reader.entries()
            for message in ([None] if entry.end else entry.outputs)
        )
        self._entry, self._message = next(self._messages)
        gateway.network.listeners.append(self._compare)

    def expect_no_more(self, until: Any) -> None:
        if self._message is not None and (until is None or not until < self._entry.time):
            raise self._difference(self._expected(), None)

    def _compare(self, port: str, value: Any) -> None:
        actual, entry = Event(self._gateway.now(), port, value), self._entry
        if (expected := self._expected()) is None:
            is_whole = entry.end in ("finished", "stopped")
            if actual.time < entry.time or (is_whole and actual.time == entry.time):
                raise self._difference(None, actual)
            return  # the recording has nothing to say about what came after it
        same_time = actual.time == entry.time if entry.exact else str(actual.time) == entry.text
        if not (same_time and port == expected.port and _form(value) == _form(expected.value)):
            raise self._difference(expected, actual)
        self._count += 1
        self._entry, self._message = next(self._messages)

    def _expected(self) -> Event | None:
        if self._message is None:
            return None
        port, data = self._message
        value = _decoded(self._reader, self._decoder, self._entry, data)
        return Event(self._entry.time, port, value)

    def _difference(self, expected: Event | None, actual: Event | None) -> ReplayError:
        def shown(event: Event | None) -> str:
            if event is None:
                return "nothing more"
            return f"{event.value!r:.200} on {event.port!r} at t={event.time}"

        return ReplayError(
            f"output {self._count + 1} differs from {self._reader.path}, line "
            f"{self._entry.number}: recorded {shown(expected)}, but the model gave {shown(actual)}",
            expected,
            actual,
        )


def _form(value: Any) -> str:
    """Unlike ``==``, this tells 1 from True, finds NaN equal to NaN, and copes with arrays."""
    return json.dumps(values.encode(value, lenient=True), sort_keys=True)
