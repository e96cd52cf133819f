"""The reachable states of a finite atomic model."""

from __future__ import annotations

import copy
import dataclasses
import functools
from collections import Counter, OrderedDict, deque
from collections.abc import Hashable, Iterable, Iterator, Mapping
from types import SimpleNamespace
from typing import Any, Literal

import attrs

import devsio as ds
from devsio.errors import DevsioError, UsageError
from devsio.formalisms._checks import NEVER, ZERO, Bag, Message, check_known, duration, messages
from devsio.formalisms._stepped import Stepped

_PLAIN = frozenset({int, float, str, bytes, bool, type(None), ds.Time})
_NO_RUN = "analysis calls a model outside any run, so it cannot use ds.now() or ds.rng()"
Kind = Literal["internal", "external", "confluent"]


class TooManyStatesError(DevsioError):
    """The search passed its limit: the model is too large, or not finite."""


def frozen(value: Any) -> Any:
    """A hashable stand-in for ``value``, equal to that of any value with the same contents."""
    kind: Any = type(value)
    if kind in _PLAIN:
        return value if value == value else (float, "nan")
    if isinstance(value, tuple | list | deque):
        return kind, *map(frozen, value)
    if isinstance(value, OrderedDict):
        return frozen(list(value.items()))
    if isinstance(value, Mapping):
        return dict, frozenset((frozen(key), frozen(item)) for key, item in value.items())
    if isinstance(value, set | frozenset):
        return set, frozenset(map(frozen, value))
    if dataclasses.is_dataclass(value):
        return kind, *(
            frozen(getattr(value, f.name)) for f in dataclasses.fields(value) if f.compare
        )
    if attrs.has(type(value)):
        return kind, *(frozen(getattr(value, f.name)) for f in attrs.fields(kind) if f.eq)
    by_identity = kind.__eq__ is object.__eq__
    if by_identity and copy.deepcopy(value) is value:
        return value  # a function, a class, an enum's member
    if not by_identity and isinstance(value, Hashable):
        return value
    if isinstance(value, SimpleNamespace) or getattr(value, "__dict__", None):
        return kind, frozen(vars(value))
    raise UsageError(
        f"cannot tell whether two {kind.__name__} values are the same state: "
        "use numbers, text, tuples, lists, dicts, sets or plain classes of these"
    )


def as_bag(sent: Iterable[Message]) -> Hashable:
    """Messages, compared without regard to their order."""
    return frozenset(Counter(frozen(tuple(message)) for message in sent).items())


@attrs.frozen(repr=False)
class Step:
    """A transition, made ``elapsed`` after the last one. ``bag`` is its input."""

    kind: Kind
    elapsed: ds.Time
    bag: Bag
    source: Any
    target: Any
    output: tuple[Message, ...]

    def __repr__(self) -> str:
        given = f" {dict(self.bag)!r}" if self.bag else ""
        return f"{self.source!r} → {self.target!r} ({self.kind}{given} after {self.elapsed})"


def perform(model: ds.Atomic, state: Any, kind: Kind, elapsed: ds.Time, bag: Bag) -> Step:
    """One transition, made on copies, as a model may change its state in place."""
    own = copy.deepcopy(state)
    given = {port: list(copy.deepcopy(values)) for port, values in bag.items()}
    sent: list[Message] = []
    try:
        if kind == "external":
            target = model.external(own, elapsed, given)
        else:
            sent = copy.deepcopy(messages(model.output(own), model.outputs, "output"))
            target = model.internal(own) if kind == "internal" else model.confluent(own, given)
    except Exception as error:
        error.add_note(f"in the {kind} transition from {state!r}, after {elapsed}, given {bag}")
        if isinstance(error, UsageError):
            error.add_note(_NO_RUN)
        raise
    return Step(kind, elapsed, bag, state, target, tuple(sent))


def time_advance(model: ds.Atomic, state: Any) -> ds.Time:
    return duration(model.time_advance(state), f"the time advance of {state!r:.80}")


def can_be_injected(step: Step) -> bool:
    """An outside input comes in an instant's first round, so never just after another event."""
    return not step.bag or step.elapsed != ZERO


class StateGraph:
    """The ``states`` that a model can reach, the initial one first, and all its ``steps``."""

    def __init__(self) -> None:
        self.states: list[Any] = []
        self._numbers: dict[Hashable, int] = {}
        self._advances: list[ds.Time] = []
        self._exits: list[list[tuple[Step, int]]] = []  # the internal one, if any, comes first

    @property
    def steps(self) -> list[Step]:
        return [step for exits in self._exits for step, _ in exits]

    def path_to(self, state: Any) -> list[Step]:
        """Steps from the initial state to ``state``; few, and fit for a run if there are such."""
        return self._path(self._number(state))

    def __contains__(self, state: Any) -> bool:
        return frozen(state) in self._numbers

    def __len__(self) -> int:
        return len(self.states)

    def __repr__(self) -> str:
        return f"<StateGraph of {len(self)} states and {sum(map(len, self._exits))} steps>"

    def _number(self, state: Any) -> int:
        if state not in self:
            raise UsageError(f"the state {state!r} is not reachable")
        return self._numbers[frozen(state)]

    @functools.cached_property
    def _arrivals(self) -> dict[int, tuple[Step, int] | None]:
        """How each state is first reached; first those that outside inputs alone can reach."""
        arrivals: dict[int, tuple[Step, int] | None] = {0: None}
        order = [0]
        for any_step in (False, True):
            for source in order:  # which grows meanwhile
                for step, target in self._exits[source]:
                    if target not in arrivals and (any_step or not source or can_be_injected(step)):
                        arrivals[target] = step, source
                        order.append(target)
        return arrivals

    def _path(self, number: int) -> list[Step]:
        path = []
        while arrival := self._arrivals[number]:
            step, number = arrival
            path.append(step)
        return path[::-1]


def _bags(model: ds.Atomic, inputs: Iterable[Message | Bag]) -> list[Bag]:
    bags: list[Bag] = []
    for given in inputs:
        if isinstance(given, tuple) and len(given) == 2:
            given = {given[0]: [given[1]]}
        lists = isinstance(given, Mapping) and [isinstance(v, list) and v for v in given.values()]
        if not (lists and all(lists)):
            raise UsageError(f"an input is (port, value) or {{port: [values]}}, not {given!r}")
        assert isinstance(given, Mapping)
        for port in given:
            check_known(port, model.inputs, "input port", "inputs")
        bags.append(dict(given))
    return bags


def _moves(
    advance: ds.Time, bags: list[Bag], step: ds.Time, idle: ds.Time
) -> Iterator[tuple[Kind, ds.Time, Bag]]:
    if advance != NEVER:
        yield "internal", advance, {}
    for bag in bags:
        elapsed = step
        while elapsed <= idle if advance == NEVER else elapsed < advance:
            yield "external", elapsed, bag
            elapsed += step
        if advance != NEVER:
            yield "confluent", advance, bag
    if advance != ZERO:
        yield from (("external", ZERO, bag) for bag in bags)


def reachable(
    model: ds.Atomic,
    inputs: Iterable[Message | Bag] | None = None,
    *,
    step: Any = 1,
    idle: Any = None,
    limit: int = 100_000,
) -> StateGraph:
    """Every state that ``model`` can reach, given any ``inputs`` at multiples of ``step``.

    An input is a ``(port, value)`` or a whole bag, ``{port: [values]}``. Elapsed times count from
    the last transition; in a passive state they are tried up to ``idle``, by default one step.
    The model must not use ``ds.now()`` or ``ds.rng()``. More than ``limit`` transitions raise
    ``TooManyStatesError``; one from a large state counts as several.
    """
    if not isinstance(model, ds.Atomic):
        raise UsageError(
            f"only an instance of a ds.Atomic has states that can be listed, not {model!r}. "
            "analysis.compare works with any model."
        )
    if isinstance(model, Stepped) and model._holds_clock:
        raise UsageError(
            f"a {type(model).__name__} keeps the clock in its state, so it is not finite and "
            "cannot be analysed. analysis.compare works with any model."
        )
    if inputs is None and model.inputs:
        raise UsageError(
            f"list the messages to try, as in inputs=[({next(iter(model.inputs))!r}, 1)], "
            "or pass inputs=[] to try none"
        )
    bags = _bags(model, inputs or ())
    grain = duration(step, "step", positive=True)
    patience = grain if idle is None else duration(idle, "idle")
    graph = StateGraph()

    def number(state: Any) -> int:
        found = graph._numbers.setdefault(frozen(state), len(graph.states))
        if found == len(graph.states):
            graph.states.append(state)
            graph._advances.append(time_advance(model, state))
        return found

    try:
        number(model.initial())
    except UsageError as error:
        error.add_note(_NO_RUN)
        raise
    spent = 0
    for state, advance in zip(graph.states, graph._advances, strict=True):  # both grow meanwhile
        cost = 1 + len(repr(frozen(state))) // 200
        exits = []
        for move in _moves(advance, bags, grain, patience):
            spent += cost
            if spent > limit:
                raise TooManyStatesError(
                    f"the search passed limit={limit:,} with {len(graph):,} states, the latest "
                    f"being {graph.states[-1]!r:.200}. If the model is finite, raise the limit "
                    "or lengthen the step."
                )
            made = perform(model, state, *move)
            exits.append((made, number(made.target)))
        graph._exits.append(exits)
    return graph
