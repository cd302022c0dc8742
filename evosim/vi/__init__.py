"""Variational inequalities of the second kind, 0 ∈ f(x) + ∂q(x). Knows nothing of markets."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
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
_HOMES = ("result", "terms", "polyhedron", "general.entry")  # the lightest first


def __getattr__(name: str) -> Any:
    """Import on first use: these need SciPy, which a plain market does without."""
    if name not in __all__:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    for home in _HOMES:
        module = import_module(f"{__name__}.{home}")
        if hasattr(module, name):
            break
    globals()[name] = getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
