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
    """Find a scenario whose one period reproduces observed outputs and prices.

    The observations take a table's path, or any form that a scenario's value can have.
    docs/topics/calibration.md explains the method.

    Args:
        production: Outputs by firm and commodity. With `regions` in the assumptions, each firm's
            sales by region.
        price: The observed prices.
        elasticity: The assumed elasticities of demand, unless the assumptions hold them.
        base: The period to reproduce, by default the last.
        assumptions: A partial scenario: cost curves, limits, conduct, owners, taxes or regions.
        overrides: Settings that adjust the assumptions, as in `simulate`.
        fit_change: Fit the cost of change to the whole history: one `"common"` value, or one for
            each `"firm"` or `"output"`.
        output: A folder for scenario.yaml and its tables. Nothing in it is replaced.

    Returns:
        An object with `scenario`, ready for `simulate` and `sweep`, and three DataFrames:
        `unexplained`, the outputs that no non-negative cost explains; `per_change`, the fitted
        cost of change, or None; and `wedges`, what regions added to `tariff`, or None.

    Raises:
        ScenarioError: The observations or the assumptions are at fault.
        EvosimError: `output` already holds one of the files.
    """
    from evosim.calibration.procedure import run  # imports numba, which is slow

    given = {"production": production, "price": price, "elasticity": elasticity}
    folder = None if output is None else Path(output).expanduser()
    found = run(given, base, assumptions, overrides, fit_change, folder)
    log = logging.getLogger("evosim")
    if len(found.unexplained):
        log.warning(
            "No non-negative cost explains %s, of %s. See `unexplained`.",
            counted(len(found.unexplained), "output"),
            listing(found.unexplained.firm.unique()),
        )
    if found.per_change is not None and (found.per_change.estimate < 0).any():
        log.warning(NEGATIVE_ESTIMATE)
    return found
