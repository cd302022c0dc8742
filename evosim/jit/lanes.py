"""Eight numbers at a time, without branches.

    for j in lanes(x.size):
        y[j] = where(x[j] > 0, 2 * x[j], 0.0)

In Python `j` is one slice over everything, and this is NumPy. Compiled, each `j` is eight positions
and each operation one vector instruction; `lowering` has those. Nothing is reordered, so
for up to eight positions both give the same bits. Positions past the end read as 0 and are never
written, but what is computed there must be kept out of sums with `within`.
"""

from typing import Any

import numpy as np

WIDTH = 8
Lanes = Any  # numbers, or the answers of a comparison
Block = Any  # the positions that they came from
ROOT_HALF = int(np.float64(0.5**0.5).view(np.int64))  # as bits


class Everywhere(np.float64):
    """A constant that is compiled as lanes."""


ZERO: Lanes = Everywhere(0.0)  # where a sum starts


def lanes(size: int) -> list[Block]:
    """The blocks that cover positions 0 to `size` - 1."""
    return [slice(0, size)] if size else []


def whole(start: int) -> Block:
    """Eight positions, with no test for the end: the array needs room to spare."""
    return slice(start, start + WIDTH)


def add_product(start: Lanes, a: Lanes, b: Lanes) -> Lanes:
    """Compiled, it may be rounded only once. So only `vi`, which is never interpreted, uses it."""
    return start + a * b


def where(chosen: Lanes, yes: Lanes, no: Lanes) -> Lanes:
    return np.where(chosen, yes, no)


def lesser(a: Lanes, b: Lanes) -> Lanes:
    """Like `min`: it is `a` if either is NaN."""
    return np.where(b < a, b, a)


def greater(a: Lanes, b: Lanes) -> Lanes:
    """Like `max`: it is `a` if either is NaN."""
    return np.where(b > a, b, a)


def within(j: Block, values: Lanes) -> Lanes:
    """0 past the end."""
    return values


def anywhere(j: Block, chosen: Lanes) -> bool:
    """Whether any position of the block is chosen."""
    return bool(chosen.any())


def positions(j: Block, chosen: Lanes) -> list[int]:
    """The block's chosen positions, counted from the start of the array."""
    return list(chosen.nonzero()[0])


def summed(values: Lanes) -> float:
    """The sum of what was added up lane by lane."""
    v = [0.0] * WIDTH  # added below in the order in which compiled code folds a vector
    for k, value in enumerate(np.ravel(values).tolist()):
        v[k % WIDTH] += value
    return np.float64(((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7])))


def greatest(values: Lanes) -> float:
    """The largest of values that hold no NaN."""
    return np.max(values)


def binary_exponent(values: Lanes) -> Lanes:
    """The e for which a positive value over 2^e lies between √½ and √2."""
    return ((np.asarray(values).view(np.int64) - ROOT_HALF) >> 52).astype(float)


def two_to_the(whole: Lanes) -> Lanes:
    """For whole numbers from -1023, which gives 0, to 1024, which gives ∞."""
    return ((np.asarray(whole).astype(np.int64) + 1023) << 52).view(float)


def prefetch(values: np.ndarray, position: int) -> None:
    """Start bringing an entry into the processor's cache."""
