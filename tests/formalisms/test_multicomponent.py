import math

import pytest

import devsio as ds
from examples.game_of_life import life
from tests.formalisms.helpers import fails, fed, last, printed, sent

Component, Model, Total = (getattr(ds.multicomponent, n) for n in ("Component", "Model", "Total"))


def part(state=None, ta=math.inf, **members):
    """A component from keywords. Functions among them take what the methods take, less self."""
    component = Component()
    component.initial = lambda: state
    component.time_advance = ta if callable(ta) else lambda view: ta
    vars(component).update(members)
    return component


def ticker(ta, **members):
    return part(0, ta, outputs=["out"], output=lambda view: [("out", view.state)], **members)


def at(time, changes, **members):
    """Makes its changes once, at `time`."""

    def internal(view):
        return {view.name: math.inf, **changes(view)}

    return part(time, lambda view: view.state, internal=internal, **members)


def test_a_write_restarts_the_targets_clock_unless_it_keeps_the_elapsed_time():
    def run(write):
        writer = at(3, lambda view: {"t": write(view)}, reads=["t"], writes=["t"])
        return sent(Model({"t": ticker(5), "w": writer}), until=9)

    assert run(lambda view: 7) == [(8, 7)]
    assert run(lambda view: Total(7, view.elapsed("t"))) == [(5, 7)]
    assert run(lambda view: Total(7, 4)) == [(4, 7), (9, 7)]


@pytest.mark.parametrize(("period", "times"), [(4, [4, 8]), (2, [3, 5, 7]), (math.inf, [])])
def test_a_component_is_rescheduled_when_a_state_it_reads_changes(period, times):
    model = Model(
        {
            "t": ticker(lambda view: view["period"], reads=["period"]),
            "period": part(6),
            "w": at(3, lambda view: {"period": period}, writes=["period"]),
        }
    )
    assert [time for time, _ in sent(model, until=8)] == times


def test_a_far_event_survives_being_rescheduled_many_times():
    fast = part(0, 1, internal=lambda view: {"fast": view.state + 1})
    model = Model({"fast": fast, "slow": ticker(500.5, reads=["fast"])})
    assert sent(model, until=1001) == [(500.5, 0), (1001, 0)]


def test_a_guard_holds_an_expired_event_until_it_is_true():
    gate = part(False, inputs=["open"], external=lambda view, bag: {"gate": bag["open"][-1]})
    model = Model({"t": ticker(2, reads=["gate"], guard=lambda view: view["gate"]), "gate": gate})
    inputs = fed("open", (5, True), (8, False))
    assert sent(model, inputs=inputs, until=20) == [(5, 0), (7, 0)]


def copiers(**options):
    def copier(state, other):
        return part(state, 1, reads=[other], internal=lambda view: {view.name: view[other]})

    return Model({"a": copier("A", "b"), "b": copier("B", "a")}, **options)


@pytest.mark.parametrize(
    ("options", "states"), [({}, "BB"), ({"select": ["b"]}, "AA"), ({"parallel": True}, "BA")]
)
def test_ties_go_by_select_or_all_at_once(options, states):
    assert "".join(last(copiers(**options), name, until=1) for name in "ab") == states


def test_a_target_reduces_the_states_proposed_for_it():
    def bids(**members):
        bidders = {f"b{n}": at(1, lambda view, n=n: {"lot": n}, writes=["lot"]) for n in (3, 8, 5)}
        return Model({"lot": part(0, **members), **bidders}, parallel=True)

    assert last(bids(react=lambda view, proposals: max(proposals.values())), "lot") == 8
    fails(bids(), "react")


def test_an_input_goes_to_every_component_that_has_the_port():
    def listener(*ports):
        return part(inputs=ports, external=lambda view, bag: {view.name: bag})

    model = Model({"a": listener("x"), "b": listener("x", "y"), "c": listener("z")})
    inputs = [(1, "x", 1), (1, "y", 2)]
    assert [last(model, n, inputs=inputs) for n in "abc"] == [
        {"x": [1]},
        {"x": [1], "y": [2]},
        None,
    ]


def test_parallel_components_play_life_as_a_cell_space_does():
    class Square(Component):
        def __init__(self, x, y):
            self.position = x, y
            self.reads = [f"{(x + dx) % 6},{(y + dy) % 6}" for dx, dy in ds.cells.moore()]

        def initial(self):
            return glider.get(self.position, 0)

        def time_advance(self, view):
            return 1

        def internal(self, view):
            alive = sum(view[name] for name in self.reads)
            return {view.name: int(alive == 3 or (alive == 2 and view.state))}

    glider = ds.cells.from_text(".#.\n..#\n###")
    model = Model({f"{x},{y}": Square(x, y) for x in range(6) for y in range(6)}, parallel=True)
    observed = ds.run(model, until=15, observe=[ds.at_end("*")]).observed
    cells = last(ds.cells.Space(life, glider, shape=(6, 6), border="wrap"), "cells", until=15)
    alive = {path for path, series in observed.items() if series.values[-1]}
    assert alive == {f"Model.{x},{y}" for x, y in cells}


def test_undeclared_access_and_other_faults_are_named():
    fails(Model({"a": part(ta=lambda view: view["b"]), "b": part()}), "add that to its `reads`")
    fails(Model({"a": at(1, lambda view: {"b": 1}), "b": part()}), "add that to its `writes`")
    fails(Model({"a": part(ta=1, internal=lambda view: 3)}), "by name")
    fails(Model({"a": part(ta=1, output=lambda view: [("out", 1)])}), "no output port 'out'")
    with pytest.raises(ds.DevsioError, match="Did you mean 'room'"):
        Model({"room": part(), "a": part(reads=["rom"])})
    with pytest.raises(ds.DevsioError, match="drop `select`"):
        copiers(select=["a"], parallel=True)


def test_example(capsys):
    assert printed("shared_state", capsys) == [
        "heater on at 6",
        "heater off at 9",
        "heater on at 18",
        "heater off at 21",
    ]
