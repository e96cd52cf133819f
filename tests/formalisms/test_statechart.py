import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

import devsio as ds
from devsio.formalisms.statechart import Chart, Go, Parallel, State
from tests.formalisms.helpers import fails, fed, last, printed, sent


def say(text):
    return lambda context: context.send("out", text)


def loud(name, *children, kind=State, **options):
    return kind(name, *children, entry=say(f"+{name}"), exit=say(f"-{name}"), **options)


def chart(root, **options):
    return Chart(root, inputs=list("xyz"), outputs=["out"], **options)


def presses(events):
    return [(time, event, None) for time, event in enumerate(events, 1)]


def heard(root, events, **options):
    """What is said at the last of the events."""
    said = sent(chart(root, **options), inputs=presses(events))
    return " ".join(text for time, text in said if time == len(events))


def ends_in(root, events):
    return last(chart(root), "state", inputs=presses(events))


def test_exits_run_inside_out_then_the_action_then_entries_outside_in():
    a = loud("a", loud("a1", on={"x": Go("b2", do=say("go"))}))
    root = loud("root", a, loud("b", loud("b1"), loud("b2", loud("deep"))))
    assert heard(root, "") == "+root +a +a1"
    assert heard(root, "x") == "-a1 -a go +b +b2 +deep"


def test_an_inner_arrow_overrules_an_outer_one_unless_its_guard_fails():
    def root(allowed):
        inner = State("a1", on={"x": Go("a2", when=lambda context: allowed)})
        return State("root", State("a", inner, State("a2"), on={"x": "b"}), State("b"))

    assert [ends_in(root(True), "x"), ends_in(root(False), "x")] == ["a2", "b"]


def test_an_inner_arrow_without_a_target_overrules_an_outer_one_too():
    a = State("a", State("a1", on={"x": Go(do=say("inner"))}), on={"x": Go("b", do=say("outer"))})
    assert heard(State("root", a, State("b")), "x") == "inner"


def test_regions_all_take_an_event_and_are_left_together():
    left = loud("l", loud("l1", on={"x": "l2"}), loud("l2", on={"y": "off"}))
    right = loud("r", loud("r1", on={"x": "r2"}), loud("r2", on={"y": "r1"}))
    root = State("root", loud("on", left, right, kind=Parallel), loud("off", on={"z": "r2"}))
    assert heard(root, "x") == "-r1 -l1 +l2 +r2"
    assert ends_in(root, "x") == "l2 | r2"
    assert heard(root, "xy") == "-r2 -r -l2 -l -on +off"  # the first region wins the conflict
    assert heard(root, "xyz") == "-off +on +l +l1 +r +r2"


@pytest.mark.parametrize(("history", "state"), [(None, "a"), ("shallow", "b1"), ("deep", "b2")])
def test_history(history, state):
    b = State("b", State("b1", on={"x": "b2"}), State("b2"))
    on = State("on", State("a", on={"x": "b"}), b, on={"y": "off"}, history=history)
    root = State("root", on, State("off", on={"y": "on", "z": "a"}))
    assert ends_in(root, "xxyy") == state
    assert ends_in(root, "xxyz") == "a"


def test_timeouts_restart_on_reentry_but_not_on_inner_or_targetless_arrows():
    inner = State("i", on={"x": "i"})
    armed = State("armed", inner, on={"y": Go(), "z": "armed"}, after={5: Go("off", do=say("!"))})
    model = chart(State("root", armed, State("off")))
    assert sent(model, inputs=presses("xy")) == [(5, "!")]
    assert sent(model, inputs=presses("xyz")) == [(8, "!")]
    assert sent(model, inputs=fed("z", 5)) == [(5, "!")]  # at a tie the timeout is first


def test_an_inner_timeout_goes_before_an_outer_one():
    a = State("a", State("i", after={2: Go(do=say("inner"))}), after={2: Go("b", do=say("outer"))})
    assert sent(chart(State("root", a, State("b")))) == [(2, "inner"), (2, "outer")]


def test_the_pedestrian_light():
    red = State("red", on={"x": "orange"}, after={45: "orange"})
    orange = State("orange", on={"x": "orange"}, after={5: Go("white", do=say("WALK"))})
    white = State("white", on={"x": "white"}, after={15: Go("red", do=say("WAIT"))})
    light = chart(State("light", red, orange, white))
    assert sent(light, inputs=fed("x", 3, 7), until=80) == [
        (12, "WALK"),
        (27, "WAIT"),
        (77, "WALK"),
    ]
    assert sent(light, inputs=fed("x", 1, 9), until=80) == [(6, "WALK"), (24, "WAIT"), (74, "WALK")]


def test_a_broadcast_runs_to_completion_before_the_next_input():
    left = State("l", on={"x": Go(do=lambda c: c.broadcast("ping", 7)), "y": Go(do=say("y"))})
    right = State("r", on={"ping": Go(do=lambda c: c.send("out", c.value))})
    model = chart(Parallel("root", left, right), events=["ping"])
    assert sent(model, inputs=[(1, "x", None), (1, "y", None)]) == [(1, 7), (1, "y")]


def test_an_always_arrow_joins_regions():
    regions = [State(e, State(f"{e}0", on={e: f"{e}1"}), State(f"{e}1")) for e in "xy"]
    join = Go("done", when=lambda c: c.is_in("x1") and c.is_in("y1"))
    root = State("root", Parallel("both", *regions, always=join), State("done"))
    assert [ends_in(root, "x"), ends_in(root, "xy")] == ["x1 | y0", "done"]


def test_data_sets_timeouts_and_is_fresh_in_every_run():
    def back_off(context):
        context.data.wait *= 2
        context.send("out")

    retry = State("retry", after={(lambda context: context.data.wait): Go("retry", do=back_off)})
    model = chart(State("root", retry), data={"wait": 1})
    assert [time for time, _ in sent(model, until=20)] == [1, 3, 7, 15]
    assert last(model, "wait", until=20) == 16


def test_events_that_take_no_arrow_are_counted():
    assert last(chart(State("root", on={"x": Go()})), "ignored", inputs=presses("xyzx")) == 2


def test_a_chart_can_be_minimised():
    ring = [State(f"s{i}", entry=say(i % 2), on={"x": f"s{(i + 1) % 6}"}) for i in range(6)]
    model = chart(State("root", *ring))
    inputs = [("x", None), ("y", None)]
    assert len(ds.analysis.reachable(model, inputs)) == 12
    assert len(ds.analysis.minimise(model, inputs).blocks) == 4


@given(st.data())
def test_any_chart_stays_in_a_legal_configuration(data):
    shapes = data.draw(st.recursive(st.just([]), lambda s: st.lists(s, max_size=3), max_leaves=7))

    def size(shape):
        return 1 + sum(map(size, shape))

    numbers, states = itertools.count(), {}
    targets = st.integers(0, size(shapes) - 1).map(str)

    def build(shape):
        name = str(next(numbers))
        states[name] = loud(
            name,
            *map(build, shape),
            kind=data.draw(st.sampled_from([State, Parallel])),
            on=data.draw(st.dictionaries(st.sampled_from("xy"), targets)),
            after=data.draw(st.dictionaries(st.integers(1, 3), targets, max_size=1)),
            history=data.draw(st.sampled_from([None, "shallow", "deep"])),
        )
        return states[name]

    def legal(state):
        inside = [child for child in state.children if child.name in active]
        wanted = len(state.children) if isinstance(state, Parallel) else min(1, len(state.children))
        assert len(inside) == wanted
        return {state.name}.union(*map(legal, inside))

    root, active = build(shapes), set()
    said = sent(chart(root), inputs=presses(data.draw(st.text("xy", max_size=6))), until=7)
    for _, instant in itertools.groupby(said, key=lambda item: item[0]):
        for _, text in instant:
            assert (text[1:] in active) == (text[0] == "-")
            active ^= {text[1:]}
        assert legal(root) == active


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: chart(State("a", State("a"))), "two states"),
        (lambda: chart(State("root", State("idle", on={"x": "idel"}))), "Did you mean 'idle'"),
        (lambda: chart(State("root", on={"w": "root"})), "no input or event 'w'"),
        (lambda: chart(State("root"), data={"state": 1}), "rename"),
        (lambda: State("a", entry="beep"), "plain function"),
        (lambda: Go("a", do=42), "plain function"),
        (lambda: State("a", "b"), "must be a State"),
        (lambda: State("a", on={"x": State("b")}), "a state's name"),
        (lambda: State("a", after=(5, "b")), "delay: target"),
        (lambda: State("a", after={-1: "b"}), "negative"),
        (lambda: State("a", history=True), "shallow"),
    ],
)
def test_bad_charts_are_refused(make, message):
    with pytest.raises(ds.DevsioError, match=message):
        make()


def test_faults_in_a_run_are_named():
    fails(chart(State("a", entry=lambda c: c.send("ou"))), "Did you mean 'out'")
    fails(chart(State("a", entry=lambda c: c.broadcast("w"))), "no event 'w'")
    fails(chart(State("a", entry=lambda c: c.is_in("b"))), "no state 'b'")
    fails(chart(State("a", entry=lambda c: setattr(c.data, "n", 1))), "no variable 'n'")
    with pytest.raises(ds.ZenoError):
        ds.run(chart(State("a", always="a")), max_rounds=100)


def test_example(capsys):
    assert ", ".join(printed("statechart_oven", capsys)) == (
        "0: heat on, 0: lamp on, 2: lamp off, 2: heat off, 5: heat on, 5: lamp on, "
        "9: heat off, 12: heat on, 15: lamp off, 15: heat off, 15: ping"
    )
