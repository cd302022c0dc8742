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

    An entry's depth is how far before the end of its column it lies, which is the same in all the
    columns of a supernode. The rows below a supernode update later ones. For each of those in turn,
    `depths` lists the depths in it of the rows from its first one on.
    """

    order: Any  # of elimination: the matrix's row at each place
    firsts: Any  # each supernode's first column, and the end of the last
    row_starts: Any  # where each supernode's part of `rows` begins
    rows: Any  # those below each supernode
    starts: Any  # where each column's values begin
    node_of: Any  # each column's supernode
    depths: Any


def arranged(upper: Any) -> tuple[Supernodes, Any]:
    """For this SciPy pattern, in columns and with a full diagonal. Also where its entries go.

    A row of a supernode is known by its key: the supernode times the matrix's size, plus the row.
    """
    size = upper.shape[0]
    row = upper.indices
    column = np.repeat(np.arange(size), np.diff(upper.indptr))
    if size <= FEW_ROWS:
        order = np.arange(size)
        node_of = np.zeros(size, int)
        keys_below = np.zeros(0, int)
    else:
        identity = sparse.csc_matrix((1.0 * (row == column), row, upper.indptr), upper.shape)
        lower, _, first_order = qdldl.Solver(identity, upper=True).factors()
        order, node_of, keys_below = _grouped(lower, first_order)

    node_above, rows = np.divmod(keys_below, size)
    nodes_and_end = np.arange(node_of[-1] + 2)
    firsts = np.searchsorted(node_of, nodes_and_end)
    row_starts = np.searchsorted(node_above, nodes_and_end)
    lengths = firsts[node_of + 1] - np.arange(size) + np.diff(row_starts)[node_of]
    starts = np.append(0, np.cumsum(lengths))
    all_keys = np.sort(np.append(keys_below, node_of * size + np.arange(size)))

    def depth(column: Any, row: Any) -> Any:
        node = node_of[column]
        return (row_starts + firsts)[node + 1] - all_keys.searchsorted(node * size + row)

    # An update begins wherever `rows` enters another supernode, and takes in all the rows left.
    begins = np.flatnonzero(np.diff(node_above * size + node_of[rows], prepend=-1))
    counts = row_starts[node_above[begins] + 1] - begins
    updating = np.arange(counts.sum()) + np.repeat(begins + counts - np.cumsum(counts), counts)
    depths = depth(np.repeat(rows[begins], counts), rows[updating])

    place = _inverse(order)
    factor_column = np.minimum(place[row], place[column])
    factor_row = np.maximum(place[row], place[column])
    slots = starts[factor_column + 1] - depth(factor_column, factor_row)
    nodes = Supernodes(order, firsts, row_starts, rows, starts, node_of, depths)
    return Supernodes._make(each.astype(np.uint32) for each in nodes), slots.astype(np.uint32)


def _grouped(lower: Any, order: Any) -> tuple[Any, Any, Any]:
    """From QDLDL's factor and order, to an order that keeps each supernode together.

    Also each column's supernode, and the sorted keys of the rows below the supernodes.
    """
    lower.sort_indices()
    size = order.size
    counts = np.diff(lower.indptr).astype(np.int64)
    parent = np.append(lower.indices, -1)[lower.indptr[:-1]].astype(np.int64)
    last = np.arange(size)
    _join(counts, parent, last, np.ones(size, np.int64))
    regrouped = np.argsort(last, kind="stable")
    is_last = last == np.arange(size)
    node = np.cumsum(is_last) - 1
    rows = _inverse(regrouped)[lower.indices[np.repeat(is_last, counts)]]
    keys = np.sort(np.repeat(node[is_last], counts[is_last]) * size + rows)
    return order[regrouped].astype(np.int64), node[last[regrouped]], keys


def _inverse(order: Any) -> Any:
    place = np.empty_like(order)
    place[order] = np.arange(order.size)
    return place


@kernel
def _join(counts: Any, parent: Any, last: Any, width: Any) -> None:
    """Give each column the `last` column of its supernode, and each of those its `width`.

    A column has `counts` entries below its pivot, the first in row `parent`. Costs are in cycles.
    """
    for j in range(counts.size - 1, -1, -1):
        if counts[j] > 0:
            above = last[parent[j]]
            length = width[above] + counts[above]
            apart = counts[j] * (0.7 * counts[j] + 20)
            joined = length * (0.1 * length + 8) + 80
            if joined < apart and width[above] < WIDEST:
                last[j] = above
                width[above] += 1
