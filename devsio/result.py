"""What a run gives back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import attrs

from devsio.time.rational import Time

if TYPE_CHECKING:
    from devsio.observe import Series
    from devsio.realtime import Lateness


class Event(NamedTuple):
    """A message on a port of the top model."""

    time: Time
    port: str
    value: Any


@attrs.frozen(kw_only=True)
class Result:
    """A run so far.

    ``transitions`` counts each model once for each round in which it ran. By port path, ``unread``
    counts the messages that nobody took, and ``discarded`` those sent to a model that had
    returned. ``blocked`` says what each model with no timer set is waiting for.
    """

    time: Time
    seed: int
    transitions: int
    outputs: list[Event] = attrs.field(repr=lambda outputs: f"<{len(outputs)} events>")
    stopped: bool  # whether a model called ds.stop()
    unread: Mapping[str, int]
    discarded: Mapping[str, int]
    blocked: Mapping[str, str] = attrs.field(repr=lambda blocked: f"<{len(blocked)} models>")
    observed: Mapping[str, Series] = attrs.field(repr=lambda observed: repr(list(observed)))
    lateness: Lateness | None
    devices: Sequence[Any]  # the status of each
