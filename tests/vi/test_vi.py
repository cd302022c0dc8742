"""`evosim.vi` on problems that are no markets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse

from evosim import vi

SPLITTING = ["forward_backward", "douglas_rachford", "projection_proximal"]
METHODS = [{"method": name} for name in ("line_search", "agraal", *SPLITTING)]
METHODS += [{"fallback": name} for name in SPLITTING]


def planted(seed):
    """A strongly monotone problem built around its solution, with a block of each term."""
    random = np.random.default_rng(seed)
    rows = np.array([[1.0, 1, 0], [2, 2, 0], [0, 1, -1]])
    blocks = [  # term, solution, a subgradient there
        (vi.WeightedL1([1, 2, 3], 1), [1, 4, -2], [0.5, 2, -3]),
        (vi.Box(0, [1, 2, np.inf]), [0, 2, 5], [-1, 3, 0]),
        (vi.EuclideanNorm(2), [3, 4], [1.2, 1.6]),
        (vi.EuclideanNorm(2), [0, 0], [1, -1]),
        (vi.PolyhedralL1(rows, [3, 6, 9], 1, [0, 0, 7]), [1, 2, 7], [1 + 2, 1 + 2, 0.3]),
    ]
    q = vi.SeparableSum((term, len(x)) for term, x, _ in blocks)
    solution, subgradient = (np.concatenate([block[k] for block in blocks]) for k in (1, 2))
    skew = random.normal(size=(13, 13)) / 5
    matrix = np.diag(random.uniform(1, 4, 13)) + skew - skew.T

    def f(x):
        return matrix @ (x - solution) + np.tanh(x - solution) - subgradient

    return f, lambda x: matrix + np.diag(np.cosh(x - solution) ** -2), q, solution


@pytest.mark.parametrize("metric", ["diagonal", "scalar", "norm", 5.0])
@pytest.mark.parametrize("options", METHODS, ids=str)
def test_every_method_finds_a_planted_solution(options, metric):
    f, jacobian, q, solution = planted(1)
    result = vi.solve(f, jacobian, q, np.full(13, 9), metric=metric, **options)
    assert result.status is vi.Status.CONVERGED and len(result.history) == result.iterations + 1
    assert_allclose(result.x, solution, atol=1e-8)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, sparse.coo_matrix])
@pytest.mark.parametrize("seed", range(4))
def test_local_newton_is_superlinear_with_any_jacobian(seed, form):
    f, jacobian, q, solution = planted(seed)
    result = vi.solve(f, lambda x: form(jacobian(x)), q, solution + 0.1, method="newton")
    assert result.iterations <= 4
    assert_allclose(result.x, solution, atol=1e-10)


@pytest.mark.parametrize("fallback", SPLITTING)
def test_the_fallback_rescues_a_singular_newton_system(fallback):
    problem = (
        lambda x: np.maximum(x, 0) ** 2 - 4,
        lambda x: 2 * np.maximum(x, 0),
        vi.Box(),
        [-3.0],
    )
    assert vi.solve(*problem, method="line_search", throw=False).status is vi.Status.STALLED
    assert_allclose(vi.solve(*problem, fallback=fallback).x, 2)


def test_nonnegative_least_squares_matches_scipy():
    random = np.random.default_rng(0)
    a, b = random.normal(size=(40, 15)), random.normal(size=40)
    result = vi.solve(lambda x: a.T @ (a @ x - b), a.T @ a, vi.Box(lower=0), np.ones(15))
    assert_allclose(result.x, optimize.nnls(a, b)[0], atol=1e-10)


def test_a_users_own_term():
    class Quadratic(vi.ConvexTerm):
        def prox(self, z, step):
            assert isinstance(step, float)
            return z / (1 + step)

        def subspace(self, point, subgradient):
            return np.eye(point.size), np.eye(point.size)

    result = vi.solve(lambda x: [1, 9] * x - 10, np.diag([1, 9]), Quadratic(), [0, 0])
    assert_allclose(result.x, [5, 1])
    assert result.iterations == 1


def test_failure_raises_unless_asked_not_to():
    no_solution = (lambda x: x * 0 - 1, np.zeros((1, 1)), vi.Box(lower=0), [0.0])
    with pytest.raises(vi.ConvergenceError, match="iteration limit") as caught:
        vi.solve(*no_solution, max_iterations=20)
    assert caught.value.result.iterations == 20 and not caught.value.result.converged
    empty = vi.PolyhedralL1([[1], [-1]], [0, -1])
    assert vi.solve(lambda x: x, [[1]], empty, [0], throw=False).status is vi.Status.NOT_FINITE
    stopped = vi.solve(*no_solution, callback=lambda x: x[0] >= 3, throw=False)
    assert stopped.status is vi.Status.STOPPED and stopped.iterations == 3


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: vi.solve(abs, [[1]], vi.Box(), [0], method="newtn"), "Did you mean 'newton'"),
        (lambda: vi.solve(abs, np.eye(3), vi.Box(), [1, 1]), "Jacobian has shape"),
        (lambda: vi.solve(sum, np.eye(2), vi.Box(), [1, 1]), "f returned shape"),
        (lambda: vi.solve(abs, np.eye(2), vi.SeparableSum([(vi.Box(), 1)]), [1, 1]), "cover 1"),
        (lambda: vi.solve(abs, [[1]], vi.Box(), [np.nan]), "finite"),
        (lambda: vi.WeightedL1(-1), "not convex"),
        (lambda: vi.Box(1, 0), "empty"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_data_beyond_osqps_range_give_no_prox(capfd):
    term = vi.PolyhedralL1(np.eye(2), [1, 1], 1, [1e40, 1])
    assert np.isnan(term.prox(np.ones(2), 1.0)).all() and not capfd.readouterr().out
