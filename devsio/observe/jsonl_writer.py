"""Writes a trace as JSON Lines. This is a hot path, so the lines are put together directly."""

from __future__ import annotations

from json.encoder import encode_basestring_ascii as quoted
from typing import Any

from devsio.observe.files import BATCH, FilePath, LineFile, ending_of
from devsio.observe.json_lines import dumps, header_line, value_as_json
from devsio.time.rational import Time
from devsio.tracing import Lane, LaneWriter

_SAFE_INTEGER = 10**18  # `encode` deals with those too long to print
_LEAST_SAFE_INTEGER = -_SAFE_INTEGER


class JsonLinesTrace(LaneWriter):
    __slots__ = ("_file", "_files", "_lines", "_places", "_scale", "_time", "_time_text")

    def __init__(self, path: FilePath, model: str, seed: int) -> None:
        self._file = LineFile(path)
        self._file.write(header_line("trace", model=model, seed=seed))
        self._lines = self._file.lines
        self._files: dict[str, str] = {}  # the source file last given for each model
        self._time: Any = None
        self._time_text = ""
        self._scale: Any = None  # the denominator of the latest time
        self._places = 0  # its zeros, if it is a power of ten

    def write_round(self, time: Any, round: int, lanes: list[Lane]) -> None:
        if time is not self._time:
            self._time_text = self._as_text(time)
            self._time = time
        for lane in lanes:
            if lane.memo is None:
                lane.memo = quoted(lane.path)
            rest = ""
            if lane.inputs is not None:
                rest = f',"inputs":[{_pairs(lane.inputs)}]'
            if lane.outputs is not None:
                rest = f'{rest},"outputs":[{_pairs(lane.outputs)}]'
            if lane.logs is not None:
                rest = f'{rest},"logs":{dumps(lane.logs)}'
            if lane.line:
                if self._files.get(lane.path) != lane.file:
                    self._files[lane.path] = lane.file
                    rest = f'{rest},"file":{quoted(lane.file)}'
                rest = f'{rest},"line":{lane.line}'
            self._lines.append(
                f'{{"time":"{self._time_text}","round":{round},"path":{lane.memo},'
                f'"kind":"{lane.kind}","state":{quoted(lane.state)}{rest}}}\n'
            )
        if len(self._lines) >= BATCH:
            self._file.flush()

    def close(self, end: Any, failure: BaseException | None) -> None:
        closing = {"end": str(end), "ending": ending_of(failure)}
        if closing["ending"] == "failed":
            closing["error"] = f"{type(failure).__name__}: {failure}"
        self._file.lines.append(dumps(closing) + "\n")
        self._file.close()

    def _as_text(self, time: Any) -> str:
        """``str(time)``, without a division while ticks are a power of ten."""
        if type(time) is not Time:
            return quoted(str(time))[1:-1]
        exact = time
        if exact._den != self._scale:
            self._scale = exact._den
            places = len(str(exact._den)) - 1 if exact._den.bit_length() < 300 else 0
            self._places = places if exact._den == 10**places else 0
        if not self._places:
            return str(time)
        digits = str(exact._num).zfill(self._places + 1)
        point = len(digits) - self._places
        return f"{digits[:point]}.{digits[point:]}".rstrip("0").rstrip(".")


def _pairs(messages: list[tuple[str, Any]]) -> str:
    if len(messages) != 1:
        return ",".join([_pairs([pair]) for pair in messages])
    port, value = messages[0]
    if type(value) is int and _LEAST_SAFE_INTEGER < value < _SAFE_INTEGER:
        return f"[{quoted(port)},{value}]"
    return f"[{quoted(port)},{quoted(value) if type(value) is str else value_as_json(value)}]"
