"""Ctrl-C at the most awkward moments."""

import asyncio
import functools
import gc
import inspect
import itertools
import signal
import sys
import threading
import time

import pytest
import trio

import devsio as ds
from tests.kernel.helpers import together

AWAITS = inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR


@ds.atomic
async def busy(open_blocks):
    async def guarded(action):
        try:
            open_blocks.append(action)
            await action()
        finally:
            if action in open_blocks:
                open_blocks.remove(action)

    async def visit():
        async with ds.outside():
            await trio.sleep(0)

    async def give_up():
        with ds.move_on_after(0.5):
            await ds.sleep(1)

    async with ds.open_nursery() as nursery:
        nursery.start_soon(guarded, give_up)
        nursery.start_soon(guarded, visit)
    await guarded(visit)


@ds.atomic
async def brief():
    pass


@ds.atomic
async def hirer():
    await ds.sleep(1)
    net = ds.structure()
    net.add(brief())
    hired = net.add(busy([]))
    await ds.sleep(0.25)
    net.remove(hired)


def interrupt_at(moment):
    """Presses Ctrl-C at that one of the points where Python looks for signals in our code."""
    points, pressed = itertools.count(), []

    def profile(frame, event, _):
        if event == "call" and frame.f_code.co_flags & AWAITS:
            return  # Python looks for no signal as it passes through a chain of awaits
        ours = frame.f_globals.get("__name__", "").startswith(
            ("devsio.kernel", "devsio.sim", "contextlib")
        )
        ours = ours and trio.lowlevel.in_trio_task()  # not while trio itself starts or ends
        if ours and event in ("call", "c_return") and next(points) == moment:
            sys.setprofile(None)
            pressed.append(frame.f_code.co_name)
            signal.getsignal(signal.SIGINT)(signal.SIGINT, frame)

    return profile, pressed


def test_ctrl_c_at_each_point_of_the_kernel_ends_the_run_cleanly():
    thresholds = gc.get_threshold()
    for moment in itertools.count():
        profile, pressed = interrupt_at(moment)
        open_blocks, interrupt = [], None
        model = together(busy(open_blocks), hirer())
        try:
            sys.setprofile(profile)
            ds.run(model)
        except KeyboardInterrupt as error:
            interrupt = error
        finally:
            sys.setprofile(None)
        if not pressed:
            break
        assert interrupt is not None, pressed
        assert not getattr(interrupt, "__notes__", None), pressed
        assert not open_blocks, pressed
        assert gc.get_threshold() == thresholds, pressed
    assert moment > 50


class Spinner:
    finished = False

    async def spin(self, seconds):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            pass
        self.finished = True


posix = pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")


@posix
@pytest.mark.parametrize("wrap", [lambda method: method, functools.partial])
def test_ctrl_c_reaches_a_method_or_partial_that_is_stuck(wrap):
    spinner = Spinner()
    with pytest.raises(KeyboardInterrupt):
        ds.run(ds.atomic(wrap(spinner.spin))(20))
    assert not spinner.finished


@posix
def test_ctrl_c_in_a_notebook_reaches_a_model_that_is_stuck():
    spinner = Spinner()

    @ds.atomic
    async def stuck():
        async with ds.outside():
            await trio.sleep(0.1)
        await spinner.spin(20)

    async def cell():
        with pytest.raises(KeyboardInterrupt):
            ds.run(stuck())

    loop = asyncio.new_event_loop()
    try:
        loop.run_until_complete(cell())
    finally:
        loop.close()
    assert not spinner.finished
