"""The hooks through which a run is followed step by step. A run with none pays nothing."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from devsio.kernel.ports import In, Out
    from devsio.kernel.tasks import Core, Instance, Task
    from devsio.kernel.timer import Timer


class Monitor:
    """Override what you need, and change nothing in the run."""

    def round_started(self, due: list[Timer]) -> None:
        """``due`` are the tasks, deadlines and inputs whose time has come."""

    def resuming(self, task: Task) -> None:
        """What the task sends from here on is appended to ``kernel.mail``."""

    def suspended(self, task: Task) -> None:
        """It waits again, or has ended. Not called if it failed."""

    def delivered(self, mail: list[tuple[Out[Any], Any]]) -> None:
        """Each message is now in its port's ``_targets``, and none has been taken yet."""

    def taken(self, port: In[Any], messages: list[Any]) -> None:
        """The port's model took these, the oldest it had."""

    def logged(self, instance: Instance, text: str) -> None:
        """The model called ``ds.log``."""

    def round_ended(self) -> None:
        """Also called after models start, and when a run fails in the middle of a round."""

    def attach(self, core: Core) -> None:
        """Follow ``core`` from its next round on."""
        core.monitor = self if core.monitor is None else _Both(core.monitor, self)


class _Both:
    def __init__(self, first: Monitor, second: Monitor) -> None:
        self._monitors = first, second

    def __getattr__(self, hook: str) -> Any:
        first, second = (getattr(monitor, hook) for monitor in self._monitors)

        def call_both(*args: Any) -> None:
            first(*args)
            second(*args)

        setattr(self, hook, call_both)
        return call_both
