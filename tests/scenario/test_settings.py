"""Settings that cannot act, sweep syntax, saved results, and calibrating again."""

import shutil

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import evosim
from evosim.cli.sweep_syntax import SweptOverrides
from evosim.scenario.configuration import configure, read_settings
from evosim.scenario.source import built_in
from evosim.sweeps import design
from tests.helpers import steel, write

OUTPUTS = {"A": 50, "B": 30, "C": 20}
ELASTICITY = "scenario.demand.elasticity"
ALWAYS = "scenario.shifts.s={target: capacity, set: 90}"


@pytest.mark.parametrize(
    ("name", "overrides", "key"),
    [
        ("emissions", ["scenario.cost.per_change=2"], "cost.per_change has"),
        ("emissions", ["scenario.seed=2"], "seed has"),
        ("emissions", ["solver.threads=2"], "solver.threads"),
        ("emissions", ["scenario.shifts.s={target: cost.per_change, add: 1}"], "shifts.s has"),
        ("academic", ["scenario.capacity=80", ALWAYS], "capacity has"),
        ("academic", ["scenario.cost.scale=.inf", "scenario.cost.elasticity=2"], "elasticity"),
        ("merger", ["scenario.cost.scale.Elm=.inf", "scenario.cost.elasticity.Elm=2"], "y.Elm"),
        ("academic", ["solver=newton", "solver.fallback=forward_backward"], "solver.fallback"),
        ("academic", ["scenario.shared.co2.use=1"], "shared.co2.use"),
        ("merger", ["scenario.shifts.merger.set=NA"], "shifts.merger"),
    ],
)
def test_an_idle_setting_is_named_every_time(name, overrides, key, caplog):
    for _ in range(2):
        configure(name, read_settings(overrides)).resolve()
    assert [key in message for message in caplog.messages] == [True, True]


def test_built_in_scenarios_and_solvers_get_no_warning(caplog):
    for name in built_in("scenario"):
        configure(name, []).resolve()
    for name in built_in("solver"):
        configure("academic", [("solver", name)]).resolve()
    assert not caplog.messages


def test_a_sweep_says_each_warning_once(caplog):
    grid = {"scenario.cost.per_change": [0, 1], "scenario.name": ["a", "b"]}
    grid["scenario.owner.Gas"] = ["Coal", "Caol.", "Coall"]
    evosim.sweep("emissions", grid, replications=2, overrides=["scenario.time.stop=2026"])
    for words in ("cost.per_change has", "name has", "seed has", "'Coall' is taken"):
        assert caplog.text.count(words) == 1
    assert "owner.Gas has" not in caplog.text


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("sort(range(9,0,-2))", [1, 3, 5, 7, 9]),
        ("sort(range(0,1,0.3),reverse=true)", [0.9, 0.6, 0.3, 0]),
        ("range(0,0.4,0.1)", [0, 0.1, 0.2, 0.3]),
        ("float(range(3))", [0, 1, 2]),
        ("sort(3,1,2)", [1, 2, 3]),
    ],
)
def test_ranges_hold_what_they_say(text, values):
    assert SweptOverrides.parse([f"k={text}"]).grid == {"k": values}


def test_logarithmic_and_whole_samples():
    words = ["a=tag(log, interval(0.01,100))", "b=int(interval(2,5))"]
    ranges = SweptOverrides.parse(words).ranges
    assert ranges == {"a": [0.01, 100, "log"], "b": [2, 5, "int"]}
    a, b = zip(*design.sampled(ranges, 16, "sobol", 0).rows, strict=True)
    assert np.histogram(np.log10(a), 4, (-2, 2))[0].tolist() == [4] * 4
    assert sorted(b) == sorted([2, 3, 4, 5] * 4) and type(b[0]) is int
    with pytest.raises(evosim.ScenarioError, match="above 0"):
        design.sampled({"a": (0, 1, "log")}, 4, "sobol", 0)


def test_whatever_xarray_saves_loads_whole():
    firms = ["Nord A/S", "Big Co", "Łódź"]
    scenario = steel(firms=firms, cost={"per_unit": 4, "scale": 5}, leader="Big Co")
    grid = {f"scenario.capacity.{firm}": [30] for firm in firms} | {ELASTICITY: [1.2, 1.5]}
    run, study = evosim.simulate(scenario), evosim.sweep(scenario, grid, workers=1)
    results = [run, run.isel(time=0), run.isel(time=[1], firm=2), study, study.isel(run=1)]
    ways = [("scipy", f"NETCDF3_{kind}") for kind in ("CLASSIC", "64BIT")]
    ways += [("netcdf4", f) for f in ("NETCDF4", "NETCDF4_CLASSIC", *(f for _, f in ways))]
    ways += [("h5netcdf", "NETCDF4")] * ("h5netcdf" in xr.backends.list_engines())
    for k, result in enumerate([*results, study.evosim.grid()]):
        for engine, kind in ways:
            result.to_netcdf(path := f"{k}{engine}{kind}.nc", engine=engine, format=kind)
            again = evosim.load(path)
            xr.testing.assert_equal(again, result)
            assert again.attrs == result.attrs


def test_a_given_elasticity_beats_a_shift(caplog):
    shifts = {"s": {"target": "demand.elasticity", "set": 3}}
    found = evosim.calibrate(OUTPUTS, 10, 2, assumptions={"shifts": shifts})
    assert found.scenario["demand"]["elasticity"] == 2 and "shifts.s has" in caplog.text


@pytest.mark.parametrize("marginal", [50, 45])
def test_assumed_costs_that_explain_the_data_stay(marginal):
    assumed = {"conduct": 0, "capacity": 30, "cost": {"per_unit": [0, 8, 30, marginal, 70]}}
    found = evosim.calibrate([30, 30, 30, 10, 0], 50, 0.5, assumptions=assumed).scenario
    assert_allclose(found["cost"]["per_unit"].ravel(), [0, 8, 30, 50, 70])
    assert found["capacity"] == 30


def test_an_added_floor_yields_to_capacity_and_a_given_one_does_not():
    evosim.calibrate(OUTPUTS, 10, 0.4, base=2020, overrides=["scenario.floor.C=20"], output="c")
    cut = "scenario.shifts.cut={target: capacity, firm: %s, start: 2021, end: 2021, set: 15}"
    ds = evosim.simulate("c", ["scenario.time.stop=2022", cut % "A"])
    assert_allclose(ds.production.sel(firm="A").squeeze(), [50, 15, 50])
    with pytest.raises(evosim.ScenarioError, match="floor"):
        evosim.simulate("c", ["scenario.time.stop=2022", cut % "C"])


def test_a_sweep_that_loses_the_base_year_says_so(caplog):
    scenario = evosim.calibrate(OUTPUTS, 10, 2).scenario
    evosim.sweep(scenario, {ELASTICITY: [2, 3], "scenario.cost.per_change": [0, 1e-3]}, workers=1)
    assert [f"with {ELASTICITY} as set" in message for message in caplog.messages] == [True]


def test_calibrating_again_keeps_the_base_year(command, caplog):
    evosim.calibrate(
        OUTPUTS, 10, 0.4, base=2020, overrides=["scenario.cost.elasticity=1"], output="c"
    )
    caplog.clear()
    words = f"sweep scenario=c {ELASTICITY}=0.4,1,2 scenario.time.stop=2021 --recalibrate -o s"
    tax = "scenario.shifts.t={target: tax.per_unit, start: 2021, set: 1}"
    assert command(*words.split(), tax, "--workers=1")[0] == 0 and not caplog.messages
    ds = evosim.load("s")
    assert_allclose(ds.production.sel(time=2020).squeeze(), [[50, 30, 20]] * 3)
    direct = evosim.calibrate(OUTPUTS, 10, 2, overrides=["scenario.cost.elasticity=1"]).scenario
    assert_allclose(ds.cost_scale[2], direct["cost"]["scale"])
    assert ds.production.sel(time=2021, firm="A")[2] < 50
    shutil.rmtree("c"), shutil.rmtree("s/1")
    xr.testing.assert_equal(evosim.resume("s", workers=1), ds)
    with pytest.raises(evosim.ScenarioError, match="holds no observations"):
        evosim.sweep("academic", {ELASTICITY: [1]}, recalibrate=True)


def test_an_override_reaches_into_a_tables_where():
    write("t.csv", "firm,Element,value\nNorth,low,1\nSouth,low,2\nNorth,high,3\nSouth,high,4\n")
    scenario = steel(capacity={"table": "t.csv", "where": {"Element": "low"}})
    ds = evosim.simulate(scenario, ["scenario.capacity.where.Element=high"])
    assert ds.capacity.sel(commodity="bar").values.tolist() == [3, 4]
