"""Small scenarios and shortcuts that tests in many folders use."""

import json
import re
import subprocess
import sys
import time
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import evosim
from evosim.analysis import figures
from evosim.analysis.charts.kinds import charts

ROOT = Path(__file__).parents[1]
NOISE = "scenario.shifts.n={target: demand.quantity, noise: {sigma: 0.05, persistence: 0.7}}"


def steel(**changes):
    """Two firms, two commodities and four years. `cost__scale=3` sets cost.scale."""
    scenario = {
        "time": {"start": 2025, "stop": 2028},
        "firms": ["North", "South"],
        "commodities": ["bar", "wire"],
        "demand": {"elasticity": 1.2, "quantity": 5000},
        "cost": {"per_unit": 4, "scale": 5},
    }
    for key, value in changes.items():
        section, _, name = key.rpartition("__")
        (scenario[section] if section else scenario)[name] = value
    return scenario


def duopoly(**changes):
    """The price is 100 less the total, and each unit costs 10: so the price is 40."""
    demand = {"intercept": 100, "slope": 1}
    return {"firms": ["A", "B"], "demand": demand, "cost": {"per_unit": 10}} | changes


def refusal(scenario, overrides=()):
    with pytest.raises(evosim.ScenarioError) as caught:
        evosim.simulate(scenario, overrides)
    return str(caught.value)


def write(name, text, encoding="utf-8"):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return path


def drawn(ds, kind, **options):
    """A plot that pyplot does not hold on to."""
    return figures.on_figure(Figure(), charts(ds, kind, **options))


def charted(path):
    """The titles of all the charts that a report can show."""
    data = re.search(r'id="data">(.*?)</script>', Path(path).read_text())[1]
    return {view["title"] for card in json.loads(data)["cards"] for view in card["views"].values()}


def started(*words, **options):
    """`evosim ...` as a process of its own."""
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen([sys.executable, "-m", "evosim", *words], **streams, **options)


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)
    return found
