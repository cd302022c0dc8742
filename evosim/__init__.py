"""Evolving Cournot-Nash markets with costs of change. Only the names here are public."""

from evosim import vi
from evosim.errors import EquilibriumError, EvosimError, ScenarioError, TrajectoryError
from evosim.loading import load
from evosim.simulation import simulate
from evosim.version import __version__

__all__ = [
    "EquilibriumError",
    "EvosimError",
    "ScenarioError",
    "TrajectoryError",
    "__version__",
    "load",
    "simulate",
    "vi",
]
