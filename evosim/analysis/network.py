"""A trajectory's places and links, and what its firms move between them."""

import numpy as np
import pandas as pd
import xarray as xr

from evosim.analysis import measures
from evosim.analysis.measures import given, numbered, total


def load(ds: xr.Dataset) -> xr.DataArray:
    return total(given(ds, "bulk", 1) * ds.shipment).sum("commodity", min_count=1)


def capacity(ds: xr.Dataset) -> xr.DataArray:
    return given(ds, "link_capacity", np.inf) + given(ds, "link_added_capacity", 0)


def excess(ds: xr.Dataset) -> xr.DataArray:
    """How far each link is past its capacity, over the size of the two."""
    most = capacity(ds)
    gap = load(ds) - most
    return (gap / (load(ds) + most)).where(gap != 0, 0).where(most < np.inf, -1)


def toll(ds: xr.Dataset) -> xr.DataArray:
    """What shippers pay for a unit of load: the link's charge and its price."""
    use = load(ds).clip(min=0) / given(ds, "link_scale", np.inf)
    return given(ds, "link_cost", 0) + use ** (1 / given(ds, "link_elasticity", 1)) + ds.link_price


class Network:
    """A node is a place, for one firm and commodity in one period of one run.

    `plant`, `market`, `start` and `end` hold nodes' numbers, which index flat arrays of `size`.
    """

    def __init__(self, ds: xr.Dataset) -> None:
        if "shipment" not in ds:  # a link that is shut spares every sum a special case
            nothing = xr.DataArray([0.0], {"link": [""]})
            ds = ds.assign(shipment=nothing * ds.production, link_price=nothing * ds.residual)
            ds = ds.assign(link_capacity=nothing)
        self.ds = ds
        places = pd.Index([*ds.region.values, *ds.indexes.get("hub", ())]).unique()
        nodes = numbered(ds.production.expand_dims(place=len(places)))
        self.size = nodes.size

        def at(names: xr.DataArray) -> xr.DataArray:
            found = places.get_indexer(names.values.ravel()).reshape(names.shape)
            is_named = names.notnull() & (names != "")
            lost = names.values[(found < 0) & is_named.values]
            if lost.size:
                raise ValueError(
                    f"The place '{lost[0]}' has been left out, but this needs the whole network. "
                    "Compute it first, and select afterwards."
                )
            return nodes.isel(place=names.copy(data=found))

        self.plant = at(ds.location)
        self.market = at(ds.region.astype(object))
        nowhere = xr.full_like(ds.link, "", object)
        self.start = at(ds.get("link_from", nowhere))
        self.end = at(ds.get("link_to", nowhere))
        self.arriving = 1 - given(ds, "link_loss", 0)
        self.fare = given(ds, "bulk", 1) * toll(ds)

    def gathered(self, *parts: tuple[xr.DataArray, xr.DataArray]) -> np.ndarray:
        """Each node's sum, of amounts that are paired with their nodes."""
        pairs = (flat(nodes, amounts.fillna(0)) for nodes, amounts in parts)
        return np.sum([np.bincount(at, by, self.size) for at, by in pairs], axis=0)

    def _best(self, first: list[np.ndarray], steps: list[np.ndarray]) -> np.ndarray:
        """Bellman-Ford: the most that each node gets from `first`, or by any chain of `steps`.

        `first` has nodes and their values. `steps` has sources, targets, factors and charges: a
        target may get factor · its source's value − charge.
        """
        best = np.full(self.size, -np.inf)
        np.fmax.at(best, *first)
        usable = ~np.isnan(steps[-1])
        source, target, factor, charge = (each[usable] for each in steps)
        for _ in range(self.size // self.plant.size):
            before = best.copy()
            np.fmax.at(best, target, factor * best[source] - charge)
            if np.array_equal(best, before):
                break
        return best

    def netbacks(self, earned: xr.DataArray, usable: xr.DataArray) -> np.ndarray:
        """What a unit at each node can earn, after fares and losses; -inf if it has no use."""
        steps = flat(self.end, self.start, self.arriving, self.fare.where(usable))
        best = self._best(flat(self.market, earned), steps)
        if measures.has_stores(self.ds):  # a store that is cut off can still take it
            has_store = measures.stores(self.ds).transpose(*self.plant.dims)
            stores = self.plant.values[has_store.values]
            stranded = stores[best[stores] == -np.inf]
            if stranded.size:
                best[stranded] = 0
                best = self._best([np.arange(self.size), best], steps)
        return best

    def delivered(self, cost: xr.DataArray) -> xr.DataArray:
        """A plant's `cost` of a unit once it is in each region, over the links that it uses."""
        fare = (self.fare / self.arriving).where(self.ds.shipment > 0)
        steps = flat(self.start, self.end, 1 / self.arriving, fare)
        return -picked(self._best(flat(self.plant, -cost), steps), self.market)

    def imbalance(self, supply: xr.DataArray) -> xr.DataArray:
        """The most that a firm gains or loses at one place, over the size of the trade."""
        ds = self.ds
        sent = ds.shipment
        left = self.gathered(
            (self.plant, supply),
            (self.end, self.arriving * sent),
            (self.start, -sent),
            (self.market, -ds.sales),
        )
        worst = ds.production.copy(data=abs(left).reshape(-1, *ds.production.shape).max(axis=0))
        size = total(abs(supply)) + measures.saturation(ds).sum("region")
        return (worst / size).where(worst != 0, 0)


def flat(*arrays: xr.DataArray) -> list[np.ndarray]:
    """Their entries, side by side."""
    return [each.values.ravel() for each in xr.broadcast(*arrays)]


def picked(values: np.ndarray, numbers: xr.DataArray) -> xr.DataArray:
    return numbers.copy(data=values[numbers.values])
