"""The sparse solver's steps by kind, against a count of the calls that take them."""

from collections import Counter

import numpy as np
import pytest

import evosim
from evosim.market.model import Route
from evosim.market.small.solver import SmallSolver
from evosim.vi.sparse import linearised
from evosim.vi.sparse.interior import Interior
from evosim.vi.sparse.newton import Faces
from tests.generators import merit_orders, networks

KINDS = ("newton", "fallback", "interior", "pivot")


@pytest.fixture
def calls(monkeypatch):
    counted = Counter()

    def count(owner, name, kind):
        original = getattr(owner, name)

        def counting(*arguments):
            counted[kind] += 1
            return original(*arguments)

        monkeypatch.setattr(owner, name, counting)

    count(Faces, "newton_point", "newton")
    count(Interior, "_step", "interior")
    count(linearised, "on_tangent", "tangent")
    count(linearised, "for_correction", "refinement")
    monkeypatch.setattr(SmallSolver, "suits", lambda *_: False)
    return counted


def assert_counted(ds, calls):
    assert set(ds.solver_route.values) == {Route.GENERAL}
    assert (sum(ds[f"{kind}_steps"] for kind in KINDS) == ds.iterations).all()
    assert [ds[f"{kind}_steps"].sum() for kind in KINDS] == [calls[kind] for kind in KINDS]


def test_a_window_counts_its_steps_in_its_first_period(calls):
    ds = evosim.simulate("power", ["scenario.initial=[350,400,250,0,0]"])
    assert_counted(ds, calls)
    assert calls["newton"] and calls["interior"]
    assert ds.iterations[0] and not ds.iterations[1:24].any()


def test_the_search_for_the_default_initial_outputs_is_in_no_period(calls):
    ds = evosim.simulate("depletion")
    assert calls["newton"] and not ds.newton_steps.any()


def test_steps_on_tangents_count_under_their_own_kinds(calls):
    ds = evosim.simulate(merit_orders.market(9) | {"initial": 1})
    assert calls["tangent"]
    assert_counted(ds, calls)


def test_steps_of_a_refinement_count_under_their_own_kinds(calls):
    scenario = networks.awkward(8, "linear") | {"time": 1, "shifts": {}, "seed": None}
    x = evosim.simulate(scenario).production.values[0]
    tiny = x.max() * 10 ** np.random.default_rng(8).uniform(-14, -9, x.shape)
    scenario["initial"] = np.where(x == 0, tiny, x)
    scenario["cost"] |= {"per_increase": 50, "per_decrease": 50}
    calls.clear()
    ds = evosim.simulate(scenario)
    assert calls["refinement"]
    assert_counted(ds, calls)
