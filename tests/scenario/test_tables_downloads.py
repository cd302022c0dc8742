"""Tables in their publishers' shapes, and remedies that lead to the right numbers."""

import re
import zipfile

import numpy as np
import pandas as pd
import pytest

import evosim
from evosim.scenario.reading.yaml_text import parse_value
from evosim.scenario.tables import delimited
from tests.scenario.test_tables import capacities

RUN = {"time": {"start": 2020, "stop": 2021}}
RIGHT = [[40, 20], [41, 21]]
SHAPES = {  # each with the count of remedies that it needs; '|' ends a line
    "EIA": ("Made: today|API,,2020,2021|,oil,,|X.N, North,40,41|X.S, South,20,21", 0),
    "World Bank": ("Source,WDI,||Name,Code,2020,2021,|North,N,40,41,|South,S,20,21,", 0),
    "OWID": ("Entity,Code,Year,v|North,,2020,40|North,,2021,41|South,S,2020,20|South,S,2021,21", 0),
    "FAO": ("Area,Y2020,Y2020F,Y2021,Y2021F|North,40,A,41,E|South,20,A,21,A", 0),
    "Pink Sheet": ("Prices|,North,South|,($),($)|2020,40,20|2021,41,21", 0),
    "outside": ("Land,2019,2020,2021|North,x,40,41|South,-1 p,20,21|USSR,5,,", 0),
    "Eurostat": ("unit,geo\\time\t2020\t2021|T,North\t40\t41 p|T,South\t20\t21|E,North\t1\t2", 2),
    "UNdata": ("Area,Unit,2020,2020 Footnotes,2021|North,$,,,9|North,t,40,1,41|South,t,20,,21", 1),
    "IAMC": ("Model,Region,2020,2021|a,North,40,41|a,South,20,21|b,North,1,2|b,South,3,4", 1),
    "IRENA": (",,2020,2021|North,On,40,41|,Off,1,2|South,On,20,21|,Off,3,4", 1),
    "BP": (",,,Share|kb/d,2020,2021,2021|North,40,41,0.6|South,20,21,0.4", 1),
    "FRED": ("day,North,South|2020-01-02,30,20|2020-07-01,50,|2021-01-04,41,21", 1),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_following_the_remedies_gives_the_right_numbers(shape):
    (text, remedies), spec = SHAPES[shape], {}
    text = text.replace("|", "\n")
    for _ in range(remedies):
        with pytest.raises(evosim.ScenarioError) as caught:
            capacities(text, scenario=RUN, **spec)
        spec |= parse_value("{" + re.search(r"`(\w+: .+?)`", str(caught.value))[1] + "}")
    assert capacities(text, scenario=RUN, **spec) == RIGHT


def test_a_commodity_column_can_choose_rows_alone():
    text = "COMMODITY,COUNTRY,PROD\nTin,North,1\nZinc,North,4000\nZinc,South,2000"
    assert capacities(text, where={"COMMODITY": "Zinc"}, times=0.001) == [4, 2]


def test_absent_names_are_named_with_their_nearest_labels(caplog):
    text, spec = "Land,v\nNorthern Land,4\nSouth,2", {"others": "ignore", "missing": 0}
    assert capacities(text, **spec) == [0, 2] and "{Northern Land: North}" in caplog.text
    assert capacities(text, **spec, rename={"Northern Land": "North"}) == [4, 2]


def test_an_unread_heading_is_not_held_over():
    text = "Land,2020,2021 (Jan to Dec)\nNorth,40,41\nSouth,20,21"
    with pytest.raises(evosim.ScenarioError, match="Jan to Dec"):
        capacities(text, scenario=RUN, gaps="hold", others="ignore")
    assert capacities(text, scenario=RUN, rename={"2021 (Jan to Dec)": 2021}) == RIGHT


def test_a_row_of_data_is_no_header():
    with pytest.raises(evosim.ScenarioError, match="header: 0"):
        capacities("North,4\nSouth,2")
    assert capacities("North,4\nSouth,2", header=0) == [4, 2]


@pytest.mark.parametrize("seed", range(100))
def test_headers_series_zones_and_order_give_the_same_numbers_or_a_message(seed):
    random = np.random.default_rng(seed)
    hours = pd.date_range("2024-10-26 23:00", periods=4, freq="h", tz="UTC")
    zone, wall, extra, shuffled = random.choice(["UTC", "Europe/Berlin"]), *(random.random(3) < 0.5)
    stamps = hours.tz_convert("Europe/Berlin").tz_localize(None) if wall else hours.tz_convert(zone)
    values = random.uniform(1, 9, (4, 2)).round(2)
    rows = [
        f"{stamp},{firm},{kind},{values[t, f] + k}"
        for k, kind in enumerate(["made", "sold"][: 1 + extra])
        for f, firm in enumerate(["North", "South"])
        for t, stamp in enumerate(stamps)
    ]
    rows = random.permutation(rows).tolist() if shuffled else rows[:: random.choice([1, -1])]
    header = random.choice(["time,firm,Kind,v", "Title\nWhen,,Kind,v", "a,b\n\n,Land,Kind,v"])
    text = "\n".join([header, *rows])
    time = {"start": hours[0].isoformat(), "stop": hours[-1].isoformat(), "step": "hour"}
    run = {"time": time | {"zone": "Europe/Berlin"}}
    for spec in ({"gaps": "hold", "others": "ignore"}, {"where": {"Kind": "made"}}):
        try:
            assert capacities(text, scenario=run, **spec) == values.tolist()
        except evosim.ScenarioError as error:
            assert (wall and (shuffled or extra) and "comes twice" in str(error)) or (
                extra and "where" not in spec and "where: {Kind:" in str(error)
            )


def test_parquet_and_ods():
    frame = pd.DataFrame(
        {"North": [40.0, 41], "South": [20, 21]}, pd.Index([2020, 2021], name="year")
    )
    frame.to_parquet("t.parquet")
    assert capacities(None, scenario=RUN, table="t.parquet") == RIGHT

    def ods(last):
        cells = [
            f'office:value-type="string" office:string-value="{t}"' for t in ("North", "South")
        ]
        rows = [cells, ['office:value-type="float" office:value="1.234"', last]]
        body = "".join(
            f"<table:table-row>{''.join(f'<table:table-cell {c}/>' for c in row)}</table:table-row>"
            for row in rows
        )
        with zipfile.ZipFile("t.ods", "w") as file:
            file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
            file.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
            file.writestr("content.xml", f'<table:table table:name="a">{body}</table:table>')
        return capacities(None, table="t.ods", missing=0)

    assert ods('office:value-type="float" office:value="2"') == [1.234, 2]
    with pytest.raises(evosim.ScenarioError, match="no stored result"):
        ods('table:formula="of:=1+1"')


def test_a_file_is_parsed_once_and_blamed_for_its_memory(monkeypatch):
    calls, parse = [], delimited.read_grid
    monkeypatch.setattr(delimited, "read_grid", lambda *a: calls.append(1) or parse(*a))
    keys = {"firms": {"table": "t.csv"}, "cost__per_unit": {"table": "t.csv", "column": "b"}}
    assert capacities("firm,a,b\nNorth,1,2\nSouth,3,4", scenario=keys, column="a") == [1, 3]
    assert len(calls) == 1
    monkeypatch.setattr(delimited, "read_grid", lambda *_: np.empty(2**58))
    with pytest.raises(evosim.ScenarioError, match=r"t\.csv: memory ran out"):
        capacities(None, column="a")
