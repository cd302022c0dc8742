"""Results from the literature.

"The paper" is Gfrerer, Outrata and Valdman, On the application of the SCD semismooth* Newton method
to variational inequalities of the second kind.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import evosim
from tests.market.published_cases import CASES

TABLE_3_PRODUCTION = [
    [54.4, 67.9, 47.8],
    [54.6, 66.2, 85.0],
    [20.6, 30.6, 48.8],
    [50.8, 58.2, 70.7],
    [45.3, 50.6, 60.0],
]
TABLE_3_COST_OF_CHANGE = [[3.3, 10.0, 0], [3.5, 15.0, 33.8], [61.4, 41.5, 5.0], [0] * 3, [0] * 3]


@pytest.mark.parametrize("overrides", [[], ["solver=paper"], ["solver.prox=osqp"]])
def test_academic_gives_table_3(overrides):
    period = evosim.simulate("academic", overrides).isel(time=0)
    assert_allclose(period.production, TABLE_3_PRODUCTION, rtol=0, atol=0.05)
    assert_allclose(period.cost_of_change, TABLE_3_COST_OF_CHANGE, rtol=0, atol=0.1)
    assert period.production[0, 2] == 47.8
    assert_allclose(period.production[2].sum(), 100, rtol=1e-13)
    assert list(period.shadow_price[:, 0] > 0) == [False, False, True, False, False]
    assert period.residual <= 1e-10


def test_default_scenario_shows_inertia_and_a_binding_limit():
    ds = evosim.simulate()
    still = (ds.production.diff("time") == 0).mean(["time", "commodity"])
    assert np.all(still[:3] > 0.3) and np.all(still[3:] < 0.1)
    binding = ds.shadow_price.sel(firm="firm3", constraint="total") > 0
    assert binding[:20].all() and not binding[-5:].any()


@pytest.mark.parametrize("name", CASES)
def test_case(name):
    case = CASES[name]
    period = evosim.simulate(case.scenario).isel(time=0, commodity=0)
    assert_allclose(period.production, case.production, rtol=1e-5)
    assert_allclose(period.price, case.price, rtol=1e-5)
    assert_allclose(period.get("shared_price", []), case.shared_price, rtol=1e-5)
    if case.leader_profit:
        assert_allclose(period.profit[0], case.leader_profit, rtol=1e-5)
    if case.published:
        found = period.production if len(case.published) > 1 else period.profit[:1]
        assert_allclose(found, case.published, rtol=0, atol=case.precision)
