"""The calls that a model makes: the clock, sleeping, and the general step ``wait``."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Iterable
from random import Random
from types import FunctionType
from typing import Any, NoReturn, TypeAlias

from devsio.errors import TimeError, UsageError
from devsio.kernel.mistakes import not_in_a_model
from devsio.kernel.ports import In, Out
from devsio.kernel.signals import (
    EXPIRED,
    RUNNING,
    SLEEPING,
    SUSPENDED,
    UNAWAITED,
    WAITING,
    at_once,
    result,
)
from devsio.kernel.tasks import CORE, Core, Task, Waitable, calling_task, current_task
from devsio.kernel.timer import Agenda
from devsio.model.ports import check_name
from devsio.time.rational import INFINITY, ZERO, SymbolicTime, Time, TimeLike, as_time

Outputs: TypeAlias = Iterable[tuple[Out[Any], Any]] | dict[Out[Any], Any]

globals()["In"] = In  # for typing.get_type_hints: compiling keeps the name out of the module
_running_core = CORE.get
_NO_RUN = Core(Agenda(), 0)  # has no running task
_ONE_SUSPENSION = (SUSPENDED,)


class _Suspension:
    __slots__ = ()

    def __await__(self) -> Any:
        return iter(_ONE_SUSPENSION)


if isinstance(_Suspension.__await__, FunctionType):  # interpreted, where that frame would show
    _Suspension.__await__ = _ONE_SUSPENSION.__iter__  # type: ignore[method-assign, assignment]
_suspension = _Suspension()


def now() -> Time:
    """The simulated time."""
    core: Core | None = _running_core(None)
    if core is None:
        raise not_in_a_model("ds.now()", False, False)
    return core.agenda.time() if core.frozen is None else core.frozen  # type: ignore[no-any-return]


def sleep(delay: TimeLike) -> Awaitable[None]:
    """Wait for ``delay``. A delay of 0 ends in the next round."""
    core: Core = _running_core(_NO_RUN)
    task = core.task
    if task is None or task.state != RUNNING or task.cancelled:
        task = current_task("ds.sleep()")
        task.check("ds.sleep()")
    if not core.agenda.after(delay, task):
        core.schedule(delay, task)
    task.state = SLEEPING
    task.delay = delay
    return _suspension


def sleep_until(time: TimeLike) -> Awaitable[None]:
    """Wait until the clock reads ``time``, which may not be in the past."""
    core = current_task("ds.sleep_until()").core
    time = as_time(time)
    delay = (time if isinstance(time, Time) else time.settled(core)) - core.agenda.time()
    if delay < ZERO:
        raise TimeError(f"ds.sleep_until({time}) is in the past, and the clock never goes back")
    return sleep(delay)


def sleep_forever() -> Awaitable[NoReturn]:
    """Wait until cancelled, or until the run ends. Messages stay in the ports."""
    return sleep(INFINITY)  # type: ignore[return-value]


def rng() -> Random:
    """This model's own random stream, which depends on the run's seed and its path alone."""
    core: Core = _running_core(_NO_RUN)
    task = core.task
    if task is None:
        task = calling_task("ds.rng()")
    instance = task.instance
    if instance.random is None:
        instance.random = Random(f"{task.core.seed}/{instance.path}")
    return instance.random


# Compiling a function for calls from C drops its return annotation.
for _name, _returns in {"now": "Time", "sleep": "Awaitable[None]", "rng": "Random"}.items():
    globals()[_name].__annotations__["return"] = _returns


def stop() -> None:
    """End the run once the present instant is over."""
    core = calling_task("ds.stop()").core
    core.stopped = True
    core.limit(core.agenda.time())


def log(text: object) -> None:
    """Add a line to the trace. Does nothing while tracing is off."""
    task = calling_task("ds.log()")
    if task.core.monitor is not None:
        task.core.monitor.logged(task.instance, str(text))


def probe(name: str, read: Callable[[], Any]) -> None:
    """Let observers see ``read()`` as ``<this model's path>.<name>``. It must change nothing."""
    instance = calling_task("ds.probe()").instance
    check_name(name, "a probe")
    if not callable(read):
        raise UsageError(f"a probe is a function: write ds.probe({name!r}, lambda: ...)")
    if instance.probes is None:
        instance.probes = {}
    instance.probes[name] = read
    for listener in instance.core.on_probe:
        listener(instance, name)


class Wake(Waitable):
    """How a ``ds.wait`` ended.

    ``timed_out``: the timeout expired, and ``emit`` was sent. ``bag``: the messages taken, by
    port, for the ports that had any.
    """

    __slots__ = ("_emit", "_ended", "_ports", "_started", "bag", "timed_out")

    def __init__(self, task: Task, ports: tuple[In[Any], ...], emit: Any) -> None:
        self.timed_out = False
        self.bag: dict[In[Any], list[Any]] = {}
        self._ports = ports
        self._emit = emit
        self._started: Time = task.core.agenda.time()
        self._ended = self._started

    @property
    def elapsed(self) -> Time:
        """The time spent in the call."""
        return ZERO if self._ended is self._started else self._ended - self._started

    @property
    def confluent(self) -> bool:
        """Whether messages came in the very round in which the timeout expired."""
        return self.timed_out and bool(self.bag)

    def emit_outputs(self) -> None:
        outputs = self._emit() if callable(self._emit) else self._emit
        if outputs is None:
            return
        if isinstance(outputs, dict):
            outputs = outputs.items()
        for pair in outputs:
            if not (isinstance(pair, (tuple, list)) and len(pair) == 2 and type(pair[0]) is Out):
                raise UsageError(
                    f"emit holds (output port, value) pairs, not {pair!r:.80}: "
                    "write emit=[(done, job)]"
                )
            port: Out[Any] = pair[0]
            port.send(pair[1])

    def finish(self, task: Task) -> None:
        self.timed_out = task.state == EXPIRED
        self._ended = task.core.agenda.time()
        for port in self._ports:
            if port._waiter is task and port._queue:
                self.bag[port] = port._take_all()
        task.withdraw()
        task.wake(self)

    def withdraw(self, task: Task) -> None:
        for port in self._ports:
            port.withdraw(task)

    def describe(self) -> str:
        return " or ".join([port.name for port in self._ports])

    def __repr__(self) -> str:
        bag = {port.name: messages for port, messages in self.bag.items()}
        return f"Wake(timed_out={self.timed_out}, bag={bag}, elapsed={self.elapsed})"


def wait(
    *ports: In[Any],
    timeout: TimeLike | None = None,
    emit: Outputs | Callable[[], Outputs | None] | None = None,
) -> Awaitable[Wake]:
    """One DEVS state: wait for messages on ``ports``, or for ``timeout`` and then send ``emit``.

    Messages that wait already are returned at once. A callable ``emit`` is called only on expiry.
    """
    return _wait(ports, timeout, emit)


def _wait(ports: tuple[In[Any], ...], timeout: Any, emit: Any) -> Awaitable[Wake]:
    task = current_task("ds.wait()")
    task.check("ds.wait()")
    waiting = False
    for given in ports:
        if type(given) is not In:
            raise UsageError(
                f"ds.wait takes input ports, not {given!r:.80}: write ds.wait(jobs, timeout=5), "
                "or ds.wait(*ports) for a list"
            )
        port: In[Any] = given
        if port._instance is not task.instance:
            port._caller("ds.wait()")
        if port._queue:
            waiting = True
    wake = Wake(task, ports, emit)
    task.delay = timeout
    if waiting:
        if timeout is not None and not isinstance(timeout, SymbolicTime):
            length = timeout if isinstance(timeout, (int, float, Time)) else Time(timeout)
            if not length >= 0:
                task.core.schedule(timeout, task)  # raises, as it would if no message waited
        for port in ports:
            if port._queue:
                wake.bag[port] = port._take_all()
        task.state = UNAWAITED
        return at_once(task, wake)
    if timeout is not None and not task.core.agenda.after(timeout, task):
        task.core.schedule(timeout, task)
    for port in ports:
        port._enlist(task)
    task.state = WAITING
    task.waitable = wake
    return result()
