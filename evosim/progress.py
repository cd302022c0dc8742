"""A progress bar that appears only on a terminal, and only once the wait is noticeable."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

PATIENCE = 1.0  # seconds


@contextmanager
def progress_bar(unit: str, total: int, wanted: bool = True) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with the number done so far."""
    if not (wanted and sys.stderr and sys.stderr.isatty()):
        yield lambda done: None
        return
    from rich import progress
    from rich.console import Console

    columns = (*progress.Progress.get_default_columns(), progress.MofNCompleteColumn())
    bar = progress.Progress(*columns, console=Console(stderr=True), transient=True)
    task = bar.add_task(unit, total=total)
    due = time.monotonic() + PATIENCE

    def show(done: int) -> None:
        nonlocal due
        if time.monotonic() > due:
            due = time.monotonic() + 0.1
            bar.update(task, completed=done)
            if not bar.live.is_started:
                shown.enter_context(bar)

    with ExitStack() as shown:
        yield show
