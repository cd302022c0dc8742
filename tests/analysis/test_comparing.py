"""Whatever compares two Datasets pairs their runs or refuses."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import evosim
from evosim.analysis.charts.kinds import charts
from tests.varied_sweeps import PEAK_AND_OFF, sweep_in_process, swept, varied

COST, TAX = "scenario.cost.per_unit", "scenario.tax.per_unit"
MARKET = {"firms": ["A", "B"], "demand": {"intercept": 100, "slope": 1}, "time": 2}
MARKET["cost"] = {"per_unit": 10}
METHODS = ("difference", "welfare", "consumer_surplus_change")

pytestmark = pytest.mark.usefixtures("in_process")


def study(costs=(10, 16, 22), taxes=(0, 3, 9)):
    return sweep_in_process(MARKET, {TAX: list(taxes), COST: list(costs)})


@pytest.fixture(scope="module")
def taxed():
    return study()


def run(**changes):
    return evosim.simulate(MARKET | changes)


def entries(values):
    """The numbers that an array has, by their labels."""
    series = values.transpose(*sorted(values.dims)).to_series().dropna()
    return series.to_dict()


def assert_same(found, expected):
    assert entries(expected)
    assert entries(found) == pytest.approx(entries(expected), abs=1e-7)


def assert_taxes_compared(ds, control):
    """By the formulas of a duopoly, in which each firm makes (100 - cost - tax) / 3."""
    change = ds.evosim.difference(control)
    assert change.price.notnull().all()
    assert_allclose(*xr.broadcast(change.price, 2 * change[TAX] / 3), atol=1e-7)
    gains = ds.evosim.welfare(control)
    before = 2 * (100 - gains[COST]) / 3
    after = before - 2 * gains[TAX] / 3
    expected = (100 - gains[COST]) * (after - before) - (after**2 - before**2) / 2
    assert_allclose(*xr.broadcast(gains.sum("party"), expected), atol=1e-6)
    surplus = ds.evosim.consumer_surplus_change(control)
    assert_allclose(*xr.broadcast(surplus, (after**2 - before**2) / 2), atol=1e-6)
    return gains


@pytest.mark.filterwarnings("ignore:A run or its baseline", "ignore:Only one of the runs")
@pytest.mark.parametrize(("seed", "regional"), [(1, False), (2, True)])
def test_comparisons_in_a_sweep_equal_those_of_the_runs_own_files(seed, regional):
    ds, paths = varied("s", seed, regional)
    own = list(map(evosim.load, paths))
    by = ("owner", "fuel")[seed % 2]
    everyone = ds.rename(run="treated").drop_vars(list(ds.coords.keys() - ds.dims - {"fuel"}))
    gains = everyone.evosim.welfare(ds, by)
    changes = everyone.evosim.difference(ds)
    surplus = everyone.evosim.consumer_surplus_change(ds)
    for mine, theirs in ((0, 1), (1, 3), (3, 2)):
        first, second = own[mine], own[theirs]
        pair = {"treated": mine, "run": theirs}
        if by == "owner" or "fuel" in (*first.coords, *second.coords):
            expected = first.evosim.welfare(second, by)
            assert_same(gains.isel(pair), expected)
            picked = ds.isel(run=mine).evosim.welfare(ds.isel(run=theirs), by)
            assert_same(picked, expected)
            assert picked.sizes == expected.sizes
        shared = np.intersect1d(first.time, second.time)
        profit = [(each.profit / each.get("duration", 1)).sum("firm") for each in (first, second)]
        firms = gains.isel(pair).sel(time=shared, party=gains.kind == "firms").sum("party")
        assert_same(firms, (profit[0] - profit[1]) * first.get("duration", 1))
        for name in ("production", "price", "profit"):
            assert_same(changes[name].isel(pair), first[name] - second[name])
        assert_same(surplus.isel(pair), first.evosim.consumer_surplus_change(second))


def test_periods_that_one_run_lacks_are_no_gain():
    ds, _ = swept("s", [{"time.stop": 2}, {"time.stop": 4}], time={"start": 1, "stop": 2})
    short, long = ds.isel(run=0), ds.isel(run=1)
    for gains in (long.evosim.welfare(short), short.evosim.welfare(long)):
        assert list(gains.time) == [1, 2] and (gains == 0).all()
    assert not charts(long, "welfare", baseline=short)[0].panels[0].series[0].x.any()
    assert not charts(long, "movers", baseline=short)[0].panels[0].series[0].x.any()
    assert not charts(short, "movers")[0].panels[0].series[0].x.any()
    with pytest.warns(UserWarning, match="lacks some periods, in 1 of 2 pairs"):
        ds.evosim.welfare(long)


def test_a_run_keeps_its_own_order_of_periods():
    demand = PEAK_AND_OFF
    ds, _ = swept("s", [{"time": ["peak", "off"]}, {"time": ["off", "peak"]}], demand=demand)
    for position, change in enumerate((-20, 20)):
        bars = charts(ds.isel(run=position), "movers")[0].panels[0].series[0]
        assert_allclose(bars.x, change)
    gains = ds.isel(run=1).evosim.welfare(ds.isel(run=0))
    assert list(gains.time) == ["off", "peak"] and (gains == 0).all()


@pytest.mark.filterwarnings("error")
def test_runs_are_paired_by_the_keys_that_vary_in_both(taxed):
    control = taxed.isel(run=taxed[TAX] == 0)
    treated = taxed.isel(run=taxed[TAX] == 9)
    assert list(assert_taxes_compared(treated, control).run) == [6, 7, 8]
    assert_taxes_compared(taxed, control.isel(run=[2, 0, 1]))
    assert_taxes_compared(study(costs=(22, 10, 16), taxes=[5]), control)
    assert_taxes_compared(taxed.isel(run=taxed[COST] == 10), control.isel(run=[0]))
    assert_taxes_compared(taxed.evosim.grid(), control)
    assert_taxes_compared(treated, taxed.evosim.grid().sel({TAX: 0}))
    backwards = control.evosim.difference(taxed).price
    assert_allclose(*xr.broadcast(backwards, -2 * taxed[TAX] / 3), atol=1e-7)
    assert list(backwards[TAX]) == list(taxed[TAX])


@pytest.mark.filterwarnings("error")
def test_a_grid_is_compared_with_a_part_of_itself(taxed):
    grid = taxed.evosim.grid()
    for control in ({TAX: 0}, {TAX: [0]}, {TAX: 0, COST: [22, 10, 16]}):
        assert assert_taxes_compared(grid, grid.sel(control)).dims == (TAX, COST, "time", "party")
    assert_taxes_compared(grid.sel({TAX: [9]}), grid.sel({TAX: [0]}))


def test_runs_without_a_partner_are_left_out_with_a_warning(taxed):
    control = study(costs=(16, 22, 30), taxes=[0])
    for ds, baseline in ((taxed, control), (taxed.evosim.grid(), control.evosim.grid())):
        with pytest.warns(UserWarning, match="no partner") as caught:
            gains = assert_taxes_compared(ds, baseline)
        assert set(gains[COST].values) == {16, 22}
        assert {str(each.message).split()[-1] for each in caught} == {"10.", "30."}


@pytest.mark.parametrize("method", METHODS)
def test_runs_that_cannot_be_paired_are_refused(taxed, method):
    others = study(costs=(1, 2), taxes=[0])
    for ds, baseline in (
        (taxed, others),
        (taxed.evosim.grid(), others.evosim.grid()),
        (taxed.isel(run=taxed[TAX] == 9), taxed.isel(run=taxed[COST] == 10)),
    ):
        with pytest.raises(ValueError, match="cannot be paired") as caught:
            getattr(ds.evosim, method)(baseline)
    grid = eval(re.search("`(.*?)`", str(caught.value))[1], {"ds": taxed})
    assert_taxes_compared(grid, grid.sel({TAX: 0}))
    with pytest.raises(ValueError, match="has no runs"):
        getattr(taxed.evosim, method)(taxed.isel(run=taxed[TAX] == 1))


@pytest.mark.parametrize(
    ("mine", "theirs", "missing"),
    [
        ({"time": [1, 2]}, {"time": [3, 4]}, "period"),
        ({"commodities": ["x"]}, {"commodities": ["y"]}, "market"),
        ({"regions": ["n"], "location": "n"}, {"regions": ["s"], "location": "s"}, "market"),
    ],
)
def test_runs_with_nothing_in_common_are_refused(mine, theirs, missing, command):
    ds, paths = swept("s", [mine, theirs])
    for first, second in (map(evosim.load, paths), (ds.isel(run=0), ds.isel(run=1))):
        for method in METHODS:
            with pytest.raises(ValueError, match=f"no {missing} in common"):
                getattr(first.evosim, method)(second)
        for kind in ("welfare", "movers"):
            with pytest.raises(ValueError, match=f"no {missing} in common"):
                charts(first, kind, baseline=second)
    assert command("report", *map(str, paths), "-o", "page.html")[0] == 0
    assert "and period in common" in Path("page.html").read_text(encoding="utf-8")


def test_firms_that_only_one_run_has_are_never_passed_over_in_silence():
    ds, baseline = run(), run(firms=["C"])
    with pytest.raises(ValueError, match="no firm in common") as caught:
        ds.evosim.difference(baseline)
    lines = re.findall("`(.*?)`", str(caught.value))
    price, gains = (eval(line, {"ds": ds, "baseline": baseline}) for line in lines)
    assert_allclose(price, 40 - 55)
    assert_allclose(gains.sel(time=1, party=["A", "B", "C"]), [900, 900, -2025])
    with pytest.warns(UserWarning, match="lacks some periods, firms"):
        ds.evosim.difference(run(firms=["A", "C"]))


@pytest.mark.parametrize("method", METHODS)
def test_a_control_that_failed_is_told(method):
    with warnings.catch_warnings(action="ignore"):
        grid = {TAX: [0, 3], "scenario.capacity": [100, 0]}
        ds = evosim.sweep(MARKET | {"floor": 1}, grid, workers=1).evosim.grid()
    with pytest.warns(UserWarning, match="in 2 of 4 pairs"):
        getattr(ds.evosim, method)(ds.sel({TAX: 0}))
    with pytest.raises(ValueError, match="no period in common"):
        getattr(ds.evosim, method)(ds.sel({TAX: 0, "scenario.capacity": 0}))


def test_welfare_warns_of_other_units_and_of_a_baseline_cut_down():
    with pytest.warns(UserWarning, match="Nothing is converted"):
        run(units={"money": "€"}).evosim.welfare(run(units={"money": "$"}))
    with pytest.warns(UserWarning, match="firms have been left out"):
        run().evosim.welfare(run().sel(firm=["A"]))


def test_a_difference_may_be_against_one_period():
    ds = run(cost={"per_unit": pd.Series({1: 10, 2: 13})})
    assert_allclose(ds.evosim.difference(ds.sel(time=1)).price.squeeze(), [0, 2], atol=1e-7)


@pytest.mark.parametrize("kind", ["stacked", "merit_order", "markets", "movers", "welfare"])
def test_the_advice_to_choose_one_run_works(taxed, kind):
    for sweep in (taxed, taxed.evosim.grid()):
        given = {"ds": sweep} | ({"baseline": sweep} if kind in ("movers", "welfare") else {})
        for name in list(given):
            with pytest.raises(ValueError, match="shows one run") as caught:
                charts(kind=kind, **given)
            given[name] = eval(re.search(r"first: (.*)\.$", str(caught.value))[1], dict(given))
        assert charts(kind=kind, **given)[0].panels


def test_movers_name_a_derived_variable_as_what_it_is():
    ds = run()
    ds["doubled"] = 2 * ds.production
    assert charts(ds, "movers", values="doubled")[0].title.startswith("Largest changes in doubled")
    assert charts(ds, "movers")[0].title.startswith("Largest changes in production")


def test_sweeps_that_only_their_numbers_pair_draw_a_warning():
    for ds in (study([10], [6, 9]), study([16, 19], [0])):
        with pytest.warns(UserWarning, match="paired by their numbers"):
            change = ds.evosim.difference(study([10], [0, 3]))
        assert_allclose(change.price, 4)


def test_prices_alone_are_a_baseline_for_consumers(taxed):
    gain = taxed.evosim.consumer_surplus_change(run()[["price"]])
    assert_allclose(gain, ((100 - taxed.price) ** 2 - 60**2) / 2, atol=1e-6)


def test_a_plot_of_welfare_does_not_take_parties_for_runs(taxed):
    grid = taxed.evosim.grid()
    values = grid.evosim.welfare(grid.sel({TAX: 0}))
    with pytest.raises(ValueError, match="by party") as caught:
        charts(grid, "fan", values=values)
    lines = re.findall("`(.*?)`", str(caught.value))
    for line, expected in zip(lines, (-118, -62), strict=True):
        advised = eval(line, {"values": values})
        cells = charts(grid, "heatmap", values=advised, x=TAX, y=COST)[0].panels[0].series[0].z
        assert cells[-1, 1] == pytest.approx(expected)


def test_runs_saved_from_a_sweep_are_compared_in_a_report(taxed, command):
    taxed.isel(run=0).to_netcdf("a.nc")
    taxed.isel(run=6).to_netcdf("b.nc")
    assert command("report", "a.nc", "b.nc", "-o", "page.html")[0] == 0
    assert "tax.per_unit" in Path("page.html").read_text(encoding="utf-8")
    taxed.evosim.grid().to_netcdf("grid.nc")
    assert "grid.nc is a sweep" in command("report", "a.nc", "grid.nc")[1]
