"""The shortcut for small markets, against the general solver and the independent judges."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import evosim
from evosim.market.small import solver as small
from evosim.market.solver import PeriodSolver
from tests.generators import structures
from tests.judges.runs import judge
from tests.market.small.both_ways import FAMILIES, pairs

LINE = {"firms": 2, "demand": {"intercept": 100, "slope": 1}, "cost": {"per_unit": 10}}
CURVE = {"price": [120, 160], "quantity": [20, 10], "elasticity": 2}


@pytest.fixture
def no_general_solver(monkeypatch):
    monkeypatch.delattr(PeriodSolver, "general")


@pytest.mark.parametrize("family", FAMILIES)
def test_what_it_accepts_is_the_general_solvers_answer(family):
    every = [pair for seed in range(25) for pair in pairs(FAMILIES[family](seed))]
    taken = [pair for pair in every if pair.quick]
    assert 0.6 * len(every) < len(taken) < len(every)
    assert max(pair.difference() for pair in taken) < 1e-7


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(30, 34))
def test_the_judges_agree(family, seed):
    verdict = judge(FAMILIES[family](seed))
    assert not verdict.objection and (verdict.proof or not verdict.stop)


@pytest.mark.parametrize(
    "changes",
    [
        {"conduct": 0},
        {"owner": "Trust"},
        {"shared": {name: {"use": 1, "limit": 30} for name in ("one", "other")}},
        {"firms": 1, "conduct": 0.2, "capacity": 50, "cost": {"per_unit": 0}}
        | {"demand": {"elasticity": 0.2, "quantity": 20}},
    ],
    ids=["price takers tie", "plants tie", "caps repeat", "any output will do"],
)
def test_it_declines_what_is_not_unique(changes):
    offered = pairs(LINE | changes)
    assert offered and all(pair.general and not pair.quick for pair in offered)


@pytest.mark.parametrize(("use", "rent"), [(1, 0), (-1, 7.5)])
def test_a_limit_and_a_capacity_that_bind_together(use, rent, no_general_solver):
    """A stays at 20 and B at 37.5. A would earn 12.5 on one more unit, less 5 for the change."""
    scenario = LINE | {"firms": ["A", "B"], "initial": [20, 37.5], "capacity": {"A": 20}}
    scenario |= {"cost": {"per_unit": 10, "per_change": 5}}
    ds = evosim.simulate(scenario | {"shared": {"rule": {"use": {"A": use}, "limit": 20 * use}}})
    assert_allclose(ds.capacity_shadow_price.squeeze(), [rent, 0])
    assert ds.shared_price.item() == 0


@pytest.mark.parametrize(
    ("route", "demand"),
    [("plain", CURVE), ("shortcut", LINE["demand"]), ("general", LINE["demand"])],
    indirect=["route"],
)
@pytest.mark.parametrize(("moved", "rent"), [(0, 5), (1e-9, 5), (1e-3, 15)])
def test_a_move_as_small_as_the_solvers_error_is_no_move(demand, moved, rent):
    """A swap earns 50 - 35, less 5 for each change, unless it undoes a real rise in the second."""
    scenario = {"firms": 1, "commodities": 2, "initial": [[20, 10 - moved]]}
    scenario |= {"capacity": [[20, np.inf]], "constraints": {"mill": {"use": 1, "limit": 30}}}
    scenario["cost"] = {"per_unit": [[10, 45]], "per_change": 5}
    scenario["demand"] = demand  # either way marginal revenue is 60 and 80
    assert_allclose(evosim.simulate(scenario).capacity_shadow_price.squeeze(), [rent, 0])


@pytest.mark.parametrize(("family", "seed"), [("market structure", 58), ("merit orders", 522)])
def test_both_find_the_least_prices_after_an_inexact_period(family, seed):
    assert max(pair.difference() for pair in pairs(FAMILIES[family](seed)) if pair.quick) < 1e-7


def test_a_cap_that_has_become_minute_is_met_to_its_last_digits(no_general_solver):
    ds = evosim.simulate("emissions", ["scenario.time.stop=7000"]).isel(time=slice(2, None))
    assert ds.shared_limit[-1] < 1e-100
    assert_allclose(ds.shared_usage, ds.shared_limit, rtol=1e-13)
    assert ds.isel(time=[0, 500, -1]).evosim.check().ok.all()


@pytest.mark.parametrize("leader", ["null", "Alder"])
def test_the_merger_is_the_same_either_way(leader, monkeypatch):
    changes = [f"scenario.leader={leader}", "scenario.time.stop=2034"]
    with monkeypatch.context() as patch:
        patch.delattr(PeriodSolver, "general")
        quick = evosim.simulate("merger", changes)
    monkeypatch.setattr(small, "MOST_UNKNOWNS", 0)
    assert_allclose(quick.production, evosim.simulate("merger", changes).production, rtol=1e-6)


def test_a_leader_whose_followers_tie_is_left_to_the_general_solver():
    """Two price takers fill the market at a cost of 40, which the leader then takes as given."""
    scenario = LINE | {"firms": 3, "leader": "firm1", "conduct": [1, 0, 0]}
    ds = evosim.simulate(
        scenario | {"cost": {"per_unit": [10, 40, 40], "scale": [1, np.inf, np.inf]}}
    )
    assert_allclose([ds.production[0, 0, 0], ds.price[0, 0]], [30, 40], rtol=1e-6)


def test_the_interpreter_gives_the_same_bits_and_needs_no_sparse_solver():
    program = (
        "import sys, evosim\n"
        "runs = evosim.simulate('emissions'), evosim.simulate('merger', ['scenario.conduct=.9'])\n"
        "assert not {'scipy.optimize', 'evosim.vi.sparse.newton'} & set(sys.modules)\n"
        "print([ds[name].values.tobytes().hex() for ds in runs for name in ds.data_vars "
        "if ds[name].dtype == float])"
    )
    compiled, interpreted = (
        subprocess.check_output(
            [sys.executable, "-c", program], env=os.environ | {"NUMBA_DISABLE_JIT": off}
        )
        for off in "01"
    )
    assert compiled == interpreted and len(compiled) > 1000


@pytest.mark.parametrize("seed", range(3))
def test_a_leaders_profit_is_the_same_either_way(seed, monkeypatch):
    scenario = structures.market("leader", seed, most_firms=5, most_commodities=2) | {"time": 3}
    quick = evosim.simulate(scenario)
    monkeypatch.setattr(small, "MOST_UNKNOWNS", 0)
    assert_allclose(quick.profit, evosim.simulate(scenario).profit, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("route", ["shortcut", "general"], indirect=True)
@pytest.mark.parametrize("initial", ["equilibrium", [[2e-11, 12, 4]]])
def test_a_speck_of_output_pins_no_price(initial):
    """The firm's own limit covers all that the cap does, so more of the cap earns nothing."""
    scenario = {"firms": 1, "commodities": 3, "demand": {"intercept": [22, 54, 38], "slope": 1}}
    scenario["cost"] = {"per_unit": [[7, 2, 1]], "per_change": 3, "scale": 5}
    scenario["constraints"] = {"mill": {"use": 1, "limit": 16}}
    scenario["shared"] = {"cap": {"use": [[0, 1, 1]], "limit": 16}}
    assert evosim.simulate(scenario | {"initial": initial}).shared_price.item() == 0
