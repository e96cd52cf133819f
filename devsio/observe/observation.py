"""Reads probes as a run goes on. It sets no timer, so the run cannot tell that it is there."""

from __future__ import annotations

import contextlib
import os
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from devsio.errors import ModelError, UsageError, suggest
from devsio.kernel.coordinator import Coordinator
from devsio.kernel.monitor import Monitor
from devsio.kernel.tasks import Instance, Task
from devsio.observe.files import claim
from devsio.observe.globs import matcher, may_match_under
from devsio.observe.observers import Observer, ObserverWarning
from devsio.observe.probes import read_probes, same, snapshot
from devsio.observe.series import Observed
from devsio.observe.tracks import Store, Track
from devsio.time.rational import ZERO


class _Watch:
    """One observer's view of one model."""

    __slots__ = ("instance", "schedule", "tracks")

    def __init__(self, schedule: _Schedule, instance: Instance) -> None:
        self.schedule = schedule
        self.instance = instance
        self.tracks: dict[str, Track | None] = {}  # by probe name; None if it is not wanted

    def track(self, name: str) -> Track | None:
        try:
            return self.tracks[name]
        except KeyError:
            schedule, path = self.schedule, f"{self.instance.path}.{name}"
            self.tracks[name] = schedule.store.track(path) if schedule.matches(path) else None
            return self.tracks[name]


class _Schedule:
    """One observer in one run."""

    def __init__(self, observer: Observer, store: Store) -> None:
        self.observer = observer
        self.store = store
        self.matches = matcher(observer.globs)
        self.changes_only = observer.when == "on_change"
        self.watches: dict[Instance, _Watch] = {}
        # When it next reads all its probes, or None.
        self.due: Any = observer.start
        if self.due is None and observer.when == "every":
            self.due = ZERO


class _Activity(Monitor):
    """Notes the models that ran or got mail, so that idle ones cost nothing."""

    def __init__(self) -> None:
        self.active: dict[Any, None] = {}

    def resuming(self, task: Task) -> None:
        self.active[task.instance] = None

    def delivered(self, mail: list[tuple[Any, Any]]) -> None:
        for source, _ in mail:
            for port in source._targets:
                self.active[port._instance] = None


class Observation:
    """The observers of one run."""

    def __init__(self, coordinator: Coordinator, schedules: list[_Schedule]) -> None:
        self._coordinator = coordinator
        self._kernel = kernel = coordinator.kernel
        self._schedules = schedules
        self._on_change = [schedule for schedule in schedules if schedule.changes_only]
        self._due = self._next_due()
        self._known: dict[str, Instance] = {}
        self._newest: Instance | None = None
        self._activity = _Activity()
        # Read at the present instant, which may yet go on: kept only if the run ends here.
        self._provisional: dict[Track, tuple[Any, Any]] = {}
        if self._on_change:
            self._activity.attach(kernel)
        if self._on_change or self._due is not None:
            kernel.watchers.append(self._instant_over)

    def series(self) -> Observed:
        """What has been observed so far, as if the run ended now."""
        kernel, now = self._kernel, self._kernel.agenda.time()
        self._follow_structure()
        settled = not (kernel.mail or kernel.agenda.soon)
        self._provisional = {}
        for schedule in self._schedules:
            watches: Iterable[_Watch] = ()
            if schedule.observer.when == "at_end":
                watches = schedule.watches.values()
            elif settled and schedule.due is None:
                watches = self._active(schedule)
            elif settled and schedule.due == now:
                watches = schedule.watches.values()
            for watch in watches:
                for track, value in self._read(watch, now):
                    if track.time is not now:
                        self._provisional[track] = (now, value)
        observed = Observed()
        # Where a probe is both streamed and kept, the result has the one that is kept.
        stores = dict.fromkeys(schedule.store for schedule in self._schedules)
        for store in sorted(stores, key=lambda store: store.file is None):
            for path, track in store.tracks.items():
                sample = self._provisional.get(track)
                if sample is not None or track.time is not None:
                    observed[path] = track.series(sample, now)
        return observed

    def _instant_over(self, following: Any) -> None:
        now = self._kernel.agenda.time()
        if self._provisional:
            self._provisional = {}
        self._follow_structure()
        if self._activity.active:
            for schedule in self._on_change:
                if schedule.due is None:
                    self._record(self._active(schedule), now)
            self._activity.active.clear()
        while self._due is not None and self._due < following:
            due = self._due
            at = now if due == now else due  # tracks tell a second reading by identity
            for schedule in self._schedules:
                if schedule.due is not None and (schedule.due is due or schedule.due == due):
                    self._record(schedule.watches.values(), at)
                    schedule.due = None if schedule.changes_only else due + schedule.observer.period
            self._due = self._next_due()

    def _next_due(self) -> Any:
        return min((it.due for it in self._schedules if it.due is not None), default=None)

    def _active(self, schedule: _Schedule) -> list[_Watch]:
        watches = schedule.watches
        return [watches[instance] for instance in self._activity.active if instance in watches]

    def _record(self, watches: Iterable[_Watch], time: Any) -> None:
        for watch in watches:
            for track, value in self._read(watch, time):
                if track.time is not time:
                    track.add(time, value)

    def _read(self, watch: _Watch, time: Any) -> list[tuple[Track, Any]]:
        samples = []
        changes_only = watch.schedule.changes_only
        values = read_probes(self._coordinator, watch.instance, time, watch.track)
        for name, value in values.items():
            track = watch.tracks[name]
            assert track is not None
            if not (changes_only and track.is_live and same(track.value, value)):
                samples.append((track, snapshot(value)))
        return samples

    def _follow_structure(self) -> None:
        """Notice models that came or went. New ones are always last in ``kernel.instances``."""
        instances, known = self._kernel.instances, self._known
        newest = next(reversed(instances.values()), None)
        if newest is self._newest and len(instances) == len(known):
            return
        self._newest = newest
        added = []
        for path, instance in reversed(instances.items()):
            if known.get(path) is instance:
                break
            added.append(instance)
        if len(known) + len(added) != len(instances):
            for path in [path for path, old in known.items() if instances.get(path) is not old]:
                self._forget(known.pop(path))
        for instance in reversed(added):
            known[instance.path] = instance
            for schedule in self._schedules:
                if any(may_match_under(glob, instance.path) for glob in schedule.observer.globs):
                    schedule.watches[instance] = _Watch(schedule, instance)
                    if schedule.changes_only:
                        self._activity.active[instance] = None

    def _forget(self, instance: Instance) -> None:
        for schedule in self._schedules:
            if (watch := schedule.watches.pop(instance, None)) is not None:
                for track in filter(None, watch.tracks.values()):
                    track.ended = self._kernel.agenda.time()

    def _keep_last_samples(self) -> None:
        for track, (time, value) in self._provisional.items():
            track.add(time, value)

    def _report_unmatched(self) -> None:
        found = {path for schedule in self._schedules for path in schedule.store.tracks}
        globs = dict.fromkeys(glob for it in self._schedules for glob in it.observer.globs)
        unmatched = [g for g in globs if g not in found and not any(map(matcher([g]), found))]
        if not unmatched:
            return
        paths = sorted(found)
        for path, instance in self._kernel.instances.items():
            names: list[str] = []
            with contextlib.suppress(ModelError):  # only names are wanted, and for a hint
                read_probes(self._coordinator, instance, wanted=names.append)
            paths += [f"{path}.{name}" for name in names]
        for glob in unmatched:
            if any(map(matcher([glob]), paths)):
                problem = "was never read: the run ended before the observer's next sample."
            elif any(map(matcher([glob + ".*"]), paths)):
                problem = f"is a model, not a probe. Write {glob + '.*'!r} for all its probes."
            elif paths:
                problem = f"matches no probe. {suggest(glob, paths)}"
            else:
                problem = "matches no probe: no model calls ds.probe() or defines observe()."
            warnings.warn(f"{glob!r} {problem}", ObserverWarning, stacklevel=1)


@contextlib.contextmanager
def open_observation(coordinator: Coordinator, observers: Any) -> Iterator[Observation]:
    """Attach ``observers`` to a run whose models have not started yet."""
    single = isinstance(observers, str) or not isinstance(observers, Iterable)
    listed = [observers] if single else list(observers)
    for observer in listed:
        if not isinstance(observer, Observer):
            path = observer if isinstance(observer, str) else "shop.till.queue"
            raise UsageError(
                f"observe takes observers, not {observer!r:.80}: write "
                f"observe=[ds.on_change({path!r})], or use ds.every or ds.at_end"
            )
    with contextlib.ExitStack() as stack:
        stores: dict[str | None, Store] = {}
        schedules = []
        for observer in listed:
            key = None if observer.to is None else os.path.realpath(observer.to)
            if key not in stores:
                if observer.to is not None:
                    claim(observer.to, coordinator.kernel.services)
                stores[key] = store = Store(observer.to)
                stack.callback(lambda it=store: it.close(coordinator.kernel.agenda.time()))  # type: ignore[misc]
            schedules.append(_Schedule(observer, stores[key]))
        observation = Observation(coordinator, schedules)
        stack.callback(observation._keep_last_samples)
        yield observation
        observation._report_unmatched()
