"""The periods that a check must look at: one like the period before has the same verdict."""

import numpy as np


def changing_periods(*arrays: np.ndarray) -> list[int]:
    """The first period, and each in which one of these differs from the period before."""
    differs = []
    for values in arrays:
        if len(values) > 1:
            within_a_period = tuple(range(1, values.ndim))
            differs.append((values[1:] != values[:-1]).any(axis=within_a_period))
    later = 1 + np.flatnonzero(np.any(differs, axis=0))
    return [0, *later.tolist()]
