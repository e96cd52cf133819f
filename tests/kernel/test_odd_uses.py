"""Uses that are rare but fair, and slips that must not pass in silence."""

import pickle
import typing
from fractions import Fraction

import pytest

import devsio as ds
from tests.kernel.helpers import at, failure, outputs, ticker


def test_an_abandoned_async_generator_is_closed_at_once_in_its_model():
    closed = []

    async def arrivals():
        try:
            while True:
                await ds.sleep(1)
                yield
        finally:
            closed.append(ds.now())

    @ds.atomic
    async def model(out: ds.Out):
        async for _ in arrivals():
            break
        out.send(closed.copy())
        async for _ in arrivals():
            await ds.sleep_forever()

    assert outputs(model(), until=5) == [(1, [1])]
    assert closed == [1, 5]


def test_one_sleep_awaited_twice_is_reported():
    async def model():
        tick = ds.sleep(1)
        await tick
        await tick

    assert "awaited twice" in str(failure(model))


@pytest.mark.parametrize("timeout", [-1, Fraction(-1), "-1ms", "soon"])
def test_a_bad_timeout_is_refused_although_a_message_waits(timeout):
    async def model(inp: ds.In):
        await ds.sleep(1)
        await ds.wait(inp, timeout=timeout)

    assert isinstance(failure(model, inputs=at((0, "early"))).__cause__, ds.TimeError)


async def test_a_scope_cannot_be_cancelled_from_outside_the_run():
    scope = ds.CancelScope()

    @ds.atomic
    async def model(out: ds.Out):
        with scope:
            await ds.sleep(10)
        out.send(scope.cancelled_caught)

    async with ds.open_simulation(model()) as sim:
        await sim.run(1)
        with pytest.raises(ds.UsageError, match="only inside a running model"):
            scope.cancel()
        assert (await sim.run()).outputs == [(10, "out", False)]


def test_an_exception_that_cannot_be_printed_is_still_the_cause():
    class Unprintable(Exception):
        def __str__(self):
            return self.missing

    async def model():
        raise Unprintable

    assert isinstance(failure(model).__cause__, Unprintable)


def test_a_misspelt_argument_of_run_gets_the_nearest_name():
    with pytest.raises(ds.UsageError, match="Did you mean 'until'"):
        ds.run(ticker(1), untill=3)


@pytest.mark.parametrize(
    "error",
    [ds.TooSlowError("late"), ds.TimeError("odd"), ds.ModelError("failed", "top.a", ds.Time(2))],
)
def test_errors_pickle(error):
    copied = pickle.loads(pickle.dumps(error))
    assert (type(copied), str(copied), vars(copied)) == (type(error), str(error), vars(error))


@pytest.mark.parametrize(
    ("function", "parameter"), [(ds.wait, "ports"), (ds.sleep, "delay"), (ds.fail_at, "deadline")]
)
def test_type_hints_resolve(function, parameter):
    assert parameter in typing.get_type_hints(function)
