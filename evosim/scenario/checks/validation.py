"""Checks on every period that need no solving."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from evosim.errors import listing
from evosim.market.diagnosis import conflicts, existence, geography
from evosim.market.diagnosis.failure import blame_default_initial
from evosim.market.diagnosis.feasibility import empty_sets, unreachable_caps
from evosim.market.industry import Structure
from evosim.market.model import Market, Names
from evosim.market.support import unsupported
from evosim.scenario.checks import declared, memory
from evosim.scenario.model import Scenario
from evosim.scenario.parameters import PARAMETERS
from evosim.scenario.period_markets import Block
from evosim.scenario.reading.faults import MOST_PER_KEY, Problems
from evosim.vi.problem import Array

_OWN_LIMITS = {"floor", "capacity", "constraints.*.use", "constraints.*.limit"}
_LIMITS = _OWN_LIMITS | {"shared.*.use", "shared.*.limit"}
_ECONOMICS = set(PARAMETERS) - {"demand.quantity", "demand.price", "cost.elasticity"}
_LINE_KEYS = {"demand.intercept", "demand.slope"}
_Test = Callable[[Market, Structure | None, Names], Iterator[tuple[int, str]]]


class _Check(NamedTuple):
    """`test` yields (period, cause). It means something only if the keys it `needs` are sound."""

    test: _Test
    needs: set[str]
    in_windows: bool = False  # it holds with links, stocks and any other component too
    on_profit: bool = False  # it depends on the previous outputs, and assumes no ramps or reserves


_CHECKS = (
    _Check(empty_sets, _OWN_LIMITS, in_windows=True),
    _Check(unreachable_caps, _LIMITS, in_windows=True),
    _Check(existence.unmade_commodities, {*_LIMITS, *_LINE_KEYS, "demand.form"}),
    _Check(conflicts.divided_owners, {"owner", "conduct", "tax.rate"}, in_windows=True),
    _Check(conflicts.unfit_leaders, {"owner", "conduct", "leader"}),
    _Check(existence.too_inelastic, _ECONOMICS, on_profit=True),
    _Check(existence.unbounded_profits, _ECONOMICS, on_profit=True),
)


def check_periods(
    scenario: Scenario,
    problems: Problems,
    faulty: set[str],
    plain_only: Sequence[str],
    blocks: Sequence[Block] = (),
) -> None:
    """Note each fault once, in the first period that has it. `inputs` lacks the `faulty` keys.

    Given `blocks`, only their periods are checked.
    """
    if faulty:
        scenario = replace(scenario, inputs=_stand_ins(scenario, faulty) | dict(scenario.inputs))
    else:
        declared.check(scenario, problems, blocks)
        if not blocks:
            memory.check(scenario, problems)
    sound = set(PARAMETERS) - faulty
    subjects = set[str]()
    most_subjects = 2 * MOST_PER_KEY
    for block in blocks or scenario.blocks():
        for key in scenario.varying:
            if key in sound and (fault := _out_of_range(scenario, block, key)):
                problems.add(*fault)
                sound.discard(key)
        if block.structures and plain_only and not faulty:
            _check_solver(scenario, block.structures, plain_only, problems)
        for period, cause in _obstacles(scenario, block, sound):
            subject = _subject(cause)
            if subject not in subjects and len(subjects) < most_subjects:
                subjects.add(subject)
                problems.add(f"period {scenario.time.labels[period]}", cause)
        if not scenario.varying or len(subjects) >= most_subjects:
            break


def _stand_ins(scenario: Scenario, faulty: set[str]) -> dict[str, Array]:
    """Harmless values for the faulty keys, so that the periods can be worked out at all."""
    keys = faulty | _LINE_KEYS if faulty & _LINE_KEYS else faulty  # a line needs both
    stand_ins = {}
    for key in keys:
        value = 0.0 if key in ("owner", "leader", "shared.*.banking") else 1.0
        stand_ins[key] = np.array(value, ndmin=1 + len(scenario.parameters[key].dims))
    return stand_ins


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
    """The periods that can have no equilibrium, each with the cause."""
    names = scenario.names
    block = memory.loosened(block)
    if _OWN_LIMITS | {"availability"} <= sound:  # first, as `empty_sets` would blame the capacity
        yield from islice(memory.unavailable_floors(block, names), MOST_PER_KEY)
    if scenario.in_windows and len(sound) == len(PARAMETERS):
        yield from _in_geography(scenario, block)

    # Later periods may start from any output, but the first one's start is known.
    from_anywhere = block.periods._replace(previous=block.periods.previous + 1)
    is_bounded = not {"max_increase", "max_decrease", "reserves"}.isdisjoint(scenario.inputs)
    start = None
    for check in _CHECKS:
        applies = check.in_windows if scenario.in_windows else not (check.on_profit and is_bounded)
        if not applies or not check.needs <= sound:
            continue
        if check.on_profit and block.first == 0:
            start = start or _start(scenario, block)
            for cause in _at_the_start(check.test, scenario, *start):
                yield 0, cause
        faults = check.test(from_anywhere, block.structures, names)
        for offset, cause in islice(faults, MOST_PER_KEY):
            yield block.first + offset, cause


def _in_geography(scenario: Scenario, block: Block) -> Iterator[tuple[int, str]]:
    window = block.window(block.first, block.last)
    for test in geography.CHECKS:
        for offset, cause in islice(test(window, scenario.names), MOST_PER_KEY):
            yield block.first + offset, cause


def _start(scenario: Scenario, block: Block) -> tuple[Market, Structure | None]:
    """The first period, after the initial outputs if they are given."""
    first = Market._make([values[:1] for values in block.periods])
    if scenario.initial is not None:
        first = first._replace(previous=first.previous + scenario.initial)
    return first, block.structures and Structure._make([v[:1] for v in block.structures])


def _at_the_start(
    test: _Test,
    scenario: Scenario,
    first: Market,
    structure: Structure | None,
) -> list[str]:
    """Without `initial`, the first period is also solved with no costs of change."""

    def causes(market: Market) -> dict[str, str]:
        faults = islice(test(market, structure, scenario.names), MOST_PER_KEY)
        return {_subject(cause): cause for _, cause in faults}

    if scenario.initial is not None:
        return list(causes(first).values())
    free = causes(first.without_costs_of_change())
    if not free:
        return []
    from_any_start = causes(first._replace(previous=np.ones_like(first.previous)))
    return [from_any_start.get(key) or blame_default_initial(cause) for key, cause in free.items()]


def _subject(cause: str) -> str:
    """What a cause is about: its words before the colon."""
    return cause.split(":")[0]


def _out_of_range(scenario: Scenario, block: Block, key: str) -> tuple[str, str] | None:
    """The shift that takes a key out of its range, and what to say of it."""
    parameter = scenario.parameters[key]
    values = block.values[key]
    if parameter.range.admits(values):
        return None
    inside = parameter.range.holds(values)
    if not parameter.follows:  # the other form of demand has no such key
        inside |= np.isnan(scenario.inputs[key][0])
    if inside.all():
        return None
    offset, *entry = (int(k) for k in np.unravel_index(inside.argmin(), inside.shape))
    period = block.first + offset
    value = values[offset, *entry]
    names = [scenario.axes[dim].labels[k] for dim, k in zip(parameter.dims, entry, strict=True)]
    blamed = [
        s.name for s in scenario.shifts if s.target == key and s.touches(period, tuple(entry))
    ]
    if not blamed:  # it follows another parameter, which takes the blame
        return None
    earlier = f", after {', '.join(blamed[:-1])}," if len(blamed) > 1 else ""
    outcome = (
        f"to {value:g}, but it must be {parameter.range.wording}. Soften or shorten the shift."
    )
    if np.isnan(value):
        outcome = "from an infinite value to none at all. Give it a finite value, or use `set`."
    return (
        f"shifts.{blamed[-1]}",
        f"in period {scenario.time.labels[period]} this{earlier} takes {key} for "
        f"{', '.join(names)} {outcome}",
    )
