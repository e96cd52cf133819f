"""Exploration: every behaviour of a model that its uncertain times allow.

``exploring`` runs the model once for each path that ``search`` gives, on the ordinary cycle with
the ``agenda`` of uncertain times. Those are expressions of ``variables``, whose comparisons
``region`` decides exactly.
"""

from devsio.study.exploration.branch import Branch
from devsio.study.exploration.constraints import Constraint, Fork
from devsio.study.exploration.errors import NotDeterministicError, UncertainTimeError
from devsio.study.exploration.exploring import explore
from devsio.study.exploration.files import read_uncertain_inputs
from devsio.study.exploration.questions import Accuracy, Possibilities, Verdict
from devsio.study.exploration.states import UNDETERMINED
from devsio.study.exploration.tree import Node, Tree
from devsio.study.exploration.variables import UncertainTime

__all__ = [
    "UNDETERMINED", "Accuracy", "Branch", "Constraint", "Fork", "Node", "NotDeterministicError",
    "Possibilities", "Tree", "UncertainTime", "UncertainTimeError", "Verdict", "explore",
    "read_uncertain_inputs",
]  # fmt: skip
