"""Files that released versions wrote. They must always open and resume: never regenerate them."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

import evosim
from tests.helpers import ROOT
from tests.market.test_published import TABLE_3_PRODUCTION

V1, V2 = ROOT / "tests/fixtures/v1", ROOT / "tests/fixtures/v2"


def test_a_version_1_trajectory_opens_and_resumes():
    ds = evosim.load(V1 / "interrupted.nc")
    assert (ds.status, ds.sizes["time"], ds.planned_periods) == ("interrupted", 2, 4)
    assert list(ds.firm) == ["Société", "NO", "007", "d", "e"]
    assert str(ds.time.values[1])[:10] == "2025-02-01"
    assert_allclose(ds.production[0], TABLE_3_PRODUCTION, atol=0.05)

    whole = evosim.resume(shutil.copy(V1 / "interrupted.nc", "."))
    assert whole.sizes["time"] == 4 and whole.evosim.check().ok.all()
    assert_allclose(
        whole.demand_quantity[:, 0], [5000.0, 5285.6891086, 4886.4277348, 5248.8764879], rtol=1e-9
    )


def test_a_version_1_sweep_opens_and_resumes():
    ds = evosim.load(V1 / "sweep")
    assert list(ds.status) == ["complete", "failed", "pending"]
    assert list(ds["scenario.cost.scale"]) == [5, -1, 6] and "above 0" in ds.cause[1].item()
    assert_allclose(ds.production[0, 0], TABLE_3_PRODUCTION, atol=0.05)

    with pytest.warns(RuntimeWarning, match="above 0"):
        whole = evosim.resume(shutil.copytree(V1 / "sweep", "sweep"))
    assert whole.evosim.check().ok[[0, 2]].all() and (whole.cost_scale[2] == 6).all()
    assert list(whole.cost_per_unit[2, :, 0]) == [9, 7, 3, 4, 2]


def test_version_1_market_structure_opens_and_resumes():
    """Price 100 - total and a taxed cost of 10: three firms, then a merger, then a cap of 40."""
    assert evosim.load(V1 / "structure.nc").sizes["time"] == 1
    whole = evosim.resume(shutil.copy(V1 / "structure.nc", ".")).squeeze()
    assert list(whole.owner[-1]) == ["Trust", "Trust", "c"]
    assert_allclose(whole.price, [32.5, 40, 60])
    assert_allclose(whole.shared_price, [0, 0, 30])
    assert_allclose(whole.producer_price[:, 0], [30.5, 38, 58])


def test_a_version_2_plan_opens_and_resumes_half_way():
    """A price taker at a mine ships 200 units to a price of 100 - total, at a cost of 10 + 2."""
    assert evosim.load(V2 / "mid_plan.nc").sizes["time"] == 2
    whole = evosim.resume(shutil.copy(V2 / "mid_plan.nc", ".")).squeeze()
    growth = 1.1 ** np.arange(4)
    rent = (4 * 88 - 200) * growth / growth.sum()
    assert_allclose(whole.scarcity_rent, rent)
    assert_allclose(whole.flow, 88 - rent)
