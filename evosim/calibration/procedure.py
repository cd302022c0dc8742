"""A calibration from start to finish. Nothing is written that has not been solved and compared."""

import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from evosim.calibration import change, costs, regional, snapshot
from evosim.calibration.evidence import TOUCHING, Evidence, Observed, gather
from evosim.calibration.result import Calibration
from evosim.errors import EquilibriumError, ScenarioError, listing
from evosim.scenario import calibrated, notices
from evosim.scenario.checks import idle_settings, likely_slips
from evosim.scenario.configuration import Configuration, configure, read_settings
from evosim.scenario.overrides import value_at
from evosim.scenario.reading import scalars, yaml_text
from evosim.scenario.reading.faults import Problems
from evosim.scenario.source import ScenarioLike, Source
from evosim.scenario.tables.library import Tables
from evosim.simulation.loop import complete
from evosim.trajectory import files
from evosim.trajectory.store import MemoryStore
from evosim.vi.problem import Array


class _Fit(NamedTuple):
    observed: Observed  # the base period under the assumptions
    costs: costs.Costs
    previous: Array  # the outputs before it
    per_change: pd.DataFrame | None = None
    wedges: pd.DataFrame | None = None


def run(
    given: Mapping[str, Any],
    base: Any,
    assumptions: ScenarioLike | None,
    overrides: Iterable[str],
    pooling: str | None,
    folder: Path | None,
) -> Calibration:
    """`given` is as `gather` takes it, and `pooling` is the choice of `fit_change`."""
    problems = Problems()
    with problems.under("fit_change"):
        pooling = pooling and scalars.choice(pooling, tuple(change.POOLED_AXES))
    problems.refuse()
    settings = configure(assumptions or {}, read_settings(overrides))
    evidence = gather(settings.source, given, base, history=bool(pooling))
    fit_scale = evidence.assumed & {"scale", "elasticity"} == {"elasticity"}
    keep = "per_unit" in evidence.assumed
    fit = _fit(evidence, pooling, fit_scale, keep)
    unexplained = _unexplained(evidence, fit.costs)
    result = snapshot.Snapshot(
        scenario=evidence.scenario,
        period=evidence.base,
        values=fit.costs.period.values,
        initial=np.array(fit.previous),
        record=_record(fit, has_assumed_costs=keep or fit_scale),
        fit_scale=fit_scale,
    )

    # Solve the very bytes that are to be written, if any are.
    written = {} if folder is None else result.files(_preamble(evidence, unexplained))
    content = yaml_text.parse(written[snapshot.FILE].decode())[0] if written else result.mapping()
    source = Source(content, Path(), "the calibrated scenario")
    configuration = replace(settings, source=source, settings=())
    with notices.gathered() as warnings:
        solved = _confirm(configuration, Tables(None, written), fit.observed.production)
    if fit.wedges is not None:
        regional.confirm(solved, evidence)

    of_solver = [warning for warning in warnings if warning.startswith("solver.")]
    of_settings = _idle_settings(settings, evidence, given, pooling)
    likely_slips.warn(evidence.scenario)
    for warning in of_solver + of_settings:
        notices.say(warning)
    if folder is not None:
        files.create_all(folder, written)
    return Calibration(result.mapping(), unexplained, fit.per_change, fit.wedges)


def _fit(evidence: Evidence, pooling: str | None, fit_scale: bool, keep: bool) -> _Fit:
    if evidence.scenario.names.region:
        observed, found, wedges = regional.explain(evidence, fit_scale, keep)
        return _Fit(observed, found, observed.production, wedges=wedges)
    observed = next(each for period, each in evidence.periods() if period == evidence.base)
    previous = observed.production
    estimates = None
    if pooling:
        per_change, estimates = change.fit(evidence, pooling)
        values = {**observed.values, "cost.per_change": per_change[None]}
        observed = replace(observed, values=values)
        previous = evidence.production[max(evidence.base - 1, 0)]
    found = costs.explain(observed, previous, evidence.scenario.names, fit_scale, keep)
    return _Fit(observed, found, previous, per_change=estimates)


def _record(fit: _Fit, has_assumed_costs: bool) -> dict[str, Array]:
    """What recalibrating needs: the observations, and the assumptions that the fit replaced."""
    assumed = fit.observed.values
    record = {"production": np.array(fit.observed.production), "price": assumed["demand.price"][0]}
    for name, key in calibrated.ASSUMED.items():
        if name == "per_unit":
            is_needed = has_assumed_costs
        else:
            is_needed = bool((assumed[key] != fit.costs.period.values[key]).any())
        if is_needed:
            record[name] = assumed[key][0]
    return record


def _idle_settings(
    settings: Configuration, evidence: Evidence, given: Mapping[str, Any], pooling: str | None
) -> list[str]:
    """Warnings of settings that have no effect on the result.

    Assumptions may be a whole scenario, so only overrides are blamed for being replaced.
    """
    warnings = []
    replaced = dict.fromkeys(("demand.quantity", "demand.price", "initial"), "it is observed")
    if given["elasticity"] is not None:
        replaced["demand.elasticity"] = "the elasticity is given"
    if pooling:
        replaced["cost.per_change"] = "it is fitted"
    content = settings.source.content
    scenario = evidence.scenario
    for key, why in replaced.items():
        is_set = value_at(content, key) is not None
        if is_set and idle_settings.is_among(f"scenario.{key}", settings.overridden):
            warnings.append(f"scenario.{key} has no effect, because {why}.")
    told = tuple(f"scenario.{key}" for key in (*replaced, "cost.elasticity"))  # it shapes the fit
    idle = idle_settings.in_scenario(scenario, content, settings.overridden, own=True)
    warnings += [warning for warning in idle if not warning.startswith(told)]
    warnings += [
        f"scenario.shifts.{shift.name} has no effect, because the result holds the base period "
        "alone, which it does not touch. Add it when you run the result."
        for shift in scenario.shifts
        if shift.start > evidence.base and not pooling and shift.name not in ("entry", "exit")
    ]
    warnings += settings.idle_overrides(scenario, Tables(settings.source.folder)).values()
    return warnings


def _unexplained(evidence: Evidence, found: costs.Costs) -> pd.DataFrame:
    names = evidence.scenario.names
    x = found.period.production
    i, j = found.unexplained.nonzero()
    labels = {"firm": np.array(names.firm)[i], "commodity": np.array(names.commodity)[j]}
    share = x[i, j] / x.sum(axis=0)[j]
    return pd.DataFrame(labels | {"share": share, "implied_cost": found.implied[i, j]})


def _preamble(evidence: Evidence, unexplained: pd.DataFrame) -> str:
    label = evidence.scenario.time.labels[evidence.base]
    words = f"Calibrated to {label}, with every assumption as it stood then. "
    words += "Lengthen `time` and add `shifts` to go on from there."
    if len(unexplained):
        words += f" No non-negative cost explains {listing(unexplained.firm.unique())}: "
        key = "tariff" if evidence.scenario.names.region else "floor"
        words += f"`{key}` holds their outputs up."
    return textwrap.fill(words, 100, initial_indent="# ", subsequent_indent="# ") + "\n"


def _confirm(configuration: Configuration, tables: Tables, observed: Array) -> xr.Dataset:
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
    return solved
