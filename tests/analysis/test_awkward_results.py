"""Results with awkward names, clocks and markets get the right figures, or a word."""

import numpy as np
import pytest

import evosim
from evosim.analysis.charts.kinds import charts
from evosim.analysis.report import traces
from tests.analysis.test_report import words
from tests.helpers import steel

GROWTH = {"g": {"target": "demand.quantity", "growth": 0.1}}
MAP = {
    "regions": ["West", "East"],
    "location": "West",
    "links": {"rail": {"from": "West", "to": "East", "capacity": 30}},
}


def only_panel(ds, kind, **options):
    return charts(ds, kind, **options)[0].panels[0]


def test_tags_may_have_the_names_of_working_columns():
    names = ["group", "party", "kind", "idle", "made", "mean", "highest", "rent", "annuities"]
    limits = {"capacity": 50, "reserves": 900, "shared": {"c": {"use": 1, "limit": 150}}}
    ds = evosim.simulate(steel(tags={name: {"North": "x"} for name in names}, **limits))
    assert " ".join(names) in words(a=ds) and "did not change" in words(a=ds, b=ds.copy())
    assert only_panel(ds, "merit_order", by="idle").series[0].name == "x"


def test_a_sweep_has_a_panel_for_each_group_and_names_its_curves():
    study = evosim.sweep(steel(tags={"fuel": {"North": "coal"}}), {"scenario.conduct": [0.5, 1]})
    for ds in (study, study.evosim.grid()):
        panels = {p.title: p for p in charts(ds, "profits", by="fuel")[0].panels}
        assert np.allclose(panels["coal"].series[1].y, study.profit.sel(run=1, firm="North"))
        curves = only_panel(ds, "duration", values=ds.evosim.hhi()).series
        assert [(each.name, each.y[0].round(9)) for each in curves] == [("0.5", 0.5), ("1", 0.5)]


def test_an_hour_that_the_clocks_repeat_stays_two_periods():
    time = {"start": "2025-10-26 00:00", "stop": "2025-10-26 04:00", "step": "hour"}
    time["zone"] = "Europe/Berlin"
    ds = evosim.simulate(steel(time=time, shifts=GROWTH, entry={"South": "2025-10-26 01:00"}))
    panel = only_panel(ds, "stacked")
    assert [name[11:] for name in panel.x.names[2:4]] == ["02:00 CEST", "02:00 CET"]
    assert "South 2025-10-26 00:00 2025-10-26 00:00" in words(a=ds)  # not in UTC


def test_years_get_whole_ticks():
    panel = only_panel(evosim.simulate(steel()), "prices")
    assert traces.figure(panel, traces.Arrays())["layout"]["xaxis"]["dtick"] == 1


def test_a_longer_period_is_no_gain_and_costs_for_a_unit_are_not_added():
    short, long = (evosim.simulate(steel(duration=n, owner="Both")) for n in (1, 5))
    assert not only_panel(long, "movers", values="profit", baseline=short).series[0].x.any()
    assert [each.y[0] for each in only_panel(long, "duration", values="cost_per_unit").series] == [
        4,
        4,
    ]
    with pytest.raises(ValueError, match="has no meaning"):
        charts(long, "movers", values="cost_per_unit", by="owner")


def test_a_comparison_says_what_the_runs_do_not_share():
    a = evosim.simulate(steel())
    b = evosim.simulate(steel(commodities=["bar"], time=[2028, 2029], firms=["consumers", "x"]))
    said = words(a=a, b=b)
    assert "share only 2028" in said and "markets that only one run has" in said
    assert "consumers (firm)" in only_panel(b, "welfare", baseline=a).y.names
    with pytest.warns(UserWarning, match="Only one of the runs"):
        b.evosim.welfare(a)


def test_a_comparison_has_a_headline_for_each_region():
    a, b = (evosim.simulate(steel(**MAP, cost__per_unit=cost)) for cost in (4, 14))
    before, after = (ds.price.sel(region="West", commodity="bar").mean().item() for ds in (a, b))
    assert f"price of bar in West rose {100 * (after / before - 1):.0f}%" in words(a=a, b=b)


def test_a_price_that_nobody_pays_gets_a_word():
    ban = {"ban": {"target": "capacity", "start": 2027, "set": 0}}
    said = words(a=evosim.simulate(steel(demand={"intercept": 99, "slope": 1}, shifts=ban)))
    assert "Consumers buy nothing in 2 of 4 periods" in said


def test_tables_of_stocks_caps_and_limits_have_units():
    units = {"quantity": {"bar": "t", "wire": "km"}, "money": "€", "caps": "kg"}
    limits = {"capacity": 20, "reserves": 900, "shared": {"c": {"use": 1, "limit": 70}}}
    said = words(a=evosim.simulate(steel(units=units, **limits, **MAP)))
    assert "highest price €/kg mean use kg" in said and "link load" in said
    stocks, bound = said.split("Stocks, at")[1].split("Rents")[0], said.split("Limits that")[1]
    assert " t " in stocks and "€/kg" in bound


def test_check_prints_units_and_tags(command):
    printed = command("check", "emissions")[1]
    assert "Tag technology: fossil (3), renewable (1)" in printed
    assert "Unit of price: €/MWh" in printed


def test_welfare_takes_a_selected_period():
    a, b = (evosim.simulate(steel(cost__per_unit=cost)) for cost in (4, 14))
    whole = b.evosim.welfare(a).sel(time=2026)
    assert np.allclose(b.sel(time=2026).evosim.welfare(a.sel(time=2026)), whole)
    bars = only_panel(b.sel(time=[2026]), "welfare", baseline=a.sel(time=2026)).series[0]
    assert np.isclose(bars.x[-1], whole.sum())
