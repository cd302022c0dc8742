"""Whether reading a table takes time in proportion to its rows."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks import report
from benchmarks.workload import timed
from evosim.scenario.configuration import configure

YEARS = 100


def seconds(rows: int, european: bool) -> float:
    """To read and validate a scenario whose firms and costs come from one long table."""
    costs = np.random.default_rng(0).uniform(1, 9, rows)
    lines = (f"{1900 + k % YEARS},firm {k // YEARS},{cost:.6f}\n" for k, cost in enumerate(costs))
    text = "time,firm,cost\n" + "".join(lines)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "costs.csv")
        path.write_text(text.replace(",", ";").replace(".", ",") if european else text)
        scenario = {
            "time": {"start": 1900, "stop": 1899 + YEARS},
            "firms": {"table": path},
            "demand": {"elasticity": 1.2, "quantity": 1000},
            "cost": {"per_unit": {"table": path, "column": "cost"}},
        }
        return timed(lambda: configure(scenario, []).resolve(), repeats=3)[0]


def main() -> None:
    rows = []
    for name, european in (("commas and points", False), ("semicolons and decimal commas", True)):
        small, large = seconds(100_000, european), seconds(1_000_000, european)
        ratio = report.against(f"reading {name}", large / small, most=14)
        rows.append([name, f"{small:.2f} s", f"{large:.1f} s", ratio])
    report.table("Reading a table", ["Dialect", "100,000 rows", "1,000,000 rows", "Ratio"], rows)
