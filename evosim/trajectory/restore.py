"""Opening a trajectory file to write on."""

from pathlib import Path

from evosim.errors import TrajectoryError
from evosim.market.catalogue import RESULTS
from evosim.trajectory import damage, files
from evosim.trajectory.raw import RawFile
from evosim.trajectory.reader import read_header
from evosim.trajectory.stored_run import run_in
from evosim.trajectory.writer import FileStore


def reopen(path: Path) -> FileStore:
    """A store that carries on where the file ends, as its only writer."""
    read_header(path, quiet=True)  # explains a missing or foreign file
    file = files.reopen(path)
    try:
        raw = RawFile(path, read_header(path, quiet=True))
        if not raw.header.is_original:
            raise TrajectoryError(
                f"{path} was saved again by another program. Resume the original."
            )
        raw = damage.without_doubtful_end(raw)
        store = FileStore(run_in(raw), path, file, raw.header)
        if store.periods:
            names = RESULTS.keys() & raw.header.variables.keys()
            store.remember({name: raw.stored(name) for name in names})
            store.initial = raw.stored("initial").astype(float)
        store.take_over()
    except BaseException:
        file.close()
        raise
    return store
