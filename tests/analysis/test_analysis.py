import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad

import evosim
from tests.generators import families
from tests.helpers import NOISE, steel

HOSTILE = ["<script>alert(1)</script>", "=1+1", "$x^$ & $", "_low", "007", "東京"]


@pytest.fixture(scope="module")
def run():
    return evosim.simulate()


@pytest.fixture(scope="module")
def sweep():
    grid = {"scenario.cost.per_change": [0, 1, 2], "scenario.cost.scale": [4, 5]}
    return evosim.sweep("evolving", grid, overrides=[NOISE], replications=2)


def test_measures_of_a_market_with_a_closed_form():
    ds = evosim.simulate(steel(firms=4, cost__scale=np.inf))
    assert_allclose(ds.evosim.shares(), 0.25)
    assert_allclose(ds.evosim.hhi(), 0.25)
    assert_allclose(ds.evosim.markups(), 0.25 / 1.2)  # Lerner's rule: share over elasticity
    assert_allclose(ds.evosim.costs(), 4 * ds.production)


def test_accounts_add_up_to_profit(run):
    net = run.evosim.revenue() - run.evosim.costs() - run.cost_of_change
    assert_allclose(net.sum("commodity"), run.profit)
    assert_allclose(run.evosim.summary().profit.sum(), run.profit.sum("firm").mean())


@pytest.mark.parametrize("elasticity", [0.7, 1, 1.6])
def test_consumer_surplus_change_is_the_area_under_demand(elasticity):
    dearer = {"up": {"target": "cost.per_unit", "growth": 0.5}}
    ds = evosim.simulate(steel(demand__elasticity=elasticity, shifts=dearer))
    prices, change = ds.price.values[:, 0], ds.evosim.consumer_surplus_change()[:, 0]
    assert np.isnan(change[0])
    assert_allclose(change[2], quad(lambda p: 5000 * p**-elasticity, prices[2], prices[1])[0])
    flat = evosim.simulate(steel(demand__elasticity=elasticity))
    assert_allclose(ds.evosim.consumer_surplus_change(flat)[2, 0], change[1] + change[2])


def test_what_stood_still_and_what_bound():
    ds = evosim.simulate("academic", ["scenario.capacity.firm5.commodity2=20"])
    assert np.argwhere(ds.evosim.stood_still().values).tolist() == [[0, 0, 2]]
    rows = ds.evosim.binding()
    assert rows[["firm", "kind", "name"]].values.tolist() == [
        ["firm3", "constraint", "total"],
        ["firm5", "capacity", "commodity2"],
    ]
    assert rows.shadow_price[0] == ds.shadow_price[0, 2, 0]


def test_a_sweeps_measures_are_its_runs(sweep):
    settings = ["scenario.cost.per_change=1", "scenario.cost.scale=5", "scenario.seed=1", NOISE]
    alone = evosim.simulate("evolving", settings)
    for name in ("shares", "hhi", "markups", "costs", "consumer_surplus_change", "stood_still"):
        expected = getattr(alone.evosim, name)()
        assert_allclose(getattr(sweep.evosim, name)()[7], expected)
        assert_allclose(getattr(sweep.evosim.grid().evosim, name)()[1, 1, 1], expected)
    assert_array_equal(sweep.evosim.bands("price", [0, 1])[1], sweep.price.max("run"))
    assert len(sweep.evosim.summary()) == 36 and sweep.evosim.check().ok.all()
    change = sweep.isel(run=7).evosim.difference(sweep.isel(run=0))
    assert_array_equal(change.price, sweep.price.values[7] - sweep.price.values[0])


def test_measures_hold_on_a_selection(run):
    late = run.sel(time=[20, 30])
    assert_array_equal(late.evosim.stood_still(), run.evosim.stood_still().sel(time=[20, 30]))
    assert late.evosim.check().ok.all() and run.sel(time=20).evosim.check().ok.all()


@pytest.mark.parametrize("family", families.FAMILIES)
def test_the_check_passes_true_equilibria(family):
    assert evosim.simulate(families.market(family, 0)).evosim.check().ok.all()


@pytest.mark.parametrize(
    "name",
    ["production", "price", "profit", "shadow_price", "constraint_limit", "previous_production"],
)
@pytest.mark.parametrize("factor", [1 + 1e-6, np.nan])
def test_the_check_finds_the_period_that_was_tampered_with(run, name, factor):
    ds = run.copy(deep=True)
    ds[name][10] *= factor
    failed = set(np.flatnonzero(~ds.evosim.check().ok))
    assert {10} <= failed <= {10, 11}


def test_the_accessor_reaches_plain_xarray():
    evosim.simulate("academic", output="run.nc")
    code = "import evosim, xarray; print(len(xarray.open_dataset('run.nc').evosim.summary()))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "3\n"


@pytest.mark.parametrize(
    "kind", ["overview", "profits", "caps", "duration", "convergence", "fan", "heatmap"]
)
def test_every_plot_draws_with_a_short_legend(run, sweep, kind):
    cap = "scenario.shared.co2={use: 1, limit: 50}"
    crowd = evosim.simulate("random", ["scenario.firms=1000", cap])
    if kind == "caps":
        sweep, run = (
            evosim.sweep(steel(), {"scenario.seed": [0, 1]}, overrides=[cap], workers=1),
            crowd,
        )
    for ds in (sweep, sweep.evosim.grid()) if kind in ("fan", "heatmap") else (sweep, run, crowd):
        figure = ds.evosim.plot(kind)
        figure.savefig("plot.png", dpi=30)
        assert any(axes.has_data() for axes in figure.axes)
        assert all(
            len(legend.get_texts()) <= 9 for part in figure.subfigs for legend in part.legends
        )
        pyplot.close(figure)


def test_reports_on_comparisons_failures_and_sweeps(command):
    command("scenario=academic", "hydra.run.dir=a")
    command("scenario=random", "scenario.time=3", "hydra.run.dir=b")
    command("solver.max_iterations=1", "hydra.run.dir=failed")
    command("sweep", "scenario=academic", "scenario.cost.scale=4,-1", "-o", "s")
    command("sweep", "scenario.cost.scale=-2,-1", "-o", "none")
    pages = {
        "a b": "b less a",
        "failed": "iteration limit",
        "s": "1 of 2 runs",
        "none": "2 of 2 runs",
    }
    for k, (paths, words) in enumerate(pages.items()):
        assert command("report", *paths.split(), "-o", f"{k}.html")[0] == 0
        assert words in Path(f"{k}.html").read_text()
    assert "is a sweep" in command("report", "a", "s")[1]
    assert command("report", "a")[0] == command("report", "a", "--force")[0] == 0
    assert "already exists" in command("report", "a")[1]


def test_export_is_tidy_exact_and_safe_in_a_spreadsheet(command):
    ds = evosim.sweep(steel(firms=HOSTILE), {"scenario.time": [1, 2]}, output="s")
    assert command("export", "s")[0] == command("export", "s", "-o", "s.xlsx")[0] == 0
    outputs = pd.read_csv("s/export/outputs.csv", converters={"production": float})
    assert_array_equal(outputs.production, ds.production.to_series().dropna())
    assert list(outputs)[:6] == ["run", "scenario.time", "time", "firm", "commodity", "production"]
    with Path("s/export/firms.csv").open(encoding="utf-8-sig") as file:
        assert [row["firm"] for row in csv.DictReader(file)][:6] == [
            HOSTILE[0],
            "'=1+1",
            *HOSTILE[2:],
        ]
    cells = openpyxl.load_workbook("s.xlsx")["firms"]["D"][1:7]
    assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in HOSTILE]
    assert "already exists" in command("export", "s")[1]


def test_a_small_grid_of_percentages_with_a_failed_run():
    with pytest.warns(RuntimeWarning):
        ds = evosim.sweep(steel(), {"scenario.tax.rate": ["5%", "10%", "200%"]}, workers=1)
    assert ds["scenario.tax.rate"].values.tolist() == [0.05, 0.1, 2]
    assert ds.evosim.stood_still().isnull().all(["time", "firm", "commodity"])[2]
    figure = ds.evosim.grid().evosim.plot("prices")
    assert [text.get_text() for text in figure.subfigs[0].legends[0].get_texts()] == ["0.05", "0.1"]
    pyplot.close(figure)
