"""The steps that the kernels report, against a count of the calls that take them."""

import numpy as np

import evosim
from evosim import jit
from evosim.market.compiled import iteration
from evosim.market.compiled.descent import PotentialDescent
from evosim.market.compiled.problem import MarketProblem
from evosim.market.model import Route
from evosim.vi import splitting

# From so far off, full Newton steps gain at first and then fail.
HARD = {
    "firms": 3,
    "demand": {"elasticity": 0.35, "quantity": 100, "price": 50},
    "cost": {"per_unit": [[1], [8], [20]], "scale": 5, "per_change": 1},
    "initial": [[9000], [9000], [1]],
}


def calls_to(owner, name, monkeypatch):
    """A list that gains the result of each call."""
    results = []
    original = getattr(owner, name)

    def recorded(*arguments):
        results.append(original(*arguments))
        return results[-1]

    monkeypatch.setattr(owner, name, recorded)
    return results


def newton_and_fallback(ds):
    assert (ds.solver_route == Route.KERNELS).all()
    assert (ds.newton_steps + ds.fallback_steps == ds.iterations).all()
    assert not ds.interior_steps.any() and not ds.pivot_steps.any()
    return int(ds.newton_steps.sum()), int(ds.fallback_steps.sum())


def test_compiled_full_steps_are_newton_steps(monkeypatch):
    compiled = evosim.simulate("academic")
    monkeypatch.setattr(jit.Compiled, "interpreting", True)
    solved = calls_to(iteration, "newton_step", monkeypatch)
    with np.errstate(all="ignore"):
        evosim.simulate("academic")
    assert solved and newton_and_fallback(compiled) == (len(solved), 0)


def test_newton_steps_through_the_driver(monkeypatch):
    solved = calls_to(MarketProblem, "newton_point", monkeypatch)
    ds = evosim.simulate("evolving", ["solver=line_search"])
    assert solved and newton_and_fallback(ds) == (len(solved), 0)


def test_a_splitting_method_takes_no_newton_step(monkeypatch):
    taken = calls_to(splitting.DouglasRachford, "__call__", monkeypatch)
    ds = evosim.simulate("academic", ["solver=douglas_rachford"])
    assert taken and newton_and_fallback(ds) == (0, len(taken))


def test_a_period_that_the_driver_finishes_counts_both_parts(monkeypatch):
    full_steps = calls_to(MarketProblem, "take_full_steps", monkeypatch)
    tried = calls_to(MarketProblem, "newton_point", monkeypatch)
    descents = calls_to(PotentialDescent, "__call__", monkeypatch)
    ds = evosim.simulate(HARD)
    accepted = len(tried) - len(descents)
    assert sum(full_steps) > 0 and accepted > 0 and descents
    assert newton_and_fallback(ds) == (sum(full_steps) + accepted, len(descents))
