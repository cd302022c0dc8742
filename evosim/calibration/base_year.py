"""A calibrated scenario under other settings: whether its base period holds, and restoring it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from evosim.calibration import costs, observations
from evosim.calibration.evidence import (
    REFUSED,
    SUBSTITUTES,
    TOUCHING,
    Evidence,
    Observed,
    check_limits,
)
from evosim.errors import ScenarioError
from evosim.scenario import calibrated, overrides
from evosim.scenario.build import read_unchecked
from evosim.scenario.configuration import Configuration
from evosim.scenario.model import Scenario, dense
from evosim.scenario.parameters import INITIAL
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
    if isinstance(record := content.get(calibrated.KEY), Mapping):
        return record
    if content.get("name") == "calibrated" and "initial" in content and "demand" in content:
        return {"production": content["initial"], "price": content["demand"].get("price", 1)}
    return None


def as_assumed(source: Source) -> Source:
    """The scenario with the assumptions back in place of what was fitted."""
    if (record := record_of(source)) is None:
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
    return overrides.assign(overrides.assign(content, key, None), key, value)


@dataclass(frozen=True)
class _Base:
    evidence: Evidence
    previous: Array

    @classmethod
    def read(cls, scenario: Scenario, record: Mapping[str, Any], tables: Tables) -> "_Base":
        problems = Problems()
        period = 0
        found = []
        with problems.under("calibrated.base"):
            period = scenario.time.index(record["base"]) if "base" in record else 0
        for parameter in (replace(INITIAL, key="production"), observations.PRICE):
            with problems.under(f"calibrated.{parameter.key}"):
                values = ValueReader(parameter, scenario.axes, tables).read(
                    record.get(parameter.key)
                )
                found.append(dense(values[:1], (1, *scenario.shape(parameter.dims))))
        problems.refuse()
        x = found[0][0]
        start = None if period else scenario.initial
        evidence = Evidence(scenario, frozenset(), found[0], found[1], period, period)
        return cls(evidence, x if start is None else dense(start, x.shape))


def is_lost(scenario: Scenario, record: Mapping[str, Any], tables: Tables) -> bool:
    """Whether the base period, solved, misses the observed outputs or prices."""
    if scenario.names.region:
        return False  # the record has no sales to compare
    base = _Base.read(scenario, record, tables)
    period, observed = next(base.evidence.periods())
    block = next(block for block in scenario.blocks() if period < block.last)
    values = {key: v[[min(period - block.first, len(v) - 1)]] for key, v in block.values.items()}
    answer = costs.solved(Observed(values, observed.production), base.previous, scenario.names)
    return answer is None or not (
        observed.is_met_by(answer.production, 2 * TOUCHING)
        and np.allclose(answer.price, base.evidence.price[0], 1e-4, 0)
    )


def recalibrated(configuration: Configuration, tables: Tables) -> Configuration:
    """Fit the costs again, before any shift, to a scenario that began `as_assumed`."""
    source = configuration.source
    record = source.content[calibrated.KEY]
    problems = Problems(source.origin, source.lines)
    scenario, _ = read_unchecked(source, problems, tables, Limit.ON_DISK)
    for key in (key for key in REFUSED if overrides.value_at(source.content, key) is not None):
        problems.add(key, REFUSED[key])
    if scenario.names.region:
        raise ScenarioError(_REGIONS)
    if "demand.substitutes" in scenario.inputs:
        problems.add("demand.substitutes", SUBSTITUTES)
    problems.refuse()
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
        if not np.allclose(given[min(period, len(given) - 1)], fitted, 1e-12, 0):
            if len(given) > 1:
                problems.add(key, "recalibrating would replace this time series. Use a shift.")
            content = _put(content, key, fitted)
    problems.refuse()
    return replace(configuration, source=replace(source, content=content))
