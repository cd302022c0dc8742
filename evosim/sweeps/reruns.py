"""A stored study under further overrides, ready to run again from its own copies of the tables."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from evosim.errors import ScenarioError
from evosim.scenario.overrides import Override
from evosim.scenario.tables.library import Tables
from evosim.scenario.tables.spec import with_table_paths
from evosim.sweeps import design
from evosim.sweeps.study import Study


def again(
    study: Study,
    fixed: Sequence[Override],
    grid: Mapping[str, Sequence[Any]],
    order: Sequence[int | str],
) -> Study:
    """The new settings apply after the study's own, in this `order`.

    One that names a swept key gives that key other values, in the place that it had.
    """
    for key in (*dict(fixed), *grid):
        if key in study.chosen or key == "scenario":
            raise ScenarioError(
                f"{key}: it chose this sweep's files, of which the folder has only the outcome. "
                "Start a new sweep from those files."
            )
    tables = {name: Tables(None, dict(each.contents)) for name, each in study.tables.items()}
    fixed = [(key, _with_own_tables(key, value, tables)) for key, value in fixed]
    axes = {key: [value] for key, value in fixed if key in study.keys} | {
        key: [_with_own_tables(key, value, tables) for value in values]
        for key, values in grid.items()
    }
    parts = [design.axis(key, values) for key, values in axes.items()]
    runs = design.cross([_without(study, list(axes)), *parts])

    old = len(study.fixed)
    added = [entry for entry in order if _key(entry, fixed) not in study.keys]
    added = [old + entry if isinstance(entry, int) else entry for entry in added]
    rows, names = design.without_names(runs)
    if "solver" in (*dict(fixed), *grid):
        study = _without_solver_options(study)
    new = replace(
        study,
        keys=runs.keys,
        rows=rows,
        names=names,
        fixed=[*study.fixed, *fixed],
        order=[*study.order, *added],
        tables=tables,
        settled=len(study.order),
    )
    return new.checked()


def _without_solver_options(study: Study) -> Study:
    """Another solver comes with its own options, as in the rerun of a single run."""
    kept = [
        place
        for place, entry in enumerate(study.order)
        if isinstance(entry, str) or not study.fixed[entry][0].startswith("solver.")
    ]
    return replace(
        study,
        order=[study.order[place] for place in kept],
        inherited=sum(place < study.inherited for place in kept),
        presets={name: [] for name in study.presets},
    )


def _key(entry: int | str, fixed: Sequence[Override]) -> str:
    return fixed[entry][0] if isinstance(entry, int) else entry


def _without(study: Study, dropped: Sequence[str]) -> design.Factor:
    """The runs that still differ once these keys are left out."""
    runs = study.runs
    if not set(dropped) & set(runs.keys):
        return runs
    kept = [position for position, key in enumerate(runs.keys) if key not in dropped]
    labels = [study.labels(runs.keys[position]) for position in kept]
    distinct = {
        tuple(column[index] for column in labels): [row[position] for position in kept]
        for index, row in enumerate(runs.rows)
    }
    return design.Factor(tuple(runs.keys[position] for position in kept), list(distinct.values()))


def _with_own_tables(key: str, value: Any, stored: Mapping[str, Tables]) -> Any:
    """Add the files that a new override names. One that is not here may be a stored table."""

    def taken_in(path: str) -> str:
        if not Path(path).expanduser().is_file():
            return path
        content = Tables(Path()).content(path)
        while any(tables.contents.get(path, content) != content for tables in stored.values()):
            folder, name = os.path.split(path)
            path = f"{folder or '.'}/./{name}"  # the same file, under a name that is free
        for tables in stored.values():
            tables.contents[path] = content
        return path

    if key.endswith(".table") and isinstance(value, str):
        return taken_in(value)
    return with_table_paths(value, taken_in)
