"""Whole runs against an independent best response, and what happens when a period fails."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import evosim
from tests.generators import families
from tests.helpers import steel
from tests.judges import oracle


@pytest.mark.parametrize("family", families.FAMILIES)
@pytest.mark.parametrize("seed", range(6))
def test_no_firm_has_a_better_response(family, seed):
    ds = evosim.simulate(families.market(family, seed, most_firms=8, most_commodities=4))
    assert oracle.largest_gain(ds) < 1e-9


def test_the_oracle_notices_a_wrong_answer():
    ds = evosim.simulate(steel(time=1))
    ds["cost_per_unit"] = ds.cost_per_unit * 1.01
    ds["profit"] = ds.profit - 0.04 * ds.production.sum("commodity")
    assert oracle.largest_gain(ds) > 1e-7


@pytest.mark.parametrize("family", families.FAMILIES)
def test_awkward_markets_converge(family):
    for seed in range(40):
        assert evosim.simulate(families.market(family, seed)).residual.max() <= 1e-10


@pytest.mark.parametrize("seed", [11, 179, 180, 282, 1690, 1787])
def test_dominant_firms_facing_inelastic_demand_converge(seed):
    """Newton steps alone, or with the paper's splitting steps, fail on these."""
    ds = evosim.simulate(families.market("mixed", seed))
    assert ds.iterations.max() < 100 and oracle.largest_gain(ds.isel(time=[0])) < 1e-9


def test_a_steep_output_reaches_a_limit_of_zero():
    """On a factor worn by updates, it would only shrink by 1e-11 a step."""
    assert oracle.largest_gain(evosim.simulate(families.market("mixed", 576)).isel(time=[0])) < 1e-9


@pytest.mark.parametrize("quantity", [1e-6, 1e6])
@pytest.mark.parametrize("money", [1e-4, 1e4])
@pytest.mark.parametrize("family", ["one_firm", "steep_and_flat_costs", "duplicated_constraints"])
def test_units_only_rescale_the_answer(family, quantity, money):
    for seed in range(3):
        scenario = families.market(family, seed)
        usual = evosim.simulate(scenario)
        families.rescale(scenario, quantity, money)
        scaled = evosim.simulate(scenario)
        assert_allclose(scaled.production / quantity, usual.production, rtol=1e-7, atol=1e-9)
        assert_allclose(scaled.price / money, usual.price, rtol=1e-9)
        assert abs(scaled.iterations - usual.iterations).max() <= 1


@pytest.mark.parametrize("seed", range(10))
def test_a_market_at_rest_stays_put_without_iterating(seed):
    ds = evosim.simulate(families.market("standstill", seed))
    assert_array_equal(ds.production[2], ds.production[0])
    assert not ds.iterations[1:].any() and not ds.cost_of_change[1:].any()


def test_symmetric_firms_match_the_closed_form():
    ds = evosim.simulate(steel(firms=7, cost__scale=np.inf, demand__elasticity=0.6))
    assert_allclose(ds.price, 4 / (1 - 1 / (7 * 0.6)), rtol=1e-9)


def test_the_default_initial_is_the_equilibrium_without_costs_of_change():
    sticky = evosim.simulate(steel(cost__per_change=3, cost__per_unit=[3, 6]))
    assert_array_equal(sticky.initial, evosim.simulate(steel(cost__per_unit=[3, 6])).initial)
    assert_array_equal(sticky.production[0], sticky.initial)


@pytest.mark.parametrize(
    ("tight", "variable"),
    [
        (lambda size: {"capacity": size}, "capacity_shadow_price"),
        (lambda size: {"constraints": {"oven": {"use": 1, "limit": size}}}, "shadow_price"),
    ],
)
def test_a_monopolists_shadow_price_is_the_slope_of_its_profit(tight, variable):
    low, middle, high = (
        evosim.simulate(steel(time=1, firms=1, commodities=1, **tight(size)))
        for size in (4.999, 5, 5.001)
    )
    assert_allclose(middle[variable].item(), (high.profit - low.profit).item() / 0.002, rtol=1e-6)


@pytest.mark.parametrize("output", [None, "run.nc"])
def test_a_failed_period_stops_the_run_and_keeps_the_earlier_ones(output):
    shock = {"boom": {"target": "demand.quantity", "start": 2027, "times": 1e6}}
    scenario = steel(shifts=shock, cost__per_change=1e3, initial=50)
    with pytest.raises(evosim.EquilibriumError, match=r"In period 2027.*iteration limit") as caught:
        evosim.simulate(scenario, ["solver.max_iterations=1"], output)
    kept = evosim.load(output) if output else caught.value.trajectory
    assert list(kept.time) == [2025, 2026] and kept.status == "failed" and "2027" in kept.cause


def test_an_unreachable_tolerance_is_a_failure():
    with pytest.raises(evosim.EquilibriumError, match="tolerance of 1e-30"):
        evosim.simulate("random", ["solver.tolerance=1e-30", "solver.max_iterations=40"])


@pytest.mark.parametrize("most", [2**63 - 1, 10**20])
def test_any_limit_on_iterations_will_do(most):
    ds = evosim.simulate("academic", [f"solver.max_iterations={most}"])
    assert ds.production.equals(evosim.simulate("academic").production)
