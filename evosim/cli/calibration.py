"""`evosim calibrate`."""

import shlex
from argparse import Namespace
from typing import Any

import pandas as pd

from evosim.calibration import procedure, snapshot
from evosim.calibration.result import NEGATIVE_ESTIMATE, Calibration
from evosim.cli.summary import print_table
from evosim.errors import ScenarioError, counted
from evosim.scenario.reading.yaml_text import parse_value

MOST_ROWS = 20


def calibrate(given: Namespace) -> None:
    values = {key: parse_value(vars(given)[key]) for key in ("production", "price", "elasticity")}
    try:
        found = procedure.run(
            values, given.base, given.assumptions, given.overrides, given.fit_change, given.output
        )
    except ScenarioError as error:
        if " `" not in str(error) or not error.problems[0].startswith(tuple(values)):
            raise
        example = "--production '{table: output.csv, column: tonnes}'"
        raise ScenarioError(f"{error}\nA table's options go with its path: {example}") from None
    _print_findings(found)
    print(f"\nRun it with: evosim {shlex.quote(f'scenario={given.output / snapshot.FILE}')}")


def _print_findings(found: Calibration) -> None:
    scenario = found.scenario
    time = scenario["time"]
    sizes = (
        counted(len(scenario["firms"]), "firm"),
        counted(len(scenario["commodities"]), "commodity"),
    )
    base = time["start"] if isinstance(time, dict) else time[0]
    where = f" in {counted(len(scenario['regions']), 'region')}" if "regions" in scenario else ""
    print(
        f"Calibrated {' and '.join(sizes)}{where} to period {base}. "
        "Solved, it gives the observations."
    )
    if found.wedges is not None and len(found.wedges):
        print("\nWhat costs and transport leave unexplained was added to `tariff`, largest first:")
        _print_frame(found.wedges.sort_values("wedge", key=abs, ascending=False))
    elif found.wedges is not None:
        print("Costs and transport explain every sale, with no wedge.")
    if found.per_change is not None:
        print("\nThe cost of change, fitted to the history:")
        _print_frame(found.per_change)
        if (found.per_change.estimate < 0).any():
            print(NEGATIVE_ESTIMATE)
    if len(found.unexplained):
        support = "a negative wedge" if where else "a floor"
        print(f"\nNo non-negative cost explains these outputs, so {support} holds each one up:")
        _print_frame(found.unexplained)
        print("A higher elasticity, or a lower `conduct` for these firms, may explain them.")
    else:
        print("A non-negative cost explains every firm.")


def _print_frame(frame: pd.DataFrame) -> None:
    def shown(value: Any) -> str:
        if pd.isna(value):
            return "unknown"
        return f"{value:.6g}" if isinstance(value, float) else str(value)

    rows = (list(map(shown, row)) for row in frame.head(MOST_ROWS).itertuples(index=False))
    print_table([name.replace("_", " ") for name in frame], rows)
    if len(frame) > MOST_ROWS:
        print(f" and {len(frame) - MOST_ROWS:,} more")
