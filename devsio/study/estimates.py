"""Means with Student-t intervals, and the length of a warm-up."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Iterable
from statistics import NormalDist
from typing import SupportsFloat

import attrs

from devsio.errors import UsageError

_SERIES_LIMIT = 1000  # degrees of freedom, above which the expansion is as good and quicker


@attrs.frozen
class Estimate:
    """The mean of ``n`` independent values, and its interval at the level ``confidence``.

    One value says nothing of the spread: its ``stdev`` is NaN, and its interval infinite.
    """

    mean: float
    half_width: float
    stdev: float
    n: int
    confidence: float

    @property
    def low(self) -> float:
        return self.mean - self.half_width

    @property
    def high(self) -> float:
        return self.mean + self.half_width

    def __contains__(self, value: SupportsFloat) -> bool:
        return self.low <= float(value) <= self.high

    def __format__(self, spec: str) -> str:
        """With no ``spec``, two digits of the half-width are shown, and the mean to match."""
        if spec or not 0 < self.half_width < math.inf:
            return f"{self.mean:{spec or '.6g'}} ± {self.half_width:{spec or '.6g'}}"
        if self.half_width < 1e-12 * abs(self.mean):  # no more than rounding
            return f"{self.mean:.12g} ± {self.half_width:.1e}"
        places = 1 - math.floor(math.log10(self.half_width))
        if places <= 7 and max(abs(self.mean), self.half_width) < 1e12:
            return format(self, f".{max(places, 0)}f")
        digits = places + math.floor(math.log10(max(abs(self.mean), self.half_width)))
        return f"{self.mean:.{digits}e} ± {self.half_width:.1e}"

    def __str__(self) -> str:
        return format(self)


def estimate(values: Iterable[SupportsFloat], confidence: float = 0.95) -> Estimate:
    """The mean of independent ``values``, with its Student-t interval."""
    confidence = check_confidence(confidence)
    sample = [float(value) for value in values]
    n = len(sample)
    if n == 0:
        raise UsageError("there are no values to take the mean of")
    if not all(map(math.isfinite, sample)):
        return Estimate(sum(sample), math.nan, math.nan, n, confidence)
    if n == 1:
        return Estimate(sample[0], math.inf, math.nan, n, confidence)
    if min(sample) == max(sample):  # so that rounding cannot invent a spread
        return Estimate(sample[0], 0.0, 0.0, n, confidence)
    mean = math.fsum(value / n for value in sample)
    stdev = math.hypot(*[value - mean for value in sample]) / math.sqrt(n - 1)
    return Estimate(mean, student_t(confidence, n - 1) * stdev / math.sqrt(n), stdev, n, confidence)


def check_confidence(confidence: float) -> float:
    if not isinstance(confidence, numbers.Real) or not 0 < confidence < 1:
        raise UsageError(f"confidence is between 0 and 1, such as 0.95, not {confidence!r}")
    return float(confidence)


@functools.lru_cache(maxsize=1024)
def student_t(confidence: float, freedom: int) -> float:
    """The t for which Student's distribution puts ``confidence`` between -t and t."""
    if freedom > _SERIES_LIMIT:  # Fisher's expansion about the normal quantile
        z = -NormalDist().inv_cdf((1 - confidence) / 2)
        terms = (
            z,
            (z**3 + z) / 4,
            (5 * z**5 + 16 * z**3 + 3 * z) / 96,
            (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
            (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
        )
        return sum(term / float(freedom**power) for power, term in enumerate(terms))
    low, high = 0.0, math.pi / 2
    while low < (angle := (low + high) / 2) < high:
        if _central_probability(angle, freedom) < confidence:
            low = angle
        else:
            high = angle
    return math.sqrt(freedom) * math.tan(high)


def _central_probability(angle: float, freedom: int) -> float:
    """P(|T| < t) where tan(angle) = t / sqrt(freedom): a finite series, as freedom is whole."""
    cosine, odd = math.cos(angle), freedom % 2
    total, term = 0.0, cosine if odd else 1.0
    for power in range(odd, freedom - 1, 2):
        total += term
        term *= cosine * cosine * (power + 1) / (power + 2)
    total *= math.sin(angle)
    return (angle + total) * 2 / math.pi if odd else total


def warmup_length(runs: Iterable[Iterable[SupportsFloat]], batch: int = 5) -> int:
    """How many samples to drop from the start of each run, by the MSER rule.

    ``runs`` holds the samples of one quantity from each of some pilot runs. They are averaged
    across runs and in batches, and the cut is the one that leaves the least standard error.
    """
    try:
        samples = [[float(value) for value in run] for run in runs]
    except TypeError:
        raise UsageError("warmup_length takes a list of runs, each a list of numbers") from None
    if not isinstance(batch, int) or batch < 1:
        raise UsageError(f"batch must be a whole number of at least 1, not {batch!r}")
    totals = [math.fsum(column) for column in zip(*samples, strict=False)]
    if len(totals) < 10 * batch or not all(map(math.isfinite, totals)):
        raise UsageError(f"warmup_length needs {10 * batch} finite samples or more from each run")
    batches = [sum(totals[end - batch : end]) for end in range(batch, len(totals) + 1, batch)]
    half = len(batches) // 2  # past it, too few batches are left for their error to mean much
    best, least, mean, squares = 0, math.inf, 0.0, 0.0
    for kept, value in enumerate(reversed(batches), 1):
        step = value - mean
        mean += step / kept
        squares += step * (value - mean)
        cut = len(batches) - kept
        if cut <= half and squares / kept**2 <= least:
            best, least = cut, squares / kept**2
    if best == half:
        raise UsageError("these runs have not settled by half way. Make them longer")
    return best * batch
