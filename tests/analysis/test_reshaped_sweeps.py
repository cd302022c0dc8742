"""Sweeps that a user has joined, renamed, reshaped or cut down give what the plain sweep gives."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import evosim
from evosim.analysis.charts.kinds import charts
from evosim.analysis.exporting.iamc import iamc_tables
from tests.varied_sweeps import sweep_in_process

COST, TAX = "scenario.cost.per_unit", "scenario.tax.per_unit"
COSTS, TAXES = [10, 16, 22], [0, 3]
MARKET = {
    "firms": ["A", "B"],
    "time": 3,
    "demand": {"form": "linear", "intercept": 100, "slope": 1},
    "cost": {"per_unit": 10},
}
# The price is (100 + 2 (cost + tax)) / 3, so each key's share is that of its own variance.
PRICES = [(100 + 2 * (cost + tax)) / 3 for cost in COSTS for tax in TAXES]
SHARES = np.array([np.var(COSTS), np.var(TAXES)]) / (np.var(COSTS) + np.var(TAXES))

pytestmark = pytest.mark.usefixtures("in_process")


@pytest.fixture(scope="module")
def sweep():
    return sweep_in_process(MARKET, {COST: COSTS, TAX: TAXES})


def parts(ds):
    """As two sweeps of the cost alone, each with a tax of its own."""
    halves = [ds.isel(run=slice(k, None, 2)).drop_vars(TAX) for k in (0, 1)]
    return [half.assign_coords(run=[0, 1, 2]).assign_attrs(swept=f'["{COST}"]') for half in halves]


def labelled(ds, name):
    halves = [part.assign_coords({name: tax}) for part, tax in zip(parts(ds), TAXES, strict=True)]
    return xr.concat(halves, "run", coords="different", compat="equals")


def repeated(ds):
    second = ds.isel(run=slice(3, None)).assign_coords(run=[0, 1, 2])
    return xr.concat([ds.isel(run=slice(3)), second], "run")


def of_slices(ds):
    return xr.concat([ds.evosim.grid().sel({TAX: tax}) for tax in TAXES], "case", coords="all")


NAMES = {COST: "cost", TAX: "levy"}
# Each form, and what it calls the two keys.
FORMS = {
    "repeated labels": (repeated, COST, TAX),
    "scalar key": (lambda ds: labelled(ds, TAX), COST, TAX),
    "own label": (lambda ds: labelled(ds, "levy"), COST, "levy"),
    "new dimension": (lambda ds: xr.concat(parts(ds), pd.Index(TAXES, name="levy")), COST, "levy"),
    "bare dimension": (lambda ds: xr.concat(parts(ds), "levy"), COST, "levy"),
    "joined slices": (of_slices, COST, TAX),
    "grid": (lambda ds: ds.evosim.grid(), COST, TAX),
    "renamed grid": (lambda ds: ds.evosim.grid().rename(NAMES), "cost", "levy"),
    "transposed grid": (lambda ds: ds.evosim.grid().transpose("time", TAX, ...), COST, TAX),
    "renamed keys": (lambda ds: ds.rename(NAMES), "cost", "levy"),
    "renamed run": (lambda ds: ds.rename(run="case"), COST, TAX),
    "swap_dims": (lambda ds: ds.swap_dims(run=COST), COST, TAX),
    "one index": (lambda ds: ds.set_index(run=COST), COST, TAX),
    "set_index": (lambda ds: ds.set_index(run=[COST, TAX]), COST, TAX),
    "stack": (lambda ds: ds.evosim.grid().stack(case=[TAX, COST]), COST, TAX),
    "sortby": (lambda ds: ds.sortby(-ds[TAX]), COST, TAX),
    "no labels": (lambda ds: ds.drop_vars("run"), COST, TAX),
    "derived label": (lambda ds: ds.assign_coords(dear=ds[COST] > 12), COST, TAX),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_a_sweep_has_the_same_results(sweep, form):
    make, cost, tax = FORMS[form]
    ds = make(sweep)
    for values in ("price", ds.price):
        frame = ds.evosim.drivers(values)
        assert list(frame.index) == [cost, tax]
        assert frame.effect.values == pytest.approx(SHARES)
    assert sorted(ds.evosim.summary().price) == pytest.approx(PRICES)
    assert ds.evosim.bands(quantiles=[0.5]).values == pytest.approx(np.median(PRICES))
    grid = ds.evosim.grid().price.isel(time=0, commodity=0).transpose(cost, tax)
    assert grid.sortby([cost, tax]).values.ravel() == pytest.approx(PRICES)

    fans = charts(ds, "fan", by=cost, values=ds.price)[0].panels[0].series
    medians = {line.name: line.y[0] for line in fans if line.name}
    assert medians == pytest.approx({str(c): (103 + 2 * c) / 3 for c in COSTS})
    cells = charts(ds, "heatmap", x=tax, y=cost)[0].panels[0].series[0].z
    assert cells[::-1].ravel() == pytest.approx(PRICES)
    dots = charts(ds, "response")[0].panels[0].series[0]
    assert np.polyfit(dots.x, dots.y, 1) == pytest.approx([2 / 3, 103 / 3])
    lines = charts(ds, "prices")[0].panels[0].series
    assert sorted(line.y[0] for line in lines) == pytest.approx(PRICES)


@pytest.mark.parametrize("form", ["scalar key", "renamed grid", "new dimension"])
def test_a_saved_form_has_a_report(sweep, form, command, tmp_path):
    make, cost, _ = FORMS[form]
    make(sweep).to_netcdf("saved.nc")
    assert command("report", "saved.nc", "-o", "page.html")[0] == 0
    lead = f"{cost.removeprefix('scenario.')} accounts for 91% of the variance in price"
    assert lead in (tmp_path / "page.html").read_text()


def test_one_saved_run_of_a_sweep_has_a_report(sweep, command, tmp_path):
    sweep.isel(run=3).to_netcdf("saved.nc")
    assert command("report", "saved.nc", "-o", "page.html")[0] == 0
    assert "3 of 3 periods passed" in (tmp_path / "page.html").read_text()


def test_a_key_that_a_selection_left_constant(sweep):
    for ds in (sweep.isel(run=sweep[TAX] == 3), sweep.evosim.grid().sel({TAX: 3})):
        assert ds.evosim.drivers().effect.to_dict() == {COST: 1}
        prices = ds.evosim.grid().price.isel(time=0).values.ravel()
        assert prices == pytest.approx(PRICES[1::2])
        assert charts(ds, "heatmap")[0].panels[0].y.label == "cost.per_unit"
        median = charts(ds, "fan", by=TAX)[0].panels[0].series[1]
        assert (median.name, median.y[0]) == ("3", pytest.approx(PRICES[3]))


def test_values_for_some_runs_are_matched_although_labels_repeat(sweep):
    ds = repeated(sweep)
    frame = ds.evosim.drivers(ds.price.isel(run=[5, 4, 1, 0]))
    assert frame.effect[COST] == pytest.approx(36 / (36 + 2.25))
    assert frame.direction[COST] == 1


def test_a_renamed_seed_is_still_noise():
    noise = ["scenario.time=3", "scenario.shifts.n={target: demand.quantity, noise: {sigma: 0.1}}"]
    ds = evosim.sweep("evolving", {TAX: TAXES}, replications=3, overrides=noise, workers=1)
    frame = ds.rename({"scenario.seed": "draw"}).evosim.drivers()
    pd.testing.assert_frame_equal(frame.rename({"draw": "scenario.seed"}), ds.evosim.drivers())


@pytest.mark.parametrize("dtype", [object, str, "string"])
def test_keys_with_text_labels_are_ranked(sweep, dtype):
    words = pd.Series([f"[{cost}, {cost}]" for cost in sweep[COST].values], dtype=dtype)
    ds = sweep.assign_coords({COST: ("run", words.array if dtype == "string" else words.values)})
    assert ds.evosim.drivers().effect.values == pytest.approx(SHARES)


@pytest.mark.parametrize("form", ["repeated labels", "renamed keys", "one index", "swap_dims"])
def test_the_advice_for_runs_that_are_no_grid_works(sweep, form):
    ds = FORMS[form][0](sweep.isel(run=[0, 1, 2, 3, 4, 4]))
    with pytest.raises(ValueError, match="not each of the 6 combinations") as refusal:
        ds.evosim.grid()
    means = eval(re.search(r"ds\..*", str(refusal.value))[0])
    by_tax = [np.mean([40, 44, 48, 48]), np.mean([42, 46])]
    right = by_tax if form == "one index" else [41, 45, 48]
    assert means.isel(time=0).values.ravel() == pytest.approx(right)


def test_the_advice_for_an_unknown_variable_works(sweep):
    ds = sweep
    for attempt in (ds.evosim.drivers, lambda values: charts(ds, "fan", values=values)):
        with pytest.raises(ValueError, match="no variable 'hhi'") as refusal:
            attempt("hhi")
        advised = eval(re.search(r"ds\..*\)", str(refusal.value))[0])
        assert advised.values == pytest.approx(0.5)
        attempt(advised)


def test_the_advice_for_values_without_time_works(sweep):
    ds, values = sweep, sweep.price.mean("time")
    with pytest.raises(ValueError, match="A fan runs over time") as refusal:
        ds.evosim.plot("fan", values=values)
    figure = eval(re.search(r"ds\..*", str(refusal.value))[0])
    assert figure.axes[0].lines[0].get_ydata() == pytest.approx(PRICES)


def test_the_advice_for_welfare_without_a_baseline_works():
    path = "base.nc"
    evosim.simulate(MARKET, output=path)
    ds = evosim.simulate(MARKET, [f"{TAX}=3"])
    with pytest.raises(TypeError, match="needs a run to compare with") as refusal:
        ds.evosim.plot("welfare")
    options = eval(f"dict({re.search(r'baseline=.*[)]', str(refusal.value))[0]})")
    assert charts(ds, "welfare", **options)[0].panels[0].series[0].x.min() < 0


def fans_by(sweep, labels):
    """Of as many runs as there are labels, whose prices are 0, 1, 2 and so on."""
    ds = sweep.isel(run=[0] * len(labels)).assign_coords({COST: ("run", labels)})
    ds["price"] = 0 * ds.price + xr.DataArray(np.arange(len(labels)), dims="run")
    found = charts(ds, "fan", by="cost.per_unit")[0].panels[0].series
    return {
        line.name: (line.y[0], band) for band, line in zip(found[::2], found[1::2], strict=True)
    }


def test_a_fan_by_a_sampled_key_has_ranges(sweep):
    fans = fans_by(sweep, np.arange(12)[::-1] / 10)
    medians = {name: median for name, (median, _) in fans.items()}
    assert medians == {"0 to 0.2": 10, "0.3 to 0.5": 7, "0.6 to 0.8": 4, "0.9 to 1.1": 1}
    band = fans["0 to 0.2"][1]
    assert [band.base[0], band.base[0] + band.y[0]] == pytest.approx([9.1, 10.9])


def test_a_fan_by_text_leaves_no_run_out(sweep):
    fans = fans_by(sweep, [f"tables/of/demand/in/the/long/run/{k}.csv" for k in range(11)])
    assert [median for median, _ in fans.values()] == [*range(8), 9]
    assert [*fans][-2:] == ["tables/of/dema…ong/run/7.csv", "3 others"]
    assert [*fans_by(sweep, [1, np.nan, 2])] == ["1", "2", "not swept"]


def test_a_fan_by_a_key_has_a_legend_and_refuses_other_names(sweep):
    legend = sweep.evosim.plot("fan", by=TAX).subfigs[0].legends[0]
    assert [each.get_text() for each in legend.get_texts()] == ["0", "3"]
    for name in ("scenario.tax.per_unt", "firm", "time"):
        with pytest.raises(KeyError, match=f"'{name}' was not swept.*{TAX}"):
            sweep.evosim.plot("fan", by=name)


@pytest.mark.parametrize(
    ("values", "title"),
    [
        ("ds.production", "Total production"),
        ("ds.production.sel(firm='A')", "Production"),
        ("ds.production.sum('firm')", "Total production"),
        ("ds.production.mean('firm')", "Mean production"),
        ("ds.production.sum('firm').rename('supply')", "Supply"),
        ("ds.production.rename('supply')", "Supply, summed over firms"),
        ("ds.price.diff('time')", "Values derived from market price"),
        ("np.log(ds.price)", "Values derived from market price"),
        ("ds.price.where(ds.price > 43)", "Market price"),
        ("(2 * ds.price).assign_attrs(long_name='twice the price')", "Twice the price"),
        ("ds.evosim.hhi()", "Herfindahl-Hirschman index"),
        ("1 / ds.evosim.hhi()", "Values derived from Herfindahl-Hirschman index"),
        ("ds.evosim.hhi().rename('concentration')", "Concentration"),
        ("ds.evosim.markups()", "Lerner index, averaged over firms"),
        ("ds.evosim.stood_still()", "Share of firms that stood still"),
    ],
)
def test_an_array_is_labelled_as_what_it_is(sweep, values, title):
    ds = sweep
    values = eval(values)
    assert charts(ds, "fan", values=values)[0].title == title
    assert charts(ds, "heatmap", values=values)[0].title == f"{title}, mean over time"


def test_the_share_that_stood_still_is_a_share(sweep):
    still = sweep.evosim.stood_still().isel(time=[1, 2])
    assert charts(sweep, "heatmap", values=still)[0].panels[0].series[0].z == pytest.approx(1)


def test_values_may_have_another_form_than_the_sweep(sweep):
    grid = sweep.evosim.grid()
    for ds, values in ((sweep, grid.price), (grid, sweep.price)):
        cells = charts(ds, "heatmap", values=values, x=TAX, y=COST)[0].panels[0].series[0].z
        assert cells[::-1].ravel() == pytest.approx(PRICES)
    means = sweep.price.groupby(TAX).mean()
    dots = charts(sweep, "response", values=means)[0].panels[0].series[0]
    assert dict(zip(dots.x, dots.y, strict=True)) == pytest.approx({0: 44, 3: 46})


def test_a_tag_that_differs_by_run_is_no_key():
    ds = evosim.sweep(MARKET, {"scenario.tags.fuel": ["coal", "gas"], TAX: TAXES}, workers=1)
    outputs = ds.sel(firm="A").evosim.grid().production.isel(time=0).squeeze()
    assert outputs.values == pytest.approx(np.array([[30, 29], [30, 29]]))


@pytest.mark.parametrize("form", ["repeated labels", "grid", "set_index", "renamed run"])
def test_each_form_of_a_sweep_is_exported(sweep, form):
    ds = FORMS[form][0](sweep)
    assert ds.evosim.table("commodities").query("time == 1").price.values == pytest.approx(PRICES)
    for each, prices in ((ds, PRICES), (sweep.isel(run=1), PRICES[1:2])):
        rows = next(iamc_tables(each.assign_coords(time=[2025, 2026, 2027]))[0].pieces)
        assert rows[rows.Variable.str.startswith("Price")].iloc[:, -1].values == pytest.approx(
            prices
        )
