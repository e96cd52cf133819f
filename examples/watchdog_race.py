"""A watchdog race that exploration finds, and that a thousand random runs miss.

    request ──▶ firmware ── kick ──▶ watchdog ──▶ reset

The firmware kicks the watchdog after each control step. Serving a request holds up that step. The
watchdog's 20 ms looks ample, and is, unless a slow step meets a slow flash write.

    devsio explore examples/watchdog_race.py --until 50ms --input 'request@[5ms,25ms]' \\
        --property never_resets
"""

import devsio as ds

STEP = ds.between("9ms", "11ms", name="step")  # each use is a new duration
FLASH_WRITE = ds.between("2ms", "9.002ms", name="write")


@ds.atomic
async def firmware(request: ds.In[None], kick: ds.Out[None]) -> None:
    while True:
        await ds.sleep(STEP)
        while len(request):
            request.receive_nowait()
            await ds.sleep(FLASH_WRITE)
        kick.send(None)


@ds.atomic
async def watchdog(kick: ds.In[None], reset: ds.Out[str], *, limit: str = "20ms") -> None:
    while True:
        with ds.move_on_after(limit) as scope:
            await kick.receive()
        if scope.cancelled_caught:
            reset.send("RESET")


def model(limit: str = "20ms") -> ds.Coupled:
    top = ds.Coupled("board", inputs=["request"], outputs=["reset"])
    code, dog = top.add(firmware()), top.add(watchdog(limit=limit))
    top.connect(top.request, code.request)
    top.connect(code.kick, dog.kick)
    top.connect(dog.reset, top.reset)
    return top


def never_resets(branch) -> bool:
    return not branch.outputs


if __name__ == "__main__":
    inputs = [(ds.between("5ms", "25ms"), "request", None)]
    runs = [ds.run(model(), until="50ms", inputs=inputs, seed=seed) for seed in range(1000)]
    print(f"resets in {len(runs)} random runs:", sum(bool(run.outputs) for run in runs))

    verdict = ds.explore(model(), until="50ms", inputs=inputs).check(never_resets)
    print("never_resets", verdict)
    for event in ds.run(model(), until="50ms", inputs=verdict.counterexample).outputs:
        print(f"the counterexample, run as usual: {event.value} at {event.time}")
