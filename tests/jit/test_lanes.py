"""Kernels in lanes: against NumPy, and interpreted against compiled."""

import decimal
import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import evosim
from evosim import jit
from evosim.jit.lanes import ZERO, greater, greatest, lanes, positions, summed, within
from evosim.market.compiled import solver
from evosim.market.compiled.powers import power
from evosim.trajectory import store
from tests.generators import families
from tests.generators.paper_markets import growing_market
from tests.helpers import ROOT


@jit.Compiled
def powers(base, exponent, into):
    total, most, places = ZERO, ZERO, 0
    for j in lanes(base.size):
        into[j] = power(base[j], exponent[j])
        total, most = total + within(j, 1.0 / base[j]), greater(most, base[j])
        for k in positions(j, base[j] < 1.0):
            places += k
    return summed(total), greatest(most), places


@pytest.mark.parametrize("size", [0, 1, 7, 8, 9, 21])
def test_nothing_past_the_end_counts_or_is_written(size):
    base, room = np.random.default_rng(size).uniform(0.1, 2, size + 8), np.full(size + 8, -1.0)
    found = powers(base[:size], base[:size], room)
    own = base[:size]
    assert_allclose(found, [(1 / own).sum(), own.max(initial=0), np.flatnonzero(own < 1).sum()])
    assert_allclose(room, [*own**own, *[-1] * 8], rtol=1e-15)


def test_powers_are_as_accurate_as_they_say():
    random = np.random.default_rng(0)
    base = 10 ** (random.uniform(-1, 1, 600) * np.repeat([0.01, 3, 100], 200))
    exponent, found = random.uniform(-3, 3, 600), np.empty(600)
    powers(base, exponent, found)
    with decimal.localcontext(prec=40):
        pairs = zip(map(decimal.Decimal, base), map(decimal.Decimal, exponent), strict=True)
        exact = np.array([float(b**e) for b, e in pairs])
    assert (abs(found / exact - 1) <= 4e-16 * (1 + abs(np.log2(exact)))).all()


def test_powers_at_the_ends_of_the_range():
    base, found = np.array([1e300, 1e-300, np.inf, np.nan, 1, 1e307]), np.empty(6)
    powers(base, np.array([2, 2, 2, 2, 1e9, 0.5]), found)
    assert_allclose(found, [np.inf, 0, np.inf, np.nan, 1, 1e307**0.5], rtol=1e-12)


@pytest.mark.parametrize("family", families.FAMILIES)
def test_python_gives_the_bits_that_compiled_code_does(family, monkeypatch):
    scenarios = [families.market(family, seed, most_firms=5) for seed in range(3)]
    compiled = list(map(evosim.simulate, scenarios))
    monkeypatch.setattr(jit.Compiled, "interpreting", True)
    with np.errstate(all="ignore"):
        assert all(map(lambda s, ds: evosim.simulate(s).identical(ds), scenarios, compiled))


@pytest.mark.parametrize("name", ["evolving", "emissions", "merger"])
def test_the_command_runs_a_tiny_market_without_numba(name):
    call = f"main(['scenario={name}', 'hydra.run.dir=r']) or 'numba' in sys.modules"
    code = f"import sys; from evosim.cli.main import main; sys.exit({call})"
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
    assert_array_equal(evosim.load("r").production, evosim.simulate(name).production)


def test_a_processor_without_masks_gives_the_same_bits():
    found = np.empty(13)
    powers(base := np.linspace(0.1, 9, 13), base, found)
    code = "b = np.linspace(0.1, 9, 13); powers(b, b, b); b.tofile('b')"
    code = f"from tests.jit.test_lanes import np, powers; {code}"
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "PYTHONPATH": str(ROOT)}
    subprocess.run([sys.executable, "-c", code], check=True, env=os.environ | generic)
    assert_array_equal(np.fromfile("b"), found)


@pytest.mark.parametrize("shape", [(30, 5), (4, 19), (3, 100), (4100, 10)])
def test_full_steps_alone_reach_the_safeguarded_answer(shape, monkeypatch):
    scenario = growing_market(*shape, floor=0, time=2)
    careful = evosim.simulate(scenario, ["solver=line_search"])
    monkeypatch.delattr(solver, "iterate")
    ds = evosim.simulate(scenario)
    assert_allclose(ds.production, careful.production, atol=1e-6)
    assert ds.evosim.check().ok.all()


def test_threads_store_the_same_periods(monkeypatch):
    scenario = growing_market(6, 3)
    alone = evosim.simulate(scenario)
    monkeypatch.setattr(store, "LARGE", 0)
    for output in (None, "run.nc"):
        assert evosim.simulate(scenario, ["solver.threads=2"], output=output).equals(alone)
