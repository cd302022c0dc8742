"""A refusal names the setting and the period that are at fault."""

import pytest

import evosim

MARKET = {"firms": ["A", "B"], "demand": {"intercept": 100, "slope": 1}, "cost": {"per_unit": 10}}
HOURS = {"start": "2025-03-03", "stop": "2025-03-04", "step": "hour"}


def refused(**keys):
    with pytest.raises(evosim.ScenarioError) as caught:
        evosim.simulate(MARKET | keys)
    (problem,) = caught.value.problems
    return problem


def test_a_branch_points_from_hydras_folder_to_its_own_flag(command):
    evosim.simulate(MARKET, output="base")
    code, printed = command("branch", "base", "scenario.time=2", "hydra.run.dir=x")
    assert code == 1 and "-o FOLDER" in printed and "scenario.hydra" not in printed


@pytest.mark.parametrize("foresight", [1, 2])
@pytest.mark.parametrize(("share", "left"), [(0, 0), (0.1, 2)])
def test_a_floor_out_of_reach_is_blamed_on_availability(share, left, foresight):
    outage = {"target": "availability", "firm": "B", "start": 2, "set": share}
    problem = refused(time=3, floor=5, capacity=20, foresight=foresight, shifts={"out": outage})
    assert "period 2: B " in problem
    assert f"above the {left} that its availability of {share} leaves" in problem


def test_a_floor_above_a_fully_available_capacity_is_blamed_on_that():
    problem = refused(floor=5, capacity={"A": 4, "B": 20}, availability={"B": 0.5})
    assert "A has no" in problem and "above its capacity of 4" in problem


@pytest.mark.parametrize(
    ("time", "label"),
    [
        (HOURS, "2025-03-03T00:00:00"),
        (HOURS | {"zone": "UTC"}, "2025-03-03T00:00:00"),
        (["2025-03-03 00:00", "2025-03-03 06:00"], "2025-03-03T00:00:00"),
        (HOURS | {"step": "day"}, "2025-03-03"),
    ],
)
def test_midnight_has_its_time_where_other_periods_do(time, label):
    assert f"period {label}: " in refused(time=time, floor={"A": 5}, capacity=4)


def test_a_ramp_that_ended_at_midnight_keeps_its_end_in_a_longer_branch():
    ramp = {"up": {"target": "cost.per_unit", "ramp": 30}}
    time = {"start": "2025-03-03 20:00", "stop": "2025-03-04 00:00", "step": "hour"}
    base = evosim.simulate(MARKET | {"time": time, "shifts": ramp})
    changes = ["scenario.time.stop=2025-03-04 03:00", "scenario.shifts.up.ramp=40"]
    longer = evosim.branch(base, overrides=changes)
    assert longer.cost_per_unit.sel(firm="A").values.ravel()[5:].tolist() == [40, 40, 40]
