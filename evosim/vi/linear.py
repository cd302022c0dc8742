"""Linear algebra on a matrix that may be dense or sparse."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from evosim.vi.problem import Array
from evosim.vi.terms import Matrix

SMALL = 150  # below this many rows, dense algebra beats sparse


def tidy(matrix: Matrix) -> Matrix:
    """A float array or CSR array, with 0 for each slope that is not finite."""
    if sparse.issparse(matrix) and matrix.shape[0] >= SMALL:
        matrix = sparse.csr_array(matrix, dtype=float, copy=True)
        matrix.data[~np.isfinite(matrix.data)] = 0.0
        return matrix
    dense = np.array(matrix.toarray() if sparse.issparse(matrix) else matrix, float, ndmin=2)
    dense[~np.isfinite(dense)] = 0.0
    return dense


def shifted(matrix: Matrix, diagonal: Array) -> Matrix:
    """The matrix with this added to its diagonal."""
    if sparse.issparse(matrix):
        return matrix + sparse.diags_array(diagonal)
    return matrix + np.diag(diagonal)


def factor(matrix: Matrix) -> Callable[[Array], Array] | None:
    """A function that solves with the matrix by LU, or None if it is singular."""
    return _factor_sparse(matrix) if sparse.issparse(matrix) else _factor_dense(matrix)


def _factor_dense(matrix: Matrix) -> Callable[[Array], Array] | None:
    from scipy.linalg import lapack

    factors, pivots, singular = lapack.dgetrf(np.asarray(matrix))
    if singular:
        return None
    return lambda right: lapack.dgetrs(factors, pivots, right)[0]


def _factor_sparse(matrix: Matrix) -> Callable[[Array], Array] | None:
    from scipy.sparse.csgraph import structural_rank
    from scipy.sparse.linalg import splu

    matrix = sparse.csc_array(matrix)
    matrix.eliminate_zeros()
    diagonal = np.abs(matrix.diagonal())
    if not diagonal.all() and structural_rank(matrix) < diagonal.size:
        return None  # SuperLU can crash on these
    options = {}
    if np.all(diagonal >= 0.5 * abs(matrix).max(axis=1).toarray().ravel()):
        # Pivots can stay on the diagonal, so a symmetric order holds, with less fill.
        options = {"ColPerm": "MMD_AT_PLUS_A", "DiagPivotThresh": 0.01, "SymmetricMode": True}
    try:
        return splu(matrix, options=options).solve
    except RuntimeError:
        return None


def solve(matrix: Matrix, right: Array, pinned: np.ndarray | None = None) -> Array | None:
    """The solution, or None if the matrix is singular. `pinned` rows count as the identity's."""
    matrix = matrix if sparse.issparse(matrix) else np.asarray(matrix)  # not a np.matrix
    free = np.ones(right.size, bool) if pinned is None else ~pinned
    answer = np.where(free, 0.0, right)
    if free.any():
        inverse = factor(matrix if free.all() else matrix[free][:, free])
        if inverse is None:
            return None
        answer[free] = inverse((right - matrix @ answer)[free])
    return answer if np.isfinite(answer).all() else None


def scales(matrix: Matrix, x: Array, force: Array) -> tuple[Array, Array]:
    """Each variable's usual size and that of its force, which follow the problem's units.

    A force is an entry of f. With the matrix balanced, a variable is as large as the forces that it
    acts on, and a force as large as the variables that act on it. That also sizes the two sides of
    a linear program.
    """
    magnitudes = abs(matrix) + abs(matrix).T
    squares = magnitudes * magnitudes / 4
    balance = _balance(squares, np.abs(matrix.diagonal()))
    root = np.sqrt(balance)
    size = np.abs(x) / root
    force = np.abs(force) * root

    def neighbours_mean(values: Array) -> Array:
        """The mean over each coordinate's neighbours that have a value."""
        weights = squares @ (balance * (values > 0))
        return squares @ (balance * values) / np.maximum(weights, 1e-300)

    unsized = x.size + 1  # how many coordinates have next to no size or force yet
    for _ in range(50):  # until the sizes have spread to every coordinate that they can reach
        size = np.maximum(size, neighbours_mean(force))
        force = np.maximum(force, neighbours_mean(size))
        before = unsized
        unsized = np.sum(size * force <= 1e-4 * np.mean(size * force))
        if unsized in (0, before):
            break
    return _without_zeros(size) * root, _without_zeros(force) / root


def _balance(squares: Matrix, diagonal: Array) -> Array:
    """The d for which diag(√d)·M·diag(√d) has rows of about unit length, given M's `squares`."""
    balance = 1 / np.where(diagonal > 1e-100, diagonal, 1.0)
    for _ in range(12):
        lengths = np.sqrt(balance * (squares @ balance))
        balance /= np.where((lengths > 0) & (lengths < np.inf), lengths, 1.0)
    return balance


def _without_zeros(values: Array) -> Array:
    return np.where(values > 0, values, values.mean() or 1.0)
