"""Cell spaces, in which only the cells near a change cost anything."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import devsio as ds
from devsio.formalisms.cells.grid import from_text, moore, von_neumann
from devsio.formalisms.cells.space import Cell, Space, after

__all__ = ["Cell", "Space", "after", "from_text", "moore", "view", "von_neumann", "watch"]


def view(
    space: Space,
    colours: Mapping[Hashable, str] | None = None,
    *,
    window: Sequence[Sequence[int]] | None = None,
    console: Any = None,
) -> ds.Model:
    """A model that draws a two-dimensional space in the terminal, from its ``changed`` messages.

    ``colours`` maps states to rich's colour names. Where several cells share a dot, the state
    listed last is shown. ``window`` is the top left and bottom right cell.
    """
    from devsio.terminal.cell_view import cell_view

    return cell_view(space, colours, window, console)


def watch(
    space: Space,
    colours: Mapping[Hashable, str] | None = None,
    *,
    window: Sequence[Sequence[int]] | None = None,
    console: Any = None,
    speed: float | None = None,
    **options: Any,
) -> ds.Result:
    """Run ``space`` under a ``view``, at ``speed`` time units a second or as fast as possible.

    The other ``options``, such as ``until`` and ``seed``, are those of ``ds.run``.
    """
    top = ds.Coupled("watch")
    screen = top.add(view(space, colours, window=window, console=console))
    top.connect(top.add(space)["changed"], screen["changed"])
    if speed is not None:
        options["realtime"] = ds.RealTime(speed=speed, on_late="slip")
    return ds.run(top, **options)
