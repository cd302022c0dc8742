"""The ranges in pyproject.toml, and the faults of libraries that they are there to keep out."""

import sqlite3
import tomllib
from contextlib import closing

import pytest
import xarray as xr
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import evosim
from tests.helpers import ROOT, duopoly

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def by_name(lines):
    requirements = map(Requirement, lines)
    return {canonicalize_name(each.name): each.specifier for each in requirements}


def allowed_ranges():
    """The versions allowed of each library that `make test-lowest` installs."""
    lines = list(PROJECT["dependencies"])
    for extra, libraries in PROJECT["optional-dependencies"].items():
        if extra not in ("dev", "peers"):
            lines += libraries
    ranges = by_name(lines)
    del ranges["evosim"]
    return ranges


def test_each_range_has_a_lower_bound_and_admits_the_pinned_version():
    pins = by_name((ROOT / "constraints.txt").read_text().split())
    for name, allowed in allowed_ranges().items():
        (pin,) = pins[name]
        assert ">=" in {bound.operator for bound in allowed}, name
        assert pin.version in allowed, name


@pytest.mark.parametrize("name", ["hydra-core", "llvmlite", "numba", "omegaconf", "xarray"])
def test_a_library_whose_private_interface_we_use_has_an_upper_bound(name):
    assert "<" in {bound.operator for bound in allowed_ranges()[name]}


def test_netcdf4_reads_names_that_are_not_ascii():
    evosim.simulate(duopoly(firms=["Nörd", "Süd"]), output="run.nc")
    with xr.open_dataset("run.nc", engine="netcdf4") as ds:
        assert ds.firm.values.tolist() == ["Nörd", "Süd"]


def test_optuna_keeps_its_trials_in_a_database(command):
    pytest.importorskip("optuna")
    code, printed = command(
        "-m",
        "scenario=academic",
        "scenario.cost.per_unit=interval(1,9)",
        "objective.measure=price",
        "objective.at.commodity=commodity2",
        "hydra/sweeper=optuna",
        "hydra.sweeper.n_trials=2",
        "hydra.sweeper.storage=sqlite:///trials.db",
        "hydra.sweep.dir=search",
    )
    assert code == 0, printed
    with closing(sqlite3.connect("trials.db")) as database:
        states = database.execute("SELECT state FROM trials").fetchall()
    assert states == [("COMPLETE",), ("COMPLETE",)]
