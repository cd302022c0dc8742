"""Each owner's best response by a general optimiser. Imports nothing from evosim.

An owner expects the total to move by `conduct` times its own change, and may take up whatever room
its rivals leave under a shared cap. A leader's firms are only checked for their accounts.
"""

import warnings

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import Bounds, LinearConstraint, minimize

DEFAULTS = {"conduct": 1.0, "tax_rate": 0.0, "tax_per_unit": 0.0, "demand_intercept": np.nan}


def largest_gain(ds):
    """The most that any owner could add to its profit in any period, as a share of all revenue."""
    previous, gains = ds.initial.values, []
    for k in range(ds.sizes["time"]):
        period = {name: values.values for name, values in ds.isel(time=k).items()}
        owner, leader = period.get("owner", ds.firm.values), period.get("leader", "")
        leading = {str(leader), *owner[ds.firm.values == leader]}
        for name in dict.fromkeys(owner):
            gains.append(_gain(DEFAULTS | period, previous, owner == name, name in leading))
        previous = period["production"]
    return max(gains)


def _demand(period, total):
    """The price, its slope, and a price to measure errors by."""
    gamma, quantity, price = (period[f"demand_{k}"] for k in ("elasticity", "quantity", "price"))
    linear = period.get("demand_form", "") == "linear"
    by_point = np.isnan(period["demand_intercept"])
    top = np.where(by_point, price * (1 + 1 / gamma), period["demand_intercept"])
    slope = np.where(by_point, price / (gamma * quantity), period.get("demand_slope", np.nan))
    positive = np.maximum(total, 1e-12 * np.abs(period["production"]).sum(axis=0) + 1e-100)
    with np.errstate(over="ignore"):
        curve = price * (positive / quantity) ** (-1 / gamma)
        pairs = (top - slope * total, curve), (slope, curve / (gamma * positive)), (top, curve)
    return [np.where(linear, *pair) for pair in pairs]


def _rows(period, own):
    """The constraints on the owner's outputs, flattened."""
    x, rows, limits = period["production"], [np.empty((0, period["floor"][own].size))], [[]]
    if "constraint_limit" in period:
        rows.append(block_diag(*period["constraint_use"][own]))
        limits.append(period["constraint_limit"][own].ravel())
    if "shared_limit" in period:
        use = period["shared_use"]
        rows.append(use[:, own].reshape(len(use), -1))
        room = period["shared_limit"] - (use * x).sum(axis=(1, 2))
        assert np.all(room >= -1e-10 * np.abs(use * x).sum(axis=(1, 2))), "a cap is broken"
        limits.append(rows[-1] @ x[own].ravel() + np.maximum(room, 0))
    rows, limits = np.vstack(rows), np.concatenate(limits)
    return rows[np.isfinite(limits)], limits[np.isfinite(limits)]


def _gain(period, previous, own, leads):
    def mine(name):
        return np.broadcast_to(period.get(name, period["cost_per_change"]), previous.shape)[own]

    x, a, total = period["production"][own], previous[own], period["production"].sum(axis=0)
    b, kept = mine("cost_per_unit") + mine("tax_per_unit"), 1 - mine("tax_rate")
    scale, delta = mine("cost_scale"), mine("cost_elasticity")
    up, down = mine("cost_per_increase"), mine("cost_per_decrease")
    floor, capacity, (use, limit) = mine("floor"), mine("capacity"), _rows(period, own)
    conduct = np.broadcast_to(period["conduct"], own.shape)[own][0]
    price, slope, yardstick = _demand(period, total)
    size = np.where(total > 0, total, yardstick / slope)
    unit, money = np.tile(size, len(x)), yardstick @ size

    def smooth(y):
        p, fall, _ = _demand(period, total + conduct * (y - x).sum(axis=0))
        rising = np.sign(y) * (np.abs(y) / scale) ** (1 / delta)
        values = y * (kept * p - b - rising * delta / (1 + delta))
        return values.sum(axis=1), kept * p - conduct * fall * (kept * y).sum(axis=0) - b - rising

    def change(y):
        return np.maximum(up * (y - a), down * (a - y))

    def profit(y):
        return smooth(y)[0] - change(y).sum(axis=1)

    def feasible(y):
        rows = use @ y.ravel() - limit <= 1e-10 * (np.abs(use) @ unit)
        return rows.all() and np.all((floor <= y) & (y <= capacity))

    assert feasible(x), "the reported output breaks a constraint"
    np.testing.assert_allclose(period["price"] / yardstick, price / yardstick, rtol=0, atol=1e-10)
    np.testing.assert_allclose(period["cost_of_change"][own], change(x), rtol=1e-12)
    np.testing.assert_allclose(period["profit"][own], profit(x), rtol=1e-9, atol=1e-12 * money)
    if leads:
        return 0.0

    # z holds y, and the rise v ≥ y - a, in units of each commodity's total. The cut is v - y + a.
    def loss(z):
        y, v = (z.reshape(2, -1) * unit).reshape(2, *x.shape)
        value, gradient = smooth(y)
        paid = np.sum(up * v + down * (v - y + a))
        gradient = np.concatenate([-gradient - down, up + down]).ravel() * np.tile(unit, 2)
        return (paid - value.sum()) / money, gradient / money

    eye, sizes = np.eye(x.size), np.abs(use) @ unit + 1e-300
    rows = np.block([[use * unit / sizes[:, None], 0 * use], [eye, -eye]])
    upper = np.concatenate([limit / sizes, a.ravel() / unit])
    bounds = Bounds(
        np.concatenate([floor.ravel() / unit, np.zeros(x.size)]),
        np.concatenate([capacity.ravel() / unit, np.full(x.size, np.inf)]),
    )
    gains = []
    for start in (x, np.clip(0.6 * x + 0.01 * size, floor, capacity)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = minimize(
                loss,
                np.concatenate([start, np.maximum(start - a, 0)]).ravel() / np.tile(unit, 2),
                jac=True,
                method="SLSQP",
                bounds=bounds,
                constraints=LinearConstraint(rows, ub=upper),
                options={"ftol": 1e-15, "maxiter": 300},
            )
        if feasible(y := np.clip((found.x[: x.size] * unit).reshape(x.shape), floor, capacity)):
            gains.append((profit(y).sum() - profit(x).sum()) / money)
    assert gains and max(gains) > -1e-7, "the optimiser did not get as far as the reported profit"
    return max(gains)
