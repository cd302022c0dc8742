import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import evosim
from evosim.scenario import model
from evosim.scenario.tables.library import Tables
from evosim.scenario.time.dates import read_moments
from evosim.scenario.time.placement import Fit, place
from evosim.scenario.values.dimensions import read_time
from evosim.trajectory.restore import reopen
from tests.helpers import refusal, steel, write

BERLIN = "Europe/Berlin"


def span(start, stop, step=None, **more):
    return {"start": start, "stop": stop, "step": step, **more}


def timeline(value):
    return read_time(value, Tables(None))


def costs(time, **shift):
    scenario = steel(time=time, shifts={"s": {"target": "cost.per_unit"} | shift})
    ds = evosim.simulate(scenario)
    return ds.cost_per_unit.broadcast_like(ds.production).values[:, 0, 0] / 4


@pytest.mark.parametrize(
    ("meaning", "spellings"),
    [
        ("2022", ["Y2022", "2022 est.", "2022¹", "2022 [YR2022]", "2022 (p)", "2022*", "2022 1)"]),
        ("2025H2", ["2025-S2", "H2 2025", "2H 2025", "2025 H2 (e)"]),
        ("2025-W03", ["2025W3", "Week 3 2025", "KW 03/2025"]),
        ("2020-2024", ["2020-2024", "2020–2024", "2020 to 2024"]),
        ("2025-01-02T11:00:00", ["2025-01-02T10:59:59.999", "2 Jan 2025 10:59:59.9 am"]),
        ("2025-01-03", ["2025-01-02 24:00", "2025M01D03"]),
        ("2025-07-01T12:00:00+02:00", ["2025-07-01 12:00 CEST", "1 Jul 2025 12:00 UTC+2"]),
        ("2025-07-01T12:00:00+02:00", ["2025-07-01 12:00 Europe/Berlin", "20250701T1200+0200"]),
        ("None", ["May", "4.5", "2025-W54", "2025-02-30", "2025-01-01 10:00 nowhere", "Total"]),
    ],
)
def test_spellings(meaning, spellings):
    assert {str(moment) for moment in read_moments(spellings, near=2025)} == {meaning}


@pytest.mark.parametrize(
    "labels",
    [
        ["2025-10-26 02:00+02:00", "2025-10-26 02:00+01:00", "2025-10-26 03:00+01:00"],
        ["2025-01-01 00:00 UTC", "2025-01-01 01:00 UTC", "2025-01-01 02:00 UTC"],
        ["2024-W52", "2025-W01", "2025-W03"],
        ["2024H2", "2025H1", "2025H2"],
        ["Y1961", "Y1962", "Y1963"],
        ["2015-2019", "2020-2024", "2025-2029"],
        ["2021", "2022¹", "2023 est."],
        ["Jan", "Feb", "Mar"],
    ],
)
def test_a_table_that_is_newest_first_runs_forwards(labels):
    write("t.csv", "time,b\n" + "".join(f"{labels[k]},{k + 1}\n" for k in (2, 1, 0)))
    ds = evosim.simulate(steel(time={"table": "t.csv"}, cost__per_unit={"table": "t.csv"}))
    assert_array_equal(ds.cost_per_unit[:, 0, 0], [1, 2, 3])


@pytest.mark.parametrize("zone", [BERLIN, "America/New_York", "Australia/Lord_Howe"])
@pytest.mark.parametrize(("step", "frequency"), [("hour", "h"), ("day", "D"), ("month", "MS")])
def test_spans_and_lengths_agree_with_pandas(zone, step, frequency):
    time = timeline(span("2024-01-01", 2024, step, zone=zone))
    edges = pd.date_range("2024", "2025", freq=frequency, tz=zone)
    assert list(time.ordinals) == [edge.timestamp() for edge in edges[:-1]]
    assert_allclose(time.hours, (edges[1:] - edges[:-1]) / pd.Timedelta(hours=1))


def test_labels_are_placed_by_containment():
    labels = ["2025Q1", "2025-02-03", "2025", "2024Q4", "2025Q2", "2026Q2", "total"]
    found = place(labels, timeline(["2025Q1", "2025Q3", "2026Q1"]))
    fits = [Fit.EXACT, Fit.FINER, Fit.COARSER, Fit.BEFORE, Fit.BETWEEN, Fit.AFTER, Fit.UNREAD]
    assert found.fit.tolist() == fits and found.last.tolist() == [0, 0, 1, -1, -1, -1, -1]
    days = timeline(span("2025-01-01", "2025-01-02", "day"))
    assert (place(["2025-01-01 00:00", "2025-01-01 01:00"], days).fit == Fit.FINER).all()
    assert (place(["2025-01-01 00:00", "2025-01-02 00:00"], days).fit == Fit.EXACT).all()


def test_the_repeated_and_the_missing_hour():
    autumn = timeline(span("2025-10-26", "2025-10-26", "hour", zone=BERLIN))
    hours = [f"2025-10-26 0{hour}:00" for hour in (1, 2, 2, 3)]
    assert len(autumn) == 25 and place(hours, autumn).first.tolist() == [1, 2, 3, 4]
    assert place(hours[::-1], autumn).first.tolist() == [4, 3, 2, 1]
    spring = timeline(span("2025-03-30", "2025-03-30", "hour", zone=BERLIN))
    assert len(spring) == 23 and place(["2025-03-30 02:00"], spring).fit == Fit.SKIPPED


def test_offsets_need_a_zone_to_meet_plain_dates():
    rows = ["03-30 00:00+00:00,60", "03-31 00:00+00:00,61", "04-01 00:00+01:00,90"]
    write("t.csv", "time,price\n" + "".join(f"2024-{row}\n" for row in rows))
    price = {"table": "t.csv", "gaps": "hold", "others": "ignore"}
    scenario = steel(time=span("2024-03-30", "2024-04-01", "day"), demand__price=price)
    assert "time.zone" in refusal(scenario)
    ds = evosim.simulate(scenario, ["scenario.time.zone=Europe/London"], output="run.nc")
    assert_array_equal(ds.demand_price[:, 0], [60, 61, 90])
    assert ds.time[-1] == np.datetime64("2024-03-31T23:00") and ds.time.zone == "Europe/London"


@pytest.mark.parametrize(
    ("time", "start", "end", "count"),
    [
        (span("2025-01-01", "2025-01-03", "hour"), "2025-01-02", "2025-01-02", 24),
        (span("2025-03-29", "2025-03-31", "hour", zone=BERLIN), "2025-03-30", "2025-03-30", 23),
        (span("2025-01", 2026), "2025Q2", "2025H2", 9),
        (span("2025-01-01", "2025-02", "day"), "2025-W03", "2025-W03", 7),
        (span("2025-01-31", "2025-12-31", "month"), "2025Q2", "2025-09-30", 6),
        (span(2025, 2045, 5), 2027, 2038, 2),
        ([2025, 2026, 2030], 2020, 2028, 2),
    ],
)
def test_a_coarser_label_covers_its_periods(time, start, end, count):
    assert (costs(time, times=2, start=start, end=end) == 2).sum() == count


def test_per_follows_elapsed_time(caplog):
    years = np.array([2025, 2026, 2030, 2040])
    listed = years.tolist()
    assert_allclose(costs(listed, growth=0.1, per="year"), 1.1 ** (years - 2025))
    assert_allclose(costs(listed, growth=0.1, per="year", start=2020), 1.1 ** (years - 2020))
    ramp = costs(listed, ramp=8, per="year", start=2028, end=2048)
    assert_allclose(ramp, 1 + (years - 2028).clip(0) / 20)
    for months in (span("2025-01", "2026-01"), span("2025-01-31", "2026-01-31", "month")):
        assert_allclose(costs(months, growth=0.1, per="year"), 1.1 ** (np.arange(13) / 12))
    days = span("2025-01-01", "2025-01-05", "day")
    assert_allclose(costs(days, growth=0.1, per="year"), 1.1 ** (np.arange(5) / 365))
    hours = span("2025-01-01", "2025-01-01", "hour")
    cycle = costs(hours, cycle={"amplitude": 0.5, "period": 1}, per="day")
    assert_allclose(cycle, 1 + 0.5 * np.sin(np.arange(24) * np.pi / 12))
    cap = evosim.simulate("emissions", ["scenario.time.step=5"]).shared_limit
    assert_allclose(cap[-1], 260 * 0.95**20)
    assert not caplog.text


@pytest.mark.parametrize("time", [span(2025, 2035, 5), [2025, 2026, 2030]])
def test_counting_uneven_periods_is_a_warning(time, caplog):
    assert_allclose(costs(time, growth=1, per="period"), [1, 2, 4])
    assert not caplog.text
    assert_allclose(costs(time, growth=1), [1, 2, 4])
    assert "per: year" in caplog.text


@pytest.mark.parametrize("when", [{"start": 2030}, {"start": 2001, "end": 2003}, {"end": 2020}])
def test_a_shift_outside_the_run_is_a_warning(when, caplog):
    assert (costs(span(2025, 2028), times=2, **when) == 1).all()
    assert "'s' lies outside" in caplog.text


def test_an_amount_is_any_value(monkeypatch):
    monkeypatch.setattr(model, "BLOCK_NUMBERS", 50)
    years = span(2025, 2029)
    write("t.csv", "time,firm,factor\n2026,North,2\n2027,North,3\n")
    table = {"table": "t.csv"}
    assert_allclose(costs(years, times=table, start=2026, end=2027), [1, 2, 3, 1, 1])
    assert_allclose(costs(years, times={"South": 2}), 1)
    assert_allclose(costs(years, add=[4, 8]), 2)
    rates = pd.Series([9, 1, 0.5, 0, -0.5], range(2025, 2030))
    assert_allclose(costs(years, growth=rates), [1, 2, 3, 3, 1.5])


def test_a_stored_run_needs_no_source_file():
    time = span("2025-10-26", "2025-10-26", "hour", zone=BERLIN)
    hours = pd.date_range("2025-10-26", periods=25, freq="h", tz=BERLIN)
    shifts = {
        "wind": {"target": "cost.per_unit", "times": pd.Series(np.linspace(1, 2, 25), hours)},
        "later": {"target": "cost.per_unit", "add": 1, "start": 2026},
        "trend": {"target": "demand.quantity", "growth": 0.1, "per": "day", "end": "2025-10-27"},
    }
    ds = evosim.simulate(steel(time=time, shifts=shifts), output="run.nc")
    assert_allclose(ds.cost_per_unit[:, 0, 0], np.linspace(4, 8, 25))
    assert [shift["open_ended"] for shift in json.loads(ds.plan)["shifts"]] == [True, False]
    with reopen(Path("run.nc")) as store:
        scenario = store.run.scenario
    values = next(scenario.blocks()).values
    assert_array_equal(values["cost.per_unit"], ds.cost_per_unit)
    assert_array_equal(values["demand.quantity"], ds.demand_quantity)
    assert [(k, shift.name) for k, shift in scenario.later_shifts] == [(1, "later")]


def test_a_series_that_counts_from_0_is_a_warning(caplog):
    evosim.simulate(steel(time=3, demand__quantity=pd.Series([100, 110, 120, 130])))
    assert "label 0 went unused" in caplog.text


@pytest.mark.parametrize(
    ("mine", "theirs", "order"),
    [
        (["Q1 2025", "Q2 2025"], ["2025Q1", "2025Q2"], ["Q1 2025", "Q2 2025"]),
        (["Feb 2025", "Apr 2025"], ["2025-01", "2025-02"], ["2025-01", "Feb 2025", "Apr 2025"]),
        (["Feb", "Apr"], ["Jan", "February"], ["Jan", "Feb", "Apr"]),
        (["summer", "autumn"], ["spring", "summer"], ["spring", "summer", "autumn"]),
        (["2025-01", "2025-02"], ["2025-01-01", "2025-02-01"], ["2025-01", "2025-02"]),
    ],
)
def test_comparisons_match_periods_by_meaning(mine, theirs, order):
    one, other = (evosim.simulate(steel(time=time)) for time in (mine, theirs))
    change = one.evosim.difference(other).price
    assert change.time.values.tolist() == order
    assert change.count() == 2 * (4 - len(order)) and abs(change).max() < 1e-9
    assert one.evosim.consumer_surplus_change(other).count() == change.count()
    swept = evosim.sweep(steel(), {"scenario.time": [mine, theirs]}, workers=1)
    assert swept.time.values.tolist() == order


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2025Q1", periods=3, freq="Q"),
        pd.period_range("2025-01-06", periods=3, freq="W"),
        pd.date_range("2025-03-29", periods=3, freq="D", tz=BERLIN),
    ],
)
def test_a_sweep_reads_an_index_as_simulate_does(index):
    series = pd.Series([1.0, 2, 3], index.rename("time"))
    scenario = steel(time=index, cost__per_unit=series, cost__scale=series.to_xarray())
    alone = evosim.simulate(scenario)
    swept = evosim.sweep(scenario, {"scenario.seed": [0, 1]}, workers=1, output="s")
    assert_array_equal(alone.cost_per_unit[:, 0, 0], [1, 2, 3])
    xr.testing.assert_allclose(swept.price[0].reset_coords(drop=True), alone.price)
    assert swept.time.attrs.get("zone") == alone.time.attrs.get("zone")
