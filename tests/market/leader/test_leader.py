"""A Stackelberg leader against a fine grid, with followers solved apart from evosim."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import evosim
from evosim.market.model import Route
from tests.generators import structures
from tests.judges import oracle


def profits(ds, outputs):
    """The first firm's profit at each of its `outputs` of one commodity, in one period.

    With linear costs each follower's output is explicit in the total, which bisection finds.
    """
    b, scale, beta, a, capacity = (
        ds[name].values
        for name in (
            "cost_per_unit",
            "cost_scale",
            "cost_per_change",
            "previous_production",
            "capacity",
        )
    )
    gamma, quantity, price = (ds[f"demand_{k}"].item() for k in ("elasticity", "quantity", "price"))

    def demand(total):
        if ds.demand_form == "linear":
            return price * (1 + (1 - total / quantity) / gamma), price / (gamma * quantity)
        at = price * (total / quantity) ** (-1 / gamma)
        return at, at / (gamma * total)

    low, high = 1e-9 + 0 * outputs[:, None], 1e5 + 0 * outputs[:, None]
    for _ in range(60):
        total = (low + high) / 2
        p, slope = demand(total)
        up, down = ((p - b + sign * beta) / (slope + 1 / scale) for sign in (-1, 1))
        made = np.clip(np.clip(a, up, down), 0, capacity)[:, 1:].sum(axis=1) + outputs
        low, high = np.where(made[:, None] > total, (total, high), (low, total))
    margin = demand(total[:, 0])[0] - b[0] - outputs / (2 * scale[0])
    return outputs * margin - beta[0] * np.abs(outputs - a[0])


def sticky_market(seed, commodities=1):
    random = np.random.default_rng(seed)
    shape = random.integers(2, 6), commodities
    capacity = np.where(random.random(shape) < 0.4, random.uniform(5, 40, shape), np.inf)
    capacity[0] = 150
    return {
        "time": 3,
        "firms": shape[0],
        "commodities": commodities,
        "leader": "firm1",
        "demand": {
            "form": random.choice(["linear", "isoelastic"], commodities),
            "elasticity": random.uniform(1.05, 2, commodities),
            "quantity": 100,
            "price": 30,
        },
        "cost": {
            "per_unit": random.uniform(2, 20, shape),
            "scale": random.uniform(3, 30, shape),
            "per_change": random.uniform(0, 6, shape),
        },
        "initial": random.uniform(0, 50, shape),
        "capacity": capacity,
        "seed": seed,
        "shifts": {"swings": {"target": "demand.price", "noise": {"sigma": 0.3}}},
    }


def test_no_point_of_a_fine_grid_beats_the_leader():
    grid, hilly = np.linspace(0, 150, 3001), 0
    for seed in range(30):
        ds = evosim.simulate(sticky_market(seed)).isel(commodity=0)
        for k in range(3):
            period = ds.isel(time=k)
            values = profits(period, np.append(grid, period.production[0]))
            assert_allclose(period.profit[0], values[-1], rtol=1e-7, atol=1e-7)
            assert values[-1] >= values.max() - 1e-6
            hilly += np.sum(np.diff(np.sign(np.diff(values[:-1]))) < 0) > 1
    assert hilly >= 3, "too few of these have several peaks to test the search"


@pytest.mark.parametrize("seed", range(8))
def test_nor_does_one_of_two_commodities_under_a_constraint(seed):
    oven = {"oven": {"use": {"commodity1": 1, "commodity2": 2}, "limit": {"firm1": 90}}}
    period = evosim.simulate(sticky_market(seed, 2) | {"time": 1, "constraints": oven}).isel(time=0)
    grid = np.linspace(0, 90, 1801)
    first, second = (profits(period.isel(commodity=j), grid) for j in (0, 1))
    best = np.where(grid[:, None] + 2 * grid <= 90, first[:, None] + second, -np.inf).max()
    assert best - 1e-6 <= period.profit[0] <= best + 1


@pytest.mark.parametrize("seed", range(8))
def test_followers_have_no_better_response_under_any_structure(seed):
    scenario = structures.market("leader", seed, most_firms=6, most_commodities=2)
    ds = evosim.simulate(scenario)
    assert oracle.largest_gain(ds) < 1e-9 and ds.evosim.check().ok.all()
    if not isinstance(scenario["initial"], str):
        cournot = evosim.simulate(scenario | {"leader": None})
        leading = ds.owner[0] == ds.owner[0, 0] if "owner" in ds else ds.firm == "firm1"
        assert (ds.profit[0] - cournot.profit[0])[leading].sum() >= -1e-6


def test_an_owner_leads_with_all_its_plants_from_a_given_period():
    lead = {"lead": {"target": "leader", "start": 2, "set": "Trust"}}
    ds = evosim.simulate(
        {
            "time": 2,
            "firms": 3,
            "demand": {"intercept": 100, "slope": 1},
            "cost": {"per_unit": [10, 4, 10]},
            "capacity": {"firm2": 20},
            "owner": ["Trust", "Trust", None],
            "shifts": lead,
        }
    ).squeeze()
    assert_allclose(ds.production, [[10, 20, 30], [25, 20, 22.5]], rtol=1e-6)
    assert_allclose(ds.capacity_shadow_price[:, 1], 6, rtol=1e-6)


def test_a_leader_with_no_best_output_stops_the_run():
    """As it withdraws, its lone follower does too, and the price has no bound."""
    scenario = {"firms": 2, "demand": {"elasticity": 0.7, "quantity": 100}, "cost": {"per_unit": 1}}
    with pytest.raises(evosim.EquilibriumError, match="leader"):
        evosim.simulate(scenario | {"leader": "firm1"})


def test_a_lone_follower_under_unit_elasticity():
    demand = {"elasticity": 1, "quantity": 1000}
    ds = evosim.simulate(
        {"firms": 2, "demand": demand, "cost": {"per_unit": [6, 5]}, "leader": "firm1"}
    )
    assert_allclose(ds.production.squeeze(), [1250 / 36, 1750 / 36], rtol=1e-6)


def test_a_led_market_at_rest_stands_still():
    changes = ["scenario.time=4", "scenario.leader=firm1", "scenario.cost.per_change=0"]
    assert evosim.simulate("academic", changes).evosim.stood_still()[1:].all()


def test_a_limit_that_the_leader_does_not_use():
    """B is held to 5, so A is a monopolist on 35 - x at a cost of 4."""
    scenario = {"firms": ["A", "B"], "leader": "A", "demand": {"intercept": 40, "slope": 1}}
    scenario |= {"cost": {"per_unit": 4}, "constraints": {"c": {"use": {"B": 1}, "limit": 5}}}
    np.testing.assert_allclose(evosim.simulate(scenario).production.squeeze(), [15.5, 5], rtol=1e-6)


def test_a_leaders_period_adds_up_its_followers_steps():
    ds = evosim.simulate(sticky_market(0) | {"time": 2})
    steps = ds.newton_steps + ds.fallback_steps + ds.interior_steps + ds.pivot_steps
    assert (ds.solver_route == Route.LEADER).all()
    assert (ds.iterations > 0).all()
    assert (steps == ds.iterations).all()
