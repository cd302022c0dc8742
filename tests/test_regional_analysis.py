"""`ds.evosim` with regions, links and substitutes."""

import pytest

import evosim

# A monopolist at a mine. West takes the 16 that arrive of 20 sent, at 84; East takes 20, at 40.
MINE = {
    "time": 2,
    "firms": ["Pit"],
    "regions": ["West", "East"],
    "location": "East",
    "links": {"rail": {"from": "East", "to": "West", "cost": 2, "capacity": 20, "loss": 0.2}},
    "demand": {"intercept": {"West": 100, "East": 60}, "slope": 1},
    "cost": {"per_unit": 20},
    "tariff": {"Pit": {"West": 3}},
}
RENT = 0.8 * (100 - 2 * 16 - 3) - 20 - 2


@pytest.fixture(scope="module")
def mine():
    return evosim.simulate(MINE)


def last(values):
    return values.isel(time=-1).values.ravel().tolist()


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        ("consumption", [16, 20]),
        ("net_trade", [-16, 20]),
        ("congestion_rents", [20 * RENT]),
        ("tariff_revenue", [48, 0]),
        ("hhi", [1, 1]),
        ("markups", [16 / 81, 20 / 40]),
        ("revenue", [81 * 16 + 40 * 20]),
        ("transport_costs", [20 * (2 + RENT)]),
    ],
)
def test_measures_match_a_case_worked_on_paper(mine, measure, expected):
    assert last(getattr(mine.evosim, measure)()) == pytest.approx(expected)


def test_tables_and_comparisons_know_regions(mine):
    row = mine.evosim.summary().iloc[0]
    assert (row.price, row.profit) == pytest.approx(((84 * 16 + 40 * 20) / 36, 16**2 + 20**2))
    assert mine.evosim.binding()[["kind", "name"]].values.tolist() == [["link", "rail"]] * 2
    narrow = evosim.simulate(MINE | {"links": {"rail": MINE["links"]["rail"] | {"capacity": 10}}})
    change = mine.evosim.difference(narrow)
    assert last(change.sales) + last(change.flow) == pytest.approx([8, 0, 10], abs=1e-6)
    gain = mine.evosim.consumer_surplus_change(narrow)
    assert last(gain) == pytest.approx([(16**2 - 8**2) / 2, 0], abs=1e-6)
    assert mine.evosim.bands().sizes["region"] == 2


@pytest.mark.parametrize("region", ["West", "East"])
def test_one_region_keeps_its_own_measures_and_refuses_the_rest(mine, region):
    part = mine.sel(region=region).evosim
    for name in ("shares", "hhi", "consumption", "net_trade", "tariff_revenue"):
        whole = getattr(mine.evosim, name)().sel(region=[region])
        assert last(getattr(part, name)()) == last(whole)
    for name in ("revenue", "markups", "summary"):
        with pytest.raises(ValueError, match="left out"):
            getattr(part, name)()


def test_what_has_no_meaning_is_refused(mine):
    demand = {"intercept": 50, "slope": 1, "substitutes": 0.3}
    plain = {"time": 1, "firms": 2, "commodities": 2, "demand": demand, "cost": {"per_unit": 5}}
    ds = evosim.simulate(plain)
    with pytest.raises(ValueError, match="substitutes"):
        ds.evosim.consumer_surplus_change()
    with pytest.raises(ValueError, match="without `regions`"):
        ds.evosim.net_trade()
    with pytest.raises(ValueError, match="Only one"):
        ds.evosim.difference(mine)
