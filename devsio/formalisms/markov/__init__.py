"""Markov models: semi-Markov, continuous-time, discrete-time and hidden, to run and to solve."""

from devsio.formalisms.markov.chain import (
    Arc,
    Chain,
    Exponential,
    Sampler,
    continuous,
    discrete,
    discretise,
    driven,
)
from devsio.formalisms.markov.hidden import Hidden
from devsio.formalisms.markov.lumping import Lumping, lump
from devsio.formalisms.markov.solving import SteadyState, passage_times, steady_state

__all__ = [
    "Arc",
    "Chain",
    "Exponential",
    "Hidden",
    "Lumping",
    "Sampler",
    "SteadyState",
    "continuous",
    "discrete",
    "discretise",
    "driven",
    "lump",
    "passage_times",
    "steady_state",
]
