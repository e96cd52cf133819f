"""Model paths as the terminal shows and selects them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from devsio.errors import suggest
from devsio.observe.globs import matcher


def short_name(path: str) -> str:
    """The path without the top model's name, which every path starts with."""
    return path.partition(".")[2] or path


class Selection:
    """The paths that match any of some globs, or all paths if there are none.

    A glob may leave out leading names, and one that matches a coupled model takes all inside it.
    """

    def __init__(self, globs: Sequence[str]) -> None:
        self.globs = list(globs)
        self._known: dict[str, bool] = {}
        self.patterns = [f"{a}{glob}{b}" for glob in globs for a in ("", "*.") for b in ("", ".*")]
        self._match = matcher(self.patterns or ["*"])

    def __contains__(self, path: str) -> bool:
        chosen = self._known.get(path)
        if chosen is None:
            if len(self._known) > 200_000:  # models may come and go without end
                self._known.clear()
            chosen = self._known[path] = self._match(path)
        return chosen

    def complaints(self, paths: Iterable[str], what: str = "model") -> list[str]:
        """A sentence for each glob that matches none of ``paths``."""
        paths = list(paths)
        return [
            f"{glob!r} matches no {what}. {_hint(glob, paths)}"
            for glob in self.globs
            if not any(map(Selection([glob])._match, paths))
        ]


def _hint(glob: str, paths: list[str]) -> str:
    if sum(map(Selection([f"{glob}_*"])._match, paths)) > 1:  # such as a resource's figures
        return f"Did you mean '{glob}_*'?"
    return suggest(glob, map(short_name, paths))
