"""`vi.solve` on hard problems, what it certifies, and its differences, rows and `rtol`."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from evosim import vi
from tests.generators.inequalities import COLLECTION, FREIGHT, lasso, traffic


class OwnBox(vi.Box):
    """A user's term, of which the solver knows only the prox and the subspace."""


@pytest.mark.parametrize("units", [(1, 1), (1e-3, 1e5), (1e6, 1e6)], ids=str)
@pytest.mark.parametrize(
    "name", ["Kojima-Shindo", "Josephy", "Billups", "Watson", "Fathi 16", "Obstacle 30 × 30"]
)
def test_standard_problems_in_any_units(name, units):
    case = COLLECTION[name]()
    result = case.in_units(*units).solve()
    assert case.residual(replace(result, x=result.x / units[0])) < 1e-9


def test_published_answers():
    activity, *prices = COLLECTION["Mathiesen"]().solve().x
    assert_allclose([activity, *prices / prices[1]], [0.5, 3, 1, 2])
    assert_allclose(FREIGHT @ COLLECTION["Transport"]().solve().x[:6], 153.675)
    assert_allclose(COLLECTION["Murty 128"]().solve().x, np.eye(128)[-1], atol=1e-10)


def test_both_forms_of_traffic_give_the_same_travel_times():
    paths, links = traffic(4, paths=True), traffic(4, paths=False)
    by_path, by_link = paths.solve(), links.solve()
    assert max(paths.residual(by_path), links.residual(by_link)) < 1e-9
    potentials = by_link.multipliers.reshape(3, 16)
    assert_allclose(potentials[range(3), [0, 1, 4]] - potentials[:, -1], by_path.multipliers)


@pytest.mark.parametrize("shape", [(2, 3), (5, 10), (20, 60)], ids=str)
def test_lasso_with_more_columns_than_rows(shape):
    for seed in range(8):
        case = lasso(*shape, seed)
        assert case.residual(case.solve()) <= 1e-10


def test_a_singular_problem_with_terms_that_interior_steps_do_not_take():
    case = lasso(6, 18)
    x = vi.solve(
        case.f, case.jacobian, vi.SeparableSum([(vi.EuclideanNorm(), 3)] * 6), case.start
    ).x
    z = (x - case.f(x)).reshape(6, 3)
    shrunk = z * np.maximum(1 - 1 / np.linalg.norm(z, axis=1, keepdims=True), 0)
    assert_allclose(x, shrunk.ravel(), atol=1e-10)


@pytest.mark.parametrize("q", [vi.Box(0), OwnBox(0), vi.WeightedL1(2), vi.EuclideanNorm(2)])
@pytest.mark.parametrize(("start", "metric"), [(1e17, "diagonal"), (1e17, 1.0), (5.0, 1e30)])
def test_neither_a_huge_x_nor_a_huge_metric_passes_for_a_solution(q, start, metric):
    problem = (np.ones_like, [[0]], q, [start])
    assert vi.solve(*problem, metric=metric).x == 0
    stuck = vi.solve(*problem, metric=metric, max_iterations=0, throw=False)
    assert not stuck.converged or stuck.x == 0


def test_rounding_does_not_excuse_a_point_that_ran_away():
    matrix = np.array([[1.0, -1], [-1, 1]])
    problem = (lambda x: matrix @ x + 1, matrix, vi.Box(), [1e17, 1e17])  # no solution
    assert not vi.solve(*problem, max_iterations=30, throw=False).converged


def test_f_must_be_finite_at_the_answer():
    problem = (lambda x: np.where(x > 0, 1.0, -np.inf), [[0]], vi.Box(0), [1e-12])
    assert not vi.solve(*problem, max_iterations=30, throw=False).converged


@pytest.mark.parametrize("jacobian", [lambda x: np.diag(0.5 / np.sqrt(x)), None])
@pytest.mark.parametrize("start", [0, -4])
def test_an_infinite_slope_or_a_start_outside_the_domain(jacobian, start):
    assert_allclose(vi.solve(lambda x: np.sqrt(x) - 1, jacobian, vi.Box(0), [start]).x, 1)


def test_differences_stay_inside_the_bounds():
    lower, upper = np.array([0, 0, 0, 2]), np.array([1, 1, 1e-9, 2])

    def f(x):
        assert np.all((lower <= x) & (x <= upper))
        return x**3 + 0.1 * x[::-1] - [0.325, 5, -1, 0]

    assert_allclose(vi.solve(f, None, vi.Box(lower, upper), [1, 0, 7, 0]).x, [0.5, 1, 0, 2])


@pytest.mark.parametrize("form", [np.array, sparse.coo_matrix])
@pytest.mark.parametrize("jacobian", [np.eye(3), None])
def test_projection_onto_a_simplex_whose_row_is_repeated(form, jacobian):
    rows, seen = np.array([[1, 1, 1], [2, 2, 2]]), []
    problem = (lambda x: x - [1, 0.6, -1], jacobian, vi.Box(0), np.zeros(3))
    result = vi.solve(*problem, equalities=(form(rows), [1, 2]), callback=seen.append)
    assert_allclose(result.x, [0.7, 0.3, 0], atol=1e-10)
    assert_allclose(result.multipliers @ rows, 0.3)
    assert {x.shape for x in seen} == {(3,)}
    impossible = vi.solve(*problem, equalities=(rows, [1, 3]), max_iterations=40, throw=False)
    assert not impossible.converged


def test_rtol():
    def solve(**options):
        return vi.solve(lambda x: 1e12 * (x * x - 2), None, vi.Box(0), [9.0], **options)

    exact, rough = solve(), solve(rtol=1e-3)
    assert exact.residual == abs(1e12 * (exact.x[0] ** 2 - 2)) < 1e-3
    assert exact.residual < rough.residual <= 1e-3 * 2e12 and rough.iterations < exact.iterations
    assert not solve(rtol=0, max_iterations=30, throw=False).converged


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rtol": -1}, "rtol"),
        ({"equalities": np.eye(2)}, "a pair"),
        ({"equalities": ([[1, 1, 1]], [1])}, "x has size 2"),
        ({"equalities": ([[1, 1]], [np.nan])}, "finite"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(ValueError, match=words):
        vi.solve(abs, None, vi.Box(), [1, 1], **options)


def test_an_easy_problem_does_not_load_numba():
    program = (
        "import sys; from evosim import vi; vi.solve(lambda x: x - 1, None, vi.Box(0), [0]);"
        "sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
