"""A sparse quadratic program, written block by block, and three solvers for it."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

Array = np.ndarray
ABSENT = -1  # the number of a variable or row that does not exist; terms with it are dropped


class Matrices(NamedTuple):
    """Minimise ½·z'Pz + c'z, with Az = b, Gz ≤ h and lower ≤ z ≤ upper. P is its upper triangle."""

    P: sparse.csc_matrix
    c: Array
    A: sparse.csc_matrix
    b: Array
    G: sparse.csc_matrix
    h: Array
    lower: Array
    upper: Array


def _numbered(exists: Array, first: int) -> Array:
    numbers = np.full(exists.shape, ABSENT)
    numbers[exists] = first + np.arange(exists.sum())
    return numbers


class Terms:
    """A sparse matrix. The arguments of `add` broadcast together, and repeated entries add up."""

    def __init__(self) -> None:
        self.right = np.zeros(0)
        self._entries = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]

    def rows(self, exists: Array, right: Any = 0.0) -> Array:
        """New rows, numbered in the shape of `exists`."""
        numbers = _numbered(exists, len(self.right))
        self.right = np.append(self.right, np.broadcast_to(right, exists.shape)[exists])
        return numbers

    def add(self, rows: Any, columns: Any, values: Any = 1.0) -> None:
        rows, columns, values = np.broadcast_arrays(rows, columns, values)
        kept = (rows != ABSENT) & (columns != ABSENT) & (values != 0)
        self._entries.append((values[kept], rows[kept], columns[kept]))

    def matrix(self, height: int, width: int) -> sparse.csc_matrix:
        values, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        return sparse.csc_matrix((values, (rows, columns)), shape=(height, width))


class Program:
    """Every variable is a quantity, and every linear cost a price."""

    def __init__(self) -> None:
        self.equal = Terms()
        self.at_most = Terms()
        self.curvature = Terms()
        self._cost = Terms()
        self.lower = np.zeros(0)
        self.upper = np.zeros(0)

    def variables(self, exists: Array, lower: Any = 0.0, upper: Any = np.inf) -> Array:
        """New variables, numbered in the shape of `exists`."""
        numbers = _numbered(exists, len(self.lower))
        self.lower = np.append(self.lower, np.broadcast_to(lower, exists.shape)[exists])
        self.upper = np.append(self.upper, np.broadcast_to(upper, exists.shape)[exists])
        return numbers

    def charge(self, variables: Array, prices: Any) -> None:
        self._cost.add(0, variables, prices)

    def matrices(self, quantity: float = 1, money: float = 1) -> Matrices:
        """In these units of quantity and price, since the solvers' tolerances are absolute."""
        width = len(self.lower)
        b = self.equal.right
        h = self.at_most.right
        return Matrices(
            sparse.triu(self.curvature.matrix(width, width), format="csc") * (quantity / money),
            self._cost.matrix(1, width).toarray()[0] / money,
            self.equal.matrix(len(b), width),
            b / quantity,
            self.at_most.matrix(len(h), width),
            h / quantity,
            self.lower / quantity,
            self.upper / quantity,
        )


def values_of(variables: Array, solution: Array) -> Array:
    return np.append(solution, 0.0)[variables]


class Unsolved(Exception):
    """The peer gave up, which says nothing of evosim."""


# Each solver returns the solution, and the seconds that its own set-up and solve took.


def with_piqp(m: Matrices, tolerance: float, _most_seconds: float = 10) -> tuple[Array, float]:
    """PIQP has a limit on iterations only."""
    import piqp

    solver = piqp.SparseSolver()
    no_floor = np.full(len(m.h), -np.inf)
    settings = solver.settings
    settings.eps_abs = settings.eps_rel = tolerance
    settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = tolerance
    start = time.perf_counter()
    solver.setup(m.P, m.c, m.A, m.b, m.G, no_floor, m.h, m.lower, m.upper)
    if (status := solver.solve()) != piqp.PIQP_SOLVED:
        raise Unsolved(f"PIQP: {status}")
    return np.array(solver.result.x), time.perf_counter() - start


def with_clarabel(m: Matrices, tolerance: float, most_seconds: float = 10) -> tuple[Array, float]:
    import clarabel

    identity = sparse.identity(len(m.c), format="csr")
    low = np.isfinite(m.lower)
    high = np.isfinite(m.upper)
    rows = sparse.vstack([m.A, m.G, -identity[low], identity[high]], format="csc")
    right = np.concatenate([m.b, m.h, -m.lower[low], m.upper[high]])
    cones = [clarabel.ZeroConeT(len(m.b)), clarabel.NonnegativeConeT(len(right) - len(m.b))]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.time_limit = most_seconds
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    start = time.perf_counter()
    found = clarabel.DefaultSolver(m.P, m.c, rows, right, cones, settings).solve()
    if found.status != clarabel.SolverStatus.Solved:
        raise Unsolved(f"Clarabel: {found.status}")
    return np.array(found.x), time.perf_counter() - start


def with_highs(m: Matrices, tolerance: float, most_seconds: float = 10) -> tuple[Array, float]:
    import highspy

    model = highspy.HighsModel()
    solver = highspy.Highs()
    rows = sparse.vstack([m.A, m.G], format="csc")
    lp = model.lp_
    lp.num_row_, lp.num_col_ = rows.shape
    lp.col_cost_ = m.c
    lp.col_lower_ = m.lower
    lp.col_upper_ = m.upper
    lp.row_lower_ = np.append(m.b, np.full(len(m.h), -np.inf))
    lp.row_upper_ = np.append(m.b, m.h)
    model.hessian_.dim_ = len(m.c)
    for target, matrix in ((lp.a_matrix_, rows), (model.hessian_, m.P.T.tocsc())):
        target.start_ = matrix.indptr
        target.index_ = matrix.indices
        target.value_ = matrix.data
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("time_limit", float(most_seconds))
    for side in ("primal", "dual"):
        solver.setOptionValue(f"{side}_feasibility_tolerance", max(tolerance, 1e-10))
    start = time.perf_counter()
    solver.passModel(model)
    solver.run()
    if (status := solver.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
        raise Unsolved(f"HiGHS: {solver.modelStatusToString(status)}")
    return np.array(solver.getSolution().col_value), time.perf_counter() - start


Solver = Callable[[Matrices, float, float], tuple[Array, float]]
SOLVERS: dict[str, Solver] = {"PIQP": with_piqp, "Clarabel": with_clarabel, "HiGHS": with_highs}
