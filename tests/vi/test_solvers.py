"""The whole solver family on markets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import evosim
from evosim.market.compiled import workspace
from evosim.market.compiled.problem import MarketProblem
from evosim.market.options import SolverOptions
from evosim.scenario.source import built_in
from tests.generators.paper_markets import first_market, growing_market
from tests.judges import oracle, printed
from tests.judges.paper_model import periods, relative_error
from tests.vi import paper_methods


@pytest.mark.parametrize("metric", ["diagonal", "scalar", "norm", "2"])
@pytest.mark.parametrize("solver", built_in("solver"))
def test_every_solver_gives_the_same_trajectory(solver, metric):
    short = ["scenario.time=3"]
    ds = evosim.simulate("evolving", [*short, f"solver={solver}", f"solver.metric={metric}"])
    assert_allclose(ds.production, evosim.simulate("evolving", short).production, rtol=1e-8)
    assert ds.residual.max() <= 1e-10 and (ds.production[:, 0, 2] == 47.8).all()


@pytest.mark.parametrize("shape", [(12, 3), (4, 12)])
def test_the_method_as_printed_agrees(shape):
    ds = evosim.simulate(growing_market(*shape))
    assert (
        relative_error(printed.solve(periods(ds), ds.initial.values), ds.production.values) < 1e-6
    )


def test_the_papers_five_firm_run_takes_about_six_iterations():
    result = paper_methods.solve(
        "academic", 45, method="newton", metric="norm", **paper_methods.PAPERS_RULE
    )
    assert result.converged and 4 <= result.iterations <= 7


def test_the_papers_hybrid_survives_a_prox_with_negative_totals():
    assert paper_methods.solve(
        growing_market(25, 40, seed=28), 5, **paper_methods.METHODS["hybrid"]
    ).converged


def test_gmres_takes_the_direct_solves_step(monkeypatch):
    market, found = first_market(growing_market(4, 100, floor=0)), []
    for fewest in (100, 101):
        monkeypatch.setattr(workspace, "FEWEST_FOR_KRYLOV", fewest)
        problem = MarketProblem(market.use.shape, SolverOptions())
        problem.begin(market, np.zeros(market.limit.shape))
        found.append(problem.newton_point(problem.approximate(market.previous / 5)))
        assert problem.work.pivots[-1] == (fewest > 100)  # whether the matrix was factored
    assert_allclose(*found, atol=1e-6)


def test_a_firm_at_rest_still_notices_a_tighter_limit():
    cut = "scenario.shifts.cut={target: constraints.total.limit, start: 3, times: 0.5}"
    ds = evosim.simulate("academic", ["scenario.time=4", "scenario.cost.per_change=50", cut])
    assert ds.iterations[1] == 0 and ds.iterations[2] > 0 and oracle.largest_gain(ds) < 1e-9
