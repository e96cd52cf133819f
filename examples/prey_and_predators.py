"""Prey and predators, with quanta that follow the size of each population.

    forest ── peak ──▶ (the number of prey, each time it peaks)

Run it with a file name to draw both populations there (needs the `plot` extra).
"""

import sys

import devsio as ds


def prey_rate(prey: float, predators: float) -> float:
    return 0.02 * prey - 0.1 * prey * predators


def predator_rate(prey: float, predators: float) -> float:
    return 0.01 * prey * predators - 0.3 * predators


def forest(prey: float = 100, predators: float = 0.2) -> ds.Coupled:
    populations = ds.qss.System(
        {"prey": prey_rate, "predators": predator_rate},
        initial={"prey": prey, "predators": predators},
        events=[ds.qss.falls(prey_rate, 0, then=lambda s: s.send("peak", s["prey"]))],
        sends=["peak"],
        method="qss3",
        quantum=1e-15,  # the predators all but die out, and must be followed even then
        relative=1e-6,
    )
    top = ds.Coupled("forest", outputs=["peak"])
    top.connect(top.add(populations, name="count").peak, top.peak)
    return top


def simulate() -> ds.Result:
    return ds.run(forest(), until=500, observe=[ds.every(0.5, "forest.count.*")])


if __name__ == "__main__":
    result = simulate()
    for event in result.outputs:
        print(f"t={event.time:.1f}: the prey peak at {event.value:.1f}")
    if len(sys.argv) > 1:
        ds.observe.plot(result.observed, sys.argv[1], title="Populations")
