"""A calibration from start to finish. Nothing is written that has not been solved and compared."""

import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evosim.calibration import change, costs, snapshot
from evosim.calibration.evidence import TOUCHING, Evidence, gather
from evosim.calibration.result import Calibration
from evosim.errors import EquilibriumError, ScenarioError, listing
from evosim.scenario.configuration import Configuration, configure, read_settings
from evosim.scenario.reading import scalars, yaml_text
from evosim.scenario.reading.faults import Problems
from evosim.scenario.source import ScenarioLike, Source
from evosim.scenario.tables.library import Tables
from evosim.simulation import complete
from evosim.trajectory import files
from evosim.trajectory.store import MemoryStore
from evosim.vi.problem import Array


def run(
    given: Mapping[str, Any],
    base: Any,
    assumptions: ScenarioLike | None,
    overrides: Iterable[str],
    pooling: str | None,
    folder: Path | None,
) -> Calibration:
    problems = Problems()
    with problems.under("fit_change"):
        pooling = pooling and scalars.choice(pooling, tuple(change.POOLED_AXES))
    problems.refuse()
    settings = configure(assumptions or {}, read_settings(overrides))
    evidence = gather(settings.source, given, base, history=bool(pooling))
    observed = next(each for period, each in evidence.periods() if period == evidence.base)
    previous, fitted = observed.production, None
    if pooling:
        per_change, fitted = change.fit(evidence, pooling)
        observed = replace(
            observed, values={**observed.values, "cost.per_change": per_change[None]}
        )
        previous = evidence.production[max(evidence.base - 1, 0)]
    fit_scale = evidence.assumed & {"scale", "elasticity"} == {"elasticity"}
    found = costs.explain(observed, previous, fit_scale)
    unexplained = _unexplained(evidence, found)

    result = snapshot.Snapshot(
        evidence.scenario, evidence.base, found.period.values, np.array(previous)
    )
    written = {} if folder is None else result.files(_preamble(evidence, unexplained))
    content = yaml_text.parse(written[snapshot.FILE].decode())[0] if written else result.mapping()
    source = Source(content, Path(), "the calibrated scenario")
    _confirm(replace(settings, source=source), Tables(None, written), observed.production)
    if folder is not None:
        files.create_all(folder, written)
    return Calibration(result.mapping(), unexplained, fitted)


def _unexplained(evidence: Evidence, found: costs.Costs) -> pd.DataFrame:
    names, x, (i, j) = evidence.scenario.names, found.period.production, found.unexplained.nonzero()
    labels = {"firm": np.array(names.firm)[i], "commodity": np.array(names.commodity)[j]}
    share = x[i, j] / x.sum(axis=0)[j]
    return pd.DataFrame(labels | {"share": share, "implied_cost": found.implied[i, j]})


def _preamble(evidence: Evidence, unexplained: pd.DataFrame) -> str:
    label = evidence.scenario.time.labels[evidence.base]
    words = f"Calibrated to {label}, with every assumption as it stood then. "
    words += "Lengthen `time` and add `shifts` to go on from there."
    if len(unexplained):
        words += f" No non-negative cost explains {listing(unexplained.firm.unique())}: "
        words += "`floor` holds their outputs up."
    return textwrap.fill(words, 100, initial_indent="# ", subsequent_indent="# ") + "\n"


def _confirm(configuration: Configuration, tables: Tables, observed: Array) -> None:
    try:
        solved = complete(MemoryStore(configuration.resolve(tables, in_memory=True)))
    except EquilibriumError as error:
        raise ScenarioError(f"The observations cannot be reproduced. {error}") from None
    missed = np.abs(solved.production.values[0] - observed) > 2 * TOUCHING * observed.sum(axis=0)
    if missed.any():
        raise ScenarioError(
            "The observations are not the only equilibrium under these assumptions: the outputs "
            f"of {listing(solved.firm.values[missed.any(axis=1)])} came out otherwise. Assume a "
            "cost.elasticity, so that marginal costs rise."
        )
