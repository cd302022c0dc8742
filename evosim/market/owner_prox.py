"""The prox of an owner of several firms, in work linear in their number.

The owner adds ½·Θ·(Σu)² for each commodity to its firms' own problems, with Θ = kθσ. Given the
`restraint` z = Θ·Σu, those problems come apart again. So Newton's method finds z, m numbers, on
the concave dual whose gradient is Σu - z/Θ.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evosim.jit import helper, kernel
from evosim.market.compiled.approximation import approximate_firms
from evosim.market.compiled.curves import rising_cost
from evosim.market.compiled.dense_algebra import add_multiple, dot, eliminate
from evosim.market.compiled.line_search import ATTEMPTS, next_length
from evosim.market.compiled.metric import own_slope
from evosim.market.compiled.newton import project
from evosim.market.compiled.workspace import Workspace
from evosim.market.model import Market
from evosim.vi.problem import Array

NOISE = 4e-16  # the rounding in a force, relative to it


class Joint(NamedTuple):
    """One prox's data and buffers. The firms of one owner have equal rows of Θ and z."""

    order: NDArray[np.intp]  # (n,) the firms, owner by owner
    sizes: NDArray[np.intp]  # (n,) an owner's number of firms at its first place in `order`, else 0
    x: Array  # (n, m)
    force: Array  # (n, m) before z
    metric: Array  # (n, m)
    stiffness: Array  # (n, m) Θ
    restraint: Array  # (n, m) z: a guess on entry
    point: Array  # (n, m)
    mu: Array  # (n, p)
    restrained: Array  # (n, m) force + z
    responses: Array  # (n, m, m) each firm's Pᵢ
    scratch: Array  # (chunks, m + 4, m)
    bracket: Array  # (chunks, 16)


@kernel
def measure_curvature(
    market: Market, x: Array, push: Array, sigma: Array, yardstick: Array, curvature: Array
) -> None:
    """The part of `own_slope` that is due to costs."""
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            scale, elasticity = market.scale[i, j], market.cost_elasticity[i, j]
            slope = own_slope(
                x[i, j],
                rising_cost(x[i, j], scale, elasticity),
                push[i, j],
                sigma[i, j],
                yardstick[j],
                scale,
                elasticity,
                market.previous[i, j],
                market.per_increase[i, j],
                market.per_decrease[i, j],
                market.floor[i, j],
                market.capacity[i, j],
            )
            curvature[i, j] = slope - sigma[i, j]


@helper
def _answer(
    chunk: int, firms: NDArray, market: Market, work: Workspace, joint: Joint, gap: Array
) -> int:
    """Take the firms' own proxes at the first one's z. Fill the dual's gradient; count failures."""
    z, failures = joint.restraint[firms[0]], 0
    given = firms.size > 0  # a literal True would compile the kernel a second time
    for j in range(z.size):
        gap[j] = -z[j] / joint.stiffness[firms[0], j] if firms.size > 1 else 0.0
    for i in firms:
        for j in range(z.size):
            joint.restraint[i, j] = z[j]
            joint.restrained[i, j] = joint.force[i, j] + z[j]
        state = joint.x, joint.restrained, joint.metric, joint.point, joint.mu
        if approximate_firms(chunk, i, i + 1, market, work, *state, given)[2]:
            for row in range(joint.mu.shape[1]):  # once more, from a cold start
                joint.mu[i, row] = 0.0
            failures += approximate_firms(chunk, i, i + 1, market, work, *state, given)[2]
        for j in range(z.size):
            gap[j] += joint.point[i, j] - joint.x[i, j]
    return failures


@helper
def _linearise(chunk: int, firms: NDArray, market: Market, work: Workspace, joint: Joint) -> None:
    size, scratch = joint.x.shape[1], work.scratch[chunk]
    unit = scratch[0, :size]
    for i in firms:
        for j in range(size):
            for k in range(size):
                unit[k] = k == j
            project(market.use, work, i, unit, joint.responses[i, j], scratch[2])


@helper
def _direction(firms: NDArray, joint: Joint, gap: Array, system: Array, step: Array) -> bool:
    """Fill Newton's step for z; False if the gap is nothing but rounding."""
    settled = True
    for j in range(gap.size):
        for k in range(gap.size):
            system[j, k] = 0.0
        noise = 0.0
        for i in firms:
            add_multiple(system[j], 1.0, joint.responses[i, j])
            forces = abs(joint.force[i, j]) + abs(joint.restraint[i, j])
            noise += NOISE * forces * joint.responses[i, j, j]
            noise += 1e-14 * (abs(joint.point[i, j]) + abs(joint.x[i, j]))
        system[j, j] += 1 / joint.stiffness[firms[0], j]
        settled = settled and abs(gap[j]) <= noise
        step[j] = gap[j]
    return not settled and eliminate(system, step)


@kernel
def approximate_owners(
    chunk: int, first: int, last: int, market: Market, work: Workspace, joint: Joint
) -> int:
    """Fill `point`, `restraint`, `mu` and `responses`. Return the number of failed proxes."""
    size, scratch = joint.x.shape[1], joint.scratch[chunk]
    gap, step, start = scratch[size], scratch[size + 1], scratch[size + 2]
    for place in range(first, last):
        firms = joint.order[place : place + joint.sizes[place]]
        if not firms.size:
            continue
        z, rise = joint.restraint[firms[0]], 0.0
        failures = _answer(chunk, firms, market, work, joint, gap)
        for remaining in range(30 + 5 * size, -1, -1):
            if failures:
                return failures
            _linearise(chunk, firms, market, work, joint)
            if firms.size == 1 or not (remaining and _direction(firms, joint, gap, scratch, step)):
                break
            if not 0 < dot(gap, step) != rise:  # no ascent, or the same as before
                break
            rise, length = dot(gap, step), 1.0
            for j in range(size):
                start[j] = z[j]
            for attempt in range(ATTEMPTS):
                for j in range(size):
                    z[j] = start[j] + length * step[j]
                failures = _answer(chunk, firms, market, work, joint, gap)
                length = next_length(joint.bracket[chunk], attempt, length, dot(gap, step), rise)
                if failures or not length:
                    break
    return 0
