"""Durations that are worked out anew each time, as blocks and formalisms take them."""

from __future__ import annotations

import contextlib
import inspect
import random
from collections.abc import Callable
from math import inf
from typing import Any

import attrs

from devsio.errors import UsageError
from devsio.kernel.waits import rng
from devsio.time.rational import Time, TimeLike


@attrs.frozen(repr=False)
class Exponential:
    """Calling it draws from the running model's own stream."""

    mean: float

    def __call__(self) -> float:
        return rng().expovariate(1 / self.mean)

    def draw(self, stream: random.Random) -> float:
        return stream.expovariate(1 / self.mean)

    def __repr__(self) -> str:
        return f"exponential({self.mean!r})"


def exponential(mean: TimeLike) -> Exponential:
    """A duration that is drawn anew each time, exponentially with this ``mean``."""
    if not 0 < Time(mean) < inf:
        raise UsageError(f"the mean of an exponential is positive and finite, not {mean!r}")
    return Exponential(float(Time(mean)))


def needs_no_argument(function: Callable[..., Any]) -> bool:
    with contextlib.suppress(TypeError, ValueError):  # it needs one, or will not say
        inspect.signature(function).bind()
        return not isinstance(function, type)  # float() is 0, but float(job) is what was meant
    return False
