"""Builds a run's live ports from the blueprint, and joins them by routes."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from devsio.errors import CouplingError, TimeError, suggest
from devsio.kernel.cycle import Kernel
from devsio.kernel.mistakes import blame
from devsio.kernel.ports import In, Out
from devsio.kernel.tasks import Instance
from devsio.kernel.timer import Timer
from devsio.model.flatten import Node, Route, Router, top_node, unfold
from devsio.model.ports import Model, port_names
from devsio.time.rational import ZERO, Time, as_time


class Network:
    """The models of one run and their wiring."""

    def __init__(self, kernel: Kernel, model: Model) -> None:
        self.kernel = kernel
        self.top = kernel.top = top_node(model)
        self.sources: dict[str, Out[Any]] = {
            name: Out(kernel, None, name) for name in port_names(model, "in")
        }
        # Called with the port's name and the message, for each output of the top model.
        self.listeners: list[Callable[[str, Any], None]] = []
        self.removed_ports: list[In[Any]] = []  # of removed models, with messages to account for
        self.populate(unfold(self.top))
        router = Router()
        for source in self.sources.values():
            self.route(source, router)

    def populate(self, atomics: list[Node]) -> list[Instance]:
        """Make the running models for these nodes, and wire their outputs."""
        kernel = self.kernel
        instances = []
        outputs: list[Out[Any]] = []
        for node in atomics:
            node.instance = instance = Instance(kernel, node, kernel.serial)
            for name, spec in node.model._port_specs().items():
                if spec.direction == "in":
                    instance.ports[name] = In(kernel, instance, name)
                else:
                    outputs.append(Out(kernel, instance, name))
                    instance.ports[name] = outputs[-1]
            kernel.instances[instance.path] = instance
            instances.append(instance)
        router = Router()
        for port in outputs:
            self.route(port, router)
        return instances

    def route(self, source: Out[Any], router: Router) -> list[Route]:
        """Work out where the messages of ``source`` go."""
        if source._instance is None:
            routes = router.from_input(self.top, source.name)
        else:
            routes = router.from_output(source._instance.node, source.name)
        source._routes = None
        source._targets = []
        for node, name, translations in routes:
            if node is not None:
                source._targets.append(node.instance.ports[name])
            if (node is None or translations) and source._routes is None:
                source._routes = Routes(self, source, routes)
        return routes

    def inject(self, port: str, value: Any, at: Any = None, round: int = 0) -> None:
        """Deliver ``value`` to an input of the top model at ``at``, no sooner than ``round``."""
        source = self.sources.get(port) if isinstance(port, str) else None
        if source is None:
            raise CouplingError(
                f"{self.top.name!r} has no input port {port!r}. {suggest(port, self.sources)}"
            )
        self.call_at(at, round, lambda: self.kernel.inputs.append((source, value)))

    def call_at(self, at: Any, round: int, action: Callable[[], None]) -> None:
        """Call ``action`` as that round starts. ``at=None`` is the present instant."""
        kernel, delay = self.kernel, ZERO
        if at is not None:
            at, now = as_time(at), kernel.agenda.time()
            delay = (at if isinstance(at, Time) else at.settled(kernel)) - now
            if delay < ZERO:
                raise TimeError(f"an input cannot arrive at t={at}: the clock reads {now} already")
        kernel.schedule(delay, _Call(kernel, round, action))


class _Call(Timer):
    __slots__ = ("action", "kernel", "round")

    def __init__(self, kernel: Kernel, round: int, action: Callable[[], None]) -> None:
        Timer.__init__(self)
        self.kernel, self.round, self.action = kernel, round, action

    def expire(self) -> None:
        if self.kernel.round < self.round:
            self.kernel.agenda.add_soon(self)
        else:
            self.action()


class Routes:
    """Delivers for a port whose messages are translated, or leave the top model."""

    __slots__ = ("network", "routes", "source")

    def __init__(self, network: Network, source: Out[Any], routes: Iterable[Route]) -> None:
        self.network = network
        self.source = source
        self.routes = [
            (None if node is None else node.instance.ports[name], name, translations)
            for node, name, translations in routes
        ]

    def deliver(self, sent: Any, awaited: list[In[Any]]) -> None:
        for port, name, translations in self.routes:
            message = sent
            try:
                for translate in translations:
                    message = translate(message)
            except Exception as error:
                raise self._failure(error, name if port is None else port, sent) from error
            if port is None:
                for listener in self.network.listeners:
                    listener(name, message)
            else:
                port._queue.append(message)
                if port._waiter is not None:
                    awaited.append(port)

    def _failure(self, error: Exception, target: object, sent: Any) -> Exception:
        sender = self.source._instance
        return blame(
            self.network.top.path if sender is None else sender.path,
            self.network.kernel.agenda.time(),
            error,
            f"translating {sent!r:.80} from {self.source!r} to {target!r} raised {error!r}",
        )
