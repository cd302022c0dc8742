"""The term of the paper's section 7: an ℓ1 cost on a polyhedron, its prox solved by OSQP."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from evosim.vi import interrupts
from evosim.vi.problem import Array
from evosim.vi.terms import Coordinatewise, Matrix, nonnegative


class PolyhedralL1(Coordinatewise):
    """q(x) = Σ `weights`·|x - `center`| where `matrix`·x ≤ `limits`, and infinity elsewhere.

    OSQP solves the prox, and pivoted QR finds the subspace. After a prox, `multipliers` holds those
    of the rows. An empty polyhedron gives a prox of NaN.
    """

    def __init__(
        self,
        matrix: ArrayLike,
        limits: ArrayLike,
        weights: ArrayLike = 0.0,
        center: ArrayLike = 0.0,
    ) -> None:
        rows = sparse.csr_array(matrix).toarray() if sparse.issparse(matrix) else matrix
        self.matrix = np.atleast_2d(np.asarray(rows, float))
        count, size = self.matrix.shape
        self.limits = np.broadcast_to(np.asarray(limits, float), count)
        self.weights = np.broadcast_to(nonnegative("weights", weights), size)
        self.center = np.broadcast_to(np.asarray(center, float), size)
        self.multipliers = np.zeros(count)
        self._lengths = np.linalg.norm(self.matrix, axis=1)
        self._lengths[self._lengths == 0] = 1.0
        self._normals = self.matrix / self._lengths[:, None]
        self._program: Any = None

    def prox(self, z: Array, step: Array | float) -> Array:
        """Equation (28), as the quadratic program that follows it in the paper:

            minimise Σ (y - z)²/(2·step) + weights·v,  where matrix·y ≤ limits, v ≥ |y - center|

        OSQP is given it in units that make the data of order 1.
        """
        metric = np.broadcast_to(1 / step, z.shape)
        if self._program is None and not self._set_up(z):
            return np.full_like(z, np.nan)
        linear_cost = np.concatenate([-metric * z, self.weights])
        cost_unit = float(np.abs(linear_cost).max()) or 1.0
        self._program.update(Px=metric * self._unit / cost_unit, q=linear_cost / cost_unit)
        # A rough answer usually shows the right face, and ADMM's last digits are its dearest.
        for accuracy in (1e-4, 1e-6, 1e-8, 1e-10):
            self._program.update_settings(eps_abs=accuracy, eps_rel=accuracy)
            answer = interrupts.solve(self._program)
            if "infeasible" in answer.info.status:
                break
            rough = answer.x[: z.size] * self._unit
            duals = np.maximum(answer.y[: self.limits.size], 0.0) * cost_unit
            point = self._polish(z, metric, rough, duals)
            if point is not None:
                return point
        if answer.info.status == "solved":
            self.multipliers = duals / self._lengths
            return rough
        self._program = None
        return np.full_like(z, np.nan)

    def _set_up(self, z: Array) -> bool:
        """Build the program. False if the data span more than OSQP can hold."""
        import osqp

        size = z.size
        bounds = self.limits / self._lengths
        sizes = np.abs(np.concatenate([self.center, bounds[np.isfinite(bounds)]]))
        usual_size = np.median(sizes[sizes > 0]) if sizes.any() else np.abs(z).max()
        self._unit = float(usual_size) or 1.0
        eye = sparse.eye_array(size)
        rows = sparse.block_array([[self._normals, None], [eye, -eye], [-eye, -eye]])
        upper = np.concatenate([bounds, self.center, -self.center]) / self._unit
        if not upper.min() > -osqp.constant("OSQP_INFTY"):
            return False
        self._program = osqp.OSQP()
        self._program.setup(
            sparse.csc_matrix(sparse.block_diag([eye, sparse.csc_array((size, size))])),
            np.zeros(2 * size),
            sparse.csc_matrix(rows),
            np.full_like(upper, -np.inf),
            upper,
            max_iter=20_000,
            verbose=False,
        )
        return True

    def _polish(self, z: Array, metric: Array, rough: Array, duals: Array) -> Array | None:
        """Solve exactly on the face that OSQP found; return None unless that is optimal.

        OSQP's own polishing prints to the terminal and leaves kinks inexact.
        """
        bounds = self.limits / self._lengths
        threshold = self.weights / metric
        for _ in range(5):
            rough, duals = self._solve_on_face(z, metric, rough, duals)
            shifted = z - self._normals.T @ duals / metric
            point = np.clip(self.center, shifted - threshold, shifted + threshold)
            gaps = self._normals @ point - bounds
            noise = 1e-13 * (np.abs(self._normals) @ (np.abs(z) + threshold + np.abs(point)))
            if np.all(np.where(duals > 0, np.abs(gaps), gaps) <= noise):
                self.multipliers = duals / self._lengths
                return point
        return None

    def _solve_on_face(
        self, z: Array, metric: Array, rough: Array, duals: Array
    ) -> tuple[Array, Array]:
        """A better point and duals, which meet exactly the kinks and rows that seem to hold."""
        bounds = self.limits / self._lengths
        threshold = self.weights / metric
        shifted = z - self._normals.T @ duals / metric
        side = np.sign(shifted - self.center) * (np.abs(shifted - self.center) > threshold)
        free = (side != 0) | (self.weights == 0)
        point = np.where(free, shifted - side * threshold, self.center)

        gaps = self._normals @ rough - bounds
        active = duals > -gaps * metric.mean()
        normals = self._normals[active]
        inverse_metric = free / metric
        gram = (normals * inverse_metric) @ normals.T
        change = np.linalg.lstsq(gram, normals @ point - bounds[active])[0]
        corrected = np.zeros_like(duals)
        corrected[active] = np.maximum(duals[active] + change, 0.0)
        return point - inverse_metric * (normals.T @ change), corrected

    def subspace(self, point: Array, subgradient: Array) -> tuple[Matrix, Matrix]:
        """Theorem 7.1: Y projects onto W, the moves that keep the point's kinks and tight rows.

        X = QQᵀ and Y = I - X, where pivoted QR gives the basis Q of W's complement.
        """
        from scipy.linalg import qr

        identity = np.eye(point.size)
        gaps = np.abs(self._normals @ point - self.limits / self._lengths)
        tight = (gaps <= 1e-11 * (np.abs(self._normals) @ np.abs(point))) | (self.multipliers > 0)
        kinks = (self.weights > 0) & (point == self.center)
        normals = np.vstack([self._normals[tight], identity[kinks]])
        if not normals.size:
            return identity, 0 * identity
        basis, triangle, _ = qr(normals.T, mode="economic", pivoting=True)
        basis = basis[:, np.abs(np.diag(triangle)) > 1e-10]
        normal = basis @ basis.T
        return identity - normal, normal
