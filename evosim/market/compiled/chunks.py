"""Threads over firms, for a market large enough to have several chunks of them.

A kernel marked `over_chunks` takes `(chunk, market, work, ...)`, and leaves its totals in
`work.tallies[chunk]`. Callers give `EVERY` for the chunk. One marked `conducting` takes
`(market, work, ...)` and calls such kernels. It runs compiled where there is one chunk, and
otherwise in Python, which hands the chunks to threads.
"""

from typing import Any, ClassVar, cast

from evosim.jit import Compiled, Function, kernel
from evosim.market.compiled import cores
from evosim.market.compiled.workspace import Workspace

EVERY = 0
SUMS = 8  # where a chunk's m sums begin among its tallies


class _OverChunks(Compiled):
    def __call__(self, *arguments: Any) -> None:
        run = super().__call__
        work = arguments[2]
        if len(work.tallies) == 1:
            run(*arguments)
            return
        each = cores.threaded_map(work.threads)
        list(each(lambda chunk: run(chunk, *arguments[1:]), range(len(work.tallies))))


class _Conducting(Compiled):
    """numba writes one out inside another, as compiling both would translate all below twice."""

    targetoptions: ClassVar = {"inline": "always"}

    @property
    def py_func(self) -> Any:
        return self.function

    def __call__(self, *arguments: Any) -> Any:
        whole = len(arguments[1].tallies) == 1
        return (super().__call__ if whole else self.function)(*arguments)


def over_chunks(function: Function) -> Function:
    return cast(Function, _OverChunks(function, kept=True))


def conducting(function: Function) -> Function:
    return cast(Function, _Conducting(function, kept=True))


@kernel
def tally(work: Workspace) -> tuple[float, float, float, float]:
    """The chunks' four tallies, added up in a fixed order; of the second, the largest."""
    first = 0.0
    largest = 0.0
    third = 0.0
    fourth = 0.0
    for chunk in range(work.tallies.shape[0]):
        own = work.tallies[chunk]
        first = first + own[0]
        third = third + own[2]
        fourth = fourth + own[3]
        largest = max(largest, own[1])
    return first, largest, third, fourth
