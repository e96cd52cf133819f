"""Run a model, and show each atomic model's transitions, messages and CPU time.

    devsio profile shop.py --until 1000

It also finds the critical path: the heaviest chain of transitions of which each needs the one
before. No parallel simulator could finish sooner. Ctrl-C shows the profile so far.
"""

from __future__ import annotations

import argparse

from devsio.errors import UsageError
from devsio.study.profiling import Profile, profile
from devsio.study.tables import check_writable, write_csv
from devsio.terminal import loading, profile_view, run_options
from devsio.terminal.console import make_console


def add_arguments(parser: argparse.ArgumentParser) -> None:
    loading.add_model_arguments(parser)
    add = parser.add_argument
    add("--until", metavar="TIME", type=loading.time_argument, help="end the run at this time")
    run_options.add_input_arguments(parser)
    add = parser.add_argument_group("output").add_argument
    add("--by", choices=["cpu", "transitions"], default="cpu",
        help="the cost that ranks models and picks the critical path (default: cpu)")  # fmt: skip
    add("--top", metavar="N", type=int, default=20, help="lines to show, 0 for all (default: 20)")
    add("--path", action="store_true", help="list the critical path")
    add("--csv", metavar="FILE", help="write a row for each model")


def execute(args: argparse.Namespace) -> int:
    if args.top < 0:
        raise UsageError("--top is a number of lines, or 0 for all")
    check_writable([args.csv], [*args.inputs, args.replay, loading.split_target(args.model)[0]])
    model = loading.load_model(args.model, args.settings)
    options = run_options.input_options(args, lambda: model)

    def show(found: Profile) -> None:
        if args.csv:
            rows = found.rows
            write_csv(args.csv, list(rows[0]) if rows else ["path"], rows)
        console = make_console()
        console.print(profile_view.report(found, args.by, args.top))
        if args.path:
            parallelism = found.by_cpu if args.by == "cpu" else found.by_transitions
            console.print("", profile_view.stretches(parallelism, args.by, args.top), sep="\n")

    show(profile(model, args.until, args.seed, on_interrupt=show, **options))
    return 0
