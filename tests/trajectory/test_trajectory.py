import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import evosim
from tests.helpers import steel

MOVING = {"up": {"target": "demand.quantity", "growth": 0.1}}


@pytest.mark.parametrize(
    "time",
    [3, [1990, 2000], ["spring", "été"], ["2025-01-31", "2025-02-28"], ["2025Q4", "2026Q1"]],
)
def test_the_file_holds_what_memory_does(time):
    rows = {"four à chaux": {"use": 1, "limit": 50}}
    scenario = steel(time=time, firms=["Société", "東"], shifts=MOVING, constraints=rows)
    in_memory = evosim.simulate(scenario)
    evosim.simulate(scenario, output="run.nc")
    loaded = evosim.load("run.nc")
    xr.testing.assert_identical(loaded, in_memory)
    assert all(loaded[name].dtype == in_memory[name].dtype for name in loaded.variables)
    for engine in ("netcdf4", "scipy"):
        seconds = xr.coders.CFDatetimeCoder(time_unit="s")  # pandas 2 tells units apart
        with xr.open_dataset("run.nc", engine=engine, decode_times=seconds) as plain:
            xr.testing.assert_equal(plain, in_memory)


def test_the_file_describes_itself():
    ds = evosim.simulate(steel(shifts=MOVING), ["scenario.cost.per_change=2"], "run.nc")
    assert ds.production.dims == ds.cost_of_change.dims == ("time", "firm", "commodity")
    assert all(variable.attrs["long_name"] for variable in ds.variables.values())
    assert (ds.evosim_format, ds.evosim_version, ds.status) == (2, evosim.__version__, "complete")
    configuration = json.loads(ds.configuration)
    assert configuration["scenario"]["cost"]["per_change"] == 2
    assert configuration["solver"]["tolerance"] == 1e-10
    assert "time" in ds.demand_quantity.dims and "time" not in ds.cost_per_unit.dims


def test_a_long_run_crosses_blocks_unchanged():
    scenario = steel(time=2100, shifts={"n": {"target": "demand.price", "noise": {"sigma": 0.1}}})
    xr.testing.assert_identical(evosim.simulate(scenario, output="a.nc"), evosim.simulate(scenario))


def test_a_copy_saved_by_xarray_loads():
    ds = evosim.simulate(steel(), output="run.nc")
    ds.to_netcdf("copy.nc")
    xr.testing.assert_identical(evosim.load("copy.nc"), ds)


def test_results_are_never_overwritten():
    evosim.simulate(steel(), output="run.nc")
    before = Path("run.nc").read_bytes()
    with pytest.raises(evosim.TrajectoryError, match="already exists"):
        evosim.simulate("academic", output="run.nc")
    assert Path("run.nc").read_bytes() == before and len(list(Path().iterdir())) == 1


def test_files_that_are_no_trajectory_are_explained():
    evosim.simulate(steel(), output="run.nc")
    whole = Path("run.nc").read_bytes()
    version = whole.index(b"evosim_format") + 24
    Path("newer.nc").write_bytes(whole[:version] + (99).to_bytes(4) + whole[version + 4 :])
    Path("short.nc").write_bytes(whole[: whole.index(b"CRC1") - 4])
    Path("stub.nc").write_bytes(whole[:300])
    Path("text.nc").write_text("firm,cost\n")
    xr.Dataset({"t": ("x", np.ones(2))}).to_netcdf("foreign.nc")
    for name, words in {
        "newer": "version 99.*Upgrade",
        "short": "cut short",
        "stub": "cut short",
        "text": "not a readable",
        "foreign": "not written by evosim",
        "absent": "absent.nc",
    }.items():
        with pytest.raises(evosim.TrajectoryError, match=words):
            evosim.load(f"{name}.nc")


@pytest.mark.parametrize("time", [3, ["spring", "fall"], ["2025-01-31", "2025-02-28"]])
def test_a_dataset_is_one_that_xarray_would_build(time):
    ds = evosim.simulate(steel(time=time, tags={"fuel": ["coal", "gas"]}, leader="North"))
    parts = [
        {name: (each.dims, each.values, each.attrs) for name, each in group.items()}
        for group in (ds.data_vars, ds.coords)
    ]
    xr.testing.assert_identical(ds, xr.Dataset(*parts, ds.attrs))
    assert set(ds.xindexes) == {"time", "firm", "commodity"}
    assert ds.production.sel(firm="South", time=ds.time[1]).equals(ds.production[1, 1])


def test_results_share_nothing():
    before, spoilt = evosim.simulate("evolving").copy(deep=True), evosim.simulate("evolving")
    for variable in spoilt.variables.values():
        variable.attrs.clear()
    for each in spoilt.data_vars.values():
        each.values[...] = -1
    for index in spoilt.indexes.values():
        index.name = "other"
    after = evosim.simulate("evolving")
    xr.testing.assert_identical(after, before)
    assert [index.name for index in after.indexes.values()] == list(after.indexes)
