"""Plots, reports and exports of markets with regions."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import evosim
from evosim.analysis.report import structure
from tests.helpers import charted, drawn


@pytest.fixture(scope="module")
def cut():
    return evosim.simulate("pipeline")


@pytest.fixture(scope="module")
def swept():
    return evosim.sweep("pipeline", {"scenario.links.bypass.capacity": [35, 70]})


def test_every_plot_draws(cut, swept):
    for kind in ("overview", "flows", "profits", "duration", "convergence", "fan", "heatmap"):
        for ds in [swept] if kind in ("fan", "heatmap") else [cut, swept, swept.evosim.grid()]:
            assert drawn(ds, kind).axes[0].has_data()


def test_lines_are_the_chosen_results(cut, swept):
    flows = drawn(cut, "flows", link="tanker").axes[0]
    np.testing.assert_array_equal(flows.lines[0].get_ydata(), cut.flow.sel(link="tanker")[:, 0])
    largest = drawn(swept, "prices").axes[0]
    assert largest.get_title() == "Belmara\ngas"
    expected = swept.price.sel(region="Belmara", run=1)[:, 0]
    np.testing.assert_array_equal(largest.lines[1].get_ydata(), expected)


def test_a_market_without_a_map_says_so():
    ds = evosim.simulate("emissions")
    with pytest.raises(ValueError, match="no links"):
        drawn(ds, "flows", link="trunk")
    assert drawn(ds, "flows").subfigs[0].get_suptitle() == "Production by firm"
    with pytest.raises(ValueError, match="do not vary by region"):
        drawn(ds, "prices", region="Belmara")


def test_tables_agree_with_the_stored_results(cut):
    tables = dict(structure.tables(cut))
    regions = tables["Regions, averaged over time"].set_index("region")
    assert regions.index[0] == "Belmara"
    assert regions.tariff_revenue.sum() == pytest.approx(0.98 * cut.production[:, 2].mean())
    links = tables["Links, averaged over time"].set_index("link")
    rent = 35 * cut.link_price.sel(link="bypass").mean()
    assert links.index[0] == "bypass" and links.congestion_rent.iloc[0] == pytest.approx(rent)


def test_reports_and_exports(command, cut):
    assert command("scenario=pipeline", "hydra.run.dir=r")[0] == 0
    assert (
        command("sweep", "scenario=pipeline", "scenario.tax.rate=0,0.1", "hydra.sweep.dir=s")[0]
        == 0
    )
    for k, paths in enumerate([["r"], ["s"], ["r", "s/1"]]):
        assert command("report", *paths, "-o", f"{k}.html")[0] == 0
        assert any(title.startswith("Flow") for title in charted(f"{k}.html"))
        page = Path(f"{k}.html").read_text()
        shown = "consumption", "net exports", "congestion rent", "tariff revenue"
        assert all(words in page for words in shown) and 'class="bad"' not in page
    assert command("export", "r")[0] == command("export", "s")[0] == 0
    for table, name in (("markets", "price"), ("sales", "sales"), ("flows", "flow")):
        exported = pd.read_csv(f"r/export/{table}.csv")[name]
        np.testing.assert_allclose(exported, cut[name].values.ravel(), atol=1e-9)
    assert len(pd.read_csv("s/export/links.csv").congestion_rent) == 2 * 16 * 4
    assert command("scenario=emissions", "hydra.run.dir=e")[0] == 0
    assert command("report", "r", "e", "-o", "mixed.html")[0] != 0


@pytest.mark.parametrize("swept", ["links.bypass.capacity=5,9", "foresight=1,2", "tariff=1,2"])
def test_a_swept_key_that_counts_is_not_called_idle(command, swept):
    settings = ["scenario=pipeline", f"scenario.{swept}", "hydra.sweep.dir=s"]
    status, *said = command("sweep", *settings)
    assert status == 0 and "no effect" not in "".join(said)
