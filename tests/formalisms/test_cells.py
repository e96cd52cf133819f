import io
import itertools
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console

import devsio as ds
from examples import forest_fire, life_with_fitness
from examples.game_of_life import life, world
from tests.formalisms.helpers import fails, fed, last, printed, sent

Space, after = ds.cells.Space, ds.cells.after
GLIDER = ds.cells.from_text(".#.\n..#\n###")


def replayed(space, **options):
    cells = {}
    for _, changes in sent(space, **options):
        cells |= changes
    return {position: state for position, state in cells.items() if state != space.default}


def test_a_glider_moves_one_cell_diagonally_in_four_steps():
    assert replayed(Space(life, GLIDER), until=40) == {(x + 10, y + 10): 1 for x, y in GLIDER}


def test_diehard_vanishes_at_generation_130():
    diehard = Space(life, ds.cells.from_text("......#.\n##......\n.#...###"))
    assert ds.run(diehard).time == 130
    assert replayed(diehard) == {}


def test_cost_depends_on_activity_and_not_on_size():
    glider = ds.cells.from_text(".#.\n..#\n###", at=(5, 5))
    costs = {
        last(Space(life, glider, shape=(size, size)), "evaluations", until=20)
        for size in (30, 10**12)
    }
    assert len(costs) == 1
    assert 20 < costs.pop() < 21 * 30


def assert_equals_a_full_scan(following, start, shape, offsets, border, outside, **options):
    def inside(x, size):
        while border == "reflect" and not 0 <= x < size:
            x = -1 - x if x < 0 else 2 * size - 1 - x
        return x % size if border == "wrap" else x

    def near(p, offset):
        return tuple(inside(x + d, n) for x, d, n in zip(p, offset, shape, strict=True))

    if border == "fixed":
        options["outside"] = outside
    space = Space(
        lambda cell: following([cell.state, *cell.neighbours]),
        start,
        shape=shape,
        neighbours=offsets,
        border=border,
        **options,
    )
    changes = dict(sent(space, until=5))
    grid = dict.fromkeys(itertools.product(*map(range, shape)), 0) | start
    for time in range(1, 6):
        old = grid
        grid = {
            p: following([old[p], *(old.get(near(p, o), outside) for o in offsets)]) for p in old
        }
        assert changes.get(time, {}) == {p: grid[p] for p in grid if grid[p] != old[p]}


@given(st.data())
def test_sparse_stepping_equals_a_full_scan(data):
    shape = data.draw(st.lists(st.integers(1, 5), min_size=1, max_size=3))
    everywhere = list(itertools.product(*map(range, shape)))
    table = data.draw(st.lists(st.integers(0, 1), min_size=16, max_size=16))
    assert_equals_a_full_scan(
        lambda states: table[sum(state << i for i, state in enumerate(states))],
        dict.fromkeys(data.draw(st.lists(st.sampled_from(everywhere), max_size=4)), 1),
        shape,
        data.draw(st.lists(st.tuples(*[st.integers(-3, 3)] * len(shape)), max_size=3)),
        data.draw(st.sampled_from(["fixed", "wrap", "reflect"])),
        data.draw(st.integers(0, 1)),
        timing=data.draw(st.sampled_from(["inertial", "transport"])),
    )


@pytest.mark.parametrize("border", ["fixed", "wrap", "reflect"])
def test_a_shift_crosses_the_border_from_every_cell(border):
    for x, offset in itertools.product(range(6), [-7, -3, -1, 1, 3, 7]):
        assert_equals_a_full_scan(lambda states: states[1], {(x,): 1}, [6], [(offset,)], border, 2)


def test_life_with_fitness_dies_out_on_schedule():
    corners = list(itertools.product([-1, 1], repeat=2))
    assert sent(life_with_fitness.blinker())[1:] == [
        (2, dict.fromkeys([(0, -1), (0, 1)], 1)),
        (4, dict.fromkeys(corners, 1)),
        (5, dict.fromkeys([(0, -1), (0, 0), (0, 1)], 0)),
        (5.5, dict.fromkeys(corners, 0)),
        (6.5, dict.fromkeys([(-1, 0), (1, 0)], 0)),
    ]


def test_a_lonely_cell_of_full_fitness_dies_after_three():
    assert sent(Space(life_with_fitness.rule, {(0, 0): 1}))[1:] == [(3, {(0, 0): 0})]


@pytest.mark.parametrize(("size", "until"), [(1000, 100), (24, None)])
def test_fire_reaches_each_cell_by_the_quickest_route(size, until):
    def arrival(x, y):
        east, off = x - size // 4, abs(y - size // 2)
        return max(east, off) + off if east >= 0 else 2 * off - 4 * east

    reach = range(max(0, size // 4 - 30), min(size, size // 4 + 110))
    across = range(max(0, size // 2 - 60), min(size, size // 2 + 60))
    expected = {(x, y): arrival(x, y) for x in reach for y in across}
    lit = {
        position: time
        for time, changes in sent(forest_fire.forest(size), until=until)
        for position, state in changes.items()
        if state == "fire"
    }
    assert lit == {p: time for p, time in expected.items() if until is None or time <= until}


def wire(timing):
    def follow(cell):
        return cell.neighbours[0] if cell.position == (1,) else cell.state

    return Space(follow, shape=[2], neighbours=[(-1,)], delay=3, timing=timing)


@pytest.mark.parametrize(
    ("timing", "width", "expected"),
    [("inertial", 1, []), ("inertial", 3, [(4, 1), (7, 0)]), ("transport", 1, [(4, 1), (5, 0)])],
)
def test_an_inertial_delay_swallows_a_short_pulse(timing, width, expected):
    pulse = fed("set", (1, {(0,): 1}), (1 + width, {(0,): 0}))
    assert [(t, c[1,]) for t, c in sent(wire(timing), inputs=pulse) if (1,) in c] == expected


def test_a_cell_can_ask_to_be_woken_and_randomness_follows_the_seed():
    def decay(cell):
        if cell.state and ds.rng().random() >= 0.25:
            cell.wake_after(1)
            return 1
        return 0

    space = Space(decay, {(x, 0): 1 for x in range(2000)}, neighbours=[])
    assert last(space, "counts", until=3, seed=1)[1] == pytest.approx(2000 * 0.75**3, abs=70)
    assert sent(space, seed=1) == sent(space, seed=1) != sent(space, seed=2)


def test_wake_all_serves_a_rule_that_depends_on_position():
    space = Space(lambda cell: int(cell.position == (3, 2)), shape=(5, 5), wake_all=True)
    assert sent(space) == [(1, {(3, 2): 1})]


def test_two_spaces_can_mirror_each_other():
    top = ds.Coupled("top", outputs=["out"])
    a, b = top.add(Space(life, GLIDER)), top.add(Space(lambda cell: cell.state))
    for source, target in (a.changed, b.set), (b.changed, a.set), (b.changed, top.out):
        top.connect(source, target)
    assert sent(top, until=8) == sent(Space(life, GLIDER), until=8)


def test_probes_keep_each_sample_apart():
    space = Space(life, {(1, 2): 1, (2, 2): 1, (3, 2): 1}, shape=(5, 5))
    observed = ds.run(space, until=1, observe=[ds.every(1, "Space.*")]).observed
    assert [sorted(cells) for cells in observed["Space.cells"].values] == [
        [(1, 2), (2, 2), (3, 2)],
        [(2, 1), (2, 2), (2, 3)],
    ]
    assert list(observed["Space.counts"].values) == [{0: 22, 1: 3}] * 2


def test_neighbourhoods():
    assert ds.cells.von_neumann() == [(-1, 0), (0, -1), (0, 1), (1, 0)]
    assert [len(ds.cells.moore(2)), len(ds.cells.moore(1, 3))] == [24, 26]
    assert len(ds.cells.von_neumann(2)) == 12


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Space(life, {(5, 0): 1}, shape=(5, 5)), "outside the shape"),
        (lambda: Space(life, {(1,): 1}), "2 coordinates"),
        (lambda: Space(life, {(0.5, 0): 1}), "whole numbers"),
        (lambda: Space(life, [(0, 0)]), "position: state"),
        (lambda: Space(life, border="wrap"), "needs a shape"),
        (lambda: Space(life, shape=(3, 3), border="wrapped"), "Did you mean 'wrap'"),
        (lambda: Space(life, shape=(3, 0)), "no cells"),
        (lambda: Space(life, shape=(3, 3), neighbours=[(1,)]), "2 coordinates"),
        (lambda: Space(life, outside=1), "outside"),
        (lambda: Space(life, delay=-1), "negative"),
        (lambda: ds.cells.moore(10**6), "must fit"),
        (lambda: ds.cells.from_text("#\n.o"), "line 2"),
        (lambda: ds.cells.view(wire("inertial")), "two dimensions"),
        (lambda: ds.cells.view(world(), {1: "blink link x"}), "not a colour"),
        (lambda: ds.cells.view(world(), window=((3, 3), (0, 9))), "a window is"),
    ],
)
def test_bad_spaces_are_refused(make, message):
    with pytest.raises(ds.DevsioError, match=message):
        make()


def test_bad_rules_and_messages_are_named():
    fails(Space(lambda cell: 1), "endless space")
    fails(Space(lambda cell: 1, shape=(10**6, 10**6)), "limit")
    fails(Space(life, shape=(10**9, 10**9), outside=1), "limit")
    fails(Space(lambda cell: None, GLIDER), "return cell.state")
    fails(Space(lambda cell: cell.state and [], GLIDER), "hashable")
    fails(Space(lambda cell: cell.state and after(-1, 0), GLIDER), r"cell \(1, 0\) is -1")
    fails(world(), "position: state", inputs=fed("set", (1, 7)))


def drawn(space, colours=None, *, width=20, height=13, colour=False, **options):
    console = Console(
        file=io.StringIO(),
        width=width,
        height=height,
        color_system="standard" if colour else None,
        no_color=False,
        force_terminal=False,
    )
    ds.cells.watch(space, colours, console=console, **options)
    return console.file.getvalue().splitlines()


def test_the_view_ends_on_the_last_state():
    lines = drawn(Space(life, GLIDER, shape=(5, 4)), until=4)
    assert lines == [".....", "..#..", "...#.", ".###.", "t = 4   # 1: 5"]


def test_in_colour_a_character_holds_two_cells():
    cells = {(0, 0): "a", (1, 1): "b", (2, 0): "a", (2, 1): "b"}
    space = Space(lambda cell: cell.state, cells, shape=(4, 2))
    line = drawn(space, {"a": "red", "b": "blue"}, colour=True)[0]
    assert line == "\x1b[31m▀\x1b[0m\x1b[34m▄\x1b[0m\x1b[31;44m▀\x1b[0m "


def test_a_large_space_is_scaled_and_keeps_a_thin_front_in_sight():
    *rows, caption = drawn(forest_fire.forest(), forest_fire.COLOURS, width=90, until=20)
    assert [len(row) for row in rows] == [10] * 10
    assert rows[4:6] == ["..*......."] * 2
    assert caption.endswith("(a dot is 100 by 100 cells)")


def test_an_endless_space_is_centred_unless_a_window_is_given():
    space = Space(lambda cell: cell.state, {(100, 100): 1})
    assert drawn(space, width=5, height=6)[:3] == [".....", "..#..", "....."]
    assert drawn(space, window=((100, 99), (102, 100)))[:2] == ["...", "#.."]


def test_state_names_stay_text():
    space = Space(lambda cell: cell.state, {(0, 0): "[red]a", (1, 0): "\x1b[2J"}, shape=(2, 1))
    assert drawn(space, width=80)[-1] == r"t = 0   # [red]a: 1   * '\x1b[2J': 1"


def test_watch_can_be_paced():
    assert drawn(Space(life, GLIDER, shape=(5, 4)), until=4, speed=1000)[-1].startswith("t = 4")


def test_examples(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    monkeypatch.setenv("LINES", "50")
    monkeypatch.setenv("NO_COLOR", "1")
    *rows, _ = printed("game_of_life", capsys, "30")
    assert ds.cells.from_text("\n".join(rows)) == replayed(world(), until=30)
    assert printed("life_with_fitness", capsys)[-1] == "t = 6.5: died (-1, 0) (1, 0)"
    caption = printed("forest_fire", capsys, "2")[-1]
    assert re.match(r"t = 2 +\* fire: 7 ", caption)
