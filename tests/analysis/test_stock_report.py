"""Plots, reports and exports of stocks, added capacity and rents."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import evosim
from evosim.analysis import stocks
from tests.helpers import charted, drawn

EVERYTHING = [
    "scenario.foresight=all",
    "scenario.reserves.Shelf=500",
    "scenario.capacity.Overseas=5",
    "scenario.investment.cost.Overseas=3",
    "scenario.storage.capacity.Shelf=40",
    "scenario.links.bypass.investment.cost=4",
    "scenario.shared.co2={use: 1, limit: 175, banking: true}",
]


@pytest.fixture(scope="module")
def gas():
    return evosim.simulate("pipeline", EVERYTHING)


@pytest.fixture(scope="module")
def swept():
    return evosim.sweep("pipeline", {"scenario.time.stop": [2030, 2034]}, overrides=EVERYTHING)


def test_lines_are_the_results_of_those_who_hold_them(gas):
    holders = {
        "stocks": {"storage_level": "Shelf", "reserves_left": "Shelf", "shared_bank": "co2"},
        "investment": {"added_capacity": "Overseas", "link_added_capacity": "bypass"},
        "rents": {"scarcity_rent": "Shelf", "capacity_shadow_price": "Overseas"},
    }
    for kind, expected in holders.items():
        rows = drawn(gas, kind).subfigs
        for row, (name, holder) in zip(rows, expected.items(), strict=True):
            assert [text.get_text() for text in row.legends[0].texts] == [holder]
            stored = gas[name].sel({gas[name].dims[1]: holder}).squeeze()
            assert stored.max() > 0
            np.testing.assert_array_equal(row.axes[0].lines[0].get_ydata(), stored)


def test_a_sweep_has_a_line_and_a_last_period_for_each_run(swept):
    left = swept.reserves_left.sel(firm="Shelf", commodity="gas")
    for ds in (swept, swept.evosim.grid()):
        lines = drawn(ds, "stocks").subfigs[1].axes[0].lines
        np.testing.assert_array_equal(lines[0].get_ydata(), left[0].dropna("time"))
        assert all(drawn(ds, kind).axes[0].has_data() for kind in stocks.KINDS)
    _, table = next(stocks.tables(swept))
    rows = table[table.result == "reserves left"].sort_values("run")
    assert list(rows.last_period) == [left[0].sel(time=2030), left[1].sel(time=2034)]
    assert list(rows.first_period) == list(left.sel(time=2025))


def test_a_market_without_them_says_so():
    ds = evosim.simulate("pipeline")
    for kind in stocks.KINDS:
        with pytest.raises(ValueError, match="This market has no"):
            drawn(ds, kind)
    assert not list(stocks.tables(ds))


def test_commands_show_them(command, gas):
    status, printed = command("scenario=pipeline", *EVERYTHING, "hydra.run.dir=r")
    assert status == 0 and all(w in printed for w in ("reserves left", "added capacity", "bank"))
    assert command("scenario=pipeline", "hydra.run.dir=plain")[0] == 0
    for k, paths in enumerate([["r"], ["plain", "r"]]):
        assert command("report", *paths, "-o", f"{k}.html")[0] == 0
        page = Path(f"{k}.html").read_text()
        assert set(stocks.TITLES.values()) <= {t.split(", ")[0] for t in charted(f"{k}.html")}
        assert all(f">{title.lower()}<" in page for title in stocks.TITLES.values())
    assert command("export", "r")[0] == 0
    for name in stocks.TITLES:
        table = {"firm": "outputs", "link": "links", "cap": "caps"}[gas[name].dims[1]]
        exported = pd.read_csv(f"r/export/{table}.csv")[name]
        np.testing.assert_allclose(exported, gas[name].values.ravel(), atol=1e-9)


def test_a_battery_without_regions_exports_its_sales_and_earns_no_capacity_rent(command):
    assert command("scenario=power", "hydra.run.dir=r")[0] == command("export", "r")[0] == 0
    rows = pd.read_csv("r/export/outputs.csv").query("firm == 'Battery'")
    np.testing.assert_allclose(rows.sales, rows.storage_out - rows.storage_in, atol=1e-9)
    rents = dict(stocks.tables(evosim.load("r")))["Rents, for a unit"]
    assert set(rents.name) == {"Wind", "Coal", "Gas", "Peaker"}


def test_what_the_power_page_says_in_words():
    ds, without = (evosim.simulate("power", o).squeeze() for o in ([], ["~scenario.storage"]))
    wind, battery, free = ds.sel(firm="Wind"), ds.sel(firm="Battery"), ds.price < 1e-6
    assert free.any() and (ds.time.dt.hour[free] < 12).all()
    assert (wind.capacity * wind.availability - wind.production)[free].sum() > 100
    change = (ds.production - ds.previous_production).sel(firm="Coal")
    np.testing.assert_allclose(abs(change[free]).max(), 30)
    peaker = [run.production.sel(firm="Peaker").sum() for run in (ds, without)]
    assert peaker[0] < peaker[1] / 2
    assert battery.sales.min() < 0 and abs(battery.storage_level[-1]) < 1e-6


def test_what_the_depletion_page_says_in_words():
    ds = evosim.simulate("depletion").squeeze()
    assert list(ds.reserves_left[-1] > 1e-6) == [False, False, True]
    assert list(ds.scarcity_rent.max("time") > 1e-6) == [True, True, False]
    banned = ds.sel(time=slice(2045, None))
    assert not banned.production.any()
    np.testing.assert_allclose(banned.price, 70 * (1 + 1 / 0.8))


def test_a_crowd_keeps_a_short_legend():
    ds = evosim.simulate("random", ["scenario.firms=40", "scenario.reserves=1e4"])
    (legend,) = drawn(ds, "stocks").subfigs[0].legends
    assert len(legend.texts) == 9 and legend.texts[-1].get_text() == "32 others"


def test_the_report_gives_firms_profits_for_a_unit_of_time(command):
    steps = ["scenario=depletion", "scenario.time.step=5", "scenario.duration=5"]
    assert command(*steps, "hydra.run.dir=r")[0] == command("report", "r", "-o", "r.html")[0] == 0
    yearly = evosim.load("r").profit.sel(firm="Dune").sum().item() / 40
    page = Path("r.html").read_text()
    assert f">{yearly:,.0f}<" in page and 'class="bad"' not in page
