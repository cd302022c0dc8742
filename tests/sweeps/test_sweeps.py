from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from numpy.testing import assert_array_equal

import evosim
from evosim.cli.sweep_syntax import SweptOverrides
from evosim.trajectory import reader
from tests.helpers import NOISE, started, steel, write

CHANGE, UNIT = "scenario.cost.per_change", "scenario.cost.per_unit"


def assert_runs_match(ds, scenario, keys, fixed=()):
    for k in ds.run.values:
        alone = evosim.simulate(scenario, [*fixed, *(f"{key}={ds[key][k].item()}" for key in keys)])
        picked = ds.isel(run=k).sel({dim: alone[dim].values for dim in alone.production.dims})
        assert_array_equal(picked.production, alone.production)


@pytest.mark.parametrize("launcher", ["basic", "joblib", "submitit_local"])
def test_multirun_under_each_launcher(launcher):
    write("in put/costs.csv", "firm,b\nNorth,3\nSociété,5\n")
    scenario = steel(
        firms=["North", "Société"], cost__per_unit={"table": "costs.csv", "column": "b"}
    )
    path = write("in put/a,b.yaml", yaml.safe_dump(scenario | {"initial": 30}))
    grid = [f"{CHANGE}=0,1.5", "scenario.capacity.Société=10,-1"]
    with started(
        "-m", f"scenario={path}", *grid, f"hydra/launcher={launcher}", "hydra.sweep.dir=s"
    ) as p:
        printed = p.communicate()[0]
    assert p.returncode == 1 and "2 complete, 2 failed" in printed and "Traceback" not in printed
    ds = evosim.load("s")
    assert (
        list(ds.status) == ["complete", "failed"] * 2 and "above its capacity" in ds.cause[1].item()
    )
    assert list(ds[CHANGE]) == [0, 0, 1.5, 1.5] and ds.production[1].isnull().all()
    assert_runs_match(
        ds.isel(run=[0, 2]).assign_coords(run=[0, 1]), path, [CHANGE, "scenario.capacity.Société"]
    )
    assert (
        yaml.safe_load(Path("s/2/.hydra/config.yaml").read_text())["scenario"]["cost"]["per_change"]
        == 1.5
    )


def test_multirun_over_scenarios_and_solvers_with_named_folders(command):
    folders = "hydra.sweep.subdir=${hydra.job.override_dirname}"
    code, _ = command(
        "-m", "scenario=academic,random", "solver=default,newton", "hydra.sweep.dir=s", folders
    )
    ds = evosim.load("s")
    assert code == 0 and list(ds.scenario) == ["academic"] * 2 + ["random"] * 2
    assert_runs_match(ds, "evolving", ["scenario", "solver"])
    assert "never overwritten" in command("-m", "scenario.seed=1,2", "hydra.sweep.dir=s")[1]
    assert "never overwritten" in command("hydra.run.dir=s")[1]
    code, printed = command("-m", "scenario.seed=1,2", "hydra.sweep.dir=t", "hydra.sweep.subdir=x")
    assert code == 1 and "its own hydra.sweep.subdir" in printed


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1,2.5,1e-3", [1, 2.5, "1e-3"]),
        ("NO,007,Côte d'Ivoire,'a,b'", ["NO", "007", "Côte d'Ivoire", "a,b"]),
        ("[1,2],{a:1}", [[1, 2], {"a": 1}]),
        ("range(1,7,2)", [1, 3, 5]),
        ("choice(on,off)", ["on", "off"]),
    ],
)
def test_swept_values_stay_as_typed(text, values):
    assert SweptOverrides.parse([f"+k={text}"]).grid == {"k": values}


def test_runs_with_other_labels_are_aligned_and_large_sweeps_load_lazily(monkeypatch):
    table = [
        {"scenario.firms": ["B", "A"], "scenario.time": [2026, 2028], "scenario.shifts": None},
        {
            "scenario.firms": ["A", "C", "B"],
            "scenario.time": [2025, 2026],
            "scenario.shifts": {"g": {"target": "demand.price", "growth": 1}},
        },
    ]
    scenario = steel(cost__per_unit={"*": 4, "A": 2})
    ds = evosim.sweep(scenario, table=table, output="s")
    assert list(ds.time) == [2025, 2026, 2028] and list(ds.firm) == ["B", "A", "C"]
    for k, settings in enumerate(table):
        alone = evosim.simulate(scenario | {key[9:]: value for key, value in settings.items()})
        expected = alone.production.reindex(time=ds.time.values, firm=ds.firm.values)
        assert_array_equal(ds.production[k], expected)
    assert_array_equal(ds.demand_price[..., 0], [[np.nan, 1, 1], [1, 2, np.nan]])
    assert ds.evosim.check().ok.sum() == 4

    monkeypatch.setattr(reader, "EAGER_BYTES", 0)
    lazy = evosim.load("s")
    assert not lazy.production.variable._in_memory
    assert_array_equal(lazy.production[::-1, 1, [2, 0]], ds.production[::-1, 1, [2, 0]])
    assert lazy.production[1, 0, 1, 0] == ds.production[1, 0, 1, 0]
    xr.testing.assert_identical(lazy, ds)


def test_a_full_grid_unfolds_and_results_ignore_order_and_workers():
    ds = evosim.sweep(steel(initial=20), {CHANGE: [2, 0, 1], UNIT: np.array([3, 4])}, workers=2)
    other = evosim.sweep(steel(initial=20), {UNIT: [4, 3], CHANGE: [0, 1, 2]}, workers=1)
    grid = ds.evosim.grid()
    assert grid.price.dims == (CHANGE, UNIT, "time", "commodity")
    assert_runs_match(ds, steel(initial=20), [CHANGE, UNIT])
    assert (other.evosim.grid().production == grid.production).all()
    with pytest.raises(ValueError, match="not each of the 6"):
        ds.isel(run=slice(5)).evosim.grid()


@pytest.mark.parametrize("sampler", ["sobol", "lhs"])
def test_samples_fill_their_ranges_evenly_from_either_interface(command, sampler):
    ds = evosim.sweep(
        "academic", ranges={CHANGE: (0, 8), UNIT: (2, 10)}, samples=8, sampler=sampler
    )
    assert (
        sorted(ds[CHANGE].values.astype(int))
        == sorted(ds[UNIT].values.astype(int) - 2)
        == [*range(8)]
    )
    intervals = [f"{CHANGE}=interval(0,8)", f"{UNIT}=interval(2,10)"]
    command(
        "sweep", "scenario=academic", *intervals, "--samples=8", "--sampler", sampler, "-o", "s"
    )
    xr.testing.assert_identical(evosim.load("s"), ds)


def test_paired_settings_from_a_file_with_replications(command):
    write("pairs.csv", f"{CHANGE},{UNIT}\n0.5,3\n1,4\n")
    code, _ = command(
        "sweep", NOISE, "scenario.seed=7", "--table=pairs.csv", "--replications=2", "-os"
    )
    ds = evosim.load("s")
    assert (
        code == 0 and list(ds[UNIT]) == [3, 3, 4, 4] and list(ds["scenario.seed"]) == [7, 8, 7, 8]
    )
    assert (
        ds.demand_quantity[0].values.tolist()
        == ds.demand_quantity[2].values.tolist()
        != ds.demand_quantity[1].values.tolist()
    )
    assert_runs_match(ds, "evolving", [CHANGE, UNIT, "scenario.seed"], [NOISE])


def test_arrays_and_labelled_objects_survive_the_trip_to_a_worker():
    years = pd.date_range("2025", periods=3, freq="YS")
    scenario = steel(
        time=years,
        demand__price=pd.Series([1, 2, 3], years),
        cost__per_unit=pd.DataFrame({"wire": [1, 2.5], "bar": [3, 4]}, ["South", "North"]),
        cost__scale=xr.DataArray([4, 6], {"commodity": ["wire", "bar"]}),
        capacity=np.array([[np.inf, 40], [30, 50]]),
    )
    assert_runs_match(evosim.sweep(scenario, {CHANGE: [0, 1]}), scenario, [CHANGE])


def test_a_failed_run_warns_and_keeps_its_periods():
    shock = {"boom": {"target": "demand.quantity", "start": 2027, "times": 1e6}}
    scenario = steel(shifts=shock, cost__per_change=1e3, initial=50)
    with pytest.warns(RuntimeWarning, match="In period 2027"):
        ds = evosim.sweep(scenario, {"solver.max_iterations": [1, 99]})
    assert list(ds.status) == ["failed", "complete"] and list(ds.residual.count("time")) == [2, 4]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"grid": {"scenario.cost.per_chang": [1, 2]}}, "Did you mean 'per_change'"),
        ({"grid": {CHANGE: []}}, "no values"),
        ({"grid": {CHANGE: "12"}}, "list of values"),
        ({"grid": {"scenario.seed": [1]}, "replications": 2}, "swept twice"),
        ({"grid": {CHANGE: range(2000), UNIT: range(2000)}}, "past the limit"),
        ({"ranges": {CHANGE: (1, 0)}, "samples": 4}, "lower first"),
        ({"ranges": {CHANGE: (0, 1)}}, "number of samples"),
        ({"table": [{CHANGE: 1}, {UNIT: 1}]}, "same keys"),
    ],
)
def test_a_faulty_design_is_refused_before_anything_is_written(options, words):
    with pytest.raises(evosim.ScenarioError, match=words):
        evosim.sweep("academic", output="s", **options)
    assert not Path("s").exists()


def test_a_newer_or_foreign_sweep_is_explained():
    for text, words in (
        ('{"evosim_format": 99}', "Upgrade"),
        ("{}", "not written by"),
        ("[", "not a readable"),
    ):
        write("s/sweep.json", text)
        with pytest.raises(evosim.TrajectoryError, match=words):
            evosim.load("s")
