"""Long runs agree with closed forms. The seeds are fixed; tolerances are about 3 deviations."""

import math

import pytest

import devsio as ds


def erlang_c(servers, load):
    """The chance of having to wait."""
    waiting = load**servers / math.factorial(servers) * servers / (servers - load)
    return waiting / (waiting + sum(load**k / math.factorial(k) for k in range(servers)))


def poisson_arrivals(rate, count, customer):
    @ds.atomic
    async def model():
        async with ds.open_nursery() as nursery:
            for _ in range(count):
                await ds.sleep(ds.rng().expovariate(rate))
                nursery.start_soon(customer)

    return ds.run(model(), seed=4)


def test_mmc_agrees_with_erlang_c():
    servers, load, count = ds.Resource(3), 1.8, 100_000
    waits = []

    async def customer():
        arrival = ds.now()
        async with servers.request():
            waits.append(float(ds.now() - arrival))
            await ds.sleep(ds.rng().expovariate(1))

    result = poisson_arrivals(load, count, customer)
    delayed = erlang_c(3, load)
    assert sum(map(bool, waits)) / count == pytest.approx(delayed, rel=0.04)
    assert servers.mean_wait == pytest.approx(delayed / (3 - load), rel=0.08)
    assert servers.utilisation == pytest.approx(load / 3, rel=0.015)
    # These two are identities, not estimates. The second is Little's law.
    assert servers.mean_wait == pytest.approx(sum(waits) / count, rel=1e-9)
    assert servers.mean_queue_length == pytest.approx(sum(waits) / float(result.time), rel=1e-9)


def test_preemptive_priorities_agree_with_the_two_class_formula():
    server, stays = ds.Resource(preemptive=True), ([], [])

    async def customer():
        arrival, rank = ds.now(), ds.rng().randrange(2)
        await server.use(ds.rng().expovariate(1), priority=rank)
        stays[rank].append(float(ds.now() - arrival))

    poisson_arrivals(0.5, 40_000, customer)
    urgent, other = (sum(times) / len(times) for times in stays)
    assert urgent == pytest.approx(1 / 0.75, rel=0.04)
    assert other == pytest.approx(1 / (0.75 * 0.5), rel=0.06)


def test_queue_block_with_no_room_agrees_with_erlang_b():
    top = ds.Coupled("top", outputs=["lost"])
    source = top.add(ds.blocks.generator(ds.blocks.exponential(0.5), count=30_000))
    trunk = top.add(ds.blocks.queue(ds.blocks.exponential(1), servers=3, room=0))
    top.connect(source.out, trunk.jobs)
    top.connect(trunk.dropped, top.lost)
    terms = [2**k / math.factorial(k) for k in range(4)]
    lost = len(ds.run(top, seed=4).outputs) / 30_000
    assert lost == pytest.approx(terms[-1] / sum(terms), rel=0.05)
