"""Ready atomic models for queueing networks.

Wherever a block takes a duration, it also takes a function that gives one, of no argument or of
the job. The function runs inside the block, so ``ds.rng()`` is that block's own stream.
"""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Callable, Sequence
from math import inf
from numbers import Integral, Real
from typing import Any, TypeAlias

import attrs

from devsio.errors import UsageError, suggest
from devsio.kernel.nursery import open_nursery
from devsio.kernel.ports import In, Out
from devsio.kernel.waits import now, probe, rng, sleep, wait
from devsio.model.function import atomic
from devsio.process.durations import exponential, needs_no_argument
from devsio.process.facility import whole_capacity
from devsio.process.resource import Resource
from devsio.time.rational import ZERO, Time, TimeLike, as_time

__all__ = ["Report", "delay", "exponential", "generator", "queue", "router", "sink", "transducer"]

Duration: TypeAlias = TimeLike | Callable[[], TimeLike] | Callable[[Any], TimeLike]


@atomic
async def generator(
    out: Out[Any],
    stop: In[Any],
    interval: Duration = 1,
    *,
    start: TimeLike | None = None,
    count: int | float = inf,
    job: Callable[..., Any] | None = None,
) -> None:
    """Send 0, 1, 2, ..., or ``job(number)``, until ``count`` are sent or ``stop`` gets a message.

    The first leaves at ``start``, by default after one interval.
    """
    count = whole_capacity(count, "count")
    if job is not None and not callable(job):
        raise UsageError(f"job is a function of the job's number: write job=lambda n: {job!r:.40}")
    interval_before = _of_job(interval)
    make = None if job is None else _of_job(job)
    sent = 0
    probe("sent", lambda: sent)

    def emit() -> None:
        nonlocal sent
        out.send(sent if make is None else make(sent))
        sent += 1

    while sent < count:
        gap = interval_before(sent) if sent or start is None else start
        if (await wait(stop, timeout=gap, emit=emit)).bag:
            return


@atomic
async def sink(jobs: In[Any]) -> None:
    """Take every job. Its probes are ``count`` and ``last``."""
    count, last = 0, None
    probe("count", lambda: count)
    probe("last", lambda: last)
    while True:
        last = await jobs.receive()
        count += 1


@atomic
async def delay(jobs: In[Any], out: Out[Any], duration: Duration = 1) -> None:
    """Pass each job on after its own ``duration``, however many there are."""
    duration_of = _of_job(duration)

    async def carry(job: Any) -> None:
        await sleep(duration_of(job))
        out.send(job)

    async with open_nursery() as nursery:
        probe("in_transit", nursery.__len__)
        async for job in jobs:
            nursery.start_soon(carry, job)


@atomic
async def queue(
    jobs: In[Any],
    out: Out[Any],
    dropped: Out[Any],
    service: Duration = 1,
    *,
    servers: int | float = 1,
    room: int | float = inf,
    priority: Callable[[Any], Any] | None = None,
) -> None:
    """Serve jobs on ``servers``, by ``priority(job)`` and then in order of arrival.

    A job that finds ``room`` others waiting leaves through ``dropped``.
    """
    limit = whole_capacity(servers, "servers") + whole_capacity(room, "room")
    if not servers:
        raise UsageError("a queue needs at least one server")
    if priority is not None and not callable(priority):
        raise UsageError("priority is a function of the job: write priority=lambda job: ...")
    service_of = _of_job(service)
    pool = Resource(servers, name="servers")
    drops = 0
    probe("dropped", lambda: drops)

    async def serve(job: Any, rank: Any) -> None:
        async with pool.request(1, rank):
            await sleep(service_of(job))
        out.send(job)

    async with open_nursery() as nursery:
        probe("in_system", nursery.__len__)
        while True:
            bag = [(job, priority(job) if priority else 0) for job in await jobs.receive_all()]
            if priority is not None:  # of those that arrive together, the most urgent goes first
                bag.sort(key=lambda pair: pair[1])
            for job, rank in bag:
                if len(nursery) < limit:
                    nursery.start_soon(serve, job, rank)
                else:
                    drops += 1
                    dropped.send(job)


@atomic
async def router(
    jobs: In[Any],
    out: list[Out[Any]] = 2,  # type: ignore[assignment]
    rule: str | Sequence[float] | Callable[[Any], int] = "round_robin",
) -> None:
    """Send each job to one of the ``out`` ports.

    ``rule`` is "round_robin", "random", a weight for each port, or a function from job to index.
    """
    choose = _chooser(rule, len(out))
    async for job in jobs:
        index = choose(job)
        if not isinstance(index, Integral) or not 0 <= int(index) < len(out):
            raise UsageError(
                f"the rule chose {index!r:.40} for {job!r:.80}, "
                f"but the outputs are numbered from 0 to {len(out) - 1}"
            )
        out[index].send(job)


@attrs.frozen
class Report:
    """What a transducer measured. ``turnaround`` is a mean, and None until a job is solved."""

    arrived: int
    solved: int
    throughput: float
    turnaround: Time | None


@atomic
async def transducer(
    arrived: In[Any],
    solved: In[Any],
    report: Out[Report],
    period: TimeLike = inf,
    *,
    key: Callable[[Any], Any] | None = None,
) -> None:
    """Time each job from ``arrived`` to ``solved``; after ``period``, send a ``Report`` and end.

    Jobs are matched by ``key(job)``, by default the job itself. Equal ones match in order.
    """
    began = now()
    end = began + as_time(period)
    open_jobs: dict[Any, deque[Time]] = {}
    arrivals = solutions = 0
    total = ZERO

    def throughput() -> float:
        return solutions / float(now() - began) if solutions and now() != began else 0.0

    def turnaround() -> Time | None:
        return total / solutions if solutions else None

    def identify(job: Any) -> Any:
        identity = job if key is None else key(job)
        try:
            hash(identity)
        except TypeError:
            raise UsageError(
                f"{identity!r:.80} cannot identify a job, as it is not hashable. "
                "Give the transducer key=lambda job: ..."
            ) from None
        return identity

    probe("arrived", lambda: arrivals)
    probe("solved", lambda: solutions)
    probe("in_system", lambda: arrivals - solutions)
    probe("throughput", throughput)
    probe("turnaround", turnaround)
    while True:
        wake = await wait(arrived, solved, timeout=end - now())
        for job in wake.bag.get(arrived, ()):
            open_jobs.setdefault(identify(job), deque()).append(now())
            arrivals += 1
        for job in wake.bag.get(solved, ()):
            identity = identify(job)
            if identity not in open_jobs:
                raise UsageError(
                    f"{job!r:.80} was solved but never arrived. Couple the source to `arrived` "
                    "too; if jobs change on the way, give the transducer key=lambda job: ..."
                )
            total += now() - open_jobs[identity].popleft()
            if not open_jobs[identity]:
                del open_jobs[identity]
            solutions += 1
        if wake.timed_out:
            report.send(Report(arrivals, solutions, throughput(), turnaround()))
            return


def _of_job(given: Any) -> Callable[[Any], Any]:
    """A duration, or a function of no argument or of the job, as a function of the job."""
    if not callable(given):
        as_time(given)  # a bad one is reported at the start, not with the first job
        return lambda job: given
    if needs_no_argument(given):
        return lambda job: given()
    return given  # type: ignore[no-any-return]


def _chooser(rule: Any, count: int) -> Callable[[Any], Any]:
    if not count:
        raise UsageError("a router needs at least one output")
    if callable(rule):
        return rule  # type: ignore[no-any-return]
    if isinstance(rule, str):
        turns = itertools.cycle(range(count))
        rules: dict[str, Callable[[Any], int]] = {
            "round_robin": lambda job: next(turns),
            "random": lambda job: rng().randrange(count),
        }
        if rule not in rules:
            raise UsageError(f"a router has no rule {rule!r}. {suggest(rule, rules)}")
        return rules[rule]
    weights: list[Any] = list(rule) if hasattr(rule, "__iter__") else []
    usable = all(isinstance(weight, Real) and 0 <= float(weight) < inf for weight in weights)
    if len(weights) != count or not usable or not any(weights):
        raise UsageError(
            f"a router with {count} outputs takes {count} weights, none negative and not all "
            f"zero, not {rule!r:.80}"
        )
    totals = list(itertools.accumulate(map(float, weights)))
    return lambda job: rng().choices(range(count), cum_weights=totals)[0]
