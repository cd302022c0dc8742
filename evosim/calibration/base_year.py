"""A calibrated scenario under other settings: whether its base period holds, and restoring it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from evosim.calibration import costs, observations
from evosim.calibration.evidence import (
    BEYOND_A_PERIOD,
    REFUSED,
    SUBSTITUTES,
    TOUCHING,
    Evidence,
    Observed,
    check_limits,
)
from evosim.errors import ScenarioError, listing
from evosim.market import catalogue
from evosim.market.diagnosis.scope import unknown_components
from evosim.market.model import in_period
from evosim.scenario import calibrated, notices, overrides
from evosim.scenario.build import read_unchecked
from evosim.scenario.configuration import Configuration
from evosim.scenario.model import Scenario, dense
from evosim.scenario.parameters import BEYOND_ONE_PERIOD, INITIAL
from evosim.scenario.reading.faults import Problems
from evosim.scenario.reading.size_limits import Limit
from evosim.scenario.source import Source
from evosim.scenario.tables.library import Tables
from evosim.scenario.values.numbers import ValueReader
from evosim.vi.problem import Array

FITTED = ("cost.per_unit", "cost.scale", "floor", "capacity", "demand.quantity", "demand.price")
_REGIONS = "recalibrate: it cannot be combined with `regions`. Calibrate once for each setting."


def record_of(source: Source) -> Mapping[str, Any] | None:
    """Scenarios of format version 1 have no record, but start from what was observed."""
    content = source.content
    record = content.get(calibrated.KEY)
    if isinstance(record, Mapping):
        return record
    if content.get("name") == "calibrated" and "initial" in content and "demand" in content:
        return {"production": content["initial"], "price": content["demand"].get("price", 1)}
    return None


def as_assumed(source: Source) -> Source:
    """The scenario with the assumptions back in place of what was fitted."""
    record = record_of(source)
    if record is None:
        raise ScenarioError(
            f"recalibrate: {source.origin or 'this scenario'} holds no observations. Sweep a "
            "scenario that `calibrate` made."
        )
    if source.content.get("regions") is not None:
        raise ScenarioError(_REGIONS)
    content = {**source.content, calibrated.KEY: record}
    for name, key in calibrated.ASSUMED.items():
        if name in record:
            content = _put(content, key, record[name])
    return replace(source, content=content)


def _put(content: Any, key: str, value: Any) -> Any:
    """Replace the key's whole value. Assigning alone would merge two mappings."""
    cleared = overrides.assign(content, key, None)
    return overrides.assign(cleared, key, value)


@dataclass(frozen=True)
class _Base:
    """The observations in a scenario's record, and the outputs before them."""

    evidence: Evidence
    previous: Array

    @classmethod
    def read(cls, scenario: Scenario, record: Mapping[str, Any], tables: Tables) -> "_Base":
        problems = Problems()
        period = 0
        with problems.under("calibrated.base"):
            period = scenario.time.index(record["base"]) if "base" in record else 0
        found = []
        for parameter in (replace(INITIAL, key="production"), observations.PRICE):
            with problems.under(f"calibrated.{parameter.key}"):
                reader = ValueReader(parameter, scenario.axes, tables)
                values = reader.read(record.get(parameter.key))
                found.append(dense(values[:1], (1, *scenario.shape(parameter.dims))))
        problems.refuse()
        production, price = found
        evidence = Evidence(scenario, frozenset(), production, price, first=period, base=period)
        if period or scenario.initial is None:
            return cls(evidence, production[0])
        return cls(evidence, dense(scenario.initial, production[0].shape))


def is_lost(scenario: Scenario, record: Mapping[str, Any], tables: Tables) -> bool:
    """Whether the base period, solved, misses the observed outputs or prices."""
    if scenario.names.region:
        return False  # the record has no sales to compare
    base = _Base.read(scenario, record, tables)
    period, observed = next(base.evidence.periods())
    block = next(block for block in scenario.blocks() if period < block.last)
    values = {key: in_period(v, period - block.first)[None] for key, v in block.values.items()}
    answer = costs.solved(Observed(values, observed.production), base.previous, scenario.names)
    if answer is None or not observed.is_met_by(answer.production, 2 * TOUCHING):
        return True
    return not np.allclose(answer.price, base.evidence.price[0], rtol=1e-4, atol=0)


def recalibrated(configuration: Configuration, tables: Tables) -> Configuration:
    """Fit the costs again, before any shift, to a scenario that began `as_assumed`."""
    source = configuration.source
    record = source.content[calibrated.KEY]
    problems = Problems(source.origin, source.lines)
    scenario, _ = read_unchecked(source, problems, tables, Limit.ON_DISK)
    _check_assumptions(source, scenario, problems)
    base = _Base.read(replace(scenario, shifts=()), record, tables)
    check_limits(base.evidence)
    period, observed = next(base.evidence.periods())
    fit_scale = record.get("fitted") == "scale"
    found = costs.explain(observed, base.previous, scenario.names, fit_scale, "per_unit" in record)
    answer = costs.solved(found.period, base.previous, scenario.names)
    if answer is None or not observed.is_met_by(answer.production, 2 * TOUCHING):
        raise ScenarioError("recalibrate: under these settings no costs give the observations.")
    content = _put(source.content, "calibrated.floor", observed.values["floor"][0])
    for key in FITTED:
        given = scenario.inputs[key]
        fitted = found.period.values[key][0]
        if not np.allclose(in_period(given, period), fitted, rtol=1e-12, atol=0):
            if len(given) > 1:
                problems.add(key, "recalibrating would replace this time series. Use a shift.")
            content = _put(content, key, fitted)
    problems.refuse()
    return replace(configuration, source=replace(source, content=content))


def _check_assumptions(source: Source, scenario: Scenario, problems: Problems) -> None:
    """Refuse what the fit cannot honour.

    Stocks and foresight are meant to be added to a calibrated scenario, so they get a warning.
    """
    if scenario.names.region:
        raise ScenarioError(_REGIONS)
    for key, reason in REFUSED.items():
        if overrides.value_at(source.content, key) is not None:
            problems.add(key, reason)
    if "demand.substitutes" in scenario.inputs:
        problems.add("demand.substitutes", SUBSTITUTES)
    left_out = [key for key in BEYOND_ONE_PERIOD if key in scenario.inputs]
    unknown = unknown_components(scenario.inputs)
    for component in catalogue.COMPONENTS:
        if component.name in unknown:
            for key in left_out:
                if key in component.keys:
                    problems.add(key, BEYOND_A_PERIOD)
    problems.refuse()
    if left_out:
        notices.say(
            f"recalibrate fits the costs without {listing(left_out)}, so the base period may miss "
            "the observations."
        )
