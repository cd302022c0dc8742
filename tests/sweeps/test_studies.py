"""A study's labels, its experiment files, and handing it to someone else."""

import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import evosim
from evosim.cli.hydra_program.composer import Composer
from evosim.sweeps.labels import labels
from tests.helpers import ROOT, duopoly, started, write

pytestmark = pytest.mark.usefixtures("in_process")
COST = "scenario.cost.per_unit"


@pytest.mark.parametrize("seed", range(20))
def test_different_values_have_different_labels(seed):
    random = np.random.default_rng(seed)
    size = random.choice([2, 300])
    first = random.random(size)
    second = first.copy()
    second[random.integers(size)] += 1e-13
    forms = [
        np.copy,
        np.ndarray.tolist,
        pd.Series,
        pd.DataFrame,
        lambda values: xr.DataArray(values, dims="time"),
        lambda values: dict(enumerate(values.tolist())),
        lambda values: {"*": 1, "A": pd.Series(values)},
    ]
    form = forms[seed % len(forms)]
    one, other, again = labels([form(first), form(second), form(first)])
    assert one == again != other


def test_names_that_read_as_one_number_stay_apart(command):
    write("m.yaml", json.dumps(duopoly()))
    words = ["scenario=m.yaml", "scenario.owner.A=1.1", "scenario.owner.B=1.10,1.1"]
    command("sweep", *words, "-o", "s", "--workers=1")
    by_owner = evosim.load("s").price.groupby("scenario.owner.B").mean(...)
    assert_allclose(by_owner.sel({"scenario.owner.B": ["1.10", "1.1"]}), [40, 55])


def test_a_mapping_names_the_swept_values():
    paths = {"flat": pd.Series([100, 100], [1, 2]), "boom": pd.Series([100, 130], [1, 2])}
    grid = {"scenario": {"two": duopoly(time=2), "one": duopoly(time=2, firms=["A"])}}
    grid["scenario.demand.intercept"] = paths
    evosim.sweep(grid=grid, replications=2, output="s", workers=1)
    prices = evosim.load("s").evosim.grid().price.sel({"time": 2, "scenario.seed": 1}).squeeze()
    assert prices["scenario.demand.intercept"].values.tolist() == ["flat", "boom"]
    assert_allclose(prices.sel(scenario=["two", "one"]), [[40, 50], [55, 70]])


def experiment(name, **content):
    write(f"my/experiment/{name}.yaml", f"# @package _global_\n{json.dumps(content)}")
    write("my/scenario/m.yaml", json.dumps(duopoly()))


def test_experiments_and_their_keys_are_composed_once_each(command, monkeypatch):
    for name, intercept in (("a", 100), ("b", 130)):
        market = {"demand": {"intercept": intercept}, "cost": {"per_unit": "${k}"}}
        experiment(name, k=0, scenario=market)
    calls, compose = [], Composer.load_configuration
    monkeypatch.setattr(Composer, "load_configuration", lambda *a: calls.append(a) or compose(*a))
    words = ["-cd", "my", "scenario=m", "+experiment=a,b", "k=10,25", "--replications", "20"]
    assert command("sweep", *words, "-o", "s", "--workers=1")[0] == 0
    prices = evosim.load("s").evosim.grid().price.squeeze()
    assert_allclose(prices.mean("scenario.seed"), [[40, 50], [50, 60]])
    assert len(calls) < 12  # of 80 runs


def test_a_new_process_sweeps_experiments():
    process = started("sweep", "scenario=academic", "+experiment=frictionless", "--workers=1")
    assert "1 complete" in process.communicate()[0]


def test_a_misspelt_key_of_an_experiment_is_named(command):
    experiment("a", levy=0, scenario={"tax": {"per_unit": "${levy}"}})
    assert "Did you mean 'levy'?" in command("-cd", "my", "+experiment=a", "Levy=2")[1]
    assert "solver.tolerance" in command("tolerance=1e-8")[1]


def test_an_override_of_some_entries_keeps_an_experiments_grid(command):
    experiment("a", hydra={"sweeper": {"params": {"scenario.capacity": "5,10"}}})
    words = ["-cd", "my", "scenario=m", "+experiment=a", "scenario.capacity={A: 1}"]
    assert command("sweep", *words, "-o", "s")[0] == 0
    assert_allclose(evosim.load("s").price.squeeze(), [94, 89])


def test_a_rerun_takes_another_solver_whole(command):
    evosim.sweep(duopoly(), {COST: [10]}, overrides=["solver.method=newton"], output="s")
    assert command("rerun", "s", "solver=line_search", "-o", "again")[0] == 0
    assert json.loads(evosim.load("again/0").configuration)["solver"]["method"] == "line_search"


def test_a_file_that_reads_a_swept_setting_follows_it(command):
    experiment("a", k="${scenario.seed}", scenario={"seed": 0, "cost": {"per_unit": "${k}"}})
    words = ["-cd", "my", "scenario=m", "+experiment=a", "--replications", "3"]
    assert command("sweep", *words, "-o", "s", "--workers=1")[0] == 0
    assert_allclose(evosim.load("s").price.squeeze(), [100 / 3, 34, 104 / 3])


@pytest.mark.parametrize("way", ["sweep", "-m"])
def test_each_experiment_runs_on_its_own_grid(command, way):
    for name, params in (("mild", {COST: "10,25"}), ("harsh", {COST: 40}), ("odd", {})):
        experiment(name, hydra={"sweeper": {"params": params}})
    words = [way, "-cd", "my", "scenario=m"]
    assert command(*words, "+experiment=mild,harsh", "hydra.sweep.dir=s")[0] == 0
    ds = evosim.load("s")
    assert ds.experiment.values.tolist() == ["mild", "mild", "harsh"]
    assert ds[COST].values.tolist() == [10, 25, 40]
    assert_allclose(ds.price.squeeze(), [40, 50, 60])
    code, printed = command(*words, "+experiment=odd,mild")
    assert code == 1 and "evosim.combine" in printed
    for name in ("odd", "mild"):
        assert command(*words, f"+experiment=choice({name})", f"hydra.sweep.dir={name}")[0] == 0
    assert_allclose(evosim.combine(["odd", "mild"]).price.squeeze(), [40, 40, 50])


def test_a_folder_of_configuration_that_goes_unused_gets_a_warning(command, caplog):
    experiment("a")
    assert command("-cd", "my", "scenario=academic")[0] == 0
    assert "no file in my is used" in caplog.text


@pytest.fixture
def with_a_table():
    write("in/costs.csv", "firm,value\nA,10\nB,40\n")
    write("in/m.yaml", json.dumps(duopoly(time=3, cost={"per_unit": {"table": "costs.csv"}})))
    return "scenario=in/m.yaml"


def hand_over(folder):
    """As on another machine: the folder is elsewhere, and nothing else is left."""
    shutil.move(folder, "theirs")
    shutil.rmtree("in")


def test_a_moved_run_reruns_from_its_folder(command, with_a_table, caplog):
    command(with_a_table, "solver=newton", "solver.tolerance=1e-11", "hydra.run.dir=r")
    write("in/costs.csv", "firm,value\nA,0\nB,0\n")
    assert command("rerun", "r", "-o", "unedited")[0] == 0
    hand_over("r")
    assert command("rerun", "theirs", "-o", "again")[0] == 0
    assert command("-cp", "theirs/.hydra", "hydra.run.dir=by_hydra")[0] == 0
    for folder in ("unedited", "again", "by_hydra"):
        xr.testing.assert_equal(evosim.load(folder), evosim.load("theirs"))
        solver = json.loads(evosim.load(folder).configuration)["solver"]
        assert (solver["method"], solver["tolerance"]) == ("newton", 1e-11)
    shutil.rmtree("theirs")
    words = ["scenario.firms=[A, B, C]", f"{COST}.C=10", "solver.tolerance=1e-12"]
    assert command("rerun", "again", *words, "-o", "three")[0] == 0
    assert_allclose(evosim.load("three").price, 40)
    assert command("rerun", "again", f"{COST}.B=10,25", "-o", "s", "--workers=1")[0] == 0
    assert_allclose(evosim.load("s").price[:, 0, 0], [40, 45])
    assert not caplog.messages


def test_a_trajectory_alone_reruns(command, with_a_table):
    first = evosim.simulate("in/m.yaml", output="r")
    hand_over("r")
    assert command("rerun", "theirs", "-o", "again")[0] == 0
    xr.testing.assert_equal(evosim.load("again"), first)
    assert command("rerun", "theirs", f"{COST}.A=25", "-o", "dearer")[0] == 0
    assert_allclose(evosim.load("dearer").price, 55)


def test_a_branch_reruns_and_a_steered_run_is_refused(command):
    branch = evosim.branch(evosim.simulate(duopoly(time=3)), 2, [f"{COST}=25"], output="b")
    assert command("rerun", "b", "-o", "again")[0] == 0
    assert_array_equal(evosim.load("again").price, branch.price)
    evosim.sweep(duopoly(time=3), {"scenario.demand.intercept": [100, 130]}, output="s", workers=1)
    branches = evosim.branch("s", 2, [f"{COST}=25"], output="sb")
    assert command("rerun", "sb", "-o", "sb_again", "--workers=1")[0] == 0
    assert_array_equal(evosim.load("sb_again").price, branches.price)
    with evosim.Simulation(duopoly(time=2), output="steered") as run:
        run.set("capacity", 5)
        run.step()
    code, printed = command("rerun", "steered")
    assert code == 1 and "steered from Python" in printed


@pytest.mark.parametrize("way", ["sweep", "-m"])
def test_a_moved_sweep_reruns_from_its_folder(command, with_a_table, way):
    command(way, with_a_table, "scenario.demand.intercept=100,130", "hydra.sweep.dir=s")
    hand_over("s")
    assert command("rerun", "theirs", "-o", "again", "--workers=1")[0] == 0
    xr.testing.assert_identical(evosim.load("again"), evosim.load("theirs"))
    if way == "-m":
        assert command("-cp", "theirs/1/.hydra", "hydra.run.dir=one")[0] == 0
        assert_allclose(evosim.load("one").price, 60)

    words = ["scenario.demand.intercept=160", f"{COST}.A=10,40"]
    assert command("rerun", "theirs", *words, "-o", "other", "--workers=1")[0] == 0
    ds = evosim.load("other")
    assert ds["scenario.demand.intercept"].values.tolist() == [160, 160]
    assert_allclose(ds.price[:, 0, 0], [70, 80])

    write("costs.csv", "firm,value\nA,25\n")  # named like the stored table, which B still needs
    command("rerun", "theirs", f"{COST}={{table: costs.csv}}", "-o", "new", "--workers=1")
    assert_allclose(evosim.load("new").price[:, 0, 0], [55, 65])


@pytest.mark.parametrize("flags", ["-cp r", "-cp s", "-cp s -cn multirun", "-cd s/0"])
def test_results_are_no_configuration_and_the_advice_works(command, flags):
    command("scenario=academic", "hydra.run.dir=r")
    command("-m", "scenario=academic", f"{COST}=4,5", "hydra.sweep.dir=s")
    code, printed = command(*flags.split())
    assert code == 1 and not Path("outputs").exists()
    assert command(*shlex.split(re.search("`evosim (rerun .*?)`", printed)[1]))[0] == 0
    (again,) = Path("outputs").glob("*/*")
    assert_array_equal(evosim.load(again).price, evosim.load(flags.split()[1]).price)


def test_a_sweep_of_version_2_goes_on_with_the_settings_that_it_had(command):
    """It was stored with capacity {"*": 10, A: 20}, and these overrides in this order:

    capacity.x=5,6  'capacity={A: 25}'

    Version 2 applied the second first, and let it replace the whole value.
    """
    shutil.copytree(ROOT / "tests/fixtures/v2/sweep", "s")
    assert evosim.load("s").status.values.tolist() == ["complete", "pending"]
    assert command("rerun", "s", "-o", "again", "--workers=1")[0] == 0
    for ds in (evosim.resume("s", workers=1), evosim.load("again")):
        assert ds.capacity.values.tolist() == [[[x, 25], [x, np.inf]] for x in (5, 6)]
