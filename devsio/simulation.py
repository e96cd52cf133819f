"""``open_simulation`` and ``run``: where the parts are put together."""

from __future__ import annotations

import contextlib
import numbers
import os
import secrets
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias, TypedDict, TypeVar, Unpack

import trio
from trio.lowlevel import disable_ki_protection, enable_ki_protection

from devsio.blocking import run_blocking
from devsio.errors import CouplingError, TimeError, UsageError, suggest
from devsio.kernel.collector import collector_eased
from devsio.kernel.coordinator import Coordinator
from devsio.kernel.cycle import Kernel
from devsio.kernel.inspection import blocked_models, leftover_messages
from devsio.kernel.ordered import OrderedAgenda
from devsio.kernel.ticks import new_agenda
from devsio.model.ports import Model
from devsio.result import Event, Result
from devsio.time.checking import FloatCheck
from devsio.time.rational import INFINITY, Time, TimeLike, as_time
from devsio.tracing import Tracer, Tracing

if TYPE_CHECKING:
    from devsio.realtime import RealTime

T = TypeVar("T")
FilePath: TypeAlias = str | os.PathLike[str]
Inputs: TypeAlias = Iterable[tuple[TimeLike, str, Any]]
Trace: TypeAlias = bool | FilePath | Tracer

_OBJECTS_PER_MODEL = 50


class Options(TypedDict, total=False):
    """The arguments that ``run`` passes on to ``open_simulation``."""

    observe: Iterable[Any]
    realtime: bool | RealTime
    devices: Sequence[Any]
    record: FilePath | None
    replay: Any
    keep_outputs: bool
    max_rounds: int
    check_floats: Literal["warn", "raise"] | None


class Driver(Protocol):
    """Decides when rounds run: as fast as possible, by the wall clock, or as recorded."""

    @property
    def lateness(self) -> Any: ...
    @property
    def devices(self) -> Sequence[Any]: ...
    def inject(self, port: str, value: Any, at: Any) -> None: ...
    async def run(self, until: Any) -> None: ...
    async def step(self) -> bool: ...


class _VirtualTime:
    lateness = None
    devices = ()

    def __init__(self, coordinator: Coordinator) -> None:
        self._coordinator = coordinator

    def inject(self, port: str, value: Any, at: Any) -> None:
        self._coordinator.network.inject(port, value, at)

    async def run(self, until: Any) -> None:
        await self._coordinator.advance(until)

    async def step(self) -> bool:
        return await self._coordinator.advance(one_round=True)


class Simulation:
    """A run in progress, as ``open_simulation`` gives it."""

    def __init__(self, coordinator: Coordinator, keep_outputs: bool) -> None:
        self._coordinator = coordinator
        self._kernel = coordinator.kernel
        self.driver: Driver = _VirtualTime(coordinator)
        self._observation: Any = None
        self._outputs: list[Event] = []
        self._final: Result | None = None
        self._busy = False
        if keep_outputs:
            coordinator.network.listeners.append(self._keep)

    @property
    def time(self) -> Time:
        """What the clock reads."""
        return self._kernel.agenda.time()  # type: ignore[no-any-return]

    @property
    def next_time(self) -> Time | None:
        """The instant of the next round, or None if nothing is due."""
        return self._coordinator.next_time()  # type: ignore[no-any-return]

    @property
    def seed(self) -> int:
        return self._kernel.seed

    @property
    def nursery(self) -> trio.Nursery:
        """The nursery of the models' trio tasks, for inspection."""
        return self._coordinator.nursery

    def inject(self, port: str, value: Any, at: TimeLike | None = None) -> None:
        """Put ``value`` on an input of the top model: in the next round, or at the time ``at``."""
        self._check_open()
        self.driver.inject(port, value, at)

    async def step(self) -> bool:
        """Run one round. False if nothing was due."""
        return await self._guarded(self.driver.step)

    async def run(self, until: TimeLike | None = None) -> Result:
        """Run all rounds up to and at ``until``, or until nothing is due."""
        await self._advance(until)
        return self.result()

    def result(self) -> Result:
        """The run so far. Still works after the run has failed or been interrupted."""
        if self._final is not None:
            return self._final
        unread, discarded = leftover_messages(self._coordinator.network)
        return Result(
            time=self.time,
            seed=self.seed,
            transitions=self._kernel.transitions,
            outputs=self._outputs.copy(),
            stopped=self._kernel.stopped,
            unread=unread,
            discarded=discarded,
            blocked=blocked_models(self._kernel),
            observed={} if self._observation is None else self._observation.series(),
            lateness=self.driver.lateness,
            devices=tuple(self.driver.devices),
        )

    def _keep(self, port: str, value: Any) -> None:
        self._outputs.append(Event(self._kernel.agenda.time(), port, value))

    def _check_open(self) -> None:
        if self._final is not None:
            raise UsageError("this simulation has ended. Open a new one to run the model again")

    async def _advance(self, until: TimeLike | None) -> None:
        horizon = None if until is None else _horizon(until)
        if horizon is not None and horizon < self.time:
            raise TimeError(f"cannot run until t={horizon}: the clock reads {self.time} already")
        await self._guarded(self.driver.run, None if horizon == INFINITY else horizon)

    @disable_ki_protection
    async def _guarded(self, action: Callable[..., Awaitable[T]], *args: Any) -> T:
        self._check_open()
        if self._busy:
            raise UsageError("this simulation is being run by another task already")
        self._busy = True
        try:
            await trio.lowlevel.checkpoint()
            return await action(*args)
        except trio.Cancelled:
            raise  # it comes only where the run can be taken up again
        except BaseException as error:
            await self._end(error)
            raise
        finally:
            self._busy = False

    @enable_ki_protection
    async def _end(self, failure: BaseException | None) -> None:
        """End every model. What their cleanup raises never hides an earlier ``failure``."""
        if self._final is not None:
            return
        kernel, errors = self._kernel, []
        try:
            if kernel.monitor is not None:
                kernel.monitor.round_ended()
            self._final = self.result()
        except BaseException as error:
            errors.append(error)
            self._observation = None
            self._final = self.result()
        kernel.monitor = None
        instances = list(kernel.instances.values())
        errors += await self._coordinator.end_models(instances, cut_short=failure is not None)
        if failure is None or isinstance(failure, trio.Cancelled):
            failure = errors[0] if errors else None
        for other in errors[:5]:
            if failure is not None and other is not failure:
                failure.add_note(f"While the models were being ended: {other}")
        if errors and failure is errors[0]:
            raise errors[0]


@contextlib.asynccontextmanager
@enable_ki_protection  # or Ctrl-C could land between two of its blocks, and leave one open
async def open_simulation(
    model: Model,
    seed: int | None = None,
    inputs: Inputs | FilePath = (),
    trace: Trace | Sequence[Trace] = False,
    *,
    observe: Iterable[Any] = (),
    realtime: bool | RealTime = False,
    devices: Sequence[Any] = (),
    record: FilePath | None = None,
    replay: Any = None,
    keep_outputs: bool = True,
    max_rounds: int = 100_000,
    check_floats: Literal["warn", "raise"] | None = None,
) -> AsyncIterator[Simulation]:
    """Start ``model`` inside a trio program. No task of it outlives the block."""
    if not isinstance(max_rounds, numbers.Integral) or max_rounds < 1:
        raise UsageError(f"max_rounds must be a whole number of at least 1, not {max_rounds!r}")
    if seed is None:
        seed = getattr(inputs, "seed", None)  # a witness from ds.explore brings its own
    if seed is not None and not isinstance(seed, numbers.Integral):
        raise UsageError(f"seed must be a whole number, not {seed!r}")
    kernel = Kernel(
        new_agenda(), secrets.randbits(32) if seed is None else int(seed), int(max_rounds)
    )
    if check_floats is not None:
        kernel.services[FloatCheck] = FloatCheck(check_floats)
        kernel.agenda = OrderedAgenda()  # the others convert floats on a fast path, unchecked
    if isinstance(inputs, str | os.PathLike):
        from devsio.observe import read_inputs

        inputs = read_inputs(inputs, model)
    kernel.services["inputs"] = inputs
    async with contextlib.AsyncExitStack() as stack:
        with collector_eased():  # building makes no garbage
            coordinator = Coordinator(kernel, model)
            stack.enter_context(collector_eased(_OBJECTS_PER_MODEL * len(kernel.instances)))
        simulation = Simulation(coordinator, keep_outputs)
        if realtime or devices or record is not None or replay is not None:
            from devsio.realtime import open_driver

            simulation.driver = await stack.enter_async_context(
                open_driver(
                    coordinator,
                    realtime=realtime,
                    devices=devices,
                    record=record,
                    replay=replay,
                    seed=seed,
                )
            )
        with collector_eased():
            _inject_all(simulation, inputs)
        if tracers := _open_tracers(trace, coordinator, stack):
            Tracing(coordinator, tracers).attach(kernel)
        if observe:
            from devsio.observe import open_observation

            simulation._observation = stack.enter_context(open_observation(coordinator, observe))
        async with _models_running(simulation):
            yield simulation


@contextlib.asynccontextmanager
async def _models_running(simulation: Simulation) -> AsyncIterator[None]:
    coordinator = simulation._coordinator
    failure: BaseException | None = None
    try:
        async with trio.open_nursery() as coordinator.nursery:
            # Errors are carried past the nursery, which would wrap them in a group.
            try:
                await coordinator.start(list(coordinator.kernel.instances.values()))
                yield
            except BaseException as error:
                failure = error
            try:
                await simulation._end(failure)
            except BaseException as error:
                failure = error
    except* KeyboardInterrupt as late:  # held back while the models were being ended
        failure = late.exceptions[0]
    if failure is not None:
        raise failure


def checked_inputs(inputs: Iterable[Any]) -> Iterator[tuple[Any, str, Any]]:
    for number, entry in enumerate(inputs):
        try:
            time, port, value = entry
        except (TypeError, ValueError):
            raise UsageError(
                f"inputs[{number}] is {entry!r:.80}, but each input is (time, 'port', value)"
            ) from None
        yield time, port, value


@disable_ki_protection
def _inject_all(simulation: Simulation, inputs: Inputs) -> None:
    check = simulation._kernel.services.get(FloatCheck)
    for number, (time, port, value) in enumerate(checked_inputs(inputs)):
        try:
            if check is not None and isinstance(time, float):
                check(time)
            simulation.driver.inject(port, value, time)
        except (TimeError, CouplingError) as error:
            raise type(error)(f"inputs[{number}]: {error}") from None


def _horizon(until: TimeLike) -> Any:
    horizon = as_time(until)
    if not getattr(horizon, "is_settled", True):
        raise TimeError(f"until must be one time, not the range {horizon}")
    return horizon


def _open_tracers(
    trace: Trace | Sequence[Trace], coordinator: Coordinator, stack: contextlib.AsyncExitStack
) -> list[Tracer]:
    tracers = []
    choice: Any
    for choice in trace if isinstance(trace, list | tuple) else [trace]:
        if choice is None or choice is False:
            continue
        if choice is True:
            from devsio.terminal.trace import open_terminal_trace

            choice = stack.enter_context(open_terminal_trace(coordinator))
        elif isinstance(choice, str | os.PathLike):
            from devsio.observe import open_trace_file

            choice = stack.enter_context(open_trace_file(choice, coordinator))
        elif not callable(choice):
            raise UsageError(
                f"trace takes True, a file's path, a function of a Transition, or a list of "
                f"those, not {choice!r:.80}"
            )
        tracers.append(choice)
    return tracers


def run(
    model: Model,
    until: TimeLike | None = None,
    seed: int | None = None,
    inputs: Inputs | FilePath = (),
    trace: Trace | Sequence[Trace] = False,
    **options: Unpack[Options],
) -> Result:
    """Run ``model`` up to and including ``until``, or until nothing is due.

    Takes the arguments of ``open_simulation``. It blocks, and works inside another event loop.
    """
    for name in options:
        if name not in Options.__annotations__:
            valid = ["until", "seed", "inputs", "trace", *Options.__annotations__]
            raise UsageError(f"ds.run has no argument {name!r}. {suggest(name, valid)}")
    if until is not None and _horizon(until) < 0:
        raise TimeError(f"until={until} is before the start, at t=0")

    @enable_ki_protection
    async def whole_run() -> Result:
        async with open_simulation(model, seed, inputs, trace, **options) as simulation:
            await simulation._advance(until)
        return simulation.result()

    return run_blocking(whole_run)
