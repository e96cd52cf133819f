"""Errors that guess what a model's author meant, and show the right call."""

from __future__ import annotations

import sys
from typing import Any

from devsio.errors import DevsioError, ModelError, UsageError, ZenoError
from devsio.kernel import signals
from devsio.time.formatting import shortened

_CALLS = {
    signals.SLEEPING: "ds.sleep(...)",
    signals.RECEIVING: "port.receive()",
    signals.RECEIVING_ALL: "port.receive_all()",
    signals.WAITING: "ds.wait(...)",
}
_SEVERAL = "(To race waits, pass them uncalled: ds.first(jobs.receive, lambda: ds.sleep(5)).)"
_OTHER_LOOP = (
    "Write `await ds.sleep(d)` to wait, `with ds.move_on_after(d):` for a timeout and "
    "`async with ds.open_nursery():` for tasks. For real I/O, put trio code inside "
    "`async with ds.outside():`"
)


def forgotten_await(task: Any) -> UsageError:
    if task.state in (signals.UNAWAITED, signals.PARKED):
        return UsageError(
            "a call that waits was not awaited. Write `await port.receive()`, "
            f"`async with resource.request():` and so on. {_SEVERAL}"
        )
    call = _CALLS.get(task.state, "the call")
    return UsageError(f"{call} was called but not awaited. Write `await {call}`. {_SEVERAL}")


def awaited_twice() -> UsageError:
    return UsageError(
        "the result of one ds.sleep(...) was awaited twice, so the model never woke again. "
        "Call ds.sleep anew for each `await`"
    )


def not_in_a_model(call: str, in_a_run: bool, inside_outside: bool) -> UsageError:
    if inside_outside:
        return UsageError(
            f"{call} does not work inside ds.outside(), where trio is in charge. "
            "Use trio's own call there, or leave the block first"
        )
    if in_a_run:
        return UsageError(f"{call} works only in a model's own code, not in a probe or translation")
    return UsageError(
        f"{call} works only inside a running model. Call it from an @ds.atomic function, "
        "and start that with ds.run(model()). After a run, the clock is result.time"
    )


def foreign_wait(signal: object) -> UsageError:
    if signal is signals.SUSPENDED:
        return UsageError(
            f"a trio cancel scope or nursery cannot hold a devsio wait. {_OTHER_LOOP}"
        )
    library = "asyncio" if signal is None or hasattr(signal, "add_done_callback") else "trio"
    return UsageError(
        f"a model cannot await {library}: it would not follow simulated time. {_OTHER_LOOP}"
    )


def model_error(task: Any, error: BaseException) -> BaseException:
    """What ends the run when ``error`` escapes from ``task``."""
    leaf = error
    while isinstance(leaf, BaseExceptionGroup):
        interrupts = leaf.subgroup((KeyboardInterrupt, SystemExit))
        leaf = (interrupts or leaf).exceptions[0]
    if isinstance(leaf, KeyboardInterrupt | SystemExit):
        return leaf
    if isinstance(leaf, ZenoError) and not leaf.paths:  # the model found its own pile-up
        path = task.instance.path
        zeno = ZenoError(f"{path}: {leaf}", (path,), leaf.time)
        return zeno.with_traceback(leaf.__traceback__)
    return blame(task.instance.path, task.core.agenda.time(), error, _summary(leaf, task))


def blame(path: str, time: Any, error: BaseException, summary: str) -> ModelError:
    failure = ModelError(f"{path} failed at t={shortened(time)}: {summary}", path, time)
    failure.__cause__ = error
    return failure


def _summary(error: BaseException, task: Any) -> str:
    try:
        text = str(error)
    except Exception:  # a faulty __str__ must not hide the error
        text = ""
    if isinstance(error, DevsioError):
        return text
    summary = f"{type(error).__name__}: {text}" if text else type(error).__name__
    if isinstance(error, TypeError) and "NoneType" in text and "await" in text:
        return f"{summary}. Sending never waits: write `out.send(value)`, without `await`"
    if isinstance(error, RuntimeError) and "event loop" in text and "asyncio" in sys.modules:
        return f"{summary}. A model cannot await asyncio. {_OTHER_LOOP}"
    if isinstance(error, AttributeError) and "'In' object has no attribute 'send'" in text.replace(
        "devsio.kernel.ports.", ""
    ):
        return f"{summary}. To send on this port, annotate it ds.Out"
    if "NoneType" in text and getattr(task, "model_state", 0) is None:
        return f"{summary}. The state is None: does each transition end with `return state`?"
    if signals.SLEEPING <= task.state <= signals.PARKED or task.state == signals.UNAWAITED:
        return f"{summary}. Before that, {forgotten_await(task)}"
    return summary
