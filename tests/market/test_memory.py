"""Stocks, investment and foresight, against published and closed-form answers."""

import gc
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import evosim
from evosim.market import general
from evosim.scenario.configuration import configure
from evosim.simulation import loop, windows
from evosim.trajectory.writer import FileStore
from evosim.vi.sparse import dual_face
from tests.generators import stocks
from tests.helpers import refusal
from tests.judges import verdicts


def line(time=2, firms=1, **keys):
    """A price of 100 - total, and a cost of 10."""
    market = {"demand": {"intercept": 100, "slope": 1}, "cost": {"per_unit": 10}}
    return {"time": time, "firms": list("ABC"[:firms]), **market, **keys}


def run(scenario, *overrides):
    return evosim.simulate(scenario, [f"scenario.{each}" for each in overrides]).squeeze()


def stop(scenario):
    with pytest.raises(evosim.EquilibriumError) as caught:
        evosim.simulate(scenario)
    return caught.value


def test_open_loop_investment():
    """The r-forge electricity project's PATH listing, after Genc, Reynolds and Sen."""
    market = {"demand": {"intercept": 100, "slope": 0.75}, "cost": {"per_unit": 3}}
    keys = {"capacity": [30, 40], "investment": {"cost": 4, "delay": 1}, "foresight": "all"}
    ds = run(line(firms=2, **market, **keys))
    assert_allclose(ds.production, [[30, 40], [41.333333, 41.333333]], atol=1e-6)
    assert_allclose(ds.ordered_capacity[0], ds.added_capacity[1])
    assert_allclose(ds.capacity_shadow_price[1], 4)


@pytest.mark.parametrize("duration", [1, 5])
def test_a_rent_rises_at_the_rate_of_interest(duration):
    keys = {"conduct": 0, "interest": 0.02, "duration": duration, "reserves": 200 * duration}
    ds = run(line(4, foresight="all", **keys))
    growth = 1.02 ** (duration * np.arange(4))
    rent = (4 * 90 - 200) / growth.sum() * growth
    assert_allclose(ds.scarcity_rent, rent)
    assert_allclose(ds.price, 10 + rent)
    assert_allclose(ds.profit, duration * rent * (90 - rent))
    assert ds.reserves_left[-1] == pytest.approx(0, abs=1e-9)


def test_banked_permits_rise_at_the_rate_of_interest():
    cap = {"use": 1, "limit": 60, "banking": True}
    tighter = {"tighter": {"target": "shared.co2.limit", "start": 2, "set": 30}}
    ds = run(line(3, 2, foresight="all", interest=0.1, shared={"co2": cap}, shifts=tighter))
    growth = 1.1 ** np.arange(3)
    price = 90 * growth / growth.sum()  # the total is 2/3 of 90 - price, and 120 in all
    assert_allclose(ds.shared_price, price)
    assert_allclose(ds.shared_bank, np.cumsum([60, 30, 30] - (90 - price) * 2 / 3), atol=1e-9)


def test_a_battery_buys_low_and_sells_high():
    store = {"capacity": [0, 8], "efficiency": 0.8}
    dear = {"dear": {"target": "cost.per_unit", "start": 2, "set": 30}}
    ds = run(line(2, 2, foresight=2, conduct=0, capacity=[200, 0], storage=store, shifts=dear))
    assert_allclose(ds.sales.sel(firm="B"), [-10, 8])
    assert_allclose(ds.profit.sel(firm="B"), [-100, 240])
    assert_allclose(ds.production.sel(firm="A"), [100, 62])


@pytest.mark.parametrize(
    ("foresight", "expected"), [(1, [45, 45, 53, 47, 47]), ("all", [45, 45, 51, 46, 46])]
)
def test_a_blip_with_costs_of_change(foresight, expected):
    blip = {"target": "demand.intercept", "start": 3, "end": 3, "set": 120}
    costs = {"per_unit": 10, "per_change": 4}
    ds = run(line(5, initial=45, cost=costs, foresight=foresight, shifts={"blip": blip}))
    assert_allclose(ds.production, expected)


@pytest.mark.parametrize(("surprise", "first"), [(False, 30), (True, 15)])
def test_only_a_foreseen_ban_brings_extraction_forward(surprise, first):
    ban = {"target": "capacity", "start": 3, "set": 0, "surprise": surprise}
    ds = run(line(4, foresight="all", reserves=60, shifts={"ban": ban}))
    assert_allclose(ds.production, [first, first, 0, 0], atol=1e-9)


def test_myopic_bounds_stay_on_the_kernels(monkeypatch):
    monkeypatch.delattr(general.Assembled, "solve")
    market = {"demand": {"elasticity": 1.2, "quantity": 5000}, "initial": 0, "duration": 2}
    ds = run(line(4, **market, max_increase=4, capacity=20, availability=0.5, reserves=50))
    assert_allclose(ds.production, [4, 8, 10, 3], atol=1e-12)
    assert_allclose(ds.reserves_left, [42, 26, 6, 0], atol=1e-12)


def test_an_output_that_rounding_keeps_from_its_capacity_reaches_it():
    ds = run(line(capacity=30, initial=30 - 1e-14, foresight=2), "cost.per_change=1")
    assert_allclose(ds.production, 30)


@pytest.mark.parametrize("seed", [28, 1964])
def test_markets_on_the_edge_of_rounding_are_solved(seed):
    assert evosim.simulate(stocks.awkward(seed)).evosim.check().ok.all()


@pytest.mark.parametrize("foresight", [1, 2])
def test_a_dead_end_is_named_and_foresight_avoids_it(foresight):
    closure = {"closure": {"target": "capacity", "start": 5, "set": 0}}
    scenario = line(6, initial=45, max_decrease=10, foresight=foresight, shifts=closure)
    error = stop(scenario)
    assert all(word in str(error) for word in ("A", "5", "max_decrease", "capacity", "foresight"))
    assert error.trajectory.sizes["time"] == 5 - foresight
    assert_allclose(run(scenario, "foresight=all").production, [40, 30, 20, 10, 0, 0], atol=1e-9)


def test_foresight_is_not_suggested_where_it_cannot_help():
    message = str(stop(line(4, floor=10, reserves=25, foresight=2)))
    assert "reserves" in message and "floor" in message and "foresight" not in message


def interrupted(scenario, periods, path="run.nc"):
    store = FileStore.create(configure(scenario, ()).resolve(in_memory=False), Path(path))
    with suppress(KeyboardInterrupt), store:
        assert len(list(islice(loop.solved(store), periods))) == periods
        raise KeyboardInterrupt
    return path


@pytest.mark.parametrize("seed", range(10))
def test_a_run_resumes_from_any_period_to_the_same_numbers(seed, monkeypatch):
    monkeypatch.setattr(windows, "WARM_WINDOWS", 2 + seed % 2)
    scenario = stocks.awkward(seed, ("linear", "isoelastic")[seed % 2])
    whole = evosim.simulate(scenario, output="whole.nc")
    for periods in range(1, 5):
        xr.testing.assert_equal(
            evosim.resume(interrupted(scenario, periods, f"{periods}.nc")), whole
        )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"time": {"start": 2020, "stop": 2030, "step": 5}, "reserves": 90}, "duration: 5"),
        ({"storage": {"capacity": 5}}, "Raise `foresight`"),
        ({"foresight": 2, "capacity": 9, "investment": {"cost": 1, "delay": 2}}, "never ordered"),
        ({"interest": 0.1}, "no effect"),
        ({"foresight": 2, "storage": {"rate": 2}}, "without storage.capacity"),
    ],
)
def test_likely_slips(keys, words, caplog):
    evosim.simulate(line(**keys))
    assert words in caplog.text


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"foresight": 2, "replan": 3}, "replan"),
        ({"regions": ["R"], "location": "R", "tariff": 5, "storage": {"capacity": 1}}, "tariff"),
        ({"foresight": 0}, "whole number"),
        ({"foresight": 2, "storage": {"capacity": 1, "initial": 2}}, "storage.initial"),
        ({"foresight": 2, "firms": 2, "leader": "A"}, "leader"),
        ({"shifts": {"s": {"target": "foresight", "start": 2, "set": 2}}}, "foresight"),
    ],
)
def test_refusals(keys, words):
    assert words in refusal(line(**keys))


def test_what_works_on_one_period_refuses_memory():
    with pytest.raises(evosim.ScenarioError, match="`reserves`"):
        evosim.simulate(line(reserves=50)).evosim.derivatives("cost.per_unit")
    with pytest.raises(evosim.ScenarioError, match="`availability`"):
        evosim.simulate(line()).evosim.derivatives("availability")
    with pytest.raises(evosim.ScenarioError, match=r"duration.*calibration"):
        evosim.calibrate({"A": 5, "B": 4}, 9, elasticity=1.5, assumptions={"duration": 2})


@pytest.mark.parametrize("seed", range(8))
def test_bounds_passed_along_a_tree_give_the_rents_of_the_linear_programs(seed, monkeypatch):
    scenario = stocks.awkward(seed) if seed else stocks.hourly_power(12, 12, 12)
    passed = evosim.simulate(scenario)
    for limit in ("SHORT", "SMALL"):  # first dense tables take over, and then HiGHS
        monkeypatch.setattr(dual_face, limit, -1)
        xr.testing.assert_allclose(evosim.simulate(scenario), passed, atol=1e-7)


def test_a_bid_above_the_intercept_is_gross_of_tax():
    """A makes 5 at most, at a cost of 10; nobody else wants any until the price is 100."""
    shifts = {"idle": {"target": "demand.intercept", "end": 1, "set": 2}}
    shifts["shut"] = {"target": "capacity", "start": 2, "set": 0}
    scenario = line(2, 2, foresight=2, conduct=0, capacity=[5, 0], shifts=shifts)
    scenario |= {"storage": {"capacity": [0, 50]}}
    ds = run(scenario, "tax.rate=0.2")
    assert_allclose(ds.price, [95, 95])
    assert_allclose(ds.profit.sel(firm="B"), [-380, 380])
    assert "one tax.rate" in str(stop(scenario | {"tax": {"rate": [0.2, 0.1]}}))


def test_a_window_is_freed_without_the_garbage_collector():
    gc.collect()
    gc.disable()
    try:
        evosim.simulate(stocks.rolling_network(2, 3))
        assert not [each for each in gc.get_objects() if isinstance(each, general.Draft)]
    finally:
        gc.enable()


def test_least_prices_that_the_simplex_method_gives_up_on():
    assert verdicts.memory_fault(1088, "linear") is None
