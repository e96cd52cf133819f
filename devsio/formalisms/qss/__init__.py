"""Continuous and hybrid models, integrated by quantized-state methods."""

from devsio.formalisms.qss.conditions import (
    Condition,
    Equation,
    above,
    below,
    crosses,
    falls,
    rises,
)
from devsio.formalisms.qss.engine import Values
from devsio.formalisms.qss.errors import IntegrationError
from devsio.formalisms.qss.flow import Flow, Stop
from devsio.formalisms.qss.segment import Segment
from devsio.formalisms.qss.system import System

__all__ = [
    "Condition",
    "Equation",
    "Flow",
    "IntegrationError",
    "Segment",
    "Stop",
    "System",
    "Values",
    "above",
    "below",
    "crosses",
    "falls",
    "rises",
]
