"""Walk through a run round by round, forwards and back.

Type `help` at the prompt for the commands. They can also be piped in, one a line.

  devsio step shop.py --seed 1
  printf 'break till if len(jobs) > 3\\ncontinue\\nstate till\\n' | devsio step shop.py
"""

from __future__ import annotations

import argparse
import contextlib
import functools
import sys
from collections.abc import Callable, Iterator

import trio

from devsio.terminal.breakpoints import all_paths
from devsio.terminal.console import make_console
from devsio.terminal.loading import add_model_arguments, build, load_builder
from devsio.terminal.paths import short_name
from devsio.terminal.run_options import add_input_arguments, input_options
from devsio.terminal.stepper import COMMANDS, Stepper
from devsio.terminal.stepping import Rewindable
from devsio.terminal.text import safe


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    add_input_arguments(parser)


def execute(args: argparse.Namespace) -> int:
    builder = functools.partial(build, load_builder(args.model, args.settings))
    run = Rewindable(builder, args.seed, **input_options(args, builder))
    return trio.run(_converse, run)


async def _converse(run: Rewindable) -> int:
    interactive = sys.stdin.isatty()
    try:
        await run.open()
        stepper = Stepper(run, make_console())
        stepper.greet()
        with (
            _completion(functools.partial(_words, run)) if interactive else contextlib.nullcontext()
        ):
            while (line := _read(stepper.prompt, interactive)) is not None:
                if not await stepper.obey(line):
                    break
    finally:
        await run.close()
    return 0 if interactive else stepper.exit_code


def _read(prompt: str, interactive: bool) -> str | None:
    """The next command, or None at the end. Piped commands are echoed, to make a transcript."""
    while interactive:
        try:
            return input(prompt)
        except KeyboardInterrupt:
            print()
        except EOFError:
            print()
            return None
    for line in sys.stdin:
        if line.strip() and not line.lstrip().startswith("#"):
            print(prompt + safe(line.strip()))
            return line
    return None


def _words(run: Rewindable, is_first: bool) -> list[str]:
    return list(COMMANDS if is_first else map(short_name, all_paths(run.simulation._coordinator)))


@contextlib.contextmanager
def _completion(words: Callable[[bool], list[str]]) -> Iterator[None]:
    """History, editing and the Tab key, where Python has readline."""
    try:
        import readline
    except ImportError:
        yield
        return
    matches: list[str] = []

    def complete(start: str, index: int) -> str | None:
        if not index:
            choices = words(not readline.get_begidx())
            matches[:] = sorted({word for word in choices if word.startswith(start)})
        return matches[index] if index < len(matches) else None

    previous = readline.get_completer()
    readline.set_completer(complete)
    is_libedit = "libedit" in (readline.__doc__ or "")
    readline.parse_and_bind("bind ^I rl_complete" if is_libedit else "tab: complete")
    try:
        yield
    finally:
        readline.set_completer(previous)
