"""The check and the measures, for runs with stocks, durations and foresight."""

from functools import cache

import numpy as np
import pytest
import xarray as xr

import evosim
from tests.generators.stocks import awkward

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LENGTHS = np.array([1, 2, 0.5, 3])
MARKET = {
    "time": 4,
    "firms": 3,
    "duration": LENGTHS,
    "demand": {"form": "linear", "intercept": np.array([[60], [40], [140], [100]]), "slope": 1},
    "cost": {"per_unit": [10, 12, 0], "per_change": 0.5},
    "capacity": [12, np.inf, 0],
    "initial": [10, 10, 0],
}
LIMITS = {
    "availability": [0.9, 1, 1],
    "max_increase": [np.inf, 6, np.inf],
    "max_decrease": [np.inf, 20, np.inf],
    "reserves": [np.inf, 70, np.inf],
    "tax": {"rate": 0.1, "per_unit": 1},
}
STOCKS = {
    "investment": {"cost": [3, np.inf, np.inf], "depreciation": 0.1},
    "storage": {"capacity": [0, 0, 8], "rate": 12, "efficiency": 0.9, "loss": 0.02, "cost": 0.2},
    "shared": {"co2": {"use": 1, "limit": 30, "banking": True}},
    "interest": 0.02,
}
NETWORK = {
    "time": 3,
    "firms": 2,
    "regions": ["a", "b"],
    "location": "a",
    "duration": 2,
    "foresight": "all",
    "tariff": 1,
    "demand": {"form": "linear", "intercept": 50, "slope": 1},
    "cost": {"per_unit": 10},
    "links": {"ab": {"from": "a", "to": "b", "capacity": 5, "investment": {"cost": 3, "delay": 1}}},
}
SCENARIOS = {
    "limits": MARKET | LIMITS,
    "myopic": MARKET | LIMITS | STOCKS,
    "rolling": MARKET | LIMITS | STOCKS | {"foresight": 2},
    "perfect": MARKET | LIMITS | STOCKS | {"foresight": "all"},
    "network": NETWORK,
}


@cache
def run(name):
    return evosim.simulate(SCENARIOS[name])


@pytest.mark.parametrize("name", SCENARIOS)
def test_valid_runs_pass_and_say_what_is_trusted(name):
    check = run(name).evosim.check()
    assert check.ok.all()
    assert check.trusted.values.tolist() == [
        name == "rolling" and k < 3 for k in range(check.sizes["time"])
    ]


@pytest.mark.parametrize(("seed", "foresight"), [(1, 1), (2, "all"), (3, 3), (5, "all"), (9, 1)])
def test_awkward_markets_pass(seed, foresight):
    scenario = awkward(seed, ["linear", "isoelastic"][seed % 2])
    scenario.pop("replan", None)
    assert evosim.simulate(scenario | {"foresight": foresight}).evosim.check().ok.all()


@pytest.mark.parametrize(
    ("name", "variable"),
    [
        *(
            ("rolling", variable)
            for variable in (
                *("added_capacity", "ordered_capacity", "shared_bank", "sales", "residual"),
                *("storage_level", "storage_in", "storage_out"),
                *("cumulative_production", "reserves_left"),
            )
        ),
        ("limits", "scarcity_rent"),
        ("perfect", "scarcity_rent"),
        ("network", "link_added_capacity"),
        ("network", "link_ordered_capacity"),
    ],
)
def test_a_changed_result_fails(name, variable):
    ds = run(name).copy(deep=True)
    ds[variable].values[1] += 0.01
    assert not ds.evosim.check().ok.all()


@pytest.mark.parametrize(
    ("name", "variable", "factor"),
    [
        ("limits", "availability", 1.05),
        ("limits", "max_increase", 1.05),
        ("rolling", "max_increase", 0.5),
        ("rolling", "availability", 0.9),
        ("rolling", "storage_capacity", 0.01),
        ("perfect", "max_increase", 1.05),
        ("perfect", "storage_capacity", 1.05),
        ("perfect", "interest", 2),
        ("network", "link_investment_cost", 1.05),
    ],
)
def test_the_answer_to_another_market_fails(name, variable, factor):
    ds = run(name)
    assert not ds.assign({variable: factor * ds[variable]}).evosim.check().ok.all()


def test_a_short_sighted_run_does_not_pass_for_a_far_sighted_one():
    check = run("rolling").assign(foresight=np.inf).evosim.check()
    assert (check.accounts < 1e-9).all()
    assert not check.ok.all()


def test_only_the_plan_after_a_surprise_is_stored_whole():
    shock = {"target": "cost.per_unit", "start": 3, "add": 2, "surprise": True}
    ds = evosim.simulate(SCENARIOS["perfect"] | {"shifts": {"shock": shock}})
    check = ds.evosim.check()
    assert check.ok.all()
    assert (check.trusted == (ds.time < 3)).all()


def test_selected_periods_pass_on_trust():
    check = run("myopic").isel(time=[1, 3]).evosim.check()
    assert check.ok.all()
    assert check.trusted.all()


def test_a_sweep_passes():
    ds = evosim.sweep(SCENARIOS["myopic"], {"scenario.foresight": [1, 2]})
    check = ds.evosim.check()
    assert check.ok.all()
    alone = evosim.simulate(SCENARIOS["myopic"], ["scenario.foresight=2"]).evosim.check()
    assert not check.trusted[0].any() and alone.trusted.any()
    assert check.trusted[1].values.tolist() == alone.trusted.values.tolist()


@pytest.mark.parametrize("name", SCENARIOS)
def test_accounts_add_up_to_the_stored_profit(name):
    ds = run(name)
    left = ds.evosim.revenue() - ds.evosim.costs() - ds.evosim.transport_costs() - ds.cost_of_change
    np.testing.assert_allclose(left.sum("commodity"), ds.profit, atol=1e-8)


def test_money_is_for_the_whole_period():
    ds = run("network")
    # The link carries 5, and then 2 (50 - 1 - 10 - 3) / 3 = 24 at its annuity of 3.
    np.testing.assert_allclose(ds.evosim.congestion_rents()[1:], 2 * 3 * 24)
    np.testing.assert_allclose(ds.evosim.tariff_revenue().sel(region="b").squeeze(), [10, 48, 48])
    gain = ds.evosim.consumer_surplus_change().sel(region="b")[1]
    np.testing.assert_allclose(gain, 2 * (24**2 - 5**2) / 2)
    ds = run("perfect")
    np.testing.assert_allclose(
        ds.evosim.investment_costs()[:, 0, 0], 3 * LENGTHS * ds.added_capacity[:, 0, 0]
    )
    assert ds.evosim.storage_costs().sum() == pytest.approx(
        0.2 * LENGTHS @ ds.storage_in[:, 2, 0].values
    )


def test_the_summary_weights_periods_by_duration():
    ds = run("perfect")
    row = ds.evosim.summary().iloc[0]
    assert row.price == pytest.approx(np.average(ds.price.squeeze(), weights=LENGTHS))
    assert row.profit == pytest.approx(float(ds.profit.sum()) / LENGTHS.sum())


def test_a_store_has_a_share_only_when_it_sells():
    ds = run("perfect")
    battery, shares = ds.sales[:, 2, 0], ds.evosim.shares()
    assert battery.min() < 0 < battery.max()
    xr.testing.assert_equal(shares[:, 2, 0] > 0, battery > 0)
    assert shares.min() == 0
    np.testing.assert_allclose(shares.sum("firm"), 1)
    np.testing.assert_allclose(ds.evosim.hhi(), (shares**2).sum("firm"))
    assert ds.evosim.markups()[:, 2].isnull().all()


def test_stores_may_outbid_consumers():
    demand = {"form": "linear", "intercept": np.array([[20], [200]]), "slope": 1}
    ds = evosim.simulate(
        {"time": 2, "firms": 2, "foresight": "all", "conduct": 0, "demand": demand}
        | {"cost": {"per_unit": 5}, "capacity": [10, 0], "storage": {"capacity": [0, 50]}}
    )
    np.testing.assert_allclose(ds.price.squeeze(), 180)
    assert ds.evosim.check().ok.all()
    assert ds.evosim.consumer_surplus_change()[1] == pytest.approx(0, abs=1e-6)
