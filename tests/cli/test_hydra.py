"""What Hydra composes is what runs and what is recorded."""

from pathlib import Path

import numpy as np
import pytest
import yaml

import evosim

CHANGE = "scenario.cost.per_change"
MARKET = """\
time: 2
firms: [NO, 007, Société]
commodities: 1
demand: {elasticity: 1.1, quantity: 500}
cost: {per_unit: {table: costs.csv, column: b}, per_change: 1}
capacity: 90
initial: 30
"""
EXPERIMENT = """\
# @package _global_
defaults:
  - override /scenario: nordic
  - override /solver: newton
scenario:
  capacity: {NO: 35}
solver:
  tolerance: 1e-11
"""


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text, "utf-8")


@pytest.fixture(autouse=True)
def folder_of_configuration():
    write("my/scenario/nordic.yaml", MARKET)
    write("my/scenario/costs.csv", "firm,b\nNO,3\n007,4\nSociété,5\n")
    write("my/experiment/tight.yaml", EXPERIMENT)


def same(ds, scenario, *overrides):
    expected = evosim.simulate(scenario, overrides=list(overrides))
    np.testing.assert_array_equal(ds.production, expected.production)
    return list(ds.firm) == list(expected.firm)


def recorded(folder):
    return yaml.safe_load(Path(folder, ".hydra/config.yaml").read_text("utf-8"))


def test_an_experiment_runs_and_reruns_from_elsewhere(command, monkeypatch):
    assert command("-cd", "my", "+experiment=tight", f"{CHANGE}=2", "hydra.run.dir=a")[0] == 0
    settings = ["scenario.capacity.NO=35", f"{CHANGE}=2", "solver=newton", "solver.tolerance=1e-11"]
    ds = evosim.load("a")
    assert same(ds, "my/scenario/nordic.yaml", *settings) and ds.title == "nordic"
    assert recorded("a")["solver"]["method"] == "newton"
    typed = yaml.safe_load(Path("a/.hydra/overrides.yaml").read_text())
    assert typed == ["+experiment=tight", f"{CHANGE}=2"]
    monkeypatch.chdir("a")
    for flags in (["-cp", ".hydra"], ["--config-dir", ".hydra", "--config-name", "config"]):
        code, printed = command(*flags, f"hydra.run.dir={flags[0][-2:]}")
        assert code == 0 and "no effect" not in printed
        assert evosim.load(flags[0][-2:]).equals(ds)
    assert command("-cp", ".hydra", "solver=line_search", "hydra.run.dir=other")[0] == 0
    assert recorded("other")["solver"]["method"] == "line_search"


def test_an_experiment_applies_to_a_scenario_file(command):
    file = "my/scenario/nordic.yaml"
    assert command(f"scenario={file}", "+experiment=frictionless", "hydra.run.dir=a")[0] == 0
    assert same(evosim.load("a"), file, f"{CHANGE}=0")


@pytest.mark.parametrize("defaults", ["[config, _self_]", "[scenario: evolving, _self_]"])
def test_a_primary_configuration_runs(command, defaults):
    write("my/study.yaml", f"defaults: {defaults}\nscenario: {{time: 3}}\n")
    assert command("--config-dir", "my", "--config-name", "study")[0] == 0
    (path,) = Path("outputs").rglob("trajectory.nc")
    assert same(evosim.load(path), "evolving", "scenario.time=3")
    assert recorded(path.parent)["scenario"]["time"] == 3


def test_a_scenario_file_stays_data_through_a_rerun(command, monkeypatch):
    monkeypatch.setenv("WORD", "leaked")
    name, costs = r"${oc.env:WORD} \${x", np.linspace(3, 4, 250).tolist()
    market = {"name": name, "time": 1, "firms": 250, "commodities": 1, "initial": 1}
    market |= {"demand": {"elasticity": 1.1, "quantity": 500}, "cost": {"per_unit": costs}}
    write("big.yaml", yaml.safe_dump(market))
    shown = command("scenario=big.yaml", "--cfg", "job", "--resolve")[1]
    assert "<250 entries>" in shown and "leaked" not in shown
    assert command("scenario=big.yaml", "hydra.run.dir=a")[0] == 0
    assert command("-cp", "a/.hydra", "hydra.run.dir=b")[0] == 0
    assert evosim.load("b").equals(evosim.load("a")) and evosim.load("b").title == name


def test_subfolders_label_their_own_data(command):
    words = ["scenario=academic", f"{CHANGE}=1,2,3", f"hydra.sweep.subdir=${{{CHANGE}}}"]
    assert command("-m", *words, "hydra.sweep.dir=s", "hydra.job.chdir=true")[0] == 0
    ds = evosim.load("s")
    assert list(ds[CHANGE]) == list(ds.cost_per_change.max(["firm", "commodity"])) == [1, 2, 3]
    for value in (1, 2, 3):
        assert (evosim.load(f"s/{value}").cost_per_change == value).all()
        assert recorded(f"s/{value}")["scenario"]["cost"]["per_change"] == value
    Path("s/1/trajectory.nc").unlink()
    assert command("resume", "s", "--workers", "1")[0] == 0
    assert (evosim.load("s/1").cost_per_change == 1).all()


def test_a_sweep_over_experiments(command):
    assert command("-m", "-cd", "my", "+experiment=glob(*)", "hydra.sweep.dir=s")[0] == 0
    assert list(evosim.load("s").experiment) == ["frictionless", "tight"]
    assert same(evosim.load("s/0"), "evolving", f"{CHANGE}=0")
    assert [recorded(f"s/{k}")["solver"]["method"] for k in (0, 1)] == ["hybrid", "newton"]


def test_a_file_may_sweep_and_interpolate(command, monkeypatch):
    monkeypatch.setenv("WORD", "trusted")
    study = {
        "defaults": [{"scenario": "academic"}, "_self_"],
        "friction": 1,
        "scenario": {"name": "${oc.env:WORD}", "cost": {"per_change": "${friction}"}},
        "hydra": {"mode": "MULTIRUN", "sweeper": {"params": {"friction": "2,5"}}},
    }
    study["scenario"]["initial"] = "${.capacity}"
    write("my/study.yaml", yaml.safe_dump(study))
    words = ["-cd", "my", "-cn", "study", "scenario.capacity=40,45", "hydra.sweep.dir=s"]
    assert command(*words)[0] == 0
    ds = evosim.load("s")
    assert list(ds.friction) == list(ds.cost_per_change.max(["firm", "commodity"])) == [2, 2, 5, 5]
    assert [recorded(f"s/{k}")["scenario"]["initial"] for k in range(4)] == [40, 45, 40, 45]
    assert ds.title == "trusted"


def test_changing_directory_does_not_nest_the_output(command):
    assert command("scenario=academic", "hydra.job.chdir=true", "hydra.run.dir=c")[0] == 0
    assert list(Path().rglob("*.nc")) == [Path("c/trajectory.nc")]


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (f"-m {CHANGE}=7,8 --cfg job -p scenario.cost", "per_change: 7"),
        ("-cd my +experiment=tight --cfg job", "- '007'"),
        ("--hydra-help", "--shell-completion"),
        ("-sc install=bash", "hydra_bash_completion evosim"),
        ("scenario=my/scenario/nordic.yaml scenario.capacity.Société=1 --info all", "Société"),
    ],
)
def test_flags_that_only_show(command, words, expected):
    code, printed = command(*words.split())
    assert code == 0 and expected in printed and list(Path().iterdir()) == [Path("my")]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("scenario=aca", "scenario=academic"),
        ("scenario=academic scenario.cost.sc", "scenario.cost.scale="),
        ("solver.tol", "solver.tolerance="),
        ("-cd my +experiment=t", "+experiment=tight"),
        ("report --force x", ""),
    ],
)
def test_completion(command, monkeypatch, line, expected):
    monkeypatch.setenv("COMP_LINE", f"evosim {line}")
    code, printed = command("-sc", "query=bash")
    assert (code, printed.strip()) == (0, expected)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("--experimental-rerun x.pickle", "--config-path"),
        ("--package scenario", "only with --cfg"),
        ("--cfg job --info", "only one of"),
        ("-cd absent", "no folder"),
        ("-cn absent", "Cannot find primary config"),
        ("+experiment=tight", "Could not find 'experiment/tight'"),
        ("-cd my +experiment=headless", "@package _global_"),
        ("scenario.name=${oc.env:HOME} hydra.run.dir=${scenario.name}", "Leave out"),
        ("+friction=1", "unknown key"),
        ("-m scenario.seed=1,2 hydra.sweep.dir=${scenario.seed}", "differs between jobs"),
        ("-m scenario.seed=1,2 hydra.sweep.subdir=x", "its own hydra.sweep.subdir"),
    ],
)
def test_what_is_not_honoured_is_refused(command, words, expected):
    write("my/experiment/headless.yaml", "scenario: {time: 2}")
    code, printed = command(*words.split())
    assert code == 1 and expected in printed and list(Path().iterdir()) == [Path("my")]


@pytest.mark.parametrize("path", ["out/trajectory.nc", "out"])
def test_a_stored_run_is_no_scenario(command, path):
    evosim.simulate("academic", output="out/trajectory.nc")
    code, printed = command(f"scenario={path}")
    assert code == 1 and "a stored run" in printed and "evosim branch" in printed


SEARCH = ["-m", "scenario=academic", "hydra/sweeper=optuna", "hydra.sweep.dir=s"]


@pytest.mark.parametrize(("direction", "best"), [("minimize", min), ("maximize", max)])
def test_optuna_seeks_the_named_measure(command, direction, best):
    pytest.importorskip("optuna")
    words = ["objective.measure=price", "objective.at.commodity=commodity2"]
    words += [f"hydra.sweeper.direction={direction}", "hydra.sweeper.n_trials=3"]
    code, printed = command(*SEARCH, *words, "scenario.cost.per_unit=interval(1,9)")
    ds = evosim.load("s")
    found = yaml.safe_load(Path("s/optimization_results.yaml").read_text())
    cost = best(ds["scenario.cost.per_unit"].values)  # prices rise with costs
    assert code == 0 and "Best value" in printed and ds.sizes["run"] == 3
    assert found["best_params"] == {"scenario.cost.per_unit": cost}
    alone = evosim.simulate("academic", overrides=[f"scenario.cost.per_unit={cost}"])
    assert found["best_value"] == alone.price.sel(commodity="commodity2").item()


@pytest.mark.parametrize(
    ("word", "expected"),
    [("objective.reduce=sum", "needs a measure"), ("objective.measure=prise", "'price'")],
)
def test_optuna_needs_a_stored_measure(command, word, expected):
    pytest.importorskip("optuna")
    code, printed = command(*SEARCH, word, f"{CHANGE}=interval(0,1)")
    assert code == 1 and expected in printed
