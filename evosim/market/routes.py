"""Where each firm's goods can go. Places are numbered with the regions first, and then the hubs."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evosim.vi.problem import Array

Numbers = NDArray[np.intp]


class Routes(NamedTuple):
    """Each is the firm, then the place, link or region, then the commodity, of all that can exist.

    A stop is the firm's own place, or one that it reaches on the way to some market.
    """

    stops: tuple[Numbers, ...]
    flows: tuple[Numbers, ...]
    offers: tuple[Numbers, ...]
    # Positions among the stops:
    home: Numbers  # (n, m)
    leaving: Numbers  # by flow
    arriving: Numbers  # by flow
    selling: Numbers  # by offer


def routes(location: Array, start: Array, end: Array, markets: NDArray[np.bool_]) -> Routes:
    """For firms' places, links' two ends, and where each commodity has a market, (R, m)."""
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
    origins, origin = np.unique(location, return_inverse=True)
    reached = spread(np.arange(places)[:, None] == origins, start, end).T[origin]
    passed = reached[..., None] & spread(markets, end, start)
    flows = np.nonzero(passed[:, start] & passed[:, end])
    offers = np.nonzero(passed & markets)
    firm = np.arange(location.size)
    passed[firm, location] = True
    stop = np.cumsum(passed).reshape(passed.shape) - 1
    leaving, arriving = (stop[flows[0], place[flows[1]], flows[2]] for place in (start, end))
    return Routes(
        passed.nonzero(), flows, offers, stop[firm, location], leaving, arriving, stop[offers]
    )


def spread(marked: NDArray[np.bool_], start: Numbers, end: Numbers) -> NDArray[np.bool_]:
    """For each column of marks by place, all the places that links lead to from those."""
    from scipy import sparse

    links = sparse.csr_array((np.ones(start.size, bool), (end, start)), (len(marked),) * 2)
    while ((more := marked | (links @ marked)) != marked).any():
        marked = more
    return marked
