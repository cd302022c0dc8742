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
    return matrix + (sparse.diags_array if sparse.issparse(matrix) else np.diag)(diagonal)


def factor(matrix: Matrix) -> Callable[[Array], Array] | None:
    """A function that solves with the matrix by LU, or None if it is singular."""
    from scipy.linalg import lapack
    from scipy.sparse.csgraph import structural_rank
    from scipy.sparse.linalg import splu

    if not sparse.issparse(matrix):
        factors, pivots, info = lapack.dgetrf(np.asarray(matrix))
        return None if info else lambda right: lapack.dgetrs(factors, pivots, right)[0]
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
        if (inverse := factor(matrix if free.all() else matrix[free][:, free])) is None:
            return None
        answer[free] = inverse((right - matrix @ answer)[free])
    return answer if np.isfinite(answer).all() else None


def scales(matrix: Matrix, x: Array, force: Array) -> tuple[Array, Array]:
    """Each variable's usual size and that of its force, which follow the problem's units.

    With the matrix balanced, a variable is as large as the forces that it acts on, and a force as
    large as the variables that act on it. That also sizes the two sides of a linear program.
    """
    squares = abs(matrix) + abs(matrix).T
    diagonal = np.abs(matrix.diagonal())
    squares = squares * squares / 4
    inverse = 1 / np.where(diagonal > 1e-100, diagonal, 1.0)
    for _ in range(12):
        lengths = np.sqrt(inverse * (squares @ inverse))
        inverse /= np.where((lengths > 0) & (lengths < np.inf), lengths, 1.0)
    root = np.sqrt(inverse)
    size = np.abs(x) / root
    force = np.abs(force) * root

    def around(values: Array) -> Array:
        """The mean over each coordinate's neighbours that have a value."""
        return squares @ (inverse * values) / np.maximum(squares @ (inverse * (values > 0)), 1e-300)

    faint = x.size + 1
    for _ in range(50):  # until the sizes have reached every idle corner that they can
        size = np.maximum(size, around(force))
        force = np.maximum(force, around(size))
        before = faint
        faint = np.sum(size * force <= 1e-4 * np.mean(size * force))
        if faint in (0, before):
            break
    size, force = (np.where(v > 0, v, v.mean() or 1.0) for v in (size, force))
    return size * root, force / root
