"""The whole solver family on markets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import evosim
from evosim.market import formulas
from evosim.market.compiled import workspace
from evosim.market.compiled.problem import MarketProblem
from evosim.market.options import SolverOptions
from evosim.scenario.source import built_in
from evosim.vi.sparse.newton import Faces
from evosim.vi.sparse.normal_equations import NormalEquations
from evosim.vi.sparse.problem import Separable
from evosim.vi.sparse.rows import Rows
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


def test_the_formulas_are_equations_25_to_27():
    market = first_market("academic")
    x = np.linspace(20, 80, 15).reshape(5, 3)
    total = x.sum(axis=0)
    b = np.array([[9], [7], [3], [4], [2]])
    delta = np.array([[1.2], [1.1], [1.0], [0.9], [0.8]])
    gamma = np.array([1.0, 0.9, 0.8])
    beta = np.array([[0.5, 0.5, 20], [1] * 3, [2] * 3, [0] * 3, [0] * 3])
    a = np.array([[47.8], [51.1], [51.3], [48.5], [43.5]])

    cost = formulas.production_cost(x, market.per_unit, market.scale, market.cost_elasticity)
    assert_allclose(cost, b * x + delta / (delta + 1) * 5 ** (-1 / delta) * x ** (1 + 1 / delta))
    price = formulas.inverse_demand(market, total)[0]
    assert_allclose(price, 5000 ** (1 / gamma) * total ** (-1 / gamma))
    assert_allclose(formulas.cost_of_change(market, x), beta * np.abs(x - a))


def test_the_kernels_residual_is_equation_20():
    market = first_market("academic")
    problem = MarketProblem(market.use.shape, SolverOptions(metric=2.0, stopping="relative"))
    problem.begin(market, np.zeros(market.limit.shape))
    at = problem.approximate(np.full((5, 3), 45.0))
    assert_allclose([at.merit, at.residual], np.sqrt(1 + 2.0**2) * np.linalg.norm(at.point - at.x))


class Quadratic:
    """f for the sparse solver. Its usual force is large, so that G is not the slope."""

    slope = np.array([1.0, 2, 3, 4])

    def __call__(self, z):
        return self.slope * z - [9, 4, -20, 12]

    def slopes(self, z, push):
        return self.slope, None

    def scales(self, z):
        return np.ones(4), np.full(4, 5.0)


def test_the_sparse_steps_are_the_papers():
    row = np.array([1.0, 2, 1, -1])
    z = np.array([2.0, 1.2, 0.5, 3])
    price = 0.5
    weights = np.array([1.0, 6, 0, 0])
    # The bounds 0 and 10, a kink at 1, and the weights above and below it.
    term = np.array([np.zeros(4), np.full(4, 10), np.ones(4), weights, weights])
    f = Quadratic()
    problem = Separable(f, Rows.of(sparse.csr_array([row]), np.array([4.0])), term)
    faces = Faces(problem, NormalEquations(), problem.scale(z), None)
    at = faces.approximate(np.append(z, price))

    shifted = z - (f(z) + price * row) / 5
    point = np.clip(np.clip(1, shifted - weights / 5, shifted + weights / 5), 0, 10)
    assert_allclose(at.point, point)
    assert point[1:3].tolist() == [1, 0]

    # The row's price is one more free variable, whose f is b - Az.
    jacobian = np.block([[np.diag(f.slope), row[:, None]], [-row, 0]])
    u = np.append(point - z, (row @ z - 4) / 5)
    tangent = np.diag([1.0, 0, 0, 1, 1])
    normal = np.eye(5) - tangent
    dx = np.linalg.solve(tangent @ jacobian + normal, (5 * tangent + normal) @ u)
    assert_allclose(faces.newton_point(at), at.x + dx, rtol=1e-8, atol=1e-12)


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
