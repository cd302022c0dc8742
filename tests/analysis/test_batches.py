"""A sweep is analysed a few runs at a time, and batches of any size give each run's own figures."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from xarray.core import indexing

import evosim
from evosim.analysis import batches, stocks
from evosim.analysis.charts import subjects
from evosim.analysis.charts.kinds import charts
from evosim.analysis.checking import audit
from evosim.analysis.report import structure
from evosim.analysis.report.page import page
from evosim.trajectory import reader
from tests.varied_sweeps import sweep_in_process

STEPS = "solver.max_iterations"
MARKET = {
    "firms": ["A", "B"],
    "time": 4,
    "demand": {"price": 50, "quantity": 100, "elasticity": 1.2},
    "cost": {"per_unit": 10, "per_change": 1e3, "scale": 5, "elasticity": 1.1},
    "initial": 50,
    "capacity": {"A": 60},
    "shifts": {"boom": {"target": "demand.quantity", "times": 1e6, "start": 3}},
}


def lazily(folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reader, "EAGER_BYTES", 0)
        ds = evosim.load(folder)
    assert batches.is_lazy(ds.production.variable)
    return ds


@pytest.fixture(scope="module")
def uneven(tmp_path_factory):
    """Runs with other firms and periods. Half of them fail in the boom."""
    folder = tmp_path_factory.mktemp("uneven") / "sweep"
    grid = {
        "scenario.firms": [["A", "B"], ["C", "A", "B"]],
        "scenario.time": [4, 6],
        STEPS: [99, 1],
    }
    with pytest.warns(RuntimeWarning, match="These runs failed"):
        sweep_in_process(MARKET, grid, output=folder)
    return folder, [evosim.load(path) for path in sorted(folder.glob("*/*.nc"))]


@pytest.fixture(scope="module")
def regional(tmp_path_factory):
    folder = tmp_path_factory.mktemp("regional") / "sweep"
    sweep_in_process("pipeline", {"scenario.tax.rate": [0, 0.1, 0.2]}, output=folder)
    return folder, [evosim.load(path) for path in sorted(folder.glob("*/*.nc"))]


def in_batches_of(count, ds, monkeypatch):
    largest = max(each.size for each in ds.data_vars.values())
    monkeypatch.setattr(batches, "MOST_ENTRIES", count * largest // ds.sizes["run"])


@pytest.mark.parametrize("count", [1, 3, 8])
def test_batches_of_any_size_agree_with_each_runs_file(uneven, count, monkeypatch):
    folder, files = uneven
    ds = lazily(folder)
    assert [run.sizes["time"] for run in files] == [4, 2, 6, 2] * 2
    in_batches_of(count, ds, monkeypatch)
    own = pd.concat([run.evosim.summary() for run in files])
    form = ds.evosim.grid() if count == 3 else ds
    assert form.evosim.summary()[own.columns].values == pytest.approx(own.values)

    profits = np.reshape([run.profit.sum("firm").mean() for run in files[::2]], (2, 2))
    with pytest.warns(UserWarning, match="Left out: 4 of 8 runs"):
        effects = ds.evosim.grid().evosim.drivers("profit").effect
    assert effects["scenario.firms"] == pytest.approx(profits.var(axis=0).mean() / profits.var())

    outputs = pd.DataFrame([run.production.sum(["firm", "commodity"]).to_series() for run in files])
    fans = charts(ds, "fan", values="production", by="time")[0].panels[0].series
    assert fans[3].y == pytest.approx(outputs.iloc[[2, 3, 6, 7]].median().values)
    assert batches.is_lazy(ds.production.variable)


def test_bands_in_batches_of_periods(uneven, monkeypatch):
    folder, files = uneven
    monkeypatch.setattr(batches, "MOST_ENTRIES", 1)
    own = pd.DataFrame([run.profit.sel(firm="A").to_series() for run in files])
    found = lazily(folder).evosim.grid().evosim.bands("profit", [0.25, 0.5]).sel(firm="A")
    assert found.values == pytest.approx(own.quantile([0.25, 0.5]).values)


def test_regions_in_batches(regional, monkeypatch):
    folder, files = regional
    ds = lazily(folder)
    in_batches_of(2, ds, monkeypatch)
    own = pd.concat([run.evosim.summary() for run in files[1:]])
    assert ds.evosim.summary()[own.columns].loc[1:].values == pytest.approx(own.values)
    tables = dict(structure.tables(ds))
    for title, rows in structure.tables(files[2]):
        if "averaged over time" in title:
            found = tables[title].query("run == 2")[rows.columns]
            pd.testing.assert_frame_equal(found.reset_index(drop=True), rows.reset_index(drop=True))


def test_a_lazy_grid_can_be_indexed_and_pickled(uneven):
    folder, _ = uneven
    grid, loaded = lazily(folder).evosim.grid(), evosim.load(folder).evosim.grid()
    assert batches.is_lazy(grid.production.variable)
    place = {"scenario.time": 1, STEPS: [1, 0], "firm": [2, 0], "time": slice(1, None, 2)}
    assert grid.isel(place).identical(loaded.isel(place))
    assert pickle.loads(pickle.dumps(grid)).identical(loaded)


def test_a_report_reads_a_batch_at_a_time_and_is_the_same(uneven, monkeypatch):
    """Only the variables by firm are watched, which are nearly all of a large sweep."""
    loaded, ds = evosim.load(uneven[0]), lazily(uneven[0])
    whole = page({"sweep": loaded})
    in_batches_of(6, ds, monkeypatch)
    reads = []
    for name in ("production", "previous_production", "profit", "cost_of_change"):
        spy = indexing.LazilyIndexedArray(Spy(ds[name].values, reads))
        ds[name] = xr.Variable(ds[name].dims, spy, ds[name].attrs)
    assert page({"sweep": ds}) == whole
    charts(ds.evosim.grid(), "fan", values="profit")
    for kind in ("overview", "production", "profits", "inertia"):
        for options in [{}, {"by": "firm"}][: 1 if kind == "inertia" else 2]:
            charts(ds, kind, **options)
    assert max(reads) == 6
    tables = zip(structure.stock_tables(ds), stocks.tables(loaded), strict=True)
    for (_, merged), (_, rows) in tables:
        pd.testing.assert_frame_equal(merged, rows)


class Spy(xr.backends.BackendArray):
    """Notes how many runs each read takes."""

    def __init__(self, values, reads):
        self.values = values
        self.reads = reads
        self.shape = values.shape
        self.dtype = values.dtype

    def __getitem__(self, key):
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self.read)

    def read(self, key):
        self.reads.append(np.arange(self.shape[0])[key[0]].size)
        return xr.DataArray(self.values)[key].values


def test_plots_know_each_measure_by_its_words(regional):
    run = regional[1][0]
    for name, (method, words, _) in subjects.MEASURES.items():
        measure = getattr(run.evosim, method)()
        assert (measure.name, measure.long_name) == (name, words)


def test_groups_that_only_some_batches_have(uneven, monkeypatch):
    folder, files = uneven
    ds = lazily(folder)
    in_batches_of(2, ds, monkeypatch)
    panels = {each.title: each for each in charts(ds, "profits", by="firm")[0].panels}
    assert set(panels) == {"A", "B", "C"}
    for line, run in zip(panels["C"].series, files[4:], strict=True):
        assert line.y == pytest.approx(run.profit.sel(firm="C").values)


def test_runs_with_plans_of_one_shape_are_checked_together(monkeypatch):
    grid = {"scenario.foresight": [1, 2, np.inf], "scenario.cost.per_change": [0.5, 2, 4]}
    ds = sweep_in_process("pipeline", grid, output="s").copy(deep=True)
    files = [evosim.load(f"s/{k}").copy(deep=True) for k in range(9)]
    for wrong in (ds.isel(run=7), files[7]):
        wrong.cost_per_unit.values[...] += 1
    expected = xr.concat([run.evosim.check() for run in files], "run")
    assert expected.ok.all("time").values.tolist() == [k != 7 for k in range(9)]
    sizes, at_once = [], audit._at_once

    def counted(runs, *arguments):
        sizes.append(runs.sizes["run"])
        return at_once(runs, *arguments)

    monkeypatch.setattr(audit, "_at_once", counted)
    found = ds.evosim.check()
    assert sizes == [3, 3, 3]
    for name, values in expected.items():
        assert found[name].values == pytest.approx(values.values, abs=1e-12)


def test_standing_still_drives_as_the_share_of_firms():
    change = "scenario.cost.per_change"
    market = {
        "firms": ["A", "B", "C"],
        "time": 1,
        "demand": {"intercept": 100, "slope": 1},
        "cost": {"per_unit": 20},
        "initial": {"A": 19, "B": 15, "C": 2},
    }
    ds = sweep_in_process(market, {change: [0, 10, 30, 90], "scenario.cost.per_unit": [20, 30]})
    still = ds.evosim.stood_still()
    found = ds.evosim.drivers(still)
    assert found.direction[change] == 1 and "share of firms" in found.attrs["method"]
    shares = still.mean("firm").values.reshape(4, 2)
    assert found.effect[change] == pytest.approx(shares.var(axis=0).mean() / shares.var())
