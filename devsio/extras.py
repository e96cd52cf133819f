"""Optional dependencies."""

from __future__ import annotations

import importlib
from types import ModuleType

from devsio.errors import DevsioError


class MissingExtra(DevsioError, ImportError):
    """A feature needs a package that is not installed."""


def require(module: str, extra: str) -> ModuleType:
    """Import ``module``, or say how to install the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtra(
            f"this needs the {module.partition('.')[0]!r} package, from devsio's {extra!r} extra. "
            f'In your devsio checkout, run: pip install ".[{extra}]"'
        ) from error
