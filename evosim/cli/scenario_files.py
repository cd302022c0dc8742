"""`evosim init` and `evosim check`."""

import shlex
from collections import Counter
from collections.abc import Sequence
from importlib import resources
from pathlib import Path

import numpy as np

from evosim.cli.summary import print_table
from evosim.errors import counted, listing
from evosim.market.declaration import Parameter
from evosim.market.ranges import NAME
from evosim.scenario.configuration import configure, read_settings
from evosim.scenario.model import Scenario
from evosim.scenario.parameters import INITIAL, NAMED_DIMS
from evosim.scenario.shifts.effects import Shift
from evosim.scenario.tables.library import Tables
from evosim.scenario.units import labels
from evosim.trajectory import files
from evosim.vi.problem import Array

UNIT_WORDS = {kind: kind for kind in ("quantity", "price", "money", "time")} | {
    "cap": "caps",
    "cap_price": "caps' prices",
}


def init(folder: Path) -> None:
    template = {
        f.name: f.read_bytes()
        for f in resources.files("evosim.conf").joinpath("template").iterdir()
    }
    files.create_all(folder, template)
    scenario = shlex.quote(f"scenario={folder / 'scenario.yaml'}")
    print(f"Wrote {listing(sorted(template))} in {folder}. Run it with: evosim {scenario}")


def check(file: str, overrides: Sequence[str]) -> None:
    configuration = configure(file.removeprefix("scenario="), read_settings(overrides))
    tables = Tables(configuration.source.folder)
    scenario = configuration.resolve(tables).scenario
    print(f"{scenario.name}\n")
    _print_dimensions(scenario)
    _print_units(scenario)
    print()
    _print_parameters(scenario)
    print()
    for story in tables.understood:
        print(f"Table {story}.")
    for shift in scenario.shifts:
        _print_shift(scenario, shift)
    print("\nEvery period is valid. Nothing was solved.")


def _print_dimensions(scenario: Scenario) -> None:
    periods = scenario.time.labels
    print(f"{counted(len(periods), 'period')}: {periods[0]} to {periods[-1]}")
    for dim in NAMED_DIMS:
        if names := scenario.axes[dim].labels:
            print(f"{counted(len(names), dim)}: {listing(names)}")
    for name, words in scenario.tags.items():
        counts = Counter(word or "untagged" for word in words)
        print(f"Tag {name}: {listing([f'{word} ({n:,})' for word, n in counts.items()])}")


def _print_units(scenario: Scenario) -> None:
    for kind, label in labels(scenario).items():
        if kind not in UNIT_WORDS:
            continue
        if isinstance(label, str):
            each = [label]
        else:
            each = [f"{unit or 'none'} for {name}" for name, unit in label.items()]
        print(f"Unit of {UNIT_WORDS[kind]}: {listing(each)}")


def _print_parameters(scenario: Scenario) -> None:
    rows = []
    for key, values in scenario.inputs.items():
        if values.size:
            rows.append(_row(scenario, scenario.parameters[key], values))
    if scenario.initial is None:
        rows.append(["initial", "equilibrium", ""])
    else:
        rows.append(_row(scenario, INITIAL, scenario.initial[None]))
    print_table(["parameter", "before shifts", "varies by"], rows, numeric=False)


def _print_shift(scenario: Scenario, shift: Shift) -> None:
    periods = scenario.time.labels
    target = scenario.parameters[shift.target]
    names = []
    for dim, positions in zip(target.dims, shift.where, strict=True):
        names += [scenario.axes[dim].labels[k] for k in positions or ()]
    whom = f" for {listing(names)}" if names else ""
    end = periods[shift.end] if shift.end < len(periods) else "beyond the run"
    amounts = np.array([shift.amount]) if shift.amounts is None else shift.amounts
    amount = _shown(scenario, target, amounts)
    if shift.per != "period":
        amount += f" per {shift.per}"
    print(
        f"Shift {shift.name}: {shift.kind} {amount} on {shift.target}{whom}, "
        f"from {periods[shift.start]} to {end}."
    )


def _row(scenario: Scenario, parameter: Parameter, values: Array) -> list[str]:
    varying = (
        dim
        for axis, dim in enumerate(("time", *parameter.dims))
        if not np.array_equal(values.min(axis), values.max(axis), equal_nan=True)
    )
    return [parameter.key, _shown(scenario, parameter, values), ", ".join(varying)]


def _shown(scenario: Scenario, parameter: Parameter, values: Array) -> str:
    known = values[~np.isnan(values)]
    if not known.size:
        return f"as {parameter.follows}" if parameter.follows else "not used"
    if parameter.range is NAME:
        names = scenario.vocabulary(parameter.key)[np.unique(known).astype(int)]
        return listing([name or "none" for name in names], 4)
    low = known.min()
    high = known.max()
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"
