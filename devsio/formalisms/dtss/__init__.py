"""Discrete-time models and their networks, on exact steps."""

from devsio.formalisms.dtss.blocks import Mealy, Memoryless, Moore, delay
from devsio.formalisms.dtss.network import Network
from devsio.formalisms.dtss.schedule import AlgebraicLoopError

__all__ = ["AlgebraicLoopError", "Mealy", "Memoryless", "Moore", "Network", "delay"]
