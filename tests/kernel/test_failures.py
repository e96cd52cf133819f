"""A model's exceptions, and beginners' mistakes."""

import asyncio
import math
import pickle
import time
import traceback

import pytest
import trio

import devsio as ds
from tests.kernel.helpers import at, chain, echo, failure, ticker, together


def test_an_exception_ends_the_run_after_every_finally_block():
    events, boom = [], ValueError("boom")

    @ds.atomic
    async def faulty():
        await ds.sleep(6)
        raise boom

    @ds.atomic
    async def bystander(delay):
        try:
            await ds.sleep(delay)
            events.append("ran")
        finally:
            events.append(ds.now())

    with pytest.raises(
        ds.ModelError, match=r"top.faulty failed at t=6: ValueError: boom"
    ) as caught:
        ds.run(together(faulty(), bystander(6), bystander(7)))
    assert (caught.value.path, caught.value.time, caught.value.__cause__) == ("top.faulty", 6, boom)
    assert events == [6, 6]
    assert traceback.extract_tb(boom.__traceback__)[-1].line == "raise boom"
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (str(copy), copy.path, copy.time) == (str(caught.value), "top.faulty", 6)


def test_a_failure_at_the_start_ends_models_that_never_ran():
    @ds.atomic
    async def faulty():
        raise KeyError

    with pytest.raises(ds.ModelError, match="t=0"):
        ds.run(together(faulty(), ticker(1), ds.Atomic()))


def test_a_failure_in_cleanup_is_reported_but_hides_nothing():
    @ds.atomic
    async def messy(fails_at):
        try:
            await ds.sleep(fails_at)
        finally:
            raise OSError(fails_at)

    with pytest.raises(ds.ModelError, match="OSError: 9"):
        ds.run(messy(9), until=1)
    with pytest.raises(ds.ModelError, match="OSError: 2") as caught:
        ds.run(together(messy(9), messy(2)))
    assert "OSError: 9" in caught.value.__notes__[0]


@pytest.mark.parametrize("delay", [-2, -1e-300, math.nan, -math.inf, "-1s", "soon", None, True])
def test_a_bad_delay_is_an_error_of_the_model(delay):
    async def late():
        await ds.sleep(12)
        await ds.sleep(delay)

    error = failure(late)
    assert (error.path, error.time, type(error.__cause__)) == ("late", 12, ds.TimeError)


async def forgets_sleep():
    while True:
        ds.sleep(1)


async def forgets_last_sleep():
    ds.sleep(1)


async def forgets_receive(inp: ds.In):
    inp.receive()
    await ds.sleep(1)


async def forgets_receive_of_waiting_message(inp: ds.In):
    await ds.sleep(1)
    inp.receive()


async def uses_what_was_not_awaited(inp: ds.In):
    inp.receive() + 1


async def awaits_send(out: ds.Out):
    await out.send(1)


async def awaits_port(inp: ds.In):
    await inp


async def loops_without_async(inp: ds.In):
    for _ in inp:
        pass


async def sends_on_input(inp: ds.In):
    inp.send(1)


async def sleeps_into_the_past():
    await ds.sleep(2)
    await ds.sleep_until(1)


async def waits_on_a_number():
    await ds.wait(5)


async def emits_a_bare_pair(out: ds.Out):
    await ds.wait(timeout=1, emit=(out, 1))


async def waits_in_emit():
    await ds.wait(timeout=1, emit=lambda: ds.sleep(1))


async def sleeps_in_trio():
    await trio.sleep(1000)


async def checkpoints_in_trio():
    while True:
        await trio.sleep(0)


async def waits_on_trio_event():
    await trio.Event().wait()


async def uses_a_thread():
    await trio.to_thread.run_sync(time.sleep, 0.01)
    await ds.sleep(1)


async def opens_trio_scope():
    with trio.move_on_after(1000):
        await ds.sleep(1)


async def opens_trio_nursery():
    async with trio.open_nursery() as nursery:
        nursery.start_soon(trio.sleep_forever)
        await ds.sleep(1)


async def joins_trio_nursery():
    async with trio.open_nursery() as nursery:
        nursery.start_soon(trio.sleep_forever)


async def swallows_the_complaint():
    try:
        await trio.sleep(1)
    except Exception:
        await ds.sleep(1)


async def sleeps_in_asyncio():
    await asyncio.sleep(1)


async def yields_to_asyncio():
    await asyncio.sleep(0)


async def sleeps_inside_outside():
    async with ds.outside():
        await ds.sleep(1)


async def calls_the_task_function():
    async with ds.open_nursery() as nursery:
        nursery.start_soon(awaits_port(None))


async def refuses_to_end():
    while True:
        try:
            await ds.sleep(1)
        except BaseException:
            continue


MISTAKES = {
    forgets_sleep: "await ds.sleep(",
    forgets_last_sleep: "await ds.sleep(",
    forgets_receive: "await port.receive()",
    forgets_receive_of_waiting_message: "await port.receive()",
    uses_what_was_not_awaited: "await port.receive()",
    awaits_send: "without `await`",
    awaits_port: "await inp.receive()",
    loops_without_async: "async for x in inp",
    sends_on_input: "annotate it ds.Out",
    sleeps_into_the_past: "in the past",
    waits_on_a_number: "timeout=5",
    emits_a_bare_pair: "emit=[(done, job)]",
    waits_in_emit: "may not wait",
    sleeps_in_trio: "await ds.sleep(d)",
    checkpoints_in_trio: "cannot await trio",
    waits_on_trio_event: "ds.outside()",
    uses_a_thread: "cannot await trio",
    opens_trio_scope: "ds.move_on_after",
    opens_trio_nursery: "ds.open_nursery",
    joins_trio_nursery: "ds.open_nursery",
    swallows_the_complaint: "cannot await trio",
    sleeps_in_asyncio: "cannot await asyncio",
    yields_to_asyncio: "cannot await asyncio",
    sleeps_inside_outside: "does not work inside ds.outside()",
    calls_the_task_function: "without calling it",
    refuses_to_end: "except Exception:",
}


@pytest.mark.parametrize(("function", "advice"), MISTAKES.items())
def test_a_mistake_shows_the_right_call(function, advice):
    inputs = at((0.5, 1)) if "inp" in function.__annotations__ else []
    error = failure(function, inputs=inputs)
    assert advice in str(error)
    assert error.path == function.__name__


@pytest.mark.parametrize("function", [sleeps_in_trio, opens_trio_scope, opens_trio_nursery])
async def test_trio_is_unharmed_by_a_model_that_used_it(function):
    with trio.move_on_after(1000) as scope:
        with pytest.raises(ds.ModelError) as caught:
            async with ds.open_simulation(together(ticker(1), ds.atomic(function)())):
                pass
        scope.cancel()
        await trio.sleep_forever()
    assert scope.cancelled_caught
    frames = traceback.extract_tb(caught.value.__cause__.__traceback__)
    assert function.__name__ in [frame.name for frame in frames]


@pytest.mark.parametrize("call", [ds.now, ds.rng, ds.stop, ds.sleep_forever, lambda: ds.log("")])
def test_model_calls_outside_a_run(call):
    ds.run(ticker(1), until=1)
    with pytest.raises(ds.UsageError, match="only inside a running model"):
        call()


def test_a_port_is_of_no_use_to_another_model():
    @ds.atomic
    async def lender(out: ds.Out):
        out.send(out)

    @ds.atomic
    async def borrower(inp: ds.In, out: ds.Out):
        (await inp.receive()).send(1)

    with pytest.raises(ds.ModelError, match="belongs to another model"):
        ds.run(chain(lender(), borrower()))


def test_a_failing_translation_names_its_coupling():
    top = ds.Coupled("top")
    top.connect(top.add(ticker(2, "x")).out, top.add(echo()).inp, translate=int)
    with pytest.raises(ds.ModelError, match=r"'x' from <port top.ticker.out> to <port top.echo"):
        ds.run(top)


@pytest.mark.parametrize(
    ("methods", "advice"),
    [
        ({"output": lambda self, state: [("don", 1)]}, "Did you mean 'done'"),
        ({"output": lambda self, state: ("done", 1)}, "[('done', job)]"),
        ({"time_advance": lambda self, state: None}, "math.inf"),
        ({"time_advance": lambda self, state: -1}, "negative"),
        ({"internal": lambda self, state: ds.sleep(1)}, "may not wait"),
        ({"time_advance": lambda self, state: state[0]}, "return state"),
    ],
)
def test_mistakes_in_the_textbook_form(methods, advice):
    members = {"outputs": ("done",), "time_advance": lambda self, state: 1, **methods}
    with pytest.raises(ds.ModelError, match="Faulty") as caught:
        ds.run(type("Faulty", (ds.Atomic,), members)(), until=5)
    assert advice in str(caught.value)


@pytest.mark.parametrize(
    ("options", "kind", "advice"),
    [
        ({"inputs": [(1, "imp", 0)]}, ds.CouplingError, r"inputs\[0\].*Did you mean 'inp'"),
        ({"inputs": [(-1, "inp", 0)]}, ds.TimeError, r"inputs\[0\]"),
        ({"inputs": [(1, "inp")]}, ds.UsageError, "time, 'port', value"),
        ({"until": -1}, ds.TimeError, "before the start"),
        ({"until": ds.between(1, 2)}, ds.TimeError, "not the range"),
        ({"seed": "one"}, ds.UsageError, "whole number"),
        ({"max_rounds": 0}, ds.UsageError, "at least 1"),
        ({"trace": 3}, ds.UsageError, "trace takes"),
    ],
)
def test_bad_arguments_of_a_run(options, kind, advice):
    with pytest.raises(kind, match=advice):
        ds.run(echo(), **options)
