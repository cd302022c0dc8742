"""Markets with memory agree with judges written from their definition, and the judges can fail."""

import pytest

import evosim
from tests.generators import stocks
from tests.judges import best_responses, convex_program, verdicts
from tests.judges.windows import windows

JUDGES = {
    "linear": (convex_program.disagreement, verdicts.SAME_PRICES),
    "isoelastic": (best_responses.possible_gain, verdicts.NO_GAIN),
}


def mine_and_store(form, **changes):
    """A market without regions, in which each kind of memory binds."""
    return {
        "time": 4,
        "firms": 3,
        "foresight": "all",
        "duration": 2,
        "interest": 0.05,
        "demand": {"form": form, "price": 50, "quantity": 60, "elasticity": 1.5},
        "cost": {"per_unit": [5, 15, 0], "per_change": 0.5},
        "initial": [10, 5, 0],
        "capacity": [100, 10, 0],
        "availability": [1, 0.8, 1],
        "max_increase": [2, 100, 100],
        "reserves": [90, 1000, 0],
        "investment": {"cost": 14, "limit": [0, 100, 0], "delay": 1, "depreciation": 0.05},
        "storage": {"capacity": [0, 0, 40], "rate": 10, "initial": [0, 0, 5], "efficiency": 0.95},
        "shifts": {"boom": {"target": "demand.price", "start": 3, "end": 3, "times": 3}},
    } | changes


@pytest.mark.parametrize("form", JUDGES)
@pytest.mark.parametrize("seed", range(12))
def test_awkward_markets_agree_with_the_judges(seed, form):
    units = verdicts.UNITS[seed // 3] if seed % 3 == 0 else (1, 1)
    assert verdicts.memory_fault(seed, form, *units) is None


def test_rolling_hours_agree_with_the_convex_program():
    assert verdicts.fault(stocks.hourly_power(30, foresight=12, replan=6)) is None


@pytest.mark.parametrize("form", JUDGES)
def test_the_judges_see_the_answer_to_another_market(form):
    (judge, allowed), ds = JUDGES[form], evosim.simulate(mine_and_store(form))
    assert judge(ds) <= allowed
    for name in (
        *("duration", "interest", "availability", "max_increase", "reserves", "storage_efficiency"),
        *("investment_cost", "investment_depreciation", "storage_initial"),
    ):
        assert judge(ds.assign({name: 1.05 * ds[name]})) > 10 * allowed, name


def test_a_surprise_starts_a_window_and_is_hidden_from_those_before():
    shock = {"target": "cost.per_unit", "start": 2, "add": 10, "surprise": True}
    scenario = mine_and_store("linear", foresight=3, replan=2, shifts={"shock": shock})
    ds = evosim.simulate(scenario)
    planned = [(w.given.cost_per_unit[:, 0, 0].tolist(), w[1]) for w in windows(ds, scenario)]
    assert planned == [([5, 5, 5], 1), ([15, 15, 15], 2), ([15], 1)]
    assert convex_program.disagreement(ds, scenario) <= verdicts.SAME_PRICES
    with pytest.raises(NotImplementedError, match="need the scenario"):
        convex_program.disagreement(ds)


def test_best_responses_refuse_plans_that_were_not_stored_whole():
    ds = evosim.simulate(mine_and_store("isoelastic", foresight=2))
    with pytest.raises(NotImplementedError, match="whole plans"):
        best_responses.possible_gain(ds)
