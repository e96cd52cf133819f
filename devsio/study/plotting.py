"""Draws a study's means and intervals."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from devsio.errors import UsageError, suggest
from devsio.observe.files import FilePath
from devsio.observe.plots import MAX_PANELS, new_figure, plain, save_figure
from devsio.study.estimates import Estimate, estimate
from devsio.study.plan import StudyError, describe, label
from devsio.time.rational import Time

if TYPE_CHECKING:
    from devsio.study.results import Study

_MAX_LINES = 20
_STEPS = 200  # points on the curve of a settling mean


def plot_study(study: Study, path: FilePath | None, measures: Sequence[str], x: str | None) -> Any:
    if isinstance(path, str) and path in study.measures:
        raise UsageError(f"the file comes first: write study.plot('study.png', {path!r})")
    for measure in measures:
        study._check_measure(measure)
    measures = list(dict.fromkeys(measures or study.measures))
    if not measures:
        raise StudyError("no run has a number to plot")
    if len(measures) > MAX_PANELS:
        raise UsageError(f"a plot has at most {MAX_PANELS} measures: name those that you want")
    varied = study._varied()
    if x is not None and x not in varied:
        raise UsageError(f"{x!r} is not a parameter that varies. {suggest(x, varied)}")
    figure = new_figure(7, 1 + 2.6 * len(measures))
    grid = figure.subplots(len(measures), sharex=True, squeeze=False)
    panels = dict(zip(measures, grid[:, 0], strict=True))
    if varied:
        _draw_scenarios(study, panels, x or varied[0])
    else:
        _draw_settling(study, panels)
    for measure, panel in panels.items():
        panel.set_ylabel(plain(measure))
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
    figure.suptitle(plain(f"{study.name}: means with {study.confidence * 100:g}% intervals"))
    if path is not None:
        save_figure(figure, path)
    return figure


def _draw_scenarios(study: Study, panels: dict[str, Any], x: str) -> None:
    """A line along ``x`` for each combination of the other parameters."""
    others = [name for name in study._varied() if name != x]
    given = [scenario.get(x, "(default)") for scenario in study.scenarios]
    numeric = all(isinstance(v, numbers.Real | Time) and not isinstance(v, bool) for v in given)
    names = list(dict.fromkeys(map(label, given)))
    lines: dict[str, list[tuple[float, dict[str, Estimate]]]] = {}
    for index, (scenario, value) in enumerate(zip(study.scenarios, given, strict=True)):
        line = describe({name: scenario[name] for name in others if name in scenario})
        place = float(value) if numeric else names.index(label(value))
        lines.setdefault(line, []).append((place, study._estimates(index)))
    if len(lines) > _MAX_LINES:
        raise UsageError(
            f"that would be {len(lines)} lines, and a plot has at most {_MAX_LINES}. "
            "Choose another x, or draw from study.to_pandas(summary=True)"
        )
    for measure, panel in panels.items():
        for points in lines.values():
            points.sort(key=lambda point: point[0])
            shown = [(place, found[measure]) for place, found in points if measure in found]
            panel.errorbar(
                [place for place, _ in shown],
                [found.mean for _, found in shown],
                [found.half_width if found.n > 1 else 0 for _, found in shown],
                fmt="o-" if numeric else "o",
                capsize=3,
            )
    first, last = next(iter(panels.values())), list(panels.values())[-1]
    last.set_xlabel(plain(x))
    if not numeric:
        last.set_xticks(range(len(names)), [plain(name) for name in names])
        last.set_xlim(-0.5, len(names) - 0.5)
    elif all(isinstance(value, int) for value in given):
        last.xaxis.get_major_locator().set_params(integer=True)
    if others:
        first.legend(first.containers, [plain(line) for line in lines], fontsize="small")


def _draw_settling(study: Study, panels: dict[str, Any]) -> None:
    samples = study._samples(0)
    for measure, panel in panels.items():
        values = list(samples.get(measure, {}).values())
        # The intervals of the first few runs are so wide that they would flatten the rest.
        counts = [*range(5, len(values), max(1, len(values) // _STEPS)), len(values)]
        found = [estimate(values[:count], study.confidence) for count in counts if count]
        runs = [one.n for one in found]
        panel.plot(runs, [one.mean for one in found], marker="o" if len(runs) < 30 else None)
        panel.fill_between(runs, [one.low for one in found], [one.high for one in found], alpha=0.2)
    panel.set_xlabel("runs")
    panel.xaxis.get_major_locator().set_params(integer=True)
