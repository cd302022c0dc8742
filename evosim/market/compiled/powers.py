"""Powers in lanes, several times as fast as the C library's one by one."""

import math

from evosim.jit import helper, small
from evosim.jit.lanes import Lanes, binary_exponent, greater, lesser, two_to_the, where

LN2 = math.log(2)
ROUNDER = 1.5 * 2.0**52  # adding this leaves no room for a fraction
# Series for log₂ x, in the square of (x - 1)/(x + 1), and for (2^x - 1)/x.
_LOG = tuple(2 / LN2 / (2 * k + 1) for k in range(12))
_EXP = tuple(LN2 ** (k + 1) / math.factorial(k + 1) for k in range(12))


@small
def _polynomial(c: tuple[float, ...], x: Lanes) -> Lanes:
    """Of twelve terms, grouped so that few products wait for each other."""
    square = x * x
    fourth = square * square
    low = (c[0] + c[1] * x) + (c[2] + c[3] * x) * square
    middle = (c[4] + c[5] * x) + (c[6] + c[7] * x) * square
    high = (c[8] + c[9] * x) + (c[10] + c[11] * x) * square
    return low + (middle + high * fourth) * fourth


@helper
def power(base: Lanes, exponent: Lanes) -> Lanes:
    """For a base from 1e-307 to 1e307. The relative error is 4e-16·(1 + |log₂ result|) at most."""
    whole = lesser(greater(binary_exponent(base), -1022.0), 1022.0)
    near_one = base * two_to_the(-whole)
    ratio = (near_one - 1.0) / (near_one + 1.0)
    log = exponent * whole + exponent * ratio * _polynomial(_LOG, ratio * ratio)
    log = lesser(greater(log, -1023.0), 1024.0)
    nearest = (log + ROUNDER) - ROUNDER
    rest = log - nearest
    found = (1.0 + rest * _polynomial(_EXP, rest)) * two_to_the(nearest)
    return where(base < math.inf, found, base)
