"""The stepper's commands."""

from __future__ import annotations

import argparse
import contextlib
import itertools
import re
import signal
import threading
from collections.abc import Iterator
from typing import Any

from rich.console import Console
from rich.text import Text

from devsio.errors import DevsioError, UsageError, suggest
from devsio.terminal import failures
from devsio.terminal.breakpoints import Breakpoint, compile_expression, evaluate
from devsio.terminal.console import warn
from devsio.terminal.inspector import Inspector
from devsio.terminal.loading import count_argument, parse_value, time_argument
from devsio.terminal.rows import aligned, print_rows
from devsio.terminal.stepping import Rewindable
from devsio.terminal.text import brief, brief_time, count, safe
from devsio.terminal.trace import TraceView

# The short form, the arguments and the purpose of each.
COMMANDS = {
    "step": ("s", "[N]", "run one round, or N"),
    "next": ("n", "", "run to the end of the next round's instant"),
    "until": ("u", "TIME", "run to that time, or go back to it"),
    "continue": ("c", "", "run to a breakpoint or the end; Ctrl-C stops"),
    "back": ("", "[N]", "undo one round, or N"),
    "restart": ("", "", "go back to the start"),
    "break": ("b", "[PLACE] [if COND]", "stop at a model, port or condition; alone, list them"),
    "delete": ("d", "[N]", "remove breakpoint N, or all"),
    "inject": ("i", "PORT [VALUE] [at TIME]", "send a message to an input of the top model"),
    "models": ("m", "[GLOB]", "what each model waits for"),
    "state": ("", "[GLOB]", "a model's line, variables, state and probes"),
    "ports": ("", "[GLOB]", "the messages that wait in ports"),
    "agenda": ("a", "[N]", "what is due next"),
    "print": ("p", "EXPRESSION", "such as `now` or `len(till.jobs)`"),
    "trace": ("t", "[N]", "the latest rows of the trace"),
    "help": ("h", "", "this list"),
    "quit": ("q", "", "leave"),
}
_ALIASES = {short: name for name, (short, _, _) in COMMANDS.items() if short}
_ALIASES |= {"locals": "state", "where": "state", "goto": "until", "run": "continue"}
_ALIASES |= {"exit": "quit", "?": "help"}
_REPEATED = ("step", "next", "continue", "back")  # by an empty line
_SHOWN = 20  # transitions after a long stretch


class Stepper:
    """Carries out command lines. ``exit_code`` is that of the first one that failed."""

    def __init__(self, run: Rewindable, console: Console) -> None:
        self.exit_code = 0
        self._run = run
        self._console = console
        paths = [self._kernel.top.path, *self._kernel.instances]
        self._view = TraceView(console, console.file.write, paths)
        self._breakpoints: dict[int, Breakpoint] = {}
        self._numbers = itertools.count(1)
        self._repeat = "step"

    @property
    def prompt(self) -> str:
        later = f" +{self._kernel.round}" if self._kernel.round > 0 else ""
        return f"(t={safe(brief_time(self._run.simulation.time))}{later}) "

    @property
    def _kernel(self) -> Any:
        return self._run.simulation._coordinator.kernel

    @property
    def _inspector(self) -> Inspector:
        return Inspector(self._console, self._run.simulation._coordinator)

    def greet(self) -> None:
        name, seed = self._kernel.top.name, self._kernel.seed
        self._say(f"{name}, seed {seed}. Enter runs a round, and `help` lists the commands.")
        self._show_latest(self._run.total, _SHOWN)

    async def obey(self, line: str) -> bool:
        """False if the user wants to leave."""
        word, *rest = (line.strip() or self._repeat).split(None, 1)
        name, argument = _ALIASES.get(word, word), "".join(rest)
        try:
            if name not in COMMANDS:
                hint = f"To see a value, write `print {line.strip()}`"
                hint = suggest(word, COMMANDS) if word.isalpha() else hint
                raise UsageError(f"there is no command {word!r}. {hint}")
            wanted = COMMANDS[name][1]
            if (argument and not wanted) or (not argument and wanted[:1].isalpha()):
                raise UsageError(f"write `{f'{name} {wanted}'.strip()}`")
            if name == "quit":
                return False
            if name in _REPEATED:
                self._repeat = f"{name} {argument}"
            if (moving := getattr(self, f"_{name}")(argument)) is not None:
                await moving
        except argparse.ArgumentTypeError as error:
            self._fail(UsageError(str(error)))
        except DevsioError as error:
            self._fail(error)
        except KeyboardInterrupt as interrupt:
            self._fail(interrupt)
            if self._run.simulation._final is not None:  # it broke into a way back
                await self._restart("")
        return True

    async def _step(self, rounds: str) -> None:
        await self._advance(rounds=count_argument(rounds or "1"))

    async def _next(self, _: str) -> None:
        if await self._advance(rounds=1):
            await self._advance(until=self._run.simulation.time)

    async def _continue(self, _: str) -> None:
        await self._advance()

    async def _until(self, text: str) -> None:
        time = time_argument(text)
        if time < self._run.simulation.time:
            await self._rewind(self._run.position, time)
        else:
            await self._advance(until=time if time.is_finite else None)

    async def _back(self, rounds: str) -> None:
        if not self._run.position:
            raise UsageError("this is the start")
        await self._rewind(max(0, self._run.position - count_argument(rounds or "1")))

    async def _restart(self, _: str) -> None:
        await self._rewind(-1)

    def _break(self, text: str) -> None:
        if text:
            added = Breakpoint(text, self._run)
            self._breakpoints[number := next(self._numbers)] = added
            self._say(f"Breakpoint {number}: {text}")
            if added.doubt:
                warn(f"the condition counts as false for now: {added.doubt}")
        else:
            listing = [f"Breakpoint {n}: {it.text}" for n, it in self._breakpoints.items()]
            for line in listing or ["There are no breakpoints."]:
                self._say(line)

    def _delete(self, number: str) -> None:
        if not number:
            self._breakpoints.clear()
        elif self._breakpoints.pop(count_argument(number), None) is None:
            raise UsageError(f"there is no breakpoint {number}. `break` lists them")

    def _inject(self, text: str) -> None:
        timed = re.fullmatch(r"(.*\S)\s+at\s+([\d.][^'\"]*)", text)
        at = time_argument(timed[2]) if timed else None
        port, *value = (timed[1] if timed else text).split(None, 1)
        message = parse_value(value[0]) if value else None
        self._run.inject(port, message, at)
        when = "in the next round" if at is None else f"at t={at}"
        self._say(f"{brief(message)} will arrive on {port} {when}.")

    def _models(self, glob: str) -> None:
        self._inspector.models(glob)

    def _state(self, glob: str) -> None:
        self._inspector.state(glob)

    def _ports(self, glob: str) -> None:
        self._inspector.ports(glob)

    def _agenda(self, limit: str) -> None:
        self._inspector.agenda(count_argument(limit or str(_SHOWN)))

    def _print(self, expression: str) -> None:
        code = compile_expression(expression)
        try:
            text = repr(evaluate(code, self._run.simulation._coordinator))
        except Exception as error:
            kind = (
                "" if isinstance(error, NameError | AttributeError) else f"{type(error).__name__}: "
            )
            raise UsageError(f"{kind}{error}") from None
        self._console.print("\n".join(map(safe, text.splitlines())), soft_wrap=True)

    def _trace(self, limit: str) -> None:
        self._show_latest(self._run.total, count_argument(limit or str(_SHOWN)))

    def _help(self, _: str) -> None:
        table = [
            [[(short, "dim")], [(name, "bold"), (f" {arguments}", "")], [(purpose, "dim")]]
            for name, (short, arguments, purpose) in COMMANDS.items()
        ]
        print_rows(self._console, aligned(table))
        self._say("An empty line repeats the last move. Tab completes names.")

    async def _advance(self, rounds: int | None = None, until: Any = None) -> bool:
        """Run, and show what happened. False if something stopped it early."""
        run, before = self._run, self._run.total
        safe_position, failure = run.position, None
        with _interruptions() as interrupts:
            try:
                for _ in itertools.count() if rounds is None else range(rounds):
                    safe_position = run.position
                    reason = await self._round(until) or ("Interrupted." if interrupts else None)
                    if reason is not None:
                        break
            except (DevsioError, KeyboardInterrupt) as error:
                failure, reason = error, None
        self._show_latest(run.total - before, _SHOWN if rounds is None else max(100, rounds))
        if failure is not None:
            self._fail(failure)
            if run.simulation._final is not None:
                await run.rewind(safe_position)
                self._say("Went back to just before that round, so that you can look around.")
            return False
        if reason and reason is not _ARRIVED:
            self._say(reason, "bold yellow")
        self._check_replay()
        return not reason

    async def _round(self, until: Any) -> str | None:
        """Run one round, if there is one by ``until``. Returns any reason to stop."""
        run = self._run
        if not run.is_past(until) and await run.step():
            if until is not None and until < run.simulation.time:  # it was a recorded input
                await run.rewind(run.position - 1, until)
                return _ARRIVED
            hits = [f"{n}: {it.text}" for n, it in self._breakpoints.items() if it.strikes(run)]
            return f"Breakpoint {', '.join(hits)}" if hits else None
        if self._kernel.stopped:
            return "The run has stopped."
        if until is None:
            return "Nothing is due."
        await run.move_clock(until)
        return _ARRIVED

    async def _rewind(self, position: int, time: Any = None) -> None:
        lost = await self._run.rewind(position, time)
        for breakpoint in self._breakpoints.values():
            breakpoint.forget()
        dropped = f" {count(lost, 'later injection')} dropped." if lost else ""
        rounds = count(self._run.position, "round")
        self._say(f"Back to {f'{rounds} from ' * bool(self._run.position)}the start.{dropped}")
        self._show_latest(len(self._run.latest), _SHOWN)
        self._check_replay()

    def _check_replay(self) -> None:
        if self._run.diverged_at is not None:
            warn(
                f"round {self._run.diverged_at:,} went otherwise this time. The model depends on "
                "something beyond its seed and inputs: use ds.rng(), and no global state"
            )
            self._run.diverged_at = None

    def _show_latest(self, new: int, most: int) -> None:
        history = list(self._run.history)
        shown = max(0, min(new, most, len(history)))
        if new > shown:
            self._say(f"… {count(new - shown, 'earlier row')}")
        for transition in history[len(history) - shown :]:
            self._view(transition)

    def _say(self, text: str, style: str = "dim") -> None:
        self._console.print(Text(safe(text), style), soft_wrap=True)

    def _fail(self, error: BaseException) -> None:
        self._console.file.flush()
        if isinstance(error, KeyboardInterrupt):
            self._say("Interrupted.", "bold yellow")
        else:
            code = failures.report(error)
            self.exit_code = self.exit_code or code


_ARRIVED = "It is the time that was asked for."


@contextlib.contextmanager
def _interruptions() -> Iterator[list[int]]:
    """The first Ctrl-C is only noted, so that the round can end. A second one breaks into it."""
    received: list[int] = []
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield received
        return

    def note(number: int, frame: Any) -> None:
        received.append(number)
        signal.signal(signal.SIGINT, previous)

    signal.signal(signal.SIGINT, note)
    try:
        yield received
    finally:
        signal.signal(signal.SIGINT, previous)
