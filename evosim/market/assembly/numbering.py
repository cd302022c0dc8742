"""How components refer to the variables and rows of a problem: by arrays of their numbers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evosim.vi.problem import Array

Numbers = NDArray[np.intp]  # of variables or rows, with ABSENT where there is none
ABSENT = -1
NO_NUMBERS = np.empty(0, np.intp)
SHORT_MOVE = 1e-3  # relative to a variable; the tangent serves for anything shorter


class Entries(NamedTuple):
    """Of ∇f: the slope of the force `on` some variables, `by` some others."""

    on: Numbers
    by: Numbers
    slope: Array


class Paired(NamedTuple):
    """Rows, each with a variable of its own, such as its sum or its slack."""

    rows: Numbers
    variables: Numbers


def joined(parts: Sequence[Paired]) -> Paired:
    rows = np.concatenate([NO_NUMBERS, *(part.rows for part in parts)])
    variables = np.concatenate([NO_NUMBERS, *(part.variables for part in parts)])
    return Paired(rows, variables)
