"""Steered runs and branches, against unbroken runs whose shifts say the same."""

import shutil
from contextlib import suppress
from datetime import datetime
from itertools import islice
from pathlib import Path

import pytest
import xarray as xr
from numpy.testing import assert_allclose

import evosim
from evosim.simulation import loop
from evosim.sweeps import branches
from tests.generators import stocks
from tests.helpers import NOISE, ROOT, steel, write

TIME = {"start": 2025, "stop": 2032}
CHANGES = [
    ("cost.per_unit", 6, {"firm": "North"}),
    ("cost.per_increase", 3, {}),
    ("demand.quantity", {"wire": 3000}, {}),
    ("tax.rate", 0.2, {"commodity": "bar"}),
    ("owner", "Trust", {}),
    ("max_increase", 0.5, {}),
    ("duration", 3, {}),
    ("investment.cost", 1, {}),
    ("storage.capacity", 20, {}),
    ("reserves", 1500, {"firm": "North"}),
]


def market(**keys):
    growth = {"growth": {"target": "demand.quantity", "growth": 0.05}}
    return steel(**{"time": TIME, "shifts": growth, "capacity": 60, "cost__per_change": 1, **keys})


def shifted(key, value, where, start=2028):
    scenario = market()
    scenario["shifts"]["change"] = {"target": key, "set": value, "start": start, **where}
    return scenario


def assert_same(found, expected):
    for name in ("production", "price", "profit"):
        assert_allclose(found[name], expected[name], rtol=1e-7, atol=1e-7)
    assert found.evosim.check().ok.all()


@pytest.mark.parametrize("output", [None, "run.nc"])
@pytest.mark.parametrize(("key", "value", "where"), CHANGES)
def test_setting_is_a_shift_from_the_next_period(key, value, where, output):
    run = evosim.Simulation(market(), output=output)
    for period in run:
        if period.time >= 2027:
            run.set(key, value, **where)
    assert run.dataset().status == "complete"
    assert_same(run.dataset(), evosim.simulate(shifted(key, value, where)))


@pytest.mark.parametrize(("key", "value", "where"), CHANGES)
def test_a_branch_is_a_shift_from_its_start(key, value, where):
    shift = shifted(key, value, where)["shifts"]["change"]
    base, expected = evosim.simulate(market()), evosim.simulate(shifted(key, value, where))
    assert_same(evosim.branch(base, 2028, [f"scenario.shifts.change={shift}"]), expected)
    if key != "demand.quantity":  # which the growth would go on from
        override = f"scenario.{'.'.join([key, *where.values()])}={value}"
        assert_same(evosim.branch(base, 2028, [override], "branch"), expected)


def test_a_period_shows_its_results_and_cannot_spoil_them():
    run, whole = evosim.Simulation("emissions"), evosim.simulate("emissions")
    first = run.step()
    xr.testing.assert_equal(first.production, whole.production.isel(time=0, drop=True))
    first.production[...] = 0
    assert [first.time, *(period.time for period in run)] == list(whole.time)
    xr.testing.assert_identical(run.dataset(), whole)
    with pytest.raises(evosim.EvosimError, match="ended"):
        run.step()


@pytest.mark.parametrize(
    ("key", "value", "where", "words"),
    [
        ("cost.per_unti", 1, {}, "cost.per_unit"),
        ("cost.scale", -1, {}, "above 0"),
        ("capacity", 1, {"firm": "Nort"}, "North"),
        ("capacity", 1, {"frim": "North"}, "frim"),
        ("floor", 99, {}, "floor"),
        ("foresight", 2, {}, "cannot change"),
    ],
)
def test_a_refused_setting_changes_nothing(key, value, where, words):
    run = evosim.Simulation(market())
    run.step()
    with pytest.raises(evosim.ScenarioError, match=words):
        run.set(key, value, **where)
    list(run)
    xr.testing.assert_identical(run.dataset(), evosim.simulate(market()))


def test_a_setting_that_clashes_later_stops_the_run_then():
    run = evosim.Simulation(shifted("capacity", 10, {}, 2032), output="run.nc")
    run.set("floor", 20)
    for _ in range(7):
        run.step()
    with pytest.raises(evosim.ScenarioError, match="2032"):
        run.step()
    assert evosim.load("run.nc").sizes["time"] == 7


@pytest.mark.parametrize("foresight", [1, 3, "all"])
@pytest.mark.parametrize("stop", [3, 4, 6])
def test_a_steered_run_resumes_and_firms_are_surprised(foresight, stop):
    keys = {"foresight": foresight, "investment": {"cost": 0.5, "delay": 2}, "capacity": 30}
    with evosim.Simulation(market(**keys), output="run.nc") as run:
        for k in range(stop):
            run.set("cost.per_unit", 6 if k >= 2 else 4)
            run.step()
    assert evosim.load("run.nc").status == "interrupted"
    expected = shifted("cost.per_unit", 6, {}, 2027) | keys
    expected["shifts"]["change"]["surprise"] = True
    assert_same(evosim.resume("run.nc"), evosim.simulate(expected))


@pytest.mark.parametrize("seed", range(8))
def test_a_branch_that_changes_nothing_gives_the_same_numbers(seed):
    whole = evosim.simulate(stocks.awkward(seed), output="whole.nc")
    for start in (1, 2, 4):
        xr.testing.assert_equal(evosim.branch("whole.nc", start), whole)


@pytest.mark.parametrize("name", ["evolving", "emissions", "merger", "pipeline", "depletion"])
def test_so_it_does_for_the_examples(name):
    whole = evosim.simulate(name)
    xr.testing.assert_equal(evosim.branch(whole, int(whole.time[9])), whole)


def test_in_a_longer_run_shifts_carry_on_and_a_ramp_stays():
    scenario = market(exit={"South": 2036})
    scenario["shifts"] |= {
        "ramp": {"target": "cost.per_unit", "ramp": 8},
        "cycle": {"target": "cost.scale", "cycle": {"amplitude": 0.2, "period": 5}},
        "later": {"target": "tax.per_unit", "set": 1, "start": 2034},
    }
    short = evosim.simulate(scenario, [NOISE])
    longer = evosim.branch(short, overrides=["scenario.time.stop=2035"])
    longer = evosim.branch(longer, overrides=["scenario.time.stop=2038"])
    overrides = [NOISE, "scenario.time.stop=2038", "scenario.shifts.ramp.end=2032"]
    assert_same(longer, evosim.simulate(scenario, overrides))


def test_a_branch_adds_a_cap_and_a_link():
    base = evosim.simulate(market())
    capped = evosim.branch(base, 2030, ["scenario.shared.co2={use: 1, limit: 100}"])
    assert_allclose(capped.production.sum(["firm", "commodity"])[5:], 100)
    assert capped.evosim.check().ok.all() and not capped.shared_price[:5].any()
    base = evosim.simulate("pipeline")
    first, last = base.region.values[[0, -1]]
    link = f"scenario.links.new={{from: {first}, to: {last}, cost: 0.1}}"
    linked = evosim.branch(base, int(base.time[8]), [link, "scenario.foresight=2"])
    assert linked.evosim.check().ok.all() and not linked.link_capacity[:8, -1].any()


def test_a_branch_needs_no_tables_but_cannot_outrun_them():
    rows = "".join(f"{year},{5000 + year}\n" for year in range(2025, 2033))
    table = write("demand.csv", "time,quantity\n" + rows)
    base = evosim.simulate(market(demand__quantity={"table": "demand.csv"}), output="base")
    table.unlink()
    xr.testing.assert_equal(evosim.branch("base", 2027), base)
    with pytest.raises(evosim.ScenarioError, match=r"demand\.quantity.*end with the stored run"):
        evosim.branch("base", overrides=["scenario.time.stop=2040"])


@pytest.mark.parametrize(
    ("start", "override", "words"),
    [
        (2028, "scenario.firms=3", "cannot change"),
        (2028, "scenario.initial=3", "cannot change"),
        (2028, "scenario.demand.form=linear", "mid-run"),
        (2028, "scenario.time.start=2020", "keeps the stored periods"),
        (2028, "scenario.cost.per_unti=3", "per_unit"),
        (2028, "scenario.floor=99", "2028"),
        (2040, "scenario.time.stop=2050", "gap"),
        (None, "scenario.cost.per_unit=3", "would change nothing"),
    ],
)
def test_what_a_branch_refuses(start, override, words):
    with pytest.raises(evosim.ScenarioError, match=words):
        evosim.branch(evosim.simulate(market()), start, [override])


@pytest.mark.parametrize("cut", [{"firm": [1, 0]}, {"time": slice(2, None)}, {"commodity": 0}])
def test_a_selection_is_no_source(cut):
    with pytest.raises(evosim.TrajectoryError, match="selection"):
        evosim.branch(evosim.simulate(market()).isel(cut))


@pytest.mark.parametrize("name", ["interrupted.nc", "structure.nc"])
def test_released_files_branch(name):
    path = ROOT / "tests/fixtures/v1" / name
    before, whole = path.read_bytes(), evosim.resume(shutil.copy(path, "."))
    assert_same(evosim.branch(path), whole)
    assert_same(evosim.branch(evosim.load(path)), whole)
    assert path.read_bytes() == before


def test_a_sweep_branches_run_by_run(command):
    words = "scenario=emissions", "scenario.cost.per_change=1,2", "-o", "base", "--workers=1"
    assert command("sweep", *words)[0] == 0
    words = "--start", "2035", "scenario.tax.per_unit=5", "-o", "taxed", "--workers=1"
    assert command("branch", "base", *words)[0] == 0
    taxed = evosim.load("taxed")
    assert list(taxed["scenario.cost.per_change"]) == [1, 2]
    assert_same(taxed.isel(run=1), evosim.branch("base/1", 2035, ["scenario.tax.per_unit=5"]))
    with pytest.raises(evosim.ScenarioError, match="labels the runs"):
        evosim.branch("base", 2035, ["scenario.cost.per_change=3"])


@pytest.mark.parametrize("day", ["2025-03-30", "2025-10-26"])
def test_a_stored_time_is_a_start_in_a_zoned_run(day):
    time = {
        "start": f"{day}T00:00",
        "stop": f"{day}T06:00",
        "step": "hour",
        "zone": "Europe/Berlin",
    }
    base = evosim.simulate(steel(time=time))
    for start in (
        base.time[3],
        base.time.values[3],
        list(evosim.Simulation(steel(time=time)))[3].time,
    ):
        made = evosim.branch(base, start, ["scenario.capacity.North=0"]).production
        assert made[2].sel(firm="North").any() and not made[3].sel(firm="North").any()
    with pytest.raises(evosim.ScenarioError, match="time zone"):
        evosim.branch(base, datetime.fromisoformat(f"{day}T01:00"))


def test_a_result_can_be_set():
    run = evosim.Simulation(market())
    run.set("capacity", half := run.step().production.min() / 2)
    assert_allclose(run.step().production, float(half))
    with pytest.raises(evosim.ScenarioError, match="None is no value"):
        run.set("capacity", None)


def test_a_setting_that_does_nothing_is_told(caplog):
    with evosim.Simulation(market()) as run:
        run.set("storage.cost", 3)
        run.step()
        assert "storage.cost has no effect" in caplog.text and "not stored" not in caplog.text
        run.set("capacity", 3)
    assert "not stored" in caplog.text


@pytest.mark.parametrize(
    ("start", "overrides", "words"),
    [
        (2027, [], "not set again"),
        (2028, ["scenario.exit.North=2029"], "exit has no effect where capacity"),
        (2028, ["scenario.shifts.cut={target: capacity, times: 0.5}"], "cut has no effect where"),
        (2028, ["scenario.seed=3"], "seed has no effect"),
        (2028, ["scenario.exit.South=2029"], ""),
    ],
)
def test_a_branch_tells_what_it_leaves_without_effect(start, overrides, words, caplog):
    run = evosim.Simulation(market())
    for period in run:
        if period.time == 2026:
            run.set("capacity", 30, firm="North")
    caplog.clear()
    evosim.branch(run.dataset(), start, overrides)
    assert words in caplog.text if words else not caplog.text


def test_a_branch_tells_that_a_seed_draws_no_new_market(caplog):
    base = evosim.simulate({"generator": "paper", "firms": 3, "commodities": 2, "time": 3})
    evosim.branch(base, 2, ["scenario.seed=4"])
    assert "stays as drawn" in caplog.text


def test_a_failed_run_branches_and_a_branch_resumes():
    scenario = shifted("capacity", 0, {"firm": "North"}, 2030) | {"max_decrease": 15, "initial": 50}
    with pytest.raises(evosim.EquilibriumError):
        evosim.simulate(scenario, output="failed")
    whole = evosim.branch("failed", 2026, ["scenario.foresight=5"])
    assert whole.evosim.check().ok.all() and not whole.production.sel(firm="North")[5:].any()
    for solved in (0, 2):
        path = Path(f"{solved}.nc")
        store = branches.branched(evosim.load("failed"), 2026, [("scenario.foresight", 5)], path)
        with suppress(KeyboardInterrupt), store:
            assert len(list(islice(loop.solved(store), solved))) == solved
            raise KeyboardInterrupt
        xr.testing.assert_equal(evosim.resume(path), whole)


def test_editing_the_periods_so_far_leaves_the_run_alone():
    line = {"demand": {"intercept": 40, "slope": 1}, "cost": {"per_unit": 4}}
    run = evosim.Simulation(line | {"time": 2, "firms": 2})
    for variable in (run.step().production, *run.dataset().values()):
        variable.values[...] = 0
    run.step()
    assert run.dataset().production.values == pytest.approx(12)
