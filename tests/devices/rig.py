"""A model that a test can speak through, and counterparts in other processes."""

import contextlib
import math
import socket
import subprocess
import sys
import textwrap

import trio

import devsio as ds
from devsio.realtime.attachment import first_leaf

PATIENT = ds.RealTime(on_late="catch_up")
PATIENCE = 60


@ds.atomic
async def reporter(got: ds.In, *, report):
    async for message in got:
        report(message)


class Rig:
    def __init__(self, sim, received):
        self.sim = sim
        self.status = sim.driver.devices[0]
        self._received = received

    def send(self, port, value):
        self.sim.inject(f"send_{port}", value)

    async def next(self):
        """The next (port, value) that the model got."""
        return await self._received.receive()

    async def take(self, count):
        return [await self.next() for _ in range(count)]


@ds.atomic
async def relay(rx: ds.In, tx: ds.Out):
    async for message in rx:
        tx.send(message)


@contextlib.asynccontextmanager
async def rig(device, inputs=("rx", "link"), outputs=("tx",)):
    sender, received = trio.open_memory_channel(math.inf)
    top = ds.Coupled("rig", inputs=[*inputs, *(f"send_{p}" for p in outputs)], outputs=outputs)
    ear = top.add(reporter(report=sender.send_nowait))
    for port in inputs:
        top.connect(top[port], ear.got, translate=lambda value, port=port: (port, value))
    for port in outputs:
        mouth = top.add(relay())
        top.connect(top[f"send_{port}"], mouth.rx)
        top.connect(mouth.tx, top[port])
    with trio.fail_after(PATIENCE):
        async with ds.open_simulation(top, realtime=PATIENT, devices=[device]) as sim:
            try:
                async with trio.open_nursery() as nursery:
                    nursery.start_soon(sim.run, 10 * PATIENCE)
                    yield Rig(sim, received)
                    await until(lambda: not sim.driver.exchange._local._inputs)
                    await until(lambda: sim.next_time is None)
                    nursery.cancel_scope.cancel()
            except BaseExceptionGroup as group:
                failure = first_leaf(group)
            else:
                return
            raise failure


async def until(condition):
    with trio.fail_after(PATIENCE):
        while not condition():
            await trio.sleep(0.005)


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def python(source, *args):
    return [sys.executable, "-u", "-c", textwrap.dedent(source), *map(str, args)]


@contextlib.contextmanager
def process(command, **options):
    options = {"stdout": subprocess.PIPE, "text": True, **options}
    with subprocess.Popen(command, **options) as child:
        try:
            yield child
        finally:
            child.kill()


async def line_from(child):
    return (await trio.to_thread.run_sync(child.stdout.readline, abandon_on_cancel=True)).strip()


async def until_listening(port):
    def listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    await until(listening)
