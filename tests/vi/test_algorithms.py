"""Each of the paper's steps, against its formula. Solving a problem shows too little of them:
a wrong step length, or a wrong splitting step, usually converges as well."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from evosim import vi
from evosim.vi import newton
from evosim.vi.problem import Approximation

GAMMA = 4.0  # more than the norm of MATRIX, so no splitting step has to raise it
MATRIX = np.array([[2.0, 1, 0], [-1, 1, 0.5], [0, -0.5, 3]])
OFFSET = np.array([-6.0, 2, 1])
WEIGHTS = np.array([1.0, 5, 0.5])
START = np.array([1.0, 0.5, -2])


def f(x):
    return MATRIX @ x + OFFSET


def prox(x, force, gamma=GAMMA):
    z = x - force / gamma
    return np.sign(z) * np.maximum(np.abs(z) - WEIGHTS / gamma, 0)


def run(method, steps=1, term=vi.WeightedL1):
    """The iterates from START, and the result."""
    seen = []
    options = {"method": method, "metric": GAMMA, "max_iterations": steps, "throw": False}
    result = vi.solve(f, MATRIX, term(WEIGHTS), START, callback=seen.append, **options)
    return seen, result


class OwnL1(vi.WeightedL1):
    """A user's term, for which the solver forms Y and X."""


def test_the_approximation_step_meets_equation_10():
    point = run("forward_backward")[0][1]  # which is x + u
    subgradient = -GAMMA * (point - START) - f(START)
    assert np.sign(point).tolist() == [1, 0, -1]
    assert_allclose(subgradient[[0, 2]], [WEIGHTS[0], -WEIGHTS[2]])
    assert abs(subgradient[1]) < WEIGHTS[1]


def test_the_residual_is_equation_20():
    u = prox(START, f(START)) - START
    assert_allclose(run("newton")[1].history[0], math.sqrt(1 + GAMMA**2) * np.linalg.norm(u))


@pytest.mark.parametrize("term", [vi.WeightedL1, OwnL1])
def test_the_newton_step_solves_equation_19(term):
    u = prox(START, f(START)) - START
    tangent = np.diag([1.0, 0, 1])
    normal = np.eye(3) - tangent
    move = run("newton", term=term)[0][1] - START
    assert_allclose((tangent @ MATRIX + normal) @ move, (GAMMA * tangent + normal) @ u)


def test_the_subspace_of_a_polyhedron_is_that_of_theorem_7_1():
    rows = [[1, 1, 1, 0], [2, 2, 2, 0], [0, 0, 0, 1]]  # the first two bind, and are one
    term = vi.PolyhedralL1(rows, [6, 12, 9], weights=[1, 1, 1, 0], center=[1, 0, 0, 4])
    tangent, normal = term.subspace(np.array([1.0, 2, 3, 4]), np.zeros(4))
    basis = np.array([[0, 1, -1, 0] / np.sqrt(2), [0, 0, 0, 1]])  # a weight of 0 makes no kink
    assert_allclose(tangent, basis.T @ basis, atol=1e-14)
    assert_allclose(normal, np.eye(4) - basis.T @ basis, atol=1e-14)


def test_the_subspace_of_the_norm_is_that_of_equation_5():
    x = np.array([3.0, -4])
    tangent, normal = vi.EuclideanNorm().subspace(x, x / 5)
    expected = 5 / 6 * (np.eye(2) + np.outer(x, x) / 5**3)
    assert_allclose(tangent, expected)
    assert_allclose(normal, np.eye(2) - expected)


def test_the_forward_backward_step():
    assert_allclose(run("forward_backward")[0][1], prox(START, f(START)))


def test_the_douglas_rachford_step():
    x = run("douglas_rachford")[0][1]
    assert_allclose(x + f(x) / GAMMA, prox(START, f(START)) + f(START) / GAMMA)


def test_the_projection_proximal_step():
    point = prox(START, f(START))
    v = -GAMMA * (point - START) + f(point) - f(START)
    projection = START - v @ (START - point) / (v @ v) * v
    assert_allclose(run("projection_proximal")[0][1], projection)


def test_the_golden_ratio_steps():
    xs = run("agraal", steps=6)[0]
    phi = 1.5
    length = 1 / GAMMA
    theta = 1.0
    average = xs[0]
    for before, x, after in zip(xs[:5], xs[1:6], xs[2:], strict=True):
        flatness = np.sum((x - before) ** 2) / np.sum((f(x) - f(before)) ** 2)
        following = min((1 / phi + 1 / phi**2) * length, phi * theta / (4 * length) * flatness)
        average = ((phi - 1) * x + average) / phi
        assert_allclose(after, prox(average, f(x), 1 / following))
        theta = phi * following / length
        length = following


def iterate_with(merit, x=0.0):
    x = np.array([x])
    return Approximation(x, x, np.ones(1), x, merit, merit)


class Flat:
    """A problem whose every trial has this `merit`, or from `longest` down if that is set.

    A trial's x is its length, so a step shows the length that it chose.
    """

    merit = 1.0
    longest = 1.0
    singular = False

    def newton_point(self, at):
        return None if self.singular else np.ones(1)

    def trial(self, at, target, length):
        return iterate_with(self.merit if length <= self.longest else math.inf, length)

    def adopt(self, trial):
        return trial


def test_the_line_search_accepts_a_rise_in_the_residual():
    result = vi.solve(
        np.arctan, lambda x: 1 / (1 + x**2), vi.Box(), [3.0], method="line_search", metric=1.0
    )
    half_step = 3 - 0.5 * 10 * math.atan(3)
    assert result.history[1] > result.history[0]
    assert_allclose(result.history[1], math.sqrt(2) * abs(math.atan(half_step)))


@pytest.mark.parametrize("k", [1, 2, 7])
@pytest.mark.parametrize("length", [1, 1 / 2, 1 / 16])
def test_the_line_search_takes_the_first_length_that_meets_equation_21(k, length):
    bound = 3 * (1 + 0.1 / k - 0.1 * length)
    for merit, expected in ((bound - 1e-9, length), (bound + 1e-9, length / 2)):
        problem = Flat()
        search = newton.LineSearch(problem)
        for _ in range(k - 1):
            search(iterate_with(3.0))
        problem.merit = merit
        assert search(iterate_with(3.0)).x == expected


FALLEN_BACK = -1.0


def hybrid_on(problem, **options):
    return newton.Hybrid(problem, lambda at: iterate_with(at.merit, FALLEN_BACK), **options)


@pytest.mark.parametrize("current", [0.1, 50.0])
def test_the_hybrid_must_beat_its_last_newton_step_and_not_the_current_point(current):
    for merit, expected in ((0.9 - 1e-9, 1), (0.9 + 1e-9, 1 / 2), (1.0, FALLEN_BACK)):
        problem = Flat()
        hybrid = hybrid_on(problem)
        assert hybrid(iterate_with(3.0)).merit == 1
        problem.merit = merit
        assert hybrid(iterate_with(current)).x == expected


def test_the_hybrid_allows_shorter_steps_as_more_are_accepted():
    problem = Flat()
    hybrid = hybrid_on(problem)
    lengths = []
    for longest in (2**-10, 2**-10, 2**-9, 2**-11, 2**-10, 2**-11):  # 2⁻¹⁰ is just below 0.001
        problem.longest = longest
        problem.merit /= 2
        lengths.append(hybrid(iterate_with(3.0)).x[0])
    assert lengths == [FALLEN_BACK, FALLEN_BACK, 2**-9, FALLEN_BACK, 2**-10, 2**-11]


def test_the_hybrid_falls_back_where_there_is_no_newton_direction():
    problem = Flat()
    problem.singular = True
    assert hybrid_on(problem)(iterate_with(3.0)).x == FALLEN_BACK


def test_a_demanding_hybrid_refuses_short_and_backward_steps():
    problem = Flat()
    hybrid = hybrid_on(problem, demanding=True)
    problem.longest = 1 / 8
    assert hybrid(iterate_with(3.0)).x == FALLEN_BACK
    problem.longest = 1 / 4
    assert hybrid(iterate_with(3.0)).x == 1 / 4
    problem.merit = 0.5
    assert hybrid(iterate_with(0.4)).x == FALLEN_BACK
