"""The shortcut reports every step that it takes, as a pivoting step."""

import numpy as np

import evosim
from evosim import jit
from evosim.market.model import Route
from evosim.market.small import path
from evosim.market.small.solver import SmallSolver
from evosim.vi.steps import Steps


def test_each_period_stores_the_steps_taken(monkeypatch):
    ds = evosim.simulate("emissions")
    assert (ds.solver_route == Route.SHORTCUT).all()
    assert (ds.pivot_steps == ds.iterations).all()
    assert not (ds.newton_steps + ds.fallback_steps + ds.interior_steps).any()

    taken = []  # by each search
    begin = path._begin
    advance = path._advance

    def counted(*step):
        taken[-1] += 1
        advance(*step)

    def restarted(tables):
        taken.append(0)
        begin(tables)

    monkeypatch.setattr(jit.Compiled, "interpreting", True)
    monkeypatch.setattr(path, "_begin", restarted)
    monkeypatch.setattr(path, "_advance", counted)
    with np.errstate(all="ignore"):
        evosim.simulate("emissions")
    # The first search is for the outputs before the first period.
    assert sum(taken) > 0 and ds.pivot_steps.values.tolist() == taken[1:]


def test_the_solver_tells_the_steps_of_its_latest_search(monkeypatch):
    solvers = []
    load = SmallSolver.load

    def remembered(solver, *period):
        solvers.append(solver)
        load(solver, *period)

    monkeypatch.setattr(SmallSolver, "load", remembered)
    evosim.simulate("emissions")
    solver = solvers[-1]
    solver.production[:] *= 0.5
    steps = solver.settle()
    assert steps > 0 and solver.steps == Steps(pivot=steps)
    assert solver.settle() == 0 and solver.steps == Steps()

    solver.production[:] *= 0.5
    assert solver.settle() > 0
    solver.hold(np.array([0]), np.full_like(solver.production[:1], 1e9))  # far beyond the cap
    assert solver.settle() is None and solver.steps == Steps()
