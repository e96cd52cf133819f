"""Telling a state that is blowing up from one that is merely busy.

With a fixed quantum, a state on its way to infinity never gets there: it takes ever more steps.
"""

from __future__ import annotations

from math import inf

from devsio.formalisms.qss.errors import IntegrationError
from devsio.formalisms.qss.variables import RESOLUTION


class RunawayGuard:
    """Its state counts ``steps``, and calls ``check`` at a tiny step or a size beyond ``mark``."""

    __slots__ = ("last", "mark", "marked", "name", "racing", "steps")

    def __init__(self, name: str, size: float, relative: bool) -> None:
        self.name = name
        self.steps = self.racing = 0
        self.mark = inf if relative else 4.0 * size  # a relative quantum keeps up with any growth
        self.marked: list[tuple[float, int]] = []  # the time and the steps at each fourfold growth
        self.last = -1, 0.0, inf  # the count, the size and the length of the last tiny step

    def check(self, size: float, t: float, step: float) -> None:
        if size > self.mark:
            self.mark = 4.0 * size
            self.marked.append((t, self.steps))
            if self._grows_exponentially():
                raise self._error(size, t, step)
            return
        count, last_size, last_step = self.last
        self.last = self.steps, size, step
        if count != self.steps - 1:
            self.racing = 0
        elif step <= RESOLUTION * t:
            self.racing += 10  # the clock no longer moves
        elif size > last_size and step <= last_step + RESOLUTION * t:
            self.racing += 1  # nearing a pole
        else:
            self.racing = 0
        if self.racing > 10_000:
            raise self._error(size, t, step)

    def _grows_exponentially(self) -> bool:
        """A millionfold, with no sign of slowing, and now at great cost."""
        if len(self.marked) < 11:
            return False
        (first, _), (middle, _), (last, steps) = self.marked[-11::5]
        return last - middle <= 1.5 * (middle - first) and steps - self.marked[-2][1] > 20_000

    def _error(self, size: float, t: float, step: float) -> IntegrationError:
        return IntegrationError(
            f"the state {self.name!r} has reached a size of {size:.6g} and takes steps of "
            f"{step:.1e}. Either it is blowing up, or it needs a larger or a relative quantum.",
            self.name,
            t,
        )
