"""How soon the report of a year of hours for 100 firms is on the screen. It needs Chromium."""

import shutil
import tempfile
from functools import partial
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright

import evosim
from benchmarks import report
from benchmarks.measure import seconds_for, timed
from evosim.analysis.report.page import page
from tests.generators import stocks


def _open(browser: Browser, path: Path) -> None:
    with browser.new_page(viewport={"width": 1400, "height": 900}) as tab:
        tab.goto(path.as_uri())
        tab.locator(".plot .cartesianlayer").nth(3).wait_for()  # the four charts in sight


def main() -> None:
    chromium = shutil.which("chromium")
    if not chromium:
        print("\nThe report is not timed, because Chromium is not installed.")
        return
    rows = []
    opening = []
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as folder:
        browser = playwright.chromium.launch(executable_path=chromium)
        path = Path(folder, "r.html")
        for hours in (168, 8760):
            run = evosim.simulate(stocks.hourly_power(hours))
            making, text = timed(partial(page, {"": run}))
            size = path.write_text(text, "utf-8")
            opening.append(seconds_for(partial(_open, browser, path), repeats=3))
            rows.append([hours, f"{making:.1f} s", f"{size / 1e6:.1f} MB", f"{opening[-1]:.1f} s"])
    week, year = opening
    rows.append(["ratio", "", "", report.against("opening a year", year / week, most=4)])
    columns = ["Hours", "Made in", "Size", "Opens in"]
    report.table("The report for 100 plants and a battery", columns, rows)
