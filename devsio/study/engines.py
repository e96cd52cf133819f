"""Where batches of runs are sent: local processes, an executor, or a Dask cluster."""

from __future__ import annotations

import concurrent.futures
import contextlib
import logging
import os
import sys
import time
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from typing import Any, TypeAlias

import loky

from devsio.errors import UsageError
from devsio.extras import require
from devsio.study.parcels import Parcel, prepare_worker, run_batch
from devsio.study.plan import Job, Outcome, Plan, StudyError

Batch: TypeAlias = "Future[tuple[list[Outcome], float]]"

log = logging.getLogger(__name__)


class Engine:
    """Somebody else's executor, which is left running."""

    def __init__(self, executor: Any, plan: Plan, workers: int) -> None:
        self._executor = executor
        self._parcel: Any = Parcel(plan)
        self._workers = workers

    def workers(self) -> int:
        """How many runs it can make at once."""
        return self._workers

    def submit(self, jobs: list[Job]) -> Batch:
        try:
            return self._executor.submit(run_batch, self._parcel, jobs)  # type: ignore[no-any-return]
        except Exception as error:  # broken or shut down: dealt with like any lost batch
            refused: Batch = Future()
            refused.set_exception(error)
            return refused

    def survives(self, error: BaseException) -> bool:
        """Whether ``error`` is the death of a worker, which ``recover`` gets over."""
        return False

    def recover(self) -> None:
        """Get ready for more, after a worker died and every batch has come back."""

    def close(self, unfinished: list[Batch]) -> None:
        for batch in unfinished:
            batch.cancel()


class _LocalProcesses(Engine):
    # A pool kept between studies would go on running the old code of a module that was edited.

    def __init__(self, plan: Plan, workers: int) -> None:
        super().__init__(None, plan, workers)
        self._parcel.pack()
        self._start()

    def _start(self) -> None:
        self._executor = loky.ProcessPoolExecutor(
            self._workers, initializer=prepare_worker, initargs=(os.getpid(),)
        )

    def survives(self, error: BaseException) -> bool:
        return isinstance(error, BrokenExecutor)

    def recover(self) -> None:
        self._executor.shutdown(kill_workers=True)
        self._start()
        if (error := self.submit([]).exception()) is not None:
            raise StudyError(
                f"worker processes die before making any run: {error}. Try workers=1"
            ) from error

    def close(self, unfinished: list[Batch]) -> None:
        self._executor.shutdown(kill_workers=bool(unfinished))


class _Dask(Engine):
    def __init__(self, client: Any, plan: Plan) -> None:
        if client.asynchronous or client.status != "running":
            raise UsageError("engine must be a Dask client that is open, and not asynchronous")
        super().__init__(client.get_executor(pure=False), plan, 0)
        self._client = client
        self._counted = -float("inf")
        # As the result of a task, the plan goes to each worker once, and outlives any of them.
        self._parcel = client.submit(Parcel, None, self._parcel.pack(), pure=False)
        if not client.nthreads():
            log.warning("the Dask cluster has no workers yet: waiting for some")

    def workers(self) -> int:
        if time.monotonic() > self._counted + 2:  # clusters grow and shrink
            self._counted = time.monotonic()
            with contextlib.suppress(Exception):  # a lost scheduler shows in the batches
                self._workers = sum(self._client.nthreads().values())
        return max(self._workers, 1)

    def survives(self, error: BaseException) -> bool:
        return isinstance(error, sys.modules["distributed"].KilledWorker)

    def close(self, unfinished: list[Batch]) -> None:
        if self._client.status == "running":
            self._executor.shutdown(wait=False)
            self._parcel.release()


def cores() -> int:
    """The cores that this process may use, given its affinity and its container's quota."""
    return int(loky.cpu_count())


def check_engine(engine: Any) -> None:
    is_address = isinstance(engine, str) and engine.startswith(("tcp://", "tls://"))
    if not (engine is None or is_address or _is_dask(engine) or isinstance(engine, Executor)):
        raise UsageError(
            "engine is a concurrent.futures executor, a Dask client, or the address of a Dask "
            f"scheduler such as 'tcp://127.0.0.1:8786', not {engine!r:.80}"
        )


def _is_dask(engine: Any) -> bool:
    return "distributed" in sys.modules and isinstance(engine, sys.modules["distributed"].Client)


@contextlib.contextmanager
def open_engine(engine: Any, plan: Plan, workers: int | None) -> Iterator[Engine]:
    """The caller closes the engine. A connection that was made here is closed here."""
    if engine is None:
        yield _LocalProcesses(plan, workers or cores())
    elif isinstance(engine, str):
        distributed = require("distributed", "dask")
        try:
            client = distributed.Client(engine, set_as_default=False)
        except (OSError, ValueError, TypeError, concurrent.futures.TimeoutError) as error:
            raise StudyError(f"no Dask scheduler answers at {engine}: {error}") from error
        with contextlib.closing(client):
            yield _Dask(client, plan)
    elif _is_dask(engine):
        yield _Dask(engine, plan)
    else:
        # Executors have no public size, but the standard ones and their imitators have this.
        yield Engine(engine, plan, workers or getattr(engine, "_max_workers", 0) or cores())
