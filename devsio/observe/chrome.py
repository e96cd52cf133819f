"""Traces in the Trace Event Format, for Perfetto and chrome://tracing."""

from __future__ import annotations

from typing import Any

from devsio.observe.csv_text import pairs_as_text
from devsio.observe.files import FilePath, LineFile, ending_of
from devsio.observe.json_lines import VERSION, dumps
from devsio.tracing import Transition


class ChromeTrace:
    """A track for each model, with a slice for each state and a mark for each message or log.

    The file is the format's bare array, which viewers open even without its closing bracket.
    """

    def __init__(self, path: FilePath, model: str, seed: int) -> None:
        self._file = LineFile(path)
        about = {"name": model, "format": "devsio-chrome", "version": VERSION, "seed": seed}
        self._file.write("[" + dumps({"ph": "M", "pid": 1, "name": "process_name", "args": about}))
        self._tracks: dict[str, int] = {}
        self._slices: dict[int, dict[str, Any]] = {}  # still open, by track

    def __call__(self, transition: Transition) -> None:
        track, now = self._track(transition.path), _microseconds(transition.time)
        on_top = transition.kind in ("input", "output")
        if not on_top:
            self._end_slice(track, now)
        mark = {"ph": "i", "s": "t", "tid": track, "ts": now}
        for category, messages in (("in", transition.inputs), ("out", transition.outputs)):
            for port, message in messages:
                details = {"message": pairs_as_text([(port, message)])}
                self._write(
                    {**mark, "cat": category, "name": f"{category} {port}", "args": details}
                )
        for text in transition.logs:
            self._write({**mark, "cat": "log", "name": text})
        if not on_top and transition.state != "done":
            self._slices[track] = _slice(transition, track, now)

    def close(self, end: Any, failure: BaseException | None) -> None:
        try:
            for track in list(self._slices):
                self._end_slice(track, _microseconds(end))
            self._write({"ph": "i", "s": "g", "ts": _microseconds(end), "name": ending_of(failure)})
            self._file.write("]\n")
        finally:
            self._file.close()

    def _track(self, path: str) -> int:
        if path not in self._tracks:
            track = self._tracks[path] = len(self._tracks) + 2  # 1 would be the main thread
            self._write({"ph": "M", "tid": track, "name": "thread_name", "args": {"name": path}})
        return self._tracks[path]

    def _end_slice(self, track: int, now: float) -> None:
        if (event := self._slices.pop(track, None)) is not None:
            self._write({**event, "dur": round(now - event["ts"], 3)})

    def _write(self, event: dict[str, Any]) -> None:
        self._file.write(",\n" + dumps({"pid": 1, **event}))


def _slice(transition: Transition, track: int, now: float) -> dict[str, Any]:
    details = {"time": str(transition.time), "round": transition.round, "state": transition.state}
    name = transition.state
    if transition.line:
        details["at"] = f"{transition.file}:{transition.line}"
        # Viewers colour and total slices by name, so the name leaves the duration out.
        name = "sleeps" if name.startswith("sleeps") else name.partition(", at most")[0]
    return {
        "ph": "X",
        "tid": track,
        "ts": now,
        "cat": transition.kind,
        "name": name,
        "args": details,
    }


def _microseconds(time: Any) -> float:
    return round(float(time) * 1e6, 3)  # viewers count nanoseconds
