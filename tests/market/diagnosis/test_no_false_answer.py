"""Prices that run away, shadow prices that are not unique, and messages that name the cause."""

from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog

import evosim
from evosim.market.compiled.problem import MarketProblem
from evosim.market.model import Names
from evosim.market.options import SolverOptions
from evosim.market.solver import PeriodSolver
from tests.generators.paper_markets import first_market
from tests.helpers import refusal

DUOPOLY = {"firms": ["A", "B"], "demand": {"price": 50, "quantity": 100, "elasticity": 0.5}}
MERGER = {
    "time": 3,
    "firms": ["wind", "gas", "coal"],
    "conduct": 0.2,
    "demand": {"price": 50, "quantity": 100, "elasticity": 0.1},
    "cost": {"per_unit": [0, 30, 25]},
    "capacity": 100,
}
STICKY = {
    "firms": 4,
    "demand": {"price": 50, "quantity": 100, "elasticity": 0.2},
    "cost": {"per_unit": 10, "per_change": 30},
}


def stop(scenario, overrides=()):
    with pytest.raises(evosim.EquilibriumError) as caught:
        evosim.simulate(scenario, overrides)
    return str(caught.value)


def test_shares_that_cannot_add_up_are_refused():
    assert "cannot add up to 1" in refusal(DUOPOLY | {"cost": {"per_unit": [0, 10]}})
    merger = {"target": "owner", "firm": ["gas", "coal"], "start": 2, "set": "M"}
    message = refusal(MERGER | {"shifts": {"merger": merger}})
    assert all(part in message for part in ("period 2", "cannot add up to 1", "1/conduct"))
    assert_allclose(evosim.simulate(MERGER).price, 55)


def test_shares_that_just_add_up_are_solved():
    assert evosim.simulate(DUOPOLY | {"cost": {"per_unit": 0}}).evosim.check().ok.all()
    free_plants = {"cost": {"per_unit": [0, 0, 25]}, "owner": {"gas": "M", "coal": "M"}}
    assert evosim.simulate(MERGER | free_plants).evosim.check().ok.all()


@pytest.mark.parametrize("solver", ["default", "line_search", "newton"])
def test_a_price_that_runs_away_stops_the_run(solver):
    shift = {"target": "cost.per_unit", "firm": "B", "start": 2, "set": 10}
    idle = {"use": {"A": 0, "B": -1}, "limit": {"B": 1}}  # never binds, yet might subsidise
    scenario = {"time": 2, "cost": {"per_unit": 0}, "constraints": {"idle": idle}}
    message = stop(DUOPOLY | scenario | {"shifts": {"dear": shift}}, [f"solver={solver}"])
    assert "period 2" in message and "add up to 1" in message


@pytest.mark.parametrize("price", [1e12, 1e20, 1e60])
def test_neither_check_passes_a_price_that_ran_away(price):
    x = np.full((2, 1), 50 * (price / 50) ** -0.5)
    scenario = DUOPOLY | {"cost": {"per_unit": [0, 10]}, "floor": 1e-100, "initial": 1}
    market, mu = first_market(scenario), np.zeros((2, 0))
    problem = MarketProblem(market.use.shape, SolverOptions())
    problem.begin(market, mu)
    assert problem.check(x, mu)[0].residual > 1e-4

    ds = evosim.simulate(scenario | {"floor": 10})
    ds["floor"], ds["production"] = 0 * ds.floor, ds.production.copy(data=x[None])
    assert ds.evosim.check().residual > 1e-4


@pytest.mark.parametrize("elasticity", [1.0001, 1.000001])
def test_a_near_monopoly_is_solved(elasticity):
    demand = {"price": 50, "quantity": 100, "elasticity": elasticity}
    ds = evosim.simulate({"firms": 1, "demand": demand, "cost": {"per_unit": 10}})
    assert_allclose(ds.price, 10 / (1 - 1 / elasticity), rtol=1e-6)
    assert ds.evosim.check().ok.all()


def test_a_failure_counts_makers_by_owner_and_conduct():
    market = {"firms": 4, "demand": STICKY["demand"], "cost": {"per_unit": 10}, "initial": 1}
    assert "max_iterations" in stop(market | {"conduct": 0.2}, ["solver.max_iterations=1"])
    merged = market | {"owner": "M", "demand": DUOPOLY["demand"], "floor": 1e-3}
    assert "with 1 making" in stop(merged, ["solver.max_iterations=1"])


def test_the_default_initial_takes_the_blame_only_when_it_is_at_fault():
    assert "default `initial`" in refusal(STICKY) and "Give `initial`" in refusal(STICKY)
    assert_allclose(evosim.simulate(STICKY | {"initial": 25}).price, 50)
    assert "initial" not in refusal(STICKY | {"cost": {"per_unit": 10, "per_change": 5}})

    unproved = STICKY | {"constraints": {"idle": {"use": -1, "limit": 1}}}
    assert "Give `initial`" in stop(unproved)
    assert_allclose(evosim.simulate(unproved | {"initial": 25}).price, 50)
    assert "initial" not in stop(unproved | {"cost": {"per_unit": 10}})


def test_a_limit_at_rest_earns_what_a_capacity_does():
    market = {"time": 4, "firms": ["A", "B"], "cost": {"per_unit": 10, "per_change": 5}}
    market |= {"demand": {"price": 50, "quantity": 100, "elasticity": 2}, "initial": 40}
    limited = evosim.simulate(market | {"constraints": {"plant": {"use": 1, "limit": {"A": 20}}}})
    capped = evosim.simulate(market | {"capacity": {"A": 20}})
    share = 20 / limited.production.sum(["firm", "commodity"])
    margin = limited.price[:, 0] * (1 - share / 2) - 10
    assert_allclose(limited.shadow_price[:, 0, 0], margin + np.array([5, -5, -5, -5]))
    assert_allclose(capped.capacity_shadow_price[:, 0], limited.shadow_price[:, 0])


def tied_market(seed):
    """Small whole numbers, so that limits repeat and meet at corners, and then a market at rest."""
    random = np.random.default_rng(seed)
    firms, size, rows = 3, int(random.integers(1, 6)), int(random.integers(1, 7))
    corner = random.integers(0, 4, (firms, size)) + np.eye(firms, 1)
    use = random.choice([0, 0, 1, 1, 2, -1], (rows, firms, size))
    limit = (use * corner).sum(axis=2) + random.choice([0, 0, 0, 1], (rows, firms))
    return {
        "time": 3,
        "firms": firms,
        "commodities": size,
        "demand": {"price": 30, "quantity": 10, "elasticity": 1.5},
        "cost": {
            "per_unit": random.uniform(1, 30, corner.shape),
            "scale": 2,
            "per_change": random.choice([0, 2, 5], corner.shape),
        },
        "capacity": corner + random.choice([0, 0, 1, np.inf], corner.shape),
        "constraints": {f"c{k}": {"use": use[k], "limit": limit[k]} for k in range(rows)},
        "initial": random.integers(0, 5, corner.shape),
    }


def extra_profit(period, firm, more_limit, more_capacity):
    """What a firm gains from slightly wider limits, with its smooth profit made linear."""
    own = period.isel(firm=firm)
    x, before, change = own.production.values, own.previous_production.values, own.cost_per_change
    rivals = period.production.sum("firm").values - x

    def smooth(y):
        price = 30 * ((rivals + y) / 10) ** (-1 / 1.5)
        return (price - own.cost_per_unit.values) * y - y**2 / 4

    slope = smooth(x + 1e-20j).imag / 1e-20
    use, eye = own.constraint_use.values, np.eye(x.size)
    matrix = np.block([[use, 0 * use], [eye, -eye], [-eye, -eye]])

    def best(limit, capacity):
        bounds = [*((0, most) for most in capacity), *[(0, None)] * x.size]
        room = np.concatenate([limit, before, -before])
        options = {"primal_feasibility_tolerance": 1e-10}
        cost = np.concatenate([-slope, change.values + 1e-9])
        return -linprog(cost, matrix, room, bounds=bounds, options=options).fun

    limit, capacity = own.constraint_limit.values, np.minimum(own.capacity.values, x + 1)
    return best(limit + more_limit, capacity + more_capacity) - best(limit, capacity)


@pytest.mark.parametrize("seed", range(12))
def test_each_shadow_price_is_what_one_more_unit_earns(seed):
    ds, step = evosim.simulate(tied_market(seed)), 1e-4
    assert ds.evosim.check().ok.all()
    for period in (ds.isel(time=0), ds.isel(time=2)):
        for firm in range(3):
            stored = np.concatenate([period.shadow_price[firm], period.capacity_shadow_price[firm]])
            nudges = (np.split(row, [ds.sizes["constraint"]]) for row in step * np.eye(stored.size))
            earned = [extra_profit(period, firm, *nudge) / step for nudge in nudges]
            assert_allclose(stored, earned, atol=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_period_depends_only_on_what_was_stored_of_the_last(seed):
    ds, market = evosim.simulate(tied_market(seed)), first_market(tied_market(seed))
    names = Names(*(tuple(ds[dim].values) for dim in ("firm", "commodity", "constraint")))
    last = SimpleNamespace(shadow_price=ds.shadow_price.values[1].copy())
    market = market._replace(previous=ds.production.values[1].copy())
    afresh = PeriodSolver(names, SolverOptions()).solve(market, None, last)
    for name in ("production", "shadow_price", "capacity_shadow_price"):
        assert_array_equal(getattr(afresh, name), ds[name][2])


TWICE = {
    "time": 2,
    "firms": ["A", "B"],
    "demand": {"price": 50, "quantity": 100, "elasticity": 2},
    "cost": {"per_unit": 10},
    "constraints": {name: {"use": k, "limit": 20 * k} for name, k in (("a", 1), ("b", 0.1))},
}


@pytest.mark.parametrize("more", [{}, {"tax": {"per_unit": 1}}])
def test_repeated_limits_earn_nothing_and_still_pass_the_check(more):
    ds = evosim.simulate(TWICE | more)
    assert_allclose(ds.production, 20)
    assert_array_equal(ds.shadow_price, 0)
    assert ds.evosim.check().ok.all() and ds.isel(time=1).evosim.check().ok.all()

    assert not ds.assign(shadow_price=ds.shadow_price + 100).evosim.check().ok.any()
    assert not ds.assign(constraint_limit=ds.constraint_limit * 1.01).evosim.check().ok.any()


def test_the_check_finds_prices_for_repeated_caps_and_across_a_sweep():
    caps = {"shared": {name: {"use": 1, "limit": 30} for name in "ab"}}
    ds = evosim.sweep(TWICE | caps, {"scenario.shared.a.limit": [30, 60]}, workers=1)
    assert ds.assign(shared_price=xr.zeros_like(ds.shared_price)).evosim.check().ok.all()
    assert not ds.assign(shared_price=ds.shared_price + 100).evosim.check().ok.any()


def test_markups_keep_their_sign_at_a_negative_price():
    ds = evosim.simulate(
        {
            "firms": ["wind", "nuclear"],
            "conduct": 0,
            "demand": {"intercept": 100, "slope": 1},
            "cost": {"per_unit": [0, 8]},
            "floor": {"nuclear": 30},
            "capacity": [200, 30],
            "tax": {"per_unit": {"wind": -5}},
        }
    )
    assert_allclose(ds.evosim.markups().squeeze(), [np.nan, -13 / 5])


@pytest.mark.parametrize("outputs", [[1e-14, 0], [0.1 + 0.2, -0.3], [1, -3]])
def test_a_market_without_output_has_no_shares(outputs):
    ds = evosim.simulate(
        {"firms": 2, "demand": {"intercept": 100, "slope": 1}, "cost": {"per_unit": 1}}
    )
    ds.production[0, :, 0], ds.price[0, 0] = outputs, 100 - sum(outputs)
    assert ds.evosim.shares().isnull().all() and ds.evosim.hhi().isnull().all()
