"""Measures time and peak memory."""

import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

Outcome = TypeVar("Outcome")


def timed(action: Callable[[], Outcome], repeats: int = 1) -> tuple[float, Outcome]:
    """The median of `repeats` wall times, and the last outcome."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        outcome = action()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), outcome


def seconds_for(action: Callable[[], object], repeats: int = 1) -> float:
    """The median of `repeats` wall times."""
    seconds, _ = timed(action, repeats)
    return seconds


def least_seconds(actions: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """Each action's least time. They take turns, so that a busy spell slows them all alike."""
    times = [[seconds_for(action) for action in actions] for _ in range(rounds)]
    return np.min(times, axis=0).tolist()


def peak_memory(*arguments: str) -> float:
    """The peak resident bytes of `python ARGUMENTS`.

    A small parent starts it, since a child of this process would inherit our own peak.
    """
    parent = (
        "import resource, subprocess, sys; "
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    peak = int(subprocess.check_output([sys.executable, "-c", parent, sys.executable, *arguments]))
    return peak * (1 if sys.platform == "darwin" else 1024)
