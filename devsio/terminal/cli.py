"""The ``devsio`` command.

Command NAME lives in ``NAME_command.py``, which is imported only when it is used. That module has
``add_arguments(parser)`` and ``execute(args) -> int``, and its docstring is its help. A command
lets errors and Ctrl-C propagate: they are reported here, and decide the exit code.
"""

from __future__ import annotations

import argparse
import difflib
import importlib
import os
import re
import sys
from collections.abc import Sequence
from typing import NoReturn

import devsio
from devsio.errors import suggest
from devsio.terminal.text import safe

__all__ = ["main"]

COMMANDS = {
    "run": "run a model, and watch its trace or a live dashboard",
    "step": "walk through a run round by round, forwards and back",
    "show": "print a model's hierarchy and couplings",
    "trace": "read a saved trace",
    "diff": "find the first difference between two saved traces",
    "explore": "list every behaviour that uncertain input times allow",
    "sweep": "replicate a model over seeds and parameters",
    "profile": "find which models a run spends its time in",
}
INTERRUPTED, READER_GONE = 130, 141  # what a shell reports for SIGINT and SIGPIPE


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if message.startswith("unrecognized arguments: ") and message.split()[2:]:
            message = self._about_stray(message.split()[2]).strip()
        self.exit(2, f"{self.prog}: {safe(message)}\nSee `{self.prog} --help`.\n")

    def _about_stray(self, word: str) -> str:
        options = [option[2:] for option in self._option_string_actions if option[1] == "-"]
        name, equals, _ = word.partition("=")
        if re.match(r"--?[A-Za-z]", word):
            # Without the dashes, which would make any two short options look alike.
            nearest = difflib.get_close_matches(name.lstrip("-"), options, n=1, cutoff=0.65)
            hint = f"Did you mean '--{nearest[0]}'?" if nearest else ""
            return f"there is no option {name}. {hint}"
        if equals and "set" in options and name not in options:
            return f"{word} needs an option before it. Did you mean --set {word}?"
        if name in options:
            return f"an option starts with dashes: write --{word}"
        if word[0].isdigit() and "until" in options:
            return f"{word} needs an option before it. Did you mean --until {word}?"
        return f"{word} is one argument too many."


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in ``argv`` (by default the process's own). Returns the exit code."""
    try:
        try:
            return _dispatch(list(sys.argv[1:] if argv is None else argv))
        finally:
            sys.stdout.flush()
    except SystemExit as request:
        if isinstance(request.code, int | None):
            return request.code or 0
        print(safe(request.code), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes once more as it exits, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return READER_GONE
    except Exception as error:
        from devsio.terminal.failures import report

        return report(error)


def _dispatch(words: list[str]) -> int:
    if not words or words[0] not in COMMANDS:
        return _without_command(words)
    module = importlib.import_module(f"devsio.terminal.{words[0]}_command")
    parser = _Parser(
        prog=f"devsio {words[0]}",
        description=(module.__doc__ or "").replace("``", "`"),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # or each new option could break someone's script
    )
    module.add_arguments(parser)
    return int(module.execute(parser.parse_args(words[1:])))


def _without_command(words: list[str]) -> int:
    listing = "\n".join(f"  {name:<9}{purpose}" for name, purpose in COMMANDS.items())
    parser = _Parser(
        prog="devsio",
        usage="devsio COMMAND [OPTIONS]",
        description=f"Discrete-event simulation in exact time.\n\ncommands:\n{listing}",
        epilog="Start with `devsio run FILE.py --until 60`. Each command has its own --help.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=_version())
    if words and not words[0].startswith("-") and words[0] != "help":
        hint = f"Write `devsio run {words[0]}`." if ".py" in words[0] else None
        parser.error(f"there is no command {words[0]!r}. {hint or suggest(words[0], COMMANDS)}")
    if words[:1] == ["help"]:
        return _dispatch([*words[1:2], "--help"])
    parser.parse_args(words)
    parser.print_help()
    return 0


def _version() -> str:
    from devsio import kernel

    return f"devsio {devsio.__version__}, {'compiled' if kernel.COMPILED else 'interpreted'} kernel"
