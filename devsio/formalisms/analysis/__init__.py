"""Questions about finite models, answered exhaustively, and comparing any two models' runs."""

from devsio.formalisms.analysis.checks import Verdict, homomorphism, legitimacy
from devsio.formalisms.analysis.comparing import Comparison, Frame, compare
from devsio.formalisms.analysis.graph import StateGraph, Step, TooManyStatesError, reachable
from devsio.formalisms.analysis.minimal import Minimal, minimise

__all__ = [
    "Comparison",
    "Frame",
    "Minimal",
    "StateGraph",
    "Step",
    "TooManyStatesError",
    "Verdict",
    "compare",
    "homomorphism",
    "legitimacy",
    "minimise",
    "reachable",
]
