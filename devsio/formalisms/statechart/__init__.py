"""Statecharts: nested and orthogonal states, with timeouts, history and broadcast."""

from devsio.formalisms.statechart.chart import Chart, Context
from devsio.formalisms.statechart.states import Go, Parallel, State

__all__ = ["Chart", "Context", "Go", "Parallel", "State"]
