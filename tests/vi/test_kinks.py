"""The one rule for "on a kink", in Python and compiled."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from evosim import jit
from evosim.vi.kinks import kink_tolerance


@jit.Compiled
def one_by_one(value, row_scale, share, into):
    for k in range(value.size):
        into[k] = kink_tolerance(value[k], row_scale[k], share)


def test_the_tolerance_is_the_larger_of_its_two_parts_on_arrays_and_in_kernels():
    value = np.array([-200.0, 0.0, 1.0])
    row_scale = np.array([5.0, 5.0, 300.0])
    on_arrays = kink_tolerance(value, row_scale, 1e-9)
    assert_allclose(on_arrays, [2e-6, 5e-9, 3e-7], rtol=1e-15)
    compiled = np.empty(3)
    one_by_one(value, row_scale, 1e-9, compiled)
    assert_array_equal(compiled, on_arrays)
