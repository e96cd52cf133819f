"""Variables as polynomials in time, and calling users' formulas on them."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable
from math import inf
from typing import TYPE_CHECKING, Any

from devsio.formalisms.qss.errors import IntegrationError
from devsio.formalisms.qss.segment import Segment

if TYPE_CHECKING:
    from devsio.formalisms.qss.watchers import Watcher

# Two float times closer than this, relative to their size, cannot be told apart reliably.
RESOLUTION = 2.0**-50
# The same bound near t=0, where floats are finer than the kernel's clock need be.
FINEST = 2.0**-70
WHOLE_FIELD = "the right-hand side"


class Variable:
    """An input, a mode or the clock; and the base of states.

    Its value is the polynomial ``z`` about ``tz``. Equations read the quantized polynomial ``q``
    about ``tq``, which differs only for states. Neither changes by itself before ``due``.
    """

    __slots__ = (
        *("due", "moving", "name", "readers", "watchers"),
        *("q0", "q1", "q2", "tq", "tz", "z0", "z1", "z2", "z3"),
    )

    def __init__(self, name: str, value: Any, t: float) -> None:
        self.name = name
        self.due = inf
        self.readers: list[Any] = []
        self.watchers: list[Watcher] = []
        self.hold(value, t)

    def hold(self, value: Any, t: float) -> None:
        """Take ``value`` from ``t`` on. It need not be a number."""
        slope = curve = 0.0
        if isinstance(value, Segment):
            value, slope, curve = float(value), value.slope, value.curve
        self.z0 = self.q0 = value
        self.z1 = self.q1 = slope
        self.z2 = self.q2 = curve
        self.z3 = 0.0
        self.tz = self.tq = t
        self.moving = bool(slope or curve)

    def at(self, t: float) -> Any:
        if not self.flows():
            return self.z0
        e = t - self.tz
        return self.z0 + e * (self.z1 + e * (self.z2 + e * self.z3))

    def flows(self) -> bool:
        return bool(self.z1 or self.z2 or self.z3)

    def move_to(self, value: float, t: float) -> None:
        """Put ``z`` at ``value`` at time ``t``, keeping its derivatives there."""
        e = t - self.tz
        self.z1 += e * (2.0 * self.z2 + 3.0 * e * self.z3)
        self.z2 += 3.0 * e * self.z3
        self.z0 = value
        self.tz = t


def without_numpy_warnings(function: Callable[..., Any], results: Iterable[object]) -> Any:
    """Silence ``function`` if its ``results`` show that it computes with NumPy.

    Trial points may lie outside its domain, where NumPy warns. A NaN that matters is an error.
    """
    numpy = sys.modules.get("numpy")
    if numpy is None or not any(isinstance(r, numpy.generic | numpy.ndarray) for r in results):
        return function
    return numpy.errstate(all="ignore")(function)


def failure(
    what: str, name: str, t: float, reads: Iterable[Variable], why: object
) -> IntegrationError:
    """The error for a formula that raised, or gave something other than a finite number."""
    shown = [f"{v.name}={v.at(t)!r}" for v, _ in zip(reads, range(8), strict=False)]
    verb = f"failed with {type(why).__name__}: {why}" if isinstance(why, Exception) else f"is {why}"
    where = f" (with {', '.join(shown)})" if shown else ""
    hint = ""
    if what == WHOLE_FIELD and isinstance(why, LookupError | TypeError | AttributeError):
        hint = '. Read states by position, as z[0], and inputs and modes by name, as u["name"]'
    return IntegrationError(f"{what} {verb}{where}{hint}", name, t)


def derivative_list(result: Any, count: int) -> list[float]:
    """What a whole right-hand side returned, as one float for each of ``count`` states."""
    if count == 1 and not hasattr(result, "__len__") and result is not None:
        return [float(result)]
    if result is None or isinstance(result, dict) or len(result) != count:
        raise ValueError(f"it must return a list of {count} derivatives, not {result!r:.80}")
    return list(map(float, result))
