"""The sparse solver on its own, and on the markets that are hardest for it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import linprog

import evosim
from evosim.vi.options import Options
from evosim.vi.sparse.multipliers import Multipliers
from evosim.vi.sparse.normal_equations import NormalEquations
from evosim.vi.sparse.problem import Separable
from evosim.vi.sparse.rows import Rows
from evosim.vi.sparse.solver import solve
from tests.generators import families, networks, structures
from tests.judges import verdicts


class Costs:
    def __init__(self, cost, size):
        self.cost, self.size = cost, size

    def __call__(self, z):
        return self.cost.copy()

    def slopes(self, z, push):
        return 0 * z, None

    def scales(self, z):
        return self.size + 0 * z, np.abs(self.cost).max() + 0 * z


def kinked_program(seed, size=1.0, money=1.0):
    """A degenerate linear program with kinks: small whole numbers make many ties."""
    random, n, k = np.random.default_rng(seed), 30, 12
    use = random.integers(0, 3, (k, n)) * (random.random((k, n)) < 0.3)
    use[:, 0] = 1
    limit, cost = random.integers(0, 12, k), -random.integers(0, 6, n)
    kink, up, down = random.integers(0, 3, (3, n))
    term = np.zeros((5, n + k))
    term[1], term[1:, :n] = np.inf, [np.full(n, 3 * size), kink * size, up * money, down * money]
    rows = Rows.of(sparse.csr_array(np.hstack([use, np.eye(k)])), limit * size)
    problem = Separable(Costs(np.append(cost, np.zeros(k)) * money, size), rows, term)

    def best(limit=limit, upper=3):
        split = {"A_eq": np.hstack([np.eye(n), -np.eye(n), np.eye(n)]), "b_eq": kink}
        bounds = [(0, each) for each in upper + np.zeros(n)] + [(0, None)] * (2 * n)
        rows = np.hstack([use, 0 * use, 0 * use])
        return linprog(np.concatenate([cost, up, down]), rows, limit, **split, bounds=bounds).fun

    def value(x):
        return cost @ x + np.maximum(up * (x - kink), down * (kink - x)).sum()

    found = solve(problem, NormalEquations(), np.zeros(n + 2 * k), Options())
    assert found.converged
    return problem, found, best, value(found.x[:n] / size), limit


@pytest.mark.parametrize("seed", range(12))
def test_kinked_linear_programs_in_any_units(seed):
    _, found, best, value, _ = kinked_program(seed)
    _, rescaled, _, same, _ = kinked_program(seed, 2.0**-20, 2.0**24)
    assert_allclose([value, same], best(), rtol=1e-9)
    assert rescaled.iterations == found.iterations


@pytest.mark.parametrize("seed", range(4))
def test_least_multipliers_are_what_one_more_unit_earns(seed):
    problem, found, best, value, limit = kinked_program(seed)
    multipliers, step = Multipliers(problem, NormalEquations(), found.x), 1e-4
    by_limit = [(value - best(limit + more)) / step for more in step * np.eye(12)]
    by_bound = [(value - best(upper=3 + more)) / step for more in step * np.eye(30)]
    assert_allclose(multipliers.least_prices(np.arange(12)), by_limit, atol=1e-4)
    assert_allclose(multipliers.least_rents(np.arange(30)), by_bound, atol=1e-4)


@pytest.mark.parametrize("seed", [*range(4, 12), 40, 61, 109, 110, 293, 305, 370, 519, 548])
def test_merit_orders_are_solved_or_have_no_equilibrium(seed):
    verdict = verdicts.structure_verdict(verdicts.MERIT_ORDER, seed)
    assert not verdict.objection and (verdict.proof or not verdict.stop)


def test_a_price_a_hundred_million_times_the_costs():
    """The caps hold output to 40, at which the cheaper plant must still be the one that runs."""
    scenario = {"firms": 3, "conduct": 0, "cost": {"per_unit": [30, 20, 50]}, "capacity": 30}
    scenario |= {"demand": {"price": 50, "quantity": 100, "elasticity": 0.05}}
    ds = evosim.simulate(scenario | {"shared": {"co2": {"use": 1, "limit": 40}}})
    assert_allclose(ds.production.squeeze(), [10, 30, 0], atol=1e-8)
    assert_allclose(ds.price, 50 * 2.5**20)
    with pytest.raises(evosim.EquilibriumError, match="rounding hides which plant is the cheaper"):
        evosim.simulate(scenario | {"shared": {"co2": {"use": 1, "limit": 10}}})


@pytest.mark.parametrize("limit", ["constraints", "shared", "leader"])
def test_a_limit_at_rest_earns_the_margin_less_the_cost_of_rising(limit):
    """A makes 20 and B 37.5, so the price is 42.5. Were A to lead, B would give way by half."""
    scenario = {"time": 3, "firms": ["A", "B"], "demand": {"intercept": 100, "slope": 1}}
    scenario |= {"cost": {"per_unit": 10, "per_change": 5}, "initial": 40}
    if limit == "shared":
        scenario["shared"] = {"plant": {"use": {"A": 1}, "limit": 20}}
    else:
        scenario["constraints"] = {"plant": {"use": 1, "limit": {"A": 20}}}
    ds = evosim.simulate(scenario | {"leader": "A" if limit == "leader" else None})
    earned = ds.shared_price if limit == "shared" else ds.shadow_price.sel(firm="A")
    assert_allclose(earned.squeeze()[1:], 7.5 if limit != "leader" else 17.5, rtol=1e-6)
    assert ds.evosim.check().ok.all()


@pytest.mark.parametrize("seed", range(6))
def test_units_do_not_change_a_structured_market(seed):
    def prices(quantity, money):
        scenario = structures.market("conduct", seed, most_firms=10)
        scenario = {key: scenario[key] for key in scenario if key not in ("tax", "shared")}
        for name in ("duty", "caps"):
            scenario["shifts"].pop(name, None)
        for key in ("per_increase", "per_decrease"):
            scenario["cost"].pop(key, None)
        families.rescale(scenario, quantity, money)
        return evosim.simulate(scenario).price / money

    assert_allclose(prices(1e6, 1e-6), prices(1, 1), rtol=1e-8)
    assert_allclose(prices(1e-6, 1e6), prices(1, 1), rtol=1e-8)


@pytest.mark.parametrize(("floor", "limit", "worth"), [(0, 0, 8), (2, 2, 7.6), (-5, 0, 8)])
@pytest.mark.parametrize("initial", [[20, 0], "equilibrium"])
def test_a_cap_that_leaves_no_room_has_a_finite_price(floor, limit, worth, initial):
    """The second firm makes 10, so the first one's margin is 10 - 1 - 1 - 0.2 times its output."""
    scenario = {"firms": 2, "demand": {"intercept": 10, "slope": 0.1}, "cost": {"per_unit": 1}}
    scenario |= {"capacity": 10, "floor": [floor, 0], "initial": initial}
    ds = evosim.simulate(scenario | {"shared": {"ban": {"use": [1, 0], "limit": limit}}})
    assert_allclose(ds.production.squeeze(), [limit, 10])
    assert_allclose(ds.shared_price, worth)
    assert ds.evosim.check().ok.all()


@pytest.mark.parametrize("speck", [1e-7, 1e-9, 1e-10, 1e-11])
def test_a_speck_of_output_is_shipped(speck):
    """B would lose on any unit, but less than it would pay to stop. A makes 45 as a monopolist."""
    links = {"first": {"from": "far", "to": "port"}, "second": {"from": "port", "to": "city"}}
    scenario = {"firms": ["A", "B"], "regions": ["city"], "hubs": ["port", "far"]}
    scenario |= {"location": ["city", "far"], "demand": {"intercept": 100, "slope": 1}}
    scenario |= {"links": {name: ends | {"cost": 20} for name, ends in links.items()}}
    scenario |= {"cost": {"per_unit": [10, 30], "per_change": [0, 50]}, "initial": [40, speck]}
    ds = evosim.simulate(scenario)
    assert ds.production.sel(firm="B") == speck
    assert_allclose(ds.shipment.sel(firm="B"), speck, rtol=0, atol=1e-11)
    assert_allclose(ds.price, 55)


@pytest.mark.parametrize("seed", [5, 6, 8, 10, 12, 15])
def test_networks_whose_idle_firms_start_with_specks(seed):
    scenario = networks.awkward(seed, ("linear", "isoelastic")[seed % 2])
    scenario |= {"time": 1, "shifts": {}, "seed": None}
    x = evosim.simulate(scenario).production.values[0]
    specks = x.max() * 10 ** np.random.default_rng(seed).uniform(-14, -9, x.shape)
    scenario["initial"] = np.where(x == 0, specks, x)
    scenario["cost"] |= {"per_increase": 50, "per_decrease": 50}
    assert verdicts.fault(scenario) is None


def test_a_speck_left_by_rounding_stops_no_later_period():
    assert verdicts.network_fault(1807, "isoelastic") is None
