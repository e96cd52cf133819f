"""The drawing of a statechart: states and arrows."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import attrs

from devsio.errors import UsageError
from devsio.formalisms._checks import check_mapping, delay_given

Action = Callable[[Any], object]


def _check_functions(where: str, **given: Action | None) -> None:
    for keyword, function in given.items():
        if function is not None and (
            not callable(function) or inspect.iscoroutinefunction(function)
        ):
            raise UsageError(
                f"{where}: `{keyword}` must be a plain function of the context, not {function!r}"
            )


@attrs.frozen
class Go:
    """An arrow to the state ``target``, taken if ``when(context)`` holds, running ``do(context)``.

    Without a target it only runs ``do``: no state is left, and no timeout starts again.
    """

    target: str | None = None
    when: Action | None = attrs.field(default=None, kw_only=True)
    do: Action | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        _check_functions(f"the arrow to {self.target!r}", when=self.when, do=self.do)


Arrows = str | Go | Sequence[str | Go]


def _arrows(given: Arrows, state: str) -> tuple[Go, ...]:
    listed: Sequence[Any] = given if isinstance(given, list | tuple) else [given]
    for arrow in listed:
        if not isinstance(arrow, str | Go):
            raise UsageError(
                f"the state {state!r}: an arrow is a state's name, a Go or a list of those, "
                f"not {arrow!r}"
            )
    return tuple(Go(arrow) if isinstance(arrow, str) else arrow for arrow in listed)


class State:
    """A state. If it has ``children``, one of them is active with it, to begin with the first.

    ``on`` maps events to arrows, ``after`` maps delays (or functions of the context that give one)
    to arrows, and ``always`` arrows are taken as soon as their guards hold. Of a list of arrows,
    the first whose guard holds is taken. With ``history``, the state resumes the child that was
    active when it was left; with ``"deep"``, the states inside that child too.
    """

    def __init__(
        self,
        name: str,
        *children: State,
        on: Mapping[str, Arrows] | None = None,
        after: Mapping[Any, Arrows] | None = None,
        always: Arrows = (),
        entry: Action | None = None,
        exit: Action | None = None,
        history: Literal["shallow", "deep"] | None = None,
    ) -> None:
        if not isinstance(name, str):
            raise UsageError(f"a state begins with its name, as in State('idle'), not {name!r}")
        for child in children:
            if not isinstance(child, State):
                raise UsageError(f"the state {name!r}: a child must be a State, not {child!r}")
        if history not in (None, "shallow", "deep"):
            raise UsageError(f"the state {name!r}: history is 'shallow' or 'deep', not {history!r}")
        check_mapping(on or {}, f"`on` of {name!r}", "{event: target}")
        check_mapping(after or {}, f"`after` of {name!r}", "{delay: target}")
        _check_functions(f"the state {name!r}", entry=entry, exit=exit)
        self.name = name
        self.children = children
        self.on = {event: _arrows(arrows, name) for event, arrows in (on or {}).items()}
        self.after = [
            (delay_given(d, f"a timeout of {name!r}"), _arrows(arrows, name))
            for d, arrows in (after or {}).items()
        ]
        self.always = _arrows(always, name)
        self.entry = entry
        self.exit = exit
        self.history = history

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r})"


class Parallel(State):
    """A state whose children, its orthogonal regions, are all active at once."""
