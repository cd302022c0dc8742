"""Every way to write a value, and overriding it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import evosim
from tests.helpers import refusal, steel, write

FIRMS, GOODS, INF = ["North", "South"], ["bar", "wire"], np.inf
GRID = [[10, 20], [30, 40]]
FRAME = pd.DataFrame(GRID, FIRMS, GOODS)


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (7, [[7, 7], [7, 7]]),
        ("1e1", [[10, 10], [10, 10]]),
        (np.float32(7), [[7, 7], [7, 7]]),
        ([10, 30], [[10, 10], [30, 30]]),
        (GRID, GRID),
        ([10, [30, 40]], [[10, 10], [30, 40]]),
        ({"South": 30}, [[INF, INF], [30, 30]]),
        ({"wire": 20, "bar": 10}, [[10, 20], [10, 20]]),
        ({"North": {"wire": 20}, "South": [30, 40]}, [[INF, 20], [30, 40]]),
        ({"*": 10, "South": {"wire": 40}}, [[10, 10], [10, 40]]),
        (np.array([10, 30]), [[10, 10], [30, 30]]),
        (np.asfortranarray(GRID), GRID),
        (pd.Series({"wire": 20, "bar": 10}), [[10, 20], [10, 20]]),
        (FRAME, GRID),
        (FRAME.T.iloc[::-1], GRID),
        (FRAME.rename_axis(index="firm", columns="commodity").stack().reset_index(), GRID),
        (xr.DataArray(FRAME.T, dims=["commodity", "firm"]), GRID),
        (xr.DataArray([10, 20], dims="commodity"), [[10, 20], [10, 20]]),
    ],
)
def test_value_forms(value, expected):
    assert_array_equal(evosim.simulate(steel(capacity=value)).capacity, expected)


@pytest.mark.parametrize(
    "value",
    [
        pd.Series([4, 3, 2, 1], [2028, 2027, 2026, 2025]),
        xr.DataArray([1, 2, 3, 4], dims="time"),
        np.arange(1, 5).reshape(4, 1),
        {"table": "data/prices.csv", "column": "p"},
    ],
)
def test_time_series(value):
    write("data/prices.csv", "time,p\n2024,9\n2025,1\n2026,2\n2028,4\n2027,3\n")
    assert_array_equal(
        evosim.simulate(steel(demand__price=value)).demand_price.T, [[1, 2, 3, 4]] * 2
    )


def test_tables_are_found_beside_their_scenario_and_broadcast():
    write("in/c.csv", "firm,time,b\nB,1,3\nA,1,1\nA,2,2\nB,2,4\n")
    scenario = """
    time: 2
    firms: {table: c.csv}
    commodities: 2
    demand: {elasticity: 1.5, quantity: 100}
    cost: {per_unit: {table: c.csv, column: b}}
    """
    ds = evosim.simulate(write("in/mine.yaml", scenario))
    assert list(ds.firm) == ["B", "A"] and ds.title == "mine"
    assert_array_equal(ds.cost_per_unit, [[[3, 3], [1, 1]], [[4, 4], [2, 2]]])


def test_the_trajectory_shares_no_memory_with_the_input():
    costs = np.full((2, 2), 4.0)
    ds = evosim.simulate(steel(cost__per_unit=costs))
    costs[:] = 0
    assert (ds.cost_per_unit == 4).all()


def test_constraints_default_to_no_use_and_no_limit():
    rows = {"oven": {"use": {"bar": 2}, "limit": {"North": 30}}, "dock": {"use": 1, "limit": 40}}
    ds = evosim.simulate(steel(constraints=rows)).isel(time=0)
    assert_array_equal(ds.constraint_use[0], [[2, 0], [1, 1]])
    assert_array_equal(ds.constraint_limit, [[30, 40], [INF, 40]])
    np.testing.assert_allclose(ds.production[0], [15, 25])


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        (["scenario.capacity=5"], [[5, 5], [5, 5]]),
        (["++scenario.capacity=[5,.inf]"], [[5, 5], [INF, INF]]),
        (["scenario.capacity={bar:5,wire:6}"], [[5, 6], [5, 6]]),
        (["scenario.capacity.South=5"], [[10, 20], [5, 5]]),
        (["scenario.capacity.wire=5", "scenario.capacity.South.bar=6"], [[10, 5], [6, 5]]),
        (["~scenario.capacity"], [[INF, INF], [INF, INF]]),
    ],
)
def test_overrides_leave_other_entries_alone(overrides, expected):
    scenario = steel(capacity=GRID)
    assert_array_equal(evosim.simulate(scenario, overrides).capacity, expected)
    assert scenario == steel(capacity=GRID)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"capacity": {"Nort": 1}}, ["capacity", "'Nort'", "Did you mean 'North'"]),
        ({"capacity": [1, 2, 3]}, ["3 entries", "firm"]),
        ({"capacity": np.ones((3, 2))}, ["(3, 2)", "(2, 2)"]),
        ({"capacity": np.array([1, np.nan])}, ["NaN"]),
        ({"capacity": [1, np.nan]}, ["NaN"]),
        ({"capacity": {"North": np.nan}}, ["NaN", "North"]),
        ({"capacity": pd.Series({"North": 1, "South": np.nan})}, ["no value", "South"]),
        ({"capacity": True}, ["not a number"]),
        ({"cost__per_unit": {"North": 1}}, ["no value for South"]),
        ({"cost__per_change": {"wire": -1}}, ["-1 for wire", "0 or more"]),
        ({"demand__elasticity": {"North": 1}}, ["not a commodity"]),
        ({"demand__quantity": None}, ["demand.quantity", "missing"]),
        ({"capcity": 1}, ["unknown key", "'capacity'"]),
        ({"firms": ["A", "A"]}, ["more than once"]),
        ({"firms": GOODS, "capacity": {"bar": 1}}, ["firms or commodities"]),
        ({"constraints": {"oven": {"limit": 1}}}, ["constraints.oven", "`use`"]),
        ({"time": [2026, 2025]}, ["in order"]),
    ],
)
def test_refusals(changes, words):
    message = refusal(steel(**changes))
    assert all(word in message for word in words), message


def test_random_scenario_follows_the_papers_generator():
    size = ["scenario.firms=300", "scenario.commodities=4"]
    ds = evosim.simulate("random", size)
    ranges = {"cost_per_unit": (2, 20), "cost_elasticity": (0.5, 2), "cost_scale": (0.1, 10)}
    for name, (low, high) in (ranges | {"cost_per_change": (1, 10), "initial": (20, 50)}).items():
        assert low <= ds[name].min() < low + 0.2 and high - 0.2 < ds[name].max() <= high
    assert set(np.isfinite(ds.constraint_limit).sum("constraint").values) == set(range(1, 8))
    assert (ds.demand_quantity == 300_000).all()
    assert ds.identical(evosim.simulate("random", size))
    assert not ds.initial.equals(evosim.simulate("random", [*size, "scenario.seed=1"]).initial)

    added = ["scenario.constraints.all={use:1,limit:9}", "scenario.constraints.row1.limit.firm2=1"]
    other = evosim.simulate("random", [*size, *added, "scenario.cost.scale=3"])
    assert other.constraint_use[:, :-1].equals(ds.constraint_use) and (other.cost_scale == 3).all()
    assert (other.constraint_limit[:, :-1] != ds.constraint_limit).sum() == 1


def with_rows(second_limit):
    use = np.array([[1.0, 2.0], [3.0, 4.0]])
    rows = {"a": {"use": use, "limit": np.array([50, 60])}, "b": {"use": use.T}}
    rows["b"]["limit"] = second_limit
    return steel(constraints=rows, cost__per_unit=np.array(GRID, float))


def test_like_arrays_are_stacked_and_copied():
    scenario = with_rows(np.array([INF, 70.0]))
    ds = evosim.simulate(scenario)
    scenario["constraints"]["a"]["use"][:] = scenario["cost"]["per_unit"][:] = 0
    assert_array_equal(ds.constraint_use, [[[1, 2], [1, 3]], [[3, 4], [2, 4]]])
    assert_array_equal(ds.constraint_limit, [[50, INF], [60, 70]])
    assert_array_equal(ds.cost_per_unit, GRID)


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        (np.array([1, np.nan]), "NaN at [1]"),
        (np.ma.array([1, 2], mask=[True, False]), "NaN at [0]"),
        (np.array([1, -INF]), "-inf for South must be"),
        (np.ones(3), "shape (3,)"),
        (np.array([True, True]), "not a number"),
    ],
)
def test_a_fault_among_like_arrays_is_named(limit, words):
    said = refusal(with_rows(limit))
    assert "constraints.b.limit: " in said and words in said


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_a_matrix_is_read_as_an_array():
    costs = [[1.0, 2.0], [3.0, 4.0]]
    market = {"firms": 2, "commodities": 2, "demand": {"elasticity": 2, "quantity": 100}}
    runs = [evosim.simulate(market | {"cost": {"per_unit": v}}) for v in (costs, np.matrix(costs))]
    assert runs[0].equals(runs[1])
