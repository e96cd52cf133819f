"""``Resource``: units that tasks hold for a while and give back."""

from __future__ import annotations

from collections.abc import Awaitable, Generator
from numbers import Integral
from types import TracebackType
from typing import Any

from devsio.errors import DevsioError, UsageError
from devsio.kernel.scopes import CancelScope, fail_after
from devsio.kernel.signals import RUNNING, UNAWAITED, at_once
from devsio.kernel.tasks import Task, Waitable
from devsio.kernel.waits import sleep
from devsio.process.facility import Facility, is_doomed, whole_capacity
from devsio.process.line import check_priority
from devsio.time.rational import Time, TimeLike, as_time

__all__ = ["Preempted", "Request", "Resource"]

_NEW = 0
_QUEUED = 1
_HELD = 2
_OVER = 3


class Preempted(DevsioError):
    """Raised by ``async with resource.request()`` when a more urgent request took its units.

    ``by`` is that request's ``who``, and ``time`` when it struck. The victim was granted its units
    at ``since``, and had them for the duration ``used``.
    """

    def __init__(self, resource: Resource, by: Any, time: Time, since: Time, used: Time) -> None:
        super().__init__(
            f"{by!s:.80} pre-empted this task's hold on {resource.name} at t={time}. "
            "To carry on, put the `async with` block in `try: ... except ds.Preempted:`"
        )
        self.resource = resource
        self.by = by
        self.time = time
        self.since = since
        self.used = used

    def __reduce__(self) -> tuple[Any, ...]:
        # The resource is part of a live run, which cannot cross to another process.
        return BaseException.__new__, (type(self), *self.args), self.__dict__ | {"resource": None}


class _Nothing:
    __slots__ = ()
    __await__ = ().__iter__  # no Python frame at all


_nothing: Any = _Nothing()


class Resource(Facility):
    """``capacity`` units, granted by priority and then in order of arrival, with no overtaking.

    If it is ``preemptive``, a request displaces holders whose priority is a larger number.
    """

    __slots__ = ("_holders", "_largest", "_leaving", "_preemptions")

    def __init__(
        self, capacity: int | float = 1, *, preemptive: bool = False, name: str | None = None
    ) -> None:
        self._largest = whole_capacity(capacity, "the capacity of a Resource")
        # Those that can be displaced, and when they were granted, in that order.
        self._holders: dict[Request, Any] | None = {} if preemptive else None
        self._leaving = 0  # units of the displaced, who have yet to leave their blocks
        self._preemptions = 0
        Facility.__init__(self, self._largest, 0, name)

    def request(
        self,
        amount: int = 1,
        priority: Any = 0,
        *,
        timeout: TimeLike | None = None,
        preempt: bool | None = None,
        who: Any = None,
    ) -> Request:
        """Ask for units: ``async with`` holds them for a block, ``await`` until ``release()``.

        A smaller ``priority`` goes first. Waiting longer than ``timeout`` raises ``TooSlowError``.
        With ``preempt=False`` it displaces nobody; otherwise its victims are told ``who``.
        """
        owner = self._instance
        task = None if owner is None else owner.core.task
        if task is None or task.instance is not owner or task.state != RUNNING or task.cancelled:
            task = self._waiter("request()")
        if type(amount) is not int or not 0 < amount <= self._largest:
            amount = self._checked(amount)
        if type(priority) is not int:
            check_priority(priority)
        if preempt is None:
            preempt = self._holders is not None
        elif preempt and self._holders is None:
            raise UsageError(
                f"{self.name} cannot be pre-empted. Make it with ds.Resource(..., preemptive=True)"
            )
        request = Request(self, task, amount, priority, preempt, who)
        if timeout is not None:
            request._patience = fail_after(timeout)
        task.state = UNAWAITED
        return request

    def use(
        self, duration: TimeLike, amount: int = 1, priority: Any = 0, *, who: Any = None
    ) -> Awaitable[None]:
        """Hold units for ``duration`` in all. If pre-empted, queue again for what remains."""
        return self._use(self.request(amount, priority, who=who), duration)

    async def _use(self, request: Request, duration: Any) -> None:
        while True:
            try:
                async with request:
                    await sleep(duration)
                return
            except Preempted as preempted:
                duration = as_time(duration) - preempted.used
            request = self.request(request.amount, request.priority, who=request._who)

    @property
    def capacity(self) -> Any:
        """How many units there are. It can be set; holders keep theirs when it falls."""
        return self._capacity

    @capacity.setter
    def capacity(self, capacity: int | float) -> None:
        self._caller("capacity")
        capacity = whole_capacity(capacity, f"the capacity of {self.name}")
        self._tick()
        self._capacity = capacity
        self._largest = max(self._largest, capacity)
        self._serve()

    @property
    def in_use(self) -> int:
        """How many units are held."""
        return self._level  # type: ignore[no-any-return]

    @property
    def available(self) -> Any:
        """How many units are free."""
        return max(self._capacity - self._level, 0)

    @property
    def preemptions(self) -> int:
        """How many holders have been displaced."""
        return self._preemptions

    def __repr__(self) -> str:
        return (
            f"<Resource {self.name}: {self._level} of {self._capacity} in use, "
            f"{self._line.length} waiting>"
        )

    def __aenter__(self) -> Any:
        raise UsageError(f"write `async with {self.name}.request():`")

    def __aexit__(self, *details: object) -> Any: ...

    def _figures(self) -> tuple[str, ...]:
        return (*Facility._figures(self), "in_use")

    def _restart(self, now: float) -> None:
        Facility._restart(self, now)
        self._preemptions = 0

    def _checked(self, amount: Any) -> int:
        if not isinstance(amount, Integral) or int(amount) < 1:
            raise UsageError(
                f"a request is for a whole number of units, at least 1, not {amount!r:.80}. "
                "For a continuous quantity, use ds.Container"
            )
        if 0 < self._largest < int(amount):
            raise UsageError(
                f"a request for {amount} units would wait for ever: {self.name} has never had "
                f"more than {self._largest}. If it is to grow, make it with its largest capacity "
                "and then lower that"
            )
        return int(amount)

    def _enrol(self, request: Request) -> None:
        """Note a holder that can be displaced."""
        assert self._holders is not None
        self._holders[request] = request._task.core.agenda.time()

    def _take_back(self, request: Request) -> None:
        self._tick()
        self._level -= request.amount
        request._state = _OVER
        if request._scope is not None and self._holders.pop(request, None) is None:  # type: ignore[union-attr]
            self._leaving -= request.amount
        if self._line.length:
            self._serve()

    def _serve(self, cancelling: bool = False) -> None:
        """Grant from the head of the line for as long as that fits. Call ``_tick`` first."""
        line = self._line
        while line.length:
            request: Request = line.head()
            if cancelling and is_doomed(request._task):
                return  # its withdrawal comes back here
            if self._level + request.amount > self._capacity:
                if request._preempt:
                    self._make_room(request)
                return
            line.leave(request, request.priority, self._clock, True)
            self._level += request.amount
            request._state = _HELD
            if request._scope is not None:
                self._enrol(request)
            request._task.wake(request)

    def _make_room(self, request: Request) -> None:
        """Displace the least urgent holders, latest first, if that frees enough."""
        assert self._holders is not None
        short = self._level - self._leaving + request.amount - self._capacity
        candidates = [
            holder
            for holder in self._holders
            if holder.priority > request.priority and holder._task is not request._task
        ]
        candidates.sort(key=_priority_of)
        chosen = []
        while short > 0 and candidates:
            chosen.append(candidates.pop())
            short -= chosen[-1].amount
        if short > 0:
            return
        scopes = []
        for holder in reversed(chosen):
            if short + holder.amount <= 0:  # a larger one was needed too, and is enough
                short += holder.amount
                continue
            since = self._holders.pop(holder)
            self._leaving += holder.amount
            self._preemptions += 1
            holder._displaced = request.who, request._task.core.agenda.time(), since
            scopes.append(holder._scope)
        for scope in scopes:  # last, since cancelling may withdraw requests and so come back here
            scope.cancel()  # type: ignore[union-attr]


class Request(Waitable):
    """A claim on ``amount`` units of ``resource``."""

    __slots__ = (
        "_displaced",
        "_patience",
        "_preempt",
        "_scope",
        "_state",
        "_task",
        "_who",
        "amount",
        "priority",
        "resource",
    )

    def __init__(
        self, resource: Resource, task: Task, amount: int, priority: Any, preempt: bool, who: Any
    ) -> None:
        self.resource = resource
        self.amount = amount
        self.priority = priority
        self._task = task
        self._preempt = preempt
        self._who = who
        self._state = _NEW
        self._patience: CancelScope | None = None
        self._scope: CancelScope | None = None  # around a block that can be pre-empted
        self._displaced: Any = None  # (by whom, when, held since)

    @property
    def who(self) -> Any:
        """As given to ``request``, or else the name of the task's function or model."""
        if self._who is not None:
            return self._who
        task = self._task
        name = "" if task.nursery is None else task.coro.__name__
        return task.instance.path if name in ("", "_call", "_run_branch") else name

    def release(self) -> None:
        """Give the units back. Inside ``async with``, this does so before the block's end."""
        self.resource._caller("release()")
        if self._state != _HELD:
            raise UsageError(
                f"this request holds nothing of {self.resource.name}: "
                "it was released already, or never granted"
            )
        self.resource._take_back(self)

    def __aenter__(self) -> Awaitable[Request]:
        preemptible = self.resource._holders is not None
        if preemptible or self._patience is not None:
            return self._acquire_guarded(preemptible)
        return self._acquire()

    def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> Awaitable[None]:
        if self._state == _HELD:
            self.resource._take_back(self)
        if self._scope is not None:
            self._scope.__exit__(kind, error, traceback)
            if self._scope.cancelled_caught:
                by, time, since = self._displaced
                used = self._task.core.agenda.time() - since
                raise Preempted(self.resource, by, time, since, used) from None
        return _nothing  # type: ignore[no-any-return]

    def __await__(self) -> Generator[Any, Any, Request]:
        return self._acquire_guarded(False).__await__()

    def __enter__(self) -> None:
        self._task.state = RUNNING
        raise UsageError(f"a request waits: write `async with {self.resource.name}.request():`")

    def __exit__(self, *details: object) -> None: ...

    def withdraw(self, task: Task) -> None:
        resource = self.resource
        self._state = _OVER
        resource._line.leave(self, self.priority, resource._tick(), False)
        resource._serve(True)

    def describe(self) -> str:
        name = self.resource.name
        return name if self.amount == 1 else f"{self.amount} of {name}"

    def _acquire(self) -> Awaitable[Request]:
        task, resource = self._task, self.resource
        if self._state != _NEW or task.core.task is not task or task.state != UNAWAITED:
            raise self._misused()
        if task.cancelled:
            task.state = RUNNING
            task.check("request()")
        line = resource._line
        now = resource._tick()
        if resource._level + self.amount <= resource._capacity and (
            not line.length or line.lets_pass(self.priority)
        ):
            line.served += 1
            resource._level += self.amount
            self._state = _HELD
            if self._scope is not None:
                resource._enrol(self)
            return at_once(task, self)
        task.state = RUNNING  # in case priorities cannot be compared
        line.join(self, self.priority, now)
        self._state = _QUEUED
        parked = task.park(self)
        if self._preempt:
            resource._serve()
        return parked

    async def _acquire_guarded(self, preemptible: bool) -> Request:
        if self._state != _NEW:
            raise self._misused()
        # Pre-emption cancels the block, so the victim loses no message, and cleans up first.
        scope = self._scope = CancelScope() if preemptible else None
        if self._patience is None:
            await self._acquire()
        else:
            with self._patience:
                await self._acquire()
        if scope is not None:
            scope.__enter__()
        return self

    def _misused(self) -> UsageError:
        return UsageError(
            "a request is used once, straight away, by the task that made it. "
            f"Write `async with {self.resource.name}.request():` each time"
        )


def _priority_of(request: Request) -> Any:
    return request.priority
