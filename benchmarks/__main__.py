"""`python -m benchmarks [NAME ...]` runs those benchmarks, or all, and fails on a missed target."""

import importlib
import sys

import evosim
from benchmarks import report
from evosim.errors import suggestion

NAMES = (
    "peers",
    "iterations",
    "scale",
    "structure",
    "small_markets",
    "trade",
    "memory",
    "long_run",
    "start_up",
    "steering",
    "sweeps",
    "large_study",
    "crashes",
    "reading",
    "browser",
    "inequalities",
    "reliability",
)

if __name__ == "__main__":
    chosen = sys.argv[1:] or NAMES
    for name in chosen:
        if name not in NAMES:
            sys.exit(f"There is no benchmark '{name}'. {suggestion(name, NAMES)}")
    evosim.simulate("academic")  # compile first
    for name in chosen:
        importlib.import_module(f"benchmarks.{name}").main()
    report.finish()
