"""The compiled steps against the paper's own matrices and against OSQP."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import evosim
from evosim import vi
from evosim.market import formulas
from evosim.market.compiled import problem as market_problem
from evosim.market.compiled.problem import MarketProblem
from evosim.market.compiled.workspace import BINDING, FAILED, FLAGGED
from evosim.market.options import SolverOptions
from tests.generators import families
from tests.generators.paper_markets import first_market
from tests.helpers import steel


def approximated(family, seed, **options):
    scenario = families.market(family, seed, most_firms=6, most_commodities=6)
    market = first_market(scenario | {"initial": 12.0})
    problem = MarketProblem(market.use.shape, SolverOptions(**options))
    problem.begin(market, np.zeros(market.limit.shape))
    x = np.random.default_rng(seed).uniform(1, 20, market.floor.shape)
    return market, problem, problem.approximate(x)


def firm_terms(market):
    eye = np.eye(market.floor.shape[1])
    return vi.SeparableSum(
        (
            vi.PolyhedralL1(
                np.vstack([market.use[i], eye, -eye]),
                np.concatenate([market.limit[i], market.capacity[i], -market.floor[i]]),
                market.per_increase[i],
                market.previous[i],
            ),
            len(eye),
        )
        for i in range(len(market.floor))
    )


def dense_jacobian(diagonal, coupling):
    firms, commodities = diagonal.shape
    same_commodity = np.tile(np.eye(commodities), (firms, firms))
    return np.diag(diagonal.ravel()) + coupling.reshape(-1, 1) * same_commodity


@pytest.mark.parametrize("seed", range(3))
def test_f_and_its_jacobian_agree_with_finite_differences(seed):
    market, problem, at = approximated("steep_and_flat_costs", seed)
    assert_allclose(at.f, problem.f(at.x), rtol=1e-12)
    nudge = np.random.default_rng(0).normal(size=at.x.shape) * 1e-6
    change = (problem.f(at.x + nudge) - problem.f(at.x - nudge)).ravel() / 2
    jacobian = dense_jacobian(*formulas.jacobian_parts(market, at.x))
    assert_allclose(jacobian @ nudge.ravel(), change, rtol=1e-5, atol=1e-11)


@pytest.mark.parametrize("metric", ["diagonal", "scalar"])
@pytest.mark.parametrize("family", ["duplicated_constraints", "free_change", "inelastic"])
@pytest.mark.parametrize("seed", range(8))
def test_prox_and_structured_step_are_the_papers(family, seed, metric):
    market, problem, at = approximated(family, seed, metric=metric)
    q, weights = firm_terms(market), at.metric.ravel()
    point = q.prox((at.x - at.f / at.metric).ravel(), 1 / weights)
    assert_allclose(at.point.ravel(), point, rtol=1e-9, atol=1e-9)

    diagonal, coupling = formulas.jacobian_parts(market, at.x)
    jacobian = dense_jacobian(at.metric if metric == "diagonal" else diagonal, coupling)
    tangent, normal = (matrix.toarray() for matrix in q.subspace(point, 0 * point))
    right = (tangent * weights + normal) @ (point - at.x.ravel())
    step = np.linalg.solve(tangent @ jacobian + normal, right)
    assert_allclose((problem.newton_point(at) - at.x).ravel(), step, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("seed", range(40))
def test_prox_meets_its_optimality_conditions_with_rows_of_any_sign(seed):
    random = np.random.default_rng(seed)
    m, p = random.integers(1, 30), random.integers(1, 40)
    use = random.normal(size=(p, m)).round(seed % 3)  # rounding makes rows degenerate
    limit = use @ random.uniform(0, 10, m) + random.uniform(0, 1, p) * (random.random(p) < 0.7)
    rows = {f"r{k}": {"use": use[None, k], "limit": limit[k]} for k in range(p)}
    market = first_market(
        steel(firms=1, commodities=m, constraints=rows, initial=5, capacity=10, cost__per_change=2)
    )
    problem = MarketProblem(market.use.shape, SolverOptions())
    problem.begin(market, np.zeros((1, p)))
    x, f = random.uniform(1, 9, (1, m)), random.normal(0, 20, (1, m))
    metric = 10 ** random.uniform(-2, 2, (1, m))
    at = problem.respond(x, random.uniform(0, 3, (1, p)), f, metric)
    mu, y = at.multipliers[0], at.point[0]
    assert at.factored and mu.min() >= 0
    assert (
        np.all(use @ y - limit < 1e-10) and np.abs(use @ y - limit)[mu > 0].max(initial=0) < 1e-10
    )
    z = (x - (f + mu @ use) / metric)[0]
    assert_allclose(y, np.clip(np.clip(5, z - 2 / metric[0], z + 2 / metric[0]), 0, 10), atol=1e-8)


def test_a_firm_whose_exact_prox_fails_goes_to_osqp(monkeypatch):
    expected = evosim.simulate("academic").production
    exact = market_problem.approximate_firms

    def failing(chunk, market, work, x, f, metric, point, *rest):
        exact(chunk, market, work, x, f, metric, point, *rest)
        work.counts[2, BINDING] = FAILED
        work.tallies[0, FLAGGED] = 1
        point[2] = np.nan

    monkeypatch.setattr(market_problem, "approximate_firms", failing)
    assert_allclose(evosim.simulate("academic", ["solver=newton"]).production, expected, rtol=1e-9)


@pytest.mark.parametrize("family", families.FAMILIES)
def test_osqp_prox_gives_the_same_runs(family):
    for seed in range(2):
        scenario = families.market(family, seed, most_firms=6, most_commodities=4)
        exact, osqp = (evosim.simulate(scenario, [f"solver.prox={p}"]) for p in ("exact", "osqp"))
        assert_allclose(osqp.price, exact.price, rtol=1e-8)


def test_the_check_rejects_each_kind_of_wrong_answer():
    market = first_market("academic")
    right = evosim.simulate("academic").isel(time=0)
    x, mu = right.production.values, right.shadow_price.values
    problem = MarketProblem(market.use.shape, SolverOptions())

    def residual(market, x, mu):
        problem.begin(market, mu)
        return problem.check(x, mu)[0].residual

    assert residual(market, x, mu) <= 1e-10
    assert residual(market, x * (1 + 1e-8), mu) > 1e-9
    assert residual(market, x, mu * (1 + 1e-7)) > 1e-9
    assert residual(market._replace(limit=market.limit * 1.001), x, mu) > 1e-4  # priced, yet slack
    assert residual(market._replace(limit=np.minimum(market.limit, 200)), x, mu) > 1e-4
    assert residual(market._replace(capacity=np.full_like(x, 80)), x, mu) == np.inf
    assert residual(market, x, mu * np.nan) == residual(market, x * np.nan, mu) == np.inf


def test_results_do_not_depend_on_the_number_of_threads():
    size = ["scenario.firms=21000", "scenario.commodities=3"]
    one, three = (evosim.simulate("random", [*size, f"solver.threads={k}"]) for k in (1, 3))
    assert_array_equal(one.production, three.production)
    assert_array_equal(one.shadow_price, three.shadow_price)
