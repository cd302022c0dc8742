"""Each firm's best response by a general optimiser. Imports nothing from evosim."""

import warnings

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, minimize


def largest_gain(ds):
    """The most that any firm could add to its profit in any period, as a share of all revenue."""
    previous, gains = ds.initial.values, []
    for k in range(ds.sizes["time"]):
        period = {name: values.values for name, values in ds.isel(time=k).items()}
        gains += [_gain(period, previous, i) for i in range(ds.sizes["firm"])]
        previous = period["production"]
    return max(gains)


def _gain(period, previous, i):
    x, a = period["production"][i], previous[i]
    total = period["production"].sum(axis=0)
    rivals, m = total - x, x.size
    gamma, b, beta = (
        period["demand_elasticity"],
        period["cost_per_unit"][i],
        period["cost_per_change"][i],
    )
    scale, delta = period["cost_scale"][i], period["cost_elasticity"][i]
    floor, capacity = period["floor"][i], period["capacity"][i]
    limit = period["constraint_limit"][i] if "constraint_limit" in period else np.empty(0)
    use = period["constraint_use"][i] if limit.size else np.empty((0, m))
    use, limit = use[np.isfinite(limit)], limit[np.isfinite(limit)]

    def price(y):
        t = np.maximum(rivals + y, 1e-12 * total)
        return period["demand_price"] * (t / period["demand_quantity"]) ** (-1 / gamma), t

    def smooth(y):
        p, t = price(y)
        rising = np.sign(y) * (np.abs(y) / scale) ** (1 / delta)
        value = np.sum(y * (p - b - rising * delta / (1 + delta)))
        return value, p * (1 - y / (gamma * t)) - b - rising

    def profit(y):
        return smooth(y)[0] - beta @ np.abs(y - a)

    def feasible(y):
        rows = use @ y - limit <= 1e-10 * (np.abs(use) @ total)
        return rows.all() and np.all((floor <= y) & (y <= capacity))

    money = price(x)[0] @ total
    assert feasible(x), "the reported output breaks a constraint"
    np.testing.assert_allclose(period["price"], price(x)[0], rtol=1e-10)
    np.testing.assert_allclose(period["cost_of_change"][i], beta * np.abs(x - a), rtol=1e-12)
    np.testing.assert_allclose(period["profit"][i], profit(x), rtol=1e-9, atol=1e-12 * money)

    def loss(z):  # z holds y and v ≥ |y - a|, in units of each commodity's total
        value, slope = smooth(z[:m] * total)
        gradient = np.concatenate([-slope * total, beta * total])
        return (beta @ (z[m:] * total) - value) / money, gradient / money

    eye, size = np.eye(m), np.abs(use) @ total + 1e-300
    rows = np.block([[use * total / size[:, None], 0 * use], [eye, -eye], [-eye, -eye]])
    upper = np.concatenate([limit / size, a / total, -a / total])
    free = np.full(m, np.inf)
    bounds = Bounds(
        np.concatenate([floor / total, -free]), np.concatenate([capacity / total, free])
    )
    gains = []
    for start in (x, np.clip(0.6 * x + 0.01 * total, floor, capacity)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = minimize(
                loss,
                np.concatenate([start, np.abs(start - a)]) / np.tile(total, 2),
                jac=True,
                method="SLSQP",
                bounds=bounds,
                constraints=LinearConstraint(rows, ub=upper),
                options={"ftol": 1e-15, "maxiter": 300},
            )
        if feasible(y := np.clip(found.x[:m] * total, floor, capacity)):
            gains.append((profit(y) - profit(x)) / money)
    assert gains and max(gains) > -1e-7, "the optimiser did not get as far as the reported profit"
    return max(gains)
