"""Whether reading a table takes time in proportion to its rows, and fits in memory."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import report
from benchmarks.measure import seconds_for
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
        return seconds_for(lambda: configure(scenario, []).resolve(), repeats=3)


# Reads two firms' rows out of a bulk file in 3 GB, and prints its seconds and peak GB.
CAPPED = """
import resource, sys, time
resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2)
from evosim.scenario.configuration import configure
table = {"table": sys.argv[1], "where": {"Element": "Production", "Item": "Item 7"}, "missing": 0}
table |= {"others": "ignore"} | ({"column": "Value"} if sys.argv[2] == "long" else {})
scenario = {"time": {"start": 2000, "stop": 2020}, "firms": ["Area 3", "Area 90"]}
scenario |= {"demand": {"elasticity": 1.2, "quantity": 1000}, "cost": {"per_unit": table}}
start = time.perf_counter()
configure(scenario, []).resolve()
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
"""


def write_bulk(path: Path, form: str) -> int:
    """Write 29 million cells in the shape of FAO's bulk files, and return their count."""
    years = range(1961, 2024)
    random = np.random.default_rng(0)
    tail = "Year,Value,Flag" if form == "long" else ",".join(f"Y{y},Y{y}F,Y{y}N" for y in years)
    header = f"Area Code,Area,Item Code,Item,Element Code,Element,Unit,{tail}\n"
    lines_per_series = len(years) if form == "long" else 1
    cells_per_series = len(header.split(",")) * lines_per_series
    series = 29_000_000 // cells_per_series
    with path.open("w") as file:
        file.write(header)
        for k in range(series):
            area = k // 2 % 200
            item = k // 400
            element = ("Production,t", "Yield,kg/ha")[k % 2]
            key = f"{area},Area {area},{item},Item {item},{5510 + k % 2},{element}"
            values = random.uniform(1, 1e7, len(years)).tolist()
            if form == "long":
                file.writelines(
                    f"{key},{y},{v:.2f},A\n" for y, v in zip(years, values, strict=True)
                )
            else:
                file.write(key + "".join(f",{v:.6f},A," for v in values) + "\n")
    return series * cells_per_series


def bulk(form: str) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "bulk.csv")
        cells = write_bulk(path, form)
        command = [sys.executable, "-c", CAPPED, str(path), form]
        output = subprocess.run(command, stdout=subprocess.PIPE, text=True).stdout
        size = f"{path.stat().st_size / 1e6:.0f} MB, {cells / 1e6:.0f} million cells"
    taken, peak = map(float, output.split() or ["nan", "inf"])  # no output: it ran out of memory
    return [form, size, f"{taken:.0f} s", report.against(f"memory, {form} table", peak, most=3)]


def main() -> None:
    rows = []
    for name, european in (("commas and points", False), ("semicolons and decimal commas", True)):
        small = seconds(100_000, european)
        large = seconds(1_000_000, european)
        ratio = report.against(f"reading {name}", large / small, most=14)
        rows.append([name, f"{small:.2f} s", f"{large:.1f} s", ratio])
    report.table("Reading a table", ["Dialect", "100,000 rows", "1,000,000 rows", "Ratio"], rows)
    columns = ["Form", "Size", "Time", "Peak GB"]
    report.table("A bulk download in 3 GB of address space", columns, map(bulk, ("wide", "long")))
