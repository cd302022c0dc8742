import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import evosim
from evosim.scenario import model
from tests.helpers import refusal, steel


def shifted(*shifts, periods=7, seed=0):
    named = {f"s{k}": {"target": "cost.per_unit"} | shift for k, shift in enumerate(shifts)}
    return evosim.simulate(steel(time=periods, shifts=named, seed=seed)).cost_per_unit


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ({"set": 9}, [4, 9, 9, 9, 9, 4, 4]),
        ({"add": 1}, [4, 5, 5, 5, 5, 4, 4]),
        ({"times": 2}, [4, 8, 8, 8, 8, 4, 4]),
        ({"growth": 0.5}, [4, 4, 6, 9, 13.5, 13.5, 13.5]),
        ({"ramp": 10}, [4, 4, 6, 8, 10, 10, 10]),
        ({"cycle": {"amplitude": 0.5, "period": 4}}, [4, 4, 6, 4, 2, 4, 4]),
    ],
)
def test_kinds_narrowed_to_one_output(kind, expected):
    values = shifted(kind | {"start": 2, "end": 5, "firm": "South", "commodity": ["bar"]})
    assert_allclose(values[:, 1, 0], expected)
    assert (values[:, 0] == 4).all() and (values[:, :, 1] == 4).all()


def test_shifts_apply_in_order():
    assert (shifted({"add": 1}, {"times": 2}) == 10).all()
    assert (shifted({"times": 2}, {"add": 1}) == 9).all()


def test_a_ramp_is_straight_whatever_lies_beneath():
    values = shifted({"growth": 1}, {"ramp": 2, "start": 2, "end": 5})
    assert_allclose(values[:, 0, 0], [4, 8, 6, 4, 2, 2, 2])


def test_a_shorter_run_is_the_start_of_a_longer_one():
    short = evosim.simulate("evolving", ["scenario.time=3"])
    assert_array_equal(short.production, evosim.simulate().production[:3])


def test_noise_is_a_seeded_ar1():
    noise = {"noise": {"sigma": 0.05, "persistence": 0.8}, "start": 3, "end": 3000}
    z = np.log(shifted(noise, periods=3002).values / 4).reshape(-1, 4)
    assert not z[:2].any() and not z[-2:].any()
    shocks = z[3:3000] - 0.8 * z[2:2999]
    assert_allclose(shocks.std(axis=0), 0.05, rtol=0.05)
    assert np.abs(np.corrcoef(np.hstack([shocks, z[2:2999, :1]]).T) - np.eye(5)).max() < 0.07
    noise["end"] = 7
    assert_array_equal(np.log(shifted(noise).values / 4).reshape(-1, 4), z[:7])
    assert not shifted(noise, seed=1).equals(shifted(noise))


def test_values_do_not_depend_on_the_blocks_they_are_evaluated_in(monkeypatch):
    noise = {"noise": {"sigma": 0.1, "persistence": 0.5}, "start": 2}
    shifts = noise, {"ramp": 9, "start": 4, "firm": "North"}, {"growth": 0.1, "end": 5}
    whole = shifted(*shifts)
    monkeypatch.setattr(model, "BLOCK_NUMBERS", 40)
    assert_array_equal(shifted(*shifts), whole)


def test_a_constraint_shifts_by_name_or_all_at_once():
    rows = {"a": {"use": 1, "limit": 10}, "b": {"use": 1, "limit": [20, np.inf]}}
    shifts = {
        "one": {"target": "constraints.a.limit", "add": 1},
        "all": {"target": "constraints.*.limit", "times": 2},
    }
    ds = evosim.simulate(steel(constraints=rows, shifts=shifts), ["scenario.shifts.one.add=5"])
    assert_array_equal(ds.constraint_limit[0], [[30, 40], [30, np.inf]])


@pytest.mark.parametrize(
    ("shift", "words"),
    [
        ({"target": "demand.elasticty", "set": 1}, ["Did you mean 'demand.elasticity'"]),
        ({"target": "constraints.*.limit", "set": 1}, ["matches no parameter"]),
        ({"target": "floor"}, ["exactly one"]),
        ({"target": "floor", "set": 1, "add": 1}, ["exactly one"]),
        ({"target": "floor", "set": 1, "start": "soon"}, ["soon", "2025 to 2028"]),
        ({"target": "floor", "set": 1, "start": 2027, "end": 2026}, ["before"]),
        ({"target": "floor", "set": 1, "firm": "East"}, ["'East' is not a firm"]),
        ({"target": "floor", "set": 1, "firm": []}, ["matches nothing"]),
        ({"target": "demand.price", "set": 1, "firm": "North"}, ["does not vary by firm"]),
        ({"target": "demand.elasticity", "ramp": -1.2}, ["2027", "to -0.4,", "above 0"]),
        ({"target": "capacity", "ramp": 5}, ["infinite", "`set`"]),
        ({"target": "floor", "cycle": {"amplitude": 1}}, ["needs period"]),
        ({"target": "floor", "noise": {"sigma": -1}}, ["sigma ≥ 0"]),
    ],
)
def test_refusals(shift, words):
    message = refusal(steel(shifts={"mine": shift}))
    assert all(word in message for word in ["shifts.mine", *words]), message


@pytest.mark.parametrize("kind", [{"growth": 0.1}, {"add": 1}, {"ramp": 9}, {"set": 2}])
@pytest.mark.parametrize("goods", [["bar", "wire"], ["bar", "bar"], ["wire", ["bar", "wire"]]])
@pytest.mark.parametrize("firms", [["North", "North"], ["North", "South"]])
def test_like_shifts_act_as_they_do_with_another_between_them(kind, goods, firms):
    first, second = (
        kind | {"start": 2, "end": 5, "commodity": good, "firm": firm}
        for good, firm in zip(goods, firms, strict=True)
    )
    assert_array_equal(shifted(first, second), shifted(first, {"add": 0}, second))
