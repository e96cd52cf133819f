"""Runs the model along one path, through the ordinary cycle."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from devsio.errors import ModelError, ZenoError
from devsio.kernel.coordinator import Coordinator
from devsio.kernel.cycle import Kernel
from devsio.result import Event, Result
from devsio.simulation import Simulation, _inject_all, _models_running
from devsio.study.exploration.agenda import NEXT_EVENT, ForkingAgenda
from devsio.study.exploration.errors import UncertainTimeError
from devsio.study.exploration.fingerprint import fingerprint
from devsio.study.exploration.plan import Plan
from devsio.study.exploration.search import Cut, Path, Question
from devsio.study.exploration.variables import Space, UncertainTime, Variable
from devsio.time.drawing import Draws
from devsio.time.interval import Interval
from devsio.time.rational import ZERO, Time
from devsio.time.running import calling_line

MAX_DELAYS = 1000  # uncertain ones on one branch: the bounds between them grow as their square


class Mark(NamedTuple):
    """Where a run was at a fork."""

    run: Run
    time: Any
    outputs: int
    model: str | None
    file: str
    line: int


class Run:
    """``execute`` it once. Then ``error`` is the model's failure, if it had one."""

    def __init__(self, plan: Plan, path: Path, space: Space) -> None:
        self.plan = plan
        self.path = path
        self.space = space
        self.agenda = ForkingAgenda(path, plan.until, plan.max_instants)
        self.outputs: list[Event] = []
        self.error: ModelError | ZenoError | None = None
        self.result: Result | None = None
        self.coordinator: Any = None

    async def execute(self, on_instant_over: Callable[[], None] | None = None) -> None:
        plan, path, space, agenda = self.plan, self.path, self.space, self.agenda
        kernel = Kernel(agenda, plan.seed, plan.max_rounds)
        kernel.services[Draws] = _Variables(kernel, self)
        self.coordinator = Coordinator(kernel, plan.model)
        self.coordinator.network.listeners.append(self._sent)
        simulation = Simulation(self.coordinator, keep_outputs=False)
        agenda.on_instant_over = on_instant_over
        path.mark, path.whereabouts = self._mark, self._whereabouts
        inputs = [
            (
                UncertainTime(space, it.constant, it.terms) if it.terms else it.constant,
                it.port,
                it.value,
            )
            for it in plan.inputs
        ]
        try:
            with space.judged_by(path, running=True):
                _inject_all(simulation, inputs)
                async with _models_running(simulation):
                    await self.coordinator.advance()
                    if plan.until is not None and not kernel.stopped:
                        agenda.now = plan.until
        except (ModelError, ZenoError) as error:
            if _is_misuse(error):
                raise
            self.error = error if path.cut is None else None
        except Cut:
            pass
        finally:
            self.coordinator = agenda.on_instant_over = None
        if space.misuse is not None:
            raise space.misuse
        path.finish()
        self.result = simulation.result()

    def _sent(self, port: str, value: Any) -> None:
        self.path.ask(("an output", port, fingerprint(value, _form)))
        self.outputs.append(Event(self.agenda.now, port, value))

    def _mark(self, question: Question) -> Mark:
        task = None if question[0] is NEXT_EVENT else self.coordinator.kernel.task
        model, (file, line) = (
            (None, ("", 0)) if task is None else (task.instance.path, calling_line())
        )
        return Mark(self, self.agenda.now, len(self.outputs), model, file, line)

    def _whereabouts(self) -> str:
        now = self.agenda.now
        return f" at t={now.expression if isinstance(now, UncertainTime) else now}"


def _form(time: Any) -> Any:
    return time if isinstance(time, Time) else (time._constant, time._terms)


def _is_misuse(error: BaseException) -> bool:
    cause = error.__cause__
    if isinstance(cause, BaseExceptionGroup):
        return cause.subgroup(UncertainTimeError) is not None
    return isinstance(cause, UncertainTimeError)


class _Variables(Draws):
    """Gives a model a new variable where a plain run would draw a number."""

    def __init__(self, kernel: Kernel, run: Run) -> None:
        super().__init__(kernel)
        self._run = run
        self._count = len(run.plan.variables)

    def value(self, name: str, interval: Interval, path: str) -> Any:
        run, index = self._run, self._count
        if index - len(run.plan.variables) >= MAX_DELAYS:
            raise run.path.stop("delays")
        is_new = not run.path.is_replaying
        run.path.ask(("an uncertain duration", name, interval))
        self._count += 1
        now, variables = run.agenda.now, run.space.variables
        terms = now._terms if type(now) is UncertainTime else ()
        origin = terms[0][0] if len(terms) == 1 and terms[0][1] == 1 else None
        if index == len(variables):
            variables.append(Variable(name, interval, origin))
            if origin is not None:
                variables[index].least += variables[origin].least
                variables[index].most += variables[origin].most
        if is_new and origin is None:
            run.path.region = run.path.region.with_variables([interval])
        elif is_new and origin is not None:
            run.path.region = run.path.region.with_later_variable(origin, interval)
        return UncertainTime(run.space, ZERO, run.space.measured(index))
