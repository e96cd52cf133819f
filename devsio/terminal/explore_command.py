"""Draw the tree of every behaviour that uncertain times allow, and answer questions about it.

devsio explore light.py --until 60 --input 'button@[1,3]' --input 'button@8±1'
devsio explore light.py --until 60 --inputs presses.csv --at 'sign@14' --accuracy 'button[1]'
devsio explore rig.py --replay run.jsonl --jitter 2ms --property never_resets

A file of inputs has the columns low and high, or time and ±, besides port and value.
The exit code is 1 if a branch or a property fails, and 4 if the tree is partial.
"""

from __future__ import annotations

import argparse
from typing import Any

from rich.console import Console
from rich.text import Text

from devsio.errors import TimeError, UsageError, suggest
from devsio.model.ports import Model
from devsio.study.exploration import Tree, explore, read_uncertain_inputs
from devsio.terminal import explore_view, loading, run_options
from devsio.terminal.console import make_console
from devsio.terminal.failures import MODEL_FAILED
from devsio.terminal.loading import count_argument, time_argument
from devsio.terminal.text import safe
from devsio.time.rational import Time
from devsio.time.uncertain import between

PARTIAL = 4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    loading.add_model_arguments(parser)
    parser.add_argument(
        "--until", type=time_argument, metavar="TIME", help="default: until nothing is due"
    )
    run_options.add_input_arguments(parser, replay=False)
    add = parser.add_argument_group("uncertainty").add_argument
    add(
        "--input",
        type=_input_argument,
        action="append",
        default=[],
        metavar="PORT[=VALUE]@TIME",
        help="one input, at a time such as 5, [1,3), 5±0.1 or 5+-0.1; may be repeated",
    )
    add("--replay", metavar="FILE", help="take the seed and the inputs from a recording")
    add("--jitter", type=time_argument, metavar="TIME", help="move every input by up to this much")
    add("--in-order", action="store_true", help="inputs on one port never overtake each other")
    for name, default in (("branches", 10_000), ("depth", 1000), ("instants", 100_000)):
        text = f"leave the tree partial beyond this (default: {default})"
        add(f"--max-{name}", type=count_argument, default=default, metavar="N", help=text)
    add = parser.add_argument_group("questions, each of which may be repeated").add_argument
    repeated: dict[str, Any] = {"action": "append", "default": []}
    add(
        "--at",
        type=_at_argument,
        metavar="NAME@TIME",
        help="what an output port or a probe can be at that time",
        **repeated,
    )
    add(
        "--property",
        metavar="FUNCTION",
        help="a function of a branch, in the model's file, that must be true for all timings",
        **repeated,
    )
    add(
        "--accuracy",
        metavar="NAME[=TIME]",
        help="how well that measurement must be known for there to be one outcome",
        **repeated,
    )
    add = parser.add_argument_group("display").add_argument
    add("-q", "--quiet", action="store_true", help="no tree, just the summary and the answers")
    add(
        "--show",
        type=count_argument,
        default=40,
        metavar="N",
        help="branches to draw (default: 40)",
    )
    add("--branch", type=int, metavar="N", help="that branch in full, and its witness's trace")


def execute(args: argparse.Namespace) -> int:
    module = loading.load_module(loading.split_target(args.model)[0])
    model = loading.build(loading.builder_in(module, args.model, args.settings))
    functions = [name for name, it in vars(module).items() if callable(it) and name[0] != "_"]
    for name in args.property:
        if name not in functions:
            raise UsageError(
                f"the model's file has no function {name!r}. {suggest(name, functions)}"
            )
    console = make_console()
    tree = _explore(args, model)
    if args.branch is not None:
        return _show_branch(console, tree, args.branch)
    lines = [] if args.quiet else explore_view.tree_lines(tree, args.show)
    for line in [explore_view.heading(tree), *lines, *explore_view.summary(tree)]:
        console.print(line, soft_wrap=True)

    for name, time in args.at:
        values = " or ".join(map(explore_view.shown, tree.possible(name, time)))
        more = "" if tree.complete else ", as far as was explored"
        console.print(safe(f"{name} at t={time}: {values or 'nothing'}{more}"), soft_wrap=True)
    for request in args.accuracy:
        name, _, around = request.partition("=")
        console.print(safe(tree.accuracy(name.strip(), around or None)), soft_wrap=True)
    verdicts = [_show_verdict(console, tree, name, getattr(module, name)) for name in args.property]
    if tree.failures or False in verdicts:
        return MODEL_FAILED
    return 0 if tree.complete else PARTIAL


def _explore(args: argparse.Namespace, model: Model) -> Tree:
    reading = run_options.reader_options(args)
    inputs = [it for file in args.inputs for it in read_uncertain_inputs(file, model, **reading)]
    return explore(
        model,
        args.until,
        args.seed,
        inputs + args.input,
        replay=args.replay,
        jitter=args.jitter,
        in_order=args.in_order,
        errors="keep",
        max_branches=args.max_branches,
        max_depth=args.max_depth,
        max_instants=args.max_instants,
        **({"max_rounds": args.max_rounds} if args.max_rounds else {}),
    )


def _show_branch(console: Console, tree: Tree, number: int) -> int:
    if not 0 <= number < len(tree.branches):
        raise UsageError(f"there is no branch {number}: they go from 0 to {len(tree.branches) - 1}")
    branch = tree.branches[number]
    for line in explore_view.branch_lines(branch):
        console.print(line, soft_wrap=True)
    if branch.cut is not None:
        return PARTIAL  # the run might never end
    branch.replay(trace=True)
    return 0


def _show_verdict(console: Console, tree: Tree, name: str, holds: Any) -> bool | None:
    verdict = tree.check(holds)
    style = {True: "green", False: "bold red", None: "yellow"}[verdict.holds]
    console.print(Text(safe(f"{name} {verdict}"), style), soft_wrap=True)
    if verdict.branch is not None and verdict.counterexample is not None:
        values = explore_view.witness_text(verdict.counterexample.values)
        console.print(
            f"  counterexample, in branch {verdict.branch.number}: {values}", soft_wrap=True
        )
    return verdict.holds


def _input_argument(text: str) -> tuple[Any, str, Any]:
    message, at, when = text.rpartition("@")
    port, equals, value = message.partition("=")
    if not at or not port.strip():
        raise argparse.ArgumentTypeError(f"{text!r} is not PORT[=VALUE]@TIME, such as button@[1,3]")
    try:
        time = (
            between(when) if any(sign in when for sign in (",", "±", "+-", "+/-")) else Time(when)
        )
    except TimeError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return time, port.strip(), loading.parse_value(value) if equals else None


def _at_argument(text: str) -> tuple[str, Time]:
    name, at, when = text.rpartition("@")
    if not at or not name.strip():
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME@TIME, such as sign@14")
    return name.strip(), time_argument(when)
