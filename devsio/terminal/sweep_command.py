"""Replicate a model over seeds and parameters, and print means with confidence intervals.

    devsio sweep shop.py --over servers=1:4 --over rate=0.5,0.8 -n 20 --until 1000

Each run is measured by the file's function ``measure(result)``. Without one, the measures are the
count and the mean of each output port, and the time-weighted mean of each probe observed.
The exit code is 1 if any run failed.
"""

from __future__ import annotations

import argparse
import contextlib
import functools
import logging
import re
import shlex
import sys
import types
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any

import cloudpickle

from devsio import observe
from devsio.errors import UsageError, suggest
from devsio.extras import require
from devsio.model.ports import Model
from devsio.observe.files import by_extension
from devsio.observe.globs import matcher
from devsio.study.arguments import MAX_SCENARIOS
from devsio.study.replication import sweep
from devsio.study.results import Study
from devsio.study.tables import check_writable
from devsio.terminal import loading, run_options, sweep_view
from devsio.terminal.console import make_console
from devsio.terminal.failures import MODEL_FAILED
from devsio.terminal.glance import model_paths
from devsio.terminal.text import safe

_NUMBER = r"\s*(-?\d{1,18}(?:\.\d{1,18})?|-?\.\d{1,18})\s*"
_RANGE = re.compile(f"{_NUMBER}:{_NUMBER}(?::{_NUMBER})?")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    loading.add_model_arguments(parser)
    add = parser.add_argument
    add("--over", metavar="NAME=VALUES", type=loading.setting_argument, action="append", default=[],
        help="vary a parameter: a,b,c or FIRST:LAST[:STEP]; repeat for a grid")  # fmt: skip
    add("-n", type=int, default=10, help="runs of each scenario (default: 10)")
    add("--until", metavar="TIME", type=loading.time_argument, help="end each run at this time")
    run_options.add_input_arguments(parser, replay=False)

    add = parser.add_argument_group("measuring").add_argument
    add("--measure", metavar="NAME", help="the file's function of a result (default: measure)")
    add("--observe", metavar="GLOB", action="append", default=[],
        help="follow these probes as they change; may be repeated")  # fmt: skip
    add("--warm-up", "--warmup", metavar="TIME", type=loading.time_argument, default=0,
        help="leave out what happens up to this time")  # fmt: skip
    add("--confidence", metavar="LEVEL", type=float, default=0.95, help="default: 0.95")
    add("--precision", metavar="[MEASURE=]WIDTH", action="append", default=[],
        help="go on from -n runs until the half-width is, say, 0.1 or 5%%")  # fmt: skip
    add("--max-n", metavar="N", type=int, default=10_000, help="but stop here (default: 10000)")

    add = parser.add_argument_group("running").add_argument
    add("--workers", metavar="N", type=int, help="local processes (default: one for each core)")
    add("--dask", metavar="ADDRESS", help="use the Dask scheduler at tcp://HOST:PORT instead")
    add("--save", metavar="FILE", help="save runs as they finish, and resume from those there")
    add("--no-check-code", action="store_true", help="resume although the code has changed")

    add = parser.add_argument_group("output").add_argument
    add("--compare", action="store_true", help="add paired differences from the first scenario")
    add("--csv", metavar="FILE", help="write a row for each run")
    add("--summary", metavar="FILE", help="write a CSV row for each scenario and measure")
    add("--plot", metavar="FILE", help="draw the means against the first --over (png, svg, pdf)")


def execute(args: argparse.Namespace) -> int:
    _check_outputs(args)
    file = loading.split_target(args.model)[0]
    module = loading.load_module(file)
    builder = loading.builder_in(module, args.model)
    grid: dict[str, list[Any]] = {}
    written: dict[str, list[str]] = {}
    fixed = [(name, [text]) for name, text in dict(args.settings).items()]
    for name, texts in [*fixed, *((name, _values(text)) for name, text in args.over)]:
        if name in grid:
            raise UsageError(f"{name} is given twice. List its values once: --over {name}=a,b")
        grid[name] = [loading.parse_setting(builder, name, text) for text in texts]
        written[name] = texts
    # Built once here, so that a fault in the wiring is reported at once and not by every run.
    first = functools.partial(builder, **{name: values[0] for name, values in grid.items()})
    model = loading.build(first)
    is_finished = isinstance(builder, functools.partial) and any(a is model for a in builder.args)
    try:
        with _sent_along(module, args.dask is not None), _warnings_left_to_the_report():
            study = sweep(
                model if is_finished else builder,
                grid,
                args.n,
                args.until,
                args.seed,
                measure=_measure(module, args.measure, file),
                warmup=args.warm_up,
                confidence=args.confidence,
                precision=_precision(args.precision),
                max_n=args.max_n,
                workers=args.workers,
                engine=args.dask,
                save=args.save,
                check_code=not args.no_check_code,
                observe=[observe.on_change(_probes(glob, model)) for glob in args.observe],
                **run_options.input_options(args, lambda: model),
            )
    except KeyboardInterrupt:
        advice = "the same command resumes it" if args.save else "--save FILE would keep its runs"
        print(f"The study was interrupted: {advice}.", file=sys.stderr)
        raise
    _show(study, args)
    if study.failures:
        failure = study.failures[0]
        settings = {
            name: written[name][grid[name].index(value)]
            for name, value in failure.parameters.items()
        }
        print(f"To trace the first: {safe(_run_command(args, failure.seed, settings))}")
    return MODEL_FAILED if study.failures else 0


def _run_command(args: argparse.Namespace, seed: int, settings: dict[str, str]) -> str:
    """The command that makes one of the study's runs alone."""
    options = [
        ("--seed", seed),
        ("--until", args.until),
        ("--max-rounds", args.max_rounds),
        *(("--set", "=".join(setting)) for setting in settings.items()),
        *(("--inputs", file) for file in args.inputs),
        *(("--input-option", "=".join(setting)) for setting in args.input_option),
    ]
    words = [str(word) for option in options if option[1] is not None for word in option]
    return shlex.join(["devsio", "run", args.model, *words])


def _show(study: Study, args: argparse.Namespace) -> None:
    # Files first: a reader of the table that goes away must not cost the results.
    if args.csv:
        study.to_csv(args.csv)
    if args.summary:
        study.to_csv(args.summary, summary=True)
    console = make_console()
    console.print(study)
    if args.compare and len(study.scenarios) > 1:
        console.print("", sweep_view.comparison(study), sep="\n")
    if args.plot and study.measures:
        study.plot(args.plot)


def _check_outputs(args: argparse.Namespace) -> None:
    read = [*args.inputs, loading.split_target(args.model)[0]]
    check_writable([args.save, args.csv, args.summary, args.plot], read)
    if args.plot:
        by_extension(args.plot, dict.fromkeys([".png", ".svg", ".pdf"]), "a plot")
        require("matplotlib", "plot")
    if args.compare and not args.over:
        raise UsageError("--compare needs scenarios to compare: add --over NAME=a,b")


def _values(text: str) -> list[str]:
    """The items of a range or a list. A comma within brackets or quotes does not part them."""
    if match := _RANGE.fullmatch(text):
        first, last, step = (Decimal(number or 1) for number in match.groups())
        if step == 0 or (last - first) / step < 0:
            raise UsageError(f"the range {text} never reaches {last}: it is FIRST:LAST:STEP")
        if (steps := int((last - first) / step)) >= MAX_SCENARIOS:
            raise UsageError(f"the range {text} has more than {MAX_SCENARIOS:,} values")
        return [f"{first + index * step:f}" for index in range(steps + 1)]
    items, depth = [""], 0
    for token in re.findall(r"""'[^']*'|"[^"]*"|.""", text, re.S):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += token
    if not all(item.strip() for item in items):
        raise UsageError(f"{text!r} has an empty value: write them as a,b,c")
    return [item.strip() for item in items]


def _measure(module: types.ModuleType, name: str | None, file: str) -> Callable[..., Any] | None:
    functions = {key: value for key, value in vars(module).items() if callable(value)}
    if name is not None and name not in functions:
        raise UsageError(f"{file} has no function {name!r}. {suggest(name, functions)}")
    return functions.get(name or "measure")


def _precision(texts: list[str]) -> str | dict[str, str] | None:
    parts = [text.rpartition("=") for text in texts]
    if len(texts) == 1 and not parts[0][1]:
        return texts[0]
    if not all(name for name, _, _ in parts):
        raise UsageError("with several --precision, name the measure of each: --precision wait=5%")
    return {name: width for name, _, width in parts} or None


def _probes(glob: str, model: Model) -> str:
    """As in ``devsio run``, a glob may leave out leading names, or name a model for its probes."""
    paths = model_paths(model)
    if not glob.startswith("*") and glob.partition(".")[0] != paths[0]:
        glob = f"*.{glob}"
    is_within = matcher([f"{glob}.*"])
    names_model = not glob.endswith("*") and any(is_within(f"{path}.probe") for path in paths)
    return f"{glob}.*" if names_model else glob


@contextlib.contextmanager
def _sent_along(module: types.ModuleType, needed: bool) -> Iterator[None]:
    """A cluster's workers do not have the model's file."""
    with contextlib.ExitStack() as stack:
        if needed and sys.modules.get(module.__name__) is module:
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


@contextlib.contextmanager
def _warnings_left_to_the_report() -> Iterator[None]:
    logger = logging.getLogger("devsio.study.replication")
    disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = disabled
