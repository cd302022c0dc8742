"""Each market's balance: its multiplier is the price, and supply that is no firm's can join it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import evosim
from evosim.market import catalogue
from evosim.market.declaration import Component, Stage

# Two periods that are planned together, and weigh differently.
PLANNED = {"time": 2, "foresight": 2, "duration": 3, "interest": 0.1, "initial": 1}
MONOPOLY = PLANNED | {"firms": 1, "demand": {"intercept": 100, "slope": 1}}
MONOPOLY |= {"cost": {"per_unit": 20}}
NETWORK = PLANNED | {
    "firms": ["A", "B"],
    "regions": ["north", "south"],
    "commodities": ["coal", "gas"],
    "location": ["north", "south"],
    "links": {"line": {"from": "north", "to": "south", "cost": 2, "capacity": 5}},
    "cost": {"per_unit": {"A": 10, "B": 30}, "scale": 2},
    "tax": {"rate": 0.2},
    "shifts": {"boom": {"target": "cost.per_unit", "start": 2, "times": 1.5}},
}


@pytest.fixture
def add_component(monkeypatch):
    def add_component(add, stage=Stage.SUPPLY):
        component = Component("tried out", add=add, stage=stage, always=True)
        in_stages = sorted([*catalogue.IN_STAGES, component], key=lambda each: each.stage)
        monkeypatch.setattr(catalogue, "IN_STAGES", in_stages)

    return add_component


def solved_with(add_component, scenario, **supply):
    """The run, and by period, region and commodity the balances' multipliers and this supply."""
    seen = {}

    def add(draft):
        variables = draft.outside_supply("imports", **supply) if supply else None

        def read(found):
            seen["multiplier"] = found.multiplier(draft.markets.balance)
            seen["supply"] = found.value(variables) if supply else None
            return {}

        return read

    add_component(add)
    return evosim.simulate(scenario), seen["multiplier"], seen["supply"]


@pytest.mark.parametrize(
    "demand",
    [
        {"intercept": 100, "slope": 1},
        {"intercept": 100, "slope": 1, "substitutes": 0.4},
        {"price": 60, "quantity": 30, "elasticity": 1.5},
    ],
    ids=["linear", "substitutes", "isoelastic"],
)
def test_the_multiplier_of_a_balance_is_minus_the_stored_price(add_component, demand):
    ds, multiplier, _ = solved_with(add_component, NETWORK | {"demand": demand, "replan": 2})
    price = ds.price.transpose("time", "region", "commodity").values
    assert np.all(price[0] != price[1])
    assert_allclose(-multiplier, price, rtol=1e-9)


@pytest.mark.parametrize(
    ("cost", "upper", "price", "output", "supply"),
    [(70, np.inf, 60, 40, 0), (50, np.inf, 50, 30, 20), (50, 10, 55, 35, 10)],
    ids=["too dear", "sets the price", "at its bound"],
)
def test_outside_supply_takes_the_price_as_given(add_component, cost, upper, price, output, supply):
    """The firm makes price - 20, and price = 100 - output - supply."""
    terms = {"where": np.array(True), "cost": cost, "upper": upper}
    ds, multiplier, found = solved_with(add_component, MONOPOLY | {"replan": 2}, **terms)
    assert_allclose(ds.price, price)
    assert_allclose(-multiplier, price)
    assert_allclose(ds.production, output)
    assert_allclose(found, supply)
    assert_allclose(ds.profit, 3 * (price - 20) * output)


def test_outside_supply_enters_only_its_own_market(add_component):
    scenario = NETWORK | {"demand": {"intercept": 100, "slope": 1}, "replan": 2}
    southern_gas = np.array([[False, False], [False, True]])
    ds, _, supply = solved_with(add_component, scenario, where=southern_gas, cost=35.0)
    assert_allclose(ds.price.sel(region="south", commodity="gas"), 35)
    assert np.all((supply > 0) == southern_gas)
    sales = ds.sales.sum("firm").transpose("time", "region", "commodity")
    assert_allclose(sales + supply, 100 - ds.price)


def test_supply_that_comes_too_late_is_refused(add_component):
    add_component(lambda draft: draft.outside_supply("late", np.array(True), 1.0), Stage.ACCOUNTS)
    with pytest.raises(RuntimeError, match="earlier `Stage`"):
        evosim.simulate(MONOPOLY)
