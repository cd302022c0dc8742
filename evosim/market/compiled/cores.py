"""How many cores this process may use, and each worker's share of them."""

import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import lru_cache
from pathlib import Path
from typing import Any

GROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")
_POOLS = (
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "OMP_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)
_share: ContextVar[int] = ContextVar("share", default=0)


def cores_by_affinity() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def allowed() -> int:
    """The least of what affinity, control groups and Slurm allow."""
    limits = [cores_by_affinity(), *_quotas()]
    slurm = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE", "")
    if slurm.isdecimal():
        limits.append(int(slurm))
    return max(1, min(limits))


def _quotas() -> Iterator[int]:
    """The CPU quotas of our control group and of those above it, in either version's layout."""
    with suppress(OSError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers and "cpu" not in controllers.split(","):
                continue
            names = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
            own = Path(path.lstrip("/"))
            for group in (own, *own.parents):
                with suppress(OSError, ValueError):  # no such group here, or a quota of "max"
                    texts = [(GROUPS / controllers / group / name).read_text() for name in names]
                    quota, period = map(int, " ".join(texts).split())
                    if quota > 0:
                        yield math.ceil(quota / period)


def single_threaded() -> dict[str, str]:
    """Variables that hold a new process's libraries to one thread, unless the user chose."""
    return {name: "1" for name in _POOLS if name not in os.environ}


@contextmanager
def shared_among(workers: int) -> Iterator[None]:
    """In this thread, `solver.threads: 0` means one worker's share rather than every core."""
    token = _share.set(max(1, allowed() // max(1, workers)))
    try:
        yield
    finally:
        _share.reset(token)


def own() -> int:
    """The cores that this thread may use."""
    return _share.get() or allowed()


def threaded_map(threads: int) -> Callable[..., Iterator[Any]]:
    return map if threads == 1 else _pool(threads, os.getpid()).map


@lru_cache(maxsize=2)  # the solver may use fewer threads than the store
def _pool(threads: int, process: int) -> Executor:
    """A forked `process` needs its own, as it inherits no threads."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(threads)
