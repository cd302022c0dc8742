"""A validated scenario, and its parameters period by period."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from evosim.market.model import Market, Names
from evosim.scenario.axes import Axis, Timeline
from evosim.scenario.parameters import PARAMETERS
from evosim.scenario.shifts import RunningShift, Shift
from evosim.vi.problem import Array

BLOCK_NUMBERS = 500_000  # periods are evaluated in blocks of about this size

_MARKET_KEYS = {
    "elasticity": "demand.elasticity",
    "quantity": "demand.quantity",
    "price": "demand.price",
    "per_unit": "cost.per_unit",
    "scale": "cost.scale",
    "cost_elasticity": "cost.elasticity",
    "per_increase": "cost.per_change",
    "per_decrease": "cost.per_change",
    "floor": "floor",
    "capacity": "capacity",
    "use": "constraints.*.use",
    "limit": "constraints.*.limit",
}


def dense(values: Array, shape: tuple[int, ...]) -> Array:
    """`values` at full shape, in the one memory layout that the kernels are compiled for."""
    if values.shape == shape and values.flags.c_contiguous and values.flags.writeable:
        return values
    array = np.empty(shape)
    array[...] = values
    return array


@dataclass(frozen=True)
class Block:
    """Periods first ≤ k < last. Values have full shape behind a time axis of that length or 1."""

    first: int
    last: int
    values: Mapping[str, Array]

    @cached_property
    def periods(self) -> Market:
        """All the block's markets at once, with 0 for the previous outputs."""
        fields = {field: self.values[key] for field, key in _MARKET_KEYS.items()}
        return Market(**fields, previous=np.zeros((1, *fields["floor"].shape[1:])))

    def markets(self, start: int = 0) -> Iterator[tuple[int, Market]]:
        """Yield each period from `start` on. What does not vary is the same object throughout."""
        fields = [values[0] for values in self.periods]
        varying = [(slot, values) for slot, values in enumerate(self.periods) if len(values) > 1]
        for period in range(max(start, self.first), self.last):
            for slot, values in varying:
                fields[slot] = values[period - self.first]
            yield period, Market._make(fields)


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

    @cached_property
    def names(self) -> Names:
        return Names(*(tuple(self.axes[dim].labels) for dim in Names._fields))

    def shape(self, dims: tuple[str, ...]) -> tuple[int, ...]:
        return tuple(len(self.axes[dim]) for dim in dims)

    @cached_property
    def varying(self) -> tuple[str, ...]:
        """The keys whose values may change from one period to the next."""
        shifted = {shift.target for shift in self.shifts}
        return tuple(
            key for key, values in self.inputs.items() if key in shifted or len(values) > 1
        )

    @cached_property
    def constant(self) -> dict[str, Array]:
        return {
            key: dense(values, (1, *self.shape(PARAMETERS[key].dims)))
            for key, values in self.inputs.items()
            if key not in self.varying
        }

    @cached_property
    def block_length(self) -> int:
        dims: list[Any] = [PARAMETERS[key].dims for key in self.varying]
        dims += [("firm", "constraint"), *[("firm", "commodity")] * 4]  # the results
        numbers = sum(prod(self.shape(each)) for each in dims)
        return max(1, min(BLOCK_NUMBERS // numbers, 1024))

    def blocks(self) -> Iterator[Block]:
        """Always from the first period: noise and ramps depend on what came before."""
        shapes = {key: self.shape(PARAMETERS[key].dims) for key in self.varying}
        running = [RunningShift(shift, shapes[shift.target], self.seed) for shift in self.shifts]
        for first in range(0, len(self.time), self.block_length):
            last = min(first + self.block_length, len(self.time))
            values = {key: self.inputs[key] for key in self.varying}
            values = {key: v[first:last] if len(v) > 1 else v for key, v in values.items()}
            for each in running:
                values[each.shift.target] = each.apply(values[each.shift.target], first, last)
            full = {key: dense(v, (len(v), *shapes[key])) for key, v in values.items()}
            yield Block(first, last, self.constant | full)
