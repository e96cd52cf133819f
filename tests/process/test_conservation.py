"""No unit, item or message is lost or duplicated, whatever is cancelled and when.

Times are small whole numbers, so that grants, deadlines and cancellations keep colliding.
"""

import contextlib
from functools import partial

from hypothesis import given
from hypothesis import strategies as st

import devsio as ds

small = st.integers(0, 4)


def crowds(*details):
    """Tasks, each with a start, a way and a time to be cancelled, and its own details."""
    ways = st.sampled_from(["never", "deadline", "cancel", "cancel next round"])
    return st.lists(st.tuples(small, ways, small, st.tuples(*details)), min_size=3, max_size=14)


async def run_crowd(crowd, act, check):
    async def member(number, start, way, patience, details):
        await ds.sleep(start)
        with ds.CancelScope() as scope:
            if way == "deadline":
                scope.relative_deadline = patience
            elif way != "never":
                nursery.start_soon(cancel, scope, patience, way != "cancel")
            await act(number, *details)

    async def cancel(scope, delay, later):
        await ds.sleep(delay)
        if later:
            await ds.sleep(0)
        scope.cancel()

    async with ds.open_nursery() as nursery:
        for number, entry in enumerate(crowd):
            nursery.start_soon(member, number, *entry)
        await ds.sleep(0.5)
        for _ in range(60):
            check()
            await ds.sleep(1)
        nursery.cancel_scope.cancel()


def simulate(crowd, act, check):
    ds.run(ds.atomic(partial(run_crowd, crowd, act, check))())


@given(crowds(st.integers(1, 3), small, small, small), st.booleans())
def test_units_of_a_resource(crowd, preemptive):
    resource, holding, wanting = ds.Resource(3, preemptive=preemptive), {}, {}

    async def act(number, amount, priority, duration, style):
        if style == 0:
            resource.capacity = amount
            try:
                return await ds.sleep(duration)
            finally:
                resource.capacity = 3
        wanting[number] = priority, amount
        try:
            with contextlib.suppress(ds.Preempted, ds.TooSlowError):
                async with resource.request(amount, priority, timeout=2 if style == 1 else None):
                    holding[number] = wanting.pop(number)[1]
                    try:
                        assert sum(holding.values()) <= 3
                        with ds.CancelScope(shield=style == 2):
                            await ds.sleep(duration)
                        await ds.sleep(0)
                    finally:
                        del holding[number]
        finally:
            wanting.pop(number, None)

    def check():
        assert (resource.in_use, resource.queue_length) == (sum(holding.values()), len(wanting))
        if wanting:  # the head of the line does not fit
            assert min(wanting.values(), key=lambda it: it[0])[1] > resource.available
        if ds.now() > 59:
            assert not holding and not wanting

    simulate(crowd, act, check)
    assert resource.available == 3


@given(crowds(st.sampled_from(["put", "put", "get", "odd", "first"]), small), st.integers(0, 3))
def test_items_of_a_store(crowd, capacity):
    store, put, got = ds.Store(capacity), [], []

    async def act(number, action, priority):
        for item in 2 * number, 2 * number + 1:
            if action == "put":
                await store.put(item, priority)
                put.append(item)
            elif action == "first":
                got.extend((await ds.first(store.get, store.get)).values())
            else:
                got.append(await store.get((lambda n: n % 2) if action == "odd" else None))

    def check():
        assert sorted(put) == sorted([*got, *store.items])
        assert len(store) == store.level <= capacity
        assert not store.put_queue_length or len(store) == capacity
        assert not store.queue_length or not any(item % 2 for item in store.items)

    simulate(crowd, act, check)
    check()


@given(crowds(st.integers(-5, 5), small))
def test_level_of_a_container(crowd):
    tank, moved, waiting = ds.Container(6, 3), [3], {}

    async def act(number, amount, priority):
        waiting[number] = priority, amount
        try:
            await (tank.put if amount > 0 else tank.get)(abs(amount), priority)
        finally:
            del waiting[number]
        moved.append(amount)

    def check():
        assert 0 <= tank.level == sum(moved) <= 6
        for sign in 1, -1:
            if line := [entry for entry in waiting.values() if entry[1] * sign > 0]:
                assert not 0 <= tank.level + min(line, key=lambda it: it[0])[1] <= 6

    simulate(crowd, act, check)
    check()


@given(crowds(small), st.lists(st.tuples(st.integers(0, 8), st.sampled_from("ab")), max_size=15))
def test_messages_of_ports(crowd, mail):
    got = []

    @ds.atomic
    async def model(a: ds.In, b: ds.In):
        async def act(number, style):
            if style == 0:
                got.append(await a.receive())
            elif style == 1:
                got.extend(await b.receive_all())
            elif style == 2:
                for messages in (await ds.wait(a, b, timeout=2)).bag.values():
                    got.extend(messages)
            elif style == 3:
                await ds.wait_until(a.__len__)
                got.append(a.receive_nowait())
            else:
                results = await ds.first(a.receive, b.receive, late=lambda: ds.sleep(2))
                got.extend(value for key, value in results.items() if key != "late")

        await run_crowd(crowd, act, lambda: None)
        got.extend(port.receive_nowait() for port in (a, b) for _ in range(len(port)))

    ds.run(model(), inputs=[(time, port, number) for number, (time, port) in enumerate(mail)])
    assert sorted(got) == list(range(len(mail)))
