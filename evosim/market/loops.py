"""Goods that go round a loop of free links change nothing, so a solver may leave some there."""

from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np

from evosim.vi.problem import Array


def cancel(shipment: Array, start: np.ndarray, end: np.ndarray, free: np.ndarray) -> None:
    """Take them out of `shipment`, by (period, firm, link, commodity). `free` is (period, link)."""
    ends = list(zip(start.tolist(), end.tolist(), strict=True))
    if not _loop(ends, free.max(axis=0)):
        return
    # A loop takes at least two links.
    suspect = ((shipment > 0) & free[:, None, :, None]).sum(axis=2) > 1
    for period, firm, commodity in np.argwhere(suspect).tolist():
        sent = shipment[period, firm, :, commodity]
        while loop := _loop(ends, (sent > 0) & free[period]):
            before = sent[loop]
            circling = before.min()
            sent[loop] = np.where(before > (1 + 1e-12) * circling, before - circling, 0.0)


def _loop(ends: list[tuple[int, int]], used: np.ndarray) -> list[int]:
    """The links of one loop among those `used`, if there is one."""
    links = {ends[k]: k for k in np.flatnonzero(used).tolist()}
    order = TopologicalSorter[int]()
    for start, end in links:
        order.add(end, start)
    try:
        order.prepare()
    except CycleError as error:
        return [links[step] for step in pairwise(error.args[1])]
    return []
