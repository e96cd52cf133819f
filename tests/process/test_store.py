"""Stores and containers."""

import math
from decimal import Decimal
from fractions import Fraction

import pytest

import devsio as ds
from tests.process.support import at, fails, play, within


def noting(log, name, time, function, *args, **kwargs):
    async def call():
        value = await function(*args, **kwargs)
        log[name] = ds.now() if value is None else (ds.now(), value)

    return at(time, call)


def test_items_leave_by_priority_then_age():
    store, taken = ds.Store(items="ab"), []

    async def use():
        for item, priority in ("c", 1), ("d", -1), ("e", 0), ("f", -1):
            await store.put(item, priority)
        assert (store.items, len(store)) == (tuple("dfabec"), 6)
        async for item in store:
            taken.append(item)

    assert "an item of store" in play(use).blocked["model"]
    assert taken == list("dfabec")


def test_full_store_makes_puts_wait_and_a_cancelled_put_adds_nothing():
    store, log = ds.Store(1), {}
    play(
        noting(log, "a", 0, store.put, "a"),
        within(3, noting(log, "b", 1, store.put, "b")),
        noting(log, "c", 2, store.put, "c"),
        noting(log, "get", 5, store.get),
        until=10,
    )
    assert (log, store.items) == ({"a": 0, "c": 5, "get": (5, "a")}, ("c",))
    assert (store.mean_put_wait, store.mean_put_queue_length) == (1.5, 0.5)
    assert (store.mean_stay, store.utilisation, store.mean_level) == (5, 1, 1)


def test_timed_out_get_swallows_nothing():
    store, log = ds.Store(), {}
    play(
        within(2, noting(log, "early", 0, store.get)),
        within(3, noting(log, "just", 1, store.get)),
        at(3, store.put, "x"),
    )
    assert log == {"just": (3, "x")}
    assert (store.served, store.abandoned, store.mean_wait) == (1, 1, 2)


def test_filtered_get_does_not_block_others_and_gets_have_priorities():
    store, log = ds.Store(), {}
    play(
        noting(log, "even", 0, store.get, lambda n: n % 2 == 0),
        noting(log, "any", 1, store.get),
        noting(log, "urgent", 2, store.get, priority=-1),
        *(at(time, store.put, item) for time, item in [(3, 1), (4, 3), (5, 5), (6, 6)]),
    )
    assert (log, store.items) == ({"urgent": (3, 1), "any": (4, 3), "even": (6, 6)}, (5,))


@pytest.mark.parametrize(("put_at", "get_at"), [(1, 2), (2, 1)])
@pytest.mark.parametrize("junk", [[], ["junk"]])
def test_wanted_item_needs_no_room(put_at, get_at, junk):
    store, log = ds.Store(len(junk), junk), {}
    play(
        noting(log, "put", put_at, store.put, "x"),
        noting(log, "get", get_at, store.get, "x".__eq__),
    )
    assert (log, list(store.items)) == ({"put": 2, "get": (2, "x")}, junk)


def test_error_in_a_filter_goes_to_the_task_that_gave_it():
    store, caught = ds.Store(), []

    async def picky():
        try:
            await store.get(lambda item: 1 / item)
        except ZeroDivisionError:
            caught.append(ds.now())

    play(picky, at(1, store.put, 0), at(2, picky))
    assert (caught, store.items) == ([1, 2], (0,))


def test_stay_of_the_first_items_counts_from_the_making_of_the_store():
    async def late():
        store = ds.Store(items=[None])
        await ds.sleep(2)
        assert await store.get() is None
        assert store.mean_stay == 2

    assert play(at(10, late)).time == 12


def test_nowait():
    async def use():
        store, tank = ds.Store(1), ds.Container(5)
        store.put_nowait("a")
        tank.put_nowait(4)
        for call, argument in [
            (store.put_nowait, "b"),
            (store.get_nowait, "b".__eq__),
            (tank.put_nowait, 2),
            (tank.get_nowait, 5),
        ]:
            with pytest.raises(ds.WouldBlock):
                call(argument)
        tank.get_nowait(3)
        assert (store.get_nowait(), tank.level) == ("a", 1)

    play(use)


def test_container_serves_whole_amounts_in_order():
    tank, log = ds.Container(10, 3), {}
    play(
        noting(log, "big", 0, tank.get, 8),
        noting(log, "small", 1, tank.get, 1),
        noting(log, "urgent", 2, tank.get, 1, priority=-1),
        noting(log, "fill", 3, tank.put, 7),
        until=6,
    )
    assert (log, tank.level) == ({"urgent": 2, "fill": 3, "big": 3, "small": 3}, 0)
    assert (tank.mean_level, tank.mean_wait) == (8 / 6, 5 / 3)


def test_container_lines_unblock_each_other_when_a_head_gives_up():
    tank, log = ds.Container(10, 6), {}
    play(
        within(5, noting(log, "big", 0, tank.get, 9)),
        noting(log, "put", 1, tank.put, 7),
        noting(log, "small", 2, tank.get, 4),
        noting(log, "last", 3, tank.get, 8),
    )
    assert (log, tank.level) == ({"small": 5, "put": 5, "last": 5}, 1)


@pytest.mark.parametrize("tenth", [0.1, Fraction(1, 10), Decimal("0.1"), ds.Time("0.1")])
def test_tenths_add_up(tenth):
    tank = ds.Container(1)

    async def use():
        for _ in range(10):
            tank.put_nowait(tenth)
        tank.get_nowait(1)
        tank.put_nowait(1)
        for _ in range(10):
            tank.get_nowait(tenth)
        assert tank.level == 0
        tank.put_nowait(1 / 3)
        tank.put_nowait(tank.capacity - tank.level)
        tank.put_nowait(0)
        with pytest.raises(ds.WouldBlock):
            tank.put_nowait(1e-9)

    play(use)
    assert tank.level == 1


def test_rounding_does_not_overflow_an_empty_container():
    tank = ds.Container(0.3)
    play(at(0, tank.put, 0.1 * 3))
    assert tank.level == 0.3


def test_whole_amounts_are_exact_however_large():
    tank = ds.Container(level=10**18)
    play(at(0, tank.get, 10**18 - 1), at(1, tank.get, 2))
    assert (tank.level, tank.served) == (1, 1)


@pytest.mark.parametrize("amount", [-1, math.nan, math.inf, "1", None, Decimal("NaN")])
def test_bad_amount(amount):
    fails("finite number of at least 0", at(0, ds.Container(5).put, amount))


def test_other_bad_input():
    fails("for ever", at(0, ds.Container(5).get, 6))
    fails("a filter is a function", at(0, ds.Store().get, "x"))
    with pytest.raises(ds.UsageError, match="do not fit"):
        ds.Store(1, "ab")
    with pytest.raises(ds.UsageError, match="does not fit"):
        ds.Container(1, 2)
