"""Each measure of a sweep, and of a run picked out of it, is that of the run's own file."""

import warnings
from itertools import combinations

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import evosim
from evosim.scenario.source import built_in
from evosim.trajectory import reader
from evosim.trajectory.stacking import NO_REGION

TWO_FIRMS = {
    "firms": ["A", "B"],
    "demand": {"intercept": 100, "slope": 1},
    "cost": {"per_unit": 10},
}
MEASURES = [
    *("shares", "hhi", "markups", "revenue", "costs", "investment_costs", "storage_costs"),
    *("transport_costs", "consumption", "net_trade", "congestion_rents", "tariff_revenue"),
    *("stood_still", "consumer_surplus_change"),
]
FEATURES = {
    "tax": {"per_unit": 2, "rate": 0.1},
    "duration": 0.5,
    "conduct": 0.5,
    "owner": {"A": "Holding"},
    "capacity": 18,
    "reserves": 45,
    "foresight": "all",
    "max_increase": 8,
    "storage": {"capacity": {"*": 0, "A": 6}, "cost": 0.5},
    "investment": {"cost": 3},
    "shared": {"co2": {"use": 1, "limit": 40}},
    "constraints": {"plant": {"use": 1, "limit": 22}},
    "units": {"quantity": "t", "money": "EUR"},
    "tags": {"fuel": {"*": "gas", "A": "coal"}},
}

pytestmark = pytest.mark.usefixtures("in_process")


def random_settings(rng, in_order):
    """A row of a sweep's table. Every row has the same keys, and None leaves one out."""

    def some(names):
        return [str(name) for name in rng.permutation(names)[: rng.integers(1, len(names) + 1)]]

    periods = some(["night", "noon", "peak"])
    settings = {
        "firms": list(rng.permutation(["A", *some(["B", "C"])]).tolist()),
        "commodities": some(["x", "y"]),
        "time": sorted(periods) if in_order else periods,
        "cost.per_change": int(rng.integers(0, 3)),
        "initial": 10,
        "shifts": {"rise": {"target": "demand.intercept", "growth": 0.3}},
    }
    if rng.random() < 0.2 and len(periods) > 1:  # no plan is feasible in the last period
        last = settings["time"][-1]
        settings["shifts"]["stuck"] = {"target": "floor", "set": 17, "start": last}
        stuck = {"shared": {"few": {"use": 1, "limit": 20}}, "foresight": None}
    else:
        stuck = {}
    chosen = {key: value if rng.random() < 0.3 else None for key, value in FEATURES.items()}
    if in_order:
        chosen["foresight"] = None
    settings |= chosen | stuck | dict.fromkeys(["regions", "location", "links", "tariff"])
    return settings


def with_regions(settings, rng):
    regions = rng.permutation(["N", "S", "W"])[: rng.integers(1, 4)].tolist()
    links = {
        f"to{end}": {"from": regions[0], "to": end, "cost": 2, "capacity": 9, "loss": 0.1}
        for end in regions[1:]
    }
    tariff = 1 if rng.random() < 0.5 else None
    return settings | {
        "regions": regions,
        "location": regions[0],
        "links": links or None,
        "tariff": tariff,
    }


def random_sweep(seed):
    """Seeds take turns at regions in no run, in all and in some, and at periods in any order."""
    rng = np.random.default_rng(seed)
    rows = [random_settings(rng, in_order=seed % 2 == 0) for _ in range(4)]
    regional = [[], [0, 1, 2, 3], [1, 2]][seed % 3]
    rows = [with_regions(row, rng) if k in regional else row for k, row in enumerate(rows)]
    rows.append(rows[0] | {"conduct": 2})  # this one never begins
    table = [{f"scenario.{key}": value for key, value in row.items()} for row in rows]
    with pytest.warns(RuntimeWarning, match="These runs failed"):
        return evosim.sweep(TWO_FIRMS, table=table, output="s", workers=1)


def assert_same(found, own, name):
    """`found` has the run's values under the run's labels, and nothing elsewhere."""
    if "region" in found.dims and "region" not in own.dims:
        found = found.sel(region=NO_REGION) if found.sizes["region"] > 1 else found.isel(region=0)
    chosen = found.sel({dim: own[dim].values for dim in own.dims}).transpose(*own.dims)
    assert_allclose(chosen.astype(float), own.astype(float), 1e-9, 1e-9, err_msg=name)
    if found.dtype != bool:
        assert found.count() == chosen.count(), name


def assert_measures_match(sweep, files):
    picked = {k: sweep.isel(run=k).evosim for k in list(files)[:1]}
    for name in MEASURES:
        whole = None
        for k, own in files.items():
            try:
                expected = getattr(own.evosim, name)()
            except ValueError:  # it has no meaning for this run
                continue
            whole = getattr(sweep.evosim, name)() if whole is None else whole
            assert_same(whole.isel(run=k), expected, name)
            if k in picked:
                assert_same(getattr(picked[k], name)(), expected, name)

    check, summary, binding = sweep.evosim.check(), sweep.evosim.summary(), sweep.evosim.binding()
    for k, own in files.items():
        expected = own.evosim.check()
        assert expected.ok.all() and check.ok[k].sum() == own.sizes["time"]
        for found in [check.isel(run=k), *([picked[k].check()] if k in picked else [])]:
            for name in expected:
                assert_same(found[name], expected[name], name)

        expected = own.evosim.summary()
        for found in [summary.loc[k], *([picked[k].summary()] if k in picked else [])]:
            assert_allclose(found.loc[expected.index, expected.columns], expected, 1e-9, 1e-9)

        expected = sorted(own.evosim.binding().values.tolist())
        assert sorted(binding[binding.run == k].drop(columns="run").values.tolist()) == expected


def files_of(folder, sweep):
    began = np.flatnonzero(sweep.residual.count("time"))
    return {int(k): evosim.load(f"{folder}/{k}") for k in began}


@pytest.mark.parametrize("seed", [0, 5])
def test_measures_equal_those_of_each_runs_own_file(seed):
    sweep = random_sweep(seed)
    assert sweep.evosim.hhi().isel(run=-1).isnull().all()
    with warnings.catch_warnings(action="error"):
        assert_measures_match(sweep, files_of("s", sweep))


def test_a_sweep_is_the_same_lazily_saved_and_cut_up_and_combined(monkeypatch):
    sweep = random_sweep(5)
    sweep.to_netcdf("saved.nc")
    xr.testing.assert_equal(evosim.load("saved.nc"), sweep)
    pieces = [sweep.isel(run=0), sweep.isel(run=slice(1, None))]
    joined = evosim.combine(pieces)
    for name in ("production", "price", "profit", "demand_intercept"):
        assert_array_equal(joined[name].reindex_like(sweep[name]), sweep[name])
    for name in ("hhi", "consumer_surplus_change"):
        expected = getattr(sweep.evosim, name)()
        assert_allclose(getattr(joined.evosim, name)().reindex_like(expected), expected)
    monkeypatch.setattr(reader, "EAGER_BYTES", 0)
    xr.testing.assert_identical(evosim.load("s"), sweep)
    xr.testing.assert_identical(evosim.combine(pieces), joined)


def test_a_run_without_regions_has_its_price_beside_runs_with_them():
    table = [
        {"scenario.regions": None, "scenario.location": None},
        {"scenario.regions": ["A"], "scenario.location": "A"},
    ]
    ds = evosim.sweep(TWO_FIRMS, table=table, workers=1)
    assert_allclose(ds.price.sel(region="A").values.ravel(), [40, 40])
    assert_allclose(ds.evosim.summary().price, [40, 40])
    assert ds.has_regions.values.tolist() == [False, True] and ds.evosim.check().ok.all()


def test_each_run_follows_its_own_order_of_periods():
    scenario = TWO_FIRMS | {"shifts": {"up": {"target": "demand.intercept", "growth": 0.3}}}
    ds = evosim.sweep(scenario, {"scenario.time": [["peak", "off"], ["off", "peak"]]}, workers=1)
    # The price goes from 40 to 50 as the intercept goes to 130, where 90 and 80 are bought.
    change = ds.evosim.consumer_surplus_change().sel(time=["peak", "off"]).squeeze()
    assert_allclose(change, [[np.nan, -850], [-850, np.nan]])


def test_every_pair_of_built_in_scenarios_loads():
    names = built_in("scenario")
    ds = evosim.sweep(grid={"scenario": names}, output="s", workers=1)
    files = files_of("s", ds)
    assert len(files) == len(names)
    for k, own in files.items():
        prices = ds.price[k].values
        assert_array_equal(np.sort(prices[~np.isnan(prices)]), np.sort(own.price.values, None))
    for pair in combinations(files.values(), 2):
        with warnings.catch_warnings(action="ignore"):  # of units that differ
            joined = evosim.combine(pair)
        assert_allclose(joined.price.sum(joined.price.dims[1:]), [own.price.sum() for own in pair])
