"""A validated scenario, and its parameters period by period."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from evosim.market.components.demand import FORMS
from evosim.market.declaration import UNNAMED, Parameter
from evosim.market.model import Names
from evosim.market.ranges import WHOLE
from evosim.market.support import unsupported
from evosim.scenario.axes import Axis
from evosim.scenario.parameters import (
    DIMS_OF_NAMES,
    PARAMETERS,
    PLACES,
    table,
    without_regions,
)
from evosim.scenario.period_markets import Block
from evosim.scenario.shifts.effects import RunningShift, Shift, merged
from evosim.scenario.time.timeline import Timeline
from evosim.vi.problem import Array

BLOCK_NUMBERS = 500_000  # periods are evaluated in blocks of about this size


def dense(values: Array, shape: tuple[int, ...]) -> Array:
    """`values` at full shape, in the one memory layout that the kernels are compiled for."""
    if values.shape == shape and values.flags.c_contiguous and values.flags.writeable:
        return values
    array = np.empty(shape)
    array[...] = values
    return array


@dataclass(frozen=True)
class Scenario:
    """`inputs` are the values before shifts, by key: (time, *dims), length 1 where constant."""

    name: str
    time: Timeline
    axes: Mapping[str, Axis]
    inputs: Mapping[str, Array]
    initial: Array | None  # None: the first period's equilibrium without costs of change
    shifts: tuple[Shift, ...]
    seed: int
    other_owners: tuple[str, ...] = ()
    # Those that start after the last period, each with its place among all the shifts.
    later_shifts: tuple[tuple[int, Shift], ...] = ()
    units: Mapping[str, Any] = field(default_factory=dict)  # as `read_units` gives them
    tags: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # by name, each firm's
    # A branch or a steered run: the periods before `since` were solved under other settings.
    since: int = 0
    branched: int = 0  # the first period of a branch
    elapsed: float = 1.0  # the duration of the period before `since`
    amended: frozenset[str] = frozenset()  # keys that had other values then
    steering: Mapping[str, Array] = field(default_factory=dict)  # over all else; NaN where not set
    checkpoint: "Unfolding | None" = None  # saves going through the shifts from the start

    @cached_property
    def names(self) -> Names:
        labels: list[Any] = [tuple(self.axes[dim].labels) for dim in DIMS_OF_NAMES]
        return Names._make([*labels, self.other_owners])

    @cached_property
    def parameters(self) -> Mapping[str, Parameter]:
        return table(self.axes["region"])

    @cached_property
    def in_windows(self) -> bool:
        """Whether it needs the general solver, because no faster one supports all of its keys."""
        return bool(unsupported(self.inputs))

    @property
    def foresight(self) -> float:
        return float(self.inputs["foresight"][0]) if "foresight" in self.inputs else 1.0

    @property
    def periods_seen(self) -> int:
        return int(min(self.foresight, len(self.time)))

    @property
    def memory(self) -> int:
        """How many past periods the next can depend on. Any whole number may be a delay."""
        longest = 1.0
        for key, values in self.inputs.items():
            if PARAMETERS[key].range is WHOLE or key.endswith("delay"):
                longest = max(longest, values.max(initial=1))
        return int(min(longest, len(self.time)))

    def vocabulary(self, key: str) -> np.ndarray:
        """The names that a parameter's numbers stand for. `UNNAMED` picks the last."""
        if key in PLACES:
            return np.array((*self.names.region, *self.names.hub), object)
        owners = (*self.names.firm, *self.other_owners, "")
        return np.array(FORMS if key == "demand.form" else owners, object)

    def present(self, dims: tuple[str, ...]) -> tuple[str, ...]:
        """A result's dimensions here: without regions, there is no such dimension."""
        return dims if self.sizes["region"] else without_regions(dims)

    @cached_property
    def sizes(self) -> dict[str, int]:
        return {dim: len(axis) for dim, axis in self.axes.items()}

    def shape(self, dims: tuple[str, ...]) -> tuple[int, ...]:
        return tuple(map(self.sizes.__getitem__, dims))

    @cached_property
    def merged_shifts(self) -> tuple[Shift, ...]:
        return tuple(merged(self.shifts))

    @cached_property
    def varying(self) -> tuple[str, ...]:
        """The keys whose values may change from one period to the next."""
        keys = {shift.target for shift in self.shifts} | self.amended | self.steering.keys()
        keys |= {key for key, values in self.inputs.items() if len(values) > 1}
        return tuple(
            key
            for key, values in self.inputs.items()
            if key in keys or (PARAMETERS[key].follows in keys and np.isnan(values).any())
        )

    @cached_property
    def constant(self) -> dict[str, Array]:
        """The values that are the same in every period, at full shape."""
        inputs = self.inputs
        varying = self.varying
        return {key: self.full(key, _filled(key, inputs)) for key in inputs if key not in varying}

    @cached_property
    def block_length(self) -> int:
        """How many periods to evaluate at a time."""
        sizes = self.sizes
        outputs = sizes["firm"] * sizes["commodity"]
        ways = sizes["region"] + sizes["link"]
        numbers = sizes["firm"] * sizes["constraint"] + outputs * (4 + ways)  # the results
        numbers += sum(prod(self.shape(self.parameters[key].dims)) for key in self.varying)
        return max(1, min(BLOCK_NUMBERS // numbers, 1024))

    def unfolding(self) -> "Unfolding":
        """At `since`, reached from the first period: noise and ramps depend on what came before."""
        unfolding = self.checkpoint.fork(self) if self.checkpoint else Unfolding(self)
        while unfolding.next < self.since:
            first = unfolding.next
            unfolding.block(first, min(first + self.block_length, self.since))
        return unfolding

    def blocks(self) -> Iterator[Block]:
        """From `since` on. While steering they start short, for the next change may come soon."""
        if not self.steering and 0 < len(self.time) - self.since <= self.block_length:
            yield self._only_block
            return
        unfolding = self.unfolding()
        length = 1 if self.steering else self.block_length
        while unfolding.next < len(self.time):
            first = unfolding.next
            yield unfolding.block(first, min(first + length, len(self.time)))
            length = min(4 * length, self.block_length)

    def over_time(self, key: str) -> Iterator[Array]:
        return (block.values[key] for block in self.blocks())

    @cached_property
    def _only_block(self) -> Block:
        """Kept, since a short run's periods are gone through twice: to check, and to solve."""
        return self.unfolding().block(self.since, len(self.time))

    def full(self, key: str, values: Array) -> Array:
        """A key's values at their full shape, behind the time axis."""
        if key == "owner":
            values = own_unless_owned(values, len(self.axes["firm"]))
        elif key == "demand.substitutes":  # one number stands for every pair of two commodities
            values = np.where(np.eye(len(self.axes["commodity"]), dtype=bool), 0.0, values)
        return dense(values, (len(values), *self.shape(self.parameters[key].dims)))


class Unfolding:
    """A scenario's shifts, applied to some periods after others."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.next = 0
        parameters = scenario.parameters
        seed = scenario.seed
        time = scenario.time
        self._running = [
            RunningShift(shift, scenario.shape(parameters[shift.target].dims), seed, time)
            for shift in scenario.merged_shifts
        ]

    def fork(self, scenario: Scenario | None = None) -> "Unfolding":
        """A copy that goes on alone, maybe for another scenario with the same shifts."""
        other = copy.copy(self)
        other.scenario = scenario or self.scenario
        other._running = [each.fork() for each in self._running]
        return other

    def block(self, first: int, last: int, known: int | None = None) -> Block:
        """The next periods as they turn out, or as they are expected in the period `known`."""
        scenario = self.scenario
        self.next = last
        values = {key: scenario.inputs[key] for key in scenario.varying}
        values = {key: v[first:last] if len(v) > 1 else v for key, v in values.items()}
        # A parameter that follows another starts from that one's shifted values.
        independent = [key for key in values if not PARAMETERS[key].follows]
        followers = [key for key in values if PARAMETERS[key].follows]
        for keys in (independent, followers):
            if keys is followers:
                values |= {key: _filled(key, scenario.constant | values) for key in keys}
            for running in self._running:
                key = running.shift.target
                if key in keys:
                    values[key] = running.apply(values[key], first, last, known)
            for key in scenario.steering.keys() & keys:
                given = scenario.steering[key]
                values[key] = np.where(np.isnan(given), values[key], given)
        full = {key: scenario.full(key, each) for key, each in values.items()}
        return Block(first, last, scenario.constant | full)


def _filled(key: str, values: Mapping[str, Array]) -> Array:
    """A key's values, with those of the key that it follows wherever it has none."""
    followed = PARAMETERS[key].follows
    if not followed or not np.isnan(values[key]).any():
        return values[key]
    fallback = values[followed] if followed in values else PARAMETERS[followed].unset().item()
    return np.where(np.isnan(values[key]), fallback, values[key])


def own_unless_owned(owner: Array, firms: int) -> Array:
    return np.where(owner == UNNAMED, np.arange(firms), owner)
