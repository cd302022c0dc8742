"""Runs on Dask workers. Inputs and results travel as bytes, so no disk need be shared."""

import tempfile
import time
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from evosim.errors import EvosimError, TrajectoryError
from evosim.sweeps.folder import SweepFolder, carry_out, keep_warnings, kept_warnings
from evosim.sweeps.study import Study, parse
from evosim.trajectory import files

PATIENCE = 60  # seconds to wait on a scheduler that has no workers


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client for an address, the caller's own client, or None for local processes."""
    if not isinstance(scheduler, str):
        yield scheduler
        return
    try:
        from distributed import Client

        client = Client(scheduler, timeout=10, set_as_default=False)
    except ImportError:
        raise EvosimError("A scheduler needs Dask: install evosim's `dask` extra.") from None
    except (OSError, ValueError) as error:
        raise EvosimError(f"No Dask scheduler answers at {scheduler} ({error}).") from None
    with client:
        yield client


@lru_cache(maxsize=1)
def _study(document: bytes) -> Study:
    return Study.from_parts(parse(document))


def _on_worker(document: bytes, index: int, so_far: bytes) -> tuple[str, bytes, list[str]]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.nc")
        if so_far:
            path.write_bytes(so_far)
        cause = carry_out(_study(document), index, path)
        return cause, path.read_bytes() if path.exists() else b"", kept_warnings(path)


def run(
    folder: SweepFolder, indices: Iterable[int], client: Any
) -> Generator[tuple[int, str], None, None]:
    """Yield each run's index and cause of failure, as they end."""
    from distributed import KilledWorker

    # A task rather than scattered data, so that Dask can restore it when workers die.
    document = client.submit(bytes, folder.document, pure=False)
    suspects = []
    for index, result in _results(folder, indices, client, document, alone=False):
        if isinstance(result, KilledWorker):
            suspects.append(index)  # it may only have shared a worker with the culprit
        else:
            yield index, _keep(folder.trajectory(index), result)
    for index, result in _results(folder, suspects, client, document, alone=True):
        yield index, _keep(folder.trajectory(index), result)


def _results(
    folder: SweepFolder, indices: Iterable[int], client: Any, document: Any, alone: bool
) -> Iterator[tuple[int, Any]]:
    """Keep a few runs in flight for each thread. An exception stands in for a lost result."""
    from distributed import wait

    waiting, flying, staffed = deque(indices), dict[Any, int](), time.monotonic()
    try:
        while waiting or flying:
            if client.status != "running":
                raise EvosimError("The Dask scheduler is gone. Finish with `evosim resume`.")
            if threads := sum(client.nthreads().values()):
                staffed = time.monotonic()
            elif time.monotonic() - staffed > PATIENCE:
                raise EvosimError("The Dask scheduler has no workers. Start some, then resume.")
            while waiting and len(flying) < (1 if alone else 4 * max(threads, 1)):
                path = folder.trajectory(index := waiting.popleft())
                so_far = path.read_bytes() if path.exists() else b""
                flying[client.submit(_on_worker, document, index, so_far, pure=False)] = index
            with client.as_current(), suppress(TimeoutError):
                wait(list(flying), timeout=1, return_when="FIRST_COMPLETED")
            for future in [future for future in flying if future.done()]:
                try:
                    result = future.result(timeout=PATIENCE)
                except Exception as error:
                    result = error
                yield flying.pop(future), result
    except OSError as error:
        raise EvosimError(f"Lost touch with Dask ({error}). Finish with `evosim resume`.") from None
    finally:
        for future in flying:
            future.release()


def _keep(path: Path, result: Any) -> str:
    if isinstance(result, Exception):
        return f"Its Dask worker died or could not run it ({type(result).__name__}: {result})."
    cause, content, doubts = result
    try:
        with ExitStack() as held:
            if content and path.exists():  # the result continues this file
                held.enter_context(files.reopen(path))
            if content:
                files.create(path, [content], replace=path.exists()).close()
    except TrajectoryError as error:
        return str(error)
    keep_warnings(path, doubts)
    return cause
