"""Runs on Dask workers. Inputs and results travel as bytes, so no disk need be shared."""

import tempfile
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from evosim.errors import EvosimError, TrajectoryError
from evosim.market.compiled import cores
from evosim.scenario import notices
from evosim.sweeps import study
from evosim.sweeps.folder import SweepFolder, carry_out, keep_warnings, kept_warnings
from evosim.sweeps.study import Study, parse
from evosim.trajectory import files
from evosim.trajectory.layout import FORMAT_VERSION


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


def _on_worker(
    document: bytes, index: int, so_far: bytes, threads_per_host: int
) -> tuple[str, bytes, list[str]]:
    with tempfile.TemporaryDirectory() as folder, cores.shared_among(threads_per_host):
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
    with _in_touch():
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

    waiting = deque(indices)
    in_flight = dict[Any, int]()
    had_workers = True
    task = _checked_task()
    try:
        while waiting or in_flight:
            with _in_touch():
                if client.status != "running":
                    raise ConnectionError(f"the client is {client.status}")
                hosts = Counter[str]()
                for address, threads in client.nthreads().items():
                    hosts[address.rpartition(":")[0]] += threads
            if had_workers and not hosts:
                notices.say("The Dask scheduler has no workers. Waiting for some.")
            had_workers = bool(hosts)
            threads_per_host = max(hosts.values(), default=1)
            while hosts and waiting and len(in_flight) < (1 if alone else 4 * hosts.total()):
                index = waiting.popleft()
                path = folder.trajectory(index)
                so_far = path.read_bytes() if path.exists() else b""
                order = (
                    (FORMAT_VERSION, study.FORMAT_VERSION),
                    document,
                    index,
                    so_far,
                    threads_per_host,
                )
                with _in_touch():
                    in_flight[client.submit(task, *order, pure=False)] = index
            if not in_flight:
                time.sleep(1)
                continue
            with _in_touch(), client.as_current(), suppress(TimeoutError):
                wait(list(in_flight), timeout=1, return_when="FIRST_COMPLETED")
            for future in [future for future in in_flight if future.done()]:
                result = _result_of(future)
                if isinstance(result, str):
                    raise EvosimError(f"{result} Install the same evosim there, then resume.")
                if result is not None:
                    yield in_flight.pop(future), result
    finally:
        for future in in_flight:
            future.release()


def _result_of(future: Any) -> Any:
    """None if it vanished with its worker, and so timed out. Dask then computes it again."""
    with _in_touch(), suppress(TimeoutError):
        return future.exception(60) if future.status == "error" else future.result(60)
    return None


@contextmanager
def _in_touch() -> Iterator[None]:
    """A closing scheduler shows as errors of many types, depending on the moment."""
    try:
        yield
    except Exception as error:
        raise EvosimError(
            f"Lost touch with the Dask scheduler ({type(error).__name__}). "
            "Finish with `evosim resume`."
        ) from error


def _checked_task() -> Callable[..., Any]:
    """A nested function travels as code, so it runs whatever evosim the worker has, or none."""

    def sweep_run(expected: tuple[int, int], *order: Any) -> Any:
        from distributed import get_worker

        worker = f"The Dask worker at {get_worker().address}"
        try:
            from evosim.sweeps import study
            from evosim.trajectory.layout import FORMAT_VERSION
        except ImportError as error:
            return f"{worker} cannot import this evosim ({error})."
        if expected[0] != FORMAT_VERSION:
            return f"{worker} writes format version {FORMAT_VERSION}, not {expected[0]}."
        if expected[1] != study.FORMAT_VERSION:
            return f"{worker} reads sweeps of version {study.FORMAT_VERSION}, not {expected[1]}."
        from evosim.sweeps.cluster import _on_worker

        return _on_worker(*order)

    return sweep_run


def _keep(path: Path, result: Any) -> str:
    if isinstance(result, Exception):
        return f"Its Dask worker died or could not run it ({type(result).__name__}: {result})."
    cause, content, warnings = result
    try:
        with ExitStack() as held:
            if content and path.exists():  # the result continues this file
                held.enter_context(files.reopen(path))
            if content:
                files.create(path, [content], replace=path.exists()).close()
    except TrajectoryError as error:
        return str(error)
    keep_warnings(path, warnings)
    return cause
