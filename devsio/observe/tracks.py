"""Where samples go during a run: into lists, or through running statistics into a file."""

from __future__ import annotations

from typing import Any

from devsio.observe.moments import Moments
from devsio.observe.series import Series, StreamedSeries
from devsio.observe.series_files import SeriesWriter, open_series_file


class Track:
    """The samples of one probe."""

    __slots__ = ("ended", "moments", "path", "store", "time", "times", "value", "values")

    def __init__(self, store: Store, path: str) -> None:
        self.store = store
        self.path = path
        self.time: Any = None  # of the latest sample
        self.value: Any = None
        self.ended: Any = None  # when its model was removed
        self.times: list[Any] = []
        self.values: list[Any] = []
        self.moments = Moments()

    @property
    def is_live(self) -> bool:
        return self.time is not None and self.ended is None

    def add(self, time: Any, value: Any) -> None:
        if self.ended is not None:
            gap, self.ended = self._gap_before(time), None
            for sample in gap:
                self.add(*sample)
        self.time, self.value = time, value
        writer = self.store.writer
        if writer is None:
            self.times.append(time)
            self.values.append(value)
        else:
            self.moments.add(time, value)
            writer.write(time, self.path, value)

    def series(self, sample: tuple[Any, Any] | None, now: Any) -> Series:
        """The samples so far, and then ``sample``, which is not kept."""
        tail = [] if sample is None else [*self._gap_before(now), sample]
        end = now if tail or self.ended is None else self.ended
        if self.store.file is None:
            return Series._of(self.path, self.times, self.values, tail, end)
        return StreamedSeries(self.path, self.store.file, self.moments, tail, end)

    def _gap_before(self, time: Any) -> list[tuple[Any, Any]]:
        """Marks the time between a model's removal and the coming of another of its name."""
        missing = self.ended is not None and self.time is not None and self.ended < time
        return [(self.ended, None)] if missing else []


class Store:
    """The tracks kept in memory, or those that go to one file."""

    def __init__(self, file: str | None) -> None:
        self.file = file
        self.writer: SeriesWriter | None = None if file is None else open_series_file(file)
        self.tracks: dict[str, Track] = {}

    def track(self, path: str) -> Track:
        if path not in self.tracks:
            self.tracks[path] = Track(self, path)
        return self.tracks[path]

    def close(self, end: Any) -> None:
        if self.writer is not None:
            ended = {path: it.ended for path, it in self.tracks.items() if it.ended is not None}
            self.writer.close(end, ended)
