"""The options that say what a run is fed, how it is paced and what is kept of it."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable
from typing import Any

import devsio as ds
from devsio.errors import TimeError, UsageError, suggest
from devsio.extras import require
from devsio.study.tables import check_writable
from devsio.terminal.loading import (
    count_argument,
    parse_value,
    setting_argument,
    split_target,
    time_argument,
)
from devsio.terminal.paths import Selection

_READER_OPTIONS = ("port", "unit", "start", "decimal", "dayfirst", "encoding")
_PICTURES = (".png", ".svg", ".pdf")


def add_input_arguments(parser: argparse.ArgumentParser, *, replay: bool = True) -> None:
    """What decides the course of a run, besides the model."""
    parser.add_argument("--seed", type=int, metavar="N", help="repeat a run's random numbers")
    parser.add_argument(
        "--max-rounds",
        type=count_argument,
        metavar="N",
        help="rounds allowed at one instant (default: 100000)",
    )
    add = parser.add_argument_group("inputs").add_argument
    add(
        "--inputs",
        action="append",
        default=[],
        metavar="FILE",
        help="timed inputs from CSV, TSV or JSON Lines; may be repeated",
    )
    add(
        "--input-option",
        type=setting_argument,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help=f"how to read them: {', '.join(_READER_OPTIONS)}",
    )
    if not replay:
        parser.set_defaults(replay=None, check=False)
        return
    add("--replay", metavar="FILE", help="take the seed and the inputs from a recording")
    add("--check", action="store_true", help="with --replay, fail if an output differs from it")


def add_real_time_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("real time").add_argument
    add(
        "--realtime",
        nargs="?",
        const=1.0,
        type=_speed_argument,
        metavar="SPEED",
        help="keep pace with the wall clock, at SPEED units a second (default: 1)",
    )
    add(
        "--device",
        action="append",
        default=[],
        metavar="URL",
        help="such as serial:///dev/ttyUSB0?baud=9600, tcp://127.0.0.1:5000 or "
        "keyboard:?to_port=space=button; implies --realtime; may be repeated",
    )
    add(
        "--tolerance",
        type=time_argument,
        metavar="TIME",
        help="lateness that counts as a miss (default: 10ms)",
    )
    add(
        "--on-late",
        choices=["warn", "raise", "catch_up", "slip"],
        help="what a miss does (default: warn)",
    )
    add(
        "--busy",
        action="store_true",
        help="poll instead of sleeping: more precise, on a whole core",
    )
    add("--record", metavar="FILE", help="save the seed, inputs and outputs, for --replay")


def add_saving_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("observing and saving").add_argument
    add(
        "--trace",
        action="append",
        default=[],
        metavar="FILE",
        help="write the whole trace as .jsonl, .csv, .vcd or .json (Perfetto); may be repeated",
    )
    add(
        "--observe",
        action="append",
        default=[],
        metavar="GLOB",
        help="follow these probes, and add their statistics to the summary; may be repeated",
    )
    add(
        "--every",
        type=time_argument,
        metavar="TIME",
        help="sample them this often, not at each change",
    )
    add("--warm-up", type=time_argument, metavar="TIME", help="start observing at this time")
    add("--series", metavar="FILE", help="stream their samples to .csv, .jsonl or .vcd")
    add("--plot", metavar="FILE", help="draw them as .png, .svg or .pdf")


def input_options(args: argparse.Namespace, build: Callable[[], ds.Model]) -> dict[str, Any]:
    """The arguments of ``open_simulation`` that ``add_input_arguments`` asked for, but the seed."""
    _needs(args, "--replay", "--check")
    reading = reader_options(args)
    options: dict[str, Any] = {"max_rounds": args.max_rounds} if args.max_rounds else {}
    if args.replay is not None:
        if args.inputs:
            raise UsageError("--replay takes all inputs from the recording: leave out --inputs")
        options["replay"] = ds.Replay(args.replay, check=args.check)
    if args.inputs:
        model = build()
        options["inputs"] = [
            it for file in args.inputs for it in ds.read_inputs(file, model, **reading)
        ]
    return options


def reader_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords for ``read_inputs`` that ``--input-option`` gave."""
    _needs(args, "--inputs", "--input-option")
    reading: dict[str, Any] = dict(args.input_option)
    for name in reading.keys() - set(_READER_OPTIONS):
        raise UsageError(f"there is no input option {name!r}. {suggest(name, _READER_OPTIONS)}")
    if "dayfirst" in reading:
        reading["dayfirst"] = parse_value(reading["dayfirst"])
        if not isinstance(reading["dayfirst"], bool):
            raise UsageError("write --input-option dayfirst=true, or dayfirst=false")
    return reading


def real_time_options(args: argparse.Namespace) -> dict[str, Any]:
    options: dict[str, Any] = {"record": args.record}
    if args.realtime is None and not args.device:
        _needs(args, "--realtime", "--tolerance", "--on-late", "--busy")
        return options
    if args.replay is not None:
        raise UsageError("--replay runs in virtual time: leave out --realtime and --device")
    settings = {"speed": args.realtime or 1.0, "on_late": args.on_late or "warn", "busy": args.busy}
    if args.tolerance is not None:
        settings["tolerance"] = float(args.tolerance)
    devices = [ds.devices.from_url(url) for url in args.device]
    return options | {"realtime": ds.RealTime(**settings), "devices": devices}


def observers(args: argparse.Namespace) -> list[Any]:
    """Any of the observing options alone observes every probe."""
    given = (args.every, args.warm_up, args.series, args.plot)
    if not args.observe and all(option is None for option in given):
        return []
    globs = Selection(args.observe).patterns or ["*"]
    files = [args.series, None] if args.series and args.plot else [args.series]
    if args.every is None:
        return [ds.on_change(*globs, start=args.warm_up, to=file) for file in files]
    if not 0 < args.every < math.inf:
        raise UsageError("--every takes a finite time above 0")
    return [ds.every(args.every, *globs, start=args.warm_up, to=file) for file in files]


def files_written(args: argparse.Namespace) -> list[str]:
    """Refuses, before a long run, what could not be saved or would erase something it reads."""
    written = [
        file for file in (*args.trace, args.record, args.series, args.plot) if file is not None
    ]
    check_writable(written, [split_target(args.model)[0], *args.inputs, args.replay])
    if args.plot is not None:
        if not args.plot.lower().endswith(_PICTURES):
            raise UsageError(f"the name for --plot must end in one of {', '.join(_PICTURES)}")
        require("matplotlib", "plot")
    return written


def _needs(args: argparse.Namespace, needed: str, *dependents: str) -> None:
    def is_given(option: str) -> bool:
        value = getattr(args, option[2:].replace("-", "_"))
        return value is not None and value is not False and value != []

    for option in dependents:
        if is_given(option) and not is_given(needed):
            raise UsageError(f"{option} has no effect without {needed}")


def _speed_argument(text: str) -> float:
    if ".py" in text:
        raise argparse.ArgumentTypeError(f"{text} is not a speed. Put the file before --realtime")
    try:
        speed = float(ds.Time(text.removesuffix("x")))
    except TimeError:
        speed = 0
    if not 0 < speed < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a speed above 0, such as 10 or 0.5")
    return speed
