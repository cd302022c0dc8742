"""Threads over firms, for a market large enough to have several chunks of them.

A kernel marked `over_chunks` takes `(chunk, market, work, ...)`, and leaves its totals in
`work.tallies[chunk]`. Callers give `EVERY` for the chunk. One marked `conducting` takes
`(market, work, ...)` and calls such kernels. It runs compiled where there is one chunk, and
otherwise in Python, which hands the chunks to threads.
"""

from typing import Any, cast

from evosim.jit import Compiled, Function, Inlined, kernel
from evosim.market.compiled import cores
from evosim.market.compiled.workspace import ENERGY, FLAGGED, SQUARES, WORST, Workspace

EVERY = 0


class _OverChunks(Compiled):
    def __call__(self, *arguments: Any) -> None:
        run = super().__call__
        work = arguments[2]
        if len(work.tallies) == 1:
            run(*arguments)
            return
        threaded_map = cores.threaded_map(work.threads)
        list(threaded_map(lambda chunk: run(chunk, *arguments[1:]), range(len(work.tallies))))


class _Conducting(Inlined):
    """Inlined, since compiling one that calls another would translate all below them twice."""

    def __call__(self, *arguments: Any) -> Any:
        work = arguments[1]
        if len(work.tallies) == 1:
            return super().__call__(*arguments)
        return self.function(*arguments)


def over_chunks(function: Function) -> Function:
    return cast(Function, _OverChunks(function, cached=True))


def conducting(function: Function) -> Function:
    return cast(Function, _Conducting(function, cached=True))


@kernel
def tally(work: Workspace) -> tuple[float, float, float, float]:
    """ENERGY, WORST, FLAGGED and SQUARES over all chunks, which are added in a fixed order."""
    energy = 0.0
    worst = 0.0
    flagged = 0.0
    squares = 0.0
    for chunk in range(work.tallies.shape[0]):
        tallies = work.tallies[chunk]
        energy += tallies[ENERGY]
        worst = max(worst, tallies[WORST])
        flagged += tallies[FLAGGED]
        squares += tallies[SQUARES]
    return energy, worst, flagged, squares
