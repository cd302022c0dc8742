"""Makes the pictures that the README and the docs show. Those of the report need Chromium."""

import shutil
from collections.abc import Iterator
from pathlib import Path

from matplotlib import pyplot
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

import evosim
from evosim.analysis.report.page import page
from evosim.analysis.report.side_by_side import side_by_side

DOCS = Path(__file__).parents[1]


def plots() -> Iterator[tuple[str, Figure]]:
    yield "emissions", evosim.simulate("emissions").evosim.plot("caps")
    yield "merger", evosim.simulate("merger").evosim.plot("production", by="firm")

    figure, cells = pyplot.subplots(3, figsize=(10, 7.5), layout="constrained")
    cut = evosim.simulate("pipeline")
    cut.evosim.plot("flows", ax=cells[:2])
    cut.evosim.plot("prices", ax=cells[2])
    yield "pipeline", figure

    figure, cells = pyplot.subplots(3, figsize=(10, 7.5), layout="constrained")
    week = evosim.simulate("power")
    without = evosim.simulate("power", ["~scenario.storage"])
    week.evosim.plot("stacked", ax=cells[0])
    side_by_side({"with the battery": week, "without": without}).evosim.plot("prices", ax=cells[1])
    week.evosim.plot("stocks", ax=cells[2])
    yield "power", figure

    figure, cells = pyplot.subplots(1, 3, figsize=(10, 3.4), layout="constrained")
    bans = {"no ban": ["~scenario.shifts.ban"], "foreseen": []}
    bans["surprise"] = ["scenario.shifts.ban.surprise=true"]
    runs = side_by_side({name: evosim.simulate("depletion", keys) for name, keys in bans.items()})
    for kind, cell in zip(("prices", "production", "stocks"), cells, strict=True):
        runs.evosim.plot(kind, ax=cell)
        cell.lines[0].set_linewidth(4)  # the surprise lies on it until the ban
    for cell in cells[:2]:
        cell.get_legend().remove()
    yield "depletion", figure


if __name__ == "__main__":
    for name, figure in plots():
        figure.savefig(DOCS / "examples" / f"{name}.png", dpi=90)
    apart = evosim.simulate("merger", ["~scenario.shifts.merger"])
    pages = {
        "overview": {"power": evosim.simulate("power")},
        "topics/report": {"apart": apart, "merged": evosim.simulate("merger")},
    }
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for name, results in pages.items():
            tab = browser.new_page(viewport={"width": 1200, "height": 900})
            tab.set_content(page(results))
            tab.wait_for_selector(".plot .main-svg")
            height = tab.locator("figure").first.evaluate("e => e.getBoundingClientRect().bottom")
            tab.set_viewport_size({"width": 1200, "height": round(height) + 10})
            tab.screenshot(path=DOCS / f"{name}.png")
