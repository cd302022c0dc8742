"""A component is one file, and its line in the check one more: those in `quota/`.

evosim reads both folders once, so whatever has the quota runs in a process of its own.
"""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from numpy.testing import assert_allclose

import evosim
from evosim.cli.main import main
from evosim.market.model import Route
from evosim.market.small.solver import MOST_UNKNOWNS
from tests.helpers import ROOT, duopoly

PACKAGES = {"component.py": "evosim.market.components", "line.py": "evosim.analysis.checking.lines"}
HOOK = "wrapt.register_post_import_hook(lambda found: found.__path__.append({!r}), {!r})\n"

YEARS = {"start": 2025, "stop": 2028}
QUOTA = {"limit": {"A": 20, "*": np.inf}, "fee": 6}
UNITS = {"quantity": "t/year", "money": "EUR", "price": "EUR/t", "stock": "t", "time": "year"}
TIGHTER = {"target": "quota.limit", "firm": "A", "start": 2027, "times": 0.5}
STUDY = duopoly(time=YEARS, duration=2, units=UNITS, quota=QUOTA, shifts={"tighter": TIGHTER})
BASELINE = duopoly(time=YEARS, duration=2, units=UNITS)


def on_a_line(firms, limit=20):
    """A's output, another's, and the quota's price, at a price of 100 − total and a cost of 16."""
    other = (100 - 16 - limit) / firms
    return limit, other, other - limit


def on_a_hyperbola():
    """The price is 8000 / total, so each firm's marginal revenue is 8000 · the other's / total²."""
    total = np.sqrt(8000 * 20 / 16)
    return 20, total - 20, 8000 * (total - 20) / total**2 - 16


CROWD = ["A", *map(str, range(MOST_UNKNOWNS))]
# Each with the route that solves it without a quota, and its answer with one.
MARKETS = {
    "plain": (duopoly(demand={"elasticity": 1, "quantity": 8000}), Route.KERNELS, on_a_hyperbola()),
    "small": (duopoly(), Route.SHORTCUT, on_a_line(2)),
    "general": (duopoly(firms=CROWD), Route.GENERAL, on_a_line(len(CROWD), 0.5)),
    "windowed": (duopoly(time=YEARS, foresight=np.inf), Route.GENERAL, on_a_line(2)),
}


def with_quota(kind):
    scenario, _, (limit, _, _) = MARKETS[kind]
    return scenario | {"quota": QUOTA | {"limit": {"A": limit, "*": np.inf}}}


def python_path(folder, *files):
    """A PYTHONPATH under which evosim finds these files of `quota/` and `imports/`."""
    hooks = "import wrapt\n"
    for file in files:
        own = folder / Path(file).stem
        own.mkdir()
        for name in ("quota", "imports"):
            shutil.copy(ROOT / "tests/market" / name / file, own / f"{name}.py")
        hooks += HOOK.format(str(own), PACKAGES[file])
    (folder / "sitecustomize.py").write_text(hooks)
    return os.pathsep.join([str(folder), str(ROOT)])


def process_with(folder, *files):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:

        def call(function, *arguments, **options):
            return pool.submit(function, *arguments, **options).result()

        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("PYTHONPATH", python_path(folder, *files))
            patch.syspath_prepend(folder)  # which a sweep hands to its workers
            patch.chdir(folder)
            call(int)  # starts it
        yield call


@pytest.fixture(scope="module")
def declared(tmp_path_factory):
    """Calls a function in a process that has the component."""
    yield from process_with(tmp_path_factory.mktemp("declared"), "component.py")


@pytest.fixture(scope="module")
def audited(tmp_path_factory):
    """And in one that has its line too."""
    yield from process_with(tmp_path_factory.mktemp("audited"), "component.py", "line.py")


@pytest.fixture(scope="module")
def study(declared, tmp_path_factory):
    """The folder of a stored run."""
    folder = tmp_path_factory.mktemp("study")
    declared(evosim.simulate, STUDY, output=folder)
    return folder


@pytest.fixture(scope="module")
def sweep(declared):
    return declared(evosim.sweep, STUDY, {"scenario.quota.fee": [0, 6]}, workers=1)


def ask(ds, method, *arguments):
    return getattr(ds.evosim, method)(*arguments)


def stop_after_two_periods(path):
    with evosim.Simulation(STUDY, output=path) as run:
        run.step()
        run.step()


def assert_obeyed(ds, answer):
    limit, other, price = answer
    assert_allclose(ds.production.sel(firm="A").squeeze(), limit)
    assert_allclose(ds.production.isel(firm=-1).squeeze(), other)
    assert_allclose(ds.quota_price.sel(firm="A").squeeze(), price)
    assert (ds.quota_price.drop_sel(firm="A") == 0).all()
    assert_allclose(ds.quota_used, (ds.production * ds.get("duration", 1)).cumsum("time"))


@pytest.mark.parametrize("kind", MARKETS)
def test_it_is_obeyed_whatever_would_solve_the_market_without_it(declared, audited, kind):
    scenario, route, answer = MARKETS[kind]
    free = evosim.simulate(scenario)
    assert (free.solver_route == route).all() and (free.production > 1.1 * answer[0]).all()

    ds = declared(evosim.simulate, with_quota(kind))
    assert_obeyed(ds, answer)
    assert (ds.solver_route == Route.GENERAL).all()
    assert audited(ask, ds, "check").ok.all()


def test_the_command_obeys_it(tmp_path):
    """One process runs them all, as the tiny runs that come first must find numba unloaded."""
    for kind in MARKETS:
        Path(f"{kind}.yaml").write_text(yaml.safe_dump(with_quota(kind)))
    script = (
        "import sys; from evosim.cli.main import main\n"
        "for kind in sys.argv[1:]:\n"
        "    assert not main([f'scenario={kind}.yaml', f'hydra.run.dir={kind}'])"
    )
    environment = os.environ | {"PYTHONPATH": python_path(tmp_path, "component.py")}
    subprocess.run([sys.executable, "-c", script, *MARKETS], env=environment, check=True)
    for kind, (_, _, answer) in MARKETS.items():
        assert_obeyed(evosim.load(kind), answer)


@pytest.mark.parametrize("foresight", [1, 2])
def test_it_is_shifted_and_its_stock_goes_from_window_to_window(declared, audited, foresight):
    ds = declared(evosim.simulate, STUDY | {"foresight": foresight})
    assert_obeyed(ds, on_a_line(2, np.array([20, 20, 10, 10])))
    assert_allclose(ds.quota_used.sel(firm="A").squeeze(), [40, 80, 100, 120])
    assert audited(ask, ds, "check").ok.all()


def test_it_is_stored_with_its_units(study):
    ds = evosim.load(study)
    assert_obeyed(ds, on_a_line(2, np.array([20, 20, 10, 10])))
    units = {name: ds[name].units for name in ds if name.startswith("quota_")}
    prices = dict.fromkeys(["quota_price", "quota_fee"], "EUR/t")
    assert units == {"quota_limit": "t/year", "quota_used": "t", **prices}


def test_it_is_resumed(declared, study, tmp_path):
    declared(stop_after_two_periods, tmp_path / "half")
    assert evosim.load("half").sizes["time"] == 2
    xr.testing.assert_allclose(declared(evosim.resume, tmp_path / "half"), evosim.load(study))


def test_a_branch_changes_it_or_adds_it(declared, audited, study):
    dearer = declared(evosim.branch, study, 2028, ["scenario.quota.fee=16"])
    assert_allclose(dearer.production.sel(firm="B").squeeze(), [32, 32, 37, 32])
    assert_allclose(dearer.quota_used.sel(firm="B").squeeze(), [64, 128, 202, 266])
    assert audited(ask, dearer, "check").ok.all()

    added = declared(evosim.branch, evosim.simulate(BASELINE), 2027, ["scenario.quota.limit=25"])
    assert_allclose(added.price.squeeze(), [40, 40, 50, 50])
    assert_allclose(added.quota_used.sel(firm="A").squeeze(), [0, 0, 50, 100])


def test_it_is_swept_and_joined_with_runs_that_lack_it(declared, audited, sweep):
    assert_allclose(sweep.quota_price.sel(firm="A", time=2025).squeeze(), [15, 12])
    assert sweep.quota_used.units == "t"

    joined = declared(evosim.combine, [sweep, evosim.simulate(BASELINE | {"firms": ["B", "C"]})])
    assert audited(ask, joined, "check").ok.all()
    assert audited(ask, joined.isel(run=1, time=0), "check").ok.all()
    costs = declared(ask, joined, "costs").sel(firm="B", time=2025)
    assert_allclose(costs.squeeze(), [2 * 10 * 35, 2 * 16 * 32, 2 * 10 * 30])


def test_it_is_exported(declared, study, tmp_path):
    assert declared(main, ["export", str(study), "-o", str(tmp_path / "tables")]) == 0
    rows = pd.read_csv("tables/outputs.csv").query("firm == 'A'")
    assert_allclose(rows[["quota_limit", "quota_fee", "quota_price"]].iloc[-1], [10, 6, 27])
    assert pd.read_csv("tables/units.csv").set_index("column").unit["quota_used"] == "t"


def test_its_fee_counts_in_profit_and_in_welfare(declared, study):
    """For two years, A makes 20 and B 32 at a price of 48. Without it each makes 30 at 40."""
    ds = evosim.load(study).sel(time=[2025])
    assert_allclose(ds.profit.squeeze(), [2 * 32 * 20, 2 * 32 * 32])
    assert_allclose(declared(ask, ds, "costs").squeeze(), [2 * 16 * 20, 2 * 16 * 32])
    assert_allclose(declared(ask, ds, "summary").profit, 32 * 52)

    gains = declared(ask, ds, "welfare", evosim.simulate(BASELINE).sel(time=[2025])).squeeze()
    assert list(gains.party) == ["consumers", "A", "B", "regulator"]
    assert_allclose(gains / 2, [-8 * 56, 640 - 900, 1024 - 900, 6 * 52])
    assert_allclose(gains.sum() / 2, -8 * (44 - 10))  # what the 8 units were worth, less their cost


def test_the_check_refuses_it_until_it_has_a_line(declared, study, sweep, tmp_path):
    ds = evosim.load(study)
    for each in (ds, sweep):
        with pytest.raises(ValueError, match="quota_limit, quota_fee, quota_price, quota_used"):
            declared(ask, each, "check")

    idle = declared(evosim.simulate, duopoly(quota={"fee": 0}))
    with pytest.raises(evosim.ScenarioError, match="cannot audit quota_fee"):
        declared(ask, idle, "derivatives", "cost.per_unit")

    assert declared(main, ["report", str(study), "-o", str(tmp_path / "report.html")]) == 0
    page = Path("report.html").read_text()
    assert "cannot audit quota_limit" in page and "passed an independent check" not in page


def test_its_line_fails_what_ignores_it(audited, study):
    right = evosim.load(study)
    assert audited(ask, right, "check").ok.all()

    def ignoring(**quota):
        """The books are right for the market that was solved, but the inputs are the study's."""
        solved = audited(evosim.simulate, BASELINE | {"quota": quota})
        return solved.assign(quota_limit=right.quota_limit, quota_fee=right.quota_fee)

    unlimited = audited(ask, ignoring(fee=6), "check")
    assert (unlimited.residual > 0.1).all() and (unlimited.accounts < 1e-12).all()
    unpaid = audited(ask, ignoring(limit=QUOTA["limit"]).sel(time=[2025]), "check")
    assert (unpaid.residual > 0.01).all() and (unpaid.accounts > 0.01).all()
    for name in ("quota_price", "quota_used", "profit"):
        assert not audited(ask, right.assign({name: 1.01 * right[name]}), "check").ok.any()


@pytest.mark.parametrize("regions", [{}, {"regions": ["home"], "location": "home"}])
def test_supply_from_outside_counts_in_consumption_and_welfare(audited, regions):
    """Imports of 15 at 20 leave the firms 25 each, at a price of 35 in place of 40."""
    baseline = duopoly(**regions)
    ds = audited(evosim.simulate, baseline | {"imports": {"price": 20, "limit": 15}})
    assert_allclose(audited(ask, ds, "consumption"), 65)
    gains = audited(ask, ds, "welfare", evosim.simulate(baseline)).squeeze()
    assert gains.party.values.tolist() == ["consumers", "A", "B", "importers"]
    assert_allclose(gains, [5 * (60 + 65) / 2, 25**2 - 30**2, 25**2 - 30**2, 15 * (35 - 20)])
    assert audited(ask, ds, "check").ok.all()
    assert not audited(ask, ds.assign(imported=0.9 * ds.imported), "check").ok.any()


@pytest.mark.parametrize("budget", [0, 100])
def test_a_limit_may_have_no_term(declared, budget):
    """Imports are free in the second period, so the budget has nothing to limit then."""
    free = {"target": "imports.price", "start": 2, "set": 0}
    imports = {"price": 20, "limit": 15, "budget": budget}
    ds = declared(evosim.simulate, duopoly(time=2, imports=imports, shifts={"free": free}))
    assert_allclose(ds.imported.squeeze(), [budget / 20, 15], atol=1e-12)
