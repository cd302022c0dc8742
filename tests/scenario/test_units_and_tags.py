"""The scenario keys `units` and `tags`, from the scenario into all that is stored."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import evosim
from evosim.analysis import units
from evosim.market.catalogue import RESULTS
from evosim.scenario.parameters import INITIAL, PARAMETERS
from evosim.trajectory.units import KIND_OF
from tests.helpers import refusal, write

PLAIN = {
    "time": {"start": 2025, "stop": 2028},
    "firms": ["North", "South", "East"],
    "commodities": ["oil", "gas"],
    "demand": {"form": "linear", "intercept": 100, "slope": 1},
    "cost": {"per_unit": {"North": 10, "South": 20, "East": 30}, "per_change": 1},
}
TAGS = {"fuel": {"North": "coal", "South": "gas"}, "coast": {"*": "yes", "North": "no"}}
UNITS = {"quantity": {"oil": "Mt", "gas": "TWh"}, "money": "M€", "price": {"oil": "€/t"}}
LABELLED = PLAIN | {"tags": TAGS, "units": UNITS}
FUELS = ["coal", "gas", ""]
CAP = {"shared": {"co2": {"use": 1, "limit": 80}}}


def is_labelled(ds):
    assert units.tags(ds) == ["fuel", "coast"] and ds.fuel.dims == ("firm",)
    assert ds.production.fuel.values.tolist() == FUELS
    assert ds.profit.units == "M€" and "units" not in ds.production.attrs and units.mixed(ds)
    assert ds.production.sel(commodity="gas").quantity_unit == "TWh"
    assert ds.price.price_unit.values.tolist() == ["€/t", "M€/TWh"]
    assert units.unit(ds, "price") == "" and units.unit_of(ds, "cost_per_unit", "oil") == "€/t"
    assert units.unit(ds.sel(commodity="gas"), "quantity") == "TWh"
    return True


def test_labels_change_no_number_and_leave_no_trace_without_them():
    plain, ds = evosim.simulate(PLAIN), evosim.simulate(LABELLED)
    assert is_labelled(ds)
    xr.testing.assert_equal(ds.reset_coords(drop=True), plain)
    assert set(ds.attrs) - set(plain.attrs) == {"evosim_units", "evosim_tags"}
    assert not any("units" in each.attrs for each in plain.variables.values())
    assert (units.unit(plain, "money"), units.tags(plain), units.mixed(plain)) == ("", [], False)
    by_fuel = ds.production.groupby("fuel").sum()
    assert_allclose(by_fuel.sel(fuel="gas"), plain.production.sel(firm="South"))


def test_every_variable_with_a_unit_exists():
    assert set(KIND_OF) <= {*RESULTS, *(p.variable for p in (*PARAMETERS.values(), INITIAL))}


def test_a_file_holds_what_memory_does():
    scenario = LABELLED | {"tags": TAGS | {"région": "", "size-class": [1, 2, 2]}}
    ds = evosim.simulate(scenario)
    xr.testing.assert_identical(evosim.simulate(scenario, output="run.nc"), ds)
    ds.to_netcdf("copy.nc")
    xr.testing.assert_identical(evosim.load("copy.nc"), ds)
    assert xr.load_dataset("run.nc").production.fuel.values.tolist() == FUELS


@pytest.mark.parametrize("label", ["days", "hours", "seconds"])
def test_no_reader_takes_a_unit_for_a_time(label):
    scenario = PLAIN | {"duration": 2, "units": {"quantity": label, "time": label}}
    evosim.simulate(scenario, output="run.nc")
    for ds in (evosim.load("run.nc"), xr.load_dataset("run.nc", decode_timedelta=True)):
        assert ds.duration == 2 and ds.production.dtype == float


@pytest.mark.parametrize(
    ("given", "duration", "price", "stock", "money_rate", "change"),
    [
        ({"quantity": "Mt"}, 1, "€/Mt", "Mt", "€", "€/Mt"),
        ({"quantity": "Mt"}, 5, "€/Mt", "Mt", "", "€/Mt"),
        ({"quantity": "Mt/yr"}, 1, "€/(Mt/yr)", "", "€", "€/(Mt/yr)"),
        ({"quantity": "Mt/a", "time": "years"}, 5, "€/Mt", "Mt", "€/years", "€/(Mt/a)"),
        ({"quantity": "MW", "time": "h"}, 0.25, "€/MWh", "MWh", "€/h", "€/MW"),
        ({"quantity": "MW", "time": "d"}, 1, "€/(MW·d)", "MW·d", "€/d", "€/MW"),
        ({"quantity": "MW"}, 0.25, "", "", "", "€/MW"),
        ({"quantity": "mbd", "time": "d"}, 30, "", "", "€/d", "€/mbd"),
        ({"quantity": "mbd", "time": "d", "stock": "mb"}, 30, "€/mb", "mb", "€/d", "€/mbd"),
        ({}, 1, "", "", "€", ""),
    ],
)
def test_only_safe_labels_are_derived(given, duration, price, stock, money_rate, change):
    ds = evosim.simulate(PLAIN | {"duration": duration, "units": given | {"money": "€"}})
    found = [units.unit(ds, kind) for kind in ("price", "stock", "money_rate")]
    assert [*found, units.unit_of(ds, "cost_per_change")] == [price, stock, money_rate, change]


def test_shadow_prices_are_for_a_unit_whatever_the_duration():
    scenario = PLAIN | CAP | {"capacity": {"North": 10}, "cost": {"per_unit": 10}}
    short, long = (evosim.simulate(scenario | {"duration": d}) for d in (1, 5))
    for name in ("capacity_shadow_price", "shared_price", "shared_usage"):
        assert short[name].max() > 1
        assert_allclose(long[name], short[name], atol=1e-6)


def test_caps_and_links_have_units_of_their_own():
    assert "units" not in evosim.simulate(LABELLED | CAP).shared_price.attrs
    ds = evosim.simulate(LABELLED | CAP, ["scenario.units.caps.co2=MtCO2"])
    assert (ds.shared_usage.units, ds.shared_price.units) == ("MtCO2", "M€/MtCO2")
    wider = evosim.branch(ds, 2027, ["scenario.shared.water={use: 1, limit: 70}"])
    assert wider.cap_unit.values.tolist() == ["MtCO2", ""]
    short = ["scenario.time.stop=2029"]
    assert evosim.simulate("pipeline", short).link_price.units == "€/MWh"
    assert "units" not in evosim.simulate("pipeline", [*short, "scenario.bulk=2"]).link_price.attrs


def test_tags_come_in_every_form_of_value():
    write("plants.csv", "firm,fuel,burns,size\nSouth,gas,gas,2\nNorth,coal,coal,1\nEast,,,3\n")
    series = pd.Series({"East": None, "South": "gas", "North": "coal"})
    tables = [{"table": "plants.csv"}, {"table": "plants.csv", "column": "burns"}]
    for value in (FUELS, series, *tables):
        assert evosim.simulate(PLAIN | {"tags": {"fuel": value}}).fuel.values.tolist() == FUELS
    ds = evosim.simulate(PLAIN | {"tags": {"fuel": tables[0]}}, ["scenario.tags.fuel.East=Coal"])
    assert ds.fuel.values.tolist() == ["Coal", "gas", "Coal"]  # one group, however it is spelt


@pytest.mark.parametrize(
    ("where", "added"),
    [
        ({"fuel": "Coal"}, [5, 0, 0]),
        ({"fuel": ["coal", "gas"]}, [5, 5, 0]),
        ({"coast": "yes", "firm": ["North", "East"]}, [0, 0, 5]),
        ({"coast": "yes", "fuel": ["coal", "gas"]}, [0, 5, 0]),
    ],
)
def test_tags_select_firms(where, added):
    ds = evosim.simulate(LABELLED | {"shifts": {"s": {"target": "tax.per_unit", "add": 5} | where}})
    assert_allclose(ds.tax_per_unit[0, :, 0], added)
    run = evosim.Simulation(LABELLED, output="run.nc")
    assert run.step().production.fuel.values.tolist() == FUELS
    run.set("tax.per_unit", 5, **where)
    assert run.step().profit.units == "M€"
    run.close()
    resumed = evosim.resume("run.nc")
    assert is_labelled(resumed)
    assert_allclose(resumed.tax_per_unit[-1, :, 0], added)


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("units.quantiy=t", "Did you mean 'quantity'"),
        ("units.quantity.oli=t", "Did you mean 'oil'"),
        ("units.money={oil: a}", "cannot vary"),
        ("units.caps=t", "without `shared`"),
        ("units.quantity=days since 2020", "for dates"),
        ("tags.fuel.Nort=x", "Did you mean 'North'"),
        *((f"tags.{name}=x", "is taken") for name in ("price", "region", "start", "fuel_bytes")),
        *((f"tags={{{name}: x}}", "cannot hold") for name in ("a/b", "a b", "2nd")),
        ("shifts.s={target: capacity, set: 1, fuel: cole}", "Did you mean 'coal'"),
        ("shifts.s={target: capacity, set: 1, feul: coal}", "Did you mean 'fuel'"),
        ("shifts.s={target: capacity, set: 1, fuel: coal, firm: East}", "none of the firms"),
        ("shifts.s={target: demand.slope, set: 1, fuel: coal}", "does not vary by firm"),
    ],
)
def test_refusals(setting, words):
    assert words in refusal(LABELLED, [f"scenario.{setting}"])


def test_a_branch_keeps_them_and_selects_by_them():
    ds = evosim.simulate(LABELLED)
    later = evosim.branch(ds, 2027, ["scenario.shifts.s={target: capacity, fuel: coal, set: 0}"])
    assert is_labelled(later)
    assert_allclose(later.production.sel(firm="North", time=2027), 0)
    more = evosim.branch(ds, 2027, ["scenario.tags.age=old", "scenario.units.price.gas=€/MWh"])
    assert more.age.values.tolist() == ["old"] * 3
    assert more.price_unit.values.tolist() == ["€/t", "€/MWh"]
    with pytest.raises(evosim.ScenarioError, match="not change one"):
        evosim.branch(ds, 2027, ["scenario.tags.fuel.East=coal"])


def test_a_sweep_keeps_what_its_runs_agree_on():
    ds = evosim.sweep(LABELLED, {"scenario.cost.per_change": [0, 1]}, workers=1)
    assert is_labelled(ds) and is_labelled(ds.evosim.grid())
    shift = {"shifts": {"s": {"target": "capacity", "set": 0, "fuel": "coal"}}}
    swept = {"scenario.tags.fuel.East": ["coal", "wind"], "scenario.units.money": ["M€", "M$"]}
    ds = evosim.sweep(LABELLED | shift, swept, workers=1)
    assert ds.fuel.dims == ("run", "firm") and ds.coast.dims == ("firm",)
    assert_allclose(ds.production.where(ds.fuel == "coal").sum(), 0)
    assert "units" not in ds.profit.attrs and units.unit(ds, "money") == ""
    assert ds.price_unit.values.tolist() == ["€/t", ""]


def test_a_sweep_of_different_firms_and_commodities():
    ds = evosim.sweep("merger", {"scenario": ["merger", "emissions"]}, workers=1)
    assert ds.technology.values.tolist() == [""] * 5 + ["fossil"] * 3 + ["renewable"]
    assert ds.quantity_unit.values.tolist() == ["Mt", "TWh"]
    assert (ds.profit.units, ds.shared_price.units) == ("M€", "€/tCO2")


def test_a_calibration_keeps_them():
    seen = evosim.simulate(LABELLED).sel(time=2025)
    assumed = {"tags": TAGS, "units": UNITS}
    found = evosim.calibrate(seen.production, seen.price, 1.5, assumptions=assumed, output="c")
    assert is_labelled(evosim.simulate(found.scenario)) and is_labelled(evosim.simulate("c"))


@pytest.mark.parametrize("swept", [False, True])
def test_analysis_gives_the_same_numbers(swept):
    more = {"owner": {"East": "South"}, "demand": PLAIN["demand"] | {"substitutes": 0.2}}
    runs = {"scenario.cost.per_change": [0, 1]}
    plain, ds = (
        evosim.sweep(each | more, runs, workers=1) if swept else evosim.simulate(each | more)
        for each in (PLAIN, LABELLED | {"tags": TAGS | {"kind": "plant"}})
    )
    assert ds.evosim.check().ok.all()
    for measure in ("shares", "hhi", "markups", "revenue", "costs", "consumption"):
        assert_allclose(getattr(ds.evosim, measure)(), getattr(plain.evosim, measure)())
    summary = plain.evosim.summary()
    pd.testing.assert_frame_equal(ds.evosim.summary()[summary.columns], summary)
    slopes = [each.evosim.derivatives("cost.per_unit", time=2025).price for each in (ds, plain)]
    assert_allclose(*slopes)
    assert not np.any(ds.evosim.difference(ds).production)


def test_measures_have_units():
    ds = evosim.simulate("pipeline", ["scenario.time.stop=2029"])
    for measure in ("revenue", "costs", "storage_costs", "congestion_rents", "tariff_revenue"):
        assert getattr(ds.evosim, measure)().units == units.unit_of(ds, measure) == "M€"
    assert ds.evosim.consumption().units == ds.evosim.net_trade().units == "TWh"
    assert "units" not in ds.evosim.markups().attrs


def test_a_difference_has_the_units_of_both_runs():
    ds = evosim.simulate(LABELLED)
    assert is_labelled(ds.evosim.difference(ds))
    rivals = {"firms": ["North", "West"], "cost": {"per_unit": 5}, "units": UNITS | {"money": "M$"}}
    with pytest.warns(UserWarning, match="Nothing is converted"):
        found = ds.evosim.difference(evosim.simulate(PLAIN | rivals))
    assert "units" not in found.profit.attrs and units.unit(found, "price", "oil") == "€/t"
    assert found.fuel.sel(firm=["North", "West"]).values.tolist() == ["coal", ""]


def test_the_command_shows_units(command):
    shift = "scenario.shifts.s={target: cost.per_unit, technology: renewable, times: 2}"
    code, out = command(
        "scenario=emissions", "scenario.units.price=$/MWh", shift, "hydra.run.dir=a"
    )
    assert code == 0 and "TWh" in out and "$/MWh" in out and "€/tCO2" in out
    assert evosim.load("a").price.units == "$/MWh"
