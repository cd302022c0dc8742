"""Variational inequalities of the second kind, 0 ∈ f(x) + ∂q(x). Knows nothing of markets."""

from evosim.vi.general.entry import solve
from evosim.vi.polyhedron import PolyhedralL1
from evosim.vi.result import ConvergenceError, Result, Status
from evosim.vi.terms import Box, ConvexTerm, EuclideanNorm, SeparableSum, WeightedL1

__all__ = [
    "Box",
    "ConvergenceError",
    "ConvexTerm",
    "EuclideanNorm",
    "PolyhedralL1",
    "Result",
    "SeparableSum",
    "Status",
    "WeightedL1",
    "solve",
]
