"""The driver counts its steps by kind."""

import numpy as np
import pytest

from evosim import vi
from evosim.vi.general import interior_path, proximal
from evosim.vi.options import SPLITTING_STEPS
from evosim.vi.steps import Steps
from tests.generators.inequalities import COLLECTION


def cubic(**options):
    problem = (lambda x: x**3 + x - 2, lambda x: 3 * x**2 + 1, vi.Box(0), [3.0])
    return vi.solve(*problem, throw=False, **options)


@pytest.mark.parametrize("limit", [0, 2, 500])
@pytest.mark.parametrize("method", ["hybrid", "newton", "line_search", "agraal", *SPLITTING_STEPS])
def test_a_method_with_one_kind_of_step_counts_only_that(method, limit):
    result = cubic(method=method, max_iterations=limit)
    kind = "newton" if method in ("hybrid", "newton", "line_search") else "fallback"
    assert result.iterations >= min(limit, 3)
    assert result.steps == Steps(**{kind: result.iterations})


def test_the_hybrid_counts_its_fallback_apart():
    # f is flat below 0. Forward-backward steps of 1 lead from -1.5 to 0.5, and Newton steps on.
    problem = (lambda x: np.maximum(x, 0) - 4, lambda x: 1.0 * (x > 0), vi.Box(), [-1.5])
    result = vi.solve(*problem, fallback="forward_backward", metric=4.0)
    assert result.steps == Steps(newton=1, fallback=2)


def counting(monkeypatch, module):
    """A list that gains each point of that module's paths."""
    seen = []
    points = module.points

    def recorded(problem, start):
        for x in points(problem, start):
            seen.append(x)
            yield x

    monkeypatch.setattr(module, "points", recorded)
    return seen


def test_interior_steps_are_counted_apart_from_the_newton_steps_that_finish_them(monkeypatch):
    path = counting(monkeypatch, interior_path)
    result = COLLECTION["Transport"]().solve()
    assert result.steps.interior == len(path) > 0
    assert result.steps.newton > 0
    assert result.steps.total == result.iterations


def test_each_perturbed_problem_counts_as_one_fallback_step(monkeypatch):
    class OwnBox(vi.Box):
        """A user's term, which interior steps do not take."""

    case = COLLECTION["Billups"]()
    problem = (case.f, case.jacobian, OwnBox(0), case.start)
    path = counting(monkeypatch, proximal)
    path_has_begun = []  # for each iterate
    result = vi.solve(*problem, callback=lambda x: path_has_begun.append(bool(path)))
    hybrid_stage = vi.solve(*problem, max_iterations=path_has_begun.index(True) - 1, throw=False)
    assert result.steps.fallback - hybrid_stage.steps.fallback == len(path) > 0
    assert result.steps.interior == 0
    assert result.steps.total == result.iterations
