"""Shipping routes: the places, links and markets that each firm's goods can reach.

Places are numbered with the regions first, and then the hubs. These routes have nothing to do with
a period's `solver_route`, which says what solved it.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evosim.market.assembly.numbering import Numbers
from evosim.vi.problem import Array


class Routes(NamedTuple):
    """Three lists of what can exist, each as three arrays of numbers.

    A stop is the firm's own place, or one that it reaches on the way to some market.
    """

    stops: tuple[Numbers, ...]  # firm, place, commodity
    flows: tuple[Numbers, ...]  # firm, link, commodity
    offers: tuple[Numbers, ...]  # firm, region, commodity
    # Positions among the stops:
    home: Numbers  # (n, m)
    leaving: Numbers  # by flow
    arriving: Numbers  # by flow
    selling: Numbers  # by offer


def routes(location: Array, start: Array, end: Array, markets: NDArray[np.bool_]) -> Routes:
    """For firms' places, links' two ends, and where each commodity has a market, (R, m)."""
    # Arrays cannot be a cache's keys, but their bytes can.
    numbers = (each.astype(np.intp).tobytes() for each in (location, start, end))
    return _routes(*numbers, markets.tobytes(), markets.shape)


@lru_cache(2)
def _routes(
    firms: bytes, starts: bytes, ends: bytes, marks: bytes, shape: tuple[int, int]
) -> Routes:
    location, start, end = (np.frombuffer(each, np.intp) for each in (firms, starts, ends))
    places = max(shape[0], *(1 + each.max(initial=0) for each in (location, start, end)))
    markets = np.zeros((places, shape[1]), bool)
    markets[: shape[0]] = np.frombuffer(marks, bool).reshape(shape)

    # A firm's goods pass the places that it reaches, and from which a market can be reached.
    origins, origin_of_firm = np.unique(location, return_inverse=True)
    from_origin = reachable(np.arange(places)[:, None] == origins, start, end)
    reached = from_origin.T[origin_of_firm]
    passed = reached[..., None] & reachable(markets, end, start)
    flows = np.nonzero(passed[:, start] & passed[:, end])
    offers = np.nonzero(passed & markets)

    every_firm = np.arange(location.size)
    passed[every_firm, location] = True
    stop = np.cumsum(passed).reshape(passed.shape) - 1
    firm, link, commodity = flows
    return Routes(
        stops=passed.nonzero(),
        flows=flows,
        offers=offers,
        home=stop[every_firm, location],
        leaving=stop[firm, start[link], commodity],
        arriving=stop[firm, end[link], commodity],
        selling=stop[offers],
    )


def reachable(marked: NDArray[np.bool_], start: Numbers, end: Numbers) -> NDArray[np.bool_]:
    """For each column of marks by place, all the places that links lead to from those."""
    from scipy import sparse

    places = len(marked)
    links = sparse.csr_array((np.ones(start.size, bool), (end, start)), (places, places))
    while True:
        more = marked | (links @ marked)
        if np.array_equal(more, marked):
            return marked
        marked = more
