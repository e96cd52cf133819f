"""A pedestrian light, with button presses whose times are known only roughly.

    button ──▶ light ──▶ sign

Red lasts 45, orange 5 and white 15. A press starts orange afresh, or white afresh if it is white.
One press comes between 1 and 3 and another between 7 and 9. Exploring lists all that can happen.

    devsio explore examples/pedestrian_light.py --until 60 \\
        --input 'button@[1,3]' --input 'button@[7,9]'
"""

import devsio as ds

LASTS = {"red": 45, "orange": 5, "white": 15}
NEXT = {"red": "orange", "orange": "white", "white": "red"}
SAYS = {"orange": "WALK", "white": "WAIT"}  # on leaving that colour


@ds.atomic
async def light(button: ds.In[None], sign: ds.Out[str]) -> None:
    colour = "red"
    ds.probe("colour", lambda: colour)
    while True:
        emit = [(sign, SAYS[colour])] if colour in SAYS else []
        wake = await ds.wait(button, timeout=LASTS[colour], emit=emit)
        if wake.timed_out:
            colour = NEXT[colour]
        if wake.bag and colour == "red":
            colour = "orange"


model = light

if __name__ == "__main__":
    presses = [(ds.between(1, 3), "button", None), (ds.between(7, 9), "button", None)]
    tree = ds.explore(light(), inputs=presses, until=60)
    for branch in tree.branches:
        print("if", " and ".join(map(str, branch.constraints)))
        for event in branch.outputs:
            print(f"  {event.value} in {event.time}")
    print("at 10 the sign can show", tree.possible("sign", 10))
    print("at 14 the sign can show", tree.possible("sign", 14))
