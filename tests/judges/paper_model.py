"""The paper's model in its own symbols, and its measure of error."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Period:
    """One period in the paper's symbols, for solvers that share no code with evosim."""

    gamma: Array
    quantity: Array
    b: Array
    scale: Array
    delta: Array
    beta: Array
    use: list[Array]
    limit: list[Array]

    def _demand(self, x: Array) -> tuple[Array, Array, Array]:
        """π, π' and π'', continued as a parabola below the paper's ε₁ = 0.1."""
        total = x.sum(axis=0)
        at = np.maximum(total, 0.1)
        price = (at / self.quantity) ** (-1 / self.gamma)
        slope = -price / (self.gamma * at)
        bend = -slope * (1 + 1 / self.gamma) / at
        below = total - at
        return price + below * (slope + below * bend / 2), slope + below * bend, bend

    def f(self, x: Array) -> Array:
        price, slope, _ = self._demand(x)
        return (
            self.b + np.sign(x) * (np.abs(x) / self.scale) ** (1 / self.delta) - price - x * slope
        )

    def jacobian(self, x: Array) -> Array:
        _, slope, bend = self._demand(x)
        size = np.hypot(x, 1e-10)
        matrix = np.tile(np.eye(x.shape[1]), (len(x), len(x))) * (-slope - x * bend).reshape(-1, 1)
        own = (size / self.scale) ** (1 / self.delta) / (self.delta * size) - slope
        matrix[np.diag_indices(x.size)] += own.ravel()
        return matrix


def periods(ds: xr.Dataset) -> Iterator[Period]:
    """The inputs that a trajectory stored."""
    for k in range(ds.sizes["time"]):
        now = {name: values.values for name, values in ds.isel(time=k).items()}
        finite = np.isfinite(now["constraint_limit"])
        yield Period(
            now["demand_elasticity"],
            now["demand_quantity"],
            now["cost_per_unit"],
            now["cost_scale"],
            now["cost_elasticity"],
            now["cost_per_change"],
            [rows[kept] for rows, kept in zip(now["constraint_use"], finite, strict=True)],
            [rows[kept] for rows, kept in zip(now["constraint_limit"], finite, strict=True)],
        )


def relative_error(x: Array, exact: Array) -> float:
    """The paper's measure of error."""
    return float(np.max(np.abs(x - exact) / np.maximum(1, np.abs(exact))))
