"""One way to write a random delay serves every module."""

import pytest

import devsio as ds
from devsio.formalisms.event_graph import Graph, Schedule
from devsio.formalisms.markov import Arc, Chain
from devsio.formalisms.petri import Net, Transition
from devsio.formalisms.statechart import Chart, State


def tick(variables):
    pass


MAKERS = {
    "graph": lambda delay: Graph({}, [Schedule(None, tick), Schedule(tick, tick, delay)]),
    "net": lambda delay: Net({"a": 1}, {"t": Transition("a", "a", delay)}),
    "chart": lambda delay: Chart(State("root", State("a", after={delay: "a"}))),
    "chain": lambda delay: Chain([Arc("a", "a", 1, delay)]),
    "block": ds.blocks.generator,
}


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_an_exponential_delay_gives_a_poisson_count(make):
    result = ds.run(make(ds.blocks.exponential(2)), until=2000, seed=1)
    assert result.transitions == pytest.approx(1000, abs=4 * 1000**0.5)


@pytest.mark.parametrize("name", ["graph", "net", "chart", "block"])
def test_a_delay_may_be_a_function_of_no_argument(name):
    seen = []
    ds.run(MAKERS[name](lambda: 3), until=7, trace=seen.append)
    assert {it.time for it in seen} == {0, 3, 6}


def test_there_is_one_exponential():
    assert ds.markov.exponential is ds.blocks.exponential
    assert repr(ds.blocks.exponential("500ms")) == "exponential(0.5)"


def test_a_chart_that_forgot_its_inputs_is_told_where_they_go():
    with pytest.raises(ds.UsageError, match=r"inputs=\['go'\]"):
        Chart(State("root", State("a", on={"go": "a"})))


def test_a_delay_with_starred_arguments_still_gets_them():
    graph = Graph({"gap": 4}, [Schedule(None, tick, lambda *given: given[0].gap)])
    assert ds.run(graph).time == 4
