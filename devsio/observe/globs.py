"""Patterns for the paths of models and probes."""

from __future__ import annotations

import fnmatch
import re
from collections.abc import Callable, Iterable


def matcher(globs: Iterable[str]) -> Callable[[str], bool]:
    """A test of whether a path fits any of ``globs``. ``*`` also crosses dots.

    Brackets are tried both as a set of characters and as themselves, since names may have them.
    """
    forms = [form for glob in globs for form in {glob, glob.replace("[", "[[]")}]
    pattern = re.compile("|".join(map(fnmatch.translate, forms)) or "(?!)")
    return lambda path: pattern.match(path) is not None


def may_match_under(glob: str, path: str) -> bool:
    """False if ``glob`` cannot fit any name below ``path``."""
    fixed, below = re.split(r"[*?\[]", glob, maxsplit=1)[0], path + "."
    return fixed.startswith(below) or (fixed != glob and below.startswith(fixed))
