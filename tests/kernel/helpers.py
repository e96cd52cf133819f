import pytest

import devsio as ds


def outputs(model, until=None, inputs=(), **options):
    return [(time, value) for time, _, value in ds.run(model, until, 1, inputs, **options).outputs]


def failure(function, **options):
    """The ModelError that ends a run of this async function."""
    with pytest.raises(ds.ModelError) as caught:
        ds.run(ds.atomic(function)(), **{"until": 100, **options})
    return caught.value


def together(*models):
    top = ds.Coupled("top")
    for model in models:
        top.add(model)
    return top


def chain(*models):
    """Couples each model's `out` to the next one's `inp`, between top.inp and top.out."""
    top = ds.Coupled("top", inputs=["inp"], outputs=["out"])
    source = top.inp
    for model in map(top.add, models):
        if "inp" in model.inputs:
            top.connect(source, model.inp)
        source = model.out
    top.connect(source, top.out)
    return top


def at(*timed):
    return [(time, "inp", value) for time, value in timed]


@ds.atomic
async def ticker(out: ds.Out, period, value=1):
    while True:
        await ds.sleep(period)
        out.send(value)


@ds.atomic
async def echo(inp: ds.In, out: ds.Out):
    async for message in inp:
        out.send(message)


@ds.atomic
async def bags(inp: ds.In, out: ds.Out):
    while True:
        out.send(await inp.receive_all())
