"""Markov models: semi-Markov, continuous-time, discrete-time and hidden, to run and to solve."""

from devsio.formalisms.markov.chain import (
    Arc,
    Chain,
    Sampler,
    continuous,
    discrete,
    discretise,
    driven,
)
from devsio.formalisms.markov.hidden import Hidden
from devsio.formalisms.markov.lumping import Lumping, lump
from devsio.formalisms.markov.solving import SteadyState, passage_times, steady_state
from devsio.process.durations import exponential

__all__ = [
    "Arc",
    "Chain",
    "Hidden",
    "Lumping",
    "Sampler",
    "SteadyState",
    "continuous",
    "discrete",
    "discretise",
    "driven",
    "exponential",
    "lump",
    "passage_times",
    "steady_state",
]
