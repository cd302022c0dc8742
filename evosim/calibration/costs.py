"""The costs under which a period's observed outputs are an equilibrium."""

from dataclasses import dataclass, replace

import numpy as np

from evosim.calibration.change import direction
from evosim.calibration.evidence import TOUCHING, Observed
from evosim.errors import EquilibriumError
from evosim.market.diagnosis.long_moves.in_period import best_move
from evosim.market.diagnosis.scope import unknown_components
from evosim.market.industry import Industry
from evosim.market.model import Equilibrium, Names
from evosim.market.options import SolverOptions
from evosim.market.planner import Planner
from evosim.market.solver import PeriodSolver
from evosim.scenario.model import dense
from evosim.scenario.period_markets import Block
from evosim.vi.problem import Array


@dataclass(frozen=True)
class Costs:
    """`implied` is the marginal cost that each output calls for, which may be negative."""

    period: Observed
    implied: Array
    unexplained: np.ndarray


def solved(period: Observed, previous: Array, names: Names) -> Equilibrium | None:
    """The period's equilibrium, if one is found."""
    block = Block(0, 1, period.values)
    previous = dense(previous, previous.shape)
    try:
        if unknown_components(period.values):
            return Planner(names, SolverOptions()).plan(block.window(0, 1, previous), 1, ["base"])[
                0
            ]
        _, market, structure = next(block.markets())
        market = market._replace(previous=previous)
        return PeriodSolver(names, SolverOptions()).solve(market, structure, None)
    except EquilibriumError:
        return None


def explain(
    observed: Observed, previous: Array, names: Names, fit_scale: bool, keep: bool
) -> Costs:
    """Limits are taken to have no price, and an output at rest to sit in the middle of its band.

    With `keep`, that is only for the outputs which the assumed costs do not explain.
    """
    x = observed.production
    industry = observed.industry(previous)
    market = industry.market
    assumed = {key: array[0] for key, array in observed.values.items()}
    lowest, highest = _cost_range(industry, x)
    implied = (lowest + highest) / 2
    rounding = 1e-12 * market.price
    unexplained = (highest < -rounding) & (x > market.floor) & (x > 0)

    kept = np.zeros(x.shape, bool)
    if keep and not fit_scale:
        answer = solved(observed, previous, names)  # a constraint or cap may have a price
        if answer is not None and observed.is_met_by(answer.production, TOUCHING / 10):
            return Costs(observed, implied, unexplained=np.zeros(x.shape, bool))
        cost = assumed["cost.per_unit"] + (x / market.scale) ** (1 / market.cost_elasticity)
        excess = observed.excess()
        kept = (cost >= lowest - rounding) | (excess["capacity"] > -TOUCHING)
        kept &= (cost <= highest + rounding) | (excess["floor"] > -TOUCHING)
        unexplained &= ~kept
    fitted = curve(assumed, x, np.maximum(implied, 0.0), fit_scale)

    # While some long move pays, give up that owner's assumed costs, or else hold it by a floor.
    while True:
        values = with_costs(assumed, fitted, kept, x)
        values["floor"] = np.where(unexplained | (x == 0), x, np.minimum(market.floor, x))
        period = replace(observed, values={key: array[None] for key, array in values.items()})
        move = best_move(period.industry(previous), np.array(x), np.zeros(x.shape))
        if move is None or unexplained[move.firms, move.commodity].all():
            return Costs(period, implied, unexplained & (x > 0))
        if kept[move.firms, move.commodity].any():
            kept[move.firms, move.commodity] = False
        else:
            unexplained[move.firms, move.commodity] = True  # even at no cost, a deep cut would pay


def _cost_range(industry: Industry, x: Array) -> tuple[Array, Array]:
    """The lowest and highest marginal costs at which each firm would choose x.

    They differ only for an output at rest, which the costs of change hold from both sides.
    """
    market = industry.market
    moved = direction(x, market.previous)
    revenue = industry.marginal_revenue(x) - industry.structure.tax_per_unit
    lowest = revenue - np.where(moved < 0, -market.per_decrease, market.per_increase)
    highest = revenue - np.where(moved > 0, market.per_increase, -market.per_decrease)
    return lowest, highest


def with_costs(
    assumed: dict[str, Array], fitted: dict[str, Array], kept: np.ndarray, x: Array
) -> dict[str, Array]:
    """The assumptions, with the `fitted` costs where theirs are not `kept`.

    An output of 0 says nothing of its cost, so unless that is kept it gets no capacity.
    """
    values = assumed | {key: np.where(kept, assumed[key], fitted[key]) for key in fitted}
    values["capacity"] = np.where((x > 0) | kept, np.maximum(assumed["capacity"], x), 0.0)
    return values


def curve(values: dict[str, Array], x: Array, cost: Array, fit_scale: bool) -> dict[str, Array]:
    """A curve through the marginal `cost` at x, flattened where it would start below 0.

    It solves b + (x/K)^(1/δ) = cost for b, or with `fit_scale` for K.
    """
    scale = values["cost.scale"]
    elasticity = values["cost.elasticity"]
    assumed = (x / scale) ** (1 / elasticity)
    wanted = cost - values["cost.per_unit"] if fit_scale else assumed
    rising = np.clip(wanted, 0.0, cost) * (x > 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = np.where(rising == assumed, scale, x / rising**elasticity)
    return {"cost.per_unit": cost - rising, "cost.scale": scale}
