"""Checks on every period that need no solving."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from evosim.errors import listing
from evosim.market.diagnosis import conflicts, existence, geography
from evosim.market.diagnosis.failure import blame_default_initial
from evosim.market.diagnosis.feasibility import empty_sets, unreachable_caps
from evosim.market.industry import Structure
from evosim.market.model import Market
from evosim.market.support import unsupported
from evosim.scenario.checks import declared, memory
from evosim.scenario.model import Scenario
from evosim.scenario.parameters import PARAMETERS
from evosim.scenario.period_markets import Block
from evosim.scenario.reading.faults import MOST_PER_KEY, Problems

_OWN_LIMITS = {"floor", "capacity", "constraints.*.use", "constraints.*.limit"}
_LIMITS = _OWN_LIMITS | {"shared.*.use", "shared.*.limit"}
_ECONOMICS = set(PARAMETERS) - {"demand.quantity", "demand.price", "cost.elasticity"}
# Each check, and the parameters that must be sound for it to mean anything.
_CHECKS = (
    (empty_sets, _OWN_LIMITS),
    (unreachable_caps, _LIMITS),
    (existence.unmade_commodities, _LIMITS | {"demand.form", "demand.intercept", "demand.slope"}),
    (conflicts.divided_owners, {"owner", "conduct", "tax.rate"}),
    (conflicts.unfit_leaders, {"owner", "conduct", "leader"}),
    (existence.too_inelastic, _ECONOMICS),
    (existence.unbounded_profits, _ECONOMICS),
)
_ONE_MARKET = {check for check, _ in _CHECKS} - {
    empty_sets,
    unreachable_caps,
    conflicts.divided_owners,
}


def check_periods(
    scenario: Scenario,
    problems: Problems,
    faulty: set[str],
    plain_only: Sequence[str],
    blocks: Sequence[Block] = (),
) -> None:
    """Note each fault once, in the first period that has it. `inputs` lacks the `faulty` keys."""
    sound = set(PARAMETERS) - faulty
    seen = set[str]()
    if faulty:
        stand_ins = {
            key: np.ones((1,) * (1 + len(scenario.parameters[key].dims))) for key in faulty
        }
        stand_ins |= {key: 0 * stand_ins[key] for key in faulty & {"owner", "leader"}}
        stand_ins |= {key: 0 * stand_ins[key] for key in faulty & {"shared.*.banking"}}
        if faulty & {"demand.intercept", "demand.slope"}:
            stand_ins |= dict.fromkeys(("demand.intercept", "demand.slope"), np.ones((1, 1)))
            if len(scenario.axes["region"]):
                stand_ins |= {
                    key: stand_ins[key][None] for key in ("demand.intercept", "demand.slope")
                }
        scenario = replace(scenario, inputs=stand_ins | dict(scenario.inputs))
    if not (faulty or blocks):
        declared.check(scenario, problems)
        memory.check(scenario, problems)
    for block in blocks or scenario.blocks():
        for key in (key for key in scenario.varying if key in sound):
            for place, message in _out_of_range(scenario, block, key):
                problems.add(place, message)
                sound.discard(key)
        if block.structures and plain_only and not faulty:
            _check_solver(scenario, block.structures, plain_only, problems)
        for period, cause in _obstacles(scenario, block, sound):
            if (subject := _subject(cause)) not in seen and len(seen) < 2 * MOST_PER_KEY:
                seen.add(subject)
                problems.add(f"period {scenario.time.labels[period]}", cause)
        if not scenario.varying or len(seen) >= 2 * MOST_PER_KEY:
            break


def _check_solver(
    scenario: Scenario, structures: Structure, plain_only: Sequence[str], problems: Problems
) -> None:
    used = (now.features() for _, now in conflicts.distinct(structures))
    beyond = unsupported(scenario.inputs)
    if features := beyond or next(filter(None, used), []):
        problems.add(
            "solver",
            f"{listing(plain_only)} cannot be combined with {listing(features)}. "
            "Use solver=default, line_search or newton.",
        )


def _obstacles(scenario: Scenario, block: Block, sound: set[str]) -> Iterator[tuple[int, str]]:
    if _OWN_LIMITS | {"availability"} <= sound:  # first, as `empty_sets` would blame the capacity
        yield from islice(memory.unavailable_floors(block, scenario.names), MOST_PER_KEY)
    block = memory.loosened(block)
    # Later periods may start from any output, but the first one's start is known.
    anywhere = block.periods._replace(previous=block.periods.previous + 1)
    if scenario.in_windows and len(sound) == len(PARAMETERS):
        for each in geography.CHECKS:
            faults = each(block.window(block.first, block.last), scenario.names)
            yield from ((block.first + k, cause) for k, cause in islice(faults, MOST_PER_KEY))
    bounded = not {"max_increase", "max_decrease", "reserves"}.isdisjoint(scenario.inputs)
    start = None
    for check, needs in _CHECKS:
        if needs <= sound and not (
            check in _ONE_MARKET if scenario.in_windows else bounded and needs is _ECONOMICS
        ):
            if needs is _ECONOMICS and block.first == 0:
                start = start or _start(scenario, block)
                yield from ((0, cause) for cause in _at_the_start(check, scenario, *start))
            faults = check(anywhere, block.structures, scenario.names)
            for offset, cause in islice(faults, MOST_PER_KEY):
                yield block.first + offset, cause


def _start(scenario: Scenario, block: Block) -> tuple[Market, Structure | None]:
    """The first period, after the initial outputs if they are given."""
    first = Market._make([values[:1] for values in block.periods])
    if scenario.initial is not None:
        first = first._replace(previous=first.previous + scenario.initial)
    return first, block.structures and Structure._make([v[:1] for v in block.structures])


def _at_the_start(
    check: Callable[..., Iterator[tuple[int, str]]],
    scenario: Scenario,
    first: Market,
    structure: Structure | None,
) -> list[str]:
    def causes(market: Market) -> dict[str, str]:
        faults = islice(check(market, structure, scenario.names), MOST_PER_KEY)
        return {_subject(cause): cause for _, cause in faults}

    if scenario.initial is not None:
        return list(causes(first).values())
    if not (free := causes(first.without_costs_of_change())):
        return []
    from_any_start = causes(first._replace(previous=np.ones_like(first.previous)))
    return [from_any_start.get(key) or blame_default_initial(cause) for key, cause in free.items()]


def _subject(cause: str) -> str:
    return cause.split(":")[0]


def _out_of_range(scenario: Scenario, block: Block, key: str) -> Iterator[tuple[str, str]]:
    parameter = scenario.parameters[key]
    values = block.values[key]
    if parameter.range.admits(values):
        return
    inside = parameter.range.holds(values)
    if not parameter.follows:  # the other form of demand has no such key
        inside |= np.isnan(scenario.inputs[key][0])
    if inside.all():
        return
    offset, *entry = (int(k) for k in np.unravel_index(inside.argmin(), inside.shape))
    period = block.first + offset
    value = values[offset, *entry]
    names = [scenario.axes[dim].labels[k] for dim, k in zip(parameter.dims, entry, strict=True)]
    blamed = [
        s.name for s in scenario.shifts if s.target == key and s.touches(period, tuple(entry))
    ]
    if not blamed:  # it follows another parameter, which takes the blame
        return
    earlier = f", after {', '.join(blamed[:-1])}," if len(blamed) > 1 else ""
    outcome = (
        f"to {value:g}, but it must be {parameter.range.wording}. Soften or shorten the shift."
    )
    if np.isnan(value):
        outcome = "from an infinite value to none at all. Give it a finite value, or use `set`."
    yield (
        f"shifts.{blamed[-1]}",
        f"in period {scenario.time.labels[period]} this{earlier} takes {key} for "
        f"{', '.join(names)} {outcome}",
    )
