"""The cost of change, from a history.

An output that moves, and meets no limit, has a marginal profit of β if it rose and of -β if it
fell. So marginal revenue less the assumed cost is regressed on the direction of each move. Each
output gets a constant of its own and, unless `cost.scale` is assumed, a multiple of x^(1/δ).
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from evosim.calibration.evidence import TOUCHING, Evidence, Observed
from evosim.errors import ScenarioError
from evosim.vi.problem import Array

# For each choice of `fit_change`, the axes of (move, firm, commodity) that share one estimate.
POOLED_AXES = {"common": (0, 1, 2), "firm": (0, 2), "output": (0,)}


def direction(x: Array, previous: Array) -> Array:
    """1 for a rise, -1 for a fall, and 0 for an output at rest."""
    return np.sign(x - previous) * (np.abs(x - previous) > 1e-12 * x)


def fit(evidence: Evidence, pooling: str) -> tuple[Array, pd.DataFrame]:
    """Return β for every output, and the estimates behind it."""
    regression = _Regression.of(evidence)
    common = regression.estimates(POOLED_AXES["common"])["estimate"]
    if np.isnan(common).all():
        raise ScenarioError(
            "fit_change: this history cannot tell a cost of change from other costs. That takes "
            "an output that both rises and falls while no limit holds it, over three moves or "
            "more. Give a longer history, or assume cost.per_change."
        )
    columns = regression.estimates(POOLED_AXES[pooling])
    per_change = np.where(np.isnan(columns["estimate"]), common, columns["estimate"])
    columns["per_change"] = np.maximum(per_change, 0.0)

    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    dims = [
        dim for axis, dim in ((1, "firm"), (2, "commodity")) if axis not in POOLED_AXES[pooling]
    ]
    if dims:
        labels = [evidence.scenario.axes[dim].labels for dim in dims]
        table = table.set_index(pd.MultiIndex.from_product(labels, names=dims)).reset_index()
    return columns["per_change"][0] + np.zeros(regression.used.shape[1:]), table


class _Regression(NamedTuple):
    """margin = β·direction + error, with each output's own regressors partialled out of both."""

    direction: Array  # (moves, n, m)
    margin: Array  # (moves, n, m)
    used: Array  # (moves, n, m) 1 for a move that says something, else 0
    regressors: Array  # (n, m) how many were partialled out

    @classmethod
    def of(cls, evidence: Evidence) -> "_Regression":
        moves = [_move(before, now) for (_, before), (_, now) in pairwise(evidence.periods())]
        if not moves:
            raise ScenarioError("fit_change: it needs a history, but there is only one period.")
        directions, margin, curve = map(np.array, zip(*moves, strict=True))
        used = np.abs(directions)
        margin = margin * used
        curve = curve * used
        regressors = [used]
        if "scale" not in evidence.assumed:
            centred = _without(used, curve)
            beyond_rounding = (centred**2).sum(axis=0) > 1e-20 * (curve**2).sum(axis=0)
            regressors.append(centred * beyond_rounding)
        for regressor in regressors:
            directions = _without(regressor, directions)
            margin = _without(regressor, margin)
        return cls(directions, margin, used, np.any(regressors, axis=1).sum(axis=0))

    def estimates(self, axes: tuple[int, ...]) -> dict[str, Array]:
        """By least squares, pooled over these axes. NaN where the moves do not identify β."""

        def pooled(values: Array) -> Array:
            return values.sum(axis=axes, keepdims=True)

        variation = pooled(self.direction**2)
        variation = np.where(variation > 1e-8, variation, np.nan)
        estimate = pooled(self.direction * self.margin) / variation
        moves = pooled(self.used)
        degrees_of_freedom = moves - pooled(self.regressors[None]) - 1
        squares = pooled((self.margin - estimate * self.direction) ** 2)
        variance = squares / np.where(degrees_of_freedom > 0, degrees_of_freedom, np.nan)
        error = np.sqrt(variance / variation)
        return {"estimate": estimate, "standard_error": error, "moves": moves.astype(int)}


def _move(before: Observed, now: Observed) -> tuple[Array, Array, Array]:
    """The direction, or 0 where a limit holds the output; the margin; and x^(1/δ)."""
    x = now.production
    industry = now.industry(x)
    market = industry.market
    tight = {key: excess > -TOUCHING for key, excess in now.excess().items()}
    held = tight["floor"] | tight["capacity"]
    held |= (tight["constraints.*.limit"][..., None] & (market.use != 0)).any(axis=1)
    held |= (industry.structure.shared_use[tight["shared.*.limit"]] != 0).any(axis=0)
    free_direction = np.where(held, 0.0, direction(x, before.production))
    return free_direction, -industry.marginal_loss(x), x ** (1 / market.cost_elasticity)


def _without(regressor: Array, values: Array) -> Array:
    """What a least-squares fit over time leaves, for each output."""
    size = (regressor**2).sum(axis=0)
    return values - regressor * (regressor * values).sum(axis=0) / np.where(size > 0, size, 1.0)
