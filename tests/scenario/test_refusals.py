"""Scenario files as data, faults found before solving, and limits."""

import json
import resource
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import evosim
from tests.helpers import refusal, steel, write

FILE = """\
name: 007
firms: [NO, on, 007, Société, 1.10, null]
demand: {elasticity: 1.2, quantity: 5e3}
cost:
  per_unit: {NO: 1e-3, on: 2, 007: 010, Société: 3, 1.10: 4, null: 5}
  scale: 5
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_names_and_numbers_stay_as_typed(command, encoding, line_end):
    write("s.yaml", FILE.replace("\n", line_end), encoding)
    shift = "scenario.shifts.on={target: cost.per_unit, firm: [007, NO], add: 1}"
    words = ["scenario.capacity.Société=1e1", "scenario.capacity.1.10=2", shift]
    assert command("scenario=s.yaml", *words, "hydra.run.dir=r")[0] == 0
    ds = evosim.load("r").isel(time=0, commodity=0)
    assert ds.title == "007" and list(ds.firm) == ["NO", "on", "007", "Société", "1.10", "null"]
    assert list(ds.cost_per_unit) == [1.001, 2, 11, 3, 4, 5] and list(ds.capacity[3:5]) == [10, 2]


def test_anchors_and_merges_work():
    rows = "constraints:\n  a: &row {use: 1, limit: 5}\n  b: {<<: *row, limit: 4}\n"
    assert evosim.simulate(write("s.yaml", FILE + rows)).constraint_limit[0].values.tolist() == [
        5,
        4,
    ]


@pytest.mark.parametrize(
    ("addition", "words"),
    [
        ("firms: 3\n", ["line 7", "already on line 2"]),
        ("  scale: 6\n", ["cost.scale is already on line 6"]),
        ("seed: !!python/object/apply:os.mkdir [made]\n", ["only data"]),
        ("seed: ${oc.env:SECRET}\n", ["seed", "oc.env"]),
        ("hydra: {run: {dir: made}}\n", ["hydra", "unknown key"]),
        ("defaults: [x]\n", ["defaults", "unknown key"]),
        ("floor: {table: /proc/self/environ}\n", ["floor"]),
        ("floor: {table: /dev/zero}\n", ["no such file"]),
        ("floor: [1\n", ["not valid YAML", "line"]),
        ("floor: 0,5\n", ["line 7", "'0,5' is not a number"]),
        ("constraints: {a: {use: 1, limit: 2,5}}\n", ["constraints.a.5", "unknown key"]),
        ("floor: &a [*a]\n", ["alias"]),
        ("---\nseed: 1\n", ["several documents"]),
    ],
)
def test_a_file_is_only_data(command, monkeypatch, addition, words):
    monkeypatch.setenv("SECRET", "31337")
    write("s.yaml", FILE + addition)
    code, printed = command("scenario=s.yaml")
    assert code == 1 and all(word in printed for word in ["s.yaml", *words]), printed
    assert "31337" not in printed and [path.name for path in Path().iterdir()] == ["s.yaml"]


def test_an_interpolation_in_a_name_stays_text(command, monkeypatch):
    monkeypatch.setenv("SECRET", "31337")
    write("s.yaml", FILE.replace("name: 007", "name: ${oc.env:SECRET}"))
    assert command("scenario=s.yaml", "hydra.run.dir=r")[0] == 0
    assert evosim.load("r").title == "${oc.env:SECRET}"
    assert "31337" not in command("scenario=s.yaml", "--cfg", "job", "--resolve")[1]


def test_all_faults_come_together():
    write("c.csv", "firm,v\nNO,-1\n")
    faults = """\
  per_change: {table: c.csv}
  elastcity: 1
time: 3
floor: 2
capacity: {on: 1}
initial: .nan
shifts:
  a: {target: demand.price, start: 2, add: -1}
  b: {target: floor, firm: Norway, set: 0}
"""
    with pytest.raises(evosim.ScenarioError) as caught:
        evosim.simulate(write("s.yaml", FILE + faults), ["solver.prox=fast"])
    expected = ["solver.prox", "line 8, cost.elastcity", "c.csv row 2", "line 12, initial"]
    expected += ["line 15, shifts.b.firm", "shifts.a: in period 2", "period 1: on has no feasible"]
    assert len(caught.value.problems) == len(expected)
    assert all(words in str(caught.value) for words in expected), str(caught.value)


LINEAR = {"cost__scale": np.inf}
CONTRACT = {"use": {"bar": -1, "wire": -1}, "limit": {"South": -10}}
SQUEEZE = {"s": {"target": "constraints.oven.limit", "start": 2027, "set": 9}}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {
                "constraints": {
                    "dock": {"use": 1, "limit": 99},
                    "oven": {"use": 1, "limit": 20},
                    "contract": CONTRACT,
                },
                "shifts": SQUEEZE,
            },
            ["period 2027: South", "output: oven (limit 9), contract (limit -10) cannot all hold"],
        ),
        ({"constraints": {"contract": CONTRACT}, "capacity": 4}, ["South", "contract", "capacity"]),
        (
            {"constraints": {"oven": {"use": 1, "limit": 3}}, "floor": 2},
            ["North", "South", "floor"],
        ),
        ({"capacity": {"wire": 0}}, ["period 2025", "nobody can make wire"]),
        (
            {
                "capacity": {"North": 0},
                "constraints": {"oven": {"use": {"bar": 1}, "limit": 5}},
                "shifts": {"s": SQUEEZE["s"] | {"set": 0}},
            },
            ["period 2027", "nobody can make bar"],
        ),
        (
            LINEAR | {"cost__per_unit": {"*": 4, "South": {"wire": 0}}},
            ["South has unbounded", "wire"],
        ),
        (
            LINEAR
            | {
                "cost__per_unit": -1,
                "constraints": {"a": {"use": {"bar": 1, "wire": -1}, "limit": 0}},
            },
            ["North has unbounded"],
        ),
        ({"demand__elasticity": {"bar": 1, "wire": 0.5}}, ["wire has no equilibrium", "above 0.5"]),
        (
            {"demand__elasticity": 0.9, "capacity": {"North": 0}},
            ["bar has no equilibrium", "above 1"],
        ),
        ({"demand__elasticity": 0.5, "cost__per_change": 9}, ["no equilibrium"]),
        ({"initial": -1}, ["initial", "negative"]),
    ],
)
def test_hopeless_markets_are_refused_before_solving(changes, words):
    message = refusal(steel(**changes))
    assert all(word in message for word in words), message


@pytest.mark.parametrize(
    "changes",
    [
        {"constraints": {"oven": {"use": 0.1, "limit": 0.3}}, "floor": {"bar": 1, "wire": 2}},
        {"constraints": {"oven": {"use": 1, "limit": 10}, "contract": CONTRACT}},
        {"constraints": {"ratio": {"use": {"bar": 1, "wire": -1}, "limit": 0}}},
        LINEAR | {"cost__per_unit": -1, "constraints": {"oven": {"use": 1, "limit": 50}}},
        LINEAR | {"cost__per_unit": 0, "demand__elasticity": 0.8, "capacity": {"North": 30}},
        {"demand__elasticity": 0.4, "floor": 30},
        {"demand__elasticity": 0.5, "cost__per_change": 90, "initial": 900},
    ],
)
def test_their_near_neighbours_are_solved(changes):
    assert evosim.simulate(steel(**changes)).evosim.check().ok.all()


def test_init_writes_a_scenario_that_checks_and_runs(command):
    assert command("init", "my market")[0] == 0
    code, printed = command("check", "my market/scenario.yaml", "scenario.cost.per_change=2")
    assert code == 0 and "3 firms: North, South, East" in printed and "Table costs.csv" in printed
    assert not Path("outputs").exists() and command("scenario=my market/scenario.yaml")[0] == 0
    write("my market/costs.csv", "firm,commodity,per_unit\nA,bar,x\n")
    assert "already has" in command("init", "my market")[1]
    code, printed = command("check", "my market")
    assert code == 1 and "costs.csv row 2" in printed


def test_hundreds_of_overrides_on_one_parameter():
    settings = [f"scenario.capacity.firm{k}={k}" for k in range(1, 601)]
    assert list(evosim.simulate(steel(time=1, firms=600), settings).capacity[:, 0]) == [
        *range(1, 601)
    ]


LIMITED = """
import json, sys, evosim
for scenario in json.load(sys.stdin):
    try:
        evosim.simulate(scenario)
    except evosim.ScenarioError as error:
        print(str(error).replace("\\n", " "))
"""


def test_limits_refuse_within_a_cap_on_memory_and_time():
    bomb = "a0: &a0 [1, 1]\n" + "".join(
        f"a{k + 1}: &a{k + 1} [{f'*a{k},' * 9}]\n" for k in range(12)
    )
    for name in ("huge.yaml", "huge.csv"):
        with Path(name).open("wb") as file:
            file.truncate(10**11)  # sparse
    with (
        zipfile.ZipFile("bomb.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/sheet.xml", "w") as part,
    ):
        for _ in range(60):
            part.write(bytes(10**7))
    write("wide.csv", "firm" + ",x" * 100_000 + "\n" + "North\n" * 100_000)
    series = {"table": str(write("series.csv", "time,firm,v\n1,firm1,1\n")), "gaps": "hold"}
    cases = [
        (steel(time=10**12), "periods"),
        (steel(time={"start": "0001-01-01", "stop": "9999-01-01", "step": "hour"}), "periods"),
        (steel(firms=10**10), "firms × commodities"),
        (steel(firms=10**5, commodities=10**3), "firms × commodities"),
        (steel(commodities=10**6), "commodities"),
        (steel(time=10**6, firms=10**6), "in memory"),
        (steel(generator="paper", time=1, firms=2000, commodities=2000), "one parameter"),
        (
            steel(
                time=10**4,
                firms=10**3,
                commodities=10,
                constraints={f"c{k}": {"use": 1, "limit": series} for k in range(40)},
            ),
            "one parameter",
        ),
        (str(write("bomb.yaml", bomb)), "aliases"),
        (str(write("deep.yaml", "a: " + "[" * 10**6)), "nesting"),
        ("huge.yaml", "bytes in a scenario"),
        (steel(floor={"table": "huge.csv"}), "bytes in a table"),
        (steel(floor={"table": "bomb.xlsx"}), "unpacked"),
        (steel(floor={"table": "wide.csv"}), "cells"),
    ]

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (1_500_000_000,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (60, 60))

    scenarios = json.dumps([scenario for scenario, _ in cases])
    done = subprocess.run(
        [sys.executable, "-c", LIMITED],
        input=scenarios,
        preexec_fn=cap,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    for line, (_, words) in zip(done.stdout.splitlines(), cases, strict=True):
        assert "past the limit" in line and words in line
