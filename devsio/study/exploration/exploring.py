"""``explore``: runs a model down every branch that its uncertain times allow."""

from __future__ import annotations

import itertools
import numbers
import os
import secrets
import traceback
from collections.abc import Iterable
from typing import Any, Literal

import trio

from devsio.blocking import run_blocking
from devsio.errors import ModelError, TimeError, UsageError, ZenoError
from devsio.model.ports import Model
from devsio.simulation import open_simulation
from devsio.study.exploration import files
from devsio.study.exploration.branch import Branch
from devsio.study.exploration.errors import UncertainTimeError
from devsio.study.exploration.plan import Plan, declared, starting_region
from devsio.study.exploration.running import Run
from devsio.study.exploration.search import Search, Settled
from devsio.study.exploration.states import repeated
from devsio.study.exploration.tree import Tree
from devsio.study.exploration.variables import Space
from devsio.time.rational import TimeLike, as_time
from devsio.time.running import is_users


def explore(
    model: Model,
    until: TimeLike | None = None,
    seed: int | None = None,
    inputs: Iterable[tuple[TimeLike, str, Any]] | str | os.PathLike[str] = (),
    *,
    replay: Any = None,
    jitter: TimeLike | None = None,
    in_order: bool = False,
    errors: Literal["raise", "keep"] = "raise",
    max_branches: int = 10_000,
    max_depth: int = 1000,
    max_instants: int = 100_000,
    max_rounds: int = 100_000,
) -> Tree:
    """Every behaviour of ``model`` up to ``until``, over all values of its ``ds.between`` times.

    ``inputs`` may be a table's path. ``replay`` takes the inputs, seed and end from a recording
    instead. ``jitter`` lets every input come that much sooner or later, and ``in_order`` keeps
    those of each port from overtaking one another.

    A model's failure on any branch is raised, with a ``witness``, unless ``errors`` is "keep".
    Reaching ``max_branches``, or on one branch ``max_depth`` forks or ``max_instants``, gives a
    tree that is not ``complete``.
    """
    limits = {
        "max_branches": max_branches,
        "max_depth": max_depth,
        "max_instants": max_instants,
        "max_rounds": max_rounds,
    }
    for name, limit in limits.items():
        if not isinstance(limit, numbers.Integral) or limit < 1:
            raise UsageError(f"{name} must be a whole number of at least 1, not {limit!r}")
    if errors not in ("raise", "keep"):
        raise UsageError(f"errors is 'raise' or 'keep', not {errors!r:.80}")
    if replay is not None:
        if inputs or seed is not None:
            raise UsageError("a recording brings its own inputs and seed: give neither with replay")
        inputs, seed, end = files.read_recording(replay, model)
        until = end if until is None else until
    elif isinstance(inputs, str | os.PathLike):
        inputs = files.read_uncertain_inputs(inputs, model)
    seed = getattr(inputs, "seed", None) if seed is None else seed
    if seed is not None and not isinstance(seed, numbers.Integral):
        raise UsageError(f"seed must be a whole number, not {seed!r}")
    entries, variables = declared(inputs, jitter)
    plan = Plan(
        model=model,
        until=_horizon(until),
        seed=secrets.randbits(32) if seed is None else int(seed),
        inputs=entries,
        variables=variables,
        region=starting_region(entries, variables, in_order),
        **{name: int(limit) for name, limit in limits.items()},
    )
    return run_blocking(lambda: _grow(plan, keep_errors=errors == "keep"))


def _horizon(until: Any) -> Any:
    if until is None:
        return None
    until = as_time(until)
    if hasattr(until, "interval"):
        raise TimeError(f"until is one time, not the range {until}")
    if until < 0:
        raise TimeError(f"until={until} is before the start, at t=0")
    return until if until.is_finite else None


async def _grow(plan: Plan, keep_errors: bool) -> Tree:
    search = Search(plan.region, plan.max_depth)
    branches: list[Branch] = []
    for path in itertools.islice(search, plan.max_branches):
        await trio.lowlevel.checkpoint()
        space = Space(plan.variables.copy(), plan.region)
        run = Run(plan, path, space)
        await run.execute()
        space.region, space.judge = path.region, Settled(path.region)
        path.arm.leaf = branch = Branch(run, len(branches))
        branches.append(branch)
        if len(branches) == 1:  # later branches repeat parts of earlier ones, but there may be none
            await repeated(run).execute()
        if run.error is not None:
            await _confirm_failure(plan, branch, run.error)
            run.error.witness = branch.witness  # type: ignore[union-attr]
            if not keep_errors:
                run.error.add_note(_how_to_see(branch))
                raise run.error
    return Tree(plan, search, branches)


async def _confirm_failure(plan: Plan, branch: Branch, error: ModelError | ZenoError) -> None:
    """Code that takes only plain numbers fails on an uncertain time, and that is no finding."""
    witness = branch.witness
    try:
        async with open_simulation(plan.model, None, witness, max_rounds=plan.max_rounds) as plain:
            await plain.run(getattr(branch.time, "high", branch.time))
    except (ModelError, ZenoError) as real:
        if type(real.__cause__) is type(error.__cause__):
            return
    frames = traceback.extract_tb((error.__cause__ or error).__traceback__)
    places = [(it.filename, it.lineno or 0) for it in frames if is_users(it.filename)]
    file, line = places[-1] if places else ("", 0)
    place = f"{file}, line {line}" if file else "the model"
    raise UncertainTimeError(
        f"{place} cannot take an uncertain time (or is not deterministic): a plain run with the "
        f"same timings does not fail, but here {error}",
        file,
        line,
    ) from error


def _how_to_see(branch: Branch) -> str:
    when = " and ".join(map(str, branch.constraints))
    values = ", ".join(f"{name} = {it}" for name, it in list(branch.witness.values.items())[:12])
    return (
        (f"This happens if {when}" if when else "This happens whatever the timings")
        + (f", as with {values}. " if values else ". ")
        + "Replay it with ds.run(model, inputs=error.witness), or pass errors='keep' to go on."
    )
