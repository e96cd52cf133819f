"""Leaky integrate-and-fire neurons that fall into step, because each spike nudges all the others.

    neuron0.axon ──▶ neuron1.dendrite, neuron2.dendrite, ...    (and so on for every pair)

A neuron charges towards `drive`, leaks, and fires when it reaches 1.
Run it with a file name to draw the spikes there (needs the `plot` extra).
"""

import sys

import devsio as ds


def neuron(start: float, drive: float = 1.2, weight: float = 0.02) -> ds.Model:
    def nudge(values: ds.qss.Values, spike: None) -> None:
        if values["potential"] > 0:  # one that has just fired is deaf
            values["potential"] += weight

    def fire(values: ds.qss.Values) -> None:
        values["potential"] = 0
        values.send("axon")

    return ds.qss.System(
        {"potential": lambda potential: drive - potential},
        initial={"potential": start},
        receives={"dendrite": nudge},
        events=[ds.qss.rises("potential", 1, then=fire)],
        sends=["axon"],
        method="qss3",
        quantum=1e-5,
    )


def network(size: int = 10) -> ds.Coupled:
    names = [f"neuron{i}" for i in range(size)]
    top = ds.Coupled("brain", outputs=names)
    neurons = [top.add(neuron(start=i / size), name=name) for i, name in enumerate(names)]
    for name, source in zip(names, neurons, strict=True):
        top.connect(source.axon, top[name])
        for target in neurons:
            if target is not source:
                top.connect(source.axon, target.dendrite)
    return top


model = network


def simulate() -> ds.Result:
    return ds.run(network(), until=30)


def plot(result: ds.Result, file: str) -> None:
    from matplotlib.figure import Figure

    axes = Figure(figsize=(8, 3), layout="constrained").subplots()
    spikes = sorted(result.outputs, key=lambda spike: spike.port)
    axes.scatter([float(s.time) for s in spikes], [s.port for s in spikes], marker="|")
    axes.set(xlabel="time (membrane time constants)")
    axes.figure.savefig(file)


if __name__ == "__main__":
    result = simulate()
    moments = [spike.time for spike in result.outputs]
    together = next(time for time in moments if moments.count(time) == 10)
    print(f"{len(moments)} spikes; all ten neurons fire as one from t={together:.2f}")
    if len(sys.argv) > 1:
        plot(result, sys.argv[1])
