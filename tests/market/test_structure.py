"""Linear demand, conduct, owners, taxes and caps: closed forms, the oracle, and refusals."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import evosim
from tests.generators import structures
from tests.helpers import refusal, steel, write
from tests.judges import oracle

SIMULTANEOUS = [kind for kind in structures.KINDS if kind != "leader"]


def line(firms=3, **changes):
    """Price 100 - total, and a constant marginal cost of 10."""
    demand = {"intercept": 100, "slope": 1}
    return {"firms": firms, "demand": demand, "cost": {"per_unit": 10}} | changes


@pytest.mark.parametrize("kind", SIMULTANEOUS)
@pytest.mark.parametrize("seed", range(6))
def test_no_owner_has_a_better_response(kind, seed):
    ds = evosim.simulate(structures.market(kind, seed, most_firms=8, most_commodities=3))
    assert oracle.largest_gain(ds) < 1e-9 and ds.evosim.check().ok.all()


@pytest.mark.parametrize(
    "claimed",
    [
        {"conduct": 0.9},
        {"owner": np.array(["a", "a", "b"], object)},
        {"shared_limit": 61},
    ],
)
def test_both_checks_notice_another_structure(claimed):
    ds = evosim.simulate(line(conduct=1, owner=[*"abc"], shared={"c": {"use": 1, "limit": 60}}))
    if "shared_limit" not in claimed:
        ds = evosim.simulate(line(conduct=1, owner=[*"abc"]))
    for name, value in claimed.items():
        ds[name] = ds[name].copy(data=np.broadcast_to(value, ds[name].shape))
    assert oracle.largest_gain(ds) > 1e-5 and not ds.evosim.check().ok.any()


@pytest.mark.parametrize(
    ("kind", "seeds"),
    [
        ("mixed", [*range(60), 423, 3277]),
        ("taxes", [179, 378]),
        ("uneven_change", [21, 497, 501]),
    ],
)
def test_awkward_markets_converge(kind, seeds):
    """The later seeds have ties, flat costs or unequal tax rates that stall a fixed metric."""
    for seed in seeds:
        assert evosim.simulate(structures.market(kind, seed)).residual.max() <= 1e-10


@pytest.mark.parametrize("conduct", [0, 0.25, 1])
def test_conduct_and_taxes_match_the_closed_form(conduct):
    ds = evosim.simulate(line(conduct=conduct, tax={"per_unit": 2, "rate": "20%"})).squeeze()
    total = (100 - 12 / 0.8) / (1 + conduct / 3)
    assert_allclose(ds.price, 100 - total)
    assert_allclose(ds.producer_price, 0.8 * (100 - total) - 2)
    assert_allclose(ds.tax_revenue.sum(), total * (0.2 * (100 - total) + 2))
    assert_allclose(ds.evosim.revenue().sum() - 10 * total, ds.profit.sum(), atol=1e-6)


def test_a_line_through_a_point_is_the_tangent_there():
    point = {"form": "linear", "elasticity": 0.25, "quantity": 80, "price": 20}
    by_point, by_slope = evosim.simulate(line(demand=point)), evosim.simulate(line())
    assert_allclose(by_point.production, by_slope.production)
    cheaper = evosim.simulate(line(demand=point, cost={"per_unit": 6}))
    assert_allclose(cheaper.evosim.consumer_surplus_change(by_slope), (70.5**2 - 67.5**2) / 2)


def test_a_merger_and_a_break_up():
    shifts = {"merger": {"target": "owner", "firm": "firm2", "start": 2, "end": 3, "set": "firm1"}}
    ds = evosim.simulate(line(time=4, shifts=shifts)).squeeze()
    assert_allclose(ds.price, [32.5, 40, 40, 32.5])
    assert_allclose(ds.evosim.hhi().squeeze(), [1 / 3, 0.5, 0.5, 1 / 3])
    assert list(ds.owner.sel(firm="firm2")) == ["firm2", "firm1", "firm1", "firm2"]


def test_owners_come_from_a_table_over_time():
    write("owners.csv", "time,firm,owner\n1,firm1,Trust\n1,firm2,Trust\n2,firm1,Trust\n2,firm2,\n")
    assert_allclose(
        evosim.simulate(line(time=2, owner={"table": "owners.csv"})).price, [[40], [32.5]]
    )


def test_entry_and_exit_pay_their_costs_of_change():
    cost = {"per_unit": 10, "per_increase": 1, "per_decrease": 3}
    scenario = line(time=3, cost=cost, floor=1, entry={"firm3": 2}, exit={"firm1": 3})
    ds = evosim.simulate(scenario).squeeze()
    x = ds.production.values
    assert x[0, 2] == 0 == x[2, 0] and x[1].min() > 1
    assert_allclose(ds.cost_of_change.values[[1, 2], [2, 0]], [x[1, 2], 3 * x[1, 0]])


def test_raising_and_cutting_cost_differently():
    cost = {"per_unit": 10, "per_change": 4, "per_decrease": 10}
    outputs = [
        evosim.simulate(line(1, cost=cost, initial=a)).production.item() for a in (0, 48, 90)
    ]
    assert_allclose(outputs, [43, 48, 50])


def test_a_cap_acts_as_a_tax_at_its_price():
    use = np.array([[1.0, 0.5], [2, 0]])
    capped = evosim.simulate(steel(time=1, shared={"co2": {"use": use, "limit": 50}}))
    taxed = evosim.simulate(steel(time=1, tax={"per_unit": use * capped.shared_price.item()}))
    assert_allclose(capped.production, taxed.production, rtol=1e-8)
    assert_allclose(capped.shared_usage, 50)
    assert capped.evosim.binding()[["kind", "name"]].values.tolist() == [["cap", "co2"]]


def test_structure_that_changes_nothing_gives_the_plain_numbers():
    idle = {"conduct": 1, "owner": [*"ab"], "tax": {"rate": 0}, "shared": {"c": {"use": 1}}}
    assert_array_equal(
        evosim.simulate(steel(**idle)).production, evosim.simulate(steel()).production
    )


def test_a_cartel_that_would_gain_by_a_deep_cut_is_no_equilibrium():
    scenario = {
        "firms": 3,
        "demand": {"elasticity": 0.5, "quantity": 100},
        "cost": {"per_unit": 0.1, "per_change": 2},
        "initial": [49.5, 49.5, 1],
    }
    assert evosim.simulate(scenario).nash_gap == 0
    with pytest.raises(evosim.EquilibriumError, match="The owner of firm1, firm2 would gain"):
        evosim.simulate(scenario | {"owner": [*"aab"]})


def test_threads_do_not_change_the_answer():
    owner = [f"group{k // 3}" for k in range(3000)]
    scenario = {"generator": "paper", "firms": 3000, "commodities": 4, "owner": owner}
    scenario["shared"] = {"co2": {"use": 1, "limit": 50_000}}
    one, two = (evosim.simulate(scenario, [f"solver.threads={k}"]) for k in (1, 2))
    assert one.shared_price > 0
    assert_array_equal(one.production, two.production)


@pytest.mark.parametrize("kind", ["mixed", "leader"])
@pytest.mark.parametrize("seed", range(3))
def test_a_file_holds_it_all_and_resumes(kind, seed, monkeypatch):
    scenario = structures.market(kind, seed, most_firms=6, most_commodities=2)
    whole = evosim.simulate(scenario)
    append = evosim.trajectory.store.Store.append

    def interrupted(store, equilibrium):
        if store.periods == 2:
            raise KeyboardInterrupt
        append(store, equilibrium)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(evosim.trajectory.store.Store, "append", interrupted)
        evosim.simulate(scenario, output="run")
    assert evosim.load("run").sizes["time"] == 2
    resumed = evosim.resume("run")
    xr.testing.assert_equal(resumed, whole)
    assert resumed.where(resumed.residual >= 0).production.notnull().all()


def test_a_sweep_mixes_runs_with_and_without_structure(command):
    table = {
        "scenario.owner": [None, "Trust", None, None],
        "scenario.shared": [None, None, {"co2": {"use": 1, "limit": 50}}, None],
        "scenario.tax.rate": [None, 0.1, None, None],
        "scenario.leader": [None, None, None, "North"],
        "scenario.demand.form": [None, None, "linear", None],
    }
    ds = evosim.sweep(steel(demand__price=9), table=table, workers=1, output="s")
    assert ds.evosim.check().ok.all()
    assert_allclose(ds.evosim.hhi().mean(["time", "commodity"])[:3], [0.5, 1, 0.5])
    assert ds.shared_price.notnull().all(["time", "cap"]).values.tolist() == [0, 0, 1, 0]
    assert command("report", "s")[0] == command("export", "s")[0] == 0
    assert "North, South" in Path("s/report.html").read_text()
    assert command("report", "s/0", "s/1", "s/2", "s/3")[0] == 0


@pytest.mark.parametrize(
    ("name", "shown", "exported"),
    [
        ("emissions", ["Shared caps", "use, and limit", "linear"], "caps.csv"),
        ("merger", ["Alder, Birch", "absent from", "Taxes"], "firms.csv"),
    ],
)
def test_the_examples_are_shown(name, shown, exported, command, tmp_path):
    code, printed = command(f"scenario={name}", "scenario.tax.rate=0.1", "hydra.run.dir=r")
    assert code == 0 and ("co2" in printed) == (name == "emissions")
    assert command("check", name)[0] == command("report", "r")[0] == command("export", "r")[0] == 0
    page = (tmp_path / "r/report.html").read_text()
    assert all(words in page for words in shown) and 'class="bad"' not in page
    assert ("shared_price" if name == "emissions" else "owner") in (
        tmp_path / "r/export" / exported
    ).read_text()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"conduct": 1.5}, "from 0 to 1"),
        ({"tax": {"rate": 20}}, "write 20% or 0.2"),
        ({"demand": {"intercept": 5}}, "needs both intercept and slope"),
        ({"demand": {"intercept": 5, "slope": 1, "elasticity": 2}}, "it has no effect"),
        ({"demand": {"intercept": 5, "slope": 1, "form": "isoelastic"}}, "only linear demand"),
        ({"owner": "A", "conduct": [1, 0.5]}, "one owner but differ in conduct"),
        ({"owner": "A", "tax": {"rate": [0, 0.1]}}, "one owner but differ in tax.rate"),
        ({"owner": "A", "demand__elasticity": 0.9}, "an owner counts once"),
        ({"shared": {"c": {"limit": 1}}}, "`use` is missing"),
        ({"shared": {"c": {"use": 1, "limit": 3}}, "floor": 1}, "period 2025"),
        ({"shared": {"c": {"use": 1, "limit": 0}}}, "nobody can make bar"),
        ({"leader": "Nort"}, "Did you mean 'North'"),
        ({"leader": "North", "conduct": 0.5}, "conduct below 1"),
        ({"leader": "North", "shared": {"c": {"use": 1, "limit": 9}}}, "combined with `shared`"),
        ({"entry": {"North": 2027}, "exit": {"North": 2026}}, "not after its entry"),
        ({"shifts": {"s": {"target": "owner", "add": 1}}}, "shifts.s"),
    ],
)
def test_refusals(changes, message):
    assert message in refusal(steel(**changes))


def test_other_solvers_agree_or_are_refused_by_name():
    scenario = steel(conduct=0.5, shared={"c": {"use": 1, "limit": 200}})
    for solver in ("newton", "line_search"):
        found = evosim.simulate(scenario, [f"solver={solver}"])
        assert_allclose(found.production, evosim.simulate(scenario).production, rtol=1e-8)
    assert "solver.method=agraal" in refusal(scenario, ["solver=agraal"])


@pytest.mark.parametrize("word", ["independent", "none", "n/a", "-"])
def test_words_for_no_owner_make_no_cartel(word):
    assert_allclose(evosim.simulate(line(owner=word)).price, 32.5)


def test_a_cap_price_that_is_not_unique_is_the_least():
    left = line(time=2, shared={"c": {"use": {"firm1": 1}, "limit": 0}}, exit={"firm1": 2})
    assert_allclose(evosim.simulate(left).shared_price.squeeze(), [30, 0])
    cost, cap = {"per_unit": 10, "per_change": 5}, {"c": {"use": 1, "limit": 45}}
    ds = evosim.simulate(line(time=2, cost=cost, shared=cap, initial=20))
    assert_allclose(ds.shared_price.squeeze(), [35, 25])
    slopes = ds.evosim.derivatives("shared.c.limit", time=2).shared_price.squeeze()
    assert_allclose(slopes, [-4 / 3, np.nan])


def test_likely_slips_get_a_warning(caplog):
    shifts = {"halved": {"target": "capacity", "firm": "North", "times": 0.5}}
    evosim.simulate(steel(shifts=shifts, capacity=9, owner={"South": "North"}))
    assert not caplog.text
    evosim.simulate(steel(shifts=shifts, capacity={"South": 9}, owner={"South": "Nroth"}))
    assert "'halved' changes nothing" in caplog.text and "Did you mean 'North'" in caplog.text


def test_measures_of_a_selection():
    ds = evosim.simulate(steel(shared={"c": {"use": 1, "limit": 50}}))
    for part in (ds.sel(commodity="bar"), ds.sel(cap="c"), ds.sel(time=2026)):
        assert set(part.evosim.binding().name) == {"c"}
        assert_allclose(part.evosim.summary().hhi, 0.5)
    with pytest.warns(UserWarning, match="firms have been left out"):
        ds.sel(firm="North").evosim.hhi()
    for part in (ds.sel(commodity="bar"), ds.sel(firm=["North"])):
        with pytest.raises(evosim.ScenarioError, match="need all the firms"):
            part.evosim.derivatives("cost.per_unit")
