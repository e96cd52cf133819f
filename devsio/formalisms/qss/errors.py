"""The ways in which integration fails."""

from __future__ import annotations

from devsio.errors import DevsioError


class IntegrationError(DevsioError, ArithmeticError):
    """The equations could not be followed past ``time``, because of the variable ``name``."""

    def __init__(self, problem: str, name: str, time: float) -> None:
        super().__init__(f"at t={time:.15g}, {problem}")
        self.name = name
        self.time = time


class PileUp(IntegrationError):
    """A condition fires without end. The model that meets this reports it as a ``ZenoError``."""


# What a formula raises outside its domain. Trial points may lie there; the trajectory may not.
OUT_OF_DOMAIN = (ArithmeticError, ValueError, TypeError, RuntimeWarning)
