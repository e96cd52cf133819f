"""Draws series with matplotlib, without pyplot: no window opens and no global state changes."""

from __future__ import annotations

import enum
import math
from collections.abc import Iterable, Mapping
from itertools import groupby, takewhile
from typing import Any

from devsio.errors import UsageError
from devsio.extras import require
from devsio.observe.csv_text import shown
from devsio.observe.files import FilePath, by_extension, reporting
from devsio.observe.moments import is_number
from devsio.observe.series import Series, by_path

MAX_PANELS = 12
_MAX_LEGEND = 10
_MAX_LEVELS = 16
_MAX_POINTS = 4000
_DENSE = 1500  # samples, past which steps are too narrow to see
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
    panels = _panels([series for _, series in by_path(observed, "plot") if len(series)])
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
        axes.grid(alpha=0.25)
        (_draw_numbers if panel[0].is_numeric else _draw_levels)(axes, panel)
        axes.spines[["top", "right"]].set_visible(False)
        axes.margins(x=0.01)
    axes.set_xlabel("time")
    if title:
        figure.suptitle(plain(title))
    if path is not None:
        save_figure(figure, path)
    return figure


def fitting(listed: list[Series]) -> list[Series]:
    """Those of the series that take the first panels, as many as a plot has."""
    while len(panels := _panels(listed)) > MAX_PANELS:  # fewer series may be grouped otherwise
        listed = [series for panel in panels[:MAX_PANELS] for series in panel]
    return listed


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
    if len(panel) > _MAX_LEGEND:
        return 3.0
    if _is_binary(panel):
        return 0.7 + 0.35 * len(panel)
    return 2.2 if max(map(len, panel)) > 1 else 1.1


def _is_binary(panel: list[Series]) -> bool:
    return all(type(series.max()).__name__.startswith("bool") for series in panel)  # NumPy's too


def _heading(panel: list[Series]) -> tuple[str, list[str]]:
    """A panel's title, and what tells its series apart."""
    first = panel[0]
    if len(panel) == 1:
        figure = f"mean {first.mean():.4g}" if len(first) > 1 else f"{float(first.last):.6g}"
        return plain(f"{first.path}   ({figure})"), [plain(first.path)]
    levels = zip(*(series.path.split(".")[:-1] for series in panel), strict=False)
    prefix = "".join(f"{names[0]}." for names in takewhile(lambda it: len(set(it)) == 1, levels))
    probes = {series.path.rpartition(".")[2] for series in panel}
    suffix = f".{probes.pop()}" if len(probes) == 1 else ""
    names = [series.path.removeprefix(prefix).removesuffix(suffix) for series in panel]
    return plain(f"{prefix}*{suffix}"), [plain(name) for name in names]


def _floats(series: Series) -> list[float]:
    return [math.nan if value is None else float(value) for value in series.values]


def _draw_numbers(axes: Any, panel: list[Series]) -> None:
    heading, names = _heading(panel)
    axes.set_title(heading, loc="left", fontsize=10)
    if len(panel) > _MAX_LEGEND:
        _draw_heat_map(axes, panel, names)
        return
    binary, lines, whole = _is_binary(panel), [], True
    dense = max(map(len, panel)) > _DENSE and not all(map(_is_sampled_curve, panel))
    for index, series in enumerate(panel):
        values, style = _floats(series), {"color": f"C{index}", "linewidth": 1.3}
        whole = whole and all(value.is_integer() or value != value for value in values)
        # Truth values get a lane each, or they would hide one another.
        scale, base = (0.7, -index) if binary else (1, 0)
        if dense and len(series) > 1:  # the steps run together, so show their local mean on top
            edges, means = _window_means(series, float(series.times[0]), float(series.end), 200)
            line = axes.stairs(scale * means + base, edges, baseline=None, zorder=3, **style)
            _draw(axes, series, [scale * it + base for it in values], {**style, "alpha": 0.2})
        else:
            line = _draw(axes, series, [scale * it + base for it in values], style)
            if binary:
                fill = {"step": "post", "color": style["color"], "alpha": 0.3, "linewidth": 0}
                axes.fill_between(line.get_xdata(), base, line.get_ydata(), **fill)
        lines.append(line)
    if dense:
        axes.set_title("dark: local mean", loc="right", fontsize=8)
    if binary and len(panel) > 1:
        axes.set_yticks([0.35 - index for index in range(len(panel))], names)
    elif binary:
        axes.set_yticks([0, 0.7], ["False", "True"])
    else:
        axes.locator_params(axis="y", integer=whole, nbins=6, min_n_ticks=1)
        if len(panel) > 1:
            axes.legend(lines, names, fontsize=8, frameon=False, loc=2, bbox_to_anchor=(1, 1))


def _draw_heat_map(axes: Any, panel: list[Series], names: list[str]) -> None:
    """A row for each series, since so many lines could not be told apart."""
    start = min(float(series.times[0]) for series in panel)
    end = max(float(series.end) for series in panel)
    if start == end:
        rows, start, end = [_floats(series)[-1:] for series in panel], start - 0.5, end + 0.5
    else:
        rows = [_window_means(series, start, end, 1000)[1] for series in panel]
    extent = (start, end, len(panel) - 0.5, -0.5)
    image = axes.imshow(rows, aspect="auto", extent=extent, interpolation="nearest")
    axes.figure.colorbar(image, cax=axes.inset_axes((1.01, 0, 0.015, 1)))
    stride = math.ceil(len(panel) / 15)
    axes.set_yticks(range(0, len(panel), stride), names[::stride], fontsize=8)
    axes.grid(False)


def _window_means(series: Series, start: float, end: float, count: int) -> tuple[Any, Any]:
    """The edges of ``count`` equal windows, and the mean in each: NaN where there is no value."""
    numpy = require("numpy", "plot")
    times = numpy.array([*map(float, series.times), float(series.end)])
    values, edges = numpy.array(_floats(series)), numpy.linspace(start, end, count + 1)
    known = numpy.isfinite(values)
    areas, spans = (
        numpy.diff(numpy.interp(edges, times, numpy.cumsum([0, *heights * numpy.diff(times)])))
        for heights in (numpy.where(known, values, 0), known)
    )
    return edges, areas / numpy.where(spans > 0, spans, numpy.nan)


def _draw_levels(axes: Any, panel: list[Series]) -> None:
    (series,) = panel
    levels = _levels(series)
    values = [
        math.nan if it is None else levels.get(_label(it), _MAX_LEVELS) for it in series.values
    ]
    _draw(axes, series, values, {"drawstyle": "steps-post"})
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


def _draw(axes: Any, series: Series, values: list[float], style: dict[str, Any]) -> Any:
    times = [float(time) for time in series.times]
    if len(times) == 1 and series.end == series.times[0]:
        return axes.plot(times, values, "o", **style)[0]
    if "drawstyle" in style or not _is_sampled_curve(series):
        times, values = [*times, float(series.end)], [*values, values[-1]]
        style = {**style, "drawstyle": "steps-post"}
    return axes.plot(*_thinned(times, values), **style)[0]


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
