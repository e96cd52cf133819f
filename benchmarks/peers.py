"""The workloads of workloads.py in SimPy, salabim and xdevs, each written its usual way."""

import sys
from random import Random


def simpy_timers(models=1000, until=200):
    import simpy

    env, draw, fired = simpy.Environment(), Random(1).expovariate, 0

    def timer():
        nonlocal fired
        while True:
            yield env.timeout(draw(1.0))
            fired += 1

    for _ in range(models):
        env.process(timer())
    env.run(until)
    return fired


def simpy_line(until=20_000, servers=10):
    import simpy

    env, served = simpy.Environment(), 0
    stores = [simpy.Store(env) for _ in range(servers)]

    def source():
        draw, job = Random(1).expovariate, 0
        while True:
            yield env.timeout(draw(0.8))
            yield stores[0].put(job)
            job += 1

    def server(jobs, out, seed):
        nonlocal served
        draw = Random(seed).expovariate
        while True:
            job = yield jobs.get()
            yield env.timeout(draw(1.0))
            if out is None:
                served += 1
            else:
                yield out.put(job)

    env.process(source())
    for index, out in enumerate([*stores[1:], None]):
        env.process(server(stores[index], out, index + 2))
    env.run(until)
    return served


def simpy_mmc(until=20_000):
    import simpy

    env, draw, served = simpy.Environment(), Random(1).expovariate, 0
    servers = simpy.Resource(env, capacity=5)

    def customer(service):
        nonlocal served
        with servers.request() as request:
            yield request
            yield env.timeout(service)
        served += 1

    def bank():
        while True:
            yield env.timeout(draw(4.0))
            env.process(customer(draw(1.0)))

    env.process(bank())
    env.run(until)
    return served


def simpy_timeouts(models=100, until=1000):
    import simpy

    env, finished = simpy.Environment(), 0

    def worker(seed):
        nonlocal finished
        draw = Random(seed).expovariate
        while True:
            work = env.timeout(draw(1.0))
            if work in (yield work | env.timeout(8)):
                finished += 1

    for seed in range(models):
        env.process(worker(seed))
    env.run(until)
    return finished


def _salabim():
    import salabim

    salabim.yieldless(False)  # its generator style is the quicker one
    return salabim, salabim.Environment(), [0]


def salabim_timers(models=1000, until=200):
    sim, env, count = _salabim()
    draw = Random(1).expovariate

    class Timer(sim.Component):
        def process(self):
            while True:
                yield self.hold(draw(1.0))
                count[0] += 1

    for _ in range(models):
        Timer()
    env.run(till=until)
    return count[0]


def salabim_line(until=20_000, servers=10):
    sim, env, count = _salabim()

    class Source(sim.Component):
        def process(self):
            draw = Random(1).expovariate
            while True:
                yield self.hold(draw(0.8))
                line[0].accept()

    class Server(sim.Component):
        def setup(self, index):
            self.index, self.waiting = index, 0

        def accept(self):
            self.waiting += 1
            if self.ispassive():
                self.activate()

        def process(self):
            draw = Random(self.index + 2).expovariate
            while True:
                while not self.waiting:
                    yield self.passivate()
                self.waiting -= 1
                yield self.hold(draw(1.0))
                if self.index == servers - 1:
                    count[0] += 1
                else:
                    line[self.index + 1].accept()

    Source()
    line = [Server(index=index) for index in range(servers)]
    env.run(till=until)
    return count[0]


def salabim_mmc(until=20_000):
    sim, env, count = _salabim()
    draw, servers = Random(1).expovariate, sim.Resource(capacity=5, monitor=False)

    class Customer(sim.Component):
        def process(self, service):
            yield self.request(servers)
            yield self.hold(service)
            self.release(servers)
            count[0] += 1

    class Bank(sim.Component):
        def process(self):
            while True:
                yield self.hold(draw(4.0))
                Customer(service=draw(1.0))

    Bank()
    env.run(till=until)
    return count[0]


def salabim_timeouts(models=100, until=1000):
    sim, env, count = _salabim()

    class Watchdog(sim.Component):
        def process(self, worker):
            while True:
                worker.timed_out = True
                worker.activate()
                yield self.passivate()

    class Worker(sim.Component):
        def process(self, seed):
            draw, watchdog = Random(seed).expovariate, Watchdog(worker=self, delay=8)
            while True:
                self.timed_out = False
                watchdog.activate(delay=8)
                yield self.hold(draw(1.0))
                count[0] += not self.timed_out

    for seed in range(models):
        Worker(seed=seed)
    env.run(till=until)
    return count[0]


def xdevs_devstone(kind, width, depth, flatten=False):
    from xdevs.examples.devstone.devstone import DelayedAtomic, DEVStone
    from xdevs.sim import Coordinator

    sys.setrecursionlimit(max(sys.getrecursionlimit(), 20 * depth))
    model = DEVStone("devstone", kind, width, depth, 0, 0, test=True)
    coordinator = Coordinator(model, flatten=flatten)
    coordinator.initialize()
    coordinator.simulate_time()
    coordinator.exit()
    externals, pending = 0, [model]
    for component in pending:
        pending += getattr(component, "components", [])
        externals += component.n_externals if isinstance(component, DelayedAtomic) else 0
    return externals
