"""Measures follow the components' declarations, and the check does not."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import evosim
from evosim.analysis.checking import coverage
from evosim.analysis.exporting import iamc, tables
from evosim.analysis.report import verdict
from evosim.market import catalogue
from evosim.market.declaration import CONSUMERS, FIRMS, CashFlow, Result
from evosim.market.model import Route
from tests.helpers import ROOT, duopoly

OLD = ROOT / "tests/fixtures/v1/structure.nc"  # one of its three periods, with no `solver_route`
STEPS = list(verdict.STEPS)


def test_the_lines_audit_just_what_is_declared():
    assert {*catalogue.INPUTS, *catalogue.RESULTS} == coverage.AUDITED


def test_the_check_fails_a_profit_from_a_wrong_cash_flow(monkeypatch):
    scenario = duopoly(time=2, foresight=2, tax={"per_unit": 3})
    assert evosim.simulate(scenario).evosim.check().ok.all()
    untaxed = [replace(f, payer="nobody") if f.name == "taxes" else f for f in catalogue.CASH_FLOWS]
    monkeypatch.setattr(catalogue, "CASH_FLOWS", untaxed)
    ds = evosim.simulate(scenario)
    assert_allclose(ds.evosim.summary().profit, ds.profit[0].sum())
    assert (ds.evosim.check().accounts > 0.01).all()


def test_a_lump_sum_to_consumers_is_paid_once_and_counts_among_their_gains(monkeypatch):
    def rebate(book):
        return book.total(book["tax_per_unit"] + 0 * book["production"], "commodity")

    base = evosim.simulate(duopoly(commodities=["x", "y"]))
    taxed = evosim.simulate(duopoly(commodities=["x", "y"], tax={"per_unit": 3}))
    costs = taxed.evosim.costs()
    gains = taxed.evosim.welfare(base)
    flow = CashFlow("rebate", FIRMS, CONSUMERS, "tax_revenue", rebate)
    monkeypatch.setattr(catalogue, "CASH_FLOWS", (*catalogue.CASH_FLOWS, flow))
    assert_allclose(taxed.evosim.costs() - costs, 3)
    assert_allclose((taxed.evosim.welfare(base) - gains).sel(party="consumers"), 2 * 2 * 3)


def test_links_that_only_cover_their_costs_gain_exactly_nothing():
    def trade(cost):
        links = {"road": {"from": "East", "to": "West", "cost": cost}}
        return evosim.simulate(duopoly(regions=["East", "West"], location="East", links=links))

    assert (trade(0.1).evosim.welfare(trade(0.7)).sel(party="links' rents") == 0).all()


def test_a_variable_with_other_dimensions_gets_a_table(monkeypatch):
    assert not tables._other_tables()
    monkeypatch.setitem(catalogue.RESULTS, "permits", Result("permits", ("firm", "cap"), "permits"))
    assert tables._other_tables() == {"by_firm_cap": ("firm", "cap")}


def test_what_constraints_use_is_exported():
    ds = evosim.simulate(duopoly(constraints={"labour": {"use": {"A": 2, "B": 3}, "limit": 50}}))
    assert list(ds.evosim.table("constraint_use").constraint_use) == [2, 3]


def test_routes_and_steps_go_through_selections_and_exports():
    ds = evosim.simulate(duopoly(time=2))
    rows = ds.evosim.table("periods")
    assert list(rows.solver_route) == [Route.SHORTCUT] * 2
    assert list(rows[STEPS].sum(axis=1)) == list(rows.iterations)
    assert list(ds.isel(time=1).evosim.table("periods").solver_route) == [Route.SHORTCUT]

    def wide(ds):
        return next(iamc.iamc_tables(ds)[0].pieces)

    assert wide(ds).equals(wide(ds.drop_vars(["solver_route", *STEPS])))


def test_an_older_file_has_no_routes_and_none_are_made_up():
    resumed = evosim.resume(shutil.copy(OLD, "."))
    assert "solver_route" not in resumed
    assert "What solved 3 periods was not recorded." in "".join(verdict.notes(resumed))

    branch = evosim.branch(OLD, output="branch")
    assert list(branch.solver_route.values) == [0, Route.GENERAL, Route.GENERAL]
    words = "".join(verdict.notes(branch))
    assert "general solver (2 periods)" in words and "solved 1 period was not recorded" in words

    with pytest.warns(UserWarning, match="duplicate runs"):
        both = evosim.combine([resumed, "branch"])
    assert_allclose(both.solver_route, [[np.nan] * 3, [0, Route.GENERAL, Route.GENERAL]])
    assert np.isnan(both.newton_steps[0]).all() and both.evosim.check().ok.all()
    assert len(both.evosim.table("periods")) == 6


@pytest.mark.parametrize(
    ("counts", "words"),
    [
        ([1, 0, 78, 0], "2 SCD semismooth* Newton steps, 156 interior-point steps."),
        ([0, 3, 0, 4], "6 splitting or descent steps, 8 pivoting steps."),
    ],
)
def test_the_verdict_names_the_routes_and_steps_that_are_stored(counts, words):
    ds = evosim.simulate(duopoly(time=2))
    ds = ds.assign({name: ("time", [n, n]) for name, n in zip(STEPS, counts, strict=True)})
    ds["solver_route"] = "time", np.array([Route.GENERAL, Route.SHORTCUT])
    routes = "the shortcut for small markets (1 period) and the general solver (1 period)"
    assert f"Solved by {routes}. That took {words}" in verdict.notes(ds)[1]


def test_a_plain_run_still_takes_arithmetic():
    ds = evosim.simulate("academic")
    assert (2 * ds - ds).production.equals(ds.production)


def test_taxes_count_even_without_their_results():
    untaxed = evosim.simulate(duopoly())
    assert not untaxed.assign(tax_per_unit=untaxed.cost_per_unit).evosim.check().ok.any()
    taxed = evosim.simulate(duopoly(tax={"per_unit": 15}, shared={"c": {"use": 1, "limit": 99}}))
    bare = taxed.drop_vars(["tax_revenue", "producer_price"])
    assert_allclose(bare.evosim.revenue(), 25 * (50 - 15))
    assert taxed.drop_vars("shared_usage").evosim.check().ok.all()


def test_a_workbook_does_without_a_table_of_uses_that_is_too_long(command, monkeypatch, caplog):
    monkeypatch.setattr("evosim.analysis.exporting.writers.SHEET_ROWS", 150)
    evosim.simulate("random", ["scenario.firms=4", "scenario.commodities=9"], output="run")
    assert command("export", "run", "-o", "run.xlsx")[0] == 0
    assert "`constraint_use` is too long" in caplog.text
