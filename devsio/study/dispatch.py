"""Keeps an engine's workers busy, and finds out which run it is that kills one."""

from __future__ import annotations

import itertools
import queue
from collections import deque
from collections.abc import Callable, Iterator
from typing import TypeAlias

from devsio.study.engines import Batch, Engine
from devsio.study.plan import Job, Outcome, StudyError

Sink: TypeAlias = Callable[[list[tuple[Job, Outcome]]], None]

_BATCH_SECONDS = 0.1  # long enough to hide the cost of sending a batch
_MAX_BATCH = 1000
_DIED = "WorkerDied: the process making this run ended abruptly (a crash, or out of memory?)"


class Dispatcher:
    """Gives each job's outcome to ``sink`` exactly once, in the order that they finish."""

    def __init__(self, engine: Engine, sink: Sink) -> None:
        self._engine = engine
        self._sink = sink
        self._away: dict[Batch, list[Job]] = {}
        self._back: queue.SimpleQueue[Batch] = queue.SimpleQueue()
        self._returned: deque[Job] = deque()  # the ends of batches that were cut short
        self._suspects: list[Job] = []  # away when a worker died
        self._size = 1

    def run(self, jobs: Iterator[Job], count: int) -> None:
        while count or self._returned or self._away:
            # Two batches for each worker, so that none waits for its next.
            window = 2 * self._engine.workers()
            while (count or self._returned) and len(self._away) < window:
                # Batches shrink towards the end, so that all the workers finish together.
                size = max(1, min(self._size, (count + len(self._returned)) // (2 * window)))
                batch = [self._returned.popleft() for _ in range(min(size, len(self._returned)))]
                fresh = list(itertools.islice(jobs, size - len(batch)))
                count -= len(fresh)
                self._send(batch + fresh)
            self._receive()
            if self._suspects:
                self._try_suspects()

    def close(self) -> None:
        """Keep what has finished, and give up the rest."""
        unfinished = [batch for batch in self._away if not batch.done()]
        try:
            for batch, jobs in self._away.items():
                if batch.done() and not batch.cancelled() and batch.exception() is None:
                    self._sink(list(zip(jobs, batch.result()[0], strict=False)))
        finally:
            self._engine.close(unfinished)

    def _send(self, jobs: list[Job]) -> None:
        batch = self._engine.submit(jobs)
        self._away[batch] = jobs
        batch.add_done_callback(self._back.put)

    def _receive(self) -> None:
        while True:
            try:
                batch = self._back.get(timeout=0.5)  # an endless wait misses Ctrl-C on Windows
                break
            except queue.Empty:
                pass
        jobs = self._away.pop(batch)
        if batch.cancelled():
            raise StudyError(
                "the engine cancelled some runs, so the study stops. Did it shut down?"
            )
        error = batch.exception()
        if error is None:
            outcomes, seconds = batch.result()
            self._sink(list(zip(jobs, outcomes, strict=False)))
            self._returned += jobs[len(outcomes) :]
            fitting = int(_BATCH_SECONDS * len(outcomes) / max(seconds, 1e-6))
            self._size = max(1, min(fitting, 2 * self._size, _MAX_BATCH))
        elif self._engine.survives(error):
            self._suspects += jobs
        elif isinstance(error, StudyError | KeyboardInterrupt):
            raise error
        else:
            raise StudyError(f"the engine failed, so the study stops: {error!r}") from error

    def _try_suspects(self) -> None:
        """Make each run that was lost again, alone. One that kills its worker then has failed."""
        while self._away:
            self._receive()
        suspects, self._suspects = self._suspects, []
        self._engine.recover()
        for job in suspects:
            self._send([job])
            self._receive()
            if self._suspects:
                self._suspects = []
                self._engine.recover()
                self._sink([(job, Outcome({}, _DIED))])
