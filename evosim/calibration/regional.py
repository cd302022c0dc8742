"""The costs and tariffs under which observed sales by region are an equilibrium.

One cost cannot explain a firm's sales in every region. What it leaves unexplained in each is a
wedge, which is added to the tariff.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from evosim.calibration import costs
from evosim.calibration.evidence import TOUCHING, Evidence, Observed, check_period
from evosim.calibration.shipping import Shipping, ship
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
    names = scenario.names
    sales = evidence.production[0]
    assumed = _assumed(evidence)
    defaults = {
        key: np.full(scenario.shape(parameter.dims), parameter.default, float)
        for key, parameter in REGIONAL.items()
        if key.startswith(_DEFAULTED)
    }
    values = defaults | assumed
    if (values["floor"] < 0).any():
        raise ScenarioError("floor: calibration with regions cannot have firms buy. Raise it to 0.")
    per_increase = values.get("cost.per_increase", values["cost.per_change"])
    per_decrease = values.get("cost.per_decrease", values["cost.per_change"])
    tax = values["tax.per_unit"]
    prices = values["demand.price"]
    rounding = ROUNDING * prices.max(axis=0, where=sales.any(axis=0), initial=0.0)

    margin = _marginal_revenue(values, sales) - values["tariff"]
    least_worth = np.maximum(tax - per_decrease, 0.0)  # that of an output which costs nothing
    shipping = ship(values, sales, margin, least_worth, names)
    x = shipping.production
    _check_links(shipping.load, values["links.*.capacity"], names)
    plants = _plants(assumed, x)
    check_period(scenario, evidence.base, plants)

    wedge = _wedges(shipping, sales, margin, prices)
    mean_wedge = (sales * wedge).sum(axis=1) / np.where(x > 0, x, 1.0)
    unexplained = (shipping.worth == least_worth) & (mean_wedge < -rounding)
    implied = shipping.worth - tax + (per_decrease - per_increase) / 2

    kept = np.zeros(x.shape, bool)
    if keep and not fit_scale:
        rising = (x / values["cost.scale"]) ** (1 / values["cost.elasticity"])
        gain = shipping.worth - tax - values["cost.per_unit"] - rising
        excess = plants.excess()
        kept = (gain <= per_increase + rounding) | (excess["capacity"] > -TOUCHING)
        kept &= (gain >= -per_decrease - rounding) | (excess["floor"] > -TOUCHING)
    curve = costs.curve(values, x, np.maximum(implied, 0.0), fit_scale)
    fitted = costs.with_costs(assumed, curve, kept, x)
    fitted["floor"] = np.minimum(values["floor"], x)
    fitted["tariff"] = values["tariff"] + wedge
    fitted["links.*.capacity"] = np.maximum(values["links.*.capacity"], shipping.load)

    found = costs.Costs(_as_period(fitted, x), implied + mean_wedge, unexplained)
    return Fit(_as_period(assumed, x), found, _wedge_table(evidence, wedge))


def _assumed(evidence: Evidence) -> dict[str, Array]:
    """The base period's values, with demand through what was observed."""
    block = next(block for block in evidence.scenario.blocks() if evidence.base < block.last)
    assumed = {key: in_period(v, evidence.base - block.first) for key, v in block.values.items()}
    total = evidence.production[0].sum(axis=0)
    assumed["demand.quantity"] = total
    assumed["demand.price"] = np.where(total > 0, evidence.price[0], 1.0)
    return assumed


def _as_period(values: Mapping[str, Array], production: Array) -> Observed:
    return Observed({key: each[None] for key, each in values.items()}, production)


def _wedges(shipping: Shipping, sales: Array, margin: Array, prices: Array) -> Array:
    """Marginal profit on each sale. Where a producer sells nothing, only a gain needs a wedge."""
    profit = margin - shipping.delivered
    producing = (shipping.production > 0)[:, None]
    wedge = np.where(sales > 0, profit, np.maximum(profit, 0.0) * producing)
    wedge = np.where(np.abs(wedge) > ROUNDING * prices, wedge, 0.0)
    keeps_out = (wedge > 0) & (sales == 0)
    return wedge + CLEARANCE * prices * keeps_out


def _wedge_table(evidence: Evidence, wedge: Array) -> pd.DataFrame:
    at = wedge.nonzero()
    labels = {
        dim: np.array(evidence.scenario.axes[dim].labels)[positions]
        for dim, positions in zip(REGIONAL["tariff"].dims, at, strict=True)
    }
    return pd.DataFrame(labels | {"sales": evidence.production[0][at], "wedge": wedge[at]})


def _marginal_revenue(values: Mapping[str, Array], sales: Array) -> Array:
    """As `Industry.marginal_revenue`, with substitutes; -inf where there is no market."""
    total = values["demand.quantity"]
    price = values["demand.price"]
    slope = price / (values["demand.elasticity"] * np.where(total > 0, total, np.inf))
    kept = 1 - values["tax.rate"][:, None]
    conduct = values["conduct"][..., None]
    owner = np.unique(values.get("owner", np.arange(len(sales))), return_inverse=True)[1]
    owned = np.zeros(sales.shape)
    np.add.at(owned, owner, sales * (conduct > 0))
    effects = values["demand.substitutes"] + np.eye(total.shape[1])
    revenue = kept * price - conduct * ((kept * slope * owned[owner]) @ effects)
    return np.where(total > 0, revenue, -np.inf)


def _plants(assumed: Mapping[str, Array], production: Array) -> Observed:
    """The outputs and their limits, with a stand-in for demand."""
    own = ("cost.", "floor", "capacity", "constraints.", "shared.")
    values = {key: each[None] for key, each in assumed.items() if key.startswith(own)}
    demand = ("demand.elasticity", "demand.quantity", "demand.price")
    return Observed(values | dict.fromkeys(demand, np.ones((1, production.shape[1]))), production)


def _check_links(load: Array, capacity: Array, names: Names) -> None:
    faults = [
        f"links.{names.link[k]}.capacity: by their cheapest routes, the observed sales put "
        f"{load[k]:.6g} on it, and it takes {capacity[k]:.6g}. Raise it, or give the link a "
        "higher `cost` or a `scale`."
        for k in np.flatnonzero(load > capacity * (1 + TOUCHING))
    ]
    if faults:
        raise ScenarioError(*faults)


def confirm(solved: xr.Dataset, evidence: Evidence) -> None:
    """With the outputs right, what is left to compare is where they went."""
    sales = evidence.production[0]
    names = evidence.scenario.names
    total = sales.sum(axis=0)
    missed = solved.sales.values[0] - sales
    allowed = 10 * TOUCHING * total
    wrong_price = ~np.isclose(solved.price.values[0], evidence.price[0], rtol=1e-5, atol=0)
    wrong = (wrong_price & (total > 0)) | (np.abs(missed.sum(axis=0)) > allowed)
    if wrong.any():
        raise ScenarioError(
            "The observations cannot be reproduced: the markets in "
            f"{listing(np.array(names.region)[wrong.any(axis=1)])} came out otherwise."
        )
    swapped = (np.abs(missed) > allowed).any(axis=(1, 2))
    if swapped.any():
        notices.say(
            "Solved, the scenario gives the observed prices, totals and outputs, but "
            f"{listing(np.array(names.firm)[swapped])} swap customers, as price takers and one "
            "owner's plants may."
        )
