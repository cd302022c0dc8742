"""A trajectory with regions as plain arrays, each with a leading period axis."""

from typing import Any

import numpy as np
import xarray as xr

Array = np.ndarray
_OUTPUT, _MARKET = ("firm", "commodity"), ("region", "commodity")
_VARIABLES: dict[tuple[str, ...], dict[str, float]] = {  # each with its value if it is not stored
    _OUTPUT: {"cost_per_unit": 0, "cost_scale": np.inf, "cost_elasticity": 1, "cost_per_change": 0}
    | {"cost_per_increase": np.nan, "cost_per_decrease": np.nan, "floor": 0, "capacity": np.inf}
    | {"tax_per_unit": 0, "tax_rate": 0, "bulk": 1, "production": 0, "previous_production": 0},
    _MARKET: {"price": np.nan}
    | {
        f"demand_{key}": np.nan for key in ("intercept", "slope", "price", "quantity", "elasticity")
    },
    ("link",): {"link_cost": 0, "link_scale": np.inf, "link_elasticity": 1, "link_loss": 0}
    | {"link_capacity": np.inf, "link_price": 0},
    ("firm", *_MARKET): {"tariff": 0, "sales": 0},
    ("firm", "link", "commodity"): {"shipment": 0},
    ("firm", "region"): {"conduct": 1},
    ("commodity", "substitute"): {"demand_substitutes": 0},
    ("firm", "constraint", "commodity"): {"constraint_use": 0},
    ("firm", "constraint"): {"constraint_limit": np.inf},
    ("cap", *_OUTPUT): {"shared_use": 0},
    ("cap",): {"shared_limit": np.inf, "shared_price": 0},
}


class Stored:
    """The variables above as attributes. Places and owners are numbers, and regions come first."""

    def __init__(self, ds: xr.Dataset) -> None:
        self._sizes = dict(ds.sizes) | {"substitute": ds.sizes["commodity"]}
        self._ds = ds
        self._arrays = {
            name: self._read(name, dims, default).astype(float)
            for dims, defaults in _VARIABLES.items()
            for name, default in defaults.items()
        }
        for way in (self.cost_per_increase, self.cost_per_decrease):
            np.copyto(way, self.cost_per_change, where=np.isnan(way))
        self.is_market = self.demand_quantity != 0
        self.linear = np.isfinite(self.demand_intercept) | (
            self._read("demand_form", _MARKET, "") == "linear"
        )

        places = [*ds.region.values, *(ds.hub.values if "hub" in ds.coords else ())]
        number = np.vectorize(places.index, otypes=[int])
        self.places = len(places)
        self.home = number(self._read("location", ("firm",), "")[0])
        self.start, self.end = (
            number(self._read(f"link_{end}", ("link",), "")[0]) for end in ("from", "to")
        )
        named = self._read("owner", ("firm",), "")
        names = np.where(named == "", ds.firm.values, named).astype(str)
        self.owner = np.unique(names, return_inverse=True)[1].reshape(names.shape)

    def __getattr__(self, name: str) -> Array:
        if name not in vars(self).get("_arrays", ()):
            raise AttributeError(name)
        return self._arrays[name]

    def _read(self, name: str, dims: tuple[str, ...], default: Any) -> Array:
        sizes = {dim: self._sizes.get(dim, 0) for dim in ("time", *dims)}
        if name not in self._ds:
            return np.full(tuple(sizes.values()), default)
        return self._ds[name].variable.set_dims(sizes).values

    def lines(self) -> tuple[Array, Array]:
        """Intercepts, and slopes by (period, region, commodity, commodity whose total weighs)."""
        own = np.eye(self._sizes["commodity"], dtype=bool)
        weights = np.where(own, 1, self.demand_substitutes)[:, None]
        given, quantity = np.isfinite(self.demand_intercept), np.nan_to_num(self.demand_quantity)
        with np.errstate(all="ignore"):
            slope = self.demand_price / (self.demand_elasticity * self.demand_quantity)
        slope = np.where(self.is_market, np.where(given, self.demand_slope, slope), 0)
        slopes = slope[..., None] * weights * self.is_market[:, :, None]
        through_point = self.demand_price + (slopes @ quantity[..., None])[..., 0]
        return np.where(given, self.demand_intercept, through_point), slopes
