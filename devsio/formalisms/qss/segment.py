"""The message of a continuous signal."""

from __future__ import annotations

from typing import Any, SupportsFloat


class Segment(float):
    """A float that also tells how its signal goes on, until the next message replaces it.

    ``e`` seconds after it arrives, the signal is ``value + slope·e + curve·e²``. Continuous models
    and blocks follow that polynomial; to everything else this is an ordinary number.
    """

    __slots__ = ("curve", "slope")
    slope: float
    curve: float

    def __new__(cls, value: float, slope: float = 0.0, curve: float = 0.0) -> Segment:
        self = float.__new__(cls, value)
        self.slope = slope
        self.curve = curve
        return self

    def after(self, elapsed: SupportsFloat) -> float:
        """The signal's value once ``elapsed`` has passed since this message arrived."""
        e = float(elapsed)
        return float(self) + e * (self.slope + e * self.curve)

    def __reduce__(self) -> tuple[Any, ...]:
        return Segment, (float(self), self.slope, self.curve)


def segment(value: float, slope: float, curve: float) -> float:
    """The message for a polynomial: a plain float if it is constant."""
    return Segment(value, slope, curve) if slope or curve else value


def shifted(message: Any, elapsed: SupportsFloat) -> Any:
    """What ``message`` would have been if it had been sent ``elapsed`` later."""
    if not isinstance(message, Segment):
        return message
    slope = message.slope + 2.0 * message.curve * float(elapsed)
    return segment(message.after(elapsed), slope, message.curve)


def sampled(message: Any, elapsed: SupportsFloat) -> Any:
    """The plain value of the signal that ``message`` began, ``elapsed`` later."""
    return message.after(elapsed) if isinstance(message, Segment) else message
