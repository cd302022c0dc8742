"""`evosim init` and `evosim check`."""

import shlex
from collections.abc import Sequence
from importlib import resources
from pathlib import Path

from evosim.cli.summary import print_table
from evosim.errors import EvosimError, counted, listing
from evosim.scenario.configuration import configure, read_settings
from evosim.scenario.parameters import PARAMETERS
from evosim.scenario.tables.library import Tables
from evosim.trajectory import files
from evosim.vi.problem import Array


def init(folder: Path) -> None:
    template = {
        f.name: f.read_bytes()
        for f in resources.files("evosim.conf").joinpath("template").iterdir()
    }
    if taken := [name for name in template if (folder / name).exists()]:
        raise EvosimError(f"{folder} already has {listing(taken)}. Choose another folder.")
    for name, content in template.items():
        files.create(folder / name, [content]).close()
    scenario = shlex.quote(f"scenario={folder / 'scenario.yaml'}")
    print(f"Wrote {listing(sorted(template))} in {folder}. Run it with: evosim {scenario}")


def check(file: str, overrides: Sequence[str]) -> None:
    configuration = configure(file.removeprefix("scenario="), read_settings(overrides))
    tables = Tables(configuration.source.folder)
    scenario = configuration.resolve(tables).scenario
    periods = scenario.time.labels
    print(f"{scenario.name}\n\n{counted(len(periods), 'period')}: {periods[0]} to {periods[-1]}")
    for dim, names in scenario.names._asdict().items():
        if names:
            print(f"{counted(len(names), dim)}: {listing(names)}")
    print()
    rows = [
        _row(key, ("time", *PARAMETERS[key].dims), v)
        for key, v in scenario.inputs.items()
        if v.size
    ]
    given = scenario.initial
    rows.append(
        ["initial", "equilibrium", ""]
        if given is None
        else _row("initial", ("firm", "commodity"), given)
    )
    print_table(["parameter", "before shifts", "varies by"], rows, numeric=False)
    print()
    for story in tables.understood:
        print(f"Table {story}.")
    for shift in scenario.shifts:
        axes = (scenario.axes[dim] for dim in PARAMETERS[shift.target].dims)
        names = [
            axis.labels[k] for axis, at in zip(axes, shift.where, strict=True) for k in at or ()
        ]
        end = periods[shift.end] if shift.end < len(periods) else "beyond the run"
        print(
            f"Shift {shift.name}: {shift.kind} {shift.amount:g} on {shift.target}"
            f"{' for ' * bool(names)}{listing(names)}, from {periods[shift.start]} to {end}."
        )
    print("\nEvery period is valid. Nothing was solved.")


def _row(key: str, dims: tuple[str, ...], values: Array) -> list[str]:
    low, high = values.min(), values.max()
    varying = (dim for axis, dim in enumerate(dims) if (values != values.take([0], axis)).any())
    return [key, f"{low:g}" if low == high else f"{low:g} to {high:g}", ", ".join(varying)]
