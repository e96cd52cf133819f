"""Experiments on a model: replications, sweeps, their statistics, and profiles."""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from devsio.study.critical_path import Parallelism, Stretch
    from devsio.study.estimates import Estimate, estimate, warmup_length
    from devsio.study.plan import StudyError, run_seed
    from devsio.study.profiling import Activity, Profile, profile
    from devsio.study.replication import load, replicate, sweep
    from devsio.study.results import Failure, Study

__all__ = [
    "Activity", "Estimate", "Failure", "Parallelism", "Profile", "Stretch", "Study", "StudyError",
    "estimate", "load", "profile", "replicate", "run_seed", "sweep", "warmup_length",
]  # fmt: skip

# Loaded on first use: a worker process, or ds.explore, needs few of these.
_HOMES = {
    "critical_path": ["Parallelism", "Stretch"],
    "estimates": ["Estimate", "estimate", "warmup_length"],
    "plan": ["StudyError", "run_seed"],
    "profiling": ["Activity", "Profile", "profile"],
    "replication": ["load", "replicate", "sweep"],
    "results": ["Failure", "Study"],
}


def __getattr__(name: str) -> _typing.Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(_importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
