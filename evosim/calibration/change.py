"""The cost of change, from a history.

An output that moves, and meets no limit, has a marginal profit of β if it rose and of -β if it
fell. So marginal revenue less the assumed cost is regressed on the direction of each move. Each
output gets a constant of its own and, unless `cost.scale` is assumed, a multiple of x^(1/δ).
"""

from itertools import pairwise

import numpy as np
import pandas as pd

from evosim.calibration.evidence import TOUCHING, Evidence, Observed
from evosim.errors import ScenarioError
from evosim.vi.problem import Array

POOLED_AXES = {"common": (0, 1, 2), "firm": (0, 2), "output": (0,)}


def direction(x: Array, previous: Array) -> Array:
    return np.sign(x - previous) * (np.abs(x - previous) > 1e-12 * x)


def _move(before: Observed, now: Observed) -> tuple[Array, Array, Array]:
    """The direction, or 0 where it says nothing; the margin; and x^(1/δ)."""
    x = now.production
    excess = now.excess()
    industry = now.industry(x)
    tight = {key: gap > -TOUCHING for key, gap in excess.items()}
    market = industry.market
    held = tight["floor"] | tight["capacity"]
    held |= (tight["constraints.*.limit"][..., None] & (market.use != 0)).any(axis=1)
    held |= (industry.structure.shared_use[tight["shared.*.limit"]] != 0).any(axis=0)
    margin = -industry.marginal_loss(x)
    return ~held * direction(x, before.production), margin, x ** (1 / market.cost_elasticity)


def fit(evidence: Evidence, pooling: str) -> tuple[Array, pd.DataFrame]:
    """Return β for every output, and the estimates behind it."""
    moves = [_move(before, now) for (_, before), (_, now) in pairwise(evidence.periods())]
    if not moves:
        raise ScenarioError("fit_change: it needs a history, but there is only one period.")
    way, margin, curve = map(np.array, zip(*moves, strict=True))
    used = np.abs(way)
    margin = margin * used
    curve = curve * used
    regressors = [used]
    if "scale" not in evidence.assumed:
        rest = _without(used, curve)  # less its mean; dropped where rounding is all that is left
        regressors.append(rest * ((rest**2).sum(axis=0) > 1e-20 * (curve**2).sum(axis=0)))
    for regressor in regressors:
        way = _without(regressor, way)
        margin = _without(regressor, margin)
    spent = np.any(regressors, axis=1).sum(axis=0)

    common = _slopes(way, margin, used, spent, POOLED_AXES["common"])
    if np.isnan(common["estimate"]).all():
        raise ScenarioError(
            "fit_change: this history cannot tell a cost of change from other costs. That takes "
            "an output that both rises and falls while no limit holds it, over three moves or "
            "more. Give a longer history, or assume cost.per_change."
        )
    own = _slopes(way, margin, used, spent, POOLED_AXES[pooling])
    own["per_change"] = np.where(np.isnan(own["estimate"]), common["estimate"], own["estimate"])
    own["per_change"] = np.maximum(own["per_change"], 0.0)
    table = pd.DataFrame({name: values.ravel() for name, values in own.items()})
    if dims := ["firm", "commodity"][: 3 - len(POOLED_AXES[pooling])]:
        labels = [evidence.scenario.axes[dim].labels for dim in dims]
        table = table.set_index(pd.MultiIndex.from_product(labels, names=dims)).reset_index()
    return own["per_change"][0] + np.zeros(way.shape[1:]), table


def _without(regressor: Array, values: Array) -> Array:
    """What a least-squares fit over time leaves, for each output."""
    size = (regressor**2).sum(axis=0)
    return values - regressor * (regressor * values).sum(axis=0) / np.where(size > 0, size, 1.0)


def _slopes(
    way: Array, margin: Array, used: Array, spent: Array, axes: tuple[int, ...]
) -> dict[str, Array]:
    def pooled(values: Array) -> Array:
        return values.sum(axis=axes, keepdims=True)

    spread = pooled(way**2)
    freedom = pooled(used) - pooled(spent[None]) - 1
    spread = np.where(spread > 1e-8, spread, np.nan)
    estimate = pooled(way * margin) / spread
    variance = pooled((margin - estimate * way) ** 2) / np.where(freedom > 0, freedom, np.nan)
    error = np.sqrt(variance / spread)
    return {"estimate": estimate, "standard_error": error, "moves": pooled(used).astype(int)}
