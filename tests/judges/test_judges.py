"""The reliability run's judges can both pass and fail, on markets solved by hand."""

import numpy as np
import pytest

from tests.generators import merit_orders
from tests.judges import equilibrium, existence, periods, runs


def period(per_unit, elasticity, change=0, **keys):
    demand = {"price": 50, "quantity": 100, "elasticity": elasticity}
    cost = {"per_unit": per_unit, "per_change": change}
    scenario = {"time": 1, "firms": len(per_unit), "demand": demand, "cost": cost, "initial": 0}
    return periods.read(scenario | keys)[0]


def objection(market, outputs):
    x = np.array(outputs, float)[:, None]
    return equilibrium.objection(market, x, market.price(x.sum(axis=0)))


def test_a_duopoly_passes_only_at_its_equilibrium():
    market = period([20, 30], 1)  # the price is the sum of the costs
    assert objection(market, [60, 40]) is None
    assert objection(market, [60.001, 40]) == "a small move pays"
    assert objection(period([20, 30], 1, capacity=59), [60, 40]) == "an output is out of bounds"
    assert existence.disproof(market) is None


@pytest.mark.parametrize("total", [10, 1, 0.01])
def test_a_runaway_price_fails_where_an_equally_high_one_passes(total):
    halves = [total / 2, total / 2]
    assert objection(period([0, 25], 0.1, conduct=0.2), halves) == "a small move pays"
    capped = period([0, 25], 0.1, conduct=0.1, shared={"cap": {"use": 1, "limit": total}})
    assert objection(capped, halves) is None
    assert objection(capped, [total, total]) == "a limit is exceeded"
    assert existence.disproof(capped) is None


def test_costs_count_however_high_the_price():
    market = period([20, 30], 0.05, conduct=0, shared={"cap": {"use": 1, "limit": 10}})  # 5e21
    assert objection(market, [10, 0]) is None
    assert objection(market, [9, 1]) == "a small move pays"


def test_a_solution_that_a_long_move_beats():
    """The example of docs/topics/model.md, with the small firm unable to move."""
    keys = {"demand": {"price": 1, "quantity": 100, "elasticity": 0.5}, "initial": [99, 1]}
    market = period([0.1, 0.1], 0.5, change=2, floor=[0, 1], capacity=[100, 1], **keys)
    assert objection(market, [99, 1]) == "a long move pays"
    assert existence.disproof(market) is None  # the large firm's best output is an equilibrium


@pytest.mark.parametrize(
    ("per_unit", "elasticity", "keys", "proof"),
    [
        ([5, 5], 2, {"floor": 3, "shared": {"c": {"use": 1, "limit": 5}}}, "no feasible outputs"),
        ([5, 5], 2, {"shared": {"c": {"use": 1, "limit": 0}}}, "nothing can be made"),
        ([0, 5], 2, {"conduct": 0}, "unbounded profit"),
        ([0, 25], 0.1, {"conduct": 0.2}, "shares cannot add up"),
        ([0, 25], 0.1, {"conduct": 0.19}, None),
        ([5], 0.5, {"change": 6, "initial": 10}, "no total clears the market"),
        ([5], 0.5, {"change": 60, "initial": 100}, "a long move from every solution"),
        ([5, 5], 0.05, {"conduct": 0, "capacity": 20}, None),
    ],
)
def test_proofs_that_there_is_no_equilibrium(per_unit, elasticity, keys, proof):
    assert existence.disproof(period(per_unit, elasticity, **keys)) == proof


@pytest.mark.parametrize("seed", [0, 1, 2, 3])
def test_a_merit_order_is_solved_or_shown_to_have_no_equilibrium(seed):
    verdict = runs.judge(merit_orders.market(seed))
    assert verdict.objection is None
    assert verdict.proof if verdict.stop else len(verdict.iterations) == 3
