"""Each table and export of a sweep equals those of its runs' own files."""

import re
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest
from pandas.testing import assert_frame_equal

import evosim
from evosim.analysis.exporting import tables, writers
from evosim.trajectory import reader
from tests.varied_sweeps import PEAK_AND_OFF, swept, varied

LABELS = ["time", "firm", "region", "link", "commodity", "cap", "constraint", "substitute"]
SHEETS = {"sheet_name": None, "engine": "openpyxl"}

pytestmark = pytest.mark.usefixtures("in_process")


def of_python(path):
    return {each.name: pd.concat(each.pieces) for each in tables.tables(evosim.load(path))}


def exported(path, form, command):
    output = f"{form}-{Path(path).name}" + ".xlsx" * (form == "xlsx")
    assert command("export", str(path), "--format", form, "-o", output)[0] == 0
    if form == "xlsx":
        return pd.read_excel(output, dtype={"owner": str}, **SHEETS)
    if form == "parquet":
        return {file.stem: pd.read_parquet(file) for file in Path(output).iterdir()}
    return {file.stem: pd.read_csv(file, dtype={"owner": str}) for file in Path(output).iterdir()}


def assert_same_rows(found, own):
    """A sweep may have more columns, and `time` where another run's inputs vary."""
    found = found[own.columns]
    if "time" in own:
        assert list(found.time.unique()) == list(own.time.unique())
    else:
        found = found.drop_duplicates()
    keys = [label for label in LABELS if label in own]
    # A spreadsheet has no empty text, only empty cells.
    found, own = (each.mask(each == "").astype(object) for each in (found, own))
    found, own = (each.sort_values(keys).reset_index(drop=True) for each in (found, own))
    assert_frame_equal(found, own, check_dtype=False, rtol=1e-12)


def assert_same_tables(whole, parts):
    for run, own in enumerate(parts):
        for name in whole.keys() - {"runs", "units"}:
            rows = whole[name][whole[name].run == run]
            if name in own:
                assert_same_rows(rows, own[name])
            else:
                assert rows.empty, name
        assert own.keys() <= whole.keys()


def iamc(path, command):
    output = f"iamc-{Path(path).name}.csv"
    assert command("export", str(path), "--format", "iamc", "-o", output)[0] == 0
    return pd.read_csv(output)


def assert_same_iamc(paths, command):
    def cells(frame):
        values = frame.drop(columns=["Model", "Scenario", "Unit"]).set_index(["Region", "Variable"])
        return values.stack().dropna().to_dict()

    by_run = [rows for _, rows in iamc("s", command).groupby("Scenario", sort=False)]
    for rows, path in zip(by_run, paths, strict=True):
        assert cells(rows) == pytest.approx(cells(iamc(path, command)), abs=1e-9)


@pytest.mark.parametrize(
    ("seed", "regional", "forms"), [(0, False, ["csv", "xlsx"]), (3, True, ["parquet"])]
)
def test_exports_of_a_sweep_equal_those_of_its_runs(seed, regional, forms, command):
    _, paths = varied("s", seed, regional, count=3)
    parts = list(map(of_python, paths))
    for form in forms:
        assert_same_tables(exported("s", form, command), parts)
    assert_same_iamc(paths, command)


def test_inputs_that_never_vary_are_listed_only_for_a_runs_own_labels():
    near = {"x": {"y": 0.2}, "y": {"x": 0.2}}
    rows = [{"commodities": names, "demand.substitutes": near} for names in (["x", "y"], [*"xyz"])]
    _, paths = swept("s", [*rows, {"commodities": ["z"], "demand.substitutes": None}])
    assert_same_tables(of_python("s"), list(map(of_python, paths)))


def test_each_run_lists_its_periods_in_its_own_order():
    demand = PEAK_AND_OFF
    ds, paths = swept("s", [{"time": ["peak", "off"]}, {"time": ["off", "peak"]}], demand=demand)
    assert_same_tables(of_python("s"), list(map(of_python, paths)))
    assert list(ds.isel(run=1).evosim.table("periods").time) == ["off", "peak"]


def test_a_run_without_regions_keeps_its_numbers_beside_one_with_them(command):
    rows = [{"regions": None, "location": None}, {"regions": ["n", "s"], "location": "n"}]
    ds, paths = swept("s", rows, time=[2025, 2026])
    assert_same_iamc(paths, command)
    markets = ds.evosim.table("markets").query("run == 0")
    assert list(markets.price) == pytest.approx([40, 40])
    assert list(markets.consumption) == pytest.approx([60, 60])
    own = evosim.load(paths[0]).evosim
    assert_same_rows(ds.evosim.table().query("run == 0"), own.table())
    assert list(ds.evosim.table("periods"))[3:] == list(own.table("periods"))


def test_different_values_keep_different_names(command):
    rows = [{"cost.per_unit": 10.0000001, "owner": "1.10"}, {"cost.per_unit": 10.0, "owner": "1.1"}]
    swept("s", rows, time=[2025])
    assert list(iamc("s", command).Scenario.unique()) == [
        "t 0 (cost.per_unit=10.0000001, owner=1.10)",
        "t 1 (cost.per_unit=10, owner=1.1)",
    ]
    assert list(exported("s", "parquet", command)["runs"]["scenario.owner"]) == ["1.10", "1.1"]


def test_renamed_keys_stay_in_the_tables():
    ds, _ = swept("s", [{"cost.per_unit": 10}, {"cost.per_unit": 13}], time=1)
    for each in (ds, ds.evosim.grid()):
        prices = each.rename({"scenario.cost.per_unit": "cost"}).evosim.table("commodities")
        assert dict(zip(prices.cost, prices.price, strict=True)) == pytest.approx({10: 40, 13: 42})


def test_empty_shipments_are_left_out_on_request(command, caplog):
    ds = evosim.sweep("pipeline", {"scenario.tax.rate": [0, 0.1]}, output="s", workers=1)
    sent = ds.evosim.table("shipments").query("shipment > 0").reset_index(drop=True)
    assert 0 < len(sent) < ds.shipment.size
    assert_frame_equal(tables.table(ds, "shipments", skip_empty_shipments=True), sent)
    assert command("export", "s", "--skip-empty-shipments")[0] == 0
    assert list(pd.read_csv("s/export/shipments.csv").shipment) == pytest.approx(
        list(sent.shipment)
    )
    assert len(pd.read_csv("s/export/flows.csv")) == ds.flow.size
    command("export", "s", "--skip-empty-shipments", "--format", "iamc")
    assert "has no effect" in caplog.text


def test_a_large_export_writes_a_few_runs_at_a_time_and_shows_progress(monkeypatch):
    market = {"firms": 4, "time": 20, "regions": ["n", "s"], "location": "n", "owner": "H"}
    swept("s", [{"cost.per_unit": cost} for cost in range(3)], **market)
    monkeypatch.setattr(reader, "EAGER_BYTES", 0)
    monkeypatch.setattr(tables, "ROWS_AT_ONCE", 160)
    shown = []

    @contextmanager
    def recorded(unit, total):
        yield lambda done: shown.append(done / total)

    monkeypatch.setattr(writers, "progress_bar", recorded)
    ds = evosim.load("s")
    writers.export(ds, Path("out"), "parquet")
    assert len(shown) > 10 and shown == sorted(shown) and shown[-1] == 1

    sales = pq.ParquetFile("out/sales.parquet")
    assert sales.num_row_groups == 3 and sales.metadata.num_rows == ds.sales.size


def test_the_advice_of_a_refused_export_works(command):
    swept("s", [{"cost.per_unit": 10}])
    assert command("export", "s")[0] == 0
    code, said = command("export", "s")
    assert code != 0
    elsewhere, force = re.search(r"with (-\w+), or add (--\w+)", said).groups()
    assert command("export", "s", force)[0] == 0
    assert command("export", "s", elsewhere, "other")[0] == 0
