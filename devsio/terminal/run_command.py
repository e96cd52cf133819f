"""Run a model, stream its trace, and end with a summary. Ctrl-C gives the summary so far.

examples:
  devsio run shop.py --until 100 --seed 1 --set rate=0.8
  devsio run shop.py --until 1e6 --quiet --observe 'till.*' --plot queue.png
  devsio run shop.py --realtime 10 --live
"""

from __future__ import annotations

import argparse
import contextlib
import functools
import gc
import os
import stat
import sys
import time
import warnings
from collections.abc import Awaitable, Callable, Iterator
from typing import Any

import trio

from devsio import observe
from devsio.errors import UsageError
from devsio.model.ports import Model, port_names
from devsio.observe.plots import fitting
from devsio.process.figures import running_figures
from devsio.realtime.signals import orderly_signals
from devsio.result import Result
from devsio.simulation import Simulation, open_simulation
from devsio.terminal import failures, run_options
from devsio.terminal.cli import INTERRUPTED
from devsio.terminal.console import is_screen, make_console, warn
from devsio.terminal.dashboard import Dashboard
from devsio.terminal.glance import model_paths, read_probes
from devsio.terminal.live import print_frame, show_dashboard
from devsio.terminal.loading import add_model_arguments, load_model, time_argument
from devsio.terminal.paths import Selection
from devsio.terminal.progress import Progress, show_progress
from devsio.terminal.summary import Summary
from devsio.terminal.trace import add_view_arguments, open_trace_view


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument(
        "--until",
        type=time_argument,
        metavar="TIME",
        help="such as 100, 1/3 or 1.5h (default: until nothing is due)",
    )
    run_options.add_input_arguments(parser)
    display = parser.add_argument_group("display")
    instead = display.add_mutually_exclusive_group().add_argument
    instead("-q", "--quiet", action="store_true", help="no trace; a long run shows a progress bar")
    instead("--live", action="store_true", help="a dashboard in place of the trace")
    add_view_arguments(display)
    run_options.add_saving_arguments(parser)
    run_options.add_real_time_arguments(parser)


def execute(args: argparse.Namespace) -> int:
    if None not in (args.warm_up, args.until) and args.warm_up > args.until:
        raise UsageError(f"--warm-up {args.warm_up} is after --until {args.until}")
    written = run_options.files_written(args)
    model = load_model(args.model, args.settings)
    options = run_options.input_options(args, lambda: model) | run_options.real_time_options(args)
    options["observe"] = run_options.observers(args)
    run, failure = _Run(args, model, options), None
    with warnings.catch_warnings():
        # Each glob was widened to several, so unmatched ones are reported here instead.
        warnings.simplefilter("ignore", observe.ObserverWarning)
        try:
            run.to_the_end()
        except (Exception, KeyboardInterrupt, SystemExit) as error:
            if run.simulation is None or isinstance(error, BrokenPipeError):
                raise
            failure = error
    return run.conclude(failure, written)


class _Run:
    def __init__(self, args: argparse.Namespace, model: Model, options: dict[str, Any]) -> None:
        self.simulation: Simulation | None = None
        self._args, self._model, self._options = args, model, options
        self._until = args.until if args.until is not None and args.until.is_finite else None
        self._paced = "realtime" in options
        self._console = make_console()
        self._summary = Summary(self._until is not None or args.replay is not None)
        self._dashboard: Dashboard | None = None
        self._probes: dict[str, Any] = {}  # with their values at the end
        self._quit = False

    def to_the_end(self) -> None:
        args, tracers = self._args, list(self._args.trace)
        is_traced = not (args.quiet or args.live)
        paths = model_paths(self._model) if is_traced or args.only else []
        for complaint in Selection(args.only).complaints(paths):
            warn(f"--only {complaint}")  # not an error, since models may be added on the way
        with contextlib.ExitStack() as stack:
            if is_traced:
                view = open_trace_view(paths, paced=self._paced, only=args.only, exact=args.exact)
                tracers.append(stack.enter_context(view))
            trio.run(self._simulate, tracers)

    def conclude(self, failure: BaseException | None, written: list[str]) -> int:
        """Print the summary, and then any error, where it is seen first."""
        assert self.simulation is not None
        args, result = self._args, self.simulation.result()
        problem = failure if isinstance(failure, Exception) else None
        if args.plot:
            try:
                self._plot(result.observed)
            except Exception as error:
                written.remove(args.plot)
                problem = problem or error
        name = self.simulation._coordinator.kernel.top.name
        ending = "failed" if isinstance(failure, Exception) else "interrupted" if failure else None
        if not args.quiet:
            self._console.print()
        checked = args.replay if args.check and not (failure or self._quit) else None
        # These move with the clock, so their last sample may be out of date.
        running = running_figures([*result.observed, *self._probes])
        self._summary.running = {
            path: self._probes.get(path, series.last)
            for path, series in result.observed.items()
            if path in running and len(series)
        }
        self._summary.print(
            self._console,
            name,
            result,
            ending or ("stopped" if self._quit else ""),
            written,
            checked,
        )
        sys.stdout.flush()
        if problem is not None:
            make_console(stderr=True).print()
            return failures.report(problem)
        if self._options["observe"]:
            for complaint in Selection(args.observe or ["*"]).complaints(
                [*result.observed, *self._probes], "probe"
            ):
                warn(f"--observe {complaint}")
        if self._lacks_inputs(result) and result.blocked:
            warn(f"nothing happened, and {name} has inputs that nothing feeds. Add --inputs FILE")
        if isinstance(failure, SystemExit):
            raise failure
        return INTERRUPTED if failure else 0

    async def _simulate(self, tracers: list[Any]) -> None:
        opening = open_simulation(
            self._model, self._args.seed, trace=tracers, keep_outputs=False, **self._options
        )
        async with opening as simulation:
            self.simulation = simulation
            coordinator = simulation._coordinator
            coordinator.network.listeners.append(self._summary.note_output)
            display = self._display(simulation)
            with _heap_frozen(self._paced), orderly_signals() as signalled, signalled:
                started = time.perf_counter()
                try:
                    self._quit = await _alongside(
                        functools.partial(simulation.run, self._until), display
                    )
                finally:
                    self._summary.seconds = time.perf_counter() - started
            if self._dashboard is not None:
                print_frame(self._dashboard, self._console)
            if self._options["observe"]:
                for path, instance in coordinator.kernel.instances.items():
                    for name, value in read_probes(coordinator, instance).items():
                        self._probes[f"{path}.{name}"] = value

    def _display(self, simulation: Simulation) -> Callable[[], Awaitable[None]]:
        """What to do beside the run."""
        args, progress = self._args, Progress(simulation, self._until)
        if args.live:
            self._dashboard = Dashboard(progress, args.only, args.observe)
            if is_screen(self._console):
                use_keys = not any(url.lower().startswith("keyboard") for url in args.device)
                return functools.partial(
                    show_dashboard, self._dashboard, self._console, use_keys=use_keys
                )
        errors = make_console(stderr=True)
        if is_screen(errors) and (args.quiet or args.live or _output_is_a_file()):
            return functools.partial(show_progress, progress, errors)
        return trio.sleep_forever

    def _plot(self, observed: Any) -> None:
        if not observed:
            offered = ", ".join(list(self._probes)[:5]) or "none"
            raise UsageError(
                "nothing was observed, so there is nothing to plot. A model offers a value with "
                f"ds.probe('name', lambda: value), and this one offers {offered}"
            )
        listed = [series for series in observed.values() if len(series)]
        drawn = fitting(listed)
        if len(drawn) < len(listed):  # a long run should not be lost to a full page
            running = running_figures([*observed, *self._probes])
            telling = [it for it in listed if it.path not in running and len(it) > 1]
            drawn = fitting(telling or listed)
            warn(
                f"not all {len(listed)} probes fit in a plot, so it shows {len(drawn)}. "
                "Choose them with --observe"
            )
        observe.plot(drawn, self._args.plot)

    def _lacks_inputs(self, result: Result) -> bool:
        args = self._args
        fed = args.inputs or args.replay or args.device
        return not (fed or result.transitions) and bool(port_names(self._model, "in"))


async def _alongside(
    run: Callable[[], Awaitable[object]], display: Callable[[], Awaitable[None]]
) -> bool:
    """Do both until either ends. True if the display did. An error comes out without a group."""
    errors: list[BaseException] = []
    ended = []

    async def until_done(job: Callable[[], Awaitable[object]]) -> None:
        try:
            await job()
            ended.append(job)
        except (Exception, KeyboardInterrupt, SystemExit) as error:
            errors.append(error)
        nursery.cancel_scope.cancel()

    try:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(until_done, display)
            await trio.lowlevel.checkpoint()  # a first frame, even if the first round never ends
            await until_done(run)
    except* KeyboardInterrupt:
        errors.append(KeyboardInterrupt())
    if errors:
        raise errors[0]
    return run not in ended


@contextlib.contextmanager
def _heap_frozen(wanted: bool) -> Iterator[None]:
    """A full collection of all that was imported and built would miss dozens of deadlines."""
    if wanted:
        gc.freeze()
    try:
        yield
    finally:
        if wanted:
            gc.unfreeze()


def _output_is_a_file() -> bool:
    """Unlike a pipe, which may lead to a pager or back to the screen."""
    try:
        return stat.S_ISREG(os.fstat(sys.stdout.fileno()).st_mode)
    except (OSError, ValueError):
        return False
