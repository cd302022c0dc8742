"""How components refer to the variables and rows of a problem: by arrays of their numbers."""

import numpy as np
from numpy.typing import NDArray

from evosim.vi.problem import Array

Numbers = NDArray[np.intp]  # of variables or rows, with ABSENT where there is none
ABSENT = -1
Entries = tuple[Numbers, Numbers, Array]  # of ∇f: whose force, by which variable, and the slope
SHORT_MOVE = 1e-3  # relative to a variable; the tangent serves for anything shorter
