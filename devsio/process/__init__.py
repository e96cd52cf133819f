"""Process interaction inside one atomic model: resources, stores and conditions."""

from devsio.process.conditions import Signal, first, wait_until
from devsio.process.container import Container
from devsio.process.resource import Preempted, Request, Resource
from devsio.process.store import Store

__all__ = [
    "Container",
    "Preempted",
    "Request",
    "Resource",
    "Signal",
    "Store",
    "first",
    "wait_until",
]
