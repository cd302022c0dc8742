"""The most that owners' best responses could add, in a window with isoelastic demand.

Profit is concave, so it lies below its tangent at the stored plan, and the best plan on that
tangent bounds every best response from above. That is a linear program over all routes, with the
costs of change exact. Unlike the gain itself, the bound is of first order in any error.

Owners pay the stored link charges and prices of limits. The limits hold as well, because a stored
price is the least one, which is 0 for each of two full links in a row. A bank of permits is
held as a limit alone, so its price is not judged.
"""

import numpy as np
import xarray as xr

from tests.judges.plans import Plans, by_link, by_period
from tests.judges.quadratic import ABSENT, Array, with_highs
from tests.judges.stored_inputs import Stored
from tests.judges.windows import windows


def possible_gain(ds: xr.Dataset) -> float:
    """The worst window's bound over its revenue, or its relative breach of a limit or formula."""
    planned = list(windows(ds))
    if any(carried_out < len(given.duration) for given, carried_out in planned):
        raise NotImplementedError("Best responses need whole plans, and only a part is stored.")
    return float(np.max([_possible_gain(Plans(given)) for given, _ in planned]))


def _price(given: Stored, total: Array) -> Array:
    with np.errstate(all="ignore"):
        curve = (total / given.demand_quantity) ** (-1 / given.demand_elasticity)
    return given.demand_price * curve


def _marginal_revenue(given: Stored) -> Array:
    """By a complex step in revenue, so that no derivative is written out."""
    total = given.sales.sum(axis=1)
    sisters = given.owner[:, :, None] == given.owner[:, None]
    own = np.einsum("tfg,tgrc->tfrc", sisters, given.sales)
    step = 1e-20 * total[:, None]
    moved = total[:, None] + 1j * step * given.conduct[..., None]
    prices = _price(given, moved.swapaxes(0, 1)).swapaxes(0, 1)
    with np.errstate(all="ignore"):
        return (1 - given.tax_rate[:, :, None]) * ((own + 1j * step) * prices).imag / step


def _possible_gain(plans: Plans) -> float:
    given = plans.given
    made = plans.given.production
    if given.linear.any() or given.demand_substitutes.any() or (given.demand_elasticity < 1).any():
        raise NotImplementedError("The bound needs elastic, isoelastic demand and no substitutes.")
    load = (plans.bulk * given.shipment).sum(axis=(1, 3))
    congestion = (load.clip(0) / given.link_scale) ** (1 / given.link_elasticity)
    plans.pay(plans.shipment, plans.bulk * by_link(congestion + given.link_price))
    plans.pay(plans.production, (made / given.cost_scale) ** (1 / given.cost_elasticity))
    plans.pay(plans.link_added, -given.link_price)
    cap_price = np.where(given.shared_banking, 0, given.shared_price)
    plans.pay(plans.production, np.einsum("tk,tkfc->tfc", cap_price, given.shared_use))
    plans.pay(plans.sales, -_marginal_revenue(given))
    m = plans.matrices(plans.quantity, plans.money)

    stored = np.zeros(len(m.c))
    move = made - given.last_production
    breaches = []
    for variables, values in (
        (plans.production, made),
        (plans.sales, given.sales),
        (plans.shipment, given.shipment),
        (plans.added, given.added_capacity),
        (plans.ordered, given.ordered_capacity),
        (plans.link_added, given.link_added_capacity),
        (plans.link_ordered, given.link_ordered_capacity),
        (plans.level, given.storage_level),
        (plans.put_in, given.storage_in),
        (plans.drawn, given.storage_out),
        (plans.bank, given.shared_bank),
    ):
        breaches.append(np.abs(values[variables == ABSENT]) / plans.quantity)
        stored[variables[variables != ABSENT]] = values[variables != ABSENT] / plans.quantity
    for variables, values in ((plans.rise, move), (plans.fall, -move)):
        stored[variables[variables != ABSENT]] = (
            values[variables != ABSENT].clip(0) / plans.quantity
        )
    breaches += [np.abs(m.A @ stored - m.b), m.G @ stored - m.h, m.lower - stored, stored - m.upper]
    total = given.sales.sum(axis=1)
    breaches.append(np.abs(_price(given, total) / given.price - 1)[given.is_market])

    revenue = np.nansum(by_period(plans.weight, total) * given.price * total)
    usage = np.einsum("tkfc,tfc->tk", given.shared_use, made)
    for price, slack in (
        (given.link_price, given.link_capacity + given.link_added_capacity - load),
        (cap_price, given.shared_limit - usage),
    ):
        breaches += [price[price != 0] * slack[price != 0] / revenue, -price.ravel() / plans.money]

    # A tangent that is flat but for rounding needs an end. By concavity, any box will do.
    best, _ = with_highs(m._replace(upper=np.minimum(m.upper, stored + 10)), 1e-10)
    gain = m.c @ (stored - best) * plans.quantity * plans.money / revenue
    return float(np.max(np.concatenate([[gain], *breaches])))
