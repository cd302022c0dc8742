"""The report's words, and the page itself in a headless browser."""

import html
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import evosim
from evosim.analysis.report.page import page
from evosim.analysis.report.settings import differences
from tests.helpers import steel, write

HOSTILE = ["</script><img src=x>", "<a href='x'>b</a> &amp;", "%{x} $y$", "007"]


def words(**results):
    body = page(results).split("<body>")[1].split("<script")[0]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())


def test_a_run_leads_with_what_changed():
    ds = evosim.simulate("merger")
    price, said = ds.price.squeeze().to_series(), words(a=ds)
    assert f"price of cement rose {100 * (price[2040] / price[2025] - 1):.2g}%" in said
    step = 100 * (price[2029] / price[2028] - 1)
    assert f"which brought merger, the price rose {step:.2g}%" in said
    assert "revenue after tax M€" in said


def test_means_weigh_periods_by_their_length():
    write("years.csv", "time,length\n2025,1\n2026,1\n2027,1\n2028,7\n")
    rise = {"up": {"target": "demand.quantity", "start": 2028, "times": 9}}
    a, b = (evosim.simulate(steel(duration={"table": "years.csv"}, shifts=s)) for s in ({}, rise))
    mean = np.average(b.price[:, 0], weights=[1, 1, 1, 7])
    assert f"Mean price {mean:.3g}" in words(a=a, b=b) and "Demand differs too" in words(a=a, b=b)


def test_uneven_periods_without_a_length_get_a_word():
    assert "count each alike" in words(a=evosim.simulate(steel(time=[2025, 2026, 2040])))


def test_a_comparison_lists_what_differs():
    scenario = steel(cost__per_unit={"table": "costs.csv"})
    write("costs.csv", "firm,cost\nNorth,4\nSouth,4\n")
    before = evosim.simulate(scenario)
    write("costs.csv", "firm,cost\nNorth,4\nSouth,6\n")
    keys = ["scenario.cost.scale=7", "scenario.shifts.up={target: demand.quantity, times: 2}"]
    after = evosim.simulate(scenario, [*keys, "solver.max_iterations=99"])
    rows = {key: values for key, *values in differences({"a": before, "b": after}).values}
    assert rows.pop("solver.max_iterations")[1] == "99"
    assert rows == {
        "cost.scale": ["5", "7"],
        "shifts.up": ["not set", "{target: demand.quantity, times: 2}"],
        "cost.per_unit (stored values)": ["4", "4 to 6, mean 5"],
    }
    said = words(a=before, b=before.copy())
    assert "No setting differs" in said and "did not change" in said and "e−1" not in said


def test_runs_in_other_units_do_not_compare():
    a, b = (evosim.simulate(steel(units={"quantity": unit})) for unit in ("t", "kt"))
    with pytest.raises(evosim.TrajectoryError, match="different units: kt, t"):
        page({"a": a, "b": b})


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def opened(browser):
    """Opens a report, and fails the test if it logs an error or asks for anything."""
    tab, faults = browser.new_page(viewport={"width": 1400, "height": 900}, offline=True), []
    tab.on("console", lambda message: faults.append(message.text))
    tab.on("pageerror", lambda error: faults.append(str(error)))
    address = Path("report.html").absolute().as_uri()
    tab.on("request", lambda request: request.url == address or faults.append(request.url))

    def open_report(**results):
        write("report.html", page(results))
        tab.goto(address)
        tab.wait_for_selector(".plot .main-svg")
        return tab

    yield open_report
    tab.close()
    assert not faults


def chart(tab, title):
    """Its figure, once it has been drawn."""
    figure = tab.locator("figure", has=tab.locator("h3", has_text=re.compile(title))).first
    figure.scroll_into_view_if_needed()
    figure.locator(".main-svg").first.wait_for()
    return figure


def traces(tab, title, axis="y"):
    read = f"plot => plot._fullData.map(trace => [trace.name, Array.from(trace.{axis})])"
    return dict(chart(tab, title).locator(".plot").first.evaluate(read))


def draw_all(tab):
    for figure in tab.locator("figure:visible").all():
        figure.scroll_into_view_if_needed()
        figure.locator(".main-svg").first.wait_for()


def test_the_switches_choose_what_is_shown(opened):
    keys = ["scenario.commodities=[gas, lng]", "scenario.owner={Steppe: Bloc, Shelf: Bloc}"]
    ds = evosim.simulate("pipeline", [*keys, "scenario.cost.per_unit={gas: 9, lng: 14}"])
    tab = opened(run=ds)
    tab.select_option("[name=commodity]", label="lng")
    made = ds.production.sel(commodity="lng")
    assert traces(tab, "^Production by owner")["Bloc"] == pytest.approx(made[:, :2].sum("firm"))
    tab.select_option("[name=by]", label="firm")
    tab.select_option("[name=region]", label="Belmara")
    market = ds.sel(commodity="lng", region="Belmara")
    assert traces(tab, "^Sales by firm")["Shelf"] == pytest.approx(market.sales[:, 1])
    assert traces(tab, "^Price") == {"Belmara": pytest.approx(market.price)}
    assert "lng in Belmara" in tab.locator(".lead:visible").inner_text()
    tab.select_option("[name=period]", index=0)
    assert traces(tab, "^Merit order, 2025")["mean price"]
    draw_all(tab)


def test_hover_zoom_and_log_scale(opened):
    tab = opened(run=evosim.simulate("power"))
    plot = chart(tab, "^Price").locator(".plot")
    span = "plot => plot._fullLayout.xaxis._rl[1] - plot._fullLayout.xaxis._rl[0]"
    whole, box = plot.evaluate(span), plot.bounding_box()
    x, y = box["x"] + box["width"] / 3, box["y"] + box["height"] / 2
    tab.mouse.move(x, y)
    plot.locator(".hoverlayer", has_text="€/MWh").wait_for()
    tab.mouse.down()
    tab.mouse.move(x + 100, y, steps=4)
    tab.mouse.up()
    assert plot.evaluate(span) < whole / 3
    tab.check("[name=log]")
    assert plot.evaluate("plot => plot._fullLayout.yaxis.type") == "log"
    draw_all(tab)


def test_a_long_run_opens_in_means(opened):
    wave = {"target": "demand.quantity", "cycle": {"amplitude": 0.3, "period": 50}}
    longer = {"target": "duration", "start": 7, "times": 3}
    ds = evosim.simulate(steel(time=1510, shifts={"wave": wave, "longer": longer}))
    tab, price = opened(run=ds), ds.price.sel(commodity="bar").values
    tab.select_option("[name=commodity]", label="bar")
    means = traces(tab, "^Price, in means of 24")["bar"]
    assert len(means) == 63 and means[-1] == pytest.approx(price[62 * 24 :].mean())
    assert means[0] == pytest.approx(np.average(price[:24], weights=[1] * 6 + [3] * 18))
    tab.select_option("[name=detail]", label="every period")
    assert traces(tab, "^Price$")["bar"] == pytest.approx(price)


def test_the_run_switch_of_a_comparison(opened):
    runs = {f"tax{t}": evosim.simulate(steel(tax={"per_unit": t})) for t in (0, 1, 2)}
    tab = opened(**runs)
    for name in ("tax2", "tax1"):
        tab.select_option("[name=run]", label=name)
        gains = next(iter(traces(tab, "^Who gains", "x").values()))
        assert f"With {name} in place of tax0" in tab.locator(".lead:visible").inner_text()
        taxes = runs[name].tax_revenue.sum() / 4
        assert any(gain == pytest.approx(taxes) for gain in gains)
    draw_all(tab)


def test_a_sweep_leads_with_its_drivers(opened):
    grid = {"scenario.cost.per_change": [0, 0.01], "scenario.cost.per_unit": [2, 4, 8]}
    tab = opened(sweep=evosim.sweep(steel(), grid, workers=1))
    assert tab.locator(".lead:visible").inner_text().startswith("cost.per_unit accounts for")
    assert tab.locator("h3").first.inner_text() == "What drives price"
    tab.select_option("[name=result]", label="profit")
    assert tab.locator("h3").first.inner_text() == "What drives profit"
    draw_all(tab)


def test_names_stay_text(opened):
    first, *_ = HOSTILE
    shifts = {first: {"target": "demand.quantity", "start": 2027, "times": 2}}
    scenario = steel(name=first, firms=HOSTILE, commodities=HOSTILE, shifts=shifts)
    tab = opened(run=evosim.simulate(scenario | {"units": {"quantity": "<b>t</b>"}}))
    supply = chart(tab, "^Production")
    assert supply.locator(".legendtext").all_text_contents() == HOSTILE
    assert supply.locator(".annotation-text, .ytitle").all_text_contents() == ["<b>t</b>", first]
    assert sorted(chart(tab, "^Largest changes").locator(".ytick").all_text_contents()) == sorted(
        HOSTILE
    )
    draw_all(tab)
    assert tab.locator("h1").inner_text() == first and not tab.locator("img, a").count()
