"""The one way by which anything from outside enters a run, so that all of it can be recorded."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Any

from devsio.errors import CouplingError, suggest
from devsio.kernel.coordinator import Coordinator
from devsio.kernel.outside import Outside
from devsio.realtime.recording import Recorder


class Gateway:
    """Delivers inputs, and the returns from ``ds.outside()``. Alone, it drives virtual time."""

    lateness = None
    devices = ()

    def __init__(self, coordinator: Coordinator) -> None:
        self.coordinator = coordinator
        self.kernel = coordinator.kernel
        self.network = coordinator.network
        self.recorder: Recorder | None = None
        self.away: dict[int, Outside] = {}  # numbered in the order they were entered

    def now(self) -> Any:
        return self.kernel.agenda.time()

    def check_port(self, port: object) -> None:
        sources = self.network.sources
        if not isinstance(port, str) or port not in sources:
            raise CouplingError(
                f"{self.network.top.name!r} has no input port {port!r}. {suggest(port, sources)}"
            )

    def inject(self, port: str, value: Any, at: Any) -> None:
        self.check_port(port)
        self.deliver(at, 0, [(port, value)])

    def deliver(
        self, at: Any, round: int, inputs: Sequence[tuple[str, Any]], returns: Sequence[int] = ()
    ) -> None:
        def arrive() -> None:
            if self.recorder is not None:
                self.recorder.arrived(inputs, returns)
            self.kernel.inputs += [(self.network.sources[port], value) for port, value in inputs]
            for number in returns:
                self.away.pop(number).resume()

        self.network.call_at(at, round, arrive)

    def let_models_out(self, on_return: Callable[[int], None]) -> None:
        """From now on the run goes on while a model is in ``ds.outside()``."""
        numbers = itertools.count()

        async def on_outside(block: Outside) -> None:
            number = next(numbers)
            self.away[number] = block
            block.on_finished = lambda: on_return(number)
            if block.finished.is_set():
                on_return(number)

        self.coordinator.on_outside = on_outside

    async def run(self, until: Any) -> None:
        await self.coordinator.advance(until)

    async def step(self) -> bool:
        return await self.coordinator.advance(one_round=True)
