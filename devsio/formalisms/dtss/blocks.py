"""The three kinds of discrete-time block."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from math import inf
from typing import Any

import devsio as ds
from devsio.errors import UsageError
from devsio.formalisms.dtss.schedule import OUTSIDE, Part, Rule, Stepped, Wire
from devsio.formalisms.qss.conditions import names_in, period_of, required_parameters

Inputs = Mapping[str, Any] | Iterable[str] | None


class Block(Stepped):
    def __init__(
        self,
        next_state: Callable[..., Any] | None,
        output: Callable[..., Any],
        direct: bool,
        initial: Any,
        inputs: Inputs,
        outputs: Iterable[str],
        step: Any,
        offset: Any,
    ) -> None:
        for function in (output, output if next_state is None else next_state):
            if not callable(function):
                raise UsageError(f"{type(self).__name__} takes functions, not {function!r}")
        if inputs is None:
            inputs = required_parameters(next_state or output)[1 if next_state else 0 :]
        defaults = (
            dict(inputs) if isinstance(inputs, Mapping) else dict.fromkeys(names_in(inputs), 0)
        )
        self.inputs, self.outputs = tuple(defaults), names_in(outputs)
        self._rule = Rule(next_state, output, direct, initial, defaults, self.outputs)
        self._step = None if step is None else period_of(step, "step")
        self._offset = ds.Time(offset)
        if not 0 <= self._offset < inf:
            raise UsageError(f"offset must be a finite time from zero on, not {offset!r}")

    def _part(self, path: str, step: ds.Time | None, sources: dict[str, Wire]) -> Part:
        return Part(path, self._rule, self._step or step, self._offset, sources)

    def _lay_out(self) -> tuple[list[Part], Mapping[str, Wire]]:
        path = type(self).__name__
        part = self._part(path, None, {name: (OUTSIDE, name) for name in self.inputs})
        return [part], {name: (path, name) for name in self.outputs}

    def _state_probe(self, part: Part) -> str:
        return "state"


def _unchanged(state: Any) -> Any:
    return state


class Moore(Block):
    """``y = output(state)``, and then ``state = next_state(state, *inputs)``.

    The inputs are named after the further parameters of ``next_state`` and are 0 until their first
    message, unless ``inputs`` maps other names to other first values. With several ``outputs``,
    ``output`` returns a tuple. Without a ``step``, the block takes its network's.
    """

    def __init__(
        self,
        next_state: Callable[..., Any],
        output: Callable[[Any], Any] = _unchanged,
        *,
        initial: Any = 0,
        inputs: Inputs = None,
        outputs: Iterable[str] = ("y",),
        step: Any = None,
        offset: Any = 0,
    ) -> None:
        if callable(output) and len(required_parameters(output)) > 1:
            raise UsageError("a Moore block's output reads the state alone. Use ds.dtss.Mealy.")
        super().__init__(next_state, output, False, initial, inputs, outputs, step, offset)


class Mealy(Block):
    """Like ``Moore``, but ``y = output(state, *inputs)``."""

    def __init__(
        self,
        next_state: Callable[..., Any],
        output: Callable[..., Any],
        *,
        inputs: Inputs = None,
        outputs: Iterable[str] = ("y",),
        initial: Any = 0,
        step: Any = None,
        offset: Any = 0,
    ) -> None:
        super().__init__(next_state, output, True, initial, inputs, outputs, step, offset)
        reads = required_parameters(output)[1:]
        if reads != self.inputs and sorted(reads) == sorted(self.inputs):
            raise UsageError(f"output must take the inputs in the order {', '.join(self.inputs)}")


class Memoryless(Block):
    """``y = output(*inputs)`` at each step, with no state."""

    def __init__(
        self,
        output: Callable[..., Any],
        *,
        inputs: Inputs = None,
        outputs: Iterable[str] = ("y",),
        step: Any = None,
        offset: Any = 0,
    ) -> None:
        super().__init__(None, output, True, None, inputs, outputs, step, offset)


def _remember(state: Any, u: Any) -> Any:
    return u


def delay(initial: Any = 0, *, step: Any = None, offset: Any = 0) -> Moore:
    """The unit delay: ``y`` is what ``u`` was one step ago, and ``initial`` at first."""
    return Moore(_remember, initial=initial, inputs={"u": initial}, step=step, offset=offset)
