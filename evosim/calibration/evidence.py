"""Observations and assumptions together, as one market for each observed period."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from evosim.calibration import observations
from evosim.calibration.observations import PRICE, PRODUCTION, REGIONAL_PRICE, SALES
from evosim.errors import ScenarioError, listing
from evosim.market.declaration import Parameter
from evosim.market.industry import Industry
from evosim.market.model import in_period
from evosim.scenario import notices
from evosim.scenario.build import read_unchecked
from evosim.scenario.demand_forms import LINE_KEYS
from evosim.scenario.model import Scenario, dense
from evosim.scenario.parameters import BEYOND_ONE_PERIOD
from evosim.scenario.period_markets import Block
from evosim.scenario.reading.faults import Problems
from evosim.scenario.reading.size_limits import Limit
from evosim.scenario.source import Source
from evosim.scenario.tables.library import Tables
from evosim.scenario.time.listed import listed_timeline
from evosim.vi.problem import Array

TOUCHING = 1e-6  # observations are rounded, so an output this near a limit is on it
REFUSED = {
    "leader": "cannot be combined with calibration, which assumes that all firms move at once. "
    "Calibrate without it, and add it to the result.",
    **dict.fromkeys(
        LINE_KEYS,
        "cannot be combined with calibration, which lays demand through the observed point. "
        "Give `demand.form: linear` and an elasticity.",
    ),
}
BEYOND_A_PERIOD = (
    "cannot be combined with calibration, which explains one period with no stocks or foresight. "
    "Calibrate without it, and add it to the result."
)
SUBSTITUTES = (
    "calibration takes them only with `regions`. Name one region, and make it every firm's "
    "`location`."
)


@dataclass(frozen=True)
class Observed:
    """A period whose demand passes through what was seen. `values` are as a block has them."""

    values: Mapping[str, Array]
    production: Array

    def industry(self, previous: Array) -> Industry:
        return Block(0, 1, self.values).industry(dense(previous, previous.shape))

    def is_met_by(self, production: Array, tolerance: float) -> bool:
        missed = np.abs(production - self.production)
        return bool((missed <= tolerance * self.production.sum(axis=0)).all())

    def excess(self) -> dict[str, Array]:
        """How far the outputs are past each kind of limit, relative to its size."""
        x = self.production
        industry = self.industry(x)
        market = industry.market
        structure = industry.structure
        loads = market.use * x[:, None]
        cap_loads = structure.shared_use * x
        return {
            "floor": _relative(market.floor - x, x),
            "capacity": _relative(x - market.capacity, x),
            "constraints.*.limit": _relative(
                loads.sum(axis=2) - market.limit, np.abs(loads).sum(axis=2)
            ),
            "shared.*.limit": _relative(
                industry.usage(x) - structure.shared_limit, np.abs(cap_loads).sum(axis=(1, 2))
            ),
        }


def _relative(gap: Array, size: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.where(gap == 0, 0.0, gap / size)


@dataclass(frozen=True)
class Evidence:
    """The observations cover the scenario's periods from `first` on.

    With regions, `production` holds the sales in each, and `periods` has no meaning.
    """

    scenario: Scenario
    assumed: frozenset[str]  # the keys under `cost` that were given
    production: Array
    price: Array
    first: int
    base: int

    def periods(self) -> Iterator[tuple[int, Observed]]:
        span = range(self.first, self.first + len(self.production))
        for block in self.scenario.blocks():
            for period in range(max(block.first, span.start), min(block.last, span.stop)):
                k = period - block.first
                x = self.production[period - self.first]
                values = {key: in_period(v, k)[None].copy() for key, v in block.values.items()}
                values["demand.quantity"] = x.sum(axis=0)[None]
                values["demand.price"] = self.price[[period - self.first]]
                yield period, Observed(values, x)


def gather(source: Source, given: Mapping[str, Any], base: Any, history: bool) -> Evidence:
    """`given` holds `production`, `price` and `elasticity`, and `source` the assumptions."""
    tables = Tables(source.folder)
    content = {key: value for key, value in source.content.items() if value is not None}
    observed = SALES if "regions" in content else PRODUCTION
    given = _as_values(given, observed, history, tables)
    dimensions = _dimensions(given, content, observed, base, history, tables)

    problems = Problems()
    demand = problems.section("demand", content.get("demand"))
    cost = problems.section("cost", content.get("cost"))
    problems.refuse()
    if given["elasticity"] is not None:
        demand["elasticity"] = given["elasticity"]
    demand.pop("price", None)
    # A scenario needs these keys. The observations and the fit will replace them.
    stand_ins = {"demand": demand | {"quantity": 1}, "cost": {"per_unit": 0} | cost, "initial": 0}
    source = replace(source, content={"name": "calibrated"} | dimensions | content | stand_ins)

    problems = Problems(source.origin, source.lines)
    for key, reason in REFUSED.items():
        if key in content or key.removeprefix("demand.") in demand:
            problems.add(key, reason)
    problems.refuse()
    scenario, _ = read_unchecked(source, problems, tables, Limit.IN_MEMORY)
    if given["elasticity"] is not None:
        scenario = _without_elasticity_shifts(scenario)
    _refuse_unhonoured(scenario, history, problems)
    return _observe(scenario, frozenset(cost), given, base, history, tables)


def _as_values(
    given: Mapping[str, Any], observed: Parameter, history: bool, tables: Tables
) -> dict[str, Any]:
    """The observations, in forms that a scenario's values may have."""
    problems = Problems()
    if history and observed is SALES:
        problems.add("fit_change", "it cannot be combined with `regions`. Assume cost.per_change.")
    values = {}
    for key, value in given.items():
        with problems.under(key):
            values[key] = observations.as_value(value, key, tables, observed)
    problems.refuse()
    return values


def _dimensions(
    given: Mapping[str, Any],
    content: Mapping[str, Any],
    observed: Parameter,
    base: Any,
    history: bool,
    tables: Tables,
) -> dict[str, Any]:
    """The keys `time`, `firms` and `commodities`, where the assumptions' `content` lacks them."""
    problems = Problems()
    with problems.under("production"):
        seen = observations.dimensions(given["production"], tables, content, observed)
        if not ("firms" in seen or "firms" in content):
            raise ScenarioError(
                "it names no firms. For a table, say where they are with `firm: COLUMN` or "
                "`across: firm`. For a DataFrame, use rename_axis(index='time', columns='firm')."
            )
    problems.refuse()
    if base is None and "time" not in seen and "time" not in content:
        with problems.under("price"):
            if not observations.is_timeless(given["price"], tables):
                raise ScenarioError("it has periods, but production has none. Say which is `base`.")
    has_dated_events = content.keys() & {"shifts", "entry", "exit"} and "time" in seen
    if not (history or has_dated_events or "time" in content):
        with problems.under("base"):
            seen["time"] = observations.base_only(seen.get("time"), base, tables)
    problems.refuse()
    return seen


def _refuse_unhonoured(scenario: Scenario, history: bool, problems: Problems) -> None:
    """The fit knows a fixed list of keys. All others are `BEYOND_ONE_PERIOD`, new ones too."""
    if history and scenario.inputs.keys() & {"cost.per_increase", "cost.per_decrease"}:
        problems.add("fit_change", "it would replace cost.per_increase and per_decrease. Drop one.")
    if "demand.substitutes" in scenario.inputs and not scenario.names.region:
        problems.add("demand.substitutes", SUBSTITUTES)
    if "leader" in scenario.varying:
        problems.add("leader", REFUSED["leader"])
    for key in BEYOND_ONE_PERIOD:
        if key in scenario.inputs:
            problems.add(key, BEYOND_A_PERIOD)
    problems.refuse()


def _without_elasticity_shifts(scenario: Scenario) -> Scenario:
    beaten = [shift.name for shift in scenario.shifts if shift.target == "demand.elasticity"]
    for name in beaten:
        notices.say(f"scenario.shifts.{name} has no effect, because the elasticity is given.")
    return replace(scenario, shifts=tuple(s for s in scenario.shifts if s.name not in beaten))


def _observe(
    scenario: Scenario,
    assumed: frozenset[str],
    given: Mapping[str, Any],
    base: Any,
    history: bool,
    tables: Tables,
) -> Evidence:
    problems = Problems()
    time = scenario.time
    found = []
    with problems.under("base"):
        period = len(time) - 1 if base is None else time.index(base)
    problems.refuse()
    axes = {**scenario.axes, "time": time if history else listed_timeline([time.labels[period]])}
    regional = bool(scenario.names.region)
    for parameter in (SALES, REGIONAL_PRICE) if regional else (PRODUCTION, PRICE):
        with problems.under(parameter.key):
            found.append(observations.read(parameter, given[parameter.key], axes, tables))
    problems.refuse()
    production, price = found
    total = production.sum(axis=1)
    unmade = (total.sum(axis=1) if regional else total) == 0
    if unmade.any():
        k, j = np.argwhere(unmade)[0]
        raise ScenarioError(
            f"production: nobody makes {scenario.names.commodity[j]} in {axes['time'].labels[k]}, "
            "so no demand curve can pass through it. Leave that commodity or period out."
        )
    evidence = Evidence(scenario, assumed, production, price, 0 if history else period, period)
    if regional:
        _check_markets(scenario, total[0], price[0])
    else:
        check_limits(evidence)
    return evidence


def _check_markets(scenario: Scenario, total: Array, price: Array) -> None:
    def named(marked: np.ndarray) -> str:
        names = scenario.names
        return listing(f"{names.commodity[j]} in {names.region[r]}" for r, j in np.argwhere(marked))

    unpriced = (total > 0) & (price == 0)
    if unpriced.any():
        raise ScenarioError(f"price: missing or 0 for {named(unpriced)}, where there are sales.")
    unsold = (total == 0) & (price > 0)
    if unsold.any():
        notices.say(f"Nobody sells {named(unsold)}, so the scenario has no market there.")


def check_limits(evidence: Evidence) -> None:
    """Refuse observations that break an assumed limit."""
    for period, observed in evidence.periods():
        check_period(evidence.scenario, period, observed)


def check_period(scenario: Scenario, period: int, observed: Observed) -> None:
    problems = Problems()
    for key, excess in observed.excess().items():
        names = scenario.names.cap if key.startswith("shared") else scenario.names.firm
        broken = dict.fromkeys(names[at[0]] for at in np.argwhere(excess > TOUCHING))
        if broken:
            problems.add(
                key,
                f"the outputs observed in {scenario.time.labels[period]} break it, for "
                f"{listing(broken)}. Correct the observations, or loosen the assumption.",
            )
    problems.refuse()
