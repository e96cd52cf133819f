"""``Series``: what one probe read over time."""

from __future__ import annotations

import contextlib
import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NoReturn

import attrs

from devsio.errors import DevsioError, TimeError, UsageError, suggest
from devsio.extras import require
from devsio.observe.moments import Moments
from devsio.time.rational import ZERO, Time, TimeLike, as_time


class Series:
    """A step function: each value holds until the next sample, and the last until ``end``.

    Statistics weigh each value by how long it held. None is a gap, and is left out of them.
    """

    def __init__(
        self,
        times: Iterable[TimeLike],
        values: Iterable[Any],
        end: TimeLike | None = None,
        path: str = "",
    ) -> None:
        exact, kept = [as_time(time) for time in times], list(values)
        if len(exact) != len(kept):
            raise UsageError(f"a series has {len(exact)} times but {len(kept)} values")
        last = as_time(end) if end is not None else exact[-1] if exact else ZERO
        if any(later <= time for time, later in pairwise(exact)) or (exact and last < exact[-1]):
            raise TimeError("the times of a series must increase, and not pass its end")
        self._share(path, exact, kept, (), last)

    @classmethod
    def _of(cls, path: str, times: list[Any], values: list[Any], tail: Any, end: Any) -> Series:
        series = cls.__new__(cls)
        series._share(path, times, values, tail, end)
        return series

    def _share(self, path: str, times: list[Any], values: list[Any], tail: Any, end: Any) -> None:
        # The lists may go on growing. They are copied on first use, so that a result is cheap.
        self.path = path
        self.end: Time = end
        self._times, self._values, self._count = times, values, len(times)
        self._tail: Sequence[tuple[Any, Any]] | None = tail
        self._moments: Moments | None = None

    def _samples(self) -> tuple[list[Any], list[Any]]:
        if self._tail is not None:
            self._times = self._times[: self._count] + [time for time, _ in self._tail]
            self._values = self._values[: self._count] + [value for _, value in self._tail]
            self._tail = None
        return self._times, self._values

    @property
    def times(self) -> list[Time]:
        return self._samples()[0]

    @property
    def values(self) -> list[Any]:
        return self._samples()[1]

    @property
    def last(self) -> Any:
        """The latest value."""
        if not len(self):
            self._refuse_empty()
        return self._tail[-1][1] if self._tail else self._values[len(self) - 1]

    @property
    def is_numeric(self) -> bool:
        """Whether it has values, and all are numbers, so that ``mean`` and the like work."""
        moments = self._summary()
        return moments.stray is None and moments.low is not None

    def at(self, time: TimeLike) -> Any:
        """The value that held at ``time``."""
        time = as_time(time)
        index = bisect_right(self.times, time)
        if not self.times:
            self._refuse_empty()
        if not index or self.end < time:
            raise TimeError(f"{self._name} covers t={self.times[0]} to {self.end}, not t={time}")
        return self.values[index - 1]

    def after(self, time: TimeLike) -> Series:
        """The series from ``time`` on, starting with the value that held then. Drops a warm-up."""
        time = as_time(time)
        if self.end < time:
            raise TimeError(f"{self._name} ends at t={self.end}, so nothing is left after {time}")
        index = bisect_right(self.times, time)
        times = [time, *self.times[index:]] if index else self.times
        return Series._of(self.path, times, self.values[max(index - 1, 0) :], (), self.end)

    def mean(self) -> float:
        """The time-weighted mean. Of a series that covers no time, its value."""
        moments = self._numbers()
        return moments.mean if moments.weight else float(moments.high)

    def std(self) -> float:
        """The time-weighted standard deviation."""
        moments = self._numbers()
        return math.sqrt(max(moments.squares, 0) / moments.weight) if moments.weight else 0.0

    def min(self) -> Any:
        return self._numbers().low

    def max(self) -> Any:
        return self._numbers().high

    def integral(self) -> float:
        """The area under the series."""
        moments = self._numbers()
        return moments.mean * moments.weight

    def quantile(self, q: float) -> Any:
        """The least value that the series was at or below for a share ``q`` of the time."""
        if not 0 <= q <= 1:
            raise UsageError(f"a quantile is between 0 and 1, not {q!r}: write 0.95 for 95%")
        if (low := self._numbers().low) != low:
            return low
        held = self._time_at_each_value()
        needed, passed = sum(held.values(), ZERO) * q, ZERO
        for value in sorted(held):
            passed += held[value]
            if passed >= needed:
                break
        return value

    def shares(self) -> dict[Any, float]:
        """The share of the time spent at each value, in order of first appearance."""
        held = self._time_at_each_value()
        total = float(sum(held.values(), ZERO))
        return {value: float(span) / total for value, span in held.items()}

    def to_pandas(self) -> Any:
        """A ``pandas.Series`` indexed by time, as floats."""
        pandas = require("pandas", "pandas")
        index = pandas.Index([float(time) for time in self.times], name="time", dtype=float)
        values = [float(value) if isinstance(value, Time) else value for value in self.values]
        return pandas.Series(values, index=index, name=self.path)

    def _time_at_each_value(self) -> dict[Any, Any]:
        held: dict[Any, Any] = {}
        try:
            for (time, value), until in zip(self, [*self.times[1:], self.end], strict=False):
                if value is not None and time < until:
                    held[value] = held.get(value, ZERO) + (until - time)
            return held or {value: Time(1) for value in self.values[-1:] if value is not None}
        except UsageError:
            raise
        except TypeError as error:
            raise UsageError(f"the values of {self._name} cannot be counted: {error}") from None

    def _summary(self) -> Moments:
        if self._moments is None:
            moments = Moments()
            for time, value in self:
                moments.add(time, value)
            moments.hold_until(self.end)
            self._moments = moments
        return self._moments

    def _numbers(self) -> Moments:
        moments = self._summary()
        if moments.stray is not None:
            raise UsageError(
                f"{self._name} holds {moments.stray!r:.80}, which is not a number. "
                "shares() gives the time spent at each value"
            )
        if moments.low is None:
            self._refuse_empty()
        return moments

    def _refuse_empty(self) -> NoReturn:
        raise UsageError(f"{self._name} has no values")

    @property
    def _name(self) -> str:
        return self.path or "the series"

    def __len__(self) -> int:
        return len(self._times) if self._tail is None else self._count + len(self._tail)

    def __iter__(self) -> Iterator[tuple[Time, Any]]:
        return zip(*self._samples(), strict=True)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Series):
            return NotImplemented
        return (self.path, self.end, self._samples()) == (other.path, other.end, other._samples())

    def __repr__(self) -> str:
        if not len(self):
            return f"<Series {self.path}: empty>"
        shown = f"last {self.last!r:.40}"
        if len(self) > 1:
            with contextlib.suppress(DevsioError):  # not numbers, or at uncertain times
                shown = f"mean {self.mean():.4g}, {shown}"
        return f"<Series {self.path}: {len(self)} samples to t={self.end}, {shown}>"


class StreamedSeries(Series):
    """A series whose samples went to a file. Its running statistics remain."""

    def __init__(self, path: str, file: str, moments: Moments, tail: Any, end: Any) -> None:
        self._share(path, [], [], (), end)
        self._file = file
        self._moments = attrs.evolve(moments)
        for time, value in tail:
            self._moments.add(time, value)
        self._moments.hold_until(end)

    def _samples(self) -> NoReturn:
        raise UsageError(
            f"the samples of {self.path} went to {self._file}, and only mean, std, min, max, "
            "integral and last were kept. devsio.observe.read_series loads a .jsonl file"
        )

    @property
    def last(self) -> Any:
        return self._summary().value

    def __len__(self) -> int:
        return self._summary().count

    def __eq__(self, other: object) -> bool:
        return isinstance(other, StreamedSeries) and vars(self) == vars(other)


class Observed(dict[str, Series]):
    """Series by the path of their probe."""

    def __missing__(self, path: str) -> NoReturn:
        raise KeyError(f"{path!r} was not observed. {suggest(path, self)}")


def by_path(observed: Any, caller: str) -> list[tuple[str, Series]]:
    """The series in ``result.observed``, in a list of series, or the one given."""
    if isinstance(observed, Mapping):
        pairs = list(observed.items())
    else:
        is_list = isinstance(observed, Iterable) and not isinstance(observed, Series | str)
        pairs = [(getattr(it, "path", ""), it) for it in (observed if is_list else [observed])]
    for _, series in pairs:
        if not isinstance(series, Series):
            raise UsageError(
                f"{caller} takes series, not a {type(series).__name__}: "
                f"write {caller}(result.observed)"
            )
    return pairs


def to_dataframe(observed: Mapping[str, Series] | Iterable[Series] | Series) -> Any:
    """A ``pandas.DataFrame`` with a column for each series, and a row for each time of any."""
    pairs = by_path(observed, "to_dataframe")
    observed = dict(pairs)
    if len(observed) < len(pairs):
        raise UsageError("these series share a path: name them, as in {'a': first, 'b': second}")
    pandas = require("pandas", "pandas")
    columns = {}
    for path, series in observed.items():
        column = series.to_pandas()
        columns[path] = column[~column.index.duplicated(keep="last")]  # times that round alike
    times = sorted({time for column in columns.values() for time in column.index})
    index = pandas.Index(times, name="time", dtype=float)
    for path, column in columns.items():
        columns[path] = column.reindex(index, method="ffill").where(
            index <= float(observed[path].end)
        )
    return pandas.DataFrame(columns, index=index)
