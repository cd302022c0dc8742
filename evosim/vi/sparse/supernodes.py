"""Where the entries of a sparse factor lie: the order of elimination, and its dense blocks.

A supernode is a run of columns that share the rows below them. QDLDL gives the order and the
pattern; a column then joins its parent's supernode wherever the zeros cost less than that saves.
"""

from typing import Any, NamedTuple

import numpy as np
import qdldl
from scipy import sparse

from evosim.jit import kernel

FEW_ROWS = 32  # up to here, the whole matrix is one supernode
WIDEST = 48  # a wider one would leave the cache


class Supernodes(NamedTuple):
    """Columns are stored one after another, each from its pivot down. All numbers are unsigned.

    Supernode s has the columns from `firsts[s]`, and below them the `rows` from `row_starts[s]`.
    Those rows update later supernodes, and `depths` has for each of these in turn how far above
    the end of its columns the rows that are left lie.
    """

    order: Any
    firsts: Any
    row_starts: Any
    rows: Any
    starts: Any  # of each column
    owner: Any  # of each column
    depths: Any


def arranged(upper: Any) -> tuple[Supernodes, Any]:
    """For this SciPy pattern, in columns and with a full diagonal. Also where its entries go."""
    size = upper.shape[0]
    row = upper.indices
    column = np.repeat(np.arange(size), np.diff(upper.indptr))
    if size <= FEW_ROWS:
        order = np.arange(size)
        owner = np.zeros(size, int)
        keys = np.zeros(0, int)
    else:
        unit = sparse.csc_matrix((1.0 * (row == column), row, upper.indptr), upper.shape)
        order, owner, keys = _grouped(*qdldl.Solver(unit, upper=True).factors()[::2])
    # A key is a supernode times `size`, plus a row.
    node, rows = np.divmod(keys, size)
    edges = np.arange(owner[-1] + 2)
    firsts = np.searchsorted(owner, edges)
    row_starts = np.searchsorted(node, edges)
    lengths = firsts[owner + 1] - np.arange(size) + np.diff(row_starts)[owner]
    starts = np.append(0, np.cumsum(lengths))
    every = np.sort(np.append(keys, owner * size + np.arange(size)))

    def depth(column: Any, row: Any) -> Any:
        node = owner[column]
        return (row_starts + firsts)[node + 1] - every.searchsorted(node * size + row)

    heads = np.flatnonzero(np.diff(node * size + owner[rows], prepend=-1))
    left = row_starts[node[heads] + 1] - heads
    below = np.arange(left.sum()) + np.repeat(heads + left - np.cumsum(left), left)
    depths = depth(np.repeat(rows[heads], left), rows[below])
    place = np.empty_like(order)
    place[order] = np.arange(size)
    low = np.minimum(place[row], place[column])
    high = np.maximum(place[row], place[column])
    nodes = order, firsts, row_starts, rows, starts, owner, depths
    slots = starts[low + 1] - depth(low, high)
    return Supernodes._make(each.astype(np.uint32) for each in nodes), slots.astype(np.uint32)


def _grouped(lower: Any, order: Any) -> tuple[Any, Any, Any]:
    """The order that keeps each supernode together, each column's supernode, and the keys."""
    lower.sort_indices()
    size = order.size
    counts = np.diff(lower.indptr).astype(np.int64)
    parent = np.append(lower.indices, -1)[lower.indptr[:-1]].astype(np.int64)
    top = np.arange(size)
    _join(counts, parent, top, np.ones(size, np.int64))
    moved = np.argsort(top, kind="stable")
    is_top = top == np.arange(size)
    place = np.empty_like(moved)
    owner = np.cumsum(is_top) - 1
    place[moved] = np.arange(size)
    rows = place[lower.indices[np.repeat(is_top, counts)]]
    keys = np.sort(np.repeat(owner[is_top], counts[is_top]) * size + rows)
    return order[moved].astype(np.int64), owner[top[moved]], keys


@kernel
def _join(counts: Any, parent: Any, top: Any, width: Any) -> None:
    """Give each column the `top`, or last, column of its supernode. Costs are in cycles."""
    for j in range(counts.size - 1, -1, -1):
        if counts[j] > 0:
            above = top[parent[j]]
            length = width[above] + counts[above]
            apart = counts[j] * (0.7 * counts[j] + 20)
            joined = length * (0.1 * length + 8) + 80
            if joined < apart and width[above] < WIDEST:
                top[j] = above
                width[above] += 1
