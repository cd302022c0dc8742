"""What the charts show, against figures worked out another way."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.integrate import quad

import evosim
from evosim.analysis.charts.kinds import KINDS, charts
from evosim.analysis.words import percent, rounded
from tests.helpers import drawn, steel, write

FUELS = {"fuel": {"A": "coal", "B": "coal", "C": "gas"}}


def panel(ds, kind, **options):
    return charts(ds, kind, **options)[0].panels[0]


def bars(ds, kind, **options):
    shown = panel(ds, kind, **options)
    return dict(zip(shown.y.names, shown.series[0].x, strict=True))


def plants(**changes):
    """Price takers on the line p = 100 - q, with constant costs and limited capacity."""
    return {
        "time": {"start": 2025, "stop": 2027},
        "firms": ["A", "B", "C", "D"],
        "commodities": ["power"],
        "demand": {"form": "linear", "intercept": 100, "slope": 1},
        "cost": {"per_unit": [30, 10, 50, 90]},
        "capacity": [15, 20, 40, 5],
        "conduct": 0,
        "tags": FUELS,
        "units": {"quantity": "MW", "price": "€/MWh", "money": "€"},
    } | changes


@pytest.fixture(scope="module")
def merged():
    return evosim.simulate("merger")


def test_an_owner_appears_in_its_own_run(merged):
    lines = {line.name: line.y for line in panel(merged, "production").series}
    made, after = merged.production.squeeze(), merged.time >= 2029
    assert_allclose(lines["Alder"], made.sel(firm="Alder") + after * made.sel(firm="Birch"))
    assert_allclose(lines["Birch"], made.sel(firm="Birch").where(~after))
    assert_allclose(panel(merged, "production", by="firm").series[1].y, made.sel(firm="Birch"))


def test_tags_group_and_units_label():
    shown = panel(evosim.simulate(plants()), "production", by="fuel")
    assert {line.name: line.y[0] for line in shown.series} == pytest.approx(
        {"coal": 35, "gas": 15, "no fuel": 0}
    )
    assert shown.y.unit == "MW"
    with pytest.raises(ValueError, match="Did you mean 'fuel'"):
        panel(evosim.simulate(plants()), "production", by="fule")


def test_unlike_prices_share_no_axis():
    ds = evosim.simulate(steel(units={"price": {"bar": "€/t", "wire": "€/km"}}))
    assert [each.y.unit for each in charts(ds, "prices")[0].panels] == ["€/t", "€/km"]


@pytest.mark.parametrize("scenario", ["power", "random"])
def test_a_stack_leaves_nothing_out(scenario):
    ds = evosim.simulate(scenario, ["scenario.firms=20"] * (scenario == "random"))
    shown = panel(ds, "stacked")
    sold = ds.get("sales", ds.production).sel(commodity=shown.place["commodity"])
    ends = np.array([layer.base + layer.y for layer in shown.series])
    assert_allclose(ends.max(axis=0), sold.clip(min=0).sum("firm"), atol=1e-9)
    assert_allclose(ends.min(axis=0).clip(max=0), sold.clip(max=0).sum("firm"), atol=1e-9)


def test_panels_are_the_largest_markets():
    demand = {"elasticity": 1.2, "quantity": [1, 2, 900, 3, 500, 700]}
    ds = evosim.simulate(steel(commodities=list("abcdef"), demand=demand))
    (chart,) = charts(ds, "production")
    assert [each.title for each in chart.panels] == ["c", "f", "e"]
    assert chart.heading.endswith("(3 of 6 commodities)")
    spent = (ds.price * ds.production.sum("firm")).mean("time").to_series()
    assert bars(ds, "markets") == pytest.approx(spent.to_dict())


def test_a_duration_curve_weighs_periods_by_their_length():
    write("years.csv", "time,intercept,length\n2025,40,1\n2026,150,3\n2027,100,6\n")
    intercept, length = ({"table": "years.csv", "column": name} for name in ("intercept", "length"))
    demand = {"form": "linear", "intercept": intercept, "slope": 1}
    ds = evosim.simulate(plants(demand=demand, duration=length))
    (curve,) = panel(ds, "duration").series
    assert_allclose(curve.x, [0, 30, 90, 100])
    assert_allclose(curve.y, [75, 50, 20, 20])


def test_a_merit_order():
    *blocks, price = panel(evosim.simulate(plants()), "merit_order", time=2026, by="fuel").series
    found = {
        note: (each.name, x - width / 2, width, y)
        for each in blocks
        for note, x, width, y in zip(each.notes, each.x, each.width, each.y, strict=True)
    }
    expected = {"B": ("coal", 0, 20, 10), "A": ("coal", 20, 15, 30), "C": ("gas", 35, 15, 50)}
    expected |= {"C, idle": ("gas", 50, 25, 50), "D, idle": ("no fuel", 75, 5, 90)}
    assert found == {name: pytest.approx(block, abs=1e-7) for name, block in expected.items()}
    assert_allclose(price.y, 50)


def test_price_takers_deliver_at_the_price():
    keys = ["scenario.conduct=0", "scenario.cost.per_increase=0", "scenario.cost.per_decrease=0"]
    *blocks, price = panel(
        evosim.simulate("pipeline", keys), "merit_order", region="Belmara"
    ).series
    assert len(blocks) > 1
    assert_allclose(np.concatenate([each.y for each in blocks]), price.y[0])


def test_shifts_are_marked_also_in_selections_and_sweeps(merged):
    swept = evosim.sweep("merger", {"scenario.entry.Elm": [2031, 2034]}, workers=1)
    assert panel(merged, "prices").marks == [(2029, "merger"), (2034, "entry")]
    assert panel(merged.sel(time=slice(2030, None)), "prices").marks == [(2034, "entry")]
    assert panel(swept, "prices").marks == [(2029, "merger")]
    span = {"start": "2025-06-01", "stop": "2025-06-01", "step": "hour", "zone": "Europe/Berlin"}
    trip = {"target": "capacity", "start": "2025-06-01T10:00", "end": "2025-06-01T12:00", "set": 9}
    marks = panel(evosim.simulate(plants(time=span, shifts={"trip": trip})), "prices").marks
    hours = [(pd.Timestamp(at).hour, name) for at, name in marks]
    assert hours == [(8, "trip"), (11, "trip ends")]


def test_a_tax_costs_its_triangle():
    base = {"capacity": None, "cost": {"per_unit": [20, 95, 95, 95]}, "duration": 2}
    free, taxed = (evosim.simulate(plants(**base, tax={"per_unit": t})) for t in (0, 10))
    gains = taxed.evosim.welfare(free).sel(time=2026).to_series()
    expected = {"consumers": -1500, "A": 0, "B": 0, "C": 0, "D": 0, "taxes": 1400}
    assert gains.to_dict() == pytest.approx(
        expected, abs=1e-10 * 2 * 100**2
    )  # the solver's promise
    assert bars(taxed, "welfare", baseline=free)["all together"] == pytest.approx(-50)


def test_a_merger_is_compared_with_its_parts(merged):
    apart = evosim.simulate("merger", ["~scenario.shifts.merger"])
    change = (merged.profit - apart.profit).sel(time=2030, firm=["Alder", "Birch"]).sum()
    for sign, ds, baseline in ((1, merged, apart), (-1, apart, merged)):
        gain = ds.evosim.welfare(baseline).sel(time=2030, party="Alder")
        assert sign * gain == pytest.approx(change)


def test_the_parties_add_up_to_value_less_real_costs():
    keys = ["scenario.links.tanker.scale=9", "scenario.links.tanker.elasticity=2"]
    policy = ["scenario.tax.rate=0.1", "scenario.tariff.Overseas=3", "~scenario.shifts.cut"]
    before, after = (evosim.simulate("pipeline", keys + more) for more in ([], policy))

    def real(ds):
        ds = ds.sel(time=2030).squeeze("commodity")
        sold, slope = (
            ds.sales.sum("firm"),
            ds.demand_price / ds.demand_elasticity / ds.demand_quantity,
        )
        value = (ds.price * sold + slope * sold**2 / 2).sum()
        making = (ds.cost_per_unit * ds.production + ds.production**2 / ds.cost_scale / 2).sum()
        rising = quad(lambda load: (load / 9) ** 0.5, 0, float(ds.flow.sel(link="tanker")))[0]
        return value - making - ds.cost_of_change.sum() - (ds.link_cost * ds.flow).sum() - rising

    gains = after.evosim.welfare(before).sel(time=2030)
    assert abs(gains).min() > 1 and {"taxes", "tariffs", "links' rents"} < set(gains.party.values)
    assert float(gains.sum()) == pytest.approx(float(real(after) - real(before)), rel=1e-7)


def test_a_firm_of_one_run_alone_gains_or_loses_all():
    two, three = (evosim.simulate(steel(firms=list(names))) for names in ("ab", "abc"))
    for sign, ds, baseline in ((1, three, two), (-1, two, three)):
        assert_allclose(sign * ds.evosim.welfare(baseline).sel(party="c"), three.profit[:, 2])


def test_a_firm_of_the_baseline_alone_keeps_its_tag():
    tags = {"kind": {"a": "old", "b": "old", "c": "new"}}
    three, two = (
        steel(firms=list("abc"), tags=tags),
        steel(firms=list("ab"), tags={"kind": "old"}),
    )
    three, two = map(evosim.simulate, (three, two))
    assert_allclose(two.evosim.welfare(three, by="kind").sel(party="new"), -three.profit[:, 2])


def test_a_market_that_closed_has_no_change_in_price():
    closing = "scenario.shifts.end={target: demand.quantity, region: Calvessa, start: 2035, set: 0}"
    ds = evosim.simulate("pipeline", [closing])
    change = (ds.price[-1] - ds.price[0]).squeeze().to_series().dropna()
    assert bars(ds, "movers", values="price") == pytest.approx(change.to_dict())


def test_a_heat_map_is_by_the_keys_that_matter():
    keys = {"cost.per_change": (0, 1e-6), "cost.per_unit": (1, 9), "demand.quantity": (4e3, 6e3)}
    ranges = {f"scenario.{key}": ends for key, ends in keys.items()}
    ds = evosim.sweep(steel(), ranges=ranges, samples=32, workers=1)
    shown = panel(ds, "heatmap")
    assert (shown.y.label, shown.x.label) == ("cost.per_unit", "demand.quantity")
    assert list(bars(ds, "drivers")) == ["cost.per_unit", "demand.quantity", "cost.per_change"]
    (dots,) = panel(ds, "response").series
    assert_allclose([dots.x, dots.y], [ds["scenario.cost.per_unit"], ds.price[..., 0].mean("time")])


@pytest.mark.parametrize("kind", ["stacked", "merit_order", "movers", "markets", "welfare"])
def test_the_plots_of_one_run_draw(merged, kind):
    options = {"baseline": merged} if kind == "welfare" else {}
    for ds in (merged, merged.sel(time=[2030])):
        figure = drawn(ds, kind, **options)
        figure.savefig("plot.png", dpi=30)
        assert figure.axes[0].has_data() and kind in KINDS


def test_a_plot_goes_on_the_axes_given():
    ds, figure = evosim.simulate(steel()), Figure()
    left, *right = figure.subplots(1, 3)
    assert ds.evosim.plot("production", ax=left) is ds.evosim.plot("stacked", ax=right) is figure
    assert "1 of 2 commodities" in left.get_title() and all(each.has_data() for each in right)
    with pytest.raises(ValueError, match="2 panels"):
        ds.evosim.plot("convergence", ax=left)


def test_an_option_is_never_ignored(merged):
    with pytest.raises(TypeError, match="takes no `by`"):
        charts(merged, "prices", by="owner")
    with pytest.raises(ValueError, match="does not vary by firm"):
        charts(merged, "duration", by="owner")
    with pytest.raises(TypeError, match="baseline="):
        charts(merged, "welfare")


def test_numbers_are_rounded_for_people():
    values = (0.012345, 12.345, 999.7, -12345.6, -0.0, 3e15)
    assert list(map(rounded, values)) == ["0.0123", "12.3", "1,000", "−12,346", "0", "3e+15"]
    assert list(map(percent, (0.0123, 0.0999, 12.3))) == ["1.2%", "10%", "1,230%"]
