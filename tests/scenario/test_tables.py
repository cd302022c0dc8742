"""Tables as people save them."""

import datetime as dt
import unicodedata

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import evosim
from evosim.scenario.configuration import configure
from tests.helpers import refusal, steel, write


def capacities(text, encoding="utf-8", scenario=None, **spec):
    if text is not None:
        write("t.csv", text, encoding)
    content = steel(commodities=1, capacity={"table": "t.csv"} | spec, **scenario or {})
    return configure(content, []).resolve().scenario.inputs["capacity"].squeeze().tolist()


def spelt(value, random, decimal, thousands):
    """A number with two decimals, in one of the ways that a spreadsheet shows it."""
    text = [f"{value:,.2f}", f"{value:.2f}", f"{100 * value:.0f}%", f"{value:.8E}"][
        random.integers(4)
    ]
    return text.translate(str.maketrans({".": decimal, ",": thousands}))


PERIODS = [  # as the scenario says them, then as tables do
    ({"start": 2023, "stop": 2025}, ["2023 2024 2025", "2023-06-30 2024-06-30 2025-06-30"]),
    ({"start": "2024Q3", "stop": "2025Q1"}, ["2024-Q3 2024-Q4 2025-Q1", "Q3_2024 Q4_2024 Q1_2025"]),
    (
        {"start": "2024-11", "stop": "2025-01"},
        [
            "2024M11 2024M12 2025M01",
            "Nov-24 Dec-24 Jan-25",
            "11/2024 12/2024 1/2025",
            "202411 202412 202501",
        ],
    ),
    (
        ["2024-01-31", "2024-02-01", "2025-03-01"],
        [
            "31.01.2024 01.02.2024 01.03.2025",
            "1/31/2024 2/1/2024 3/1/2025",
            "31_Jan_2024 1_February_2024 March_1,_2025",
        ],
    ),
]


@pytest.mark.parametrize("seed", range(300))
def test_a_random_table_in_a_random_dialect_reads_back(seed):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    time, spellings = pick(*PERIODS)
    firms = random.permutation(["NO", "007", "Société", "Müller, Sohn", 'The "Best"', "NA"])[
        :3
    ].tolist()
    axes = {"time": [t.replace("_", " ") for t in pick(*spellings).split()], "firm": firms}
    axes["commodity"] = ["Crème", "bar; 2"]
    values = (10 ** random.uniform(-1, 5, (3, 3, 2))).round(2)
    decimal, thousands = pick((".", ","), (".", "'"), (",", "."), (",", "\xa0"), (",", " "))
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "xlsx")
    form = "NFC" if encoding == "cp1252" else pick("NFC", "NFD")

    def untidy(name):
        return unicodedata.normalize(form, pick(str, str.upper, str.lower, " {} ".format)(name))

    def number(value):
        return float(value) if encoding == "xlsx" else spelt(value, random, decimal, thousands)

    across = pick(None, *axes)
    down = [dim for dim in random.permutation(list(axes)).tolist() if dim != across]
    headings = {dim: pick(dim, f"{dim} name") for dim in down}
    rows = [[untidy(name) for name in [*headings.values(), *axes.get(across, ["Size"])]]]
    ordered = values.transpose([list(axes).index(dim) for dim in [*down, across] if dim])
    entries = list(np.ndindex(ordered.shape[: len(down)]))
    for k in random.permutation(len(entries)):
        labels = [untidy(axes[dim][j]) for dim, j in zip(down, entries[k], strict=True)]
        rows += [[*labels, *map(number, np.atleast_1d(ordered[entries[k]]))]] + [[]] * pick(0, 0, 1)
    rows = pick([], [["Table 3: capacity by firm, time"], []], [["Size"], ["as of 2025"]]) + rows
    rows += pick(
        [], [["Source: our survey, 2025"]], [[], ["* Provisional."], ["(1) See the annex"]]
    )

    if encoding == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path := "a table.xlsx")
    else:
        mark, end, pad = pick(",", ";", "\t"), pick("\n", "\r\n", "\r"), pick(0, len(down) + 3)

        def quoted(cell):
            return '"' + cell.replace('"', '""') + '"' if mark in cell or '"' in cell else cell

        lines = [mark.join(map(quoted, row + [""] * (pad - len(row)))) for row in rows]
        path = write(
            "a, té.csv", end.join(pick([], [f"sep={mark}"]) + lines) + pick("", end), encoding
        )
    spec = {"table": str(path)} | {dim: name for dim, name in headings.items() if name != dim}
    spec |= pick({}, {"across": across} if across else {"column": "size"})
    scenario = steel(time=time, firms=firms, commodities=axes["commodity"], capacity=spec)
    assert_array_equal(configure(scenario, []).resolve().scenario.inputs["capacity"], values)


@pytest.mark.parametrize(
    ("text", "spec", "expected"),
    [
        ("firm,v\nNorth,1.234\nSouth,5\n", {}, [1.234, 5]),
        ('firm,v\nNorth,"1,234"\nSouth,5.5\n', {}, [1234, 5.5]),
        ("firm;v\nNorth;1.234\nSouth;5,5\n", {}, [1234, 5.5]),
        ("firm;v;w\nNorth;1,234;0,5\nSouth;5;1\n", {"column": "v"}, [1.234, 5]),
        ("firm;v\nNorth;1,234\nSouth;5\n", {"decimal": "point"}, [1234, 5]),
        ("firm,v\nNorth,$3\nSouth,inf\n", {}, [3, np.inf]),
        ("firm,v\nNorth,--\nSouth,2\n", {"missing": 0}, [0, 2]),
        ("firm,v\nNorth,\nSouth,2\n", {"missing": "default"}, [np.inf, 2]),
        ("firm,v\nSouth,2\nsouth,2.0\n", {}, [np.inf, 2]),
        ("firm,v\nNorth,1\nSouth,2\nTotal,3\n", {"skip": "total"}, [1, 2]),
        ("firm,v\nNorth,1\nEast,x\nSouth,2\n", {"others": "ignore"}, [1, 2]),
        ("Plant,Unit,v\nSouth,t,2\n", {}, [np.inf, 2]),
        (",firm,v\n0,North,1\n1,South,2\n", {}, [1, 2]),
        ("North,South\n1,2\n", {}, [1, 2]),
        ("Year,v\n2024,1\n2027,4\n", {"gaps": "hold"}, [1, 1, 4, 4]),
        ("Year,v\n2024,1\n2026,:\n2029,6\n", {"gaps": "interpolate"}, [2, 3, 4, 5]),
        (
            "Date,v\n" + "".join(f"01/07/{y},{y}\n" for y in range(2025, 2029)),
            {},
            [*range(2025, 2029)],
        ),
        (
            "Region,Land,2024,2025,2026,2027,2028p,Sum\nx,South,--,1,2,3,4,10\n",
            {},
            [[np.inf, k] for k in (1, 2, 3, 4)],
        ),
    ],
)
def test_readings(text, spec, expected):
    assert_allclose(capacities(text, **spec), expected)


@pytest.mark.parametrize(
    ("text", "spec", "words"),
    [
        ("firm;v\nNorth;1,234\nSouth;5\n", {}, ["row 2", "'1,234'", "decimal: comma"]),
        ("firm\tv\nNorth\t1.234\nSouth\t5\n", {}, ["'1.234'", "decimal: point"]),
        ('firm,v\nNorth,"1,234"\nSouth,5\n', {}, ["'1,234'"]),
        ("firm;v\nNorth;1,5\nSouth;2.5\n", {}, ["row 3", "decimal mark ','"]),
        ("firm,v\nNorth,1,5\nSouth,2\n", {}, ["row 2 has 3 cells"]),
        ("firm,v\nNorth,1_0\nSouth,2 t\n", {}, ["'1_0'", "'2 t'"]),
        ("firm,v\nNorth,1\nSouth,\n", {}, ["row 3", "no value", "missing"]),
        ("firm,v\nNorth,1\n\nSouth\n", {}, ["row 4", "no value"]),
        ("firm,v\nNorth,1\nSouth,-inf\n", {}, ["row 3", "-inf"]),
        ("firm,v\nNorth,1\nnorth,2\n", {}, ["row 2", "row 3", "same entry"]),
        ("firm,v\nNorht,1\n", {}, ["row 2", "Did you mean 'North'"]),
        ("firm,v\nNorht,1\nSouth,2\n", {"others": "ignore"}, ["no row for North"]),
        ('firm,v,note\nNorth,1,"open\nSouth,2,\n', {"column": "v"}, ["row 2", "never closed"]),
        ("firm,v,w\nNorth,1,2\n", {}, ["'v', 'w'", "column:"]),
        ("firm,v,v\nNorth,1,2\n", {"column": "v"}, ["2 columns"]),
        ("firm,cost\nNorth,1\n", {"column": "cots"}, ["Did you mean 'cost'"]),
        ("firm,v\nNorth,1\n", {"colum": "v"}, ["Did you mean 'column'"]),
        ("North,Suoth\n1,2\n", {}, ["'Suoth'"]),
        ("time,v\n2025,1\n2028,4\n", {}, ["gap in 2026 and 1 more", "gaps: hold"]),
        ("time,v\n2026,1\n", {"gaps": "hold"}, ["2025", "no earlier value"]),
        ("time,v\n2025,1\n2027,1\n", {"gaps": "interpolate"}, ["2028", "each side"]),
        ("time,v\n2025-01,1\n2025-02,2\n", {}, ["same entry"]),
        ("time,v\nsoon,1\n", {}, ["'soon'", "2025"]),
        ("firm,v\n", {}, ["no rows"]),
        ("", {}, ["empty"]),
        ("\x89PNG\x01\x02", {}, ["not a text file"]),
        ("PK\x03\x04junk", {}, ["not a readable workbook"]),
        (None, {}, ["no such file"]),
    ],
)
def test_refusals(text, spec, words):
    with pytest.raises(evosim.ScenarioError) as caught:
        capacities(text, **spec)
    assert all(word in str(caught.value) for word in ["capacity", *words]), str(caught.value)


def test_day_and_month_are_asked_about():
    months = {"time": {"start": "2025-01", "stop": "2025-02"}}
    text = "time,v\n01/01/2025,1\n01/02/2025,2\n"
    with pytest.raises(evosim.ScenarioError, match="day or the month first"):
        capacities(text, scenario=months)
    assert capacities(text, scenario=months, dates="day_first") == [1, 2]
    assert "day or the month" in refusal(steel(time=["01/02/2025", "01/03/2025"]))


def test_a_coarser_table_is_not_spread_over_finer_periods():
    for time in ({"start": "2025Q1", "stop": "2025Q2"}, ["2025-01-01", "2025-07-01"]):
        with pytest.raises(evosim.ScenarioError, match="names no single period"):
            capacities("time,v\n2025,1\n", scenario={"time": time})


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        (["Société", "São Tomé"], "cp1252"),
        (["Łódź", "Gdańsk"], "cp1250"),
        (["Газпром", "Лукойл"], "cp1251"),
    ],
)
def test_code_pages(names, encoding, caplog):
    text = f"firm,v\n{names[0]},1\n{names[1]},2\n"
    assert capacities(text, encoding, {"firms": names}) == [1, 2] and not caplog.text
    assert list(evosim.simulate(steel(firms={"table": "t.csv"})).firm) == names
    assert f"read as {encoding}" in caplog.text  # with nothing to confirm it, the guess is shown


def test_a_code_page_that_cannot_be_guessed_is_settled_by_names_or_by_the_user():
    names = ["İzmir", "Ereğli"]
    assert capacities("firm,v\nİzmir,1\nEreğli,2\n", "cp1254", {"firms": names}) == [1, 2]
    assert (
        list(evosim.simulate(steel(firms={"table": "t.csv", "encoding": "cp1254"})).firm) == names
    )


def test_lists_of_names_lose_their_footnotes_and_nothing_else():
    names = ["North", "The United States of America and Canada", "Acme Co. Ltd."]
    write("f.csv", "Our firms\n\nFirm\n" + "\n".join(names) + "\n\nnorth\n\n* As of May.\n")
    assert list(evosim.simulate(steel(firms={"table": "f.csv"})).firm) == names
    write("f.csv", "firm,v\nA,1\nB,2\nTotal,3\n")
    assert "skip: [Total]" in refusal(steel(firms={"table": "f.csv"}))


def test_a_workbooks_sheets_dates_and_exact_numbers():
    book = openpyxl.Workbook()
    book.active.append(["About these data"])
    for name, size in (("Low", 1.234), ("High", 2.345)):
        sheet = book.create_sheet(name)
        for row in (["Date", "v"], [dt.date(2025, 2, 1), size], [dt.datetime(2025, 1, 2), 1.001]):
            sheet.append(row)
    book.save("t.xlsx")
    spec = {"table": "t.xlsx", "sheet": "high"}
    ds = evosim.simulate(steel(time=spec, demand__price=spec))
    assert_array_equal(ds.time, np.array(["2025-01-02", "2025-02-01"], "datetime64[s]"))
    assert_array_equal(ds.demand_price[:, 0], [1.001, 2.345])
    assert "Low, High" in refusal(steel(time={"table": "t.xlsx"}))


@pytest.mark.parametrize(
    ("time", "labels"),
    [
        ({"start": 2020, "stop": 2030, "step": 5}, ["2020", "2025", "2030"]),
        ({"start": "Q4 2024", "stop": "2025-Q1"}, ["2024Q4", "2025Q1"]),
        ({"start": "Dec 2024", "stop": "2025M01"}, ["2024-12", "2025-01"]),
        (
            {"start": "2024-01-31", "stop": "2024-04-01", "step": "month"},
            ["2024-01-31", "2024-02-29", "2024-03-31"],
        ),
        ([dt.date(2025, 1, 1), "2 Jan 2025"], ["2025-01-01", "2025-01-02"]),
        (["01", "02"], ["01", "02"]),
    ],
)
def test_periods(time, labels):
    assert [str(label)[:10] for label in evosim.simulate(steel(time=time)).time.values] == labels


@pytest.mark.parametrize(
    "text",
    [
        "month,q\nMar-25,30\nFeb-25,20\nJan-25,10",
        "period,q\nT3 2025,30\nT2 2025,20\nT1 2025,10",
        "period,q\n1Q26,30\n4Q25,20\n3Q25,10",
        "year,quarter,q\n2026,1,30\n2025,4,20\n2025,Q3,10",
        "Year,Month,q\n2026,Jan,30\n2025,12,20\n2025,11,10",
        "Jahr;q\n2027;30\n2026;20\n2025;10",
    ],
)
def test_periods_from_a_table_run_forwards(text):
    table = {"table": write("q.csv", text)}
    ds = evosim.simulate(steel(time=table, demand__quantity=table))
    assert ds.demand_quantity[:, 0].values.tolist() == [10, 20, 30]


def test_named_periods_that_run_backwards_are_refused():
    table = {"table": write("q.csv", "period,q\n2027/28,30\n2026/27,20")}
    assert "Put the earliest first" in refusal(steel(time=table))


def test_a_formula_that_was_never_calculated_is_no_empty_cell():
    import openpyxl

    book = openpyxl.Workbook()
    for row in (["firm", "b"], ["North", 4], ["South", "=B2*1.1"]):
        book.active.append(row)
    book.save("b.xlsx")
    assert "no stored result" in refusal(steel(cost__per_unit={"table": "b.xlsx", "missing": 0}))


def test_a_mapping_by_period_points_to_tables():
    assert "cannot run over periods" in refusal(steel(capacity={2025: 9, 2026: 8}))
