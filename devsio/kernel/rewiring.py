"""Changes a running network between rounds, touching only the routes that a change reaches."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, Any

from devsio.errors import CouplingError
from devsio.kernel.network import Routes
from devsio.kernel.ports import In, Out
from devsio.model.coupled import OWN, End, Translate
from devsio.model.flatten import Node, Router, leads_back, unfold
from devsio.model.ports import Model

if TYPE_CHECKING:
    from devsio.kernel.coordinator import Coordinator


class Links:
    """A copy of one coupled model's couplings, indexed both ways."""

    def __init__(self, links: dict[End, dict[End, Translate | None]]) -> None:
        self.targets: dict[End, dict[End, Translate | None]] = {}
        self.sources: dict[End, dict[End, None]] = {}
        for source, targets in links.items():
            for target, translate in targets.items():
                self.add(source, target, translate)

    def add(self, source: End, target: End, translate: Translate | None) -> None:
        self.targets.setdefault(source, {})[target] = translate
        self.sources.setdefault(target, {})[source] = None

    def remove(self, source: End, target: End) -> None:
        del self.targets[source][target], self.sources[target][source]
        if not self.targets[source]:
            del self.targets[source]
        if not self.sources[target]:
            del self.sources[target]

    def touching(self, name: str, model: Model) -> list[tuple[End, End]]:
        """The couplings from and to a component."""
        ends = [(name, port) for port in model._port_specs()]
        return [(end, target) for end in ends for target in self.targets.get(end, ())] + [
            (source, end) for end in ends for source in self.sources.get(end, ())
        ]


class Rewiring:
    """One run's changes of structure. The blueprints stay as they are."""

    def __init__(self, coordinator: Coordinator) -> None:
        self._coordinator = coordinator
        self._kernel = coordinator.kernel
        self._network = coordinator.network
        self._queued: list[tuple[Node, Callable[[], Awaitable[None]]]] = []
        self._notes: dict[Node, dict[Any, Any]] = {}
        self._newcomers: dict[Node, None] = {}
        self._new_links: list[tuple[Node, End, End]] = []
        self._settled_mail = 0

    def notes(self, node: Node) -> dict[Any, Any]:
        """Storage that lasts as long as the coupled model ``node``."""
        return self._notes.setdefault(node, {})

    def queue(self, node: Node, change: Callable[[], Awaitable[None]]) -> None:
        if not self._queued:
            self._kernel.between_rounds(self._apply)
        self._queued.append((node, change))

    async def add(self, node: Node, name: str, model: Model) -> None:
        assert node.children is not None
        node.children[name] = child = Node(model, name, node)
        self._newcomers[child] = None

    async def remove(self, node: Node, name: str) -> None:
        assert node.children is not None
        child = node.children[name]
        if child in self._newcomers:
            del self._newcomers[child]
        else:
            await self._end(child)
        for source, target in self._links(node).touching(name, child.model):
            await self.disconnect(node, source, target)
        del node.children[name]

    async def connect(self, node: Node, source: End, target: End, translate: Any) -> None:
        self._links(node).add(source, target, translate)
        self._mark_stale(node, source)
        self._new_links.append((node, source, target))

    async def disconnect(self, node: Node, source: End, target: End) -> None:
        self._links(node).remove(source, target)
        self._mark_stale(node, source)

    async def _apply(self) -> None:
        queued, self._queued = self._queued, []
        self._settled_mail = 0
        self._settle_mail()
        for node, change in queued:
            if node in self._notes:  # or it has been removed itself
                await change()
        newcomers = [node for node in self._newcomers if node.parent in self._notes]
        self._newcomers = {}
        atomics = [atomic for node in newcomers for atomic in unfold(node)]
        self._refuse_loops()
        if atomics:
            await self._coordinator.start(self._network.populate(atomics))

    def _refuse_loops(self) -> None:
        links, self._new_links = self._new_links, []
        for node, source, target in links:
            if target in node.links.get(source, ()) and leads_back(node, source, target):
                raise CouplingError(
                    f"a new coupling in {node.path} closes a loop of pass-through ports, which a "
                    "message would never leave. Put an atomic model in it"
                )

    async def _end(self, root: Node) -> None:
        kernel = self._kernel
        nodes = [root]
        for node in nodes:
            nodes += (node.children or {}).values()
        instances = [node.instance for node in nodes if node.instance is not None]
        monitor, kernel.monitor = kernel.monitor, None  # cleaning up is no transition
        errors = await self._coordinator.end_models(instances)
        kernel.monitor = monitor
        self._settle_mail()
        bound_for = {port for source, _ in kernel.mail for port in source._targets}
        for node in nodes:
            self._notes.pop(node, None)
        for instance in instances:
            del kernel.instances[instance.path]
            for port in instance.ports.values():
                if type(port) is In:
                    port._retire(instance.task)
                    if port._unread or port._discarded or port in bound_for:
                        self._network.removed_ports.append(port)
        if errors:
            raise errors[0]

    def _settle_mail(self) -> None:
        """Pin the messages under way to the routes that they were sent on."""
        mail = self._kernel.mail
        for index in range(self._settled_mail, len(mail)):
            source, message = mail[index]
            if type(source._routes) is _Stale:
                self._network.route(source, Router())
            pinned: Out[Any] = Out(self._kernel, source._instance, source.name)
            pinned._targets, pinned._routes = source._targets, source._routes
            mail[index] = pinned, message
        self._settled_mail = len(mail)

    def _links(self, node: Node) -> Links:
        notes = self.notes(node)
        if Links not in notes:
            notes[Links] = Links(node.links)
            node.links = notes[Links].targets
        return notes[Links]  # type: ignore[no-any-return]

    def _mark_stale(self, node: Node, source: End) -> None:
        """Have every port whose messages pass ``source`` find its routes again when next used."""
        pending, seen = [(node, source)], set()
        while pending:
            node, (name, port) = pending.pop()
            assert node.children is not None
            if name == OWN:
                upstream, end = node.parent, (node.name, port)
            else:
                upstream, end = node.children[name], (OWN, port)
            if upstream is None or upstream.children is None:
                if upstream is None or upstream.instance is not None:  # or it is yet to start
                    ports = self._network.sources if upstream is None else upstream.instance.ports
                    ports[port]._routes = _Stale(self._network, ports[port])
                continue
            for earlier in self._links(upstream).sources.get(end, ()):
                if (upstream, earlier) not in seen:
                    seen.add((upstream, earlier))
                    pending.append((upstream, earlier))


class _Stale:
    """Stands for a port's routes until its next message, so that a change costs no fan-out."""

    def __init__(self, network: Any, source: Out[Any]) -> None:
        self._network, self._source = network, source

    def deliver(self, message: Any, awaited: list[In[Any]]) -> None:
        source = self._source
        routes = self._network.route(source, Router())
        Routes(self._network, source, routes).deliver(message, awaited)
