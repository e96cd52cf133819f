"""Keeps Ctrl-C out of the kernel's bookkeeping, at no cost to a run.

trio raises KeyboardInterrupt wherever the program is, unless a frame's code is marked as protected;
then it waits for the next checkpoint. Users' code stays unprotected, so that a stuck loop can be
stopped. The steps that ending a run relies on are marked here, since compiled functions take no
decorators. (Nor do they need it: having no frames, they are never interrupted.)
"""

from __future__ import annotations

from types import FunctionType

from trio.lowlevel import enable_ki_protection

from devsio.kernel.cycle import Kernel
from devsio.kernel.nursery import Nursery, TaskStatus
from devsio.kernel.scopes import CancelScope
from devsio.kernel.signals import at_once, result
from devsio.kernel.ticks import TickAgenda
from devsio.kernel.timer import Agenda

_STEPS = {
    Kernel: ("_raised", "_model_ended", "_strike_deadlines"),
    Nursery: ("__aenter__", "__aexit__", "start", "start_soon"),
    TaskStatus: ("started",),
    CancelScope: ("__enter__", "__exit__", "cancel"),
    Agenda: ("add_soon",),
    TickAgenda: ("after", "cancel"),
}


def protect_bookkeeping() -> None:
    methods = [vars(owner).get(name) for owner, names in _STEPS.items() for name in names]
    for function in (result, at_once, *methods):
        if isinstance(function, FunctionType):
            enable_ki_protection(function)
