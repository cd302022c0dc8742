"""The costs and tariffs under which observed sales by region are an equilibrium."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from evosim.calibration import costs
from evosim.calibration.evidence import TOUCHING, Evidence, Observed, check_period
from evosim.calibration.shipping import ship
from evosim.errors import ScenarioError, listing
from evosim.market.model import Names, in_period
from evosim.scenario import notices
from evosim.scenario.parameters import REGIONAL
from evosim.vi.problem import Array

ROUNDING = 1e-7  # a wedge below this share of the price is 0
CLEARANCE = 1e-3  # and this share keeps a firm out for certain, where it would be indifferent
_DEFAULTED = ("conduct", "tax.", "bulk", "tariff", "links.", "demand.substitutes")


class Fit(NamedTuple):
    observed: Observed  # the assumptions, with the production that the sales took
    costs: costs.Costs
    wedges: pd.DataFrame


def explain(evidence: Evidence, fit_scale: bool, keep: bool) -> Fit:
    scenario = evidence.scenario
    sales = evidence.production[0]
    price = evidence.price[0]
    names = scenario.names
    total = sales.sum(axis=0)
    block = next(block for block in scenario.blocks() if evidence.base < block.last)
    assumed = {key: in_period(v, evidence.base - block.first) for key, v in block.values.items()}
    assumed |= {"demand.quantity": total, "demand.price": np.where(total > 0, price, 1.0)}
    values = {
        key: np.full(scenario.shape(each.dims), each.default, float)
        for key, each in REGIONAL.items()
        if key.startswith(_DEFAULTED)
    } | assumed
    if (values["floor"] < 0).any():
        raise ScenarioError("floor: calibration with regions cannot have firms buy. Raise it to 0.")
    up, down = (values.get(f"cost.per_{w}crease", values["cost.per_change"]) for w in ("in", "de"))
    tax = values["tax.per_unit"]
    margin = _marginal_revenue(values, sales) - values["tariff"]
    least = np.maximum(tax - down, 0.0)
    x, worth, delivered, load = ship(values, sales, margin, least, names)
    _check_links(load, values["links.*.capacity"], names)
    plants = _plants(assumed, x)
    check_period(scenario, evidence.base, plants)

    left = margin - delivered
    prices = values["demand.price"]
    wedge = np.where(sales > 0, left, np.maximum(left, 0.0) * (x > 0)[:, None])
    wedge = np.where(np.abs(wedge) > ROUNDING * prices, wedge, 0.0)
    wedge += CLEARANCE * prices * ((wedge > 0) & (sales == 0))
    short = (sales * wedge).sum(axis=1) / np.where(x > 0, x, 1.0)
    rounding = ROUNDING * prices.max(axis=0, where=total > 0, initial=0.0)
    implied = worth - tax + (down - up) / 2

    kept = np.zeros(x.shape, bool)
    if keep and not fit_scale:
        rising = (x / values["cost.scale"]) ** (1 / values["cost.elasticity"])
        gain = worth - tax - values["cost.per_unit"] - rising
        excess = plants.excess()
        kept = (gain <= up + rounding) | (excess["capacity"] > -TOUCHING)
        kept &= (gain >= -down - rounding) | (excess["floor"] > -TOUCHING)
    curve = costs.curve(values, x, np.maximum(implied, 0.0), fit_scale)
    fitted = assumed | {key: np.where(kept, assumed[key], curve[key]) for key in curve}
    fitted["capacity"] = np.where((x > 0) | kept, np.maximum(values["capacity"], x), 0.0)
    fitted["floor"] = np.minimum(values["floor"], x)
    fitted["tariff"] = values["tariff"] + wedge
    fitted["links.*.capacity"] = np.maximum(values["links.*.capacity"], load)
    before, after = (
        Observed({key: v[None] for key, v in each.items()}, x) for each in (assumed, fitted)
    )
    found = costs.Costs(after, implied + short, (worth == least) & (short < -rounding))
    at = wedge.nonzero()
    table = {
        dim: np.array(scenario.axes[dim].labels)[k]
        for dim, k in zip(REGIONAL["tariff"].dims, at, strict=True)
    }
    return Fit(before, found, pd.DataFrame(table | {"sales": sales[at], "wedge": wedge[at]}))


def _marginal_revenue(values: Mapping[str, Array], sales: Array) -> Array:
    """After `tax.rate`, and -inf where there is no market."""
    total = values["demand.quantity"]
    price = values["demand.price"]
    slope = price / (values["demand.elasticity"] * np.where(total > 0, total, np.inf))
    share = 1 - values["tax.rate"][:, None]
    conduct = values["conduct"][..., None]
    owner = np.unique(values.get("owner", np.arange(len(sales))), return_inverse=True)[1]
    owned = np.zeros(sales.shape)
    np.add.at(owned, owner, sales * (conduct > 0))
    effects = values["demand.substitutes"] + np.eye(total.shape[1])
    revenue = share * price - conduct * ((share * slope * owned[owner]) @ effects)
    return np.where(total > 0, revenue, -np.inf)


def _plants(assumed: Mapping[str, Array], production: Array) -> Observed:
    """The outputs and their limits, with a stand-in for demand."""
    own = ("cost.", "floor", "capacity", "constraints.", "shared.")
    values = {key: each[None] for key, each in assumed.items() if key.startswith(own)}
    demand = ("demand.elasticity", "demand.quantity", "demand.price")
    return Observed(values | dict.fromkeys(demand, np.ones((1, production.shape[1]))), production)


def _check_links(load: Array, capacity: Array, names: Names) -> None:
    if faults := [
        f"links.{names.link[k]}.capacity: by their cheapest routes, the observed sales put "
        f"{load[k]:.6g} on it, and it takes {capacity[k]:.6g}. Raise it, or give the link a "
        "higher `cost` or a `scale`."
        for k in np.flatnonzero(load > capacity * (1 + TOUCHING))
    ]:
        raise ScenarioError(*faults)


def confirm(solved: xr.Dataset, evidence: Evidence) -> None:
    """With the outputs right, what is left to compare is where they went."""
    sales = evidence.production[0]
    names = evidence.scenario.names
    total = sales.sum(axis=0)
    missed = solved.sales.values[0] - sales
    wrong = ~np.isclose(solved.price.values[0], evidence.price[0], 1e-5, 0) & (total > 0)
    if (wrong := wrong | (np.abs(missed.sum(axis=0)) > 10 * TOUCHING * total)).any():
        raise ScenarioError(
            "The observations cannot be reproduced: the markets in "
            f"{listing(np.array(names.region)[wrong.any(axis=1)])} came out otherwise."
        )
    if (swapped := (np.abs(missed) > 10 * TOUCHING * total).any(axis=(1, 2))).any():
        notices.say(
            f"Solved, the scenario gives the observed prices, totals and outputs, but "
            f"{listing(np.array(names.firm)[swapped])} swap customers, as price takers and one "
            "owner's plants may."
        )
