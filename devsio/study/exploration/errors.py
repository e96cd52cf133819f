"""The ways in which a model can be unfit to explore."""

from __future__ import annotations

from devsio.errors import DevsioError, TimeError


class UncertainTimeError(TimeError):
    """An uncertain time was used where only one number will do, at ``line`` of ``file``."""

    def __init__(self, message: str, file: str = "", line: int = 0) -> None:
        super().__init__(message)
        self.file = file
        self.line = line


class NotDeterministicError(DevsioError):
    """Run again with the same timings, a model or a property did something else."""
