"""`ds.evosim` with regions, links and substitutes."""

import numpy as np
import pytest

import evosim
from evosim.analysis.checking import errors, selling, support, trade
from tests.generators.networks import awkward

# A monopolist at a mine. West takes the 16 that arrive of 20 sent, at 84; East takes 20, at 40.
MINE = {
    "time": 2,
    "firms": ["Pit"],
    "regions": ["West", "East"],
    "location": "East",
    "links": {"rail": {"from": "East", "to": "West", "cost": 2, "capacity": 20, "loss": 0.2}},
    "demand": {"intercept": {"West": 100, "East": 60}, "slope": 1},
    "cost": {"per_unit": 20},
    "tariff": {"Pit": {"West": 3}},
}
RENT = 0.8 * (100 - 2 * 16 - 3) - 20 - 2


@pytest.fixture(scope="module")
def mine():
    return evosim.simulate(MINE)


def last(values):
    return values.isel(time=-1).values.ravel().tolist()


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        ("consumption", [16, 20]),
        ("net_trade", [-16, 20]),
        ("congestion_rents", [20 * RENT]),
        ("tariff_revenue", [48, 0]),
        ("hhi", [1, 1]),
        ("markups", [16 / 81, 20 / 40]),
        ("revenue", [81 * 16 + 40 * 20]),
        ("transport_costs", [20 * (2 + RENT)]),
    ],
)
def test_measures_match_a_case_worked_on_paper(mine, measure, expected):
    assert last(getattr(mine.evosim, measure)()) == pytest.approx(expected)


def test_tables_and_comparisons_know_regions(mine):
    row = mine.evosim.summary().iloc[0]
    assert (row.price, row.profit) == pytest.approx(((84 * 16 + 40 * 20) / 36, 16**2 + 20**2))
    assert mine.evosim.binding()[["kind", "name"]].values.tolist() == [["link", "rail"]] * 2
    narrow = evosim.simulate(MINE | {"links": {"rail": MINE["links"]["rail"] | {"capacity": 10}}})
    change = mine.evosim.difference(narrow)
    assert last(change.sales) + last(change.flow) == pytest.approx([8, 0, 10], abs=1e-6)
    gain = mine.evosim.consumer_surplus_change(narrow)
    assert last(gain) == pytest.approx([(16**2 - 8**2) / 2, 0], abs=1e-6)
    assert mine.evosim.bands().sizes["region"] == 2


@pytest.mark.parametrize("region", ["West", "East"])
def test_one_region_keeps_its_own_measures_and_refuses_the_rest(mine, region):
    part = mine.sel(region=region).evosim
    for name in ("shares", "hhi", "consumption", "net_trade", "tariff_revenue"):
        whole = getattr(mine.evosim, name)().sel(region=[region])
        assert last(getattr(part, name)()) == last(whole)
    for name in ("revenue", "markups", "summary", "check"):
        with pytest.raises(ValueError, match="left out"):
            getattr(part, name)()


def test_what_has_no_meaning_is_refused(mine):
    demand = {"intercept": 50, "slope": 1, "substitutes": 0.3}
    plain = {"time": 1, "firms": 2, "commodities": 2, "demand": demand, "cost": {"per_unit": 5}}
    ds = evosim.simulate(plain)
    with pytest.raises(ValueError, match="substitutes"):
        ds.evosim.consumer_surplus_change()
    with pytest.raises(ValueError, match="without `regions`"):
        ds.evosim.net_trade()
    with pytest.raises(ValueError, match="Only one"):
        ds.evosim.difference(mine)


@pytest.mark.filterwarnings("ignore:.*seed has no effect")
@pytest.mark.parametrize("form", ["linear", "isoelastic"])
@pytest.mark.parametrize("seed", range(20))
def test_awkward_markets_pass_the_check(seed, form):
    quantity, money = [(1, 1), (1e6, 1e-6), (1e-6, 1e6)][seed % 3]
    assert evosim.simulate(awkward(seed, form, quantity, money)).evosim.check().ok.all()


@pytest.fixture(scope="module")
def taxed():
    road = {"from": "East", "to": "West", "cost": 60}
    more = {"links": MINE["links"] | {"road": road}, "tax": {"rate": 0.1, "per_unit": 1}}
    ds = evosim.simulate(MINE | more)
    assert ds.evosim.check().ok.all()
    return ds


@pytest.mark.parametrize("factor", [1 + 1e-5, 1 - 1e-5, np.nan])
@pytest.mark.parametrize(
    "name",
    [
        *("production", "sales", "shipment", "flow", "link_price", "price", "profit"),
        *("tax_revenue", "producer_price", "tariff", "link_cost", "link_loss", "link_capacity"),
    ],
)
def test_a_changed_figure_fails_the_check(taxed, name, factor):
    assert not taxed.assign({name: taxed[name] * factor}).evosim.check().ok.any()


def trade_residual(ds, supply):
    """How far firms are from selling `supply` as well as they can. Outputs are not judged."""
    sold = trade.over_links(ds, selling.margins_of(ds), supply, 1e-9)
    return errors.largest(support.least_gain(sold.moves, 1e-9, sold.joined), *sold.errors)


@pytest.mark.parametrize(
    "changes",
    [
        {"link_cost": [2, 30]},  # an unused route would pay
        {"link_capacity": [25, np.inf]},  # a price on a link with room
        {"link_capacity": [15, np.inf]},
        {"link_loss": [0.1, 0]},
        {"link_price": [[50, 0]] * 2},
        {"link_price": [[-1, 0]] * 2},
        {"tariff": [[[50], [0]]]},  # goods are sold in the wrong region
    ],
)
def test_trade_that_is_not_the_best_has_a_residual(taxed, changes):
    ds = taxed.assign({name: taxed[name].copy(data=data) for name, data in changes.items()})
    assert (ds.evosim.check().residual > 1e-3).all()
    assert (trade_residual(ds, ds.production) > 1e-3).all()


def test_the_conditions_on_trade_leave_outputs_alone(taxed):
    dearer = taxed.assign(cost_per_unit=taxed.cost_per_unit + 1)
    assert (dearer.evosim.check().residual > 1e-3).all()
    assert (trade_residual(dearer, dearer.production) < 1e-9).all()
    assert (trade_residual(taxed, taxed.production + 1) > 1e-3).all()


def test_links_in_series_pass_though_neither_has_a_price():
    links = {"a": {"from": "East", "to": "Port"}, "b": {"from": "Port", "to": "West"}}
    links = {name: link | {"capacity": 10} for name, link in links.items()}
    ds = evosim.simulate(MINE | {"hubs": ["Port"], "links": links})
    assert ds.link_price.max() < 1e-6
    assert ds.evosim.check().ok.all()


@pytest.mark.parametrize("form", ["linear", "isoelastic"])
@pytest.mark.parametrize("places", [{}, {"regions": ["Home"], "location": "Home"}])
def test_substitutes_are_checked(form, places):
    demand = {"form": form, "price": 40, "quantity": 20, "elasticity": 1.5}
    demand["substitutes"] = [[0, 0.3], [0.1, 0]]
    market = {"time": 1, "firms": 3, "commodities": 2, "owner": ["a", "a", "b"], "conduct": 0.7}
    market |= {
        "demand": demand,
        "cost": {"per_unit": 5, "scale": 2},
        "tax": {"rate": [[0.1, 0.3]] * 3},
    }
    ds = evosim.simulate(market | places)
    assert ds.evosim.check().ok.all()
    ds["demand_substitutes"] = ds.demand_substitutes * 1.001
    assert (ds.evosim.check().residual > 1e-6).all()


def test_a_sweep_is_checked_and_measured_run_by_run(mine):
    keys = {"scenario.location": ["East", "West"], "scenario.links.rail.capacity": [0, 20]}
    ds = evosim.sweep(MINE, keys)
    assert ds.evosim.check().ok.all()
    assert ds.evosim.grid().evosim.check().ok.all()
    assert ds.evosim.summary().profit.values == pytest.approx(ds.profit.mean("time").values.ravel())
    assert last(ds.evosim.markups().isel(run=1)) == pytest.approx(last(mine.evosim.markups()))
    ds["sales"] = ds.sales.where(ds.run != ds.run[1], ds.sales * 1.01)
    assert ds.evosim.check().ok.all("time").values.tolist() == [True, False, True, True]
