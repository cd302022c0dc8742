"""What is typed is what runs: each override against the same edit of a plain array."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import evosim
from evosim.scenario.configuration import configure, read_settings
from tests.helpers import duopoly, refusal, write

pytestmark = pytest.mark.usefixtures("in_process")
FIRMS, GOODS = ["A", "B", "C.1"], ["x", "y"]
# Where each key's value is written in a scenario, and the variable that then shows it.
KEYS = {
    "capacity": "capacity",
    "cost.per_change": "cost_per_change",
    "constraints.k.use": "constraint_use",
    "shared.co2.use": "shared_use",
    "shifts.levy.add": "tax_per_unit",
    "initial": "initial",
}


def market():
    return duopoly(
        firms=FIRMS,
        commodities=GOODS,
        time=2,
        cost={"per_unit": 10, "per_change": 1},
        constraints={"k": {"use": 1, "limit": 500}},
        shared={"co2": {"use": 1, "limit": 5000}},
        shifts={"levy": {"target": "tax.per_unit", "add": 1}},
    )


def put(scenario, key, value):
    *sections, last = key.split(".")
    for section in sections:
        scenario = scenario[section]
    scenario[last] = value


def table(random, values, firms):
    rows = [f"{f},{g},{values[FIRMS.index(f), j]}" for f in firms for j, g in enumerate(GOODS)]
    path = write(f"t{random.integers(1e9)}.csv", "\n".join(["firm,commodity,value", *rows]))
    return {"table": str(path.absolute())}


def first_value(random, in_python=True):
    """A value in some form, and the array that it stands for."""
    values = random.integers(1, 30, (3, 2)).astype(float)
    nested = {
        f: dict(zip(GOODS, row, strict=True)) for f, row in zip(FIRMS, values.tolist(), strict=True)
    }
    match random.integers(9 if in_python else 6):
        case 0:
            return 7, np.full((3, 2), 7.0)
        case 1:
            return values.tolist(), values
        case 2:
            return nested, values
        case 3:
            values[1:] = 9
            return {"*": 9, "A": nested["A"]}, values
        case 4:
            return {"x": 3, "y": 4}, np.tile([3.0, 4.0], (3, 1))
        case 5:
            return table(random, values, FIRMS), values
        case 6:
            return values.copy(), values
        case 7:
            return pd.DataFrame(values, FIRMS, GOODS).iloc[::-1], values
    return xr.DataArray(values, {"firm": FIRMS, "commodity": GOODS}), values


def edit(random):
    """The end of an override's key, its value for a number, and the entries that it names."""
    i, j = random.integers(3), random.integers(2)
    firm, good, every = FIRMS[i], GOODS[j], slice(None)
    return [
        ("", lambda v: v, (every, every)),
        (f".{firm}", lambda v: v, (i, every)),
        (f".{firm.lower()}", lambda v: v, (i, every)),
        (f".{good}", lambda v: v, (every, j)),
        (f".{firm}.{good}", lambda v: v, (i, j)),
        (f".{good}.{firm}", lambda v: v, (i, j)),
        (f".*.{good}", lambda v: v, (every, j)),
        (f".{firm}", lambda v: {good: v}, (i, j)),
        ("", lambda v: {firm: v}, (i, every)),
        ("", lambda v: {good: v}, (every, j)),
        ("", lambda v: {firm: {good: v}}, (i, j)),
        ("", lambda v: {"A": v, "C.1": v}, ([0, 2], every)),
        ("", lambda v: {"*": v}, (every, every)),
        ("", lambda v: {"*": {good: v}}, (every, j)),
        ("", lambda v: [v, v, v], (every, every)),
        ("", lambda v: table(random, np.full((3, 2), v), [firm]), (i, every)),
    ][random.integers(16)]


def word(key, value):
    return f"scenario.{key}={json.dumps(value)}"


def shown(ds, key):
    values = ds[KEYS[key]]
    values = values.isel({d: -1 for d in ("time", "constraint", "cap") if d in values.dims})
    return values.transpose("firm", "commodity").values


@pytest.mark.parametrize("seed", range(120))
def test_an_override_changes_only_the_entries_that_it_names(seed):
    random = np.random.default_rng(seed)
    key, scenario = list(KEYS)[seed % len(KEYS)], market()
    value, expected = first_value(random)
    put(scenario, key, value)
    stored = evosim.simulate(scenario)
    words = []
    for _ in range(random.integers(1, 5)):
        ending, form, entries = edit(random)
        number = int(random.integers(31, 60))
        section, dot, last = key.rpartition(".")
        if dot and not ending and random.random() < 0.3:  # the same, through its section
            words.append(word(section, {last: form(number)}))
        else:
            words.append(word(key + ending, form(number)))
        expected[entries] = number
    assert_array_equal(shown(evosim.simulate(scenario, words), key), expected, str(words))
    for path in Path().glob("t*.csv"):
        if path.name not in "".join(words):
            path.unlink()  # a branch needs none of the scenario's tables
    start = 1 if key == "initial" else 2
    assert_array_equal(shown(evosim.branch(stored, start, words), key), expected, str(words))


@pytest.mark.parametrize("seed", range(12))
def test_every_run_of_a_sweep_is_the_single_run(seed, command):
    random = np.random.default_rng(seed)
    key, scenario = list(KEYS)[seed % len(KEYS)], market()
    value, first = first_value(random, in_python=False)
    put(scenario, key, value)
    write("my/scenario/m.yaml", json.dumps(scenario))
    edits = list({each[0].lower(): each for each in (edit(random) for _ in range(4))}.values())
    swept = random.integers(len(edits))
    numbers = [[41 + k, 51 + k] if k == swept else [31 + k] for k in range(len(edits))]
    values = {
        key + end: [form(n) for n in own]
        for (end, form, _), own in zip(edits, numbers, strict=True)
    }
    words = [f"scenario.{k}={','.join(map(json.dumps, v))}" for k, v in values.items()]
    first_key, first_values = next(iter(values.items()))
    experiment = {"scenario": {}}
    *sections, last = key.split(".")
    inner = experiment["scenario"]
    for section in sections:
        inner = inner.setdefault(section, {})
    inner[last] = {first_key[len(key) + 1 :]: first_values[0]} if edits[0][0] else first_values[0]
    write("my/experiment/e.yaml", f"# @package _global_\n{json.dumps(experiment)}")
    rest = ["+experiment=e", *words[1:]] if swept else words

    file = "scenario=my/scenario/m.yaml"
    assert command("sweep", file, *words, "-o", "a", "--workers=1")[0] == 0
    assert command("-m", file, *words, "hydra.sweep.dir=b")[0] == 0
    assert command("sweep", "-cd", "my", "scenario=m", *rest, "-o", "c", "--workers=1")[0] == 0
    grid = {f"scenario.{k}": v for k, v in list(values.items())[swept:]}
    sweeps = [
        *map(evosim.load, "abc"),
        evosim.sweep(scenario, grid, overrides=words[:swept], workers=1),
    ]
    for run in range(2):
        expected = first.copy()
        for (_, _, entries), own in zip(edits, numbers, strict=True):
            expected[entries] = own[run % len(own)]
        alone = evosim.simulate(scenario, [word(k, v[run % len(v)]) for k, v in values.items()])
        assert_array_equal(shown(alone, key), expected)
        for ds in sweeps:
            assert_array_equal(shown(ds.isel(run=run), key), expected)
            assert_array_equal(ds.production[run], alone.production)


def price(*words, **changes):
    """Of a duopoly with costs c: (100 + the sum of c) / 3, while no limit binds."""
    overrides = [w.replace("~", "~scenario.") if w[0] == "~" else f"scenario.{w}" for w in words]
    return evosim.simulate(duopoly(**changes), overrides).price.item()


FUEL = {"fuel": {"target": "cost.per_unit", "add": 30}}
CAP = {"co2": {"use": 1, "limit": 30}}


@pytest.mark.parametrize(
    ("words", "changes", "expected"),
    [
        (["capacity={A: 25}"], {"capacity": {"*": 10, "A": 20}}, 65),
        (["capacity=10", "capacity={A: 25}"], {}, 65),
        (["capacity={}"], {"capacity": 10}, 40),
        (["shifts.fuel.add.A=15"], {"shifts": FUEL}, 55),
        (["shifts.FUEL={add: {A: 15}}"], {"shifts": FUEL}, 55),
        (["shifts={}"], {"shifts": FUEL}, 40),
        (["~shared.CO2"], {"shared": CAP}, 40),
        (["shared.*.limit=20"], {"shared": CAP}, 80),
        (["~constraints.k"], {"constraints": {"k": {"use": 1, "limit": 5}}}, 40),
        (["firms=[C, D]", "capacity={C: 5, D: 6}"], {"capacity": {"*": 10, "A": 20}}, 89),
        (["firms=[C]", "capacity.C=5"], {"capacity": [10, 20]}, 95),
    ],
)
def test_known_prices_come_without_a_warning(words, changes, expected, caplog):
    assert_allclose(price(*words, **changes), expected)
    assert not caplog.messages


def test_shifts_keep_the_order_in_which_they_were_typed(command):
    write("m.yaml", json.dumps(duopoly()))
    levy = "scenario.shifts.levy={target: cost.per_unit, add: 15}"
    fx = "scenario.shifts.fx={target: cost.per_unit, times: 2}"
    both = f"{levy},{{target: cost.per_unit, add: 30}}"
    command("sweep", "scenario=m.yaml", both, fx, "-o", "a", "--workers=1")
    command(
        "-m", "scenario=m.yaml", levy, "scenario.shifts.levy.add=15,30", fx, "hydra.sweep.dir=b"
    )
    for folder in "ab":
        assert_allclose(evosim.load(folder).price.squeeze(), [200 / 3, 260 / 3])


def test_a_mapping_leaves_the_other_firms_of_a_built_in_scenario():
    ds = evosim.simulate("merger", ["scenario.cost.per_change={Dunmore: 3}"])
    assert ds.cost_per_change.squeeze().values.tolist() == [2, 2, 2, 3, 2]


def test_a_swept_series_names_its_entries_too():
    grid = {"scenario.capacity": [pd.Series({"A": 25.0}), pd.Series({"B": 5.0})]}
    ds = evosim.sweep(duopoly(capacity=10), grid, workers=1)
    assert_allclose(ds.price.squeeze(), [65, 85])


@pytest.mark.parametrize("as_table", [False, True])
def test_links_follow_the_order_typed(as_table, caplog):
    links = {"ab": {"from": "a", "to": "b"}, "ba": {"from": "b", "to": "a"}}
    if as_table:
        links = {"table": str(write("l.csv", "link,from,to\nab,a,b\nba,b,a\n"))}
    scenario = duopoly(regions=["a", "b"], location=["a", "b"], links=links | {"*": {"cost": 5}})

    def costs(*words):
        ds = evosim.simulate(scenario, [f"scenario.links{each}" for each in words])
        return ds.link_cost.values.tolist()

    assert costs(".AB.cost=1") == costs("={ab: {cost: 1}}") == [1, 5]
    assert costs(".ab.cost=1", ".*.cost=2") == [2, 2]
    assert costs(".*.cost=2", ".ab.cost=1") == costs('={ab: {cost: 1}, "*": {cost: 2}}') == [1, 2]
    assert costs('={"*": {cost: 9}}') == [9, 9]
    assert costs(".x={from: a, to: b}") == [5, 5, 5]
    assert costs(".*.cost=2", ".x={from: a, to: b}", ".y={from: a, to: b, cost: 1}") == [2, 2, 2, 1]
    assert costs(".ab=null") == [5] and costs(".ab.cost=null") == [0, 5]
    assert "nothing to remove" not in caplog.text


def test_a_tables_options_can_be_changed_beneath_other_overrides():
    write("t.csv", "firm,low,high\nA,1,3\nB,2,4\n")
    capacity = {"table": "t.csv", "column": "low"}
    assert price("capacity.A=10", "capacity.column=high", capacity=capacity) == 86
    assert price("capacity={column: high}", capacity=capacity) == 93


def test_a_count_of_periods_takes_a_stop():
    assert evosim.simulate(duopoly(time=9), ["scenario.time.stop=3"]).sizes["time"] == 3


@pytest.mark.parametrize(
    ("words", "changes", "expected", "said"),
    [
        (["~shifts.fuels"], {"shifts": FUEL}, 60, "Did you mean 'fuel'?"),
        (["shifts.fuels=null"], {"shifts": FUEL}, 60, "Did you mean 'fuel'?"),
        (["~constraints.k"], {}, 40, "no 'k' in `constraints`"),
        (["shifts.fuel.firm=A", "shifts.fuel.add.B=3"], {"shifts": FUEL}, 50, "does not select"),
        (["shifts.f={target: cost.per_unit, add: 30, firm: }"], {}, 60, "`firm` has no value"),
        (["links.*.cost=2"], {}, 40, "there are no links"),
        (["~capacity"], {}, 40, "nothing to remove"),
        (
            ["shared.co2="],
            {"shared": CAP},
            40,
            "'~scenario.shared.co2' or 'scenario.shared.co2=null'",
        ),
        (["capacity="], {"capacity": 5}, 40, "'~scenario.capacity' or 'scenario.capacity=null'"),
        (["cost.per_unit=1e1"], {}, 40, "cost.per_unit has no effect"),
        (["capacity.A=10"], {"capacity": [10, 20]}, 70, "capacity.A has no effect"),
        (["shifts.fuel.add.B=30"], {"shifts": FUEL}, 60, "add.B has no effect"),
        (["capacity.A=5", "capacity=10"], {}, 80, "capacity.A has no effect, because a later"),
        (["capacity=5", "capacity.A=10", "capacity={B: 10}"], {}, 80, "capacity has no effect"),
        (["capacity.a=5", "capacity={A: 10, B: 10}"], {}, 80, "capacity.a has no effect"),
        (["shifts.fuel.add=5", "~shifts.fuel"], {"shifts": FUEL}, 40, "fuel.add has no effect"),
        (["time=2", "time=1"], {}, 40, "time has no effect, because a later"),
        (["firms=[C, B]", "capacity={C: 5}"], {"capacity": {"*": 10, "A": 20}}, 85, "for A, which"),
        (["firms=[C, B]", "capacity={C: 5}"], {"capacity": [1, 2, 3]}, 52.5, "take the default"),
    ],
)
def test_a_doubtful_override_gets_one_warning(words, changes, expected, said, caplog):
    assert_allclose(price(*words, **changes), expected)
    assert [said in message for message in caplog.messages] == [True]


def test_the_solvers_overrides_get_warnings_too(caplog):
    words = ["solver=paper", "solver=newton", "solver.tolerance=1e-10", "solver.max_iterations=99"]
    configure("academic", read_settings(words)).resolve()
    assert [message.split()[1] for message in caplog.messages] == ["solver", "solver.tolerance"]


def test_a_sweep_warns_once_and_not_of_a_swept_value_that_is_the_scenarios_own(caplog):
    grid = {"scenario.cost.per_unit": [10, 20], "scenario.shifts.fuel": [None, FUEL["fuel"]]}
    evosim.sweep(duopoly(), grid, workers=1)
    assert not caplog.messages
    evosim.sweep(
        duopoly(), grid, overrides=["scenario.cost.per_unit.A=5", "~scenario.shared.c"], workers=1
    )
    assert len(caplog.messages) == 2
    assert "per_unit.A has no effect" in caplog.text and "no 'c' in `shared`" in caplog.text


def test_a_branch_and_an_experiment_warn_too(command, caplog):
    stored = evosim.simulate(duopoly(time=2, shifts=FUEL))
    evosim.branch(stored, 2, ["~scenario.shifts.fuels", "scenario.cost.per_unit=10"])
    assert len(caplog.messages) == 2
    write("my/experiment/e.yaml", "# @package _global_\nscenario: {shifts: {swing: null}}")
    assert command("-cd", "my", "+experiment=e", "scenario.time=1")[0] == 0
    assert "Did you mean 'swings'?" in caplog.messages[-1]


@pytest.mark.parametrize(
    ("override", "said"),
    [
        ("constraints.k=null", "no such constraint"),
        ("capacity.=3", "a name is missing"),
        ("capacity.A=null", "'~scenario.capacity'"),
        ("shifts.fule.add=3", "Did you mean 'fuel'?"),
        ("links.l={}", "without `regions`"),
        ("links.l.cost=3", "without `regions`"),
        ("capacity={Z: 3}", "'Z' is not a firm"),
    ],
)
def test_a_faulty_override_is_refused(override, said):
    assert said in refusal(duopoly(capacity=[50, 50], shifts=FUEL), [f"scenario.{override}"])


@pytest.mark.parametrize("text", ["range(true)", "range(a)", "linspace(0,1,5)", "1,range(2,4)"])
@pytest.mark.parametrize("way", ["sweep", "-m"])
def test_values_that_cannot_be_read_are_refused(command, way, text):
    code, printed = command(way, f"scenario.owner.firm1={text}")
    assert code == 1 and "range(" in printed and not list(Path().iterdir())


def test_a_ramp_names_the_shifts_that_it_erases_and_the_way_to_keep_them(caplog):
    drift = "scenario.shifts.drift={target: demand.elasticity, ramp: 1.2}"
    ds = evosim.simulate("evolving", [drift])
    assert_allclose(ds.demand_elasticity[:, 0], np.linspace(1, 1.2, 40))
    (said,) = caplog.messages
    assert "'swings'" in said and "before the earlier shifts" in said and "`growth`" in said
    caplog.clear()
    swing = {"target": "demand.intercept", "cycle": {"amplitude": 0.1, "period": 4}}
    ramp = {"target": "demand.intercept", "ramp": 140}
    ds = evosim.simulate(duopoly(time=5, shifts={"drift": ramp, "swing": swing}))
    assert_allclose(ds.demand_intercept.squeeze(), [100, 121, 120, 117, 140])
    steps = {"up": ramp | {"end": 2}, "down": ramp | {"start": 2, "ramp": 90}}
    evosim.simulate(duopoly(time=5, shifts=steps))
    assert not caplog.messages


def test_setting_a_key_names_the_shift_that_it_erases_and_the_way_to_keep_it(caplog):
    scenario = duopoly(time=3, shifts=FUEL)
    run = evosim.Simulation(scenario)
    for _ in run:
        run.set("cost.per_unit", 25)
    assert_allclose(run.dataset().price.squeeze(), [60, 50, 50])
    (said,) = caplog.messages
    assert "'fuel'" in said
    run = evosim.Simulation(scenario)
    run.step()
    kept = eval(re.search("`(evosim.*)`", said)[1])
    assert_allclose(kept.cost_per_unit[:, 0, 0], [40, 44, 44])


def test_a_branch_releases_only_the_steered_entries_that_it_names():
    run = evosim.Simulation(duopoly(time=3))
    run.set("capacity", 10)
    run.step()
    ds = evosim.branch(run.dataset(), overrides=["scenario.capacity.A=20"])
    assert_allclose(ds.price.squeeze(), [80, 70, 70])


def test_resuming_a_steered_run_says_that_nothing_steers_it(command, caplog):
    for folder in "ab":
        with evosim.Simulation(duopoly(time=3), output=folder) as run:
            run.set("capacity", 10)
            run.step()
    assert_allclose(evosim.resume("a").price.squeeze(), 80)
    assert command("resume", "b")[0] == 0
    assert ["nothing steers the rest" in message for message in caplog.messages] == [True, True]


@pytest.mark.parametrize(
    ("words", "runs"),
    [
        ("scenario.cost.scale=4,5 --replications 2", 4),
        ("scenario.cost.scale=4,5 --workers=1 hydra/launcher=basic", 2),
        ("'scenario.cost.scale=interval(4,5)'", 16),
    ],
)
def test_what_only_evosim_sweep_can_do_is_advised_as_a_command(command, words, runs):
    code, printed = command("-m", "scenario=academic", *shlex.split(words), "hydra.sweep.dir=s")
    assert code == 1
    assert command(*shlex.split(re.search("`evosim (sweep .*?)`", printed)[1]))[0] == 0
    assert evosim.load("s").sizes["run"] == runs
