"""Threads over firms. The chunks depend on the market's shape alone, so results do too."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

from evosim.market.compiled import cores

SMALLEST_CHUNK = 20_000  # in outputs; below this, waking a thread costs more than it saves


class Chunks:
    """Runs `kernel(chunk, first firm, end firm, *arguments)` for every chunk."""

    def __init__(self, firms: int, commodities: int, threads: int) -> None:
        # Each chunk sums into an m × m matrix of its own, so it should hold at least m firms.
        count = max(1, min(firms * commodities // SMALLEST_CHUNK, firms // commodities, 64))
        edges = [firms * k // count for k in range(count + 1)]
        self.spans = [(k, first, last) for k, (first, last) in enumerate(pairwise(edges))]
        threads = min(threads or cores.own(), count) if count > 1 else 1
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None

    def run(self, kernel: Callable[..., Any], *arguments: Any) -> list[Any]:
        if self._pool is None:
            return [kernel(*span, *arguments) for span in self.spans]
        return list(self._pool.map(lambda span: kernel(*span, *arguments), self.spans))
