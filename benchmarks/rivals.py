"""The workload on other people's solvers. Both write x = a + up - down, with up, down ≥ 0."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from evosim.vi.problem import Array
from tests.judges.paper_model import Period


def josephy_newton(periods: Iterable[Period], initial: Array) -> Array:
    """Linearise f, solve that affine inequality with daqp, and repeat."""
    import daqp

    answers = [initial]
    x = np.full_like(initial, 5.0)
    duals = None
    shift = 0.0
    for period in periods:
        a = answers[-1].ravel()
        size = initial.size
        use = block_diag(*period.use)
        beta = period.beta.ravel()
        upper = np.concatenate([np.full(2 * size, 1e30), np.concatenate(period.limit) - use @ a])
        lower = np.concatenate([np.zeros(2 * size), np.full(len(use), -1e30)])
        last = np.inf
        for _ in range(100):
            jacobian = period.jacobian(x)
            jacobian += shift * np.diag(np.diag(jacobian))
            constant = period.f(x).ravel() + jacobian @ (a - x.ravel())
            # One of up and down is 0 in the end, so weakening their cross term changes no
            # answer, and it makes the matrix regular.
            cross = 0.1 * np.diag(np.diag(jacobian)) - jacobian
            z, _, status, found = daqp.solve(
                np.block([[jacobian, cross], [cross, jacobian]]),
                np.concatenate([beta + constant, beta - constant]),
                np.hstack([use, -use]),
                upper,
                lower,
                is_avi=True,
                dual_start=duals,
                iter_limit=100_000,
                primal_tol=1e-9,
            )
            if status < 0:  # it needs a positive definite matrix, which a shift provides
                shift = max(2 * shift, 0.1)
                continue
            shift = shift / 4 if shift > 0.1 else 0.0
            duals = found["lam"]
            step = (a + z[:size] - z[size:]).reshape(x.shape) - x
            longest = np.abs(step).max()
            if longest > 0.7 * last:  # full steps would cycle near 0
                step = step / 2
            last = longest
            with np.errstate(divide="ignore"):  # keep a fifth of each total
                room = 0.8 * x.sum(axis=0) / np.maximum(-step.sum(axis=0), 0)
            x = x + step * min(1, *room)
            if longest < 1e-6:
                break
        answers.append(x)
    return np.array(answers[1:])


def nashopt(periods: Iterable[Period], initial: Array) -> Array:
    """The firms' joint optimality conditions, traced by JAX."""
    answers = [initial]
    x = np.full_like(initial, 5.0)
    for period in periods:
        x = _nashopt_period(period, answers[-1], x)
        answers.append(x)
    return np.array(answers[1:])


def _nashopt_period(period: Period, a: Array, start: Array) -> Array:
    import jax.numpy as jnp
    from nashopt import GNEP

    firms, commodities = a.shape
    use = block_diag(*period.use)
    limit = np.concatenate(period.limit)

    def outputs(z: Any) -> Any:
        moves = z.reshape(firms, 2, commodities)
        return a + moves[:, 0] - moves[:, 1]

    def loss(i: int) -> Callable[[Any], Any]:
        def of(z: Any) -> Any:
            x = outputs(z)
            delta = period.delta[i]
            price = (jnp.maximum(x.sum(axis=0), 0.1) / period.quantity) ** (-1 / period.gamma)
            size = jnp.sqrt(x[i] ** 2 + 1e-20)
            cost = size * (size / period.scale[i]) ** (1 / delta) * delta / (1 + delta)
            change = period.beta[i] * z.reshape(firms, 2, commodities)[i].sum(axis=0)
            return jnp.sum((period.b[i] - price) * x[i] + cost + change)

        return of

    game = GNEP(
        [2 * commodities] * firms,
        [loss(i) for i in range(firms)],
        g=lambda z: use @ outputs(z).ravel() - limit,
        ng=limit.size,
        lb=np.zeros(2 * a.size),
        variational=True,
    )
    moves = np.stack([np.maximum(start - a, 0), np.maximum(a - start, 0)], axis=1)
    return np.asarray(outputs(game.solve(moves.ravel(), verbose=0).x))
