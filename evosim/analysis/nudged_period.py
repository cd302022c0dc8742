"""A stored period in the solver's terms again, with one parameter to move."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from evosim.analysis import measures
from evosim.errors import EquilibriumError, ScenarioError
from evosim.market import ranges
from evosim.market.catalogue import RESULTS
from evosim.market.declaration import MARKET, OUTPUT, Parameter
from evosim.market.demand import Demand
from evosim.market.diagnosis import conflicts, feasibility
from evosim.market.model import Equilibrium, Names
from evosim.market.options import SolverOptions
from evosim.market.planner import Planner
from evosim.market.ranges import NAME
from evosim.market.sensitivity import Results, slopes
from evosim.market.solver import PeriodSolver
from evosim.market.support import unsupported
from evosim.scenario import parameters
from evosim.scenario.model import dense
from evosim.scenario.parameters import INITIAL, NAMED_DIMS, PLACES
from evosim.scenario.period_markets import Block
from evosim.vi.problem import Array

PREVIOUS = replace(INITIAL, key="previous_production", variable="previous_production")
ANSWERS = ("production", "price", "shared_price", "sales", "flow", "link_price")
SIDES = ("up", "down")
BOTH_WAYS = ("cost.per_increase", "cost.per_decrease")
OPTIONS = SolverOptions(tolerance=1e-12, max_iterations=100, non_nash="flag")
# What the solver reads whether or not it is stored.
_ALWAYS = (
    *BOTH_WAYS,
    *("demand.intercept", "demand.slope", "constraints.*.use", "constraints.*.limit"),
)
_CURVED = (ranges.POSITIVE, ranges.POSITIVE_OR_INF)
_RATIOS = (ranges.SHARE, ranges.RATE, ranges.LOSS)


@dataclass
class NudgedPeriod:
    """`values` are as a block has them. The parameter moves where `chosen` is true."""

    names: Names
    values: dict[str, Array]
    answer: Equilibrium
    parameter: Parameter
    chosen: np.ndarray

    @classmethod
    def of(cls, ds: xr.Dataset, parameter: Parameter, where: Mapping[str, Any]) -> Self:
        labels = {dim: tuple(ds.indexes.get(dim, ())) for dim in NAMED_DIMS}
        names = Names(*labels.values())
        labels["substitute"] = labels["commodity"]

        def array(values: xr.DataArray | None, dims: tuple[str, ...], default: Any = 0) -> Array:
            dims = dims if names.region else parameters.without_regions(dims)
            if values is not None and "substitute" in dims:
                values = values.sel(substitute=list(names.commodity))
            known = np.nan if values is None else values.transpose(*dims).values
            shape = tuple(len(labels[dim]) for dim in dims)
            return dense(np.where(np.isnan(known), np.array(default, float), known), shape)

        values = dict[str, Array]()
        places = pd.Index([*names.region, *names.hub])
        for each in (*parameters.table(names.region).values(), PREVIOUS):
            stored = ds.get(each.variable)
            if each.key in PLACES and names.region:
                values[each.key] = places.get_indexer([] if stored is None else stored.values)[None]
            elif each.range is not NAME and (
                stored is not None or each == parameter or each.key in _ALWAYS
            ):
                default = values[each.follows][0] if each.follows else each.default
                values[each.key] = array(stored, each.dims, default)[None]
        values["owner"] = 1.0 * pd.factorize(measures.owners(ds).values)[0][None]
        values["demand.form"] = array(1.0 * measures.line(ds)[1].notnull(), MARKET)[None]
        values["demand.price"][~np.isnan(values["demand.intercept"])] = np.nan
        answer = Equilibrium(
            **{n: array(ds.get(n), each.dims) for n, each in RESULTS.items() if each.dims}
        )
        return cls(names, values, answer, parameter, _chosen(values, labels, parameter, where))

    def _block(self, step: float) -> Block:
        key = self.parameter.key
        keys = (key, *BOTH_WAYS) if key == "cost.per_change" else (key,)
        return Block(0, 1, self.values | {k: self.values[k] + step * self.chosen for k in keys})

    def _allowed(self, block: Block) -> bool:
        keys = (self.parameter.key, *BOTH_WAYS)
        periods = (block.periods, block.structures, self.names)
        for _, cause in conflicts.divided_owners(*periods):
            raise ScenarioError(f"With {keys[0]} changed for some firms only, {cause}")
        inside = self.parameter.range.holds(block.values[keys[0]][self.chosen]).all()
        checks = feasibility.empty_sets(*periods), feasibility.unreachable_caps(*periods)
        costly = all(block.values[key].min() >= 0 for key in keys[1:])
        return inside and costly and not any(chain(*checks))

    def _span(self) -> float:
        """A change in the parameter that would matter."""
        key = self.parameter.key
        allowed = self.parameter.range
        sizes = np.abs(self.values[key][self.chosen])
        sizes = sizes[np.isfinite(sizes)]
        if (allowed in _CURVED or key == "demand.quantity") and sizes.size:
            return sizes.min()
        if allowed in _RATIOS or key.endswith((".use", ".substitutes")):
            return sizes.max(initial=0) or 1.0
        money = key.startswith(("cost.", "tax.", "tariff", "links.*.cost"))
        like = self.answer.price if money else self.answer.production
        return max(sizes.max(initial=0), np.abs(like).max()) or 1.0

    def _solver(self) -> Callable[[Block], Equilibrium]:
        answer = self.answer
        periods = PeriodSolver(self.names, OPTIONS)
        planner = Planner(self.names, OPTIONS)
        windowed = bool(unsupported(self.values))

        def solve(block: Block) -> Equilibrium:
            previous = block.values[PREVIOUS.key][0]
            if windowed:
                return planner.plan(block.window(0, 1, previous), 0, ["that period"])[0]
            industry = block.industry(previous)
            return periods.solve(industry.market, industry.structure, answer, answer.production)

        return solve

    def _sizes(self) -> dict[str, Array]:
        window = self._block(0).window(0, 1)
        answer = self.answer
        x = answer.production
        demand = Demand(window.market, window.structure.linear)
        with np.errstate(all="ignore"):
            price = demand.yardstick(answer.price + np.zeros((1, 1, 1)))[0]
        price = np.where(price > 0, price, np.nanmax(price))
        usual = np.abs(x).sum(axis=0) + 0.01 * (demand.linear * window.market.quantity).sum((0, 1))
        usual = np.where(usual > 0, usual, 1.0) / len(x)
        use = (np.abs(window.structure.shared_use[0]) / price.max(axis=0)).max(axis=(1, 2))
        sizes = {
            "production": np.maximum(usual, np.abs(x)),
            "price": price.reshape(answer.price.shape),
        }
        sizes["shared_price"] = 1 / np.where(use > 0, use, 1)
        if self.names.region:
            sizes |= {name: usual + np.abs(getattr(answer, name)) for name in ("sales", "flow")}
            sizes["link_price"] = (
                price.max(axis=0) / window.values["bulk"]
            ).max() + answer.link_price
        return sizes

    def slopes(self) -> xr.Dataset:
        solve = self._solver()
        sizes = self._sizes()
        span = self._span()

        @cache
        def at(step: float) -> Results | None:
            if not self._allowed(block := self._block(step)) and step:
                return None
            try:
                return vars(solve(block))
            except EquilibriumError:
                return None

        up = slopes(at, span, sizes)
        down = slopes(at, -span, sizes)
        size = sizes["production"] / span + np.abs(up["production"])
        same = np.abs(up["production"] - down["production"]) <= 1e-5 * size
        data: dict[str, Any] = {"one_sided": (OUTPUT, 1.0 * ~same)}
        for name in sizes:
            dims = RESULTS[name].dims
            dims = dims if self.names.region else parameters.without_regions(dims)
            data[name] = ("side", *dims), np.stack([up[name], down[name]])
        found = xr.Dataset(data, {"side": list(SIDES)})
        return found.assign_coords(
            {dim: list(getattr(self.names, dim)) for dim in NAMED_DIMS if dim in found.dims}
        )


def _chosen(
    values: Mapping[str, Array],
    labels: Mapping[str, tuple[str, ...]],
    parameter: Parameter,
    where: Mapping[str, Any],
) -> np.ndarray:
    """The entries of the parameter that are to move."""
    chosen = ~np.isnan(values[parameter.key])
    if parameter.key in ("floor", "capacity") and "firm" not in where:
        chosen &= values["capacity"] != 0  # what is shut, as an absent firm is, stays shut
    if parameter.key == "demand.quantity":
        chosen &= values["demand.quantity"] != 0
    if parameter.key == "demand.substitutes":
        chosen &= ~np.eye(len(labels["commodity"]), dtype=bool)
    for axis, dim in enumerate(parameter.dims, 1):
        if dim in where:
            among = np.isin(labels[dim], where[dim])
            chosen &= among.reshape(-1, *[1] * (chosen.ndim - axis - 1))
    if parameter.key.startswith("demand.") and not chosen.any():
        raise ScenarioError(f"{parameter.key} is no part of that demand curve. Choose another.")
    return chosen
