"""Where a run gets a value for each uncertain time: from a witness, or at random."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from random import Random
from typing import Any

from devsio.errors import TimeError
from devsio.time.interval import Interval
from devsio.time.rational import Time, from_ratio

_STEPS = 10**15  # a range is drawn from on a grid this fine, so that the tick scale stays bounded


class Witness(list[tuple[Time, str, Any]]):
    """Concrete inputs for ``ds.run(inputs=...)``, which also fix the seed and uncertain durations.

    ``values`` holds each measurement's value by name. A copy made with ``list()`` or ``+`` has the
    inputs alone.
    """

    def __init__(
        self,
        inputs: Iterable[tuple[Time, str, Any]] = (),
        values: Mapping[str, Any] | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(inputs)
        self.values = {name: Time(value) for name, value in (values or {}).items()}
        self.seed = seed

    def __bool__(self) -> bool:
        return bool(len(self) or self.values)

    def __repr__(self) -> str:
        values = {name: str(value) for name, value in self.values.items()}
        return f"Witness({list(self)!r}, values={values}, seed={self.seed})"


class Unknown:
    """What one call of ``ds.between`` stands for."""

    __slots__ = ("interval", "name")

    def __init__(self, interval: Interval, name: str | None) -> None:
        self.interval = interval
        self.name = name

    def __lt__(self, other: Unknown) -> bool:
        return id(self) < id(other)  # orders terms, and nothing that is drawn or shown


class Draws:
    """One run's values. Exploration overrides ``value`` to give variables instead."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel
        inputs = kernel.services.get("inputs")
        self._fixed = inputs.values if isinstance(inputs, Witness) else {}
        self._streams: dict[str, Random] = {}
        self._counts: dict[str, int] = {}
        self.of_inputs: dict[Unknown, Any] = {}
        self._latest: dict[Any, tuple[Any, Any, Any]] = {}  # by task: range, value, when it was set
        self._sweep_at = 64

    def for_input(self, unknown: Unknown) -> Any:
        """The value of a range given from outside, which is the same wherever it is given."""
        if unknown not in self.of_inputs:
            self.of_inputs[unknown] = self._random("", unknown.interval)
        return self.of_inputs[unknown]

    def for_model(self, unknown: Unknown, path: str) -> Any:
        """A new value for the model at ``path``."""
        label = f"{path}.{unknown.name or 'delay'}"
        count = self._counts.get(label, 0)
        self._counts[label] = count + 1
        return self.value(f"{label}[{count}]", unknown.interval, path)

    def value(self, name: str, interval: Interval, path: str) -> Any:
        fixed = self._fixed.get(name)
        if fixed is None:
            return self._random(path, interval)
        if fixed not in interval:
            raise TimeError(
                f"the witness has {name} = {fixed}, which is not in {interval}. "
                "It was made for another model, or for other parameters"
            )
        return fixed

    def note_wait(self, task: Any, between: Any, value: Any) -> None:
        """Remember that ``task`` now waits for ``value``, which it drew from ``between``."""
        self._latest[task] = between, value, self._kernel.agenda.time()
        if len(self._latest) > self._sweep_at:
            self._latest = {it: kept for it, kept in self._latest.items() if _is_alive(it)}
            self._sweep_at = 64 + 2 * len(self._latest)

    def waited_for(self, task: Any, between: Any, elapsed: Any) -> Any:
        """The value that ``task`` drew from ``between`` for a wait ``elapsed`` ago, or None."""
        drawn_from, value, started = self._latest.get(task, (None, None, None))
        if drawn_from is between and elapsed == self._kernel.agenda.time() - started:
            return value
        return None

    def _random(self, path: str, interval: Interval) -> Time:
        stream = self._streams.get(path)
        if stream is None:
            stream = self._streams[path] = Random(f"{self._kernel.seed}/{path}//between")
        share = from_ratio(stream.randrange(1, _STEPS), _STEPS)
        return interval.low + (interval.high - interval.low) * share


def _is_alive(task: Any) -> bool:
    return task.instance.host is not None and (task.coro is None or task.coro.cr_frame is not None)


def draws_of(kernel: Any) -> Draws:
    draws = kernel.services.get(Draws)
    if draws is None:
        draws = kernel.services[Draws] = Draws(kernel)
    return draws  # type: ignore[no-any-return]
