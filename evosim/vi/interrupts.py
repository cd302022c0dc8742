"""Gives Ctrl-C back to Python. While it solves, OSQP takes the signal and only notes it."""

import ctypes
import signal
from collections.abc import Callable
from functools import cache
from typing import Any


def solve(program: Any) -> Any:
    """Solve an OSQP program, and pass on any interrupt that came meanwhile."""
    while True:
        answer = program.solve(raise_error=False)
        cut_off = answer.info.status == "interrupted"
        if cut_off or _interrupt_flag(program.ext.__file__)():
            signal.raise_signal(signal.SIGINT)
        if not cut_off:  # otherwise this process ignores the signal, and wants its answer
            return answer


@cache
def _interrupt_flag(library: str) -> Callable[[], int]:
    """OSQP's own flag, which unlike the status also shows a signal in the last iteration."""
    return getattr(ctypes.CDLL(library), "osqp_is_interrupted", lambda: 0)
