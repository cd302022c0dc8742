"""A period's numbers, and the formulas of docs/topics/model.md and docs/topics/structure.md."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from evosim.scenario.build import read_unchecked
from evosim.scenario.reading.faults import Problems
from evosim.scenario.reading.size_limits import Limit
from evosim.scenario.source import open_source
from evosim.scenario.tables.library import Tables

Array = np.ndarray


@dataclass(frozen=True)
class Period:
    """Outputs x are (firm, commodity). `use @ x.ravel() <= limit` is constraints, then caps."""

    linear: Array
    reference_price: Array
    quantity: Array
    elasticity: Array
    per_unit: Array  # with the tax per unit
    scale: Array
    cost_elasticity: Array
    per_increase: Array
    per_decrease: Array
    kept: Array  # the share of the price left after tax
    floor: Array
    capacity: Array
    conduct: Array
    owner: Array
    use: Array
    limit: Array
    previous: Array | None = None  # None if it is not known

    def after(self, previous: Array) -> "Period":
        return replace(self, previous=previous)

    def without_costs_of_change(self) -> "Period":
        zero = np.zeros_like(self.floor)
        return replace(self, per_increase=zero, per_decrease=zero, previous=zero)

    def owners(self) -> list[Array]:
        return [np.flatnonzero(self.owner == name) for name in np.unique(self.owner)]

    def price(self, total: Any) -> Array:
        ratio = total / self.quantity
        with np.errstate(all="ignore"):
            curve = ratio ** (-1 / self.elasticity)
        line = 1 + (1 - ratio) / self.elasticity
        return self.reference_price * np.where(self.linear, line, curve)

    def marginal_cost(self, x: Array) -> Array:
        """With the cost of change on whichever side of the previous output `x` lies."""
        assert self.previous is not None
        change = np.where(x < self.previous, -self.per_decrease, self.per_increase)
        return self.per_unit + (x.clip(0) / self.scale) ** (1 / self.cost_elasticity) + change

    def cost(self, x: Array, at: Any) -> Array:
        """The cost of the outputs that the index `at` picks, if they were `x`."""
        assert self.previous is not None
        power = 1 / self.cost_elasticity[at]
        move = x - self.previous[at]
        rising = x * (x.clip(0) / self.scale[at]) ** power / (1 + power)
        change = np.maximum(self.per_increase[at] * move, -self.per_decrease[at] * move)
        return self.per_unit[at] * x + rising + change

    def room(self, x: Array) -> tuple[Array, Array]:
        """What is left of each limit, and the size of the terms that it is left from."""
        size = np.abs(self.use) @ (np.abs(x) + np.abs(x).mean(axis=0)).ravel()
        return self.limit - self.use @ x.ravel(), size


def read(scenario: Any) -> list[Period]:
    """A scenario's periods, even if evosim refuses them. The first follows `initial`, if given."""
    source = open_source(scenario)
    problems = Problems()
    found, _ = read_unchecked(source, problems, Tables(source.folder), Limit.IN_MEMORY)
    problems.refuse()

    def values() -> Iterator[dict[str, Array]]:
        for block in found.blocks():
            for k in range(block.last - block.first):
                yield {key: v[k if len(v) > 1 else 0] for key, v in block.values.items()}

    periods = [_period(each) for each in values()]
    if found.initial is not None:
        shape = periods[0].floor.shape
        periods[0] = periods[0].after((found.initial + np.zeros(shape)).reshape(shape))
    return periods


def _period(values: Mapping[str, Array]) -> Period:
    if "leader" in values or "demand.intercept" in values or (values["floor"] < 0).any():
        raise NotImplementedError("The judges take no leader, intercept or negative floor.")
    firms, commodities = shape = values["floor"].shape
    shared = values.get("shared.*.use", np.zeros((0, *shape))).reshape(-1, firms * commodities)
    return Period(
        linear=values.get("demand.form", np.zeros(commodities)) > 0,
        reference_price=values["demand.price"],
        quantity=values["demand.quantity"],
        elasticity=values["demand.elasticity"],
        per_unit=values["cost.per_unit"] + values.get("tax.per_unit", 0),
        scale=values["cost.scale"],
        cost_elasticity=values["cost.elasticity"],
        per_increase=values.get("cost.per_increase", values["cost.per_change"]),
        per_decrease=values.get("cost.per_decrease", values["cost.per_change"]),
        kept=1 - values.get("tax.rate", np.zeros(shape)),
        floor=values["floor"],
        capacity=values["capacity"],
        conduct=values.get("conduct", np.ones(firms)),
        owner=values.get("owner", np.arange(firms)),
        use=np.vstack([block_diag(*values["constraints.*.use"]), shared]),
        limit=np.append(values["constraints.*.limit"], values.get("shared.*.limit", [])),
    )
