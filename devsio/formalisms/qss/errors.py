"""The ways in which integration fails."""

from __future__ import annotations

from devsio.errors import DevsioError, UsageError


class IntegrationError(DevsioError, ArithmeticError):
    """The equations could not be followed past ``time``, because of the variable ``name``."""

    def __init__(self, problem: str, name: str, time: float) -> None:
        super().__init__(f"at t={time:.15g}, {problem}")
        self.name = name
        self.time = time


class PileUp(IntegrationError):
    """A condition fires without end. The model that meets this reports it as a ``ZenoError``."""


def text_for_number(what: str, text: str | bytes) -> UsageError:
    return UsageError(
        f"{what} takes numbers, but got the text {text!r:.60}. If that came from a device, "
        "give the device parse=float (in a URL, ?parse=float)."
    )


# What a formula raises outside its domain. Trial points may lie there; the trajectory may not.
OUT_OF_DOMAIN = (ArithmeticError, ValueError, TypeError, RuntimeWarning)
