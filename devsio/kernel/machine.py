"""Runs a ``ds.Atomic``: a task that calls the textbook functions instead of a coroutine."""

from __future__ import annotations

from math import inf
from typing import Any

from devsio.errors import UsageError, suggest
from devsio.kernel.ports import In, Out
from devsio.kernel.signals import COMPUTING, EXPIRED, STEPPING, WAITING
from devsio.kernel.tasks import Instance, Task
from devsio.model.ports import port_names
from devsio.time.rational import ZERO

_STARTING, _RESTING, _IMMINENT, _OUTPUT_SENT = 0, 1, 2, 3


class Machine(Task):
    """Holds the state of a textbook model, and is always first in line on all its ports."""

    __slots__ = ("bag", "last", "model", "model_state", "phase")

    def __init__(self, instance: Instance, coro: Any, context: Any) -> None:
        Task.__init__(self, instance, coro, context)
        self.state = STEPPING
        self.phase = _STARTING
        self.model: Any = instance.node.model
        self.model_state: Any = None
        self.last: Any = None  # the time of the last transition
        self.bag: dict[str, list[Any]] | None = None
        self._listen()

    def _listen(self) -> None:
        for port in self.instance.ports.values():
            if type(port) is In:
                mailbox: In[Any] = port
                mailbox._enlist(self)

    def expire(self) -> None:
        self.phase = _IMMINENT
        self.state = STEPPING
        self.core.ready.append(self)

    def offer(self, port: Any) -> None:
        mailbox: In[Any] = port
        if self.bag is None:
            self.bag = {}
            self.transition()
        self.bag[mailbox.name] = mailbox._take_all()

    def transition(self) -> None:
        self.state = STEPPING
        self.core.ready.append(self)

    def step(self) -> None:
        self.state = COMPUTING
        model, state = self.model, self.model_state
        if self.phase == _IMMINENT:
            self._send(model.output(state))
            self.phase = _OUTPUT_SENT
            self.state = EXPIRED
            self.core.expired.append(self)
            return

        now = self.core.agenda.time()
        bag, self.bag = self.bag, None
        if self.phase == _OUTPUT_SENT:
            state = model.internal(state) if bag is None else model.confluent(state, bag)
        elif self.phase == _RESTING:
            if self.bucket is not None:
                self.core.agenda.cancel(self)
            state = model.external(state, ZERO if now is self.last else now - self.last, bag)
        else:
            state = model.initial()
        self.model_state = state
        self.last = now
        self.phase = _RESTING

        self.delay = delay = model.time_advance(state)
        if delay is None:
            raise UsageError("time_advance returned None. Return a duration, or math.inf")
        if (type(delay) is not float or delay != inf) and not self.core.agenda.after(delay, self):
            self.core.schedule(delay, self)
        self.state = WAITING

    def _send(self, outputs: Any) -> None:
        if outputs is None:
            return
        for pair in outputs.items() if isinstance(outputs, dict) else outputs:
            if not (isinstance(pair, (tuple, list)) and len(pair) == 2):
                raise UsageError(
                    f"output gives (port name, value) pairs, not {pair!r:.80}: "
                    "write return [('done', job)]"
                )
            port = self.instance.ports.get(pair[0])
            if type(port) is not Out:
                hint = suggest(pair[0], port_names(self.model, "out"))
                raise UsageError(f"output names {pair[0]!r}, which is not in `outputs`. {hint}")
            self.core.mail.append((port, pair[1]))
