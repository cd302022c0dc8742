"""Large results are read when they are used: only what is asked for, and never another's."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import evosim
from evosim.trajectory import reader
from evosim.trajectory.members import FileMember
from tests.helpers import steel

CHANGE, UNIT = "scenario.cost.per_change", "scenario.cost.per_unit"

pytestmark = pytest.mark.usefixtures("in_process")


@pytest.fixture
def lazily(monkeypatch):
    monkeypatch.setattr(reader, "EAGER_BYTES", 0)


def sweep_of(costs, output):
    return evosim.sweep(steel(), {UNIT: costs}, output=output, workers=1)


def test_a_sweep_whose_folder_was_filled_by_another_refuses(lazily):
    old = sweep_of([3, 4], "s")
    shutil.rmtree("s")
    with pytest.raises(evosim.TrajectoryError, match="can no longer be read"):
        old.price.load()
    sweep_of([5, 6], "s")
    for stale in (old, pickle.loads(pickle.dumps(old))):
        with pytest.raises(evosim.TrajectoryError, match="has changed"):
            stale.price.load()


@pytest.mark.parametrize("saved_again", [False, True])
def test_a_run_whose_file_was_replaced_refuses(lazily, saved_again):
    def store(cost):
        Path("run.nc").unlink(missing_ok=True)
        ds = evosim.simulate(steel(cost__per_unit=cost), output=None if saved_again else "run.nc")
        if saved_again:
            ds.to_netcdf("run.nc")

    store(3)
    old = evosim.load("run.nc")
    assert_array_equal(old.profit, evosim.simulate(steel(cost__per_unit=3)).profit)
    store(5)
    with pytest.raises(evosim.TrajectoryError, match="has changed"):
        old.price.load()


def test_a_period_edited_in_place_is_noticed(lazily):
    old = sweep_of([3], "s")
    path = Path("s/0/trajectory.nc")
    content = bytearray(path.read_bytes())
    content[-20] ^= 1
    path.write_bytes(content)
    with pytest.raises(evosim.TrajectoryError, match="has changed"):
        old.price.load()


def test_the_old_numbers_outlast_a_resume_and_a_copy(lazily):
    expected = evosim.simulate(steel(cost__per_unit=3)).price[:2]
    sweep_of([3], "s")
    path = Path("s/0/trajectory.nc")
    record = reader.read_header(path).variables.record_layout[1]
    path.write_bytes(path.read_bytes()[: -2 * record.itemsize])
    sweep, run = evosim.load("s"), evosim.load(path)
    assert evosim.resume("s", workers=1).sizes["time"] == 4
    Path("s").rename("moved")
    shutil.copytree("moved", "s")
    assert_array_equal(sweep.price[0], expected)
    assert_array_equal(run.price, expected)


def test_any_selection_reads_only_its_own_runs(monkeypatch):
    grid = {CHANGE: [0, 1], UNIT: [3, 4, 5]}
    eager = evosim.sweep(steel(initial=20), grid, output="s", workers=1)
    monkeypatch.setattr(reader, "EAGER_BYTES", 0)
    lazy = evosim.load("s")
    opened, real_open = [], FileMember.open
    monkeypatch.setattr(FileMember, "open", lambda self: opened.append(self) or real_open(self))
    points = xr.DataArray([1, 0], dims="point")
    square = xr.DataArray([[0, 1], [4, 5]], dims=["row", "column"])
    for runs, select in (
        (1, lambda ds: ds.isel(run=-1, time=-1, firm=0, commodity=1)),
        (2, lambda ds: ds.isel(run=[5, 0], time=slice(None, None, -1), firm=[1, 0])),
        (0, lambda ds: ds.isel(run=[])),
        (3, lambda ds: ds.isel(run=ds[CHANGE] == 1).isel(time=slice(1, 3)).isel(time=[1])),
        (2, lambda ds: ds.isel(run=points, time=points)),
        (2, lambda ds: ds.evosim.grid().sel({UNIT: 4})),
        (2, lambda ds: ds.isel(run=square).isel(row=points, column=points)),
        (4, lambda ds: ds.isel(run=square).isel(column=points)),
        (1, lambda ds: ds.isel(run=square).transpose("column", ...).isel(row=0, column=1)),
        (1, lambda ds: ds.evosim.grid().transpose(UNIT, ...).isel({UNIT: 2, CHANGE: 0})),
        (1, lambda ds: ds.transpose("firm", ...).isel(run=3)),
    ):
        opened.clear()
        chosen = select(lazy).production
        assert not opened
        xr.testing.assert_identical(chosen.load(), select(eager).production)
        assert len(opened) == runs
    assert_allclose(lazy.chunk(run=2).price.mean("run"), np.mean(eager.price.values, axis=0))
