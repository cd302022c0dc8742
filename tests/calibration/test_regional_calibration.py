"""Calibration to sales by region."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import evosim
from tests.generators.networks import awkward

PIPE = {"from": "East", "to": "West", "cost": 2}
PLACES = {
    "regions": ["West", "East"],
    "location": {"Fjord": "West", "Steppe": "East"},
    "links": {"pipe": PIPE},
}
SALES = {"Fjord": {"West": 30, "East": 0}, "Steppe": {"West": 10, "East": 20}}
PRICE = {"West": 40, "East": 50}


def calibrated(sales=SALES, price=PRICE, elasticity=2, **assumed):
    return evosim.calibrate(sales, price, elasticity, assumptions=PLACES | assumed)


def at_rest(seed, form):
    """One period, with no limit that has a price and no cost that leaves the outputs open."""
    dropped = ("shifts", "shared", "constraints", "initial", "capacity")
    truth = {key: v for key, v in awkward(seed, form).items() if key not in dropped} | {"time": 1}
    for link in truth["links"].values():
        link["capacity"] = np.inf if link["capacity"] else 0.0
    scale = np.minimum(truth["cost"]["scale"], 5)
    return truth | {"cost": {"per_unit": truth["cost"]["per_unit"], "scale": scale}}


def recovers(seed, form, folder=None):
    truth = at_rest(seed, form)
    seen, demand = evosim.simulate(truth), truth["demand"]
    total, elasticity = seen.sales.values[0].sum(axis=0), demand["elasticity"]
    if form == "linear":  # the same line, at the observed point
        with np.errstate(all="ignore"):
            ratio = seen.price.values[0] / demand["price"] * demand["quantity"] / total
        elasticity = np.where(total > 0, elasticity * ratio, 1.0)
    assumed = truth | {"cost": {"scale": truth["cost"]["scale"]}}
    found = evosim.calibrate(seen.sales, seen.price, elasticity, assumptions=assumed, output=folder)
    again, made = evosim.simulate(folder or found.scenario), seen.production.values[0] > 0
    assert found.wedges.empty
    costs = np.broadcast_to(found.scenario["cost"]["per_unit"], made.shape)
    np.testing.assert_allclose(costs[made], truth["cost"]["per_unit"][made], 1e-5)
    np.testing.assert_allclose(again.production, seen.production, 1e-5, 1e-5)
    np.testing.assert_allclose(
        again.price.values[0, total > 0], seen.price.values[0, total > 0], 1e-6
    )


@pytest.mark.parametrize("form", ["linear", "isoelastic"])
@pytest.mark.parametrize("seed", range(12))
def test_true_costs_come_back_with_no_wedge(seed, form, tmp_path):
    recovers(seed, form, tmp_path / "market" if seed % 2 else None)


def test_wedges_match_a_hand_calculation():
    # Steppe's sales imply 40(1 - 1/8) - 2 = 33 and 50(1 - 1/2) = 25, with a mean of 83/3.
    found = calibrated()
    np.testing.assert_allclose(found.scenario["cost"]["per_unit"].ravel(), [25, 83 / 3])
    np.testing.assert_allclose(found.wedges.wedge, [16 / 3, -8 / 3])
    again = evosim.simulate(found.scenario)
    np.testing.assert_allclose(again.sales.squeeze(), [[30, 0], [10, 20]], atol=1e-6)


def test_a_wedge_keeps_a_firm_out():
    found = calibrated(links={"pipe": PIPE, "back": {"from": "West", "to": "East", "cost": 1}})
    assert found.wedges.query("sales == 0").wedge.item() == pytest.approx(50 - 1 - 25 + 0.05)


def test_congestion_splits_a_sale_between_routes():
    # The pipe's charge reaches the road's at a load of 3, and the road takes the rest.
    road = PIPE | {"cost": 5}
    found = calibrated(links={"pipe": PIPE | {"scale": 1}, "road": road})
    np.testing.assert_allclose(evosim.simulate(found.scenario).flow.squeeze(), [3, 7], 1e-6)
    np.testing.assert_allclose(found.scenario["cost"]["per_unit"][1], (10 * 30 + 20 * 25) / 30)


def test_a_negative_cost_is_reported():
    found = calibrated(elasticity=0.5, demand={"form": "linear"})
    assert found.unexplained.implied_cost.tolist() == pytest.approx([-20, (180 - 1000) / 30])
    assert found.scenario["cost"]["per_unit"] == 0


def test_assumed_costs_stay_at_capacity():
    found = calibrated(cost={"per_unit": 5}, capacity={"Fjord": 30, "Steppe": 99})
    np.testing.assert_allclose(found.scenario["cost"]["per_unit"].ravel(), [5, 83 / 3])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"links": {"pipe": PIPE | {"capacity": 9}}}, "links.pipe.capacity.* 10 on it"),
        ({"links": None}, "no open route.*Steppe in West"),
        ({"capacity": 29}, "capacity.*Fjord"),
        ({"floor": -1}, "floor"),
        ({"price": {"West": 40}}, "price.*East"),
        ({"sales": {"Fjord": 30, "Steppe": 30}}, "each region"),
    ],
)
def test_refusals_name_the_fault(change, words):
    with pytest.raises(evosim.ScenarioError, match=words):
        calibrated(**change)


def test_what_has_no_meaning_is_refused():
    with pytest.raises(evosim.ScenarioError, match=r"fit_change.*regions"):
        evosim.calibrate(SALES, PRICE, 2, assumptions=PLACES, fit_change="common")
    with pytest.raises(evosim.ScenarioError, match=r"recalibrate.*regions"):
        evosim.sweep(calibrated().scenario, {"scenario.conduct": [0.5, 1]}, recalibrate=True)
    with pytest.raises(evosim.ScenarioError, match=r"demand\.substitutes"):
        evosim.calibrate([[1, 2], [3, 4]], 9, 2, assumptions={"demand": {"substitutes": 0.2}})


def test_without_regions_a_region_is_no_dimension(tmp_path):
    table = tmp_path / "outputs.csv"
    table.write_text("firm,region,production\nA,West,30\nB,East,10\n")
    series = pd.Series({"A": 30.0, "B": 10.0}).rename_axis("region")
    chosen = xr.DataArray(series.rename_axis("firm")).assign_coords(region="West")
    for given in (table, {"table": table, "firm": "region"}, series, chosen):
        costs = evosim.calibrate(given, 8, 2).scenario["cost"]["per_unit"]
        np.testing.assert_allclose(costs.ravel(), [5, 7])


def test_command_line(tmp_path):
    rows = (f"{firm},{r},{amount}\n" for firm, row in SALES.items() for r, amount in row.items())
    (tmp_path / "sales.csv").write_text("firm,region,sales\n" + "".join(rows))
    (tmp_path / "prices.csv").write_text("region,price\nWest,40\nEast,50\n")
    (tmp_path / "map.yaml").write_text(str(PLACES))
    words = "--production sales.csv --price prices.csv --elasticity 2 --assumptions map.yaml -o out"
    command = [sys.executable, "-m", "evosim", "calibrate", *words.split()]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert "in 2 regions" in said
    assert "5.33333" in said
    np.testing.assert_allclose(evosim.simulate(tmp_path / "out").price.squeeze(), [40, 50], 1e-7)
