import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import evosim
from evosim.trajectory import reader
from tests.helpers import NOISE, steel, write

CHANGE, UNIT, SEED = "scenario.cost.per_change", "scenario.cost.per_unit", "scenario.seed"
TWO_FIRMS = {
    "firms": ["A", "B"],
    "demand": {"intercept": 100, "slope": 1},
    "cost": {"per_unit": 10},
}
TAXED = """# @package _global_
levy: 1
scenario:
  tax: {per_unit: "${levy}"}
"""

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.usefixtures("in_process"),
]


def sweep(grid, *overrides, scenario=TWO_FIRMS, **options):
    return evosim.sweep(scenario, grid, overrides=overrides, workers=1, **options)


def run(*overrides, **changes):
    return evosim.simulate(TWO_FIRMS | changes, overrides)


def labels(ds):
    return {key: ds[key].values.tolist() for key in json.loads(ds.swept)}


@pytest.mark.parametrize("kind", ["paths", "datasets", "grids", "saved", "lazy"])
def test_seeds_added_to_a_sweep_give_the_sweep_over_them_all(kind, monkeypatch):
    noisy = {"scenario": steel(initial=20)}
    parts = [
        sweep({CHANGE: [0, 1.5]}, NOISE, output="a", **noisy),
        sweep({SEED: [1, 2], CHANGE: [0, 1.5]}, NOISE, output="b", **noisy),
    ]
    whole = sweep({CHANGE: [0, 1.5], SEED: [0, 1, 2]}, NOISE, **noisy)
    if kind == "grids":
        parts = [part.evosim.grid() for part in parts]
    elif kind == "saved":
        parts[0].to_netcdf("a.nc")
        parts[0] = "a.nc"
    elif kind == "paths":
        parts = ["a", "b"]
    elif kind == "lazy":
        monkeypatch.setattr(reader, "EAGER_BYTES", 0)
        parts = ["a", evosim.load("b")]
    ds = evosim.combine(parts)
    assert ds.price.variable._in_memory != (kind == "lazy")
    assert labels(ds) == {CHANGE: [0, 1.5] * 3, SEED: [0, 0, 1, 1, 2, 2]}
    assert ds.run.values.tolist() == [*range(6)] and set(ds.status.values) == {"complete"}
    assert set(ds.variables) == set(whole.variables)
    assert_array_equal(ds.evosim.grid().production, whole.evosim.grid().production)
    if kind == "paths":
        assert_allclose(ds.evosim.drivers().effect, whole.evosim.drivers().effect)


def test_a_combined_sweep_is_saved_reported_and_exported(command):
    ds = evosim.combine([run(), run(f"{UNIT}=16"), sweep({UNIT: [22]})])
    ds.to_netcdf("all.nc")
    xr.testing.assert_identical(evosim.load("all.nc"), ds)
    assert command("report", "all.nc")[0] == command("export", "all.nc")[0] == 0
    prices = ds.evosim.table("commodities")
    assert prices[UNIT].tolist() == [10, 16, 22]
    assert_allclose(prices.price, [40, 44, 48])


@pytest.mark.parametrize(
    ("key", "swept", "held", "expected"),
    [
        (CHANGE, [1, 2], [], [1, 2, 0]),
        ("scenario.capacity", [20], [], [20, np.inf]),
        ("scenario.tax.rate", ["10%"], ["scenario.tax.rate=20%"], [0.1, 0.2]),
        (f"{UNIT}.A", [5], [], [5, 10]),
        ("scenario.cost.per_increase", [5], [], [5, 0]),
        ("solver", ["newton"], [], ["newton", "default"]),
        ("solver.max_iterations", [50], ["solver.max_iterations=70"], [50, 70]),
        ("scenario.shifts.s", [{"target": "floor", "add": 1}], [], [None, "null"]),
    ],
)
def test_a_key_that_a_part_holds_fixed_has_its_real_value(key, swept, held, expected):
    first = sweep({key: swept})
    expected = [first[key].item() if each is None else each for each in expected]
    assert labels(evosim.combine([first, run(*held)])) == {key: expected}


def test_an_entry_of_a_list_or_a_table_has_its_real_value():
    write("costs.csv", "firm,cost\nA,7\nB,9\n")
    for costs in ([7, 9], {"table": "costs.csv", "column": "cost"}):
        market = TWO_FIRMS | {"cost": {"per_unit": costs}}
        parts = [sweep({f"{UNIT}.B": [5]}, scenario=market), evosim.simulate(market)]
        assert labels(evosim.combine(parts)) == {f"{UNIT}.B": [5, 9]}


def test_settings_that_differ_between_parts_become_keys():
    ds = evosim.combine([run(), run("scenario.capacity.A=20"), run("scenario.capacity.A=10")])
    assert labels(ds) == {"scenario.capacity.A": [np.inf, 20, 10]}
    assert_allclose(ds.price.squeeze(), [40, 45, 50])
    ds = evosim.combine([sweep({UNIT: [4, 7]}), sweep({UNIT: [4, 7]}, "scenario.tax.per_unit=3")])
    assert labels(ds) == {UNIT: [4, 7, 4, 7], "scenario.tax.per_unit": [0, 0, 3, 3]}
    assert_allclose(ds.evosim.grid().price.squeeze(), [[36, 38], [38, 40]])
    pieces = [sweep({UNIT: [4, 7]}, f"scenario.capacity={most}") for most in (5, 6)]
    assert labels(evosim.combine([xr.concat(pieces, "run")]))["scenario.capacity"] == [5, 5, 6, 6]
    levies = [run(f"scenario.shifts.levy={{target: cost.per_unit, add: {n}}}") for n in (15, 30)]
    assert labels(evosim.combine(levies)) == {"scenario.shifts.levy.add": [15, 30]}
    assert [*labels(evosim.combine([run(), levies[0]]))] == ["scenario.shifts.levy"]


def test_other_scenarios_are_told_apart_by_name():
    ds = evosim.combine([run(name="low"), run(f"{UNIT}=16", name="high")])
    assert labels(ds) == {"scenario": ["low", "high"]} and ds[UNIT].values.tolist() == [10, 16]
    again = evosim.combine([ds, run(f"{UNIT}=22", name="high")])
    assert labels(again) == {"scenario": ["low", "high", "high"], UNIT: [10, 16, 22]}


def test_duplicates_draw_a_warning_and_a_coordinate():
    with pytest.warns(UserWarning, match="duplicate runs: 2"):
        ds = evosim.combine([sweep({UNIT: [4, 7]}), sweep({UNIT: [7.0, 9.5]})])
    assert labels(ds) == {UNIT: [4, 7, 7, 9.5], "part": [0, 0, 1, 1]}


def test_a_table_that_changed_between_the_parts_is_noticed():
    market = TWO_FIRMS | {"cost": {"per_unit": {"table": "costs.csv", "column": "cost"}}}
    parts = []
    for seed, cost in enumerate([7, 8]):
        write("costs.csv", f"firm,cost\nA,{cost}\nB,9\n")
        parts.append(sweep({SEED: [seed]}, scenario=market))
    with pytest.warns(UserWarning, match=f"different data for {UNIT}"):
        assert labels(evosim.combine(parts))["part"] == [0, 1]


def test_equal_values_share_a_label_and_others_do_not():
    ds = evosim.combine([sweep({UNIT: [4, 4.5]}), sweep({UNIT: [4, [5, 6]]}, f"{SEED}=1")])
    assert labels(ds)[UNIT] == ["4", "4.5", "4", "[5, 6]"]
    owners = [sweep({"scenario.owner.A": [name]}) for name in ("1.10", "1.1")]
    assert labels(evosim.combine(owners)) == {"scenario.owner.A": ["1.10", "1.1"]}

    long, key = TWO_FIRMS | {"time": 201}, "scenario.demand.intercept"
    low, high = (pd.Series(level, range(1, 202)) for level in (100.0, 130.0))
    first = sweep({key: [low, high]}, scenario=long)
    sweep({SEED: [1]}, scenario=long | {"demand": {"intercept": high, "slope": 1}}, output="b")
    found = labels(evosim.combine([first, "b"]))[key]
    assert found[0] != found[1] == found[2]


def test_failed_runs_tags_and_units_are_kept():
    described = TWO_FIRMS | {
        "units": {"quantity": "t"},
        "tags": {"fuel": {"A": "coal", "B": "gas"}},
    }
    with pytest.warns(RuntimeWarning):
        first = sweep({"scenario.capacity": [-1, 20]}, scenario=described)
    ds = evosim.combine([first, evosim.simulate(described)])
    assert ds.status.values.tolist() == ["failed", "complete", "complete"]
    assert ds.cause[0] == first.cause[0] and ds.production[0].isnull().all()
    assert ds.fuel.values.tolist() == ["coal", "gas"] and ds.production.units == "t"
    with pytest.warns(UserWarning, match="units of quantity differ: kg, t"):
        ds = evosim.combine([ds, evosim.simulate(described, ["scenario.units.quantity=kg"])])
    assert "units" not in ds.production.attrs


def test_a_dataset_without_its_settings_is_refused_with_advice_that_works():
    parts = [sweep({UNIT: [4]}).drop_vars("configuration"), sweep({UNIT: [4], SEED: [1]})]
    with pytest.raises(evosim.TrajectoryError, match="does not record") as caught:
        evosim.combine(parts)
    parts[0] = eval(re.search("`(.*)`", str(caught.value))[1], {"parts": parts, "value": 0})
    with pytest.warns(UserWarning, match="cannot be compared"):
        assert labels(evosim.combine(parts)) == {UNIT: [4, 4], SEED: [0, 1]}


@pytest.mark.parametrize(
    ("parts", "error"),
    [
        ("folder", TypeError),
        ([3], TypeError),
        ([], evosim.TrajectoryError),
        (["nowhere"], evosim.TrajectoryError),
        ([xr.Dataset()], evosim.TrajectoryError),
    ],
)
def test_what_is_no_list_of_results_is_refused(parts, error):
    with pytest.raises(error):
        evosim.combine(parts)


def test_settings_that_follow_the_scenario_are_no_keys_of_the_grid():
    taxes = {"scenario.tax.per_unit": [0, 3]}
    ds = evosim.combine([sweep(taxes), sweep(taxes, "scenario.name=dear", f"{UNIT}=16")])
    grid = ds.evosim.grid()
    assert_allclose(grid.price.squeeze().transpose("scenario", ...), [[40, 42], [44, 46]])
    for form in (ds, grid):
        effects = form.evosim.drivers().effect.to_dict()
        assert effects == pytest.approx({"scenario": 0.8, "scenario.tax.per_unit": 0.2})


def test_runs_that_xarray_joined_do_not_all_get_the_settings_of_the_first():
    joined = xr.concat([run(), run(f"{UNIT}=16")], "run")
    with pytest.raises(evosim.TrajectoryError, match="does not record its value"):
        evosim.combine([joined, sweep({UNIT: [22]})])
    with pytest.warns(UserWarning, match="does not record its settings"):
        ds = evosim.combine([joined.assign_coords({UNIT: ("run", [10, 16])}), run(f"{UNIT}=22")])
    assert labels(ds) == {UNIT: [10, 16, 22]}
    assert_allclose(ds.price.squeeze(), [40, 44, 48])
    assert ds.configuration.values[1] == "" and "configuration" in joined.attrs


def test_dates_of_the_users_own_do_not_become_numbers():
    dated = run().assign(due=("time", pd.to_datetime(["2030-01-01"])))
    with pytest.warns(UserWarning, match="hold dates or durations: due"):
        assert "due" not in evosim.combine([dated, run(f"{UNIT}=16")])


def test_an_experiments_keys_come_from_the_command_line_or_are_unknown(command):
    Path("my/experiment").mkdir(parents=True)
    write("my/experiment/taxed.yaml", TAXED)
    words = ["-cd", "my", "+experiment=taxed"]
    assert command(*words, "-m", "levy=0,1", "hydra.sweep.dir=study")[0] == 0
    assert command(*words, "levy=2", "hydra.run.dir=single")[0] == 0
    assert command(*words, "-m", "levy=3", f"{SEED}=0,1", "hydra.sweep.dir=seeds")[0] == 0
    assert labels(evosim.combine(["study", "single"])) == {"levy": [0, 1, 2]}
    assert labels(evosim.combine(["study", "seeds"]))["levy"] == [0, 1, 3, 3]

    ds = evosim.load("single")
    with pytest.warns(UserWarning, match=r"levy is unknown for .?parts\[1\]") as caught:
        unknown = evosim.combine(["study", ds])
    assert_array_equal(unknown.levy, [0, 1, np.nan])
    assert_array_equal(evosim.combine([unknown, "single"]).levy, [0, 1, np.nan, 2])
    advised = eval(re.search("`(.*)`", str(caught[0].message))[1], {"ds": ds, "value": 2})
    assert labels(evosim.combine(["study", advised])) == {"levy": [0, 1, 2]}


def test_a_renamed_key_has_every_parts_values():
    first = sweep({UNIT: [4, 7]})
    ds = evosim.combine([first.rename({UNIT: "c"}), run(), sweep({UNIT: [13]})])
    assert labels(ds) == {"c": [4, 7, 10, 13]}
    assert labels(evosim.combine([ds, run(f"{UNIT}=16")])) == {"c": [4, 7, 10, 13, 16]}
    cents = first.assign_coords(cents=100 * first[UNIT]).drop_vars(UNIT)
    with pytest.warns(UserWarning, match="cents is unknown"):
        assert_array_equal(evosim.combine([cents, run()]).cents, [400, 700, np.nan])
