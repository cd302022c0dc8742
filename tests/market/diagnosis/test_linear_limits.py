"""Limits whose verdict can be seen by eye, as dense and as sparse rows."""

import numpy as np
import pytest
from scipy import sparse

from evosim.market.diagnosis.linear_limits import Limits, least_breach

pytestmark = pytest.mark.parametrize("form", [np.array, sparse.csr_array])


def limits(form, use, limit, floor=0.0, capacity=np.inf):
    return Limits(
        form(np.array(use, float)), np.array(limit), *np.full((2, 2), [[floor], [capacity]])
    )


def test_a_point_is_found_away_from_the_floor(form):
    x = limits(form, [[-1, -2], [0, 1]], [-10.0, 1.0], capacity=9).feasible_point()
    assert x[0] + 2 * x[1] >= 10 - 1e-9
    assert 0 <= x[0] <= 9
    assert 0 <= x[1] <= 1


def test_rounding_breaks_no_limit(form):
    assert limits(form, [[3, 0]], [0.3], floor=0.1).can_hold()
    assert not limits(form, [[3, 0]], [0.3 - 1e-12], floor=0.1).can_hold()


def test_a_row_without_terms_fails_only_below_0(form):
    assert limits(form, [[0, 0]], [0.0]).can_hold()
    assert not limits(form, [[0, 0]], [-1.0]).can_hold()


def test_both_methods_blame_only_the_limits_that_clash(form):
    """x ≥ 5 and x + y ≤ 4 clash, and y ≤ 7 takes no part."""
    clashing = limits(form, [[-1, 0], [0, 1], [1, 1]], [-5.0, 7.0, 4.0]).irreducible(range(3))
    assert clashing.limit.tolist() == [-5, np.inf, 4]

    bounds = np.array([[5, 0, -np.inf], [np.inf, 7, 4]])  # of x, y and their sum
    at_fault = least_breach(form(np.array([[1.0, 1, -1]])), np.zeros(1), bounds)
    assert at_fault.tolist() == [[True, True, False], [False, False, True]]
