"""The console that every command prints to, and the colours they share."""

from __future__ import annotations

import codecs
import functools
import io
import os
import sys
from collections.abc import Callable
from typing import Any, TextIO

from rich.console import COLOR_SYSTEMS, Console
from rich.style import Style
from rich.text import Text

from devsio.terminal.text import safe

# The terminal's own colours, so that they suit light and dark themes alike.
KIND_STYLES = {
    "start": "dim",
    "internal": "blue",
    "external": "green",
    "confluent": "bold magenta",
    "input": "bold green",
    "output": "bold yellow",
}
IN_STYLE, OUT_STYLE, MODEL_STYLE = "green", "yellow", "cyan"

# For a stream that cannot encode the sign. One cell for one, so that columns stay in line.
_PLAIN = dict(
    zip("←→…»·─━│├└╭╮╰╯▸▁▂▃▄▅▆▇█●○◆✓✗µ↑↓×±┬", "<>~>.-=||`++++>_.,-=+*#*o#vxu^vx~+", strict=True)
)


def _plain_signs(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    signs = error.object[error.start : error.end]
    return "".join(_PLAIN.get(sign) or ascii(sign)[1:-1] for sign in signs), error.end


codecs.register_error("devsio.plain", _plain_signs)


def make_console(*, stderr: bool = False) -> Console:
    """A console that reads no markup, emoji codes or patterns into the strings it prints.

    It follows NO_COLOR, FORCE_COLOR and COLUMNS. A pipe counts as 200 columns wide.
    """
    stream = sys.stderr if stderr else sys.stdout
    if isinstance(stream, io.TextIOWrapper) and not stream.encoding.lower().startswith("utf"):
        stream.reconfigure(errors="devsio.plain")
    options: dict[str, Any] = {"markup": False, "emoji": False, "highlight": False}
    if os.environ.get("NO_COLOR"):
        options["color_system"] = None  # rich would still send bold and dim
    console = _Console(stderr=stderr, **options)
    if not console.is_terminal and not console.is_jupyter and "COLUMNS" not in os.environ:
        console.width = 200
    return console


class _Console(Console):
    def on_broken_pipe(self) -> None:
        raise BrokenPipeError  # rich would exit with 1, which here means that the model failed


def warn(message: str) -> None:
    """Print a warning on standard error."""
    line = Text.assemble(("warning: ", "bold yellow"), safe(message))
    make_console(stderr=True).print(line, soft_wrap=True)


def is_screen(console: Console) -> bool:
    """Whether the cursor can be moved. FORCE_COLOR makes a pipe coloured, but no screen."""
    stream: TextIO = console.file  # type: ignore[assignment]
    return stream.isatty() and not console.is_dumb_terminal and not console.legacy_windows


Paint = Callable[[str, str], str]


def painter(console: Console) -> Paint:
    """A function of a text and a rich style that gives the text with its escape codes.

    Rendering a line through rich takes about a millisecond, which is too long for a trace and
    would make a real-time run late. So rich picks the codes once, and lines are plain joins.
    """
    system = COLOR_SYSTEMS.get(console.color_system or "")
    if system is None or console.legacy_windows or console.no_color:
        return lambda text, style: text

    @functools.cache
    def codes(style: str) -> list[str]:
        return Style.parse(style or "none").render("\0", color_system=system).split("\0")

    return lambda text, style: text.join(codes(style)) if text else ""
