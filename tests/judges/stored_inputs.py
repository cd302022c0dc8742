"""A trajectory as plain arrays, each with a leading period axis. It has at least one region."""

import copy
from typing import Any

import numpy as np
import xarray as xr

Array = np.ndarray
_OUTPUT = ("firm", "commodity")
_MARKET = ("region", "commodity")
_INVESTMENT: dict[str, float] = {"investment_cost": np.inf, "investment_limit": np.inf}
_INVESTMENT |= {"investment_delay": 0, "investment_depreciation": 0}
_INVESTMENT |= {"added_capacity": 0, "ordered_capacity": 0}
_LINK_INVESTMENT = {f"link_{key}": default for key, default in _INVESTMENT.items()}
_DEMAND = [f"demand_{key}" for key in ("intercept", "slope", "price", "quantity", "elasticity")]
_VARIABLES: dict[tuple[str, ...], dict[str, float]] = {  # each with its value if it is not stored
    _OUTPUT: {"cost_per_unit": 0, "cost_scale": np.inf, "cost_elasticity": 1, "cost_per_change": 0}
    | {"cost_per_increase": np.nan, "cost_per_decrease": np.nan, "floor": 0, "capacity": np.inf}
    | {"tax_per_unit": 0, "tax_rate": 0, "bulk": 1, "production": 0, "previous_production": 0}
    | {"max_increase": np.inf, "max_decrease": np.inf, "availability": 1, "reserves": np.inf}
    | {"storage_rate": np.inf, "storage_efficiency": 1}
    | {f"storage_{key}": 0 for key in ("capacity", "initial", "loss", "cost", "level", "in", "out")}
    | _INVESTMENT,
    (): {"duration": 1, "interest": 0, "foresight": 1, "replan": np.nan},
    _MARKET: dict.fromkeys(("price", *_DEMAND), np.nan),
    ("link",): {"link_cost": 0, "link_scale": np.inf, "link_elasticity": 1, "link_loss": 0}
    | {"link_capacity": np.inf, "link_price": 0}
    | _LINK_INVESTMENT,
    ("firm", *_MARKET): {"tariff": 0, "sales": 0},
    ("firm", "link", "commodity"): {"shipment": 0},
    ("firm", "region"): {"conduct": 1},
    ("commodity", "substitute"): {"demand_substitutes": 0},
    ("firm", "constraint", "commodity"): {"constraint_use": 0},
    ("firm", "constraint"): {"constraint_limit": np.inf},
    ("cap", *_OUTPUT): {"shared_use": 0},
    ("cap",): {"shared_limit": np.inf, "shared_price": 0, "shared_banking": 0, "shared_bank": 0},
}


def order_periods(delay: Array) -> Array:
    """When the capacity that enters service in each period was ordered; below 0, before these."""
    return (np.arange(len(delay)) - delay.T).T.astype(int)


class Stored:
    """The variables above as attributes. Places and owners are numbers, and regions come first."""

    def __init__(self, ds: xr.Dataset) -> None:
        self._sizes = {"region": 1} | dict(ds.sizes) | {"substitute": ds.sizes["commodity"]}
        self._ds = ds
        self._arrays = {
            name: self._read(name, dims, default).astype(float)
            for dims, defaults in _VARIABLES.items()
            for name, default in defaults.items()
        }
        for way in (self.cost_per_increase, self.cost_per_decrease):
            np.copyto(way, self.cost_per_change, where=np.isnan(way))
        if "sales" not in ds:
            self.sales[:, :, 0] = self.production
        named = self._read("owner", ("firm",), "")
        names = np.where(named == "", ds.firm.values, named).astype(str)
        self._arrays |= {
            "is_market": self.demand_quantity != 0,
            "linear": np.isfinite(self.demand_intercept)
            | (self._read("demand_form", _MARKET, "") == "linear"),
            "owner": np.unique(names, return_inverse=True)[1].reshape(names.shape),
        }
        self._history = self._inherited()

        regions = ds.region.values if "region" in ds.coords else [""]
        places = [*regions, *(ds.hub.values if "hub" in ds.coords else ())]
        number = np.vectorize(places.index, otypes=[int])
        self.places = len(places)
        self.home = number(self._read("location", ("firm",), "")[0])
        self.start, self.end = (
            number(self._read(f"link_{end}", ("link",), "")[0]) for end in ("from", "to")
        )

    def _inherited(self) -> dict[str, Array]:
        """What each period takes over from those before it."""

        def last(values: Array, first: Any = 0.0) -> Array:
            return np.concatenate([np.broadcast_to(first, values[:1].shape), values[:-1]])

        found = {
            "last_production": last(self.production, self.previous_production[0]),
            "last_duration": last(self.duration),
            "last_level": last(self.storage_level, self.storage_initial[0]),
            "last_bank": last(self.shared_bank),
            "extracted": last((self.duration[:, None, None] * self.production).cumsum(axis=0)),
        }
        for kind in ("", "link_"):
            ordered = self._arrays[f"{kind}ordered_capacity"]
            placed = order_periods(self._arrays[f"{kind}investment_delay"])
            arriving = np.take_along_axis(ordered, placed.clip(0), axis=0)
            found[f"{kind}arriving"] = np.where(placed >= 0, arriving, 0)
            found[f"{kind}last_added"] = last(self._arrays[f"{kind}added_capacity"])
        return found

    def window(self, first: int, last: int, known: int, forecast: "Stored | None") -> "Stored":
        """Those periods. A `forecast` stands in for the parameters of all but the first `known`."""
        part = copy.copy(self)
        part._history = {name: values[first:last] for name, values in self._history.items()}
        part._arrays = {name: values[first:last] for name, values in self._arrays.items()}
        for name, values in forecast._arrays.items() if forecast else ():
            if name not in ("price", "sales"):  # what the window is judged by
                part._arrays[name] = np.concatenate(
                    [part._arrays[name][:known], values[first + known : last]]
                )
        return part

    def __getattr__(self, name: str) -> Array:
        for group in ("_arrays", "_history"):
            if name in (arrays := vars(self).get(group, {})):
                return np.asarray(arrays[name])
        raise AttributeError(name)

    def _read(self, name: str, dims: tuple[str, ...], default: Any) -> Array:
        sizes = {dim: self._sizes.get(dim, 0) for dim in ("time", *dims)}
        if name not in self._ds:
            return np.full(tuple(sizes.values()), default)
        return self._ds[name].variable.set_dims(sizes).values

    def lines(self) -> tuple[Array, Array]:
        """Intercepts, and slopes by (period, region, commodity, commodity whose total weighs)."""
        own = np.eye(self._sizes["commodity"], dtype=bool)
        weights = np.where(own, 1, self.demand_substitutes)[:, None]
        given = np.isfinite(self.demand_intercept)
        quantity = np.nan_to_num(self.demand_quantity)
        with np.errstate(all="ignore"):
            slope = self.demand_price / (self.demand_elasticity * self.demand_quantity)
        slope = np.where(self.is_market, np.where(given, self.demand_slope, slope), 0)
        slopes = slope[..., None] * weights * self.is_market[:, :, None]
        through_point = self.demand_price + (slopes @ quantity[..., None])[..., 0]
        return np.where(given, self.demand_intercept, through_point), slopes
