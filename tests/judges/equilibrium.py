"""Whether accepted outputs are an equilibrium, by a test that a runaway price cannot pass.

Marginal profits are measured against costs, in 100 digits. Where the price dwarfs the costs, no
outputs in double precision pass that. So at the same prices, outputs between their bounds may shift
by `NUDGE`, taking their kinks along, and binding limits take whichever prices fit. Linear programs
look for that correction, each refining the last, and only the 100-digit result is trusted. A true
equilibrium has such a correction. Under a runaway price the shares cannot add up, and none exists.
"""

from decimal import Decimal, localcontext

import numpy as np
from scipy.optimize import linprog

from tests.judges import long_moves
from tests.judges.periods import Array, Period

TOLERANCE = 1e-7  # marginal profit over marginal cost, or over the reference price if that is more
NEAR = 1e-9  # how close counts as at a bound, a kink or a limit, relative to the market
NUDGE = 1e-7  # relative to the market's total
GAIN = 1e-7  # from a long move, relative to the owner's revenue
ROUNDS, REACH = 12, 1e6  # of refinement; a round moves at most REACH times the error that is left

_exact = np.frompyfunc(lambda value: Decimal(repr(float(value))), 1, 1)  # 0.1 means a tenth


def objection(period: Period, x: Array, price: Array, hint: Array | None = None) -> str | None:
    """Why `x` at `price` is no equilibrium, or None. A `hint` of the limits' prices saves time."""
    total = x.sum(axis=0)
    if not (np.isfinite(x).all() and np.isfinite(price).all() and all(period.linear | (total > 0))):
        return "there is no finite price"
    slack = NEAR * period.linear * period.reference_price / period.elasticity
    if (np.abs(price - period.price(total)) > NEAR * np.abs(price) + slack).any():
        return "the price is off the demand curve"
    size = np.where(period.linear, np.maximum(total, period.quantity), total)
    room, terms = period.room(x)
    terms = terms + np.abs(period.use) @ np.tile(period.linear * size / len(x), len(x))
    if (x < period.floor - NEAR * size).any() or (x > period.capacity + NEAR * size).any():
        return "an output is out of bounds"
    if (room < -NEAR * terms).any():
        return "a limit is exceeded"
    binding = (room <= NEAR * terms) & period.use.any(axis=1)
    charges = np.zeros(binding.sum()) if hint is None else np.nan_to_num(hint[binding], posinf=0)
    with localcontext(prec=100):
        limits = period.use[binding], charges.clip(0)
        # Under a huge price, a Cournot firm's right output can be too small to round to its floor.
        if not any(_is_stationary(period, x, size, *limits, snap) for snap in (True, False)):
            return "a small move pays"
    return "a long move pays" if long_moves.best_gain(period, x) > GAIN else None


def _is_stationary(
    period: Period, x: Array, size: Array, use: Array, charges: Array, snap: bool
) -> bool:
    near = NEAR * size
    price = period.price(x.sum(axis=0))
    # The range of marginal costs within `near` of each output, which marginal revenue must meet.
    least = np.where(x - near <= period.floor, -np.inf, period.marginal_cost(x - near))
    most = np.where(x + near >= period.capacity, np.inf, period.marginal_cost(x + near))
    allowed = TOLERANCE * np.maximum(np.abs(period.marginal_cost(x)), period.reference_price)
    reach = NUDGE * size + 0 * x
    for stop in (period.floor, period.capacity):
        x = np.where(snap & (np.abs(x - stop) <= near), stop, x)
        reach = np.minimum(reach, np.abs(x - stop))

    # In the linear programs, rows are in units of the price and columns are of size 1.
    unit = np.where(period.linear, period.reference_price / period.elasticity, price) + 0 * x
    free = np.flatnonzero(reach)
    effects = np.hstack([_revenue_slopes(period, x, price)[:, free], -use.T])
    effects /= unit.reshape(-1, 1)
    widths = np.abs(effects).max(axis=0, initial=0)
    widths[widths == 0] = 1
    lower = _exact(np.append(-reach.flat[free], 0 * charges))
    upper = _exact(np.append(reach.flat[free], np.inf + charges))
    correction = _exact(np.append(np.zeros(free.size), charges))
    low, high, margin, units = (_exact(v.ravel()) for v in (least, most, allowed, unit))
    start = _exact(x)
    uses = np.nonzero(use)
    rates = _exact(use[uses])
    for _ in range(ROUNDS):
        y = start.copy()
        y.flat[free] += correction[: free.size]
        earned = _marginal_revenue(period, y, price).ravel()
        np.subtract.at(earned, uses[1], rates * correction[free.size + uses[0]])
        below = earned - low + margin
        above = high + margin - earned
        if min(below.min(), above.min()) >= 0:
            return True
        spare = np.concatenate([(side - margin / 2) / units for side in (below, above)])
        error = -spare.min()
        steps = _exact(widths) / error
        bounds = [((end - correction) * steps).astype(float) for end in (lower, upper)]
        found = _refine(effects / widths, (spare / error).astype(float), np.array(bounds))
        if found is None:
            return False
        correction = np.clip(correction + _exact(found) / steps, lower, upper)
    return False


def _refine(effects: Array, spare: Array, bounds: Array) -> Array | None:
    """A step that reduces the largest shortfall, which is 1."""
    close = spare < REACH * (1 + effects.shape[1])
    rows = np.vstack([-effects, effects])[close]
    found = linprog(
        np.append(np.zeros(effects.shape[1]), 1),
        np.column_stack([rows, -np.ones(len(rows))]),
        spare[close],
        bounds=[*bounds.clip(-REACH, REACH).T, (0, None)],
    )
    return found.x[:-1] if found.success and found.fun < 0.9 else None


def _marginal_revenue(period: Period, x: Array, price: Array) -> Array:
    """Of decimal outputs. The price is held, and only the owners' shares follow them."""
    held = np.empty_like(x)
    for firms in period.owners():
        held[firms] = x[firms].sum(axis=0)
    level = _exact(np.where(period.linear, period.reference_price, price))
    base = np.where(period.linear, _exact(period.quantity), x.sum(axis=0))
    fall = _exact(period.conduct)[:, None] * held * (level / _exact(period.elasticity) / base)
    return _exact(period.kept) * (_exact(price) - fall)


def _revenue_slopes(period: Period, x: Array, price: Array) -> Array:
    """The Jacobian of `_marginal_revenue`, over flattened outputs."""
    together = 1.0 * (period.owner[:, None] == period.owner)
    base = np.where(period.linear, period.quantity, x.sum(axis=0))
    steepness = np.where(period.linear, period.reference_price, price) / period.elasticity / base
    shares = ~period.linear * (together @ x) / base
    weights = period.kept * period.conduct[:, None] * steepness
    slopes = weights[..., None] * (shares[..., None] - together[:, None])
    return np.einsum("ijk,jl->ijkl", slopes, np.eye(len(price))).reshape(x.size, x.size)
