"""The classic scenarios give the same event times as SimPy versions fed the same random draws."""

import itertools
import runpy
from pathlib import Path

import pytest
import simpy

import devsio as ds

EXAMPLES = Path(__file__).parents[2] / "examples"


def stream(path, seed):
    """The random stream of the model at ``path``."""
    found = []

    @ds.atomic(name=path.rpartition(".")[2])
    async def borrower():
        found.append(ds.rng())

    top = borrower()
    if "." in path:
        top = ds.Coupled(path.partition(".")[0])
        top.add(borrower())
    ds.run(top, seed=seed)
    return found[0]


def bank(env, seed, emit):
    rng, counter = stream("bank", seed), simpy.Resource(env, 2)

    def customer(number, patience, business):
        with counter.request() as request:
            if request in (yield request | env.timeout(patience)):
                yield env.timeout(business)
                emit("served", number)
            else:
                emit("reneged", number)

    for number in range(300):
        yield env.timeout(rng.expovariate(1 / 4))
        env.process(customer(number, rng.uniform(1, 6), rng.expovariate(1 / 9)))


def car_wash(env, seed, emit):
    road, wash = stream("car_wash.road", seed), stream("car_wash.wash", seed)
    bays = simpy.Resource(env, 2)

    def visit(car):
        with bays.request() as request:
            yield request
            yield env.timeout(wash.uniform(4, 7))
        emit("clean", car)

    for car in itertools.count():
        yield env.timeout(road.expovariate(1 / 3.5))
        env.process(visit(car))


def machine_shop(env, seed, emit):
    rng, mechanic = stream("machine_shop", seed), simpy.PreemptiveResource(env)

    def machine(number):
        work = rng.uniform(8, 12)
        while True:
            failure = env.now + rng.expovariate(1 / 200)
            while env.now + work <= failure:
                yield env.timeout(work)
                emit("part", number)
                work = rng.uniform(8, 12)
            work -= failure - env.now
            yield env.timeout(failure - env.now)
            repair = rng.uniform(15, 35)
            with mechanic.request(priority=0) as request:
                yield request
                yield env.timeout(repair)
            emit("repaired", number)

    for number in range(4):
        env.process(machine(number))
    while True:
        left = 45
        while left:
            with mechanic.request(priority=1) as request:
                try:
                    yield request
                    yield env.timeout(left)
                    left = 0
                except simpy.Interrupt as interrupt:
                    left -= env.now - interrupt.cause.usage_since
        emit("chore", None)


def fuel_station(env, seed, emit):
    rng, pumps = stream("fuel_station", seed), simpy.Resource(env, 2)
    tank, called = simpy.Container(env, 300, init=300), []

    def car(number, litres):
        with pumps.request() as request:
            yield request
            yield tank.get(litres)
            if tank.level < 75 and not called:
                called.append(env.process(tanker()))
            yield env.timeout(2 * litres)
        emit("fuelled", number)

    def tanker():
        yield env.timeout(400)
        litres = 300 - tank.level
        yield tank.put(litres)
        called.clear()
        emit("delivered", litres)

    for number in range(200):
        yield env.timeout(rng.expovariate(1 / 90))
        env.process(car(number, rng.randint(20, 55)))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("peer", "arguments", "until", "ports"),
    [
        (bank, {"customers": 300}, None, 2),
        (car_wash, {}, 1000, 1),
        (machine_shop, {}, 3000, 3),
        (fuel_station, {"cars": 200}, None, 2),
    ],
)
def test_same_event_times(peer, arguments, until, ports, seed):
    name = peer.__name__
    model = runpy.run_path(str(EXAMPLES / f"{name}.py"))[name](**arguments)
    ours = ds.run(model, until=until, seed=seed).outputs

    env, theirs = simpy.Environment(), []
    env.process(peer(env, seed, lambda port, value: theirs.append((env.now, port, value))))
    env.run(until)

    assert len({event.port for event in ours}) == ports
    assert [event[1:] for event in ours] == [event[1:] for event in theirs]
    assert [float(event.time) for event in ours] == pytest.approx([it[0] for it in theirs], 1e-11)


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("bank", "reneged"),
        ("car_wash", "cars washed"),
        ("machine_shop", "repaired"),
        ("fuel_station", "delivered"),
    ],
)
def test_example_runs_as_a_script(name, shown, capsys):
    runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    assert shown in capsys.readouterr().out
