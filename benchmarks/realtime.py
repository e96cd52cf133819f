"""Real time: lateness at 1 kHz beside SimPy and xdevs, drift, round trips, and the highest rate.

Every library's lateness is taken in the same way: by the model, as its first act in each tick,
against the origin that the library itself chose.
"""

import statistics
import sys
import time

import simpy.rt
import trio
import xdevs.models
import xdevs.rt

import devsio as ds
from benchmarks.harness import print_table

PERIOD = 0.001
TICKS = 1000
REPEATS = 3  # taken in turns, so that a noisy moment does not fall on one library
DRIFT_SECONDS = 60


def bare_ticks(count):
    """A loop that only reads the clock. What it misses, the machine took away."""
    origin, walls = time.perf_counter(), []
    for number in range(1, count + 1):
        while (wall := time.perf_counter()) < origin + number * PERIOD:
            pass
        walls.append(wall)
    return origin, walls


def simpy_ticks(count):
    env, walls = simpy.rt.RealtimeEnvironment(factor=PERIOD, strict=False), []

    def ticker():
        for _ in range(count):
            yield env.timeout(1)
            walls.append(time.monotonic())

    env.process(ticker())
    env.sync()
    env.run()
    return env.real_start, walls


def xdevs_ticks(count):
    walls = []

    class Ticker(xdevs.models.Atomic):
        def initialize(self):
            self.hold_in("on", 1)

        def lambdaf(self):
            walls.append(time.time())

        def deltint(self):
            self.hold_in("on", 1)

        def deltext(self, elapsed): ...

        def exit(self): ...

    top = xdevs.models.Coupled("top")
    top.add_component(Ticker("ticker"))
    manager = xdevs.rt.RealTimeManager(time_scale=PERIOD)
    xdevs.rt.RealTimeCoordinator(top, manager).simulate_rt(count)
    return manager.initial_r_time, walls


def devsio_ticks(count, busy=False, period=PERIOD):
    walls = []

    @ds.atomic
    async def ticker():
        for _ in range(count):
            await ds.sleep(period)
            walls.append(time.perf_counter())

    async def whole_run():
        pace = ds.RealTime(on_late="catch_up", busy=busy)
        async with ds.open_simulation(ticker(), realtime=pace) as sim:
            await sim.run()
        # trio's clock is perf_counter plus an offset.
        offset = trio.lowlevel.current_clock().offset
        return sim.driver.exchange.clock.deadline(0) - offset

    return trio.run(whole_run), walls


def lateness(ticks, count, period=PERIOD):
    """Each tick's lateness, and the share of a core that the run took."""
    wall, cpu = time.perf_counter(), time.process_time()
    origin, walls = ticks(count)
    share = (time.process_time() - cpu) / (time.perf_counter() - wall)
    assert len(walls) == count
    return [wall - origin - number * period for number, wall in enumerate(walls, 1)], share


def p99(samples):
    return statistics.quantiles(samples, n=100)[98]


def micro(seconds):
    return f"{seconds * 1e6:,.1f} µs"


def verdict(name, figure, met):
    print(f"{name}: {figure} ({'met' if met else 'MISSED'})")


def compare():
    libraries = {
        "SimPy": simpy_ticks,
        "xdevs": xdevs_ticks,
        "devsio": devsio_ticks,
        "devsio, busy": lambda count: devsio_ticks(count, busy=True),
        "(a bare spin: the machine's floor)": bare_ticks,
    }
    runs = {name: [] for name in libraries}
    for _ in range(REPEATS):
        for name, ticks in libraries.items():
            late, share = lateness(ticks, TICKS)
            assert not name.startswith("devsio") or min(late) >= 0, "a tick was early"
            runs[name].append((statistics.median(late), p99(late), max(late), share))
    figures = {name: list(map(statistics.median, zip(*runs[name], strict=True))) for name in runs}
    print(f"Lateness at 1 kHz (the median of {REPEATS} runs of {TICKS:,} ticks)\n")
    rows = [[name, *map(micro, row[:3]), f"{row[3]:.0%}"] for name, row in figures.items()]
    print_table(["library", "median", "99th percentile", "worst", "of a core"], rows)
    peer, ours, busy = figures["SimPy"], figures["devsio"], figures["devsio, busy"]
    print()
    verdict("median over SimPy's, at most 0.1", f"{ours[0] / peer[0]:.3f}", ours[0] <= peer[0] / 10)
    verdict("share of a core, at most a third", f"{ours[3]:.2f}", ours[3] <= 1 / 3)
    ratio = busy[1] / peer[1]
    verdict("busy 99th percentile over SimPy's, at most 0.1", f"{ratio:.3f}", ratio <= 0.1)


def drift(seconds):
    late, _ = lateness(devsio_ticks, round(seconds / PERIOD))
    first, last = statistics.median(late[:1000]), statistics.median(late[-1000:])
    figure = f"median {micro(first)} in the first second, {micro(last)} in the last"
    verdict(f"no drift over {seconds:g} s", figure, abs(last - first) < 50e-6)


@ds.atomic
async def echo(rx: ds.In, tx: ds.Out):
    async for message in rx:
        tx.send(message)


PINGER = """
import sys, time
trips = []
for number in range(500):
    time.sleep(0.001)
    start = time.perf_counter()
    print(number, flush=True)
    assert int(sys.stdin.readline()) == number
    trips.append(time.perf_counter() - start)
print(*trips, flush=True)
"""


def round_trips():
    inner = []

    async def device(link):
        answers = link.outputs("tx")
        for number in range(500):
            await trio.sleep(0.001)
            start = time.perf_counter()
            link.inject("rx", number)
            assert (await anext(answers)).value == number
            inner.append(time.perf_counter() - start)
        link.stop()

    pace = ds.RealTime(on_late="catch_up")
    ds.run(echo(), realtime=pace, devices=[device])
    child = ds.devices.Subprocess([sys.executable, "-c", PINGER + "sys.stdin.readline()"])
    outer = list(
        map(float, ds.run(echo(), realtime=pace, devices=[child]).outputs[-1].value.split())
    )
    assert len(inner) == len(outer) == 500
    print("\nFrom a device through a model and back\n")
    trips = {"a trio function": inner, "another process, over pipes": outer}
    rows = [[name, micro(statistics.median(t)), micro(p99(t))] for name, t in trips.items()]
    print_table(["device", "median", "99th percentile"], rows)


def highest_rate():
    best = None
    for rate in (2_000, 5_000, 10_000, 20_000, 30_000, 40_000, 50_000, 75_000, 100_000):
        late, _ = lateness(lambda n, r=rate: devsio_ticks(n, period=1 / r), rate // 2, 1 / rate)
        if statistics.median(late[-rate // 10 :]) > 0.001:
            break
        best = rate
    figure = f"{best:,} Hz" if best else "under 2,000 Hz"
    print(f"\nHighest tick rate still within 1 ms after half a second: {figure}")


def main() -> None:
    compare()
    drift(DRIFT_SECONDS)
    round_trips()
    highest_rate()


if __name__ == "__main__":
    main()
