"""Runs the code in the README and the manual.

A page's ``python`` blocks run in order as one script. A ``text`` block straight after one is what
it prints. In a ``console`` block each ``$`` line is run, and the lines under it are what it prints.
In both, ``...`` stands for anything. A block that opens with ``# file: NAME`` is saved, not run.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.M | re.S)
MARK = "<<end of block>>"


def assert_shows(actual, expected):
    pattern = ".*".join(re.escape(part.strip()) for part in " ".join(expected.split()).split("..."))
    assert re.fullmatch(pattern, " ".join(actual.split())), f"expected\n{expected}\ngot\n{actual}"


def execute(command, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    env = {**os.environ, "PATH": path, "PYTHONPATH": str(ROOT), "COLUMNS": "100", "NO_COLOR": "1"}
    done = subprocess.run(
        command, shell=True, cwd=folder, env=env, capture_output=True, text=True, input=""
    )
    assert done.returncode == 0, f"{command}\n{done.stdout}{done.stderr}"
    return done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_on_page_runs_and_prints_what_is_shown(page, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    scripts, sessions = [], []
    for language, code, shown in BLOCK.findall(page.read_text(encoding="utf-8")):
        if saved := re.match(r"# file: (\S+)\n", code):
            (tmp_path / saved[1]).write_text(code[saved.end() :], encoding="utf-8")
        elif language == "python":
            scripts.append((code, shown))
        elif language == "console":
            sessions += re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", code, re.M)

    script = "".join(f"{code}\nprint({MARK!r})\n" for code, _ in scripts)
    (tmp_path / "page.py").write_text(script, encoding="utf-8")
    printed = execute("python page.py", tmp_path).split(MARK)
    for (_, shown), actual in zip(scripts, printed[:-1], strict=True):
        if shown:
            assert_shows(actual, shown)
    for command, shown in sessions:
        assert_shows(execute(command, tmp_path), shown or "...")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)", re.sub(r"`[^`]*`", "", prose))
    assert [target for target in targets if not (page.parent / target).exists()] == []
