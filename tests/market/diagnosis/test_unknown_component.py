"""Diagnoses, a leader and calibration, faced with a component that they know nothing of."""

import os
import shutil
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import evosim
from evosim.market import catalogue
from evosim.market.diagnosis import scope
from evosim.scenario import notices
from tests.helpers import ROOT, duopoly

# Python reads a `sitecustomize` at start-up, before evosim lists its components.
FINDER = """
import sys
from importlib.machinery import PathFinder

class WithAgency(PathFinder):
    @classmethod
    def find_spec(cls, name, path=None, target=None):
        if name == "evosim.market.components":
            spec = PathFinder.find_spec(name, path)
            spec.submodule_search_locations.append({!r})
            return spec

sys.meta_path.insert(0, WithAgency)
"""
INELASTIC = {"elasticity": 0.5, "quantity": 100, "price": 10}
FLAG = ["solver.non_nash=flag"]


@pytest.fixture(scope="module")
def with_agency(tmp_path_factory):
    """Calls a function in a process that has the component in agency.py."""
    folder = tmp_path_factory.mktemp("agency")
    (folder / "components").mkdir()
    shutil.copy(Path(__file__).with_name("agency.py"), folder / "components")
    (folder / "sitecustomize.py").write_text(FINDER.format(str(folder / "components")))
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:

        def call(function, *arguments, **options):
            return pool.submit(function, *arguments, **options).result()

        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("PYTHONPATH", os.pathsep.join([str(folder), str(ROOT)]))
            patch.chdir(folder)
            call(int)  # starts it
        yield call


def test_the_known_components_exist():
    assert {component.name for component in catalogue.COMPONENTS} >= scope.KNOWN


def test_a_leader_is_refused_by_its_name(with_agency):
    with pytest.raises(evosim.ScenarioError, match="`leader` cannot be combined with `agency`"):
        with_agency(evosim.simulate, duopoly(leader="A", agency={"most": 5}))


def test_a_region_that_only_it_supplies_is_not_cut_off(with_agency):
    scenario = duopoly(
        regions=["home", "island"],
        location="home",
        links={"back": {"from": "island", "to": "home"}},
        demand={"elasticity": 2, "quantity": 100, "price": 10},
    )
    with pytest.raises(evosim.ScenarioError, match="nobody can bring"):
        evosim.simulate(scenario)
    ds = with_agency(evosim.simulate, scenario | {"agency": {"most": {"home": 0, "island": 25}}})
    assert_allclose(ds.price.sel(region="island"), 20)


def test_its_sales_stand_still_while_an_owner_tries_a_long_move(with_agency):
    """The agency sells 50 at a price of 10. So does A, whose marginal revenue is then 0."""
    cost = {"per_unit": 0, "scale": np.inf}
    scenario = {"firms": ["A"], "demand": INELASTIC, "cost": cost, "initial": 50, "capacity": 200}
    ds = with_agency(evosim.simulate, scenario | {"agency": {"most": 80, "cost": 10}}, FLAG)
    assert_allclose(ds.production, 50)
    assert ds.nash_gap.item() == 0


def test_a_long_move_that_its_subsidy_pays_for_is_found(with_agency):
    scenario = duopoly(
        demand=INELASTIC,
        cost={"per_unit": 1},
        initial=50,
        floor={"A": 0, "B": 50},
        capacity={"A": 2000, "B": 50},
    )
    as_a_tax = evosim.simulate(scenario | {"tax": {"per_unit": -1.5}}, FLAG)
    ds = with_agency(evosim.simulate, scenario | {"agency": {"subsidy": 1.5}}, FLAG)
    assert as_a_tax.nash_gap.item() > 500
    assert_allclose(ds.nash_gap, as_a_tax.nash_gap)


@pytest.mark.parametrize(
    ("agency", "floor", "named"),
    [
        ({"ceiling": 10}, 6, "floor of A in 1, floor of B in 1, .*agency.ceiling in 1"),
        ({"least": 5, "most": 4}, 0, "These limits clash: those of `agency`."),
    ],
)
def test_a_clash_names_it(with_agency, agency, floor, named):
    with pytest.raises(evosim.EquilibriumError, match=named):
        with_agency(evosim.simulate, duopoly(floor=floor, agency=agency))


def calibrated(**assumptions):
    return evosim.calibrate({"A": 40, "B": 60}, 10, 1.5, assumptions=assumptions).scenario


def warnings_of_a_sweep(added, **options):
    with notices.gathered() as warnings:
        swept = {"scenario.cost.per_change": [0]}
        evosim.sweep(calibrated() | added, swept, workers=1, **options)
    return " ".join(warnings)


def test_calibration_refuses_it(with_agency):
    refusal = r"agency\.most: cannot be combined with calibration"
    with pytest.raises(evosim.ScenarioError, match=refusal):
        with_agency(calibrated, agency={"most": 5})
    with pytest.raises(evosim.ScenarioError, match=refusal):
        with_agency(warnings_of_a_sweep, {"agency": {"most": 5}}, recalibrate=True)


def test_recalibrating_says_which_keys_it_leaves_out(in_process):
    said = warnings_of_a_sweep({"reserves": 30}, recalibrate=True)
    assert "fits the costs without reserves" in said


def loses_the_base_year(agency):
    from evosim.calibration.base_year import is_lost
    from evosim.scenario.configuration import configure
    from evosim.scenario.tables.library import Tables

    content = calibrated() | {"agency": agency}
    tables = Tables(None)
    return is_lost(configure(content, ()).resolve(tables).scenario, content["calibrated"], tables)


def test_the_base_year_is_solved_with_it(with_agency):
    assert with_agency(loses_the_base_year, {"most": 5})
    assert not with_agency(loses_the_base_year, {"most": 5, "cost": 20})
