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
    periods = scenario.time.labels
    print(f"{scenario.name}\n\n{counted(len(periods), 'period')}: {periods[0]} to {periods[-1]}")
    for dim in NAMED_DIMS:
        if names := scenario.axes[dim].labels:
            print(f"{counted(len(names), dim)}: {listing(names)}")
    for name, words in scenario.tags.items():
        counts = Counter(word or "untagged" for word in words)
        print(f"Tag {name}: {listing([f'{word} ({n:,})' for word, n in counts.items()])}")
    for kind, label in labels(scenario).items():
        if kind in UNIT_WORDS:
            each = (
                [label]
                if isinstance(label, str)
                else [f"{u or 'none'} for {n}" for n, u in label.items()]
            )
            print(f"Unit of {UNIT_WORDS[kind]}: {listing(each)}")
    print()
    rows = [
        _row(scenario, scenario.parameters[key], v) for key, v in scenario.inputs.items() if v.size
    ]
    given = scenario.initial
    rows.append(
        ["initial", "equilibrium", ""] if given is None else _row(scenario, INITIAL, given[None])
    )
    print_table(["parameter", "before shifts", "varies by"], rows, numeric=False)
    print()
    for story in tables.understood:
        print(f"Table {story}.")
    for shift in scenario.shifts:
        axes = (scenario.axes[dim] for dim in scenario.parameters[shift.target].dims)
        names = [
            axis.labels[k] for axis, at in zip(axes, shift.where, strict=True) for k in at or ()
        ]
        end = periods[shift.end] if shift.end < len(periods) else "beyond the run"
        amounts = np.array([shift.amount]) if shift.amounts is None else shift.amounts
        amount = _shown(scenario, scenario.parameters[shift.target], amounts)
        amount += "" if shift.per == "period" else f" per {shift.per}"
        print(
            f"Shift {shift.name}: {shift.kind} {amount} on {shift.target}"
            f"{' for ' * bool(names)}{listing(names)}, from {periods[shift.start]} to {end}."
        )
    print("\nEvery period is valid. Nothing was solved.")


def _row(scenario: Scenario, parameter: Parameter, values: Array) -> list[str]:
    varying = (
        dim
        for axis, dim in enumerate(("time", *parameter.dims))
        if not np.array_equal(values.min(axis), values.max(axis), equal_nan=True)
    )
    return [parameter.key, _shown(scenario, parameter, values), ", ".join(varying)]


def _shown(scenario: Scenario, parameter: Parameter, values: Array) -> str:
    if not (known := values[~np.isnan(values)]).size:
        return f"as {parameter.follows}" if parameter.follows else "not used"
    if parameter.range is NAME:
        names = scenario.vocabulary(parameter.key)[np.unique(known).astype(int)]
        return listing([name or "none" for name in names], 4)
    low = known.min()
    high = known.max()
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"
