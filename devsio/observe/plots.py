"""Draws series with matplotlib, without pyplot: no window opens and no global state changes."""

from __future__ import annotations

import enum
import math
import os
from collections.abc import Iterable, Mapping
from itertools import groupby
from typing import Any

from devsio.errors import UsageError
from devsio.extras import require
from devsio.observe.csv_text import shown
from devsio.observe.files import FilePath, by_extension, reporting
from devsio.observe.moments import is_number
from devsio.observe.series import Series

MAX_PANELS = 12
_MAX_LEGEND = 10
_MAX_LEVELS = 16
_MAX_POINTS = 4000
_FORMATS = {".png": "png", ".svg": "svg", ".pdf": "pdf"}


def plot(
    observed: Mapping[str, Series] | Iterable[Series] | Series,
    path: FilePath | None = None,
    *,
    title: str | None = None,
) -> Any:
    """Draw series over a common time axis, and save them to ``path``. Returns the ``Figure``.

    Numbers of one probe name share a panel. Other values are drawn as levels, a panel each.
    """
    if isinstance(observed, Series):
        observed = [observed]
    listed = list(observed.values() if isinstance(observed, Mapping) else observed)
    panels = _panels([series for series in listed if len(series)])
    if not panels:
        raise UsageError('there is nothing to plot. Run with observe=[ds.on_change("*")] first')
    if len(panels) > MAX_PANELS:
        raise UsageError(
            f"these series need {len(panels)} panels, and a plot has at most {MAX_PANELS}. "
            "Observe fewer probes, or plot some of them"
        )
    heights = [_height(panel) for panel in panels]
    figure = new_figure(10, max(3.5, sum(heights) + 0.9))
    grid = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=heights)
    for axes, panel in zip(grid[:, 0], panels, strict=True):
        (_draw_numbers if panel[0].is_numeric else _draw_levels)(axes, panel)
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
        axes.margins(x=0.01)
    axes.set_xlabel("time")
    if title:
        figure.suptitle(plain(title))
    if path is not None:
        save_figure(figure, path)
    return figure


def new_figure(width: float, height: float) -> Any:
    """An empty figure of that size in inches."""
    figures = require("matplotlib.figure", "plot")
    return figures.Figure(figsize=(width, height), dpi=120, layout="constrained")


def save_figure(figure: Any, path: FilePath) -> None:
    """Save as PNG, SVG or PDF, by the extension."""
    kind = by_extension(path, _FORMATS, "a plot")
    with reporting(path, "write"):
        figure.savefig(path, format=kind)


def plain(text: str) -> str:
    """``text`` as a label, which matplotlib will not read as mathematics."""
    return "".join(char if char.isprintable() else " " for char in text).replace("$", r"\$")


def _panels(listed: list[Series]) -> list[list[Series]]:
    panels: dict[Any, list[Series]] = {}
    for series in listed:
        # room1, room2, ... belong together as much as till1.queue and till2.queue do.
        name = series.path.rpartition(".")[2]
        family = name.rstrip("0123456789[]_, ")
        kin = family if len(listed) > MAX_PANELS // 2 else name
        panels.setdefault(kin if series.is_numeric else id(series), []).append(series)
    return list(panels.values())


def _height(panel: list[Series]) -> float:
    if not panel[0].is_numeric:
        return max(1.1, 0.6 + 0.22 * len(_levels(panel[0])))
    if _is_binary(panel):
        return 0.7 + 0.35 * min(len(panel), _MAX_LEGEND)
    return 2.2


def _is_binary(panel: list[Series]) -> bool:
    return all(type(series.max()).__name__ == "bool" for series in panel)  # NumPy's too


def _draw_numbers(axes: Any, panel: list[Series]) -> None:
    binary, crowd = _is_binary(panel), len(panel) > _MAX_LEGEND
    prefix = _common_prefix([series.path for series in panel])
    names = [plain(series.path.removeprefix(prefix)) for series in panel]
    lines, whole = [], True
    for index, series in enumerate(panel):
        values = [math.nan if value is None else float(value) for value in series.values]
        whole = whole and all(value.is_integer() or value != value for value in values)
        style = {"color": "C0", "alpha": 0.35, "linewidth": 0.7} if crowd else {}
        if binary and not crowd:  # each in a lane of its own, or they would hide one another
            values = [0.7 * value - index for value in values]
        lines.append(_draw(axes, series, values, -index if binary and not crowd else None, style))
    if len(panel) == 1:
        heading = panel[0].path
        if len(panel[0]) > 1:
            heading += f"   (mean {panel[0].mean():.4g})"
    else:
        heading = f"{panel[0].path} … {panel[-1].path}   ({len(panel)} series)"
        if not crowd:
            heading = f"{prefix}*"
            if len(ends := {series.path.rpartition(".")[2] for series in panel}) == 1:
                heading += "." + ends.pop()
    axes.set_title(plain(heading), loc="left", fontsize=10)
    if binary and 1 < len(panel) <= _MAX_LEGEND:
        axes.set_yticks([0.35 - index for index in range(len(panel))], names)
    elif binary:
        axes.set_yticks([0, 1 if crowd else 0.7], ["False", "True"])
    else:
        axes.locator_params(axis="y", integer=whole, nbins=6)
        if 1 < len(panel) <= _MAX_LEGEND:
            place = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
            axes.legend(lines, names, fontsize=8, frameon=False, **place)


def _draw_levels(axes: Any, panel: list[Series]) -> None:
    (series,) = panel
    levels = _levels(series)
    values = [
        math.nan if it is None else levels.get(_label(it), _MAX_LEVELS) for it in series.values
    ]
    _draw(axes, series, values, None, {"drawstyle": "steps-post"})
    axes.set_yticks(list(levels.values()), [plain(_shortened(label)) for label in levels])
    axes.set_ylim(-0.4, max(len(levels), 1) - 0.6)
    axes.set_title(plain(series.path), loc="left", fontsize=10)


def _levels(series: Series) -> dict[str, int]:
    labels = list(dict.fromkeys(_label(value) for value in series.values if value is not None))
    if len(labels) > _MAX_LEVELS + 1:
        labels[_MAX_LEVELS:] = [f"({len(labels) - _MAX_LEVELS} others)"]
    return {label: level for level, label in enumerate(labels)}


def _label(value: Any) -> str:
    if isinstance(value, enum.Enum):
        return str(value.name)
    return str(value) if isinstance(value, str) or is_number(value) else shown(value)


def _shortened(label: str) -> str:
    return label if len(label) <= 24 else label[:23] + "…"


def _draw(axes: Any, series: Series, values: list[float], base: Any, style: dict[str, Any]) -> Any:
    times = [float(time) for time in series.times]
    if len(times) == 1 and series.end == series.times[0]:
        return axes.plot(times, values, "o", **style)[0]
    if "drawstyle" in style or not _is_sampled_curve(series):
        times, values = [*times, float(series.end)], [*values, values[-1]]
        style = {**style, "drawstyle": "steps-post"}
    dense = len(times) > _MAX_POINTS // 4
    times, values = _thinned(times, values)
    (line,) = axes.plot(times, values, **{"linewidth": 0.7 if dense else 1.3, **style})
    if base is not None:
        axes.fill_between(times, base, values, step="post", color=line.get_color(), alpha=0.3, lw=0)
    return line


def _is_sampled_curve(series: Series) -> bool:
    """Real values at even intervals are points of a curve. Anything else moves in steps."""
    times = series.times
    return (
        len(times) > 10
        and any(value % 1 for value in series.values if value is not None)
        and len({times[index + 1] - times[index] for index in range(min(len(times) - 2, 50))}) == 1
    )


def _thinned(times: list[float], values: list[float]) -> tuple[list[float], list[float]]:
    """Keep the first, lowest, highest and last point of each sliver, which draws the same."""
    if len(times) <= 4 * _MAX_POINTS:
        return times, values
    width = (times[-1] - times[0]) / _MAX_POINTS
    kept: list[int] = []
    for _, group in groupby(range(len(times)), lambda index: (times[index] - times[0]) // width):
        sliver = list(group)
        extremes = min(sliver, key=values.__getitem__), max(sliver, key=values.__getitem__)
        kept += sorted({sliver[0], *extremes, sliver[-1]})
    return [times[index] for index in kept], [values[index] for index in kept]


def _common_prefix(paths: list[str]) -> str:
    shared = os.path.commonprefix(paths)
    return shared[: shared.rfind(".") + 1]
