"""Forwards to `feasibility` and `failure`."""

from evosim.market.diagnosis.failure import unplanned
from evosim.market.diagnosis.feasibility import Infeasible, clash

__all__ = ["Infeasible", "clash", "unplanned"]
