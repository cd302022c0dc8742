"""`ds.evosim.derivatives`: which parameter and periods are meant, and the labelled result."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from evosim.analysis import measures
from evosim.analysis.checking.coverage import UnauditedError
from evosim.analysis.checking.optimality import optimality_residual
from evosim.analysis.nudged_period import ANSWERS, PREVIOUS, SIDES, NudgedPeriod
from evosim.analysis.selection import with_dimensions
from evosim.errors import ScenarioError, suggestion
from evosim.market.catalogue import RESULTS
from evosim.market.declaration import Parameter
from evosim.market.ranges import NAME
from evosim.scenario import parameters
from evosim.scenario.axes import Axis
from evosim.scenario.parameters import BEYOND_ONE_PERIOD, NAMED_DIMS, PARAMETERS


def derivatives(ds: xr.Dataset, key: str, narrowed: Mapping[str, Any]) -> xr.Dataset:
    key = key.removeprefix("scenario.")
    parameter, member = _parameter(ds, key)
    _require_single_periods(ds, parameter)
    _require_equilibrium(ds)
    where = {dim: names for dim, names in narrowed.items() if names is not None}
    if parameter.across:
        labels = list(ds.indexes.get(parameter.across, ()))
        where[parameter.across] = (labels or "*") if member == "*" else member
    for dim, names in where.items():
        if dim not in parameter.dims:
            raise ScenarioError(f"{key} does not vary by {dim}. Leave `{dim}` out.")
        axis = Axis(dim, list(ds.indexes.get(dim, ())))
        where[dim] = [axis.labels[axis.index(name)] for name in np.atleast_1d(names)]

    slopes = _over(ds, [*measures.run_dims(ds), "time"], parameter, where)
    found = {}
    for name in map(str, slopes):
        if name == "one_sided":
            long_name = "whether the sides differ"
        else:
            long_name = f"derivative of {RESULTS[name].long_name} by {key}"
        found[name] = measures.named(slopes[name], name, long_name)
    return xr.Dataset(found)


def _parameter(ds: xr.Dataset, key: str) -> tuple[Parameter, str]:
    """The one that `key` addresses, and the name in place of its `*`."""
    known = parameters.table(ds.indexes.get("region", ()))
    found = (PREVIOUS, "") if key == PREVIOUS.key else parameters.find(key, known)
    if not found:
        hint = suggestion(key, [*PARAMETERS, PREVIOUS.key])
        raise ScenarioError(f"'{key}' is no parameter. {hint}")
    parameter, _ = found
    if parameter.range is NAME:
        raise ScenarioError(f"{key} is a name, so it has no derivative. Compare two runs instead.")
    if parameter.needs and parameter.needs not in ds.dims:
        raise ScenarioError(f"{key} has no meaning without `{parameter.needs}s`.")
    return found


def _require_single_periods(ds: xr.Dataset, parameter: Parameter) -> None:
    if bool(measures.leading(ds).any()):
        raise ScenarioError(
            "Derivatives cannot be combined with `leader`, whose best output may jump. "
            "Sweep the parameter instead."
        )
    beyond = [key for key in BEYOND_ONE_PERIOD if _is_set(ds, PARAMETERS[key])]
    if parameter.key in BEYOND_ONE_PERIOD:
        beyond = [parameter.key]
    if beyond:
        raise ScenarioError(
            f"Derivatives cannot be combined with `{beyond[0]}`: they are those of one period, "
            "with no stocks or foresight, and do not allow for that key. Sweep the parameter "
            "instead."
        )


def _require_equilibrium(ds: xr.Dataset) -> None:
    try:
        residual = optimality_residual(with_dimensions(ds))
    except UnauditedError as error:
        raise ScenarioError(f"Derivatives start from a checked equilibrium. {error}") from None
    if (residual > 1e-6).any():
        raise ScenarioError(
            "This Dataset is no equilibrium as it stands. Derivatives need all the firms, "
            "commodities and limits: narrow them with `firm=` and `commodity=`, not with `sel`."
        )


def _is_set(ds: xr.Dataset, parameter: Parameter) -> bool:
    stored = ds.get(parameter.variable)
    return stored is not None and bool((stored.notnull() & (stored != parameter.default)).any())


def _over(
    ds: xr.Dataset, dims: list[str], parameter: Parameter, where: Mapping[str, Any]
) -> xr.Dataset:
    """One period of one run at a time, joined along those of `dims` that `ds` has."""
    dim = next((dim for dim in dims if dim in ds.dims), None)
    if dim is None:
        return _of_period(ds, parameter, where)
    parts = [_over(ds.isel({dim: k}), dims, parameter, where) for k in range(ds.sizes[dim])]
    parts = [part.drop_vars(set(part.coords) - set(part.dims)) for part in parts]
    return xr.concat(parts, dim).assign_coords(ds[dim].coords)


def _of_period(ds: xr.Dataset, parameter: Parameter, where: Mapping[str, Any]) -> xr.Dataset:
    """Over all the labels of `ds`, with NaN at those that only other runs have."""
    labels = {dim: ds[dim].values for dim in NAMED_DIMS if dim in ds.dims and dim != "hub"}
    labels.pop("constraint", None)
    own = _without_gaps(ds)
    found = NudgedPeriod.of(own, parameter, where).slopes() if own.sizes["firm"] else xr.Dataset()
    blank = xr.Dataset(coords={"side": list(SIDES), **labels})
    for name in ANSWERS:
        if name in ds:
            axes = [blank[dim] for dim in ("side", *RESULTS[name].dims) if dim in blank.dims]
            like = xr.broadcast(*axes)[0]
            blank[name] = found.get(name, xr.full_like(like, np.nan, float))
    blank["one_sided"] = found.get("one_sided", blank.production[0].drop_vars("side"))
    return blank.assign(one_sided=blank.one_sided == 1)


def _without_gaps(ds: xr.Dataset) -> xr.Dataset:
    """One period of one run, less the labels that only other runs have."""
    marks = {"firm": "profit", "commodity": "production", "cap": "shared_price"}
    marks |= {"constraint": "shadow_price", "region": "sales", "link": "link_price"}
    kept = {
        dim: ds[name].notnull().any([other for other in ds[name].dims if other != dim]).values
        for dim, name in marks.items()
        if dim in ds.dims
    }
    return ds.isel(kept)
