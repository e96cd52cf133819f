"""A study as a table, and its progress as a bar."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console, Group, RenderableType
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from devsio.study.plan import describe, label
from devsio.terminal.console import MODEL_STYLE, make_console
from devsio.terminal.text import count, cut, safe

if TYPE_CHECKING:
    from devsio.study.estimates import Estimate
    from devsio.study.results import Study

_FAILURES_SHOWN = 5
_MEASURES_ACROSS = 4  # more than this, and each gets a line instead of a column


def report(study: Study) -> RenderableType:
    """The estimates, and what went wrong."""
    varied = study._varied()
    fixed = {name: value for name, value in study.scenarios[0].items() if name not in varied}
    heading = Text(safe(study.name), MODEL_STYLE)
    if fixed:
        heading.append(f"({cut(safe(describe(fixed)), 120)})")
    parts: list[RenderableType] = [
        Text.assemble(
            heading,
            f": {count(len(study), 'run')}, seed {study.seed}, "
            f"means with {study.confidence * 100:g}% intervals",
        )
    ]
    if study.measures:
        found = [study._estimates(index) for index in range(len(study.scenarios))]
        parts.append(_table(study, dict(enumerate(found)), differences=False))
    if study.precise is False:
        parts.append(Text("The precision asked for was not reached.", "yellow"))
    if study.failures:
        parts.append(Text(f"{count(len(study.failures), 'run')} failed, and no mean counts them:"))
        for failure in study.failures[:_FAILURES_SHOWN]:
            where = {name: value for name, value in failure.parameters.items() if name in varied}
            where |= {"replication": failure.replication, "seed": failure.seed}
            parts.append(Text(f"  {safe(describe(where))}: {cut(safe(failure.error), 300)}", "red"))
        if len(study.failures) > _FAILURES_SHOWN:
            parts.append(Text(f"  and {len(study.failures) - _FAILURES_SHOWN:,} more"))
    return Group(*parts)


def comparison(study: Study) -> RenderableType:
    """Each scenario less the first, run by run."""
    base = study._samples(0)
    found = {
        index: {
            name: difference
            for name, sample in study._samples(index).items()
            if (difference := study._paired(sample, base.get(name, {}))) is not None
        }
        for index in range(1, len(study.scenarios))
    }
    first = study.scenarios[0]
    where = describe({name: first[name] for name in study._varied() if name in first})
    heading = Text(f"Paired differences from {safe(where)} (* the interval excludes 0)")
    return Group(heading, _table(study, found, differences=True))


def new_table() -> Table:
    return Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)


def _table(study: Study, found: dict[int, dict[str, Estimate]], differences: bool) -> Table:
    varied, measures = study._varied(), study.measures
    across = bool(varied) and len(measures) <= _MEASURES_ACROSS
    table = new_table()
    for name in varied:
        table.add_column(Text(safe(name)), justify="right", overflow="fold")
    if not across:
        table.add_column("measure", overflow="fold")
    table.add_column("runs", justify="right", no_wrap=True)
    for name in measures if across else ["mean"]:
        table.add_column(Text(safe(name)), justify="right", overflow="fold")
    for index, estimates in found.items():
        scenario = study.scenarios[index]
        where = [
            Text(cut(safe(label(scenario[name])), 40) if name in scenario else "")
            for name in varied
        ]
        runs = max((estimate.n for estimate in estimates.values()), default=0)
        if across:
            cells = [_cell(estimates.get(name), runs, differences) for name in measures]
            table.add_row(*where, f"{runs:,}", *cells)
            continue
        for name in measures:
            runs = estimates[name].n if name in estimates else 0
            cell = _cell(estimates.get(name), runs, differences)
            table.add_row(*where, Text(safe(name)), f"{runs:,}", cell)
    return table


def _cell(estimate: Estimate | None, runs: int, difference: bool) -> Text:
    if estimate is None:
        return Text("-", "dim")
    cell = Text(str(estimate) if estimate.n > 1 else f"{estimate.mean:.6g}")  # one has no interval
    if estimate.n != runs:
        cell.append(f" ({estimate.n:,} of them)", "dim")
    if difference:
        clear = estimate.low > 0 or estimate.high < 0
        cell = Text.assemble(("* ", "bold") if clear else "", cell)
    return cell


def as_text(thing: Any) -> str:
    """What rich would print, without colour."""
    page = io.StringIO()
    Console(file=page, width=200, color_system=None, force_jupyter=False).print(thing)
    return "\n".join(line.rstrip() for line in page.getvalue().splitlines())


@contextlib.contextmanager
def open_progress_bar(name: str) -> Iterator[Callable[[int, int], None]]:
    """Gives a function of the runs done and wanted. The bar is on standard error, and goes away."""
    columns = (
        TextColumn("{task.description}", MODEL_STYLE, markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TextColumn("runs"),
        TimeRemainingColumn(),
    )
    console = make_console(stderr=True)
    # Redirected, what a model prints would end up on standard error.
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(safe(name), total=None)

        def show(done: int, wanted: int) -> None:
            if bar.tasks[0].total != wanted:  # runs read from a file must not count as speed
                bar.reset(task, total=wanted, completed=done)
            else:
                bar.update(task, completed=done)

        yield show
