"""Why a run took one branch and not another, in terms of its measurements."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import attrs

from devsio.study.exploration.running import Mark
from devsio.study.exploration.search import Arm, Condition
from devsio.study.exploration.variables import Space, UncertainTime
from devsio.time.combination import ABOVE, BELOW, TIED, scaled, sign_of, sum_as_text
from devsio.time.rational import ZERO, Time, TimeLike

_RELATIONS = {BELOW: "<", BELOW | TIED: "<=", TIED: "==", TIED | ABOVE: ">=", ABOVE: ">"}
_SIGNS = {relation: signs for signs, relation in _RELATIONS.items()}


@attrs.frozen(repr=False)
class Constraint:
    """``sum(weight * measurement) relation bound``, printed as ``b < a + 5``."""

    weights: Mapping[str, int | Fraction] = attrs.field(hash=False)
    relation: str
    bound: Time

    def holds(self, values: Mapping[str, TimeLike]) -> bool:
        """Whether it is true of these values of the measurements."""
        total = sum((Time(values[name]) * weight for name, weight in self.weights.items()), ZERO)
        return bool(_SIGNS[self.relation] & sign_of((total - self.bound)._num))

    def __str__(self) -> str:
        left = [(name, weight) for name, weight in self.weights.items() if weight > 0]
        right = [(name, -weight) for name, weight in self.weights.items() if weight < 0]
        return f"{sum_as_text(left, ZERO)} {self.relation} {sum_as_text(right, self.bound)}"

    def __repr__(self) -> str:
        return f"<{self}>"


@attrs.frozen
class Fork:
    """One turn that a branch took, when the clock read ``time``.

    ``model``, ``file`` and ``line`` say who compared two times. They are None, "" and 0 if it was
    the cycle, choosing the next event.
    """

    time: UncertainTime
    measurements: tuple[str, ...]  # those that decide between this turn and the others
    constraints: tuple[Constraint, ...]
    model: str | None
    file: str
    line: int


def constraint_of(condition: Condition, space: Space) -> Constraint:
    """With the latest measurement on the left."""
    terms, constant, signs = condition
    terms = space.by_measurement(terms)
    lead = Fraction(terms[-1][1])
    if lead < 0:
        signs = (signs & TIED) | (ABOVE if signs & BELOW else 0) | (BELOW if signs & ABOVE else 0)
    weights = {space.variables[it].name: weight for it, weight in scaled(terms, 1 / lead)}
    return Constraint(weights, _RELATIONS[signs], -constant / lead)


def fork_of(arm: Arm) -> Fork:
    """The turn that leads into ``arm``."""
    junction = arm.source
    assert junction is not None
    mark: Mark = junction.mark
    space = mark.run.space
    cases: list[Any] = [*junction.arms, *([junction.upcoming] if junction.upcoming else [])]
    deciding = {
        variable
        for case in cases
        for terms, _, _ in case.conditions
        for variable, _ in space.by_measurement(terms)
    }
    return Fork(
        ranged(mark.time, Space(space.variables, junction.region)),
        tuple(space.variables[variable].name for variable in sorted(deciding)),
        tuple(constraint_of(condition, space) for condition in arm.conditions),
        mark.model,
        mark.file,
        mark.line,
    )


def ranged(time: Any, space: Space) -> Any:
    """``time`` as one with an interval in ``space``. An irrational one is left as it is."""
    if isinstance(time, UncertainTime):
        return UncertainTime(space, time._constant, time._terms)
    return UncertainTime(space, time, ()) if isinstance(time, Time) else time
