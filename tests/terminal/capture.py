"""Makes docs/terminal.svg from a real run in a pseudo-terminal: python -m tests.terminal.capture"""

import io
import shlex
from pathlib import Path

from rich.console import Console
from rich.terminal_theme import TerminalTheme
from rich.text import Text

from tests.terminal.helpers import ROOT, Terminal

COMMAND = "run examples/traffic_light.py --until 200 --seed 1"
COLUMNS = 110
THEME = TerminalTheme(
    (24, 26, 33),
    (220, 223, 228),
    [
        (24, 26, 33), (240, 113, 120), (152, 205, 121), (229, 192, 123),
        (110, 175, 245), (205, 140, 230), (96, 198, 208), (220, 223, 228),
    ],
)  # fmt: skip
# Rich's own template fetches a font from the web.
TEMPLATE = """<svg viewBox="0 0 {width} {height}" xml:space="preserve"
 xmlns="http://www.w3.org/2000/svg">
<style>
.{unique_id}-matrix {{
  font-family: "DejaVu Sans Mono", Menlo, Consolas, monospace; font-size: {char_height}px;
}}
.{unique_id}-title {{ font-family: sans-serif; font-size: 18px; }}
{styles}
</style>
<defs>{lines}</defs>
{chrome}
<g transform="translate({terminal_x}, {terminal_y})">{backgrounds}
<g class="{unique_id}-matrix">{matrix}</g></g>
</svg>
"""


def as_svg(ansi, columns):
    console = Console(record=True, width=columns, file=io.StringIO(), force_terminal=True)
    console.print(Text.from_ansi(ansi.replace("\r\n", "\n").rstrip()), no_wrap=True)
    return console.export_svg(title="", theme=THEME, code_format=TEMPLATE, unique_id="t")


def capture():
    with Terminal(*shlex.split(COMMAND), columns=COLUMNS, folder=ROOT) as terminal:
        assert terminal.wait() == 0
    return as_svg(f"\x1b[2m$\x1b[0m \x1b[1mdevsio {COMMAND}\x1b[0m\n{terminal.output}", COLUMNS)


if __name__ == "__main__":
    Path(ROOT, "docs", "terminal.svg").write_text(capture(), encoding="utf-8")
