"""When a polynomial of degree three or less first leaves a band."""

from __future__ import annotations

from math import cbrt, inf, sqrt


def first_exit(c0: float, c1: float, c2: float, c3: float, low: float, high: float) -> float:
    """The least x >= 0 at which ``c0 + c1·x + c2·x² + c3·x³`` leaves ``[low, high]``, or inf.

    A polynomial that starts on an edge and heads inwards has not left. An edge may be infinite.
    """
    if not low <= c0 <= high:
        return 0.0
    if c3:
        return _cubic_exit(c0, c1, c2, c3, low, high)
    if c2:
        if c2 < 0.0:
            c0, c1, c2, low, high = -c0, -c1, -c2, -high, -low
        # Each root is written in the form that does not subtract nearly equal numbers.
        if c1 < 0.0:
            square = c1 * c1 - 4.0 * c2 * (c0 - low)
            if square > 0.0:
                return 2.0 * (c0 - low) / (sqrt(square) - c1)
            return (sqrt(c1 * c1 + 4.0 * c2 * (high - c0)) - c1) / (2.0 * c2)
        gap = high - c0
        if gap == inf or not gap:
            return gap
        divisor = c1 + sqrt(c1 * c1 + 4.0 * c2 * gap)
        return 2.0 * gap / divisor if divisor else sqrt(gap / c2)
    if c1:
        return ((high if c1 > 0.0 else low) - c0) / c1
    return inf


def turning_points(c1: float, c2: float, c3: float) -> list[float]:
    """The x > 0 at which ``c1·x + c2·x² + c3·x³`` changes direction, in order."""
    square = c2 * c2 - 3.0 * c3 * c1
    if square <= 0.0:
        return []
    larger = -c2 - sqrt(square) if c2 > 0.0 else sqrt(square) - c2
    first, second = c1 / larger, larger / (3.0 * c3) if c3 else inf
    if first <= 0.0:
        return [second] if 0.0 < second < inf else []
    return [first, second] if 0.0 < second < inf else [first]


def _cubic_exit(c0: float, c1: float, c2: float, c3: float, low: float, high: float) -> float:
    # Closed forms lose every digit when c3 is mere rounding noise, so walk the monotone pieces.
    start, end, edge = 0.0, inf, high if c3 > 0.0 else low
    for turn in turning_points(c1, c2, c3):
        value = c0 + turn * (c1 + turn * (c2 + turn * c3))
        if not low <= value <= high:
            end, edge = turn, high if value > high else low
            break
        start = turn
    if not -inf < edge < inf:
        return inf

    # Move the origin to the piece's start, and mirror it so that it rises by `gap`.
    gap = edge - c0
    if start:
        gap -= start * (c1 + start * (c2 + start * c3))
        c1, c2 = 0.0, c2 + 3.0 * c3 * start
    if gap < 0.0:
        gap, c1, c2, c3 = -gap, -c1, -c2, -c3
    elif not gap:
        return start
    below, above = 0.0, end - start
    x = cbrt(gap / c3) if c3 > 0.0 else above
    if c2 > 0.0 and c2 * x * x > gap:
        x = sqrt(gap / c2)
    if c1 * x > gap:
        x = gap / c1
    if x >= above:
        x = 0.5 * above
    for _ in range(200):
        excess = x * (c1 + x * (c2 + x * c3)) - gap
        if excess > 0.0:
            above = x
        else:
            below = x
        slope = c1 + x * (2.0 * c2 + 3.0 * c3 * x)
        change = excess / slope if slope > 0.0 else inf
        if -1e-9 * x <= change <= 1e-9 * x:  # Newton squares the error: this step ends it
            return start + (x - change)
        x -= change
        if not below < x < above or x > 4.0 * below > 0.0:
            x = min(0.5 * (below + above), 2.0 * below or inf)
    return start + x
