"""`ds.evosim.table`, and `evosim export` to Parquet and the IAMC layout."""

import json
import sys
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import evosim
from evosim.analysis.exporting import iamc, tables
from tests.helpers import steel

LABELLED = {
    "units": {"quantity": {"bar": "Mt", "wire": "km"}, "money": "M€"},
    "tags": {"fuel": {"North": "coal", "South": "gas"}},
    "owner": "Trust",
}
TAX, COST = "scenario.tax.rate", "scenario.cost.per_unit"


def wide(path="r/iamc.csv"):
    return pd.read_csv(path).set_index(["Region", "Variable"])


def test_a_table_has_one_row_for_each_observation():
    series = pd.DataFrame({"time": range(2025, 2029), "value": [5000, 5100, 5200, 5300]})
    ds = evosim.simulate(steel(demand__quantity=series))
    outputs = ds.evosim.table()
    assert_array_equal(outputs.production, ds.production.values.ravel())
    assert len(ds.to_dataframe()) == ds.sizes["planned_time"] * len(outputs)
    with pytest.raises(ValueError, match="Did you mean 'outputs'"):
        ds.evosim.table("output")
    with pytest.raises(ValueError, match=r"no `flows`\. It has outputs, commodities, firms"):
        ds.evosim.table("flows")


def test_selections_and_grids_give_the_same_rows():
    ds = evosim.sweep(steel(), {TAX: [0.1, 0.2], COST: [1, 2]}, workers=1)
    for name in ("outputs", "firms", "runs"):
        assert_frame_equal(ds.evosim.grid().evosim.table(name), ds.evosim.table(name))
    whole = ds.evosim.table()
    for part, rows in (
        (ds.sel(time=2026, commodity="wire"), (whole.time == 2026) & (whole.commodity == "wire")),
        (ds.sel(run=2, firm="South"), (whole.run == 2) & (whole.firm == "South")),
        (ds.evosim.grid().sel({TAX: 0.2}), whole[TAX] == 0.2),
    ):
        assert_frame_equal(part.evosim.table(), whole[rows].reset_index(drop=True))


def test_owners_tags_and_units_follow_the_other_columns():
    plain = evosim.simulate(steel()).evosim.table()
    ds = evosim.simulate(steel(**LABELLED))
    outputs = ds.evosim.table()
    assert list(outputs) == [*plain, "owner", "fuel"] and set(outputs.owner) == {"Trust"}
    assert_array_equal(outputs.fuel, outputs.firm.map(LABELLED["tags"]["fuel"]))
    assert outputs.attrs["units"]["production"] == {"bar": "Mt", "wire": "km"}
    listed = ds.evosim.table("units").set_index(["table", "column", "applies_to"]).unit
    assert listed["outputs", "production", "wire"] == "km" and listed["firms", "profit", ""] == "M€"


def test_parquet_keeps_types_and_units_across_pieces(command, monkeypatch):
    time = {"start": "2025-03-30 00:00", "stop": "2025-03-30 05:00", "step": "hour"}
    scenario = steel(**LABELLED, time=time | {"zone": "Europe/Berlin"}, commodities=["bar", "wire"])
    with pytest.warns(RuntimeWarning):
        ds = evosim.sweep(scenario, {TAX: [2, 0.1, 0.2]}, output="s", workers=1)
    expected = {name: ds.evosim.table(name) for name in ("runs", "outputs", "firms", "units")}
    monkeypatch.setattr(tables, "ROWS_AT_ONCE", 1)
    assert command("export", "s", "--format", "parquet")[0] == 0
    for name, frame in expected.items():
        found = pd.read_parquet(f"s/parquet/{name}.parquet")
        assert found.values.tolist() == frame.values.tolist()
        assert [kind.kind for kind in found.dtypes] == [kind.kind for kind in frame.dtypes]
        assert found.attrs == frame.attrs
    file = pq.ParquetFile("s/parquet/outputs.parquet")
    assert file.num_row_groups > 1 and file.schema_arrow.field("time").type.tz == "Europe/Berlin"
    assert json.loads(file.schema_arrow.field("production").metadata[b"unit"])["bar"] == "Mt"


def test_names_must_suit_the_format(command, monkeypatch):
    evosim.simulate(steel(), output="r/trajectory.nc")
    for form, name in (("csv", "a.xlsx"), ("csv", "a.csv"), ("xlsx", "a"), ("iamc", "a.parquet")):
        assert "cannot write" in command("export", "r", "--format", form, "-o", name)[1]
    assert "outputs.parquet" in command("export", "r", "-o", "a.parquet")[1]
    assert "export.xlsx" in command("export", "r", "--format", "xlsx")[1]
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert "`parquet` extra" in command("export", "r", "--format", "parquet")[1]
    assert not Path("r/parquet").exists()


def test_iamc_without_regions(command, caplog):
    units = LABELLED["units"] | {"time": "yr", "price": "€/t"}
    ds = evosim.simulate(steel(**LABELLED | {"units": units}, duration=2), output="r/trajectory.nc")
    caplog.clear()
    assert command("export", "r", "--format", "iamc")[0] == 0 and not caplog.text
    assert list(pd.read_csv("r/iamc.csv")) == [*iamc.INDEX, "2025", "2026", "2027", "2028"]
    rows, wire = wide().loc["World"], ds.sel(commodity="wire")
    for variable, values in {
        "Price|wire": wire.price,
        "Production|wire": wire.production.sum("firm"),
        "Production|wire|North": wire.production.sel(firm="North"),
        "Production by fuel|wire|gas": wire.production.sel(firm="South"),
        "Production by owner|wire|Trust": wire.production.sum("firm"),
        "Consumption|wire": wire.production.sum("firm"),
        "Profit": ds.profit.sum("firm") / 2,
    }.items():
        assert_allclose(rows.loc[variable, "2025":].astype(float), values)
    assert rows.Unit["Production|wire"] == ds.evosim.table().attrs["units"]["production"]["wire"]
    assert rows.Unit["Profit"] == "M€/yr"


def test_iamc_regions_add_up_to_the_world(command):
    ds = evosim.simulate("pipeline", output="r/trajectory.nc").squeeze("commodity")
    assert command("export", "r", "--format", "iamc")[0] == 0
    rows, gas = wide().loc[:, "2025":].swaplevel().sort_index(), ds.commodity.item()
    for name in (f"Production|{gas}", f"Consumption|{gas}", "Profit"):
        assert_allclose(rows.loc[name].drop("World").sum(), rows.loc[name, "World"])
    price, used = rows.loc[f"Price|{gas}"], rows.loc[f"Consumption|{gas}"]
    assert_allclose(price.loc[ds.region.values].T, ds.price)
    assert_allclose((price * used).drop("World").sum(), (price * used).loc["World"])


def test_iamc_names_each_run_of_a_sweep(command, caplog, monkeypatch):
    with pytest.warns(RuntimeWarning):
        ds = evosim.sweep(steel(name="t"), {TAX: [0.1, 2, 0.3]}, output="s", workers=1)
    monkeypatch.setattr(iamc, "ROWS_AT_ONCE", 1)
    assert command("export", "s", "--format", "iamc", "-o", "s.xlsx")[0] == 0
    book = pd.read_excel("s.xlsx", sheet_name=None, engine="openpyxl")
    prices = book["data"].query("Variable == 'Price|bar'")
    assert list(prices.Scenario) == ["t 0 (tax.rate=0.1)", "t 2 (tax.rate=0.3)"]
    assert_allclose(prices[2027], ds.price.sel(run=[0, 2], time=2027, commodity="bar"))
    assert list(book["meta"][TAX]) == [0.1, 0.3]
    assert "1 run did not finish" in caplog.text and "Unit is empty" in caplog.text


@pytest.mark.parametrize(
    ("changes", "last", "words"),
    [
        ({"time": ["2025Q1", "2025Q2"]}, "2025-04-01 00:00:00", ""),
        ({"time": {"periods": ["2025-07-01"], "zone": "CET"}}, "2025-06-30 22:00:00+00:00", ""),
        ({"time": ["2020-2024", "2025-2029"]}, "2025", "under its first year"),
        ({"time": 3}, "3", "take those numbers for years"),
        ({"firms": ["a|b", "c"]}, "2028", "became `/` in a|b"),
        ({"firms": ["a|b", "a/b"]}, None, "both be named"),
        ({"time": ["peak", "night"]}, None, "needs years or dates"),
    ],
)
def test_iamc_says_what_does_not_fit(changes, last, words, command, caplog):
    evosim.simulate(steel(**changes), output="r/trajectory.nc")
    code, printed = command("export", "r", "--format", "iamc")
    assert words in printed + caplog.text and code == (last is None)
    assert wide().columns[-1] == last if last else not Path("r/iamc.csv").exists()
