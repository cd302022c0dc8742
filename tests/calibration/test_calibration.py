"""Calibration, on histories simulated from known costs."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import evosim
from tests.generators import structures
from tests.helpers import steel, write
from tests.judges import oracle

OUTPUTS = {"A": 50, "B": 30, "C": 20}
SWINGS = {"swings": {"target": "demand.quantity", "noise": {"sigma": 0.3}}}


def history(per_change, **changes):
    cost = {"per_unit": [4, 5, 6], "scale": 5, "elasticity": 1.2, "per_change": per_change}
    return evosim.simulate(steel(time=30, firms=3, cost=cost, shifts=SWINGS, **changes))


def refusal(*given, **options):
    with pytest.raises(evosim.ScenarioError) as caught:
        evosim.calibrate(*given, **options)
    return str(caught.value)


def test_costs_follow_the_lerner_formula():
    found = evosim.calibrate(OUTPUTS, 10, 2, base=2020)
    assert_allclose(found.scenario["cost"]["per_unit"].ravel(), [7.5, 8.5, 9])
    assert found.unexplained.empty and found.per_change is None
    ds = evosim.simulate(found.scenario, ["scenario.initial=1", "scenario.time.stop=2022"])
    assert_allclose(ds.production.sel(time=2020).squeeze(), [50, 30, 20], rtol=1e-8)


@pytest.mark.parametrize(
    ("cost", "per_unit", "scale"),
    [
        ({"scale": 10}, [2.5, 5.5, 7], 10),
        ({"scale": 5}, [0, 2.5, 5], [50 / 7.5, 5, 5]),  # the first would start below 0
        ({"elasticity": 1}, 0, [50 / 7.5, 30 / 8.5, 20 / 9]),
        ({"elasticity": 2, "per_unit": 8}, [7.5, 8, 8], [np.inf, 120, 20]),
    ],
)
def test_what_is_assumed_of_the_cost_curve_is_kept(cost, per_unit, scale):
    found = evosim.calibrate(OUTPUTS, 10, 2, assumptions={"cost": cost}, output="c").scenario
    assert_allclose(np.ravel(found["cost"]["per_unit"]), per_unit)
    assert_allclose(np.ravel(found["cost"]["scale"]), scale)
    assert_allclose(evosim.simulate("c", ["scenario.initial=1"]).price, 10, rtol=1e-9)


@pytest.mark.parametrize("seed", sorted({*range(20)} - {13, 17}))  # those leave a commodity unmade
def test_random_markets_are_reproduced(seed):
    scenario = structures.market("mixed", seed, most_firms=8, most_commodities=3)
    seen = evosim.simulate(scenario)
    evosim.calibrate(seen.production, seen.price, assumptions=scenario, output="c")
    again = evosim.simulate("c")
    assert_allclose(again.production[0], seen.production[-1], rtol=1e-8)
    assert_allclose(again.price[0], seen.price[-1], rtol=1e-8)
    assert again.cost_per_unit.min() >= 0 and oracle.largest_gain(again) < 1e-9


def test_a_firm_that_no_cost_explains_is_reported_and_held(caplog):
    found = evosim.calibrate(OUTPUTS, 10, 0.4)
    assert found.unexplained.values.tolist() == [["A", "commodity1", 0.5, -2.5]]
    assert "No non-negative cost explains 1 output, of A" in caplog.text
    assert_allclose(evosim.simulate(found.scenario).production.squeeze(), [50, 30, 20])
    for assumed in ("scenario.conduct.A=0.5", "scenario.cost.per_change=3"):
        assert evosim.calibrate(OUTPUTS, 10, 0.4, overrides=[assumed]).unexplained.empty


def test_a_firm_that_would_gain_by_a_deep_cut_is_reported():
    found = evosim.calibrate([99, 1], 1, 0.5, overrides=["scenario.cost.per_change=2"])
    assert list(found.unexplained.firm) == ["firm1"]


def test_an_idle_firm_stays_shut():
    found = evosim.calibrate(OUTPUTS | {"D": 0}, 10, 2)
    boom = evosim.simulate(found.scenario, ["scenario.demand.price=100"])
    assert boom.production.sel(firm="D") == 0 and found.unexplained.empty


@pytest.mark.parametrize(
    ("pooling", "true"),
    [("common", 0.7), ("firm", [0.2, 0.5, 0.9]), ("output", [[0.1, 0.6], [0.3, 0], [1, 0.4]])],
)
@pytest.mark.parametrize("cost", [{"elasticity": 1.2}, {"elasticity": 1.2, "scale": 5}])
def test_a_history_gives_back_its_cost_of_change(pooling, true, cost):
    known = {
        "capacity": {"firm1": 68},
        "constraints": {"oven": {"use": 1, "limit": {"firm2": 85}}},
        "owner": {"firm3": "firm2"},
        "tax": {"rate": 0.1, "per_unit": 1},
    }
    ds = history(true, **known)
    assert (ds.shadow_price > 0).any() and (ds.capacity_shadow_price > 0).any()
    found = evosim.calibrate(
        ds.production, ds.price, 1.2, assumptions=known | {"cost": cost}, fit_change=pooling
    )
    assert_allclose(found.per_change.per_change, np.ravel(true), atol=1e-6)
    assert_allclose(
        evosim.simulate(found.scenario).cost_of_change[0], ds.cost_of_change[-1], 0, 1e-4
    )


def test_noisy_prices_give_an_honest_standard_error():
    ds, random, scores = history(0.7), np.random.default_rng(0), []
    for _ in range(10):
        noisy = ds.production * 0 + 1
        tax = {"per_unit": noisy * random.normal(0, 0.3, noisy.shape)}
        assumed = {"cost": {"elasticity": 1.2}, "tax": tax}
        found = evosim.calibrate(
            ds.production, ds.price, 1.2, assumptions=assumed, fit_change="common"
        )
        scores.append(((found.per_change.estimate - 0.7) / found.per_change.standard_error).item())
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.6


def test_a_firm_that_never_moves_gets_the_common_value():
    ds = history([0.5, 0.5, 100])
    found = evosim.calibrate(
        ds.production, ds.price, 1.2, overrides=["scenario.cost.elasticity=1.2"], fit_change="firm"
    ).per_change
    assert found.estimate.isna().tolist() == [False, False, True] and found.moves[2] == 0
    assert_allclose(found.per_change, 0.5, atol=1e-6)


@pytest.mark.parametrize(
    "production",
    [
        pd.Series(OUTPUTS),
        pd.DataFrame({"firm": [*OUTPUTS], "tonnes": [*OUTPUTS.values()]}),
        pd.DataFrame([OUTPUTS, dict.fromkeys(OUTPUTS, 1)], pd.Index([2021, 2020], name="time")),
        "long.csv",
        {"table": "wide.csv", "firm": "Plant", "across": "time"},
    ],
)
def test_observations_come_in_any_form(production):
    write("long.csv", "Year;Firm;Production;Staff\n2021;A;50,0;1\n2021;B;30,0;2\n2021;C;20,0;3\n")
    write("wide.csv", "Plant,2020,2021\nA,,50\nB,1,30\nC,1,20\n")
    found = evosim.calibrate(production, 10, 2).scenario
    assert found["firms"] == [*OUTPUTS]
    assert_allclose(found["cost"]["per_unit"].ravel(), [7.5, 8.5, 9])


def test_the_command_writes_a_scenario_that_keeps_names(command):
    names = ["NO", "007", "Société, S.A.", "Total", "1e3"]
    pd.DataFrame({"firm": names, "production": [60.125, 10, 10, 10, 10]}).to_csv(
        "x.csv", index=False
    )
    write("assumed.yaml", f"firms: {names}\nowner: {{'007': 'NO'}}")
    words = "calibrate --production x.csv --price 10 --elasticity 0.5 --assumptions assumed.yaml"
    code, printed = command(*words.split(), "--base", "2020Q1")
    assert code == 0 and "No non-negative cost" in printed and "007" in printed
    ds = evosim.simulate("calibrated", ["scenario.time.stop=2020Q3"])
    assert list(ds.firm) == names and ds.owner[1] == "NO"
    assert_allclose(ds.production[:, 0], 60.125)
    before = Path("calibrated/scenario.yaml").read_text()
    code, printed = command(*words.split())
    assert code == 1 and "already has" in printed
    assert Path("calibrated/scenario.yaml").read_text() == before


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        ((OUTPUTS, 10), {}, "demand.elasticity: missing"),
        ((OUTPUTS, 0, 2), {}, "price: 0 must be above 0"),
        (({"A": -1, "B": 2}, 10, 2), {}, "production: -1 for A must be 0 or more"),
        (([0, 0], 10, 2), {}, "nobody makes commodity1"),
        ((5, 10, 2), {}, "names no firms"),
        (("none.csv", 10, 2), {}, "none.csv"),
        ((OUTPUTS, 10, 2), {"overrides": ["scenario.commodities=2"]}, "for each commodity"),
        ((OUTPUTS, 10, 2), {"overrides": ["scenario.capacity=40"]}, "break it, for A."),
        ((OUTPUTS, 10, 2), {"overrides": ["scenario.leader=A"]}, "leader: cannot be combined"),
        ((OUTPUTS, 10, 2), {"overrides": ["scenario.demand.slope=1"]}, "demand.form: linear"),
        ((OUTPUTS, 10, 2), {"overrides": ["scenario.time=3"], "base": 7}, "'7' is not a period"),
        ((OUTPUTS, 10, 2), {"fit_change": "common"}, "only one period"),
        ((OUTPUTS, 10, 2), {"fit_change": "firms"}, "Choose from: common, firm, output"),
        ((np.arange(1.0, 11).reshape(5, 2, 1), 10, 2), {"fit_change": "common"}, "rises and falls"),
    ],
)
def test_refusals(given, options, message):
    assert message in refusal(*given, **options, output="c")
    assert not Path("c").exists()


def test_labels_left_by_a_selection_count():
    ds = evosim.simulate()
    found = evosim.calibrate(ds.production.sel(time=10), ds.price, 1.2).scenario
    assert found["time"]["start"] == 10
    assert_allclose(found["demand"]["price"], ds.price.sel(time=10))
    one, other = ds.sel(commodity="commodity2"), ds.sel(commodity="commodity1")
    assert "'commodity1' is not a commodity" in refusal(one.production, other.price, 1.2)
    assert "Say which is `base`" in refusal(ds.production[3].values, ds.price, 1.2)


@pytest.mark.parametrize("periods", ["2020,2019,2018", "Mar-25,Feb-25,Jan-25"])
def test_assumed_shifts_run_over_the_observed_periods(periods):
    write("wide.csv", f"firm,{periods}\nA,50,1,1\nB,50,1,1\n")
    taxed = {"tax": {"per_unit": 1}, "shifts": {"g": {"target": "tax.per_unit", "growth": 1}}}
    found = evosim.calibrate("wide.csv", 10, 2, assumptions=taxed).scenario
    assert (found["tax"]["per_unit"], found["cost"]["per_unit"], found["initial"]) == (4, 3.5, 50)


def test_an_output_at_rest_sits_in_the_middle_of_an_uneven_band():
    found = evosim.calibrate(OUTPUTS, 10, 2, overrides=["scenario.cost.per_increase=2"]).scenario
    assert_allclose(found["cost"]["per_unit"].ravel(), [6.5, 7.5, 8])


def test_a_cost_of_exactly_zero_explains():
    found = evosim.calibrate(OUTPUTS, 10, 0.3, overrides=["scenario.demand.form=linear"])
    assert list(found.unexplained.firm) == ["A"]


@pytest.mark.parametrize("name", ["Total", "Total World", "Subtotal", "Gesamt", "OECD total"])
def test_a_total_is_not_taken_for_a_firm(name):
    outputs = pd.Series(OUTPUTS | {name: 100}).rename_axis("firm")
    outputs.to_csv("x.csv", header=["production"])
    for given in (outputs, "x.csv"):
        assert "or a sum of the others" in refusal(given, 10, 2)
