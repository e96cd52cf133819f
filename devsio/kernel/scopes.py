"""Cancel scopes and deadlines: trio's rules, in simulated time."""

from __future__ import annotations

from types import TracebackType
from typing import Any

from devsio.errors import Cancelled, TooSlowError, UsageError
from devsio.kernel.mistakes import not_in_a_model
from devsio.kernel.signals import COMPUTING
from devsio.kernel.tasks import AWAY_TASK, CORE, Task, current_task
from devsio.kernel.timer import Timer, negative_delay
from devsio.time.rational import INFINITY, ZERO, SymbolicTime, Time, TimeLike, as_time


class CancelScope(Timer):
    """A ``with`` block whose waits raise ``Cancelled`` after ``cancel()`` or the deadline.

    A deadline takes effect at the end of its round, so whatever happens in that round is on time.
    """

    __slots__ = (
        "_children",
        "_delay",
        "_entered",
        "_origin",
        "_parent",
        "_shield",
        "_strict",
        "_task",
        "cancel_called",
        "cancelled_caught",
    )

    def __init__(
        self,
        *,
        deadline: TimeLike | None = None,
        relative_deadline: TimeLike | None = None,
        shield: bool = False,
    ) -> None:
        self.bucket = None
        self.state = 0  # 1 between its expiry and the end of that round
        self.cancel_called = False
        self.cancelled_caught = False
        self._task: Task | None = None  # while the block is open
        self._parent: CancelScope | None = None
        self._children: dict[Task, None] | None = None  # a nursery's tasks
        self._entered = False
        self._strict = False
        self._shield = shield
        # The deadline is _origin + _delay; the origin of a relative one is the time of entry.
        self._origin: Any = None
        self._delay: Any = None
        if deadline is not None:
            if relative_deadline is not None:
                raise UsageError("give a deadline or a relative_deadline, not both")
            self._origin, self._delay = ZERO, as_time(deadline)
        elif relative_deadline is not None:
            self._delay = _duration(relative_deadline)

    def __enter__(self) -> CancelScope:
        task = current_task("a devsio cancel scope")
        if self._entered:
            raise UsageError("a cancel scope serves one `with` block. Make a new one for each")
        if task.state == COMPUTING:
            task.check("a cancel scope")
        self._task = task
        if self._delay is not None:
            self._arm(task)
        self._entered = True
        self._parent = task.scope
        task.scope = self
        if self._shield or self.cancel_called:
            task.cancelled = _is_cancelled(task, self)
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> bool:
        remaining = self._close(error)
        if self._strict and self.cancelled_caught and remaining is None:
            raise TooSlowError(f"the deadline at t={self.deadline} passed") from None
        if remaining is None or remaining is error:
            return remaining is None
        raise remaining from None

    def cancel(self) -> None:
        """Cancel the block now."""
        if not self.cancel_called:
            self._check_caller()
            self.cancel_called = True
            self._disarm()
            self._spread()

    @property
    def shield(self) -> bool:
        """Whether the block is hidden from the cancellation of the scopes around it."""
        return self._shield

    @shield.setter
    def shield(self, shield: bool) -> None:
        self._check_caller()
        self._shield = shield
        self._spread()

    @property
    def deadline(self) -> Time:
        """When the block is cancelled. It can be moved."""
        if self._delay is None:
            return INFINITY
        if self._origin is None:
            raise UsageError("a relative deadline is not fixed until its block is entered")
        return self._origin + as_time(self._delay)  # type: ignore[no-any-return]

    @deadline.setter
    def deadline(self, deadline: TimeLike) -> None:
        self._move(ZERO, as_time(deadline))

    @property
    def relative_deadline(self) -> Time:
        """The time left until the deadline. It can be moved."""
        if self._origin is None:
            return INFINITY if self._delay is None else as_time(self._delay)
        now: Time = current_task("relative_deadline").core.agenda.time()
        return self.deadline - now

    @relative_deadline.setter
    def relative_deadline(self, delay: TimeLike) -> None:
        self._move(None, _duration(delay))

    def expire(self) -> None:
        assert self._task is not None
        self.state = 1
        self._task.core.deadlines.append(self)

    def _move(self, origin: Any, delay: Any) -> None:
        self._check_caller()
        self._origin, self._delay = origin, delay
        if self._task is not None and not self.cancel_called:
            self._disarm()
            self._arm(self._task)
            if self.cancel_called:
                self._spread()

    def _arm(self, task: Task) -> None:
        core = task.core
        if isinstance(self._delay, SymbolicTime):
            self._delay = self._delay.settled(core)
        delay = self._delay
        if self._origin is None:
            self._origin = core.agenda.time()
        else:
            delay = delay - core.agenda.time()
            if delay < ZERO:
                self.cancel_called = True
                return
        if not core.agenda.after(delay, self):
            core.schedule(delay, self)

    def _disarm(self) -> None:
        self.state = 0
        if self.bucket is not None and self._task is not None:
            self._task.core.agenda.cancel(self)

    def _check_caller(self) -> None:
        if self._task is None:
            return
        caller = self._task.core.task
        if caller is None and (
            AWAY_TASK.get() is not None or CORE.get(None) is not self._task.core
        ):
            raise not_in_a_model("a devsio cancel scope", False, AWAY_TASK.get() is not None)
        if caller is not None and caller.instance is not self._task.instance:
            raise UsageError(
                f"this cancel scope belongs to {self._task.instance.path}. "
                "Models interact through ports alone: send it a message"
            )

    def _spread(self) -> None:
        if self._task is not None:
            refresh(self._task, self._parent)

    def _close(self, error: BaseException | None) -> BaseException | None:
        """Leave the block. Returns what remains of ``error`` once its cancellations are caught."""
        task = self._task
        if task is None or task.scope is not self:
            if isinstance(error, GeneratorExit):  # an abandoned async generator
                return error
            raise UsageError(
                "cancel scopes must be left in the reverse order of entry, by the task that "
                "entered them. Do not yield inside one"
            )
        self._disarm()
        self._task = None
        task.scope = self._parent
        if not task.cancelled and not self._shield:
            return error
        task.cancelled = _is_cancelled(task, self._parent)
        if task.instance.ending or not self.cancel_called or (task.cancelled and not self._shield):
            return error
        if isinstance(error, Cancelled):
            self.cancelled_caught = True
            return None
        if isinstance(error, BaseExceptionGroup):
            cancellations, rest = error.split(Cancelled)
            if cancellations is not None:
                self.cancelled_caught = True
                return rest
        return error


def _duration(delay: Any) -> Any:
    if type(delay) is not float and type(delay) is not int:
        delay = as_time(delay)
        if isinstance(delay, SymbolicTime):
            return delay
    if not delay >= 0:
        raise negative_delay(Time(delay))
    return delay


def _is_cancelled(task: Task, scope: CancelScope | None) -> bool:
    if task.instance.ending:
        return True
    while scope is not None:
        if scope.cancel_called or scope._shield:
            return scope.cancel_called
        scope = scope._parent
    return False


def tasks_under(task: Task, outer: CancelScope | None = None) -> list[Task]:
    """``task``, and all that descend from its nurseries inside ``outer``."""
    tasks = [task]
    for member in tasks:
        scope: CancelScope | None = member.scope
        while scope is not None and scope is not outer and scope._task is member:
            if scope._children:
                tasks.extend(scope._children)
            scope = scope._parent
    return tasks


def refresh(task: Task, outer: CancelScope | None) -> None:
    """After a change inside ``outer``, work out again which tasks are cancelled."""
    for member in tasks_under(task, outer):
        member.cancelled = False
        if _is_cancelled(member, member.scope):
            member.cancel()


def move_on_after(delay: TimeLike, *, shield: bool = False) -> CancelScope:
    """A scope that is cancelled ``delay`` after it is entered."""
    return _timed(None, _duration(delay), shield, False)


def move_on_at(deadline: TimeLike, *, shield: bool = False) -> CancelScope:
    """A scope that is cancelled at ``deadline``."""
    return _timed(ZERO, as_time(deadline), shield, False)


def fail_after(delay: TimeLike, *, shield: bool = False) -> CancelScope:
    """Like ``move_on_after``, but being cancelled raises ``TooSlowError``."""
    return _timed(None, _duration(delay), shield, True)


def fail_at(deadline: TimeLike, *, shield: bool = False) -> CancelScope:
    """Like ``move_on_at``, but being cancelled raises ``TooSlowError``."""
    return _timed(ZERO, as_time(deadline), shield, True)


def _timed(origin: Any, delay: Any, shield: bool, strict: bool) -> CancelScope:
    scope = CancelScope()
    scope._origin = origin
    scope._delay = delay
    scope._shield = shield
    scope._strict = strict
    return scope
