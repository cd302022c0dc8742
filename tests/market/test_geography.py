"""Regions, links and substitutes against answers that were found without evosim."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import evosim
from tests.generators import networks
from tests.judges import best_responses, convex_program, verdicts


def pipe(**changes):
    """A monopolist ships West at 2 a unit. It sells 44 there at 56, and 25 at home at 35."""
    return {
        "firms": ["Steppe"],
        "regions": ["West", "East"],
        "location": "East",
        "links": {"pipe": {"from": "East", "to": "West", "cost": 2}},
        "demand": {"intercept": {"West": 100, "East": 60}, "slope": 1},
        "cost": {"per_unit": 10},
    } | changes


def link(start, end, cost=0, **rest):
    return {"from": start, "to": end, "cost": cost, **rest}


@pytest.mark.parametrize("units", [(1, 1), (1e6, 1e-6), (1e-6, 1e6)])
@pytest.mark.parametrize("form", ["linear", "isoelastic"])
@pytest.mark.parametrize("seed", range(4))
def test_awkward_networks_agree_with_the_judges(seed, form, units):
    assert verdicts.network_fault(seed, form, *units) is None


@pytest.mark.parametrize(
    ("form", "judge", "allowed"),
    [
        ("linear", convex_program.disagreement, verdicts.SAME_PRICES),
        ("isoelastic", best_responses.possible_gain, verdicts.NO_GAIN),
    ],
)
def test_the_judges_see_the_answer_to_another_market(form, judge, allowed):
    ds = evosim.simulate(networks.awkward(1, form))
    assert judge(ds.assign(cost_per_unit=ds.cost_per_unit * 1.01)) > 10 * allowed


def test_miranda_and_fackler():
    """Applied Computational Economics and Finance (2002), page 56: spatial price equilibrium."""
    places, costs = ["A", "B", "C"], {"AB": 3, "AC": 9, "BA": 3, "BC": 3, "CA": 6, "CB": 3}
    scenario = {"firms": 3, "regions": places, "location": places, "conduct": 0}
    scenario["links"] = {name: link(*name, cost) for name, cost in costs.items()}
    scenario["demand"] = {"intercept": [42, 54, 51], "slope": [2, 3, 1]}
    scenario["cost"] = {"per_unit": [9, 3, 18], "scale": [1, 0.5, 1]}
    ds = evosim.simulate(scenario)
    assert_allclose(ds.price.squeeze(), [24, 27, 30])
    assert_allclose(ds.production.squeeze(), [15, 12, 12])


def test_harker():
    """Harker's (1986) Cournot network, as in the GAMS model library. The answer is from SciPy."""
    charges = {  # cost + steepness·load²
        "AD": (1, 0.5), "AE": (2, 0.2), "BF": (3, 0.3), "CF": (1, 0.4), "DA": (2, 0.3),
        "DE": (1, 0.1), "DF": (1, 0.1), "EA": (3, 0.5), "ED": (2, 0.2), "EF": (1, 1.0),
        "FB": (2, 0.25), "FC": (2, 0.2), "FD": (1, 0.9), "FE": (3, 0.8),
    }  # fmt: skip
    scenario = {"firms": 3, "regions": [*"ABC"], "hubs": [*"DEF"], "location": [*"ABC"]}
    scenario["links"] = {
        name: link(*name, cost, scale=steepness**-0.5, elasticity=0.5)
        for name, (cost, steepness) in charges.items()
    }
    scenario["demand"] = {"intercept": [19, 27, 30], "slope": [0.2, 0.01, 0.3]}
    scenario["cost"] = {"per_unit": [1, 2, 1.5], "scale": [1, 1 / 0.8, 1 / 0.6]}
    ds = evosim.simulate(scenario)
    assert_allclose(ds.price.squeeze(), [16.929802, 26.651838, 22.881545], rtol=1e-6)
    assert_allclose(ds.production.squeeze(), [13.859603, 30.434367, 24.601443], rtol=1e-6)


def test_dantzigs_canneries_with_elastic_demand():
    """The GAMS model transmcp, with Seattle to Chicago at half cost. The answer is from SciPy."""
    cities, prices = ["New York", "Chicago", "Topeka"], [0.225, 0.153, 0.126]
    freight = {"Seattle": [0.225, 0.0765, 0.162], "San Diego": [0.225, 0.162, 0.126]}
    scenario = {"firms": 2, "regions": cities, "hubs": [*freight], "location": [*freight]}
    scenario |= {"conduct": 0, "capacity": [350, 600], "cost": {"per_unit": 0}}
    scenario["demand"] = {"quantity": [325, 300, 275], "elasticity": [1.5, 1.2, 2], "price": prices}
    scenario["links"] = {
        f"{plant} to {city}": link(plant, city, cost)
        for plant, costs in freight.items()
        for city, cost in zip(cities, costs, strict=True)
    }
    assert_allclose(evosim.simulate(scenario).price.squeeze(), [0.225, 0.134556, 0.126], atol=1e-6)


def test_a_lossy_link():
    """Test case 9 of HydrOGEnMod.jl."""
    scenario = {"firms": 2, "regions": ["DEU"], "hubs": ["NLD"], "location": ["DEU", "NLD"]}
    scenario |= {"conduct": 0, "capacity": 10, "cost": {"per_unit": [2.5, 1]}}
    scenario["demand"] = {"intercept": 2, "slope": 1}
    scenario["links"] = {"pipe": link("NLD", "DEU", 1 / 11, loss=1 / 11, capacity=11)}
    ds = evosim.simulate(scenario)
    assert_allclose(ds.price, 1.2)
    assert_allclose(ds.production.squeeze(), [0, 0.88], atol=1e-10)


def test_singh_and_vives():
    """The closed form of Singh and Vives (1984) for a differentiated duopoly, with our numbers."""
    costs, margins = np.array([24, 20]), np.array([100 - 24, 90 - 20])
    scenario = {"firms": 2, "commodities": 2, "capacity": [[np.inf, 0], [0, np.inf]]}
    scenario["cost"] = {"per_unit": [[24, 24], [20, 20]]}
    scenario["demand"] = {"intercept": [100, 90], "slope": 1, "substitutes": 0.6}
    outputs = (2 * margins - 0.6 * margins[::-1]) / (4 - 0.6**2)
    assert_allclose(evosim.simulate(scenario).price.squeeze(), costs + outputs)


CURVE, LINE = {"quantity": 30, "price": 20, "elasticity": 2}, {"intercept": 100, "slope": 1}
PLAIN = {"firms": 2, "demand": LINE, "cost": {"per_unit": 10}}
GOODS = PLAIN | {"commodities": ["bar", "wire"]}
LOOP = {"out": link("East", "West", 1), "back": link("West", "East", -2)}
REFUSED = {
    "unknown location": (pipe(location="Eest"), "Eest"),
    "unknown end": (pipe(links={"pipe": link("East", "Wets")}), "Wets"),
    "no link": (pipe(demand=CURVE, links=None), "West"),
    "shut link": (pipe(demand=CURVE, links={"pipe": link("East", "West", capacity=0)}), "West"),
    "stranded floor": (pipe(hubs=["Mine"], location="Mine", floor=1), "Steppe"),
    "loop": (pipe(links=LOOP), "back"),
    "linear substitutes": (GOODS | {"demand": LINE | {"substitutes": 1.5}}, "substitutes"),
    "isoelastic substitutes": (GOODS | {"demand": CURVE | {"substitutes": 1.5}}, "substitutes"),
    "leader in regions": (pipe(leader="Steppe"), "leader"),
    "leader with substitutes": (
        GOODS | {"leader": "firm1", "demand": LINE | {"substitutes": 0.5}},
        "leader",
    ),
    "hubs": (PLAIN | {"hubs": ["Port"]}, "hubs.*regions"),
    "links": (PLAIN | {"links": LOOP}, "links.*regions"),
    "location": (PLAIN | {"location": "East"}, "location.*regions"),
    "bulk": (PLAIN | {"bulk": 2}, "bulk.*regions"),
    "tariff": (PLAIN | {"tariff": 2}, "tariff.*regions"),
    "generator": (pipe(generator="paper"), "generator.*regions"),
}


@pytest.mark.parametrize(("scenario", "named"), REFUSED.values(), ids=REFUSED)
def test_refusals_name_the_cause(scenario, named):
    with pytest.raises(evosim.ScenarioError, match=f"(?s){named}"):
        evosim.simulate(scenario)


def test_a_linear_market_out_of_reach_has_the_price_of_its_intercept():
    assert_allclose(evosim.simulate(pipe(links=None)).price.squeeze(), [100, 35])


def test_a_floor_behind_a_narrow_link_stops_the_run():
    links = {"narrow": link("Mine", "West", capacity=2)}
    with pytest.raises(evosim.EquilibriumError, match="narrow"):
        evosim.simulate(pipe(hubs=["Mine"], location="Mine", floor=5, links=links))


@pytest.mark.parametrize(
    ("overrides", "price", "flows"),
    [
        ([], 58, [10, 32]),
        (["scenario.links.pipe.capacity=50"], 56, [44, 0]),
        (["scenario.links.East-West.cost=8"], 59, [10, 31]),
        (["scenario.links.*.capacity=5"], 90, [5, 5]),
    ],
)
def test_a_table_of_links_and_overrides_of_it(overrides, price, flows):
    Path("links.csv").write_text("link,from,to,cost,capacity\npipe,East,West,2,10\n,East,West,6,\n")
    ds = evosim.simulate(pipe(links={"table": "links.csv"}), overrides).squeeze()
    assert_allclose(ds.price, [price, 35])
    assert_allclose(ds.flow.sel(link=["pipe", "East-West"]), flows, atol=1e-8)


def test_shifts_of_a_region_and_of_links():
    shifts = {
        "boom": {"target": "demand.intercept", "region": "East", "start": 2, "add": 10},
        "toll": {"target": "links.*.cost", "start": 3, "add": 4},
        "outage": {"target": "links.pipe.capacity", "start": 4, "set": 20},
    }
    ds = evosim.simulate(pipe(time=4, shifts=shifts)).squeeze()
    assert_allclose(ds.price, [[56, 35], [56, 40], [58, 40], [80, 40]])
    assert_allclose(ds.link_price, [0, 0, 0, 44], atol=1e-8)
    assert_allclose(ds.profit[-1], 20**2 + 30**2)


def test_a_sweep_over_a_links_capacity():
    ds = evosim.sweep(pipe(), {"scenario.links.pipe.capacity": [10, 30, 50]}, workers=1).squeeze()
    assert_allclose(ds.price.sel(region="West"), [90, 70, 56])
    assert_allclose(ds.link_price, [68, 28, 0], atol=1e-8)


def test_a_sweep_over_the_regions():
    regions = [["West", "East"], ["North", "East", "West"]]
    ds = evosim.sweep(pipe(demand=LINE), {"scenario.regions": regions}, workers=1).squeeze()
    assert_allclose(ds.price.sel(region=regions[1]), [[np.nan, 55, 56], [100, 55, 56]])


@pytest.mark.parametrize("form", ["linear", "isoelastic"])
@pytest.mark.parametrize("seed", range(3))
def test_an_interrupted_run_resumes_to_the_same_numbers(seed, form, monkeypatch):
    scenario = networks.awkward(seed, form) | {"time": 4}
    whole, append = evosim.simulate(scenario), evosim.trajectory.store.Store.append

    def interrupted(store, *period):
        if store.periods == 2:
            raise KeyboardInterrupt
        append(store, *period)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(evosim.trajectory.store.Store, "append", interrupted)
        evosim.simulate(scenario, output="run")
    assert evosim.load("run").sizes["time"] == 2
    xr.testing.assert_equal(evosim.resume("run"), whole)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("links.pipe.capacity", 8),
        ("links.ship.cost", 3),
        ("links.ship.loss", 0.05),
        ("tariff", 1),
        ("bulk", 1.5),
        ("demand.quantity", 30),
    ],
)
def test_derivatives_match_finite_differences(key, value):
    links = {"pipe": link("East", "West", 1, capacity=8), "ship": link("East", "West", 3, scale=9)}
    scenario = pipe(firms=2, demand=CURVE, links=links, cost={"per_unit": [3, 4], "scale": 9})
    below, ds, above = (
        evosim.simulate(scenario, [f"scenario.{key}={value + step}"]) for step in (-1e-4, 0, 1e-4)
    )
    slopes = ds.evosim.derivatives(key)
    for name in ("price", "production"):
        expected = ((above[name] - below[name]) / 2e-4).squeeze()
        assert abs(expected).max() > 1e-3
        for side in ("up", "down"):
            assert_allclose(slopes[name].sel(side=side).squeeze(), expected, rtol=1e-4, atol=1e-6)


def test_a_long_move_that_pays_in_a_region_is_found():
    """The market of docs/topics/model.md, behind a free link."""
    scenario = pipe(firms=["Large", "Small"], regions=["West"], hubs=["East"], initial=[99, 1])
    scenario["links"] = {"pipe": link("East", "West")}
    scenario["demand"] = {"quantity": 100, "elasticity": 0.5}
    scenario["cost"] = {"per_unit": 0.1, "per_change": 2}
    with pytest.raises(evosim.EquilibriumError, match="Large"):
        evosim.simulate(scenario)
    ds = evosim.simulate(scenario, ["solver.non_nash=flag"])
    x = np.linspace(0, 99, 100_000)
    profit = x * (100 / (x + 1)) ** 2 - 0.1 * x - 2 * (99 - x)
    assert_allclose(ds.production.squeeze(), [99, 1])
    assert 0.5 < ds.nash_gap.item() / (profit.max() - profit[-1]) <= 1 + 1e-6


@pytest.mark.parametrize("seed", [73, 247, 1615, 1745])
def test_nothing_goes_round_a_loop_of_free_links(seed):
    """In these, even a firm that is shut could send goods round one."""
    ds = evosim.simulate(networks.awkward(seed, "isoelastic"))
    assert ds.shipment.where(ds.production == 0, 0).max() < 1e-10 * ds.production.max()
    assert ds.evosim.check().ok.all()
