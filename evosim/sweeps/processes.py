"""Runs on local worker processes, each with a pipe of its own.

A pool from the standard library breaks as a whole when one worker dies, cannot say which task
killed it, and needs a `__main__` guard in the caller's script. These workers have none of that.
"""

import gc
import json
import os
import selectors
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Generator, Iterable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from queue import SimpleQueue

from evosim.market.compiled import cores
from evosim.sweeps.folder import SweepFolder, carry_out


class _Worker:
    def __init__(self, folder: SweepFolder, workers: int) -> None:
        environment = cores.single_threaded() | dict(os.environ)
        environment["PYTHONPATH"] = os.pathsep.join(map(str, sys.path))
        program = "import gc; gc.disable(); from evosim.sweeps.processes import serve; serve()"
        arguments = map(str, (folder.path, workers, folder.durable))
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", program, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,  # a second report must stay in the pipe, where `select` can see it
            env=environment,
            start_new_session=True,  # Ctrl-C is the parent's to handle
        )
        assert self.process.stdin and self.process.stdout
        self.orders = self.process.stdin
        self.reports = self.process.stdout
        self.assigned = deque[int]()

    def assign(self, index: int) -> None:
        self.assigned.append(index)
        with suppress(BrokenPipeError):  # a death shows at the other pipe
            os.write(self.orders.fileno(), b"%d\n" % index)

    def report(self) -> tuple[str, bool]:
        """The cause of the run's failure or '', and whether the worker lives."""
        line = self.reports.readline()
        if line.endswith(b"\n"):
            return json.loads(line), True
        code = self.process.wait()
        how = signal.strsignal(-code) if code < 0 else f"exit code {code}"
        return f"Its worker died ({how}), perhaps for lack of memory. Try `evosim resume`.", False

    def close(self) -> None:
        self.orders.close()
        self.process.wait()
        self.reports.close()


def run(
    folder: SweepFolder, indices: Iterable[int], workers: int
) -> Generator[tuple[int, str], None, None]:
    """Yield each run's index and cause of failure, as they end."""
    waiting = deque(indices)
    workers = min(workers, len(waiting))
    with selectors.DefaultSelector() as busy:

        def employ(worker: _Worker | None) -> None:
            if waiting:
                worker = worker or _Worker(folder, workers)
                # A second run in hand saves a wait for orders. Near the end it could idle others.
                while len(worker.assigned) < (2 if len(waiting) > 10 * workers else 1):
                    worker.assign(waiting.popleft())
            if worker and worker.assigned:
                busy.register(worker.reports, selectors.EVENT_READ, worker)
            elif worker:
                worker.close()

        try:
            for _ in range(workers):
                employ(None)
            while busy.get_map():
                for key, _ in busy.select():
                    worker = busy.unregister(key.fileobj).data
                    index = worker.assigned.popleft()
                    cause, alive = worker.report()
                    if not alive:
                        waiting.extendleft(worker.assigned)
                        worker.close()
                    employ(worker if alive else None)
                    yield index, cause
        finally:
            for key in busy.get_map().values():
                key.data.close()


def serve() -> None:
    """A worker's life: read an index, do that run, write its cause of failure."""
    reports = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # stray output must not reach the reports
    orders: SimpleQueue[int] = SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            orders.put(int(line))
        os._exit(0)  # the parent is done or dead; a trajectory is safe to leave at any moment

    threading.Thread(target=listen, daemon=True).start()
    folder = SweepFolder(Path(sys.argv[1]), sys.argv[3] == "True")
    # Imports make many objects that last, so the collector is off for them and skips them after.
    import_module("evosim.market.compiled.solver")
    gc.freeze()
    gc.enable()
    with cores.shared_among(int(sys.argv[2])):
        while True:
            index = orders.get()
            cause = carry_out(folder.study, index, folder.trajectory(index), folder.durable)
            print(json.dumps(cause), file=reports)
