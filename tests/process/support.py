import pytest

import devsio as ds


def play(*activities, until=None):
    """Run async functions as the tasks of one model."""

    @ds.atomic
    async def model():
        async with ds.open_nursery() as nursery:
            for activity in activities:
                nursery.start_soon(activity)

    return ds.run(model(), until=until, seed=0)


def fails(text, *activities):
    with pytest.raises(ds.ModelError, match=text) as caught:
        play(*activities)
    assert caught.value.path == "model"


def at(time, function, *args, **kwargs):
    """An activity that calls a function, plain or async, at ``time``."""

    async def activity():
        await ds.sleep_until(time)
        outcome = function(*args, **kwargs)
        if hasattr(outcome, "__await__") or hasattr(outcome, "gi_code"):
            await outcome

    return activity


def within(limit, activity):
    async def limited():
        with ds.move_on_at(limit):
            await activity()

    return limited
