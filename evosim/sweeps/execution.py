"""Carries out a sweep's runs, on local processes or on Dask."""

from collections.abc import Sequence
from contextlib import closing
from typing import Any

from evosim.market.compiled import cores
from evosim.progress import progress_bar
from evosim.sweeps import cluster, processes
from evosim.sweeps.folder import SweepFolder


def execute(
    folder: SweepFolder, indices: Sequence[int], workers: int, client: Any
) -> dict[int, str]:
    """Return the causes of the runs that failed. `workers` of 0 means one for each allowed core."""
    if client is None:
        ended = processes.run(folder, indices, workers or cores.allowed())
    else:
        ended = cluster.run(folder, indices, client)
    failures = {}
    with closing(ended), progress_bar("runs", len(indices)) as show:
        for done, (index, cause) in enumerate(ended, 1):
            folder.record(index, cause)
            if cause:
                failures[index] = cause
            show(done)
    return dict(sorted(failures.items()))
