"""The paper's slips, numbered as in docs/topics/method.md."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import evosim
from evosim.market import formulas
from evosim.market.compiled.problem import MarketProblem
from evosim.market.options import SolverOptions
from evosim.vi.splitting import ProjectionProximal
from tests.generators import families
from tests.generators.paper_markets import first_market, growing_market
from tests.market.test_published import TABLE_3_COST_OF_CHANGE
from tests.vi import paper_methods

DOMINANT = {
    "firms": ["Big", "Small"],
    "commodities": ["ore"],
    "demand": {"elasticity": 0.5, "quantity": 100},
    "cost": {"per_unit": 0.1, "per_change": 2},
    "initial": [99, 1],
}


def test_1_the_printed_projection_step_moves_away():
    market = first_market("academic")
    solution = evosim.simulate("academic").production.values[0]
    for sign, expected in ((1, np.less), (-1, np.greater)):
        problem = MarketProblem(market.use.shape, SolverOptions(metric="norm"))
        problem.begin(market, np.zeros(market.limit.shape))
        x = np.full((5, 3), 45.0)
        for _ in range(3):
            following = x + sign * (ProjectionProximal(problem)(problem.approximate(x)).x - x)
            assert expected(np.linalg.norm(following - solution), np.linalg.norm(x - solution))
            x = following


def test_2_the_random_problems_have_negative_outputs():
    assert (evosim.simulate(growing_market(200, 5, time=1)).production < 0).mean() > 0.1
    assert evosim.simulate("random").production.min() == 0


def test_3_table_4_needs_the_smaller_gamma():
    def iterations(metric, floor):
        options = paper_methods.METHODS["heuristic"] | {"metric": metric}
        markets = (growing_market(25, 40, seed=seed, floor=floor) for seed in range(3))
        return np.mean([paper_methods.solve(market, 5, **options).iterations for market in markets])

    small = iterations("scalar", -np.inf)
    assert 10 < small < 40 and iterations("norm", -np.inf) > 2 * small
    assert iterations("scalar", 0) > 2 * small


def test_4_the_slope_is_infinite_at_0_for_delta_above_1():
    market = first_market("academic")  # δ is 1.2 for the first firm and 0.8 for the last
    x = np.full((5, 3), 45.0)
    x[[0, 4]] = 1e-60
    slopes = formulas.jacobian_parts(market, x)[0][:, 0]
    assert slopes[0] > 1e6 and slopes[4] < 1


def test_5_the_previous_portfolio_is_infeasible():
    ds = evosim.simulate("academic").sel(firm="firm3")
    assert ds.initial.sum() > ds.constraint_limit.item()


def test_6_a_market_far_below_the_papers_epsilon_has_the_true_price():
    scenario = families.market("one_commodity", 0)
    usual = evosim.simulate(scenario)
    families.rescale(scenario, 1e-6, 1)
    tiny = evosim.simulate(scenario)
    assert tiny.production.sum("firm").max() < 0.01
    assert_allclose(tiny.price, usual.price, rtol=1e-9)


def test_7_relative_stopping_fails_from_a_warm_start():
    rule = ["solver.stopping=relative", "solver.tolerance=1e-12", "solver.max_iterations=30"]
    assert evosim.simulate("random", ["scenario.time=2"]).iterations[1] == 0
    with pytest.raises(evosim.EquilibriumError, match="In period 2"):
        evosim.simulate("random", ["scenario.time=2", *rule])


def test_8_table_3_fits_the_unrounded_previous_outputs():
    frictionless = [
        "scenario.cost={per_unit: [10,8,6,4,2], per_change: 0}",
        "~scenario.constraints",
    ]
    earlier = evosim.simulate("academic", [*frictionless, "scenario.demand.elasticity=1"])
    outputs = earlier.production.values[0, :, 0]
    assert_allclose(outputs, [47.81, 51.14, 51.32, 48.55, 43.48], rtol=0, atol=0.005)
    ds = evosim.simulate("academic", [f"scenario.initial={outputs.tolist()}"])
    assert_allclose(ds.cost_of_change[0], TABLE_3_COST_OF_CHANGE, rtol=0, atol=0.05)


def test_9_a_solution_that_is_no_nash_equilibrium_is_refused_or_flagged():
    y = np.linspace(0, 99, 2_000_001)
    profit = y * ((y + 1) / 100) ** -2.0 - 0.1 * y - 2 * (99 - y)
    gain = profit.max() - profit[-1]
    with pytest.raises(evosim.EquilibriumError, match=rf"Big would gain {gain:.6g} .* ore from 99"):
        evosim.simulate(DOMINANT)
    flagged = evosim.simulate(DOMINANT, ["solver.non_nash=flag"])
    assert_allclose(flagged.nash_gap, gain, rtol=1e-8)
    assert flagged.production.values.ravel().tolist() == [99, 1]


@pytest.mark.parametrize("rule", ["floor=[98,0]", "constraints.least={use: -1, limit: [-98, 0]}"])
def test_9_a_deviation_that_is_not_feasible_does_not_count(rule):
    assert evosim.simulate(DOMINANT, [f"scenario.{rule}"]).nash_gap == 0


def test_9_a_deviation_may_need_two_commodities_at_once():
    tied = {"a": {"use": {"ore": 1, "slag": -1}, "limit": 0}}
    tied["b"] = {"use": {"ore": -1, "slag": 1}, "limit": 0}
    with pytest.raises(evosim.EquilibriumError, match="Big would gain"):
        evosim.simulate(DOMINANT | {"commodities": ["ore", "slag"], "constraints": tied})
