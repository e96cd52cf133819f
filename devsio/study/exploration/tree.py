"""``Tree``: every behaviour that the uncertain times allow."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any

from devsio.errors import UsageError
from devsio.result import Event
from devsio.study.exploration import questions
from devsio.study.exploration.branch import Branch
from devsio.study.exploration.constraints import Fork, fork_of, ranged
from devsio.study.exploration.plan import Plan
from devsio.study.exploration.questions import Accuracy, Possibilities, Verdict
from devsio.study.exploration.search import Arm, Search
from devsio.study.exploration.variables import Space
from devsio.time.interval import Interval
from devsio.time.rational import TimeLike


class Node:
    """A stretch that several branches share, up to their next fork; or the last stretch of one."""

    def __init__(self, arm: Arm) -> None:
        self._arm = arm

    @property
    def fork(self) -> Fork | None:
        """The turn that leads here. None at the root."""
        return None if self._arm.source is None else fork_of(self._arm)

    @cached_property
    def outputs(self) -> list[Event]:
        """Those of this stretch, with times that range over all the branches below."""
        source, fork = self._arm.source, self._arm.fork
        first = 0 if source is None else source.mark.outputs
        if fork is None:
            return self._arm.leaf.outputs[first:]  # type: ignore[no-any-return]
        run = fork.mark.run
        space = Space(run.space.variables, fork.region)
        return [
            Event(ranged(time, space), port, run.space.within(fork.region, value))
            for time, port, value in run.outputs[first : fork.mark.outputs]
        ]

    @cached_property
    def children(self) -> list[Node]:
        return [] if self._arm.fork is None else [Node(arm) for arm in self._arm.fork.arms]

    @property
    def branch(self) -> Branch | None:
        """The branch that ends here, if this is a leaf."""
        return self._arm.leaf  # type: ignore[no-any-return]

    @property
    def has_unexplored(self) -> bool:
        """Whether the fork that ends this stretch has more cases than ``children``."""
        return self._arm.fork is not None and self._arm.fork.upcoming is not None


class Tree:
    """The ``branches`` split the timings between them: each concrete run lies in exactly one.

    If it is not ``complete``, ``limits`` names the limits that were reached.
    """

    def __init__(self, plan: Plan, search: Search, branches: list[Branch]) -> None:
        self.branches = branches
        self.root = Node(search.root)
        self.seed = plan.seed
        self.until = plan.until
        cuts = [branch.cut for branch in branches if branch.cut is not None]
        self.limits = tuple(dict.fromkeys(["max_branches"] * bool(search.open_forks) + cuts))

    @property
    def complete(self) -> bool:
        return not self.limits

    @property
    def failures(self) -> list[Branch]:
        """The branches on which a model failed. There are some only with ``errors="keep"``."""
        return [branch for branch in self.branches if branch.error is not None]

    @cached_property
    def measurements(self) -> dict[str, Interval]:
        """The name and stated range of each uncertain input time and duration."""
        return {it.name: it.interval for branch in self.branches for it in branch._space.variables}

    @cached_property
    def outcomes(self) -> list[list[Branch]]:
        """The branches, grouped by what they send and in what order, whatever the times."""
        groups: dict[Hashable, list[Branch]] = {}
        for branch in self.branches:
            groups.setdefault((questions.outcome_of(branch), branch.cut), []).append(branch)
        return list(groups.values())

    def possible(self, name: str, at: TimeLike, default: Any = None) -> Possibilities:
        """The values that an output port can last have sent, or a probe can have, at a time."""
        return questions.possible(self.branches, self.complete, name, at, default)

    def check(self, holds: Callable[[Branch], Any]) -> Verdict:
        """Whether ``holds(branch)`` is true for all timings. A branch that failed never is.

        It may compare the branch's times freely: where both answers are possible, both are tried.
        """
        return questions.check(self.branches, self.complete, holds)

    def accuracy(
        self,
        measurement: str,
        around: TimeLike | None = None,
        outcome: Callable[[Branch], Any] | None = None,
    ) -> Accuracy:
        """How well one measurement must be known for there to be one outcome, the rest unchanged.

        ``around`` is its value, by default the middle of its range. ``outcome(branch)`` is what
        matters of a branch, by default its outputs without their times.
        """
        if not self.complete:
            raise UsageError(
                f"accuracy needs every branch, but this tree reached {', '.join(self.limits)}"
            )
        return questions.accuracy(self.branches, measurement, around, outcome)

    def __repr__(self) -> str:
        failed = f", {len(self.failures):,} failed" if self.failures else ""
        partial = f", partial: reached {', '.join(self.limits)}" if self.limits else ""
        count = len(self.branches)
        return f"<Tree of {count:,} branch{'' if count == 1 else 'es'}{failed}{partial}>"
