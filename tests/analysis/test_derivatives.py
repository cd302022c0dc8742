"""Derivatives against finite differences of whole runs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import evosim
from tests.generators import structures
from tests.helpers import steel

SMOOTH = steel(
    time=1,
    firms=["North", "South", "East", "West"],
    commodities=["bar", "wire", "rod"],
    demand={
        "form": {"wire": "linear"},
        "elasticity": {"bar": 1.2, "wire": 0.9},
        "quantity": {"bar": 5000, "wire": 150},
        "price": {"wire": 20},
        "intercept": {"rod": 60},
        "slope": {"rod": 0.3},
    },
    cost={"per_unit": [4, 5, 6, 7], "scale": 5, "elasticity": 1.2, "per_change": 0.5},
    initial=[[5, 60, 10], [70, 10, 60], [10, 10, 10], [60, 60, 60]],
    floor={"West": {"rod": 45}},
    capacity={"South": {"bar": 10}},
    constraints={"oven": {"use": {"bar": 1, "wire": 1.4}, "limit": {"North": 60}}},
    owner={"North": "A", "South": "A"},
    conduct={"East": 0.5},
    tax={"per_unit": 1, "rate": 0.1},
    shared={"co2": {"use": {"bar": 2, "wire": 1}, "limit": 350}},
)


def difference(scenario, key, step, time=1, **narrowed):
    """The change in a run for each unit that a shift adds in one period."""
    shift = {"target": key, "start": time, "add": step, **narrowed}
    shifted = scenario | {"shifts": scenario.get("shifts", {}) | {"nudge": shift}}
    after, before = (
        evosim.simulate(each, ["solver.tolerance=1e-12"]).sel(time=time)
        for each in (shifted, scenario)
    )
    names = [name for name in ("production", "price", "shared_price") if name in before]
    return (after[names] - before[names]) / step


@pytest.mark.parametrize(
    ("key", "narrowed"),
    [
        ("demand.elasticity", {}),
        ("demand.quantity", {"commodity": "wire"}),
        ("demand.price", {}),
        ("demand.intercept", {}),
        ("demand.slope", {}),
        ("cost.per_unit", {"firm": ["North", "East"], "commodity": "bar"}),
        ("cost.scale", {"firm": "East"}),
        ("cost.elasticity", {}),
        ("cost.per_change", {}),
        ("cost.per_increase", {}),
        ("cost.per_decrease", {}),
        ("floor", {"firm": "West"}),
        ("capacity", {}),
        ("constraints.oven.use", {"commodity": "wire"}),
        ("constraints.*.limit", {}),
        ("conduct", {"firm": "East"}),
        ("tax.per_unit", {}),
        ("tax.rate", {"commodity": "bar"}),
        ("shared.co2.use", {"firm": "West"}),
        ("shared.co2.limit", {}),
    ],
)
def test_every_parameter_matches_central_differences(key, narrowed):
    found = evosim.simulate(SMOOTH).evosim.derivatives(key, time=1, **narrowed)
    above, below = (difference(SMOOTH, key, step, **narrowed) for step in (1e-4, -1e-4))
    assert abs(found.production).max() > 1e-3 and not found.one_sided.any()
    for name, expected in ((above + below) / 2).items():
        for side in ("up", "down"):
            assert_allclose(found[name].sel(side=side), expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("kind", ["mixed", "owners", "caps"])
@pytest.mark.parametrize("seed", range(8))
def test_random_markets_match_differences_on_each_side(kind, seed):
    scenario = structures.market(kind, seed, most_firms=10, most_commodities=3)
    scenario["cost"]["scale"] = np.minimum(scenario["cost"]["scale"], 20)  # so that it is unique
    found = evosim.simulate(scenario).evosim.derivatives("cost.per_unit", time=2, firm="firm1")
    for side, step in (("up", 1e-5), ("down", -1e-5)):
        expected = difference(scenario, "cost.per_unit", step, time=2, firm="firm1")
        for name in ("production", "price"):
            assert_allclose(found[name].sel(side=side), expected[name], rtol=1e-3, atol=1e-4)


def test_an_output_that_has_just_risen_has_a_kink():
    """It stands at the edge of its band: a lower cost moves it, and a higher one does not."""
    line = {"intercept": 20, "slope": 1}
    scenario = {"time": 2, "firms": 1, "demand": line, "initial": 0}
    ds = evosim.simulate(scenario | {"cost": {"per_unit": 4, "per_change": 2}})
    found = ds.evosim.derivatives("cost.per_unit").squeeze()
    assert_allclose(found.production.transpose("time", "side"), [[-0.5, -0.5], [0, -0.5]])
    assert_allclose(found.price.sel(time=2), [0, 0.5])
    assert found.one_sided.values.tolist() == [False, True]
    carried = ds.evosim.derivatives("previous_production").squeeze()
    assert_allclose(carried.production.transpose("time", "side"), [[0, 0], [1, 0]])


def test_a_side_that_does_not_exist_is_nan():
    ds = evosim.simulate(steel(time=1, capacity={"North": 0}))
    for key, missing in (("capacity", "down"), ("conduct", "up"), ("cost.per_change", "down")):
        found = ds.evosim.derivatives(key, firm="North")
        assert found.price.isnull().all(["time", "commodity"]).to_series().to_dict() == {
            side: side == missing for side in ("up", "down")
        }
        assert found.one_sided.all()


def test_a_jump_is_nan():
    """Two price takers with one constant cost: the cheaper by any margin takes the market."""
    ds = evosim.simulate(steel(time=1, conduct=0, cost__scale=np.inf))
    assert ds.evosim.derivatives("cost.per_unit", firm="North").production.isnull().all()
    assert_allclose(ds.evosim.derivatives("cost.per_unit").price, 1, rtol=1e-6)


def test_a_sweep_gives_each_runs_derivatives():
    swept = evosim.sweep(steel(), {"scenario.firms": [2, 3], "scenario.time": [1, 2]}, workers=1)
    found = swept.evosim.derivatives("tax.per_unit")
    alone = evosim.simulate(steel(firms=2, time=1)).evosim.derivatives("tax.per_unit")
    assert_allclose(found.price.sel(run=0, time=[1]), alone.price)
    assert found.price.sel(run=0, time=2).isnull().all() and not found.one_sided.any()
    assert found.production.sel(run=1, firm="firm3").isnull().all()
    assert list(found["scenario.firms"]) == [2, 2, 3, 3]


@pytest.mark.parametrize(
    ("changes", "key", "narrowed", "message"),
    [
        ({}, "cost.perunit", {}, "Did you mean 'cost.per_unit'"),
        ({}, "owner", {}, "is a name"),
        ({}, "demand.price", {"firm": "North"}, "does not vary by firm"),
        ({}, "capacity", {"firm": "Nort"}, "Did you mean 'North'"),
        ({}, "shared.co2.limit", {}, "'co2' is not a cap"),
        ({}, "demand.slope", {}, "no part of that demand curve"),
        ({"leader": "North"}, "capacity", {}, "cannot be combined with `leader`"),
        ({"owner": "A"}, "tax.rate", {"firm": "North"}, "one owner but differ in tax.rate"),
    ],
)
def test_refusals(changes, key, narrowed, message):
    with pytest.raises(evosim.ScenarioError, match=message):
        evosim.simulate(steel(time=1, **changes)).evosim.derivatives(key, **narrowed)


def test_an_absent_firm_stays_shut_unless_named():
    ds = evosim.simulate(steel(time=["2025 Q1", "2025 Q2"], entry={"North": "2025Q2"}))
    assert not ds.evosim.derivatives("capacity", time="2025-Q1").price.any()
    named = ds.evosim.derivatives("capacity", time="2025Q1", firm="North")
    assert (named.price.sel(side="up") < 0).all()


def test_the_least_price_of_a_cap_has_a_slope():
    """Gas is full and coal idle, so the cap's price is the intercept less 70."""
    scenario = {"firms": 2, "conduct": 0, "demand": {"intercept": 200, "slope": 1}}
    scenario |= {"cost": {"per_unit": [20, 40]}, "capacity": [100, 50]}
    ds = evosim.simulate(scenario | {"shared": {"co2": {"use": [1, 0.5], "limit": 25}}})
    assert_allclose(ds.shared_price, 130)
    assert_allclose(ds.evosim.derivatives("demand.intercept").shared_price, 1)
