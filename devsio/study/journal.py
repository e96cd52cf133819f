"""A study's file: a line of settings, then a line for each run as it finishes."""

from __future__ import annotations

import json
import os
import sys
import time
from collections.abc import Iterator
from typing import Any, BinaryIO

from devsio.study.fingerprint import fingerprint
from devsio.study.plan import Job, Outcome, Plan, StudyError, label, run_seed
from devsio.values import EncodingError, Opaque, encode

FORMAT = "devsio-study"
VERSION = 1
MAX_RUNS = 10_000_000
MAX_LINE = 64 * 2**20
_OPENING = json.dumps({"format": FORMAT})[:-1].encode()
_SYNC_SECONDS = 1.0
_ANEW = "To start afresh, delete the file or save to another"


class Reader:
    """Reads a study's file. A last line without its end was cut by a crash, and is skipped."""

    def __init__(self, file: BinaryIO, path: str) -> None:
        self._file, self.path = file, path
        self._number = 0
        self.intact = 0  # bytes
        self.codes: list[Any] = []  # the digests of code under which it may be resumed
        opening = file.read(len(_OPENING))
        if not _OPENING.startswith(opening):
            raise StudyError(f"{path} is not a devsio study, and is left as it is")
        file.seek(0)
        self.settings = self._next()
        match self.settings:
            case None:
                pass
            case {"version": version} if version != VERSION:
                raise StudyError(
                    f"{path} is a study of version {version!r:.20}, but this devsio reads "
                    f"version {VERSION}. Upgrade devsio"
                )
            case {
                "model": str(),
                "seed": int(),
                "scenarios": [_, *_] as listed,
                "code": dict(),
            } if (
                all(isinstance(scenario, dict) for scenario in listed)
                and {"version", "until", "warmup", "parameters", "options"} <= self.settings.keys()
            ):
                self.codes.append(self.settings["code"])
            case _:
                raise self.damaged()

    def runs(self) -> Iterator[tuple[Job, Outcome]]:
        scenarios = len(self.settings["scenarios"])
        while (line := self._next()) is not None:
            match line:
                case {"code": dict(code)}:
                    self.codes.append(code)
                    continue
                case {"measures": dict(measures)}:
                    outcome = Outcome(measures)
                case {"error": str(error), "traceback": str(traceback)} if error:
                    outcome = Outcome({}, error, traceback)
                case _:
                    raise self.damaged()
            match line:
                case {"scenario": int(scenario), "replication": int(replication)} if (
                    0 <= scenario < scenarios and 0 <= replication < MAX_RUNS
                ):
                    yield (scenario, replication), outcome
                case _:
                    raise self.damaged()

    def damaged(self) -> StudyError:
        advice = _ANEW if self._number == 1 else "Delete that line, and its run will be made again"
        return StudyError(f"line {self._number} of {self.path} is damaged. {advice}")

    def _next(self) -> Any:
        line = self._file.readline(MAX_LINE)
        self._number += 1
        if len(line) < MAX_LINE and not line.endswith(b"\n"):
            return None
        self.intact += len(line)
        try:
            data = json.loads(line)
        except (ValueError, RecursionError):
            data = None
        if not isinstance(data, dict):
            raise self.damaged()
        return data


def open_file(path: str, mode: str) -> BinaryIO:
    try:
        return open(path, mode)  # type: ignore[return-value]
    except OSError as error:
        raise StudyError(f"cannot open the study {path}: {error.strerror}") from error


class Journal:
    """The file of a study in progress. Use ``reader``, then ``begin``, ``write`` and ``close``."""

    def __init__(self, path: str) -> None:
        if os.path.exists(path) and not os.path.isfile(path):
            raise StudyError(f"cannot save to {path}: it is not a file")
        self._file = open_file(path, "a+b")
        self._path = path
        self._plan: Plan | None = None
        self._synced = time.monotonic()
        try:
            self._lock()
            self._file.seek(0)
            self.reader = Reader(self._file, path)
        except BaseException:
            self._file.close()
            raise

    def begin(self, plan: Plan, check_code: bool) -> None:
        """Refuse a plan that differs from the file's. Its runs must have been read by now."""
        settings, saved = _settings(plan), self.reader.settings
        if saved is not None:
            self._compare(settings, saved, check_code)
        os.ftruncate(self._file.fileno(), self.reader.intact)
        if saved is None:
            self._append([settings])
        self._plan, self._code = plan, settings["code"]

    def write(self, finished: list[tuple[Job, Outcome]]) -> None:
        if self._plan is None:  # saving failed, and that has been reported
            return
        lines = []
        for (scenario, replication), (measures, error, traceback) in finished:
            seed = run_seed(self._plan.seed, replication)
            what = {"error": error, "traceback": traceback} if error else {"measures": measures}
            lines.append({"scenario": scenario, "replication": replication, "seed": seed, **what})
        self._append(lines)

    def close(self) -> None:
        with self._file:
            if self._plan is not None:
                # Runs made in this process may have changed data that their code uses, such as a
                # counter. That is no change of settings, and must not stop a notebook resuming.
                if (code := _code(self._plan)) != self._code:
                    self._append([{"code": code}])
                os.fsync(self._file.fileno())

    def _append(self, lines: list[dict[str, Any]]) -> None:
        texts = [json.dumps(line).encode() + b"\n" for line in lines]
        if any(len(text) >= MAX_LINE for text in texts):
            raise StudyError(f"a line of {self._path} would be over {MAX_LINE >> 20} MiB")
        try:
            unwritten = b"".join(texts)
            while unwritten:  # past the buffer, which would try a failed write again on closing
                unwritten = unwritten[os.write(self._file.fileno(), unwritten) :]
            if time.monotonic() > self._synced + _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            self._plan = None  # nothing may follow a line that is half written
            raise StudyError(f"cannot save to {self._path}: {error.strerror}") from error

    def _lock(self) -> None:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                raise StudyError(f"{self._path} is in use by a study that is running") from None
            except OSError:
                pass  # this file system has no locks

    def _compare(self, now: dict[str, Any], saved: dict[str, Any], check_code: bool) -> None:
        refusal = f"cannot resume {self._path}:"
        for name in ("model", "seed", "until", "warmup", "scenarios"):
            if now[name] != saved[name]:
                raise StudyError(
                    f"{refusal} it was made with {name} {saved[name]!s:.200}, "
                    f"not {now[name]!s:.200}. {_ANEW}"
                )
        for name, what in ("parameters", "parameters"), ("options", "inputs, observers or options"):
            if now[name] != saved[name]:
                raise StudyError(f"{refusal} it was made with other {what}. {_ANEW}")
        if check_code and now["code"] not in self.reader.codes:
            changed = next(
                (part for part, code in now["code"].items() if code != saved["code"].get(part)),
                "model",
            )
            what = f"the {changed}'s code or data has"
            if changed == "python":
                what = "the version of Python, by which code is compared, has"
            raise StudyError(
                f"{refusal} {what} changed. {_ANEW}. If the change cannot affect the results, "
                "pass check_code=False (--no-check-code)"
            )


def _settings(plan: Plan) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": VERSION,
        "model": plan.name,
        "seed": plan.seed,
        "until": None if plan.until is None else str(plan.until),
        "warmup": str(plan.warmup),
        "scenarios": [
            {name: _readable(value) for name, value in scenario.items()}
            for scenario in plan.scenarios
        ],
        "parameters": fingerprint(plan.scenarios, code=False),
        "options": fingerprint(plan.options, code=False),
        "code": _code(plan),
    }


def _code(plan: Plan) -> dict[str, str]:
    return {
        "python": "{}.{}".format(*sys.version_info),
        "model": fingerprint([plan.model, plan.scenarios, plan.options]),
        "measure": fingerprint(plan.measure),
    }


def _readable(value: Any) -> Any:
    try:
        return encode(value)
    except EncodingError:
        text = label(value)
        return encode(Opaque(type(value).__name__ if " at 0x" in text else text))
