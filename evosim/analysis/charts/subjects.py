"""What an array given as `values=` is, in words.

xarray keeps an array's name and `long_name` through arithmetic, and its `long_name` through
`rename`, so neither is believed unless the numbers bear it out.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import xarray as xr

from evosim.analysis import measures, units
from evosim.analysis.batches import by_batch
from evosim.analysis.influence.outcomes import AMOUNTS, variable_or_array
from evosim.analysis.offered import MEASURES

Values = str | xr.DataArray


@dataclass(frozen=True)
class Subject:
    """`origin` is the variable or measure that the `data` came from, if that is known.

    `variable` is the one whose unit they have, and `plain` whether they are just that one.
    """

    data: xr.DataArray
    words: str
    origin: str = ""
    variable: str = ""
    plain: bool = False

    def for_all_firms(self) -> tuple[xr.DataArray, str]:
        """The sum over firms, or their mean where a sum has no meaning, and words for it."""
        if "firm" not in self.data.dims:
            return self.data, self.words
        name = self.origin
        if not name or name in (*AMOUNTS, "share") or units.is_amount(name):
            words = f"total {self.words}" if self.plain else f"{self.words}, summed over firms"
            return by_batch(measures.total, self.data), words
        words = f"{self.words}, averaged over firms"
        if self.plain and name == "stood_still":
            words = "share of firms that stood still"
        return by_batch(lambda data: data.mean("firm"), self.data), words


def subject(ds: xr.Dataset, values: Values) -> Subject:
    """`values` has the runs of `ds`, in their order."""
    data = variable_or_array(ds, values)
    name = "" if data.name is None else str(data.name)
    words = str(data.attrs.get("long_name", ""))
    if isinstance(values, str):
        return Subject(data, words or name, name, name, plain=True)
    known = {str(key): each.attrs.get("long_name") for key, each in ds.data_vars.items()}
    for key, measure in MEASURES.items():
        if key == name or key not in known:
            known[key] = measure.long_name
    if name in known and words in ("", known[name]):
        return _verified(ds, data, name, known[name] or name)
    origin = next((key for key, text in known.items() if text == words), "")
    if not origin:  # the user's own words
        return Subject(data, words or name or "values", name if name in known else "", name)
    return Subject(data, name or f"values derived from {words}", origin, name)


def _verified(ds: xr.Dataset, data: xr.DataArray, name: str, words: str) -> Subject:
    """For an array that goes by the name of a variable or a measure."""
    try:
        with warnings.catch_warnings(action="ignore"):  # the user had them when computing `data`
            found = by_batch(lambda part, values: _likeness(part, values, name), ds, data).all()
    except (KeyError, ValueError):  # it has labels or a measure that this Dataset lacks
        found = xr.Dataset()
    if found.get("same"):
        return Subject(data, words, name, name, plain=True)
    for how in ("total", "mean"):
        if found.get(how):
            return Subject(data, f"{how} {words}", name, name)
    return Subject(data, f"values derived from {words}", name)


def _likeness(ds: xr.Dataset, data: xr.DataArray, name: str) -> xr.Dataset:
    """For each run, whether `data` is the variable, or its total or mean over what `data` lacks."""
    is_measure = name in MEASURES and (name not in ds or data.attrs != ds[name].attrs)
    own = getattr(ds.evosim, MEASURES[name].method)() if is_measure else ds[name]
    labelled = [dim for dim in measures.OWN_DIMS if dim in own.dims and dim in data.coords]
    own = own.sel({dim: data[dim].values for dim in labelled})
    lacking = [dim for dim in own.dims if dim not in data.dims]
    guesses = {"total": own.sum(lacking), "mean": own.mean(lacking)} if lacking else {"same": own}
    within = [dim for dim in data.dims if dim not in measures.run_dims(ds)]
    found = {}
    for how, guess in guesses.items():
        close = xr.apply_ufunc(np.isclose, data.variable, guess.variable, kwargs={"atol": 0})
        found[how] = (close | data.variable.isnull()).all(within)
    return xr.Dataset(found)
