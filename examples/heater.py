"""Hardware in the loop: a simulated water tank, heated by a real controller on a serial line.

    tank.reading ──▶ "T 5998" ──▶ ┌────────────┐
                                  │ controller │   aims for 60 °C
    tank.power   ◀── "P 50"   ◀── └────────────┘

Try:  python examples/heater.py                      a Python controller, on a pty
      python examples/heater.py --qemu               heater_firmware.c, on an emulated Uno
      python examples/heater.py --port /dev/ttyACM0  the same firmware, on a real board
      python examples/heater.py --record run.jsonl   and later:  --replay run.jsonl
"""

import argparse
import contextlib
import os
import re
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

import devsio as ds

ROOM, GAIN, TIME_CONSTANT = 20.0, 0.8, 4.0  # °C, °C for each percent of power, seconds


@ds.atomic
async def tank(power: ds.In[int], reading: ds.Out[int], *, period: float = 0.1) -> None:
    """Reports hundredths of a degree each period, and takes a new power at any moment."""
    water = ds.qss.Flow(
        {"celsius": lambda celsius, percent: (ROOM + GAIN * percent - celsius) / TIME_CONSTANT},
        initial={"celsius": ROOM},
        inputs={"percent": 0},
        method="qss3",
        quantum=1e-4,
    )
    next_reading = ds.now()
    while True:
        stop = await water.until(power, timeout=next_reading - ds.now())
        if stop.bag:
            water["percent"] = max(0, min(100, stop.bag[power][-1]))
        if stop.timed_out:
            reading.send(round(water["celsius"] * 100))
            next_reading += period


class Controller:
    """The PI law of heater_firmware.c, in the same whole numbers."""

    def __init__(self) -> None:
        self.integral = 0

    def power(self, reading: int) -> int:
        error = 6000 - reading
        demand = 25 * error + self.integral
        if 0 <= demand <= 25_000:  # no wind-up while the heater is at a limit
            self.integral += error
        return max(0, min(25_000, demand)) // 250


@contextlib.contextmanager
def python_controller() -> Iterator[str]:
    far, near = os.openpty()

    def serve() -> None:
        controller = Controller()
        with open(far, "r+b", buffering=0) as line, contextlib.suppress(OSError):
            for request in line:
                if request.startswith(b"T "):
                    line.write(b"P %d\n" % controller.power(int(request[2:])))

    threading.Thread(target=serve, daemon=True).start()
    try:
        yield os.ttyname(near)
    finally:
        os.close(near)


@contextlib.contextmanager
def emulated_uno() -> Iterator[str]:
    """Needs Debian's gcc-avr, avr-libc and qemu-system-misc."""
    with tempfile.TemporaryDirectory() as folder:
        source, program = Path(__file__).with_name("heater_firmware.c"), f"{folder}/heater.elf"
        subprocess.run(["avr-gcc", "-mmcu=atmega328p", "-Os", "-o", program, source], check=True)
        options = ["-M", "uno", "-display", "none", "-monitor", "none", "-serial", "pty"]
        command = ["qemu-system-avr", *options, "-bios", program]
        # In a session of its own, the board outlives Ctrl-C and hears the safe state.
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, text=True, start_new_session=True
        ) as qemu:
            try:
                yield re.findall(r"/dev/\S+", qemu.stdout.readline())[0]
            finally:
                qemu.kill()


def serial_line(path: str, settle: float) -> ds.devices.Serial:
    return ds.devices.Serial(
        path,
        to_port={"P": "power"},
        from_port={"reading": "T"},
        parse=int,
        safe_state=[99_999],  # far too hot, so any controller switches its heater off
        settle=settle,  # an Uno restarts when its port is opened
    )


def model() -> ds.Model:
    return tank()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--qemu", action="store_true", help="run the firmware in QEMU")
    where.add_argument("--port", help="the serial port of a board")
    where.add_argument("--replay", help="check a recording, with no controller at all")
    parser.add_argument("--record")
    parser.add_argument("--speed", type=float, default=1)
    parser.add_argument("--until", type=float, default=12)
    args = parser.parse_args()

    async def display(link: ds.Link) -> None:
        async for event in link.outputs("reading"):
            if event.time % 1 == 0:
                print(
                    f"{event.time:3.0f} s {event.value / 100:6.2f} °C", "█" * (event.value // 150)
                )

    if args.replay:
        result = ds.run(model(), replay=ds.Replay(args.replay, check=True))
        print(f"all {len(result.outputs)} readings are as recorded")
        return
    board = emulated_uno() if args.qemu else python_controller()
    with contextlib.nullcontext(args.port) if args.port else board as path:
        line = serial_line(path, settle=2 if args.qemu or args.port else 0)
        pace = ds.RealTime(speed=args.speed)
        result = ds.run(
            model(), args.until, realtime=pace, devices=[line, display], record=args.record
        )
    print(result.devices[0])
    print("lateness:", result.lateness)


if __name__ == "__main__":
    main()
