"""Passport control, fed from a spreadsheet's timetable. Name a .png file to get a plot.

timetable.csv ── passengers ──▶ hall
              ── desks ───────▶

Or: devsio run timetable.py --inputs timetable.csv --input-option start=08:00 --observe waiting
"""

import sys
from pathlib import Path

import devsio as ds


@ds.atomic
async def hall(passengers: ds.In[int], desks: ds.In[int], *, check: str = "45s") -> None:
    waiting, staffed = 0, 2
    ds.probe("waiting", lambda: waiting)
    ds.probe("desks", lambda: staffed)
    due = None  # when the desks finish their present checks
    while True:
        wake = await ds.wait(passengers, desks, timeout=None if due is None else due - ds.now())
        if wake.timed_out:
            waiting, due = max(0, waiting - staffed), None
        waiting += sum(wake.bag.get(passengers, []))
        staffed = wake.bag.get(desks, [staffed])[-1]
        if waiting and due is None:
            due = ds.now() + check


def main(picture: str | None = None) -> ds.Result:
    model = hall()
    # The file has a title, semicolons, clock times and a row out of order.
    inputs = ds.read_inputs(Path(__file__).with_name("timetable.csv"), model, start="08:00")
    result = ds.run(model, until="2h", inputs=inputs, observe=[ds.on_change("hall.*")])
    waiting = result.observed["hall.waiting"]
    print(f"waiting: mean {waiting.mean():.1f}, at most {waiting.max()}")
    print(f"nine tenths of the time: {waiting.quantile(0.9)} or fewer")
    print(f"empty {waiting.shares()[0]:.0%} of the time")
    if picture:
        ds.observe.plot(result.observed, picture, title="Passport control, seconds after 08:00")
    return result


if __name__ == "__main__":
    main(*sys.argv[1:])
