"""Scopes and nurseries behave as trio's own do: one random program is run on both.

Ties are where the two differ on purpose, and where trio shuffles. So each duration in a program
has a binary fraction of its own, and only what cannot depend on the order of tasks is compared.
"""

import contextlib
import itertools
import random
from fractions import Fraction
from types import SimpleNamespace

import pytest
import trio
import trio.testing

import devsio as ds

HORIZON = 200


class Boom(Exception):
    pass


def random_program(seed):
    chance = random.Random(seed)
    bits = itertools.count(1)
    budget = [chance.randint(4, 22)]

    def duration(longest):
        # Sums of these are exact as floats.
        return chance.randint(0, longest) + 2.0 ** -next(bits)

    def block(depth):
        steps = []
        for _ in range(chance.randint(1, 3)):
            if budget[0] > 0:
                budget[0] -= 1
                steps += step(depth)
        return steps

    def step(depth):
        simple = ["sleep", "sleep", "cancel", "shield", "move", "raise", "forever"]
        nested = ["scope", "scope", "scope", "nursery", "nursery", "finally", "catch"]
        kinds = simple + 2 * nested if depth else nested
        kind = chance.choice(simple if depth > 4 else kinds + ["spawn", "start"] * 2)
        if kind == "sleep":
            return [("sleep", duration(3))]
        if kind in ("forever", "raise"):
            return [("sleep", duration(2)), (kind, next(bits))]
        if kind in ("cancel", "shield", "move"):
            argument = duration(4) if kind == "move" else chance.random() < 0.5
            # After a sleep of its own, so that no other task acts at the same instant.
            return [("sleep", duration(2)), (kind, chance.randrange(4), argument)]
        if kind == "scope":
            form = chance.choice(["plain", "move_on_after", "move_on_at", "fail_after", "fail_at"])
            return [("scope", form, duration(5), chance.random() < 0.3, block(depth + 1))]
        if kind == "nursery":
            tasks = [block(depth + 1) for _ in range(chance.randint(0, 3))]
            return [("nursery", tasks, block(depth + 1))]
        if kind == "spawn":
            return [("spawn", chance.randrange(3), block(depth + 1))]
        if kind == "start":
            before = [*block(depth + 1), ("sleep", duration(1))]
            return [("start", chance.randrange(3), before, chance.random() < 0.5, block(depth + 1))]
        return [(kind, block(depth + 1), block(depth + 1))]

    return [("nursery", [block(1)], block(0))]


def shape(api, error):
    """An error without its cancellations, whose number trio leaves open, and in a fixed order."""
    if isinstance(error, BaseExceptionGroup):
        parts = [shape(api, part) for part in error.exceptions]
        return sorted(filter(lambda part: part != "Cancelled", parts), key=repr) or "Cancelled"
    if isinstance(error, api.lib.Cancelled):
        return "Cancelled"
    return str(error) if isinstance(error, Boom) else type(error).__name__


async def interpret(api, steps, log, path=(), scopes=(), nurseries=()):
    lib = api.lib
    for index, (kind, *arguments) in enumerate(steps):
        here = (*path, index)

        def run(body, branch, more_scopes=(), more_nurseries=(), here=here):
            inner = (*more_scopes, *scopes), (*more_nurseries, *nurseries)
            return interpret(api, body, log, (*here, branch), *inner)

        async def task(*arguments, run=run):
            await run(*arguments)

        try:
            if kind == "sleep":
                await lib.sleep(api.time(arguments[0]))
            elif kind == "forever":
                await lib.sleep_forever()
            elif kind == "raise":
                raise Boom(arguments[0])
            elif kind in ("cancel", "shield", "move"):
                scope = scopes[arguments[0] % len(scopes)]
                if kind == "cancel":
                    scope.cancel()
                elif kind == "shield":
                    scope.shield = arguments[1]
                else:
                    scope.deadline = api.now() + api.time(arguments[1])
            elif kind == "scope":
                form, delay, shield, body = arguments
                if form == "plain":
                    manager = lib.CancelScope(shield=shield)
                else:
                    origin = api.now() if form.endswith("_at") else 0
                    manager = getattr(lib, form)(origin + api.time(delay), shield=shield)
                with manager as scope:
                    await run(body, 0, [scope])
                log[(*here, "caught")] = scope.cancelled_caught
            elif kind == "nursery":
                async with lib.open_nursery() as nursery:
                    inside = [nursery.cancel_scope], [nursery]
                    for number, body in enumerate(arguments[0]):
                        nursery.start_soon(task, body, number + 1, *inside)
                    await run(arguments[1], 0, *inside)
            elif kind == "spawn":
                nursery = nurseries[arguments[0] % len(nurseries)]
                nursery.start_soon(spawned, api, arguments[1], log, here, nursery)
            elif kind == "start":
                nursery = nurseries[arguments[0] % len(nurseries)]
                value = await nursery.start(starting, api, *arguments[1:], log, here, nursery)
                assert value == here
            elif kind == "finally":
                try:
                    await run(arguments[0], 0)
                finally:
                    await run(arguments[1], 1)
            else:
                try:
                    await run(arguments[0], 0)
                except* (Boom, lib.TooSlowError):
                    log[(*here, "handled")] = True
                await run(arguments[1], 1)
        except BaseException as error:
            if api.now() < HORIZON:
                log[here] = float(api.now()), shape(api, error)
            raise
        if api.now() < HORIZON:
            log[here] = float(api.now()), None


async def spawned(api, body, log, path, nursery):
    await interpret(api, body, log, path, [nursery.cancel_scope], [nursery])


async def starting(api, before, in_scope, after, log, path, nursery, task_status):
    if in_scope:  # the task takes this scope along when it moves to the nursery
        with api.lib.CancelScope():
            await starting(api, before, False, after, log, path, nursery, task_status)
        return
    await spawned(api, before, log, (*path, 0), nursery)
    task_status.started(path)
    await spawned(api, after, log, (*path, 1), nursery)


async def run_program(api, program, log):
    try:
        await interpret(api, program, log)
    except* (Boom, api.lib.TooSlowError):
        pass


def on_trio(program):
    log = {}

    lib = SimpleNamespace(**vars(trio))
    api = SimpleNamespace(lib=lib, time=float, now=trio.current_time)
    snapshot = []

    async def sleep_forever():
        try:
            await trio.sleep_until(HORIZON)
        finally:
            if trio.current_time() >= HORIZON and not snapshot:
                snapshot.append(dict(log))

    lib.sleep_forever = sleep_forever
    trio.run(run_program, api, program, log, clock=trio.testing.MockClock(autojump_threshold=0))
    return snapshot[0] if snapshot else log


def on_devsio(program):
    log = {}
    api = SimpleNamespace(lib=ds, time=lambda it: ds.Time(Fraction(it)), now=ds.now)
    snapshot = []

    @ds.atomic
    async def model():
        await run_program(api, program, log)

    async def main():
        with contextlib.suppress(ds.ModelError):  # from finally blocks, as the run is ended
            async with ds.open_simulation(model()) as simulation:
                await simulation.run()
                snapshot.append(dict(log))

    trio.run(main)
    return snapshot[0]


@pytest.mark.parametrize("batch", range(4))
def test_random_programs_behave_as_on_trio(batch):
    for seed in range(batch * 150, (batch + 1) * 150):
        program = random_program(seed)
        assert on_devsio(program) == on_trio(program), f"seed {seed}"
