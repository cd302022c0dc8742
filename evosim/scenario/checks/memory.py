"""What stocks and foresight refuse, and their likely slips."""

from collections.abc import Iterator
from math import prod

import numpy as np

from evosim.market import reach
from evosim.market.diagnosis.scope import unknown_components
from evosim.market.model import Names
from evosim.scenario.model import Scenario
from evosim.scenario.parameters import PARAMETERS
from evosim.scenario.period_markets import Block
from evosim.scenario.reading.faults import Problems
from evosim.scenario.reading.size_limits import Limit


def check(scenario: Scenario, problems: Problems) -> None:
    """Refuse a window that is too large to solve."""
    if scenario.in_windows:
        with problems.under("foresight" if scenario.foresight > 1 else "firms"):
            ways = 1 + sum(scenario.shape(("region", "link")))
            outputs = prod(scenario.shape(("firm", "commodity")))
            Limit.WINDOW.enforce(scenario.periods_seen * ways * outputs)


def loosened(block: Block) -> Block:
    """With the widest capacities and caps that could apply, so that a refusal is certain."""
    values = block.values
    capacity = values["capacity"]
    if "investment.cost" in values:
        capacity = np.where(np.isfinite(values["investment.cost"]), np.inf, capacity)
    is_open_ended = bool(unknown_components(values))  # it may add capacity, or offset a limit
    if is_open_ended:
        capacity = np.full_like(capacity, np.inf)
    if "availability" in values:
        capacity = reach.available(values["availability"], capacity)
    changes = {}
    if capacity is not values["capacity"]:
        changes["capacity"] = capacity
    if "shared.*.banking" in values:
        banking = values["shared.*.banking"]
        changes["shared.*.limit"] = np.where(banking, np.inf, values["shared.*.limit"])
    if is_open_ended:
        for key in values.keys() & {"constraints.*.limit", "shared.*.limit"}:
            changes[key] = np.full_like(values[key], np.inf)
    return Block(block.first, block.last, {**values, **changes}) if changes else block


def unavailable_floors(block: Block, names: Names) -> Iterator[tuple[int, str]]:
    """Each firm's first period with a floor above what its availability leaves.

    The block is `loosened`, so its capacity is what is available.
    """
    values = block.values
    if "availability" not in values:
        return
    floor, share, most = np.broadcast_arrays(
        values["floor"], values["availability"], values["capacity"]
    )
    short = (floor > most) & (share < 1)
    for i in np.flatnonzero(short.any(axis=(0, 2))):
        k, j = np.argwhere(short[:, i])[0]
        yield (
            block.first + int(k),
            f"{names.firm[i]} has no feasible output: its floor of {floor[k, i, j]:g} for "
            f"{names.commodity[j]} is above the {most[k, i, j]:g} that its availability of "
            f"{share[k, i, j]:g} leaves of its capacity. Lower the floor or raise the "
            f"availability{' or the capacity' if share[k, i, j] else ''}.",
        )


def warnings(scenario: Scenario) -> Iterator[str]:
    inputs = scenario.inputs
    time = scenario.time
    timed = [key for key in inputs if PARAMETERS[key].counts_time]
    if timed and "duration" not in inputs and time.unit == "year" and time.near:
        step = np.diff(time.stamps).max(initial=1)
        if step > 1:
            yield (
                f"periods are {step:g} years apart, but {timed[0]} takes each to last one unit of "
                f"time. If outputs are yearly rates, add `duration: {step:g}`; else `duration: 1`."
            )
    if scenario.foresight == 1:
        for shift in scenario.shifts:
            if shift.surprise:
                yield (
                    f"`surprise` in the shift '{shift.name}' has no effect, because firms do not "
                    "look ahead. Set `foresight`."
                )
