"""`evosim.calibrate`."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from evosim.calibration.result import NEGATIVE_ESTIMATE, Calibration
from evosim.errors import counted, listing
from evosim.scenario.source import ScenarioLike


def calibrate(
    production: Any,
    price: Any,
    elasticity: Any = None,
    *,
    base: Any = None,
    assumptions: ScenarioLike | None = None,
    overrides: Iterable[str] = (),
    fit_change: str | None = None,
    output: str | os.PathLike[str] | None = None,
) -> Calibration:
    """Find a scenario whose one period reproduces the outputs and prices observed in `base`.

    The first three arguments take a table's path, or any form that a scenario's value can have.
    With `regions` in the assumptions, `production` holds each firm's sales by region.
    `base` defaults to the last period. `assumptions` is a partial scenario, which `overrides`
    adjust. `fit_change` fits the cost of change to the whole history: one "common" value, or one
    for each "firm" or "output". `output` is a folder for scenario.yaml and its tables.
    """
    from evosim.calibration.procedure import run  # imports numba, which is slow

    given = {"production": production, "price": price, "elasticity": elasticity}
    folder = None if output is None else Path(output).expanduser()
    found = run(given, base, assumptions, overrides, fit_change, folder)
    if len(found.unexplained):
        logging.getLogger("evosim").warning(
            "No non-negative cost explains %s, of %s. See `unexplained`.",
            counted(len(found.unexplained), "output"),
            listing(found.unexplained.firm.unique()),
        )
    if found.per_change is not None and (found.per_change.estimate < 0).any():
        logging.getLogger("evosim").warning(NEGATIVE_ESTIMATE)
    return found
