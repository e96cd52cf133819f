import itertools

import devsio as ds


@ds.atomic
async def ticker(out: ds.Out, *, period=1, on_tick=lambda number: None):
    for number in itertools.count(1):
        await ds.sleep(period)
        on_tick(number)
        out.send(number)


@ds.atomic
async def echo(rx: ds.In, tx: ds.Out):
    async for message in rx:
        tx.send(message)


def ticker_and_echo(**options):
    top = ds.Coupled("top", inputs=["rx"], outputs=["out", "tx"])
    clock, mirror = top.add(ticker(**options)), top.add(echo())
    top.connect(clock.out, top.out)
    top.connect(top.rx, mirror.rx)
    top.connect(mirror.tx, top.tx)
    return top


async def run(model, until=None, **options):
    async with ds.open_simulation(model, **options) as sim:
        return await sim.run(until)


def timed(result, port=None):
    return [(event.time, event.value) for event in result.outputs if port in (None, event.port)]
