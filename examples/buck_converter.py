"""A buck converter: a stiff circuit that switches 20,000 times a second, by LIQSS2.

    pwm ── closed ──▶ circuit (inductor current, output voltage; the diode is a mode)

The switch and the diode are resistors of 10 µΩ or 100 kΩ. With both open, the current settles
within a nanosecond, which would stall an explicit method.
Run it with a file name to draw the start-up there (needs the `plot` extra).
"""

import statistics
import sys

import devsio as ds

SUPPLY, INDUCTANCE, CAPACITANCE, LOAD = 24.0, 1e-4, 1e-4, 10.0
ON, OFF = 1e-5, 1e5


@ds.atomic
async def pwm(closed: ds.Out[bool], *, period: str = "100us", duty: float = 0.5) -> None:
    while True:
        closed.send(True)
        await ds.sleep(ds.Time(period) * duty)
        closed.send(False)
        await ds.sleep(ds.Time(period) * (1 - duty))


def diode_current(current: float, switch: float, diode: float) -> float:
    return (switch * current - SUPPLY) / (switch + diode)


def current_rate(current: float, voltage: float, switch: float, diode: float) -> float:
    return -(diode * diode_current(current, switch, diode) + voltage) / INDUCTANCE


def operate(values: ds.qss.Values, closed: bool) -> None:
    values["switch"] = ON if closed else OFF


def converter() -> ds.Coupled:
    circuit = ds.qss.System(
        {
            "current": current_rate,
            "voltage": lambda current, voltage: (current - voltage / LOAD) / CAPACITANCE,
        },
        initial={"current": 0, "voltage": 0},
        modes={"switch": OFF, "diode": OFF},
        receives={"closed": operate},
        events=[
            ds.qss.rises(diode_current, 0, then={"diode": ON}),
            ds.qss.falls(diode_current, 0, then={"diode": OFF}),
        ],
        method="liqss2",
        quantum=1e-3,
    )
    top = ds.Coupled("buck", outputs=["diode"])
    top.connect(top.add(pwm()).closed, top.add(circuit, name="circuit").closed)
    top.connect(circuit.diode, top.diode)
    return top


def simulate() -> ds.Result:
    probes = [ds.every("1us", f"buck.circuit.{name}") for name in ("current", "voltage")]
    return ds.run(converter(), until="10ms", observe=probes)


if __name__ == "__main__":
    result = simulate()
    settled = result.observed["buck.circuit.voltage"].values[-1000:]
    print(f"mean {statistics.fmean(settled):.2f} V, from {min(settled):.2f} to {max(settled):.2f}")
    if len(sys.argv) > 1:
        ds.observe.plot(result.observed, sys.argv[1], title="Start-up (A, V)")
