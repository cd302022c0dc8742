"""The paper's method as printed: OSQP for each firm, pivoted QR, dense LU, γ = ‖∇f‖₁/√(nm).

It is the yardstick, so it is written to be quick: each firm's program is set up once a period and
warm-started, and the step length comes from the paper's cheaper rule, the line-search heuristic.
"""

import io
from collections.abc import Iterable
from contextlib import redirect_stdout

import numpy as np
import osqp
from scipy import linalg, sparse

from tests.judges.paper_model import Array, Period

ROUGH = 1e-4


class _Firm:
    """The program in (y, v) with v ≥ |y - a|, divided through by γ."""

    def __init__(self, use: Array, limit: Array, beta: Array, previous: Array) -> None:
        self.use = use
        self.limit = limit
        self.beta = beta
        self.previous = previous
        m = previous.size
        eye = np.eye(m)
        rows = sparse.csc_matrix(np.block([[use, 0 * use], [eye, -eye], [-eye, -eye]]))
        upper = np.concatenate([limit, previous, -previous])
        self.program = osqp.OSQP()
        self.program.setup(
            sparse.csc_matrix(np.diag(np.repeat([1.0, 0.0], m))),
            np.zeros(2 * m),
            rows,
            np.full_like(upper, -np.inf),
            upper,
            eps_abs=ROUGH,
            eps_rel=ROUGH,
            polishing=True,
            polish_refine_iter=10,
            verbose=False,
        )

    def prox(self, z: Array, gamma: float) -> Array:
        self.program.update(q=np.concatenate([-z, self.beta / gamma]))
        accuracy = ROUGH
        while True:  # polishing a rough answer is far quicker than iterating to a fine one
            answer = self.program.solve(raise_error=False)
            if max(answer.info.prim_res, answer.info.dual_res) < 1e-9 or accuracy < 1e-10:
                break
            accuracy /= 30
            self.program.update_settings(eps_abs=accuracy, eps_rel=accuracy)
        if accuracy != ROUGH:
            self.program.update_settings(eps_abs=ROUGH, eps_rel=ROUGH)
        return answer.x[: z.size]

    def normal_projector(self, y: Array) -> Array:
        tight = self.use @ y - self.limit > -1e-8 * np.abs(self.limit)
        kinks = (np.abs(y - self.previous) < 1e-8) & (self.beta > 0)
        rows = self.use[tight] / np.linalg.norm(self.use[tight], axis=1, keepdims=True)
        normals = np.vstack([rows, np.eye(y.size)[kinks]])
        if not normals.size:
            return np.zeros((y.size, y.size))
        basis, triangle, _ = linalg.qr(normals.T, mode="economic", pivoting=True)
        basis = basis[:, np.abs(np.diag(triangle)) > 1e-10]
        return basis @ basis.T


def solve_period(period: Period, previous: Array, x: Array) -> Array:
    firms = [
        _Firm(*data) for data in zip(period.use, period.limit, period.beta, previous, strict=True)
    ]

    def approximate(x: Array, gamma: float) -> Array:
        targets = x - period.f(x) / gamma
        return np.array([firm.prox(z, gamma) for firm, z in zip(firms, targets, strict=True)]) - x

    for k in range(1, 201):
        jacobian = period.jacobian(x)
        gamma = float(np.abs(jacobian).sum(axis=0).max() / np.sqrt(x.size))
        u = approximate(x, gamma)
        if np.hypot(1, gamma) * np.linalg.norm(u) <= 1e-7:
            return x + u
        normal = np.array([firm.normal_projector(y) for firm, y in zip(firms, x + u, strict=True)])
        tangent = np.eye(x.shape[1]) - normal
        system = (tangent @ jacobian.reshape(*x.shape, -1)).reshape(x.size, -1)
        right = (gamma * tangent + normal) @ u[..., None]
        step = np.linalg.solve(system + linalg.block_diag(*normal), right.ravel()).reshape(x.shape)
        length = 1.0
        merit = np.linalg.norm(u)
        while (
            np.linalg.norm(approximate(x + length * step, gamma))
            > (1 + 0.1 / k - 0.1 * length) * merit
        ):
            length /= 2
        x = x + length * step
    raise RuntimeError("The method as printed did not converge.")


def solve(periods: Iterable[Period], initial: Array) -> Array:
    """Start from the paper's 5s, and then from each period's answer."""
    answers = [initial]
    for period in periods:
        start = answers[-1] if len(answers) > 1 else np.full_like(initial, 5.0)
        with redirect_stdout(io.StringIO()):  # OSQP chatters as it polishes
            answers.append(solve_period(period, answers[-1], start))
    return np.array(answers[1:])
