import runpy
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[2] / "examples" / "timetable.py"


def test_timetable_agrees_with_a_count_second_by_second(tmp_path, capsys):
    arrivals, desks = {0: 40, 1200: 95, 3000: 30, 4800: 25}, {1800: 3, 4500: 1}
    waiting, staffed, due, counts = 0, 2, None, []
    for second in range(7200):
        if second == due:
            waiting, due = max(0, waiting - staffed), None
        waiting, staffed = waiting + arrivals.get(second, 0), desks.get(second, staffed)
        if waiting and due is None:
            due = second + 45
        counts.append(waiting)

    result = runpy.run_path(str(EXAMPLE))["main"](tmp_path / "hall.png")
    assert result.observed["hall.waiting"].mean() == pytest.approx(sum(counts) / 7200)
    assert f"the time: {sorted(counts)[6479]} or fewer" in capsys.readouterr().out
    assert (tmp_path / "hall.png").stat().st_size > 10_000
