import math

import devsio as ds

QSS_METHODS = ["qss1", "qss2", "qss3", "liqss1", "liqss2"]
W = math.sqrt(3) / 2
SPRING = {
    "x": lambda t: 1 - math.exp(-t / 2) * (math.cos(W * t) + math.sin(W * t) / math.sqrt(3)),
    "v": lambda t: math.exp(-t / 2) * math.sin(W * t) / W,
}


def sent(result, port):
    return [(event.time, event.value) for event in result.outputs if event.port == port]


def times(result, port):
    return [float(time) for time, _ in sent(result, port)]


def watch(model, until, every, **options):
    """Run an atomic model, and give the times and each probe's values at them."""
    top = ds.Coupled("top")
    top.add(model, name="model")
    result = ds.run(top, until=until, observe=[ds.every(every, "top.model.*")], **options)
    series = {name.rpartition(".")[2]: found for name, found in result.observed.items()}
    moments = [float(time) for time in next(iter(series.values())).times]
    return moments, {name: list(found.values) for name, found in series.items()}


def worst(values, expected):
    return max(abs(value - wanted) for value, wanted in zip(values, expected, strict=True))
