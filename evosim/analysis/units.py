"""A trajectory's units and tags. A unit is '' where there is none, or more than one."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from evosim.analysis.offered import MEASURES
from evosim.trajectory import units as stored

# A measure goes by its own name or its method's. Where an input has the former, that comes first.
_KIND_OF = {name: measure.unit for name, measure in MEASURES.items()}
_KIND_OF |= {measure.method: measure.unit for measure in MEASURES.values()}
_KIND_OF |= {"output": "quantity", "marginal_cost": "price", "consumer_surplus_change": "money"}


def unit(ds: xr.Dataset, kind: str, commodity: Any = None) -> str:
    """The unit of a kind of figure, for one commodity or several, or else for all those in `ds`.

    `kind` is "quantity" (a rate of output), "price", "money" (for a whole period), "money_rate"
    (for a unit of time), "stock" (quantity times time) or "time".
    """
    return stored.single(stored.labels_in(ds.attrs), kind, _names(ds, kind, commodity))


def unit_of(ds: xr.Dataset, variable: str, commodity: Any = None) -> str:
    """The unit of a stored variable or of a measure. For a cap's, `commodity` names the cap."""
    return unit(ds, stored.kind_of(variable) or _KIND_OF.get(variable, ""), commodity)


def is_amount(variable: str) -> bool:
    return stored.kind_of(variable) in ("quantity", "stock", "money")


def mixed(ds: xr.Dataset) -> bool:
    """Whether the commodities differ in their unit of quantity, so that no sum of them has one."""
    return len(stored.distinct(stored.labels_in(ds.attrs), "quantity", _names(ds, "quantity"))) > 1


def tags(ds: xr.Dataset) -> list[str]:
    """The names of the coordinates that tag firms."""
    return [name for name in stored.tags_in(ds.attrs) if name in ds.coords]


def unlabelled(ds: xr.Dataset) -> xr.Dataset:
    """Without the coordinates of tags and units, whose names might clash in a computation."""
    return ds.drop_vars([*tags(ds), *stored.COORDINATES], errors="ignore")


def labelled_as_both(difference: xr.Dataset, ds: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    """With the tags of `ds`, and the units on which it agrees with `other`."""
    runs = [
        (stored.labels_in(each.attrs), {"commodity": _names(each, "quantity") or [], "cap": []})
        for each in (ds, other)
    ]
    for kind in ("quantity", "price", "money"):
        pairs = (
            [unit(each, kind, name) for each in (ds, other)] for name in runs[0][1]["commodity"]
        )
        clash = next((pair for pair in pairs if all(pair) and pair[0] != pair[1]), None)
        if clash:
            message = f"One run's {kind} is in {clash[0]}, and the other's in {clash[1]}."
            warnings.warn(f"{message} Nothing is converted.", stacklevel=3)
    agreed = stored.shared(runs)
    goods = difference.commodity.values
    for name, values in difference.items():
        values.attrs |= stored.cf_attribute(stored.single(agreed, stored.kind_of(str(name))))
    coords: dict[str, Any] = {
        name: (dim, [stored.single(agreed, name.removesuffix("_unit"), [good]) for good in goods])
        for name, (dim, _) in stored.coordinates(agreed, map(str, difference)).items()
    }
    for name in (name for name in tags(ds) if "firm" in ds[name].dims):
        words = ds[name].reset_coords(drop=True)
        coords[name] = words.reindex(firm=difference.firm, fill_value="").variable
    return difference.assign_coords(coords).assign_attrs(stored.attributes(agreed, tags(ds)))


def _names(ds: xr.Dataset, kind: str, chosen: Any = None) -> list[Any] | None:
    chosen = ds.coords.get(stored.dim_of(kind)) if chosen is None else chosen
    return None if chosen is None else list(np.ravel(chosen))
