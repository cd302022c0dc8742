"""Measures time and peak memory."""

import subprocess
import sys
import time
from collections.abc import Callable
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


def peak_memory(command: list[str]) -> float:
    """A command's peak resident bytes, asked through a small parent: a child inherits our peak."""
    parent = (
        "import resource, subprocess, sys; "
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    peak = int(subprocess.check_output([sys.executable, "-c", parent, *command]))
    return peak * (1 if sys.platform == "darwin" else 1024)
