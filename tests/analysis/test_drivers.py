"""`ds.evosim.drivers`, against functions whose Sobol indices are known."""

import json
from itertools import product

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import qmc

import evosim
from tests.helpers import steel

SEED = "scenario.seed"


def study(price, **keys):
    runs = {name: ("run", np.asarray(values)) for name, values in keys.items()}
    price = xr.DataArray(np.asarray(price, float), dims=("run", "commodity")[: np.ndim(price)])
    coords = {"run": np.arange(len(price)), **runs}
    return xr.Dataset({"production": price, "price": price}, coords, {"swept": json.dumps([*keys])})


def sampled(function, runs, seed=0, sampler=qmc.Sobol):
    x = sampler(4, rng=seed).random(runs).T
    return study(function(*x), **dict(zip("abcd", x, strict=True)))


def crossed(*axes):
    return [np.array(column) for column in zip(*product(*axes), strict=True)]


def ishigami(*x):
    a, b, c, _ = (2 * np.array(x) - 1) * np.pi
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


# Its variance comes from a, from b, and from a with c; d plays no part.
A, B, AC = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
ISHIGAMI = np.array([A + AC, B, AC, 0]) / (A + B + AC)


def test_ishigami():
    found = sampled(ishigami, 256).evosim.drivers()
    assert list(found.index) == list("abcd")
    assert_allclose(found.effect, ISHIGAMI, atol=0.02)
    assert_allclose(found.alone, np.array([A, B, 0, 0]) / (A + B + AC), atol=0.02)
    assert (found.low <= ISHIGAMI).all() and (found.high >= ISHIGAMI).all()
    assert (found.high - found.low).max() < 0.06 and found.low["d"] == 0
    assert not found.direction.any()
    assert found.attrs["runs"] == 256 and found.attrs["explained"] > 0.99


@pytest.mark.parametrize(("sampler", "runs"), [(qmc.Sobol, 32), (qmc.LatinHypercube, 45)])
def test_a_sum_is_ranked_from_few_runs(sampler, runs):
    found = sampled(lambda a, b, c, d: b + 3 * c - 2 * d, runs, sampler=sampler).evosim.drivers()
    assert list(found.index) == list("cdba") and list(found.direction) == [1, -1, 1, 0]
    assert_allclose(found[["effect", "alone"]].T, [np.array([9, 4, 1, 0]) / 14] * 2, atol=0.01)
    assert found.low["a"] == 0 and found.high["a"] < 0.001


def test_a_pure_interaction_counts_for_both_keys():
    found = sampled(lambda a, b, c, d: (a - 0.5) * (d - 0.5), 64).evosim.drivers().sort_index()
    assert_allclose(found.effect, [1, 0, 0, 1], atol=0.01)
    assert found.alone.max() < 0.01 and not found.direction.any()


@pytest.mark.filterwarnings("ignore:The keys explain only")
@pytest.mark.parametrize(
    ("function", "exact", "widest"),
    [(ishigami, ISHIGAMI, 0.7), (lambda a, b, c, d: (a > 0.5) + b, [0.75, 0.25, 0, 0], 0.35)],
)
def test_intervals_cover_the_truth_and_say_something(function, exact, widest):
    designs = (sampled(function, 64, seed, qmc.LatinHypercube) for seed in range(20))
    found = pd.concat([ds.evosim.drivers().sort_index().assign(exact=exact) for ds in designs])
    assert found.exact.between(found.low, found.high).mean() >= 0.95
    assert (found.high - found.low).mean() < widest


def test_many_runs_beside_a_jump_do_not_drown_in_rounding():
    x = qmc.LatinHypercube(3, rng=0).random(1024).T
    found = study((x[0] > 0.5) + x[1], a=x[0], b=x[1], c=x[2]).evosim.drivers()
    assert_allclose(found.effect[["a", "b", "c"]], [0.75, 0.25, 0], atol=0.01)


def test_a_grid_is_exact_whatever_its_keys_are():
    x, form, cost = crossed([-1, 0, 1], ["linear", "curved"], ["[1, 2]", "[2, 1]"])
    sign = np.where(form == "linear", 1, -1)
    found = study(-3 * x + sign + x * sign, x=x, form=form, cost=cost).evosim.drivers()
    assert list(found.index) == ["x", "form", "cost"] and list(found.direction) == [-1, 0, 0]
    assert_allclose(found.effect, np.array([20, 5, 0]) / 23)  # variances: 6, 1, and 2/3 jointly
    assert_allclose(found.alone, np.array([18, 3, 0]) / 23)
    assert found.low.equals(found.effect) and found.high.equals(found.effect)


def test_commodities_count_alike_whatever_their_units():
    a, b = crossed([1, 2], [1, 2])
    found = study(np.transpose([1e9 * a, b, 0 * a + 5]), a=a, b=b).evosim.drivers()
    assert_allclose(found.effect, 0.5)


def test_samples_crossed_with_names_and_seeds():
    x = qmc.Sobol(2, rng=1).random(32)
    row, form, seed = crossed(range(32), "pq", range(4))
    a, b = x[row, 0], 10 ** (4 * x[row, 1])
    price = 12**0.5 * x[row, 1] + 4 * (form == "p") + np.array([1, -1, 1, -1])[seed]
    found = study(price, a=a, b=b, form=form, **{SEED: seed}).evosim.drivers()
    assert_allclose(found.effect[["form", "b", SEED, "a"]], [4 / 6, 1 / 6, 1 / 6, 0], atol=0.01)
    assert found.direction.to_dict() == {"a": 0, "b": 1, "form": 0, SEED: 0}
    assert found.low[SEED] < 0.1 and found.high[SEED] > 0.5  # four seeds tell little


def test_copies_of_a_sample_do_not_vouch_for_it():
    row, seed = crossed(range(32), range(3))
    x = qmc.Sobol(2, rng=0).random(32)[row]
    price = np.random.default_rng(0).normal(size=32)[row] + 1e-3 * seed
    with pytest.warns(UserWarning, match="explain only"):
        found = study(price, a=x[:, 0], b=x[:, 1], **{SEED: seed}).evosim.drivers()
    assert not found.low.any()
    price = np.sin(9 * x[:, 0]) * x[:, 1]
    copied = study(price, a=x[:, 0], b=x[:, 1], **{SEED: seed})
    found, once = copied.evosim.drivers(), copied.isel(run=seed == 0).evosim.drivers()
    assert not found.loc[SEED].any() and found.attrs["runs"] == 96
    assert_allclose(found.drop(SEED), once, atol=1e-4)


def test_a_seed_for_each_run_is_what_the_keys_leave():
    a = qmc.Sobol(1, rng=0).random(128)[:, 0]
    price = 3 * 12**0.5 * a + np.random.default_rng(0).normal(size=128)
    found = study(price, a=a, **{SEED: np.arange(128)}).evosim.drivers()
    assert_allclose(found.effect[["a", SEED]], [0.9, 0.1], atol=0.03)


@pytest.mark.parametrize(
    ("a", "b"),
    [
        ([1, 2, 3], [5, 9, 7]),
        ([1, 2, 3], ["x", "y", "z"]),
        (np.arange(40), np.arange(40) + 9 * np.sin(np.arange(40))),
        (np.arange(60), (np.arange(60) - 29.3) ** 2),
    ],
)
def test_paired_keys_are_not_told_apart(a, b):
    row, c = crossed(range(len(a)), [0, 1])
    a, b = np.array(a)[row], np.array(b)[row]
    with pytest.warns(UserWarning, match="a, b vary together"):
        found = study(a / a.std() + 2 * c, a=a, b=b, c=c).evosim.drivers().sort_index()
    assert_allclose(found[["effect", "low"]].T, [[0.5, 0.5, 0.5], [0, 0, 0.5]])
    assert found.attrs["confounded"] == [["a", "b"]] and "vary together" in found.attrs["method"]


def test_small_cases():
    one = study([1, 4, 9], a=[1, 2, 3], b=[7, 7, 7]).evosim.drivers()
    assert one.values.tolist() == [[1, 1, 1, 1, 1]] and "b has one value" in one.attrs["method"]
    flat = sampled(lambda a, b, c, d: 5 + 1e-12 * a, 8).evosim.drivers()
    assert len(flat) == 4 and not flat.values.any() and "the same" in flat.attrs["method"]
    with pytest.raises(ValueError, match=r"Too few runs to rank 4 keys: 8 .* at least 12"):
        sampled(ishigami, 8).evosim.drivers()
    with pytest.raises(ValueError, match="Only a sweep"):
        evosim.simulate(steel()).evosim.drivers()


def test_a_real_study_finds_the_key_behind_the_price():
    ranges = {
        "solver.tolerance": (1e-11, 1e-10, "log"),
        "scenario.demand.quantity": (4900, 5100),
        "scenario.cost.per_unit": (1, 9),
    }
    found = evosim.sweep(steel(), ranges=ranges, samples=16, workers=1).evosim.drivers()
    assert list(found.index) == list(ranges)[::-1] and list(found.direction) == [1, 1, 0]
    assert found.low.iloc[0] > 0.9 and found.low.iloc[-1] == 0


def test_a_real_grid_with_failed_runs_selections_and_long_periods():
    tax, cost = "scenario.tax.rate", "scenario.cost.per_unit"
    periods = pd.DataFrame({"time": range(2025, 2029), "value": [1, 5, 1, 2]})
    scenario = steel(duration=periods, demand__quantity=periods.assign(value=[10, 9000, 10, 50]))
    with pytest.warns(RuntimeWarning):
        ds = evosim.sweep(scenario, {tax: [0, 0.2, 2], cost: [1, 4, 9]}, workers=1)
    with pytest.warns(UserWarning, match="3 of 9 runs, which failed"):
        assert ds.evosim.drivers().attrs["runs"] == 6
    ds = ds.isel(run=slice(6))

    def shares(values):
        table = values.values.reshape(2, 3)
        return [table.var(axis).mean() / table.var() for axis in (0, 1)]

    profit, north = ds.profit.sum(["firm", "time"]), ds.production.sel(firm="North", time=2026)
    for each in (ds, ds.evosim.grid()):
        assert_allclose(each.evosim.drivers("profit").effect[[tax, cost]], shares(profit))
        found = each.evosim.drivers(each.production, firm="North", time=2026, commodity="bar")
        assert_allclose(found.effect[[tax, cost]], shares(north.sel(commodity="bar")))
        assert list(found.direction) == [-1, -1]
    for values, selection, words in (
        ("prise", {}, "Did you mean 'price'"),
        ("price", {"commodity": "wires"}, "Did you mean 'wire'"),
        ("price", {"firm": "North"}, "have no `firm`"),
        (ds.price.mean("run"), {}, "do not vary by `run`"),
    ):
        with pytest.raises(ValueError, match=words):
            ds.evosim.drivers(values, **selection)


def test_regions_prices_are_weighted_by_consumption():
    keys = {"scenario.tax.rate": [0, 0.3], "scenario.conduct": [0.5, 1]}
    ds = evosim.sweep("pipeline", keys, workers=1)
    table = ds.evosim.summary().price.values.reshape(2, 2)
    exact = [table.var(axis).mean() / table.var() for axis in (0, 1)]
    assert_allclose(ds.evosim.drivers().effect[list(keys)], exact)
