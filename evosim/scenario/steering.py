"""Setting a parameter in mid-run, over whatever the scenario and its shifts say."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from evosim.errors import ScenarioError
from evosim.market.model import in_period
from evosim.market.ranges import NAME
from evosim.scenario import demand_forms, notices
from evosim.scenario.checks import likely_slips, lost_shifts
from evosim.scenario.checks.validation import check_periods
from evosim.scenario.configuration import Run
from evosim.scenario.model import Scenario
from evosim.scenario.period_markets import Block
from evosim.scenario.reading.faults import Problems
from evosim.scenario.shifts.effects import RunningShift, Shift
from evosim.scenario.shifts.reader import SELECTORS, read_shifts
from evosim.scenario.tables.library import Tables
from evosim.scenario.values.names import Vocabulary


def steered(run: Run, period: int, elapsed: float, key: str, value: Any, where: Any) -> Run:
    """`run` with this in force from `period` on; `run` itself if it was already."""
    old = run.scenario
    key = key.removeprefix("scenario.")
    vocabulary = Vocabulary.with_owners(old.axes["firm"], old.other_owners)
    shift = _read(old, key, value, where, vocabulary)
    parameter = old.parameters[shift.target]
    shape = old.shape(parameter.dims)
    inputs = dict(old.inputs)
    before = old.steering.get(shift.target, np.full((1, *shape), np.nan))
    after = RunningShift(shift, shape, 0, old.time).apply(before, 0, 1)
    given = after[~np.isnan(after)]
    inside = parameter.range.holds(given)
    if parameter.range is not NAME and not inside.all():
        raise ScenarioError(f"{key}: {given[~inside][0]:g} must be {parameter.range.wording}.")
    if shift.target.endswith("investment.cost") and np.isinf(given).any():
        raise ScenarioError(f"{key}: it cannot become infinite. Set investment.limit to 0.")
    if period == len(old.time) or np.array_equal(before, after, equal_nan=True):
        return run
    inputs.setdefault(shift.target, parameter.unset())
    new = replace(
        old,
        inputs=inputs,
        other_owners=vocabulary.other_owners,
        steering={**old.steering, shift.target: after},
        since=period,
        elapsed=elapsed,
    )
    checkpoint = new.unfolding()
    checkpoint.scenario = replace(new, checkpoint=None)  # or each would keep all before it alive
    run = replace(run, scenario=replace(new, checkpoint=checkpoint))
    refuse_faults(run, next(run.scenario.blocks()))
    newly_set = np.isnan(before) & ~np.isnan(after)
    if newly_set.any():
        _warn_of_lost_shifts(
            old, key, replace(shift, amounts=np.where(newly_set, 0, np.nan)), period
        )
    return run


def _warn_of_lost_shifts(scenario: Scenario, key: str, setting: Shift, period: int) -> None:
    names = lost_shifts.under_steering(scenario, setting, period)
    if not names:
        return
    added = f"scenario.shifts.on_top={{target: {key}, times: 1.1}}"
    remedy = (
        "do not set the key, and go on with a shift of your own: "
        f"`evosim.branch(run.dataset(), overrides=[{added!r}])`"
    )
    if scenario.parameters[setting.target].range is NAME:  # a name cannot be built on
        remedy = "set the key only for the firms that it leaves alone"
    notices.say(
        f"setting {key} erases the shift {names} from {scenario.time.labels[period]} on. To keep "
        f"it, {remedy}."
    )


def warn_of_new_slips(old: Scenario, new: Scenario) -> None:
    """Give the warnings about `new` that were not given about `old`."""
    with notices.gathered() as said:
        likely_slips.warn(old)
    with notices.gathered() as warnings:
        likely_slips.warn(new)
    for warning in warnings:
        if warning not in said:
            notices.say(warning)


def refuse_faults(run: Run, block: Block) -> None:
    """What was set is checked as its periods come up, since it may be set again before then."""
    problems = Problems()
    check_periods(run.scenario, problems, set(), run.options.plain_only(), [block])
    problems.refuse()


def checked_blocks(run: Run) -> Iterator[Block]:
    """The scenario's blocks, as far as the first period that what was set leaves at fault."""
    scenario = run.scenario
    for block in scenario.blocks():
        try:
            if scenario.steering and not (scenario.checkpoint and block.first == scenario.since):
                refuse_faults(run, block)  # `steered` has seen to the first
        except ScenarioError:
            for row, period in enumerate(range(block.first, block.last)):
                values = {key: in_period(each, row)[None] for key, each in block.values.items()}
                alone = Block(period, period + 1, values)
                refuse_faults(run, alone)
                yield alone
        else:
            yield block


def _read(scenario: Scenario, key: str, value: Any, where: Any, vocabulary: Vocabulary) -> Shift:
    known = (*SELECTORS, *scenario.tags)
    if unknown := [name for name in where if name not in known]:
        *others, last = known
        raise ScenarioError(
            f"{key}: narrow it by {', '.join(others)} or {last}, not by {unknown[0]}."
        )
    if value is None:
        raise ScenarioError(f"{key}: None is no value. What was set holds until it is set again.")
    if getattr(value, "ndim", None) == 0:  # such as period.price.max()
        value = value.item()
    problems = Problems()
    spec = {"target": key, "set": value, **where}
    shifts = read_shifts(
        {"": spec}, scenario.axes, problems, vocabulary, Tables(Path()), scenario.tags
    )
    lines = demand_forms.by_line(
        scenario.inputs, scenario.shape(scenario.parameters["demand.quantity"].dims)
    )
    shifts = tuple(demand_forms.narrowed(shifts, lines, problems))
    if problems.found:
        raise ScenarioError(*(f"{key}: {fault.partition(': ')[2]}" for fault in problems.found))
    if shifts[0].amounts is not None and len(shifts[0].amounts) > 1:
        raise ScenarioError(f"{key}: that is a time series. Set one period's value at a time.")
    return shifts[0]
