"""`ds.evosim.derivatives`: from a stored period back to the solver's terms, and to labels again."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from evosim.analysis import measures
from evosim.analysis.audit import optimality_residual
from evosim.errors import EquilibriumError, ScenarioError, suggestion
from evosim.market.diagnosis import conflicts, feasibility
from evosim.market.industry import Industry
from evosim.market.model import Equilibrium, Names
from evosim.market.options import SolverOptions
from evosim.market.sensitivity import Results, slopes
from evosim.market.solver import PeriodSolver
from evosim.scenario import parameters
from evosim.scenario.axes import Axis
from evosim.scenario.model import dense
from evosim.scenario.parameters import INITIAL, NAME, NAMED_DIMS, PARAMETERS, Parameter
from evosim.scenario.period_markets import Block
from evosim.trajectory.layout import RESULTS
from evosim.vi.problem import Array

PREVIOUS = replace(INITIAL, key="previous_production", variable="previous_production")
ANSWERS = ("production", "price", "shared_price")
SIDES = {"up": 1, "down": -1}
BOTH_WAYS = ("cost.per_increase", "cost.per_decrease")
_CURVED = (parameters.POSITIVE, parameters.POSITIVE_OR_INF)


def derivatives(ds: xr.Dataset, key: str, narrowed: Mapping[str, Any]) -> xr.Dataset:
    key = key.removeprefix("scenario.")
    if not (found := (PREVIOUS, "") if key == PREVIOUS.key else parameters.find(key)):
        raise ScenarioError(
            f"'{key}' is no parameter. {suggestion(key, [*PARAMETERS, PREVIOUS.key])}"
        )
    parameter, member = found
    if parameter.range is NAME:
        raise ScenarioError(f"{key} is a name, so it has no derivative. Compare two runs instead.")
    if bool(measures.leading(ds).any()):
        raise ScenarioError(
            "Derivatives cannot be combined with `leader`, whose best output may jump. "
            "Sweep the parameter instead."
        )
    if (optimality_residual(ds) > 1e-6).any():
        raise ScenarioError(
            "This Dataset is no equilibrium as it stands. Derivatives need all the firms, "
            "commodities and limits: narrow them with `firm=` and `commodity=`, not with `sel`."
        )
    where = {dim: names for dim, names in narrowed.items() if names is not None}
    if parameter.across:
        labels = list(ds.indexes.get(parameter.across, ()))
        where[parameter.across] = (labels or "*") if member == "*" else member
    for dim, names in where.items():
        if dim not in parameter.dims:
            raise ScenarioError(f"{key} does not vary by {dim}. Leave `{dim}` out.")
        axis = Axis(dim, list(ds.indexes.get(dim, ())))
        where[dim] = [axis.labels[axis.index(name)] for name in np.atleast_1d(names)]
    result = _over(ds, [*measures.run_dims(ds), "time"], parameter, where)
    return xr.Dataset(
        {
            name: measures.named(
                values,
                str(name),
                "whether the sides differ"
                if name == "one_sided"
                else f"derivative of {RESULTS[str(name)][2]} by {key}",
            )
            for name, values in result.items()
        }
    )


def _over(
    ds: xr.Dataset, dims: list[str], parameter: Parameter, where: Mapping[str, Any]
) -> xr.Dataset:
    if (dim := next((dim for dim in dims if dim in ds.dims), None)) is not None:
        parts = [_over(ds.isel({dim: k}), dims, parameter, where) for k in range(ds.sizes[dim])]
        joined = xr.concat(
            [part.drop_vars(set(part.coords) - set(part.dims)) for part in parts], dim
        )
        return joined.assign_coords(ds[dim].coords)
    labels = {dim: ds[dim].values for dim in ("firm", "commodity", "cap") if dim in ds.dims}
    own = _without_gaps(ds)
    found = _Period.of(own, parameter, where).slopes() if own.sizes["firm"] else xr.Dataset()
    blank = xr.Dataset(coords={"side": list(SIDES), **labels})
    for name in (name for name in ANSWERS if name in ds):
        shape = xr.broadcast(*(blank[dim] for dim in ("side", *RESULTS[name][0])))[0]
        blank[name] = found.get(name, xr.full_like(shape, np.nan, float))
    blank["one_sided"] = found.get("one_sided", blank.production[0].drop_vars("side"))
    return blank.assign(one_sided=blank.one_sided == 1)


def _without_gaps(ds: xr.Dataset) -> xr.Dataset:
    """One period of one run, less the labels that only other runs have."""
    marks = {"firm": "profit", "commodity": "price", "cap": "shared_price"}
    kept = {dim: ds[name].notnull().values for dim, name in marks.items() if dim in ds.dims}
    if "constraint" in ds.dims:
        kept["constraint"] = ds.shadow_price.notnull().any("firm").values
    return ds.isel(kept)


@dataclass
class _Period:
    """`values` are as a block has them. The parameter moves where `chosen` is true."""

    names: Names
    values: dict[str, Array]
    answer: Equilibrium
    parameter: Parameter
    chosen: np.ndarray

    @classmethod
    def of(cls, ds: xr.Dataset, parameter: Parameter, where: Mapping[str, Any]) -> "_Period":
        names = Names(*(tuple(ds.indexes.get(dim, ())) for dim in NAMED_DIMS))

        def array(values: xr.DataArray | None, dims: tuple[str, ...], default: Any = 0) -> Array:
            shape = tuple(len(getattr(names, dim)) for dim in dims)
            known = np.nan if values is None else values.transpose(*dims).values
            return dense(np.where(np.isnan(known), np.array(default, float), known), shape)

        values: dict[str, Array] = {}
        for each in (*PARAMETERS.values(), PREVIOUS):
            if each.range is not NAME:
                default = values[each.follows][0] if each.follows else each.default
                values[each.key] = array(ds.get(each.variable), each.dims, default)[None]
        values["owner"] = 1.0 * pd.factorize(measures.owners(ds).values)[0][None]
        values["demand.form"] = 1.0 * measures.line(ds)[1].notnull().values[None]
        values["demand.price"][~np.isnan(values["demand.intercept"])] = np.nan
        answer = Equilibrium._make(array(ds.get(n), dims) for n, (dims, *_) in RESULTS.items())
        chosen = ~np.isnan(values[parameter.key])
        if parameter.key in ("floor", "capacity") and "firm" not in where:
            chosen &= values["capacity"] != 0  # what is shut, as an absent firm is, stays shut
        for axis, dim in enumerate(parameter.dims, 1):
            if dim in where:
                among = np.isin(getattr(names, dim), where[dim])
                chosen &= among.reshape(-1, *[1] * (chosen.ndim - axis - 1))
        if parameter.key.startswith("demand.") and not chosen.any():
            raise ScenarioError(f"{parameter.key} is no part of that demand curve. Choose another.")
        return cls(names, values, answer, parameter, chosen)

    def _block(self, step: float) -> Block:
        key = self.parameter.key
        keys = (key, *BOTH_WAYS) if key == "cost.per_change" else (key,)
        return Block(0, 1, self.values | {k: self.values[k] + step * self.chosen for k in keys})

    def _industry(self, step: float) -> Industry:
        block = self._block(step)
        return block.industry(block.values[PREVIOUS.key][0])

    def _allowed(self, step: float) -> bool:
        block, keys = self._block(step), (self.parameter.key, *BOTH_WAYS)
        periods = block.periods, block.structures, self.names
        for _, cause in conflicts.divided_owners(*periods):
            raise ScenarioError(f"With {keys[0]} changed for some firms only, {cause}")
        inside = self.parameter.range.holds(block.values[keys[0]][self.chosen]).all()
        checks = feasibility.empty_sets(*periods), feasibility.unreachable_caps(*periods)
        costly = all(block.values[key].min() >= 0 for key in keys[1:])
        return inside and costly and not any(chain(*checks))

    def _span(self) -> float:
        """A change in the parameter that would matter."""
        key, allowed = self.parameter.key, self.parameter.range
        sizes = np.abs(self.values[key][self.chosen])
        sizes = sizes[np.isfinite(sizes)]
        if allowed in _CURVED and sizes.size:
            return sizes.min()
        if allowed in (parameters.SHARE, parameters.RATE) or key.endswith(".use"):
            return sizes.max(initial=0) or 1.0
        like = self.answer.price if key.startswith(("cost.", "tax.")) else self.answer.production
        return max(sizes.max(initial=0), np.abs(like).max()) or 1.0

    def slopes(self) -> xr.Dataset:
        options = SolverOptions(tolerance=1e-12, max_iterations=100, non_nash="flag")
        solver, answer, here = PeriodSolver(self.names, options), self.answer, self._industry(0)

        @cache
        def at(step: float) -> Results | None:
            if step and not self._allowed(step):
                return None
            industry = self._industry(step)
            try:
                found = solver.solve(industry.market, industry.structure, answer, answer.production)
            except EquilibriumError:
                return None
            return found._asdict()

        x, price = answer.production, here.demand.yardstick(answer.price)
        use = (np.abs(here.structure.shared_use) / price).max(axis=(1, 2))
        output = np.maximum(here.demand.size(x.sum(axis=0)) / len(x), np.abs(x))
        sizes = dict(zip(ANSWERS, (output, price, 1 / np.where(use > 0, use, 1)), strict=True))
        span = self._span()
        up, down = (slopes(at, side * span, sizes) for side in SIDES.values())
        size = output / span + np.abs(up["production"])
        same = np.abs(up["production"] - down["production"]) <= 1e-5 * size
        data = {
            name: (("side", *RESULTS[name][0]), np.stack([up[name], down[name]]))
            for name in ANSWERS
        }
        labels = {dim: list(getattr(self.names, dim)) for dim in ("firm", "commodity", "cap")}
        flags = {"one_sided": (parameters.OUTPUT, 1.0 * ~same)}
        return xr.Dataset(data | flags, {"side": list(SIDES), **labels})
