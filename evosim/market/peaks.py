"""The peaks of a profit that has been sampled along a line."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def peaks(values: ArrayLike, whole_plateaus: bool = False) -> NDArray[np.intp]:
    """The positions that no neighbour exceeds. A plateau counts once, at its start, by default."""
    padded = np.concatenate([[-np.inf], np.asarray(values), [-np.inf]])
    before = padded[:-2]
    here = padded[1:-1]
    after = padded[2:]
    rises = here >= before if whole_plateaus else here > before
    return np.flatnonzero(rises & (here >= after))
